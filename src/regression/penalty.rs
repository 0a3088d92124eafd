//! The penalty, as a sum over groups of features. Unless groups are given, each feature is one.

use std::ops::Range;

use super::Options;

/// The penalty on one group: l1·‖w‖ + (l2/2)·‖w‖².
#[derive(Clone, Copy, Debug)]
pub(super) struct ElasticNet {
    pub l1: f64,
    pub l2: f64,
}

impl ElasticNet {
    /// From α, ρ and the weights of the two terms.
    #[inline(always)]
    pub fn new(alpha: f64, l1_ratio: f64, [l1_weight, l2_weight]: [f64; 2]) -> Self {
        // Capped, as infinity times a zero coefficient would be NaN.
        let cap = |x: f64| if x < f64::MAX { x } else { f64::MAX };
        Self {
            l1: cap(alpha * l1_ratio * l1_weight),
            l2: cap(alpha * (1.0 - l1_ratio) * l2_weight),
        }
    }

    #[inline]
    pub fn value(self, norm: f64) -> f64 {
        norm * (self.l1 + 0.5 * self.l2 * norm)
    }

    /// The w that minimises (curvature/2)·‖w‖² − pull·w + the penalty is the pull times this.
    #[inline]
    pub fn shrinkage(self, pull_norm: f64, curvature: f64) -> f64 {
        if pull_norm > self.l1 {
            (pull_norm - self.l1) / (pull_norm * (curvature + self.l2))
        } else {
            0.0
        }
    }
}

/// The features, sorted by group.
struct Members {
    starts: Vec<u32>,
    members: Vec<u32>,
}

/// Which features are penalised together, and how much for each unit of α.
pub(super) struct PenaltyGroups {
    count: usize,
    given: Option<Members>,
    weights: Option<Vec<f64>>,
    pub l1_ratio: f64,
    pub positive: bool,
}

impl PenaltyGroups {
    pub fn new(options: &Options, features: usize) -> Self {
        let given = options.groups.as_ref().map(|ids| {
            let mut members: Vec<u32> = (0..features as u32).collect();
            members.sort_by_key(|&feature| ids[feature as usize]);
            let mut starts = vec![0];
            for group in members.chunk_by(|&a, &b| ids[a as usize] == ids[b as usize]) {
                starts.push(starts[starts.len() - 1] + group.len() as u32);
            }
            Members { starts, members }
        });
        let mut penalty = Self {
            count: given.as_ref().map_or(features, |g| g.starts.len() - 1),
            given,
            weights: None,
            l1_ratio: options.l1_ratio,
            positive: options.positive,
        };
        penalty.weights = options.penalty_weights.as_ref().map(|weights| {
            let of_group = |group| {
                let norm = penalty
                    .features(group)
                    .fold(0.0, |n: f64, j| n.hypot(weights[j]));
                norm / (penalty.size(group) as f64).sqrt()
            };
            (0..penalty.count).map(of_group).collect()
        });
        penalty
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn has_groups(&self) -> bool {
        self.given.is_some()
    }

    #[inline]
    fn positions(&self, group: usize) -> Range<usize> {
        match &self.given {
            None => group..group + 1,
            Some(groups) => groups.starts[group] as usize..groups.starts[group + 1] as usize,
        }
    }

    #[inline]
    pub fn size(&self, group: usize) -> usize {
        self.positions(group).len()
    }

    #[inline]
    pub fn features(&self, group: usize) -> impl Iterator<Item = usize> + Clone {
        let members = self.given.as_ref().map(|groups| &groups.members[..]);
        (self.positions(group)).map(move |at| members.map_or(at, |members| members[at] as usize))
    }

    /// The Euclidean norm of `value` over a group's features.
    #[inline(always)]
    pub fn norm(&self, group: usize, mut value: impl FnMut(usize) -> f64) -> f64 {
        if self.given.is_none() {
            return value(group).abs();
        }
        let squares: f64 = self.features(group).map(|j| value(j).powi(2)).sum();
        squares.sqrt()
    }

    #[inline]
    pub fn weight(&self, group: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[group])
    }

    /// What α·ρ is multiplied by to give the group's `l1`.
    #[inline(always)]
    pub fn l1_weight(&self, group: usize) -> f64 {
        match self.given {
            None => self.weight(group),
            Some(_) => self.weight(group) * (self.size(group) as f64).sqrt(),
        }
    }

    #[inline(always)]
    pub fn strength(&self, group: usize, alpha: f64) -> ElasticNet {
        ElasticNet::new(
            alpha,
            self.l1_ratio,
            [self.l1_weight(group), self.weight(group)],
        )
    }

    pub fn has_free_groups(&self) -> bool {
        self.weights.as_ref().is_some_and(|w| w.contains(&0.0))
    }

    /// The part of a pull that the constraint lets a zero coefficient follow.
    #[inline]
    pub fn feasible(&self, pull: f64) -> f64 {
        if self.positive { pull.max(0.0) } else { pull }
    }
}
