//! Paths of decreasing α, and choosing α on them by cross-validation.

use std::time::{Duration, Instant};

use super::{Data, Fit, Loss, Options, Solver};
use crate::engine::{Team, parallel};
use crate::{Error, Result, Settings, Status, random};

/// Choosing α needs far less accuracy than the final fit.
const VALIDATION_TOLERANCE: f64 = 1e-4;
/// The share of a time limit that cross-validation may take.
const VALIDATION_SHARE: f64 = 0.8;
/// The folds go down the path this many values at a time…
const STRIDE: usize = 10;
/// …and may stop when the least loss lies this far behind them, and the last is clearly worse…
const PATIENCE: usize = 10;
/// …and their own loss is below this share of it. They have then fitted the noise, and no later
/// feature could find much left to explain. Until then, even a rising curve may fall again.
const OVERFITTED: f64 = 0.1;
/// The end of a path on sparse data, such as text, costs ten times the rest. So there they also
/// stop with this many groups chosen, once the loss is this many times its least.
const MANY_CHOSEN: usize = 500;
const CLEAR_RISE: f64 = 1.1;

/// The held-out loss along a path.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Validation {
    /// The values that every fold reached, descending. The rest of the path is skipped at a limit
    /// or, on wide or sparse data, once the folds fit noise and the loss has risen.
    pub alphas: Vec<f64>,
    /// The mean held-out loss at each.
    pub losses: Vec<f64>,
    /// Its standard error, from the spread of the folds.
    pub standard_errors: Vec<f64>,
    /// The index of the least loss.
    pub best: usize,
    /// The number of folds.
    pub folds: usize,
    /// Whether a time limit or a cancellation cut the search short.
    pub is_cut_short: bool,
}

impl Validation {
    /// The α with the least loss.
    pub fn alpha(&self) -> f64 {
        self.alphas[self.best]
    }

    /// Pools the folds' losses at those of the next `alphas` that all of them have reached.
    fn extend(&mut self, alphas: &[f64], folds: &[&Fold<'_>]) {
        let reached = folds
            .iter()
            .map(|fold| fold.losses.len())
            .min()
            .unwrap_or(0);
        self.is_cut_short = reached < self.alphas.len() + alphas.len();
        for (index, &alpha) in (self.alphas.len()..reached).zip(alphas) {
            let (loss, error) = pool(folds, index);
            self.alphas.push(alpha);
            self.losses.push(loss);
            self.standard_errors.push(error);
            if loss < self.losses[self.best] {
                self.best = index;
            }
        }
    }

    fn has_turned(&self) -> bool {
        let last = self.losses.len() - 1;
        last >= self.best + PATIENCE
            && self.losses[last] > self.losses[self.best] + self.standard_errors[self.best]
    }
}

impl Solver<'_> {
    /// The values of the default path: evenly spaced in logarithm, down from the largest α.
    pub fn alphas(&mut self) -> Result<Vec<f64>> {
        let (largest, matrix) = (self.largest_alpha()?, self.point.design.matrix);
        let usual_end = if self.point.split.features > matrix.rows() {
            1e-2
        } else {
            1e-4
        };
        let (end, len) = (
            self.options.path_end.unwrap_or(usual_end),
            self.options.path_length,
        );
        let alpha = |index: usize| largest * end.powf(index as f64 / (len - 1).max(1) as f64);
        Ok((0..len).map(alpha).collect())
    }

    /// Solves at each α in turn, each from the last solution. Descending values are fastest.
    ///
    /// The time limit covers the whole path. A fit that it or a cancellation stops is the last.
    pub fn path(&mut self, alphas: &[f64]) -> Result<Vec<Fit>> {
        self.together(|solver| solver.descend(alphas))
    }

    fn descend(&mut self, alphas: &[f64]) -> Result<Vec<Fit>> {
        (alphas.iter()).try_for_each(|&alpha| super::Alpha::Value(alpha).validate())?;
        let (started, mut settings, mut fits) = (Instant::now(), self.settings.clone(), Vec::new());
        for &alpha in alphas {
            settings.time_limit = self
                .settings
                .time_limit
                .map(|limit| limit.saturating_sub(started.elapsed()));
            let fit = self.run(alpha, &settings, None, None)?;
            let is_last = is_stopped(&fit);
            fits.push(fit);
            if is_last {
                break;
            }
        }
        Ok(fits)
    }

    /// Measures the held-out loss along the default path. The folds run in parallel, and for the
    /// logistic loss each has the same mix of classes.
    pub(super) fn validate_with(
        &mut self,
        mut tuning: Option<&mut dyn FnMut(usize, usize)>,
    ) -> Result<Validation> {
        let deadline = (self.settings.time_limit)
            .map(|limit| (Instant::now(), limit.mul_f64(VALIDATION_SHARE)));
        let alphas = self.alphas()?;
        let (fold_of, count) = self.deal()?;
        let (matrix, datafit) = (self.point.design.matrix, &self.point.datafit);
        let settings = Settings {
            tolerance: Some(
                self.settings
                    .tolerance
                    .unwrap_or(0.0)
                    .max(VALIDATION_TOLERANCE),
            ),
            ..self.settings.clone()
        };
        let options: &Options = &self.options;
        let folds: Vec<_> = (0..count).map(|_| parking_lot::Mutex::new(None)).collect();
        let mut validation = Validation {
            alphas: Vec::new(),
            losses: Vec::new(),
            standard_errors: Vec::new(),
            best: 0,
            folds: count,
            is_cut_short: false,
        };
        for stretch in alphas.chunks(STRIDE) {
            let advance = |index: usize, team: &mut Team| -> Result<()> {
                let mut fold = folds[index].lock();
                if fold.is_none() {
                    let is_held_out = |row: usize| fold_of[row] == index;
                    let data = Data::new(matrix, &datafit.targets);
                    let bytes = matrix.bytes() / count;
                    *fold = Some(Fold::new(data, &datafit.weights, &is_held_out, |data| {
                        Solver::for_team(data, options, &settings, team, bytes)
                    })?);
                }
                fold.iter_mut().try_for_each(|fold| {
                    std::mem::swap(team, &mut fold.solver.team);
                    let outcome = fold.advance(stretch, deadline);
                    std::mem::swap(team, &mut fold.solver.team);
                    outcome
                })
            };
            if settings.peers.is_alone() {
                let inline = |index| advance(index, &mut Team::inline());
                // A fold is always worth a worker.
                let outcomes = parallel::jobs(&self.team, usize::MAX / 2, count, inline)?;
                outcomes.into_iter().collect::<Result<()>>()?;
            } else {
                // Only this thread can reach other ranks, so the folds take turns on the whole
                // team.
                (0..count).try_for_each(|index| advance(index, &mut self.team))?;
            }

            let guards: Vec<_> = folds.iter().map(|fold| fold.lock()).collect();
            let folds: Vec<&Fold<'_>> = guards.iter().filter_map(|fold| fold.as_ref()).collect();
            validation.extend(stretch, &folds);
            if let Some(tuning) = &mut tuning {
                tuning(validation.alphas.len(), alphas.len());
            }
            if validation.is_cut_short {
                break;
            }
            if validation.has_turned() && self.fits_noise(&validation, &folds)? {
                break;
            }
        }
        Ok(validation)
    }

    /// Whether the folds have fitted so much noise that the held-out loss will not fall again.
    fn fits_noise(&self, validation: &Validation, folds: &[&Fold<'_>]) -> Result<bool> {
        let (matrix, peers) = (&self.point.design.matrix, &self.settings.peers);
        let losses = &validation.losses;
        let (least, last) = (losses[validation.best], losses[losses.len() - 1]);
        let own_losses = folds.iter().map(|fold| fold.solver.point.fitted.loss);
        let is_saturated = self.point.split.features > matrix.rows()
            && own_losses.fold(0.0, f64::max) < OVERFITTED * least;
        let chosen = peers.total(folds[0].solver.point.support.len())?;
        let is_crowded = !matrix.is_dense() && chosen >= MANY_CHOSEN && last > CLEAR_RISE * least;
        peers.any(is_saturated || is_crowded)
    }

    /// Deals the samples that have weight to folds, class by class. Returns the fold of each row,
    /// and the number of folds.
    fn deal(&self) -> Result<(Vec<usize>, usize)> {
        let datafit = &self.point.datafit;
        let mut rows: Vec<usize> = (0..datafit.weights.len()).collect();
        rows.retain(|&row| datafit.weights[row] > 0.0);
        random::stream(self.settings.seed, 1).shuffle(&mut rows);
        let mut fewest = rows.len();
        if datafit.loss == Loss::Logistic {
            rows.sort_by_key(|&row| datafit.targets[row] > 0.0);
            let negatives = rows.partition_point(|&row| datafit.targets[row] < 0.0);
            fewest = negatives.min(rows.len() - negatives);
        }
        if fewest < 2 {
            let each = if datafit.loss == Loss::Logistic {
                " of each class"
            } else {
                ""
            };
            return Err(Error::input(format!(
                "cross-validation needs at least two samples{each}; give alpha instead"
            )));
        }
        let count = self.options.folds.min(rows.len());
        let mut fold_of = vec![usize::MAX; datafit.weights.len()];
        for (turn, row) in rows.into_iter().enumerate() {
            fold_of[row] = turn % count;
        }
        Ok((fold_of, count))
    }
}

fn is_stopped(fit: &Fit) -> bool {
    matches!(fit.report.status, Status::TimeLimit | Status::Interrupted)
}

/// A solver that gives no weight to the rows that it is scored on.
struct Fold<'a> {
    solver: Solver<'a>,
    /// Rows, with their weights in the whole data.
    held_out: Vec<(usize, f64)>,
    /// The mean held-out loss at each α so far.
    losses: Vec<f64>,
}

impl<'a> Fold<'a> {
    /// `set_up` makes the solver, from data in which the held-out rows have no weight.
    fn new(
        data: Data<'a, '_>,
        weights: &[f64],
        is_held_out: &dyn Fn(usize) -> bool,
        set_up: impl FnOnce(&Data<'a, '_>) -> Result<Solver<'a>>,
    ) -> Result<Self> {
        let rows = || weights.iter().copied().enumerate();
        let kept: Vec<f64> = rows()
            .map(|(row, weight)| if is_held_out(row) { 0.0 } else { weight })
            .collect();
        Ok(Self {
            solver: set_up(&data.with_weights(&kept))?,
            held_out: rows().filter(|&(row, _)| is_held_out(row)).collect(),
            losses: Vec::new(),
        })
    }

    fn weight(&self) -> f64 {
        self.held_out.iter().map(|(_, weight)| weight).sum()
    }

    fn advance(&mut self, alphas: &[f64], deadline: Option<(Instant, Duration)>) -> Result<()> {
        let mut settings = self.solver.settings.clone();
        for &alpha in alphas {
            settings.time_limit =
                deadline.map(|(started, limit)| limit.saturating_sub(started.elapsed()));
            let is_stopped = is_stopped(&self.solver.run(alpha, &settings, None, None)?);
            // The first value always counts, so that there is one to choose.
            if !is_stopped || self.losses.is_empty() {
                let point = &self.solver.point;
                let score = |row: usize| point.fitted.scores[row] + point.fitted.intercept;
                let loss = |&(row, weight): &(usize, f64)| {
                    weight * point.datafit.residual_and_loss(row, score(row)).1
                };
                let mut mean = [self.held_out.iter().map(loss).sum::<f64>() / self.weight()];
                settings.peers.broadcast(&mut mean)?;
                self.losses.extend(mean);
            }
            if is_stopped {
                break;
            }
        }
        Ok(())
    }
}

/// The weighted mean of the folds' losses at one α, and its standard error.
fn pool(folds: &[&Fold<'_>], index: usize) -> (f64, f64) {
    let pairs = folds.iter().map(|fold| (fold.weight(), fold.losses[index]));
    let mean: f64 = pairs.clone().map(|(weight, loss)| weight * loss).sum();
    let variance: f64 = pairs
        .map(|(weight, loss)| weight * (loss - mean).powi(2))
        .sum();
    (mean, (variance / (folds.len() - 1) as f64).sqrt())
}
