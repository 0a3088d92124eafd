//! Choosing the penalties on held-out entries: μ for a model of biases alone, then λ along a
//! warm-started path, from where the factors fit only the strongest signal downwards. Under a
//! scaling, the noise of the refit comes last.

use std::time::{Duration, Instant};

use crate::completion::scaling::Scales;
use crate::completion::storage::biases::{CANDIDATES, Each};
use crate::completion::{Bias, Entries, Model, Options, Solver, defaults};
use crate::engine::parallel;
use crate::random::{self, Rng};
use crate::{Method, Result, Settings, Status};

const UNTESTED_SHARE_OF_EDGE: f64 = 0.01;
/// μ pulls a bias towards zero as that many entries at the offset would, so it needs no scale.
const BIAS_LAMBDAS: Each = [128.0, 32.0, 12.0, 4.0, 2.0, 1.0, 0.25, 0.01];
const LEAST_BIAS_SWEEPS: u64 = 3;
const PATH_START: f64 = 2.0;
const PATH_LEN: usize = 20;
const PATH_RATIO: f64 = 1.6;
/// The path ends once the error is this far above its best, or has not improved for three steps.
const CLEARLY_WORSE: f64 = 1.004;
/// It also ends once the error has given back this share of what the factors had gained.
const SHARE_GIVEN_BACK: f64 = 0.02;
/// A point on the path only has to rank its λ. The tolerance rises from the first to the second as
/// the problem grows beyond `FEW_ENTRIES`.
const PATH_TOLERANCE: [f64; 2] = [4e-3, 2.5e-2];
const FEW_ENTRIES: f64 = 10_000.0;
/// Small problems get more sweeps: they cost little, and nearly noiseless ones need them.
const PATH_ENTRY_VISITS: u64 = 1_000_000;
const PATH_SWEEPS: [u64; 2] = [10, 200];

/// On a scaled table the error levels out as λ falls, while the solves grow long. So there a step
/// must bring it below this share of the best, and the path ends at the first that does not.
const WORTH_A_STEP: f64 = 0.99;
/// The variances of the noise that a refit is tried with, as shares of the squared error without.
const REFIT_SHARES: [f64; 5] = [0.6, 0.2, 0.06, 0.02, 0.006];

/// What a search has chosen, and a model fitted with about that.
pub(super) struct Tuned {
    pub options: Options,
    pub model: Model,
    pub held_out_rmse: f64,
    pub biases_only_rmse: f64,
}

/// One point of a search.
struct Trial {
    penalty: f64,
    error: f64,
}

/// The time and the progress that the searches of one fit share.
pub(super) struct Budget<'a> {
    settings: &'a Settings,
    started: Instant,
    observer: Option<&'a mut dyn FnMut(usize, usize)>,
    tried: usize,
    most_tried: usize,
    /// Set when the caller has cancelled, or half of the time limit is used.
    pub is_spent: bool,
}

impl<'a> Budget<'a> {
    pub fn new(
        settings: &'a Settings,
        started: Instant,
        observer: Option<&'a mut dyn FnMut(usize, usize)>,
        searches: usize,
    ) -> Self {
        let most_tried = searches * PATH_LEN;
        Self {
            settings,
            started,
            observer,
            tried: 0,
            most_tried,
            is_spent: false,
        }
    }

    /// Solves from the current point under the penalties of `options`, and counts the trial.
    pub fn solve(&mut self, solver: &mut Solver, options: &Options) -> Result<()> {
        let [lambda, xi, bias_lambda] =
            [options.lambda, options.xi, options.bias_lambda].map(|penalty| penalty.unwrap_or(0.0));
        solver.set_penalties(lambda, xi, bias_lambda)?;
        let time_left = |limit: Duration| (limit / 2).saturating_sub(self.started.elapsed());
        solver.settings_mut().time_limit = self.settings.time_limit.map(time_left);
        let report = solver.solve()?;
        self.is_spent = matches!(report.status, Status::Interrupted | Status::TimeLimit);
        self.tried += 1;
        if let Some(observer) = &mut self.observer {
            observer(self.tried, self.most_tried.max(self.tried));
        }
        Ok(())
    }
}

/// The search under one scaling. Its solver, entries and options are all in scaled values.
pub(super) struct Search<'s, 'a> {
    solver: Solver,
    held_out: &'s Entries<'s>,
    options: &'s Options,
    budget: &'s mut Budget<'a>,
}

/// The settings for the trials of a search.
pub(super) fn quick_settings(settings: &Settings, visits_per_sweep: usize) -> Settings {
    let sweeps = PATH_ENTRY_VISITS / visits_per_sweep.max(1) as u64;
    let tolerance = PATH_TOLERANCE[0] * (visits_per_sweep as f64 / FEW_ENTRIES).sqrt();
    Settings {
        method: Method::Tuned,
        tolerance: Some(tolerance.clamp(PATH_TOLERANCE[0], PATH_TOLERANCE[1])),
        max_sweeps: Some(sweeps.clamp(PATH_SWEEPS[0], PATH_SWEEPS[1])),
        ..settings.clone()
    }
}

/// A solver for points on a path.
fn quick_solver(
    entries: &Entries<'_>,
    options: &Options,
    settings: &Settings,
    visits_per_sweep: usize,
) -> Result<Solver> {
    let provisional = Options {
        lambda: Some(0.0),
        ..options.clone()
    };
    Solver::new(
        entries,
        &provisional,
        &quick_settings(settings, visits_per_sweep),
    )
}

/// Small penalties, for entries that are too few to test any.
pub(super) fn on_trust(
    entries: &Entries<'_>,
    options: &Options,
    settings: &Settings,
) -> Result<Options> {
    let solver = quick_solver(entries, options, settings, 1)?;
    let edge = defaults::noise_edge(entries, options.weighting, solver.team(), &settings.peers)?;
    let bias_lambda = options.bias_lambda.unwrap_or(BIAS_LAMBDAS[7]);
    Ok(with_penalties(
        options,
        UNTESTED_SHARE_OF_EDGE * solver.scale() * edge,
        bias_lambda,
    ))
}

impl Search<'_, '_> {
    /// `options` must have their rank and their scale.
    pub fn run(
        kept: Entries<'static>,
        held_out: &Entries<'_>,
        options: &Options,
        budget: &mut Budget<'_>,
    ) -> Result<Tuned> {
        let (settings, peers) = (budget.settings, &budget.settings.peers);
        let total = peers.total(kept.len() + held_out.len())?;
        let Some(scales) = Scales::of(&kept, options, peers)? else {
            let solver = quick_solver(&kept, options, settings, total)?;
            return Search {
                solver,
                held_out,
                options,
                budget,
            }
            .penalties(kept, false);
        };
        let (kept, inner) = (scales.apply(&kept), &scales.inner_options(options));
        let mut search = Search {
            solver: quick_solver(&kept, inner, settings, total)?,
            held_out: &scales.apply(held_out),
            options: inner,
            budget,
        };
        let mut tuned = search.penalties(kept, true)?;
        let (refit, refitted) = search.refit(&tuned, options)?;
        let options = Options {
            lambda: tuned.options.lambda,
            xi: tuned.options.xi,
            refit,
            ..options.clone()
        };
        let model = scales.fold(refitted.as_ref().unwrap_or(&tuned.model), &options);
        tuned.model.rows.values.fill(0.0);
        Ok(Tuned {
            held_out_rmse: search.solver.rmse(&model, held_out)?,
            biases_only_rmse: (search.solver)
                .rmse(&scales.fold(&tuned.model, &options), held_out)?,
            model,
            options,
        })
    }

    fn penalties(&mut self, kept: Entries<'_>, is_scaled: bool) -> Result<Tuned> {
        let (options, settings) = (self.options, self.budget.settings);
        let (bias_lambda, noise, mut model) = self.biases(&kept)?;
        let biases_only_rmse = self.solver.rmse(&model, self.held_out)?;
        let first = PATH_START
            * noise
            * defaults::noise_edge(
                &kept,
                options.weighting,
                self.solver.team(),
                &settings.peers,
            )?;
        drop(kept);
        // The biases alone stand for the penalty a step above the path.
        let mut trials = vec![Trial {
            penalty: first * PATH_RATIO,
            error: biases_only_rmse,
        }];
        let (mut best, mut best_model) = (0, model.clone());
        let mut rng = random::stream(settings.seed, u64::from_le_bytes(*b"reviving"));
        while trials.len() <= PATH_LEN && !self.budget.is_spent {
            let strength = trials[trials.len() - 1].penalty / PATH_RATIO;
            if trials.len() > 1 {
                revive(&mut model, trials[best].error, &mut rng);
            }
            self.solver.warm_start(&model)?;
            let error;
            (error, model) = self.try_penalties(strength, bias_lambda)?;
            trials.push(Trial {
                penalty: strength,
                error,
            });
            // The first steps lie above the noise edge, where little may change.
            let has_levelled =
                is_scaled && trials.len() > 4 && error > WORTH_A_STEP * trials[best].error;
            if error < trials[best].error {
                (best, best_model) = (trials.len() - 1, model.clone());
            }
            let gain = biases_only_rmse - trials[best].error;
            let has_turned = biases_only_rmse > CLEARLY_WORSE * trials[best].error
                && error > trials[best].error + SHARE_GIVEN_BACK * gain;
            if has_levelled
                || has_turned
                || error > CLEARLY_WORSE * trials[best].error
                || trials.len() - best > 3
            {
                break;
            }
        }
        Ok(Tuned {
            options: with_penalties(options, refine(&trials, best), bias_lambda),
            model: best_model,
            held_out_rmse: trials[best].error,
            biases_only_rmse,
        })
    }

    /// The noise to refit the rows with, and the refitted model, unless it is better not to.
    fn refit(&self, tuned: &Tuned, given: &Options) -> Result<(Option<f64>, Option<Model>)> {
        let (mut best, mut least, mut last) = ((None, None), tuned.held_out_rmse, f64::INFINITY);
        if given.nonnegative || self.budget.is_spent {
            return Ok((given.refit, None));
        }
        let rows = self.solver.own_rows();
        if let Some(noise) = given.refit {
            return Ok((
                given.refit,
                Some(self.solver.refit(&tuned.model, &rows, noise)?),
            ));
        }
        for noise in REFIT_SHARES.map(|share| share * tuned.held_out_rmse.powi(2)) {
            let model = self.solver.refit(&tuned.model, &rows, noise)?;
            let error = self.solver.rmse(&model, self.held_out)?;
            if error < least {
                (best, least) = ((Some(noise), Some(model)), error);
            }
            if error > WORTH_A_STEP * std::mem::replace(&mut last, error) {
                break;
            }
        }
        Ok(best)
    }

    /// The best μ for a model with no factors, its error on the `kept` entries, and that model.
    fn biases(&mut self, kept: &Entries<'_>) -> Result<(f64, f64, Model)> {
        let mut model = self.solver.model()?;
        model.rows.values.fill(0.0);
        model.cols.values.fill(0.0);
        if self.options.bias == Bias::None {
            let given = self.options.bias_lambda.unwrap_or(0.0);
            return Ok((given, self.solver.rmse(&model, kept)?, model));
        }
        let candidates =
            (self.options.bias_lambda).map_or(BIAS_LAMBDAS, |given| [given; CANDIDATES]);
        // Biases alone settle in a few sweeps.
        let sweeps = self.solver.settings_mut().max_sweeps.unwrap_or(0);
        let fits = (self.solver).fit_biases(candidates, (sweeps / 3).max(LEAST_BIAS_SWEEPS))?;
        let (held_out, len) = (self.held_out, self.held_out.len());
        let parts = parallel::ranges(self.solver.team(), len * CANDIDATES, len, |range| {
            let mut squares = [0.0; CANDIDATES];
            for at in range {
                let row = &fits.rows[held_out.rows[at] as usize];
                let col = &fits.cols[held_out.cols[at] as usize];
                for (k, sum) in squares.iter_mut().enumerate() {
                    *sum += (fits.offsets[k] + row[k] + col[k] - held_out.values.get(at)).powi(2);
                }
            }
            squares
        })?;
        let mut squares: Each = std::array::from_fn(|k| parts.iter().map(|part| part[k]).sum());
        self.budget.settings.peers.sum(&mut squares)?;
        // The penalty falls only for as long as that helps.
        let best = (squares.windows(2).take_while(|pair| pair[1] < pair[0])).count();
        model.offset = fits.offsets[best];
        model.rows.biases = fits.rows.iter().map(|biases| biases[best]).collect();
        model.cols.biases = fits.cols.iter().map(|biases| biases[best]).collect();
        Ok((candidates[best], fits.errors[best], model))
    }

    /// Solves from the current point.
    fn try_penalties(&mut self, strength: f64, bias_lambda: f64) -> Result<(f64, Model)> {
        let chosen = with_penalties(self.options, strength, bias_lambda);
        self.budget.solve(&mut self.solver, &chosen)?;
        let model = self.solver.model()?;
        Ok((self.solver.rmse(&model, self.held_out)?, model))
    }
}

/// Only √(λξ) changes the predictions, so that is the `strength` that the path varies.
pub(super) fn with_penalties(options: &Options, strength: f64, bias_lambda: f64) -> Options {
    let xi = options.xi.unwrap_or(strength);
    let lambda = if xi > 0.0 {
        strength * (strength / xi)
    } else {
        strength
    };
    Options {
        lambda: Some(lambda),
        xi: Some(xi),
        bias_lambda: Some(bias_lambda),
        ..options.clone()
    }
}

/// A direction that a larger penalty has shrunk to nothing is a saddle point, from which it would
/// take many sweeps to grow back. A little noise on the shorter side starts it again.
fn revive(model: &mut Model, error: f64, rng: &mut Rng) {
    let half_width = 0.3 * (error / (model.rank as f64).sqrt()).sqrt();
    let side = if model.cols.values.len() > model.rows.values.len() {
        &mut model.rows
    } else {
        &mut model.cols
    };
    for value in &mut side.values {
        *value += half_width * (2.0 * rng.f64() - 1.0);
    }
}

/// The minimiser of the parabola, in log λ, through the best trial and its two neighbours.
fn refine(trials: &[Trial], best: usize) -> f64 {
    let Some([above, at, below]) = best
        .checked_sub(1)
        .and_then(|first| trials[first..].first_chunk())
    else {
        return trials[best].penalty;
    };
    at.penalty * PATH_RATIO.powf(vertex([below.error, at.error, above.error]))
}

/// Where the parabola through these values at −1, 0 and 1 is least, or 0 if it has no least.
pub(super) fn vertex([below, at, above]: [f64; 3]) -> f64 {
    let bend = above - 2.0 * at + below;
    if bend > 0.0 {
        (below - above) / (2.0 * bend)
    } else {
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refining_finds_the_minimum_between_two_steps() {
        let trial = |penalty: f64| Trial {
            penalty,
            error: 1.0 + (penalty / 1.1).ln().powi(2),
        };
        let trials = [PATH_RATIO, 1.0, 1.0 / PATH_RATIO].map(trial);
        assert!((refine(&trials, 1) - 1.1).abs() < 1e-12);
    }
}
