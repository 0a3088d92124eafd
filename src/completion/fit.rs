//! One call from entries to a model.

use std::time::Instant;

use super::method::Checkpoint;
use super::solver::{require_entries, require_method, require_room};
use super::validation::{self, Choice, Tuning};
use super::{Entries, Model, Options, Solver};

use crate::{Progress, Report, Result, Settings};

/// What [`complete`] returns.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The fitted model.
    pub model: Model,
    /// How the last solve went. Choosing the penalties counts as its set-up.
    pub report: Report,
    /// The root mean squared error over the entries, as [`Model::rmse`] has it.
    pub train_rmse: f64,
    /// How the penalties were chosen, if they were.
    pub tuning: Option<Tuning>,
}

/// A starting point and callbacks for [`complete_with`]. Callbacks run on the calling thread.
#[derive(Default)]
#[non_exhaustive]
pub struct Hooks<'a> {
    /// Where to start: a model of the entries' shape. See [`Solver::warm_start`].
    pub start: Option<&'a Model>,
    /// Sees the monitor's samples of the last solve.
    pub progress: Option<Progress<'a>>,
    /// Is told how many penalties have been tried, and of how many at most.
    pub tuning: Option<&'a mut dyn FnMut(usize, usize)>,
    /// Is given the model of the last solve while it runs, once in each period.
    pub checkpoint: Option<Checkpoint<'a>>,
}

/// Fits a low-rank model to the entries.
///
/// # Errors
/// If an option, a setting or an entry is invalid, or the model cannot fit in memory.
pub fn complete(entries: &Entries<'_>, options: &Options, settings: &Settings) -> Result<Fit> {
    complete_with(entries, options, settings, Hooks::default())
}

/// As [`complete`], with a starting point or callbacks.
///
/// # Errors
/// As for `complete`, and if the start does not match or a callback fails.
pub fn complete_with(
    entries: &Entries<'_>,
    options: &Options,
    settings: &Settings,
    hooks: Hooks<'_>,
) -> Result<Fit> {
    (settings.peers).together(|| fit(entries, options, settings, hooks))
}

fn fit(
    entries: &Entries<'_>,
    options: &Options,
    settings: &Settings,
    hooks: Hooks<'_>,
) -> Result<Fit> {
    let started = Instant::now();
    let total = require_entries(entries, &settings.peers)?;
    let options = Options {
        rank: options.rank.or(hooks.start.map(Model::rank)),
        ..options.clone()
    };
    options.validate_whole()?;
    require_room(entries, &options)?;
    require_method(&options, settings)?;
    settings.peers.require_same("options", &options)?;
    settings
        .peers
        .require_same("use of a starting model", &hooks.start.is_some())?;
    let Choice {
        options,
        model: tuned,
        tuning,
    } = match options.lambda {
        Some(_) => Choice {
            options,
            model: None,
            tuning: None,
        },
        None => validation::choose(
            entries,
            total,
            &options,
            settings,
            hooks.tuning.map(|observer| observer as _),
        )?,
    };
    let choosing = started.elapsed();
    let mut solver = Solver::new(entries, &options, settings)?;
    if let Some(start) = hooks.start.or(tuned.as_ref()) {
        solver.warm_start(start)?;
    }
    solver.settings_mut().time_limit = settings
        .time_limit
        .map(|limit| limit.saturating_sub(choosing));
    let mut report = solver.solve_observed(hooks.progress, hooks.checkpoint)?;
    report.seconds.setup += choosing.as_secs_f64();
    solver.release();
    let copying = Instant::now();
    let model = solver.model()?;
    report.seconds.solve += copying.elapsed().as_secs_f64();
    let train_rmse = solver.rmse(&model, entries)?;
    Ok(Fit {
        model,
        report,
        train_rmse,
        tuning,
    })
}
