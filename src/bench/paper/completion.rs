//! The paper's matrix completion: rank 4 and λ = ξ = 1, with each entry held by the agent of its
//! row or of its column. A point holds the rows' factors and then the columns'.

use std::array::from_fn;
use std::ops::Range;

use super::session::{Runnable, Session};
use super::split::{At, Split, vectorised};
use crate::Result;
use crate::completion::Entries;
use crate::completion::paper::standalone::Standalone;
use crate::completion::synthetic::Synthetic;
use crate::engine::networked::Networked;
use crate::random::{self, normal};

const RANK: usize = 4;
const LAMBDA: f64 = 1.0;
const PLANTED_NOISE: f64 = 0.1;

type Factor = [f64; RANK];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CompletionShape {
    /// Rows, and columns.
    pub size: usize,
    /// The share of the entries that are observed.
    pub density: f64,
    pub agents_per_side: usize,
    /// Rank 4 plus a little noise, in place of the paper's standard normal entries.
    pub is_planted: bool,
}

/// A generated instance.
pub struct Completion {
    entries: Entries<'static>,
    shape: CompletionShape,
    seed: u64,
    start: Vec<f64>,
    shares: Vec<Share>,
    all: Incidence,
}

struct Share {
    factors: Range<usize>,
    blocks_read: Vec<usize>,
    entries: Incidence,
}

/// For each factor, the other ends and the values of the entries that touch it.
struct Incidence {
    starts: Vec<usize>,
    entries: Vec<(u32, f64)>,
}

impl Incidence {
    fn new(factors: usize, entries: &[(usize, usize, f64)]) -> Self {
        let mut lists = vec![Vec::new(); factors];
        for &(first, second, value) in entries {
            lists[first].push((second as u32, value));
            lists[second].push((first as u32, value));
        }
        let mut starts = vec![0];
        for list in &lists {
            starts.push(starts[starts.len() - 1] + list.len());
        }
        Self {
            starts,
            entries: lists.concat(),
        }
    }

    #[inline(always)]
    fn of(&self, factor: usize) -> &[(u32, f64)] {
        &self.entries[self.starts[factor]..self.starts[factor + 1]]
    }

    /// The minimiser over one factor of its entries' loss + ⟨linear, ·⟩ + (weight/2)‖·‖².
    #[inline(always)]
    fn ridge(&self, factor: usize, x: &[Factor], linear: &Factor, weight: f64) -> Factor {
        let (entries, mut side) = (self.of(factor), linear.map(|linear| -linear));
        if entries.is_empty() {
            return side.map(|side| side / weight);
        }
        let mut gram: [Factor; RANK] = from_fn(|i| from_fn(|j| if i == j { weight } else { 0.0 }));
        for &(other, value) in entries {
            let y = x[other as usize];
            add_scaled(value, &y, &mut side);
            for i in 0..RANK {
                add_scaled(y[i], &y, &mut gram[i]);
            }
        }
        // The matrix is positive definite, so elimination needs no pivoting.
        for pivot in 0..RANK {
            let scale = gram[pivot][pivot].recip();
            let row = gram[pivot].map(|entry| scale * entry);
            (gram[pivot], side[pivot]) = (row, scale * side[pivot]);
            for i in 0..RANK {
                if i != pivot {
                    side[i] -= gram[i][pivot] * side[pivot];
                    add_scaled(-gram[i][pivot], &row, &mut gram[i]);
                }
            }
        }
        side
    }
}

#[inline(always)]
fn add_scaled(scale: f64, x: &Factor, sum: &mut Factor) {
    for lane in 0..RANK {
        sum[lane] += scale * x[lane];
    }
}

#[inline(always)]
fn dot(x: &Factor, y: &Factor) -> f64 {
    (x[0] * y[0] + x[2] * y[2]) + (x[1] * y[1] + x[3] * y[3])
}

impl Completion {
    /// With a standard normal start. The rivals get the very split of the entries that the
    /// solver's agents make.
    pub fn generate(shape: CompletionShape, seed: u64) -> Result<Self> {
        let (size, factors) = (shape.size, 2 * shape.size);
        let mut matrix = Synthetic::paper(seed);
        matrix.shape = (size, size);
        matrix.entries = (shape.density * (size * size) as f64).round() as usize;
        if shape.is_planted {
            (matrix.rank, matrix.noise) = (RANK, PLANTED_NOISE);
        }
        let mut rng = random::stream(seed, u64::from_le_bytes(*b"starting"));
        let mut completion = Self {
            entries: matrix.generate()?,
            shape,
            seed,
            start: (0..factors * RANK).map(|_| normal(&mut rng)).collect(),
            shares: Vec::new(),
            all: Incidence::new(0, &[]),
        };
        let agents = completion.standalone()?;
        let mut owners = vec![0; factors];
        (0..agents.agents()).for_each(|agent| owners[agents.factors_of(agent)].fill(agent));
        for agent in 0..agents.agents() {
            let held = agents.entries_of(agent);
            let ends = held.iter().flat_map(|&(own, other, _)| [own, other]);
            let mut blocks_read: Vec<_> = ends.map(|factor| owners[factor]).collect();
            blocks_read.sort_unstable();
            blocks_read.dedup();
            completion.shares.push(Share {
                factors: agents.factors_of(agent),
                blocks_read,
                entries: Incidence::new(factors, &held),
            });
        }
        let entries = completion.entries.iter();
        let all: Vec<_> = entries.map(|(row, col, z)| (row, size + col, z)).collect();
        completion.all = Incidence::new(factors, &all);
        Ok(completion)
    }

    fn standalone(&self) -> Result<Standalone> {
        let (model, agents) = ((RANK, LAMBDA), self.shape.agents_per_side);
        Standalone::new(&self.entries, model, agents, &self.start, self.seed)
    }
}

impl Split for Completion {
    fn agents(&self) -> usize {
        self.shares.len()
    }

    fn start(&self) -> &[f64] {
        &self.start
    }

    fn block(&self, agent: usize) -> Range<usize> {
        let factors = &self.shares[agent].factors;
        RANK * factors.start..RANK * factors.end
    }

    fn blocks_read(&self, agent: usize) -> &[usize] {
        &self.shares[agent].blocks_read
    }

    fn add_gradient(&self, agent: usize, at: At<'_>, _: Range<usize>, scale: f64, sum: &mut [f64]) {
        let (share, x) = (&self.shares[agent], at.x.as_chunks::<RANK>().0);
        let gradient = sum.as_chunks_mut::<RANK>().0;
        vectorised(
            #[inline(always)]
            || {
                for own in share.factors.clone() {
                    let (factor, mut sum) = (x[own], [0.0; RANK]);
                    for &(other, value) in share.entries.of(own) {
                        let y = x[other as usize];
                        let misfit = scale * (dot(&factor, &y) - value);
                        add_scaled(misfit, &y, &mut sum);
                        add_scaled(misfit, &factor, &mut gradient[other as usize]);
                    }
                    add_scaled(1.0, &sum, &mut gradient[own]);
                }
            },
        );
    }

    fn prox(&self, step: f64, x: &mut [f64]) {
        let shrinkage = 1.0 / (1.0 + step * LAMBDA);
        vectorised(
            #[inline(always)]
            || {
                for x in x {
                    *x *= shrinkage;
                }
            },
        );
    }

    /// It is not convex. This is one pass of ridge solves from `x`: the rows, then the columns.
    fn minimise(&self, agent: usize, linear: &[f64], weight: f64, x: &mut [f64]) {
        let (entries, x) = (&self.shares[agent].entries, x.as_chunks_mut::<RANK>().0);
        let weight = weight + LAMBDA / self.agents() as f64;
        vectorised(
            #[inline(always)]
            || {
                for (factor, linear) in linear.as_chunks::<RANK>().0.iter().enumerate() {
                    x[factor] = entries.ridge(factor, x, linear, weight);
                }
            },
        );
    }

    fn objective(&self, x: &[f64]) -> f64 {
        let x = x.as_chunks::<RANK>().0;
        let loss = |row: usize| {
            let entries = self.all.of(row).iter();
            let misfits = entries.map(|&(col, value)| dot(&x[row], &x[col as usize]) - value);
            misfits.map(|misfit| misfit * misfit).sum::<f64>()
        };
        let squares: f64 = x.iter().map(|x| dot(x, x)).sum();
        0.5 * ((0..self.shape.size).map(loss).sum::<f64>() + LAMBDA * squares)
    }

    /// ‖x̂ − x‖∞, where x̂ holds each factor's exact best response to fresh values. No τ enters it,
    /// so it is the same measure for every algorithm.
    fn error(&self, x: &[f64], _: f64) -> f64 {
        let x = x.as_chunks::<RANK>().0;
        vectorised(
            #[inline(always)]
            || {
                let mut largest = 0_f64;
                for (factor, own) in x.iter().enumerate() {
                    let best = self.all.ridge(factor, x, &[0.0; RANK], LAMBDA);
                    for lane in 0..RANK {
                        largest = largest.max((best[lane] - own[lane]).abs());
                    }
                }
                largest
            },
        )
    }
}

impl Runnable for Completion {
    fn run_dasyflexa(&self, session: &mut Session<'_>) -> Result<()> {
        session.run_networked(&mut self.standalone()?)
    }
}
