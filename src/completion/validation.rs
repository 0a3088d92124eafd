//! Choosing the penalties on held-out entries: μ for a model of biases alone, then λ along a
//! warm-started path, from where the factors fit only the strongest signal downwards.

use std::time::Instant;

use super::{Bias, Entries, Model, Options, Solver, defaults};
use crate::random::{self, Rng};
use crate::{Method, Result, Settings, Status};

/// Below this a held-out share says nothing, and a small penalty is taken on trust.
const FEWEST_ENTRIES: usize = 40;
const UNTESTED_SHARE_OF_EDGE: f64 = 0.01;
/// More held-out entries than this would not change the choice.
const MOST_HELD_OUT: f64 = 200_000.0;
/// μ pulls a bias towards zero as that many entries at the offset would, so it needs no scale.
const BIAS_LAMBDAS: [f64; 8] = [32.0, 16.0, 8.0, 4.0, 2.0, 1.0, 0.25, 0.01];
const PATH_START: f64 = 2.0;
const PATH_LEN: usize = 20;
const PATH_RATIO: f64 = 1.6;
/// The path ends once the error is this far above its best, or has not improved for three steps.
const CLEARLY_WORSE: f64 = 1.004;
/// A point on the path only has to rank its λ.
const PATH_TOLERANCE: f64 = 4e-3;
/// Small problems get more sweeps: they cost little, and nearly noiseless ones need them.
const PATH_ENTRY_VISITS: u64 = 1_000_000;
const PATH_SWEEPS: [u64; 2] = [8, 200];

/// The errors on the entries that were held out to choose the penalties.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The root mean squared error at the chosen penalties.
    pub held_out_rmse: f64,
    /// That of a model with biases and no factors.
    pub biases_only_rmse: f64,
    /// How long the choice took.
    pub seconds: f64,
}

/// The penalties chosen, and a model fitted with about those.
pub(super) struct Choice {
    pub options: Options,
    pub model: Option<Model>,
    pub tuning: Option<Tuning>,
}

/// One point of a search.
struct Trial {
    penalty: f64,
    error: f64,
}

struct Search<'a> {
    solver: Solver,
    held_out: Entries<'static>,
    options: &'a Options,
    tried: usize,
    observer: Option<&'a mut dyn FnMut(usize, usize)>,
    started: Instant,
    settings: &'a Settings,
    /// Set when the caller has cancelled, or half of the time limit is used.
    must_stop: bool,
}

/// `options.rank` must be set.
pub(super) fn choose<'a>(
    entries: &Entries<'_>,
    options: &'a Options,
    settings: &'a Settings,
    observer: Option<&'a mut dyn FnMut(usize, usize)>,
) -> Result<Choice> {
    let started = Instant::now();
    let (peers, total) = (&settings.peers, settings.peers.total(entries.len())?);
    let mut quick = Settings {
        method: Method::Tuned,
        tolerance: Some(PATH_TOLERANCE),
        ..settings.clone()
    };
    quick.max_sweeps =
        Some((PATH_ENTRY_VISITS / total.max(1) as u64).clamp(PATH_SWEEPS[0], PATH_SWEEPS[1]));
    let provisional = Options {
        lambda: Some(0.0),
        ..options.clone()
    };
    // Checked whole, so that an error names the caller's entry and not its place after the split.
    entries.validate()?;
    if total < FEWEST_ENTRIES {
        let scale = Solver::new(entries, &provisional, &quick)?.scale();
        let strength = UNTESTED_SHARE_OF_EDGE
            * scale
            * defaults::noise_edge(entries, options.weighting, peers)?;
        let options = with_penalties(
            options,
            strength,
            options.bias_lambda.unwrap_or(BIAS_LAMBDAS[7]),
        );
        return Ok(Choice {
            options,
            model: None,
            tuning: None,
        });
    }
    let fraction = (MOST_HELD_OUT / total as f64).min(0.1);
    // Another stream than a caller's own split with this seed.
    let (kept, held_out) = entries.split_among(fraction, !settings.seed, peers)?;
    let solver = Solver::new(&kept, &provisional, &quick)?;
    let mut search = Search {
        solver,
        held_out,
        options,
        tried: 0,
        observer,
        started,
        settings,
        must_stop: false,
    };

    // Biases alone settle in a few sweeps.
    search.solver.settings_mut().max_sweeps = quick.max_sweeps.map(|sweeps| sweeps.div_ceil(3));
    let (bias_lambda, biases_only_rmse, mut model) = search.biases()?;
    search.solver.settings_mut().max_sweeps = quick.max_sweeps;
    let noise = search.solver.rmse(&model, &kept)?;
    let first = PATH_START * noise * defaults::noise_edge(&kept, options.weighting, peers)?;
    drop(kept);
    // The biases alone stand for the penalty a step above the path.
    let mut trials = vec![Trial {
        penalty: first * PATH_RATIO,
        error: biases_only_rmse,
    }];
    let (mut best, mut best_model) = (0, model.clone());
    let mut rng = random::stream(settings.seed, u64::from_le_bytes(*b"reviving"));
    while trials.len() <= PATH_LEN && !search.must_stop {
        let strength = trials[trials.len() - 1].penalty / PATH_RATIO;
        if trials.len() > 1 {
            revive(&mut model, trials[best].error, &mut rng);
        }
        search.solver.warm_start(&model)?;
        let error;
        (error, model) = search.try_penalties(strength, bias_lambda)?;
        trials.push(Trial {
            penalty: strength,
            error,
        });
        if error < trials[best].error {
            (best, best_model) = (trials.len() - 1, model.clone());
        } else if error > CLEARLY_WORSE * trials[best].error || trials.len() - best > 3 {
            break;
        }
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(Choice {
        options: with_penalties(options, refine(&trials, best), bias_lambda),
        model: Some(best_model),
        tuning: Some(Tuning {
            held_out_rmse: trials[best].error,
            biases_only_rmse,
            seconds,
        }),
    })
}

impl Search<'_> {
    /// The best μ for a model with no factors, its error, and that model.
    fn biases(&mut self) -> Result<(f64, f64, Model)> {
        let given = self
            .options
            .bias_lambda
            .or((self.options.bias == Bias::None).then_some(0.0));
        let candidates = given
            .as_ref()
            .map_or(&BIAS_LAMBDAS[..], std::slice::from_ref);
        let (error, model) = self.try_penalties(f64::INFINITY, candidates[0])?;
        let mut best = (candidates[0], error, model);
        for &bias_lambda in &candidates[1..] {
            if self.must_stop {
                break;
            }
            let (error, model) = self.try_penalties(f64::INFINITY, bias_lambda)?;
            if error >= best.1 {
                break;
            }
            best = (bias_lambda, error, model);
        }
        best.2.rows.values.fill(0.0);
        best.2.cols.values.fill(0.0);
        Ok(best)
    }

    /// Solves from the current point, with no factors if `strength` is infinite.
    fn try_penalties(&mut self, strength: f64, bias_lambda: f64) -> Result<(f64, Model)> {
        let chosen = with_penalties(self.options, strength, bias_lambda);
        let [lambda, xi] = [chosen.lambda, chosen.xi]
            .map(|penalty| penalty.filter(|_| strength.is_finite()).unwrap_or(f64::MAX));
        self.solver.set_penalties(lambda, xi, bias_lambda)?;
        let time_left = self
            .settings
            .time_limit
            .map(|limit| (limit / 2).saturating_sub(self.started.elapsed()));
        self.solver.settings_mut().time_limit = time_left;
        self.must_stop = matches!(
            self.solver.solve()?.status,
            Status::Interrupted | Status::TimeLimit
        );
        let model = self.solver.model()?;
        self.tried += 1;
        if let Some(observer) = &mut self.observer {
            observer(self.tried, BIAS_LAMBDAS.len() + PATH_LEN);
        }
        Ok((self.solver.rmse(&model, &self.held_out)?, model))
    }
}

/// Only √(λξ) changes the predictions, so that is the `strength` that the path varies.
fn with_penalties(options: &Options, strength: f64, bias_lambda: f64) -> Options {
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
    let bend = above.error - 2.0 * at.error + below.error;
    let steps = if bend > 0.0 {
        (below.error - above.error) / (2.0 * bend)
    } else {
        0.0
    };
    at.penalty * PATH_RATIO.powf(steps)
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
