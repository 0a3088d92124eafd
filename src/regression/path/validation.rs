//! Cross-validation: every fold's path, solved in lanes and pooled as the values come in.

use std::ops::ControlFlow;
use std::time::Instant;

use parking_lot::Mutex;

use super::curve::{Validation, area_under_curve};
use super::folds::Folds;
use super::lanes::Lanes;
use super::{is_stopped, remaining, useful_lanes};
use crate::engine::{Team, parallel};
use crate::regression::follower::{Follower, HeldOut, Moments};
use crate::regression::options::check_l1_ratio;
use crate::regression::point::Point;
use crate::regression::{Alpha, Criterion, Data, Hooks, Solver};
use crate::{Error, Result, Sample, Settings};

/// Choosing α needs far less accuracy than the final fit.
const VALIDATION_TOLERANCE: f64 = 1e-4;
/// The share of a time limit that cross-validation may take.
const VALIDATION_SHARE: f64 = 0.8;
/// The folds may stop when the least loss lies this far behind them, and the last is clearly worse…
const PATIENCE: usize = 10;
/// …and their own loss is below this share of it. They have then fitted the noise, and no later
/// feature could find much left to explain. Until then, even a rising curve may fall again.
const OVERFITTED: f64 = 0.1;
/// The end of a path on sparse data, such as text, costs ten times the rest. So there they also
/// stop with this many coefficients chosen, once the loss is this many times its least.
const MANY_CHOSEN: usize = 500;
const CLEAR_RISE: f64 = 1.1;

/// What the folds' lanes start from, whatever the l1 ratio.
enum Basis<'a> {
    Moments(Moments),
    /// A set-up for each fold, which its followers share.
    Points(Vec<Point<'a>>),
    /// Each lane sets up a solver of its own.
    Nothing,
}

enum Lane<'p, 'a> {
    Follower(Box<Follower<'p>>),
    Solver(Box<Solver<'a>>),
}

/// One fold at one α.
#[derive(Clone, Copy)]
struct Outcome {
    /// On the held-out rows: the mean loss, and the error that chooses α.
    loss: f64,
    error: f64,
    own_loss: f64,
    nonzeros: usize,
}

/// The outcomes so far, and the curves of the values that every fold has reached.
struct Table {
    /// For each α, for each fold.
    outcomes: Vec<Vec<Option<Outcome>>>,
    losses: Validation,
    errors: Validation,
    may_end_early: bool,
    has_ended: bool,
}

impl Table {
    /// Pools the values that are complete. Returns where the path ends, if that is now known.
    fn pool(&mut self, alphas: &[f64], folds: &Folds, point: &Point<'_>) -> Option<usize> {
        while !self.has_ended {
            let index = self.losses.alphas.len();
            let outcomes: Vec<Outcome> = self.outcomes[index]
                .iter()
                .copied()
                .collect::<Option<_>>()?;
            let weighted = folds.weights.iter().copied().zip(&outcomes);
            (self.losses).push(alphas[index], weighted.clone().map(|(w, o)| (w, o.loss)));
            (self.errors).push(alphas[index], weighted.map(|(w, o)| (w, o.error)));
            self.has_ended = index + 1 == alphas.len()
                || (self.may_end_early && self.fits_noise(&outcomes, point));
        }
        Some(self.losses.alphas.len())
    }

    /// Whether the folds have fitted so much noise that the held-out error will not fall again.
    fn fits_noise(&self, last: &[Outcome], point: &Point<'_>) -> bool {
        let (matrix, least, losses) = (
            &point.design.matrix,
            self.losses.least(),
            &self.losses.losses,
        );
        let is_saturated = point.split.features > matrix.rows()
            && last
                .iter()
                .all(|outcome| outcome.own_loss < OVERFITTED * least);
        let is_crowded = !matrix.is_dense()
            && last[0].nonzeros >= MANY_CHOSEN
            && losses[losses.len() - 1] > CLEAR_RISE * least;
        (is_saturated || is_crowded)
            && self.losses.has_turned(PATIENCE)
            && self.errors.has_turned(PATIENCE)
    }
}

impl<'a> Solver<'a> {
    /// Measures the held-out error at every α of `paths`, each of which is an l1 ratio and its values
    /// of α, descending. The folds are solved to the settings' own tolerance, and only a time limit or
    /// a cancellation ends a path early; that path is then the last. The solver's α and ratio stay.
    pub fn cross_validate(&mut self, paths: &[(f64, Vec<f64>)]) -> Result<Vec<Validation>> {
        for (ratio, alphas) in paths {
            check_l1_ratio(*ratio)?;
            (alphas.iter()).try_for_each(|&alpha| Alpha::Value(alpha).validate())?;
            if alphas.is_empty() || !alphas.is_sorted_by(|a, b| a >= b) {
                return Err(Error::input("a path needs one alpha or more, descending"));
            }
        }
        let own_ratio = self.options.l1_ratio;
        let curves = self.together(|solver| solver.trace_given(paths));
        self.set_l1_ratio(own_ratio);
        curves
    }

    fn trace_given(&mut self, paths: &[(f64, Vec<f64>)]) -> Result<Vec<Validation>> {
        let (started, settings) = (Instant::now(), self.settings.clone());
        settings.peers.require_same("paths", &paths)?;
        let Some((_, first)) = paths.first() else {
            return Ok(Vec::new());
        };
        let folds = self.deal_folds()?;
        let basis = self.basis(&folds, first, paths.len())?;
        let mut curves: Vec<Validation> = Vec::new();
        for (ratio, alphas) in paths {
            if curves.last().is_some_and(|curve| curve.is_cut_short) {
                break;
            }
            self.set_l1_ratio(*ratio);
            let mut curve = self.trace_curve(
                (alphas, false),
                (&folds, &basis),
                (&settings, started),
                None,
            )?;
            curve.choose(self.options.selection);
            curve.l1_ratios = vec![(*ratio, curve.least())];
            curves.push(curve);
        }
        Ok(curves)
    }

    /// The folds, and as many workers as they can use.
    fn deal_folds(&mut self) -> Result<Folds> {
        let folds = Folds::new(&self.point.datafit, &self.options, self.settings.seed)?;
        self.employ(workers_for_folds(self.point.design.work(), folds.len()))?;
        Ok(folds)
    }

    /// Measures the held-out error along the default path of each l1 ratio, and adopts the best ratio.
    pub(in crate::regression) fn validate_with(
        &mut self,
        mut tuning: Option<&mut dyn FnMut(usize, usize)>,
    ) -> Result<Validation> {
        let started = Instant::now();
        let settings = Settings {
            tolerance: Some(
                self.settings
                    .tolerance
                    .unwrap_or(0.0)
                    .max(VALIDATION_TOLERANCE),
            ),
            time_limit: (self.settings.time_limit).map(|limit| limit.mul_f64(VALIDATION_SHARE)),
            ..self.settings.clone()
        };
        let folds = self.deal_folds()?;
        let ratios = match &self.options.l1_ratios[..] {
            [] => vec![self.options.l1_ratio],
            ratios => ratios.to_vec(),
        };
        let (usual, len) = (self.alphas()?, self.options.path_length);
        let basis = self.basis(&folds, &usual, ratios.len())?;
        let mut curves: Vec<Validation> = Vec::new();
        for (turn, &ratio) in ratios.iter().enumerate() {
            self.set_l1_ratio(ratio);
            let alphas = self.alphas()?;
            let mut show = (tuning.as_mut())
                .map(|tuning| |done| tuning(turn * len + done, ratios.len() * len));
            let show = show.as_mut().map(|show| show as _);
            curves.push(self.trace_curve(
                (&alphas, true),
                (&folds, &basis),
                (&settings, started),
                show,
            )?);
            if curves[turn].is_cut_short {
                break;
            }
        }
        let l1_ratios = curves
            .iter()
            .map(|curve| (curve.l1_ratio, curve.least()))
            .collect();
        let is_cut_short = curves.iter().any(|curve| curve.is_cut_short);
        let best = curves
            .into_iter()
            .min_by(|a, b| a.least().total_cmp(&b.least()));
        let mut validation = Validation {
            l1_ratios,
            is_cut_short,
            ..best.expect("there is a ratio")
        };
        validation.choose(self.options.selection);
        self.set_l1_ratio(validation.l1_ratio);
        if let Basis::Moments(moments) = &basis {
            // The final fit then has only to certify this on the samples.
            let mut follower = Follower::new(&self.point, &self.options, Some((moments, None)), 0);
            let settings = remaining(&self.settings, started);
            let fit = follower.run(
                validation.alpha(),
                &settings,
                &Team::inline(),
                Hooks::default(),
            )?;
            drop(follower);
            self.start = fit.report.objective.is_finite().then_some(fit.model);
        }
        Ok(validation)
    }

    /// The basis for so many `paths` like `alphas`.
    fn basis(&self, folds: &Folds, alphas: &[f64], paths: usize) -> Result<Basis<'a>> {
        if !self.is_followed(alphas) {
            return Ok(Basis::Nothing);
        }
        let (point, options, team) = (&self.point, &self.options, &self.team);
        let (values, dealt) = (alphas.len() * paths, (&folds.fold_of[..], folds.len()));
        if let Some(moments) = Moments::if_cheaper(point, options, values, Some(dealt), team)? {
            return Ok(Basis::Moments(moments));
        }
        let whole = (point.design.matrix, &point.datafit);
        let set_up =
            |fold, team: &Team| folds.without(fold, whole, |data| Point::new(data, options, team));
        // Each fold takes one worker, unless all the workers on each in turn are faster.
        let points = match parallel::hands(team, point.design.work() / 4) > folds.len() {
            true => (0..folds.len()).map(|fold| set_up(fold, team)).collect(),
            false => parallel::each(team, (0..folds.len()).collect(), |fold| {
                set_up(fold, &Team::inline())
            })?,
        };
        Ok(Basis::Points(points.into_iter().collect::<Result<_>>()?))
    }

    fn trace_curve(
        &self,
        (alphas, may_end_early): (&[f64], bool),
        (folds, basis): (&Folds, &Basis<'a>),
        (settings, started): (&Settings, Instant),
        mut show: Option<&mut dyn FnMut(usize)>,
    ) -> Result<Validation> {
        let (point, options, peers) = (&self.point, &self.options, &settings.peers);
        // Only this thread can reach other ranks, so there the folds take turns on the whole team.
        let in_turn = !peers.is_alone();
        let lanes = Lanes::new(
            folds.len(),
            alphas.len(),
            if in_turn { 1 } else { self.team.len() },
        );
        let curve = |criterion| Validation::new(criterion, options.l1_ratio, folds.len());
        let table = Mutex::new(Table {
            outcomes: vec![vec![None; folds.len()]; alphas.len()],
            losses: curve(Criterion::Loss),
            errors: curve(options.criterion),
            may_end_early,
            has_ended: false,
        });
        let follower = |point, moments| {
            Lane::Follower(Box::new(Follower::new(
                point,
                options,
                moments,
                settings.seed,
            )))
        };
        let start = |fold: usize, team: &Team| {
            Ok(match basis {
                Basis::Moments(moments) => follower(point, Some((moments, Some(fold)))),
                Basis::Points(points) => follower(&points[fold], None),
                Basis::Nothing => {
                    let (matrix, count) = (point.design.matrix, folds.len() * lanes.per_fold);
                    let set_up = |data: &Data<'a, '_>| {
                        Solver::for_team(data, options, settings, team, matrix.bytes() / count)
                    };
                    Lane::Solver(Box::new(folds.without(
                        fold,
                        (matrix, &point.datafit),
                        set_up,
                    )?))
                }
            })
        };
        let solve = |lane: &mut Lane<'_, 'a>, fold: usize, index: usize, team: &Team| {
            let (alpha, settings) = (alphas[index], remaining(settings, started));
            let goes_on = &mut |_: &Sample| match lanes.wants(index) {
                true => ControlFlow::Continue(()),
                false => ControlFlow::Break(()),
            };
            let hooks = Hooks {
                progress: Some(goes_on),
                ..Hooks::default()
            };
            let (fit, own_loss, held_out) = match lane {
                Lane::Follower(lane) => (
                    lane.run(alpha, &settings, team, hooks)?,
                    lane.loss(),
                    lane.held_out(),
                ),
                Lane::Solver(lane) => {
                    let fit = lane.run(alpha, &settings, hooks, Some(team))?;
                    (
                        fit,
                        lane.point.fitted.loss,
                        HeldOut::Samples(&lane.point.fitted),
                    )
                }
            };
            if !lanes.wants(index) {
                return Ok(());
            }
            if is_stopped(&fit) {
                // The first value always counts, so that there is one to choose.
                lanes.end_at(index.max(1));
                if index > 0 {
                    return Ok(());
                }
            }
            let [loss, error] = errors_of(&held_out, point, (folds, fold), options.criterion);
            let mut shared = [loss, error, own_loss];
            peers.broadcast(&mut shared)?;
            let ([loss, error, own_loss], nonzeros) = (shared, fit.model.nonzeros().len());
            let mut table = table.lock();
            table.outcomes[index][fold] = Some(Outcome {
                loss,
                error,
                own_loss,
                nonzeros,
            });
            table
                .pool(alphas, folds, point)
                .into_iter()
                .for_each(|end| lanes.end_at(end));
            Ok(())
        };
        let reached = || table.lock().losses.alphas.len();
        let mut progress = show.as_mut().map(|show| || show(reached()));
        lanes.run(
            (&self.team, in_turn),
            start,
            solve,
            progress.as_mut().map(|show| show as _),
        )?;
        progress.iter_mut().for_each(|show| show());
        let Table {
            errors, has_ended, ..
        } = table.into_inner();
        Ok(Validation {
            is_cut_short: !has_ended,
            ..errors
        })
    }
}

/// How many workers the folds can use, if a pass over their matrix takes this much work.
pub(in crate::regression) fn workers_for_folds(work: usize, folds: usize) -> usize {
    /// Folds are worth running in parallel from this much work.
    const LEAST_WORK: usize = 2_000;
    if work < LEAST_WORK {
        1
    } else {
        folds.saturating_mul(useful_lanes(work))
    }
}

/// A fold's mean held-out loss, and its error under the criterion. `point` is of all samples.
fn errors_of(
    held_out: &HeldOut<'_>,
    point: &Point<'_>,
    (folds, fold): (&Folds, usize),
    criterion: Criterion,
) -> [f64; 2] {
    let fitted = match *held_out {
        HeldOut::MeanLoss(loss) => return [loss; 2],
        HeldOut::Samples(fitted) => fitted,
    };
    let (datafit, rows) = (&point.datafit, folds.rows[fold].iter().copied());
    let losses = (rows.clone())
        .map(|row| datafit.weights[row] * datafit.loss.family().sample_loss(fitted, row));
    let loss = losses.sum::<f64>() / folds.weights[fold];
    let sample = |row: usize| {
        let score = fitted.scores[row] + datafit.offset(row);
        (
            score,
            datafit.targets.values[row] > 0.0,
            datafit.weights[row],
        )
    };
    match criterion {
        Criterion::Loss => [loss; 2],
        Criterion::Auc => [loss, 1.0 - area_under_curve(rows.map(sample))],
    }
}
