//! The part of PrimalDual that involves the neighbours.
//!
//! Only each agent's *pull*, Σ_e v_ei y_e, is ever used of the duals, so they are not stored. When
//! i updates, each edge to a later neighbour j moves (ηw/2)(x_j − x_i) from i's pull to j's.

use std::ops::Range;

use super::split::{add_scaled, vectorised};

/// Both methods work on any part of the variables, so that the parts can stay in cache.
pub(super) trait Mixing {
    /// Writes Σ_j w_ij x_j less the agent's pull, and then updates the duals that it owns.
    fn mix(&mut self, agent: usize, copies: &[Vec<f64>], part: Range<usize>, mixed: &mut [f64]);

    /// Ends the agent's update, which added `step` to its copy.
    fn moved(&mut self, _agent: usize, _step: &[f64]) {}
}

/// For any graph: one pass for each neighbour.
pub(super) struct ByEdge {
    eta: f64,
    neighbours: Vec<Vec<usize>>,
    pulls: Vec<Vec<f64>>,
}

impl ByEdge {
    pub fn new(neighbours: Vec<Vec<usize>>, len: usize, eta: f64) -> Self {
        Self {
            eta,
            pulls: vec![vec![0.0; len]; neighbours.len()],
            neighbours,
        }
    }
}

impl Mixing for ByEdge {
    fn mix(&mut self, agent: usize, copies: &[Vec<f64>], part: Range<usize>, mixed: &mut [f64]) {
        let (neighbours, len, half_eta) = (&self.neighbours[agent], part.len(), 0.5 * self.eta);
        let (pull, later_pulls) = self.pulls[agent..].split_at_mut(1);
        vectorised(
            #[inline(always)]
            || {
                let (own, mixed) = (&copies[agent][part.start..][..len], &mut mixed[..len]);
                let pull = &mut pull[0][part.start..][..len];
                for k in 0..len {
                    mixed[k] = own[k] - pull[k];
                }
                for &other in neighbours {
                    let degree = neighbours.len().max(self.neighbours[other].len());
                    let weight = 1.0 / (1 + degree) as f64;
                    let theirs = &copies[other][part.start..][..len];
                    if other < agent {
                        for k in 0..len {
                            mixed[k] += weight * (theirs[k] - own[k]);
                        }
                        continue;
                    }
                    let their_pull = &mut later_pulls[other - agent - 1][part.start..][..len];
                    for k in 0..len {
                        let drift = weight * (theirs[k] - own[k]);
                        mixed[k] += drift;
                        pull[k] -= half_eta * drift;
                        their_pull[k] += half_eta * drift;
                    }
                }
            },
        );
    }
}

/// For the complete graph, where every weight is 1/N: O(log N) passes in place of N.
///
/// What the earlier agents' updates move into j's pull is ηw/2 times x_j for each of them, less the
/// sum of their copies at those times. Both terms are left until j next updates.
pub(super) struct Complete {
    /// ηw/2.
    rate: f64,
    /// Without those two terms.
    pulls: Vec<Vec<f64>>,
    /// For each agent, the updates of earlier agents since its own.
    unsettled: Vec<u64>,
    /// For each agent, the sum of its copies before each of its updates.
    history: PrefixSums,
    /// The copies, from the last agent's to the first's, and their sum.
    reversed: PrefixSums,
    total: Vec<f64>,
}

impl Complete {
    pub fn new(agents: usize, start: &[f64], eta: f64) -> Self {
        let zeros = vec![vec![0.0; start.len()]; agents];
        let mut complete = Self {
            rate: 0.5 * eta / agents as f64,
            unsettled: vec![0; agents],
            history: PrefixSums(zeros.clone()),
            reversed: PrefixSums(zeros.clone()),
            pulls: zeros,
            total: vec![0.0; start.len()],
        };
        (0..agents).for_each(|agent| complete.moved(agent, start));
        complete.unsettled.fill(0);
        complete
    }
}

impl Mixing for Complete {
    fn mix(&mut self, agent: usize, copies: &[Vec<f64>], part: Range<usize>, mixed: &mut [f64]) {
        let (first, len, later) = (part.start, part.len(), copies.len() - 1 - agent);
        let (weight, rate) = (1.0 / copies.len() as f64, self.rate);
        let (settled, paid) = (rate * self.unsettled[agent] as f64, rate * later as f64);
        let (own, pull) = (&copies[agent][part.clone()], &mut self.pulls[agent][part]);
        vectorised(
            #[inline(always)]
            || {
                let (own, total) = (&own[..len], &self.total[first..][..len]);
                let (pull, mixed) = (&mut pull[..len], &mut mixed[..len]);
                for k in 0..len {
                    let before = pull[k] + settled * own[k];
                    mixed[k] = weight * total[k] - before;
                    pull[k] = before + paid * own[k];
                }
            },
        );
        self.history.add_sum_before(agent, first, rate, mixed);
        self.reversed.add_sum_before(later, first, -rate, pull);
        self.history.add(agent, first, own);
    }

    fn moved(&mut self, agent: usize, step: &[f64]) {
        self.reversed.add(self.pulls.len() - 1 - agent, 0, step);
        add_scaled(1.0, step, &mut self.total);
        self.unsettled[agent] = 0;
        (self.unsettled[agent + 1..].iter_mut()).for_each(|count| *count += 1);
    }
}

/// A Fenwick tree of vectors. Its methods work on the variables from `first` on.
struct PrefixSums(Vec<Vec<f64>>);

impl PrefixSums {
    fn add(&mut self, mut index: usize, first: usize, term: &[f64]) {
        while let Some(node) = self.0.get_mut(index) {
            add_scaled(1.0, term, &mut node[first..]);
            index |= index + 1;
        }
    }

    fn add_sum_before(&self, mut end: usize, first: usize, scale: f64, sum: &mut [f64]) {
        while end > 0 {
            add_scaled(scale, &self.0[end - 1][first..][..sum.len()], sum);
            end &= end - 1;
        }
    }
}
