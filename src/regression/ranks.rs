//! Regression on several ranks, each of which holds some of the columns.
//!
//! A rank's point has its own coefficients, and the scores of all ranks' columns together.
//! Ranks may round differently, so whatever decides a branch is summed, or taken from rank 0.

use crate::engine::Peers;

/// One rank's part in the problem. For a process alone, that is all of it.
pub(super) struct Split {
    pub peers: Peers,
    /// The number of features on all ranks.
    pub features: usize,
    /// Whether any rank has a group with no penalty.
    pub has_free_groups: bool,
    /// Its features' numbers among those, ascending, unless it is alone.
    pub numbers: Option<Vec<u32>>,
}

impl Split {
    pub fn alone(features: usize, has_free_groups: bool) -> Self {
        Self {
            peers: Peers::default(),
            features,
            has_free_groups,
            numbers: None,
        }
    }

    /// This rank's number for a feature of the whole model, if it has the feature.
    pub fn own(&self, feature: usize) -> Option<usize> {
        match &self.numbers {
            Some(numbers) => numbers.binary_search(&(feature as u32)).ok(),
            None => Some(feature),
        }
    }
}
