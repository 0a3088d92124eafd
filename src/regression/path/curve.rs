//! The held-out error along a path, and the choice of α from it.

use crate::regression::{Criterion, Selection};

/// The held-out error along a path: the mean loss or, under [`Criterion::Auc`], one minus the AUC.
/// The Poisson loss counts from that of a perfect fit, so it is half the deviance.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Validation {
    /// The values that every fold reached, descending. The rest of the path is skipped at a limit
    /// or, on wide or sparse data, once the folds fit noise and the loss has risen.
    pub alphas: Vec<f64>,
    /// The mean held-out error at each.
    pub losses: Vec<f64>,
    /// Its standard error, from the spread of the folds.
    pub standard_errors: Vec<f64>,
    /// At each α, every fold's own error. Given folds are in the order of their ids.
    pub fold_errors: Vec<Vec<f64>>,
    /// The index of the least error.
    pub best: usize,
    /// The index that the [`Selection`] chose.
    pub chosen: usize,
    /// What the error is.
    pub criterion: Criterion,
    /// The l1 ratio of this path. Of several, it is the one with the least error.
    pub l1_ratio: f64,
    /// Each l1 ratio that was tried, with its least error.
    pub l1_ratios: Vec<(f64, f64)>,
    /// The number of folds.
    pub folds: usize,
    /// Whether a time limit or a cancellation cut the search short.
    pub is_cut_short: bool,
}

impl Validation {
    /// The chosen α.
    pub fn alpha(&self) -> f64 {
        self.alphas[self.chosen]
    }

    pub(super) fn new(criterion: Criterion, l1_ratio: f64, folds: usize) -> Self {
        Self {
            alphas: Vec::new(),
            losses: Vec::new(),
            standard_errors: Vec::new(),
            fold_errors: Vec::new(),
            best: 0,
            chosen: 0,
            criterion,
            l1_ratio,
            l1_ratios: Vec::new(),
            folds,
            is_cut_short: false,
        }
    }

    /// Adds the next α, from each fold's weight and error there.
    pub(super) fn push(&mut self, alpha: f64, folds: impl Iterator<Item = (f64, f64)> + Clone) {
        let mean: f64 = folds.clone().map(|(weight, error)| weight * error).sum();
        self.fold_errors
            .push(folds.clone().map(|fold| fold.1).collect());
        let spread = folds.fold(0.0, |norm: f64, (weight, error)| {
            norm.hypot(weight.sqrt() * (error - mean))
        });
        self.alphas.push(alpha);
        self.losses.push(mean);
        (self.standard_errors).push(spread / ((self.folds - 1) as f64).sqrt());
        if mean < self.least() {
            self.best = self.losses.len() - 1;
        }
    }

    pub(super) fn least(&self) -> f64 {
        self.losses[self.best]
    }

    /// Whether the least error lies this many values back, and the last is clearly worse.
    pub(super) fn has_turned(&self, patience: usize) -> bool {
        let last = self.losses.len() - 1;
        last >= self.best + patience
            && self.losses[last] > self.least() + self.standard_errors[self.best]
    }

    pub(super) fn choose(&mut self, selection: Selection) {
        let ceiling = self.least() + self.standard_errors[self.best];
        self.chosen = match selection {
            Selection::Least => self.best,
            Selection::OneStandardError => {
                (self.losses.iter().position(|&loss| loss <= ceiling)).unwrap_or(self.best)
            }
        };
    }
}

/// The AUC: the chance that a sample of the second class scores above one of the first, with ties
/// counting half. Each sample is a score, whether it is of the second class, and a weight. It is NaN
/// if a class has no weight.
pub fn area_under_curve(samples: impl IntoIterator<Item = (f64, bool, f64)>) -> f64 {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut area, mut totals) = (0.0, [0.0; 2]);
    for tied in samples.chunk_by(|a, b| a.0 == b.0) {
        let mut weights = [0.0; 2];
        (tied.iter()).for_each(|&(_, is_second, weight)| weights[usize::from(is_second)] += weight);
        area += weights[1] * (totals[0] + 0.5 * weights[0]);
        totals = [totals[0] + weights[0], totals[1] + weights[1]];
    }
    area / (totals[0] * totals[1])
}
