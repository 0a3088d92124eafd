//! A completion problem that is set up once and solved many times.

use std::time::{Duration, Instant};

use super::method::{self, AnySolver, Checkpoint};
use super::paper::Paper;
use super::storage::index::split;
use super::tuned::Tuned;
use super::{Entries, Model, Options, Precision, defaults};
use crate::engine::Team;
use crate::{Error, ErrorKind, Method, Peers, Progress, Report, Result, Settings};

/// Entries times lanes that keep one more worker usefully busy.
const WORK_PER_WORKER: usize = 200_000;

/// A completion problem with its threads and its current point.
///
/// Each solve goes on from the last point, so a time-stepping code can change the values or the
/// penalties and solve again without new threads or a new set-up. For one fit, with λ chosen for
/// you, call [`complete`](super::complete).
///
/// With [`Settings::peers`], each rank passes any share of the entries, under the whole matrix's
/// shape and numbering, and makes the same calls. Each gets the whole model, and may ask
/// for it without the others.
pub struct Solver {
    inner: Box<dyn AnySolver>,
    team: Team,
    settings: Settings,
    peers: Peers,
    /// λ, ξ and μ.
    penalties: [f64; 3],
    /// Set-up that no report has counted yet.
    unreported: Duration,
}

impl Solver {
    /// Sorts the entries and starts the workers. The solver keeps its own copy of the entries.
    ///
    /// # Errors
    /// If an option, a setting or an entry is invalid, if `options.lambda` is `None`, or if the
    /// model cannot fit in memory.
    pub fn new(entries: &Entries<'_>, options: &Options, settings: &Settings) -> Result<Self> {
        (settings.peers).together(|| Self::set_up(entries, options, settings))
    }

    fn set_up(entries: &Entries<'_>, options: &Options, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        options.validate()?;
        let Some(lambda) = options.lambda else {
            return Err(Error::setting(
                "lambda",
                "not set",
                "a reusable solver needs it; `complete` can choose it",
            ));
        };
        let total = require_entries(entries, &settings.peers)?;
        settings.peers.require_same("options", options)?;
        let rank = options
            .rank
            .unwrap_or_else(|| defaults::rank(entries.shape(), total, options));
        let useful_workers =
            (total / settings.peers.size()).saturating_mul(rank.max(16)) / WORK_PER_WORKER;
        let team = Team::for_rank(settings, useful_workers, useful_workers <= 1)?;
        let set_up = match (settings.method, options.precision) {
            (Method::Tuned, Precision::F32) => method::set_up::<Tuned<f32>>,
            (Method::Tuned, Precision::F64) => method::set_up::<Tuned<f64>>,
            (Method::Paper, Precision::F32) => method::set_up::<Paper<f32>>,
            (Method::Paper, Precision::F64) => method::set_up::<Paper<f64>>,
        };
        let mut inner = set_up(entries, options, rank, settings, &team)?;
        inner.start(None, settings.seed, &team)?;
        let penalties = [
            lambda,
            options.xi.unwrap_or(lambda),
            options.bias_lambda.unwrap_or(0.0),
        ];
        inner.set_penalties(penalties[0], penalties[1], penalties[2]);
        Ok(Self {
            inner,
            team,
            settings: settings.clone(),
            peers: settings.peers.clone(),
            penalties,
            unreported: started.elapsed(),
        })
    }

    /// Iterates from the current point until the test passes or a limit is reached.
    ///
    /// # Errors
    /// If the bounds B and D cannot be met, or a worker fails.
    pub fn solve(&mut self) -> Result<Report> {
        self.solve_observed(None, None)
    }

    /// As [`solve`](Self::solve), showing `progress` each of the monitor's samples.
    ///
    /// # Errors
    /// As for `solve`, and if `progress` panics.
    pub fn solve_with(&mut self, progress: Progress<'_>) -> Result<Report> {
        self.solve_observed(Some(progress), None)
    }

    pub(crate) fn solve_observed(
        &mut self,
        progress: Option<Progress<'_>>,
        checkpoint: Option<Checkpoint<'_>>,
    ) -> Result<Report> {
        let mut report = self.peers.together(|| {
            self.peers.require_same("penalties", &self.penalties)?;
            self.inner.solve(
                &self.settings,
                &self.team,
                Instant::now(),
                progress,
                checkpoint,
            )
        })?;
        report.seconds.setup += std::mem::take(&mut self.unreported).as_secs_f64();
        Ok(report)
    }

    /// A copy of the current point.
    ///
    /// # Errors
    /// If a worker fails.
    pub fn model(&self) -> Result<Model> {
        self.inner.model(&self.team)
    }

    /// Makes `model` the current point. Rows and columns whose factor is all zero start afresh.
    ///
    /// # Errors
    /// If the model's shape or rank is not the problem's.
    pub fn warm_start(&mut self, model: &Model) -> Result<()> {
        self.timed(|solver| {
            solver
                .inner
                .start(Some(model), solver.settings.seed, &solver.team)
        })
    }

    /// Replaces the values, and keeps the weights. The current point stays too, unless the values
    /// have become ten times larger or smaller.
    ///
    /// # Errors
    /// If a value is not finite, or the rows and columns are not those that the solver was made
    /// with, or if there are several ranks. Nothing has changed then.
    pub fn set_values(&mut self, entries: &Entries<'_>) -> Result<()> {
        if !self.peers.is_alone() {
            let message = "values cannot be replaced across ranks; make a new solver, and start it from this one's model";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        require_entries(entries, &self.peers)?;
        self.timed(|solver| {
            solver
                .inner
                .set_values(entries, solver.settings.seed, &solver.team)
        })?;
        let [lambda, xi, bias_lambda] = self.penalties;
        self.set_penalties(lambda, xi, bias_lambda)
    }

    /// Replaces λ, ξ and μ.
    ///
    /// # Errors
    /// If one is negative or not finite.
    pub fn set_penalties(&mut self, lambda: f64, xi: f64, bias_lambda: f64) -> Result<()> {
        Options {
            lambda: Some(lambda),
            xi: Some(xi),
            bias_lambda: Some(bias_lambda),
            ..Options::default()
        }
        .validate()?;
        self.penalties = [lambda, xi, bias_lambda];
        self.inner.set_penalties(lambda, xi, bias_lambda);
        Ok(())
    }

    /// Takes the tolerance, the limits and the cancel token from `settings`. The threads, the
    /// method and the schedule stay as they were.
    ///
    /// # Errors
    /// If a setting is invalid.
    pub fn set_limits(&mut self, settings: &Settings) -> Result<()> {
        self.settings.take_limits(settings)
    }

    pub(crate) fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }

    /// Frees what only a solve needs, so that a copy of the model does not add to the peak memory.
    pub(super) fn release(&mut self) {
        self.inner.release();
    }

    /// [`Model::rmse`], shared among the team and the peers.
    pub(super) fn rmse(&self, model: &Model, entries: &Entries<'_>) -> Result<f64> {
        let workers = self.team.len();
        let share = |worker| split(entries.len(), workers, worker);
        let squares = (self.team).map(|worker| model.squared_error(entries, share(worker)))?;
        let mut sums = [squares.iter().sum(), entries.len() as f64];
        self.peers.sum(&mut sums)?;
        Ok((sums[0] / sums[1]).sqrt())
    }

    /// The typical size of a value, less the mean if there are biases.
    pub(super) fn scale(&self) -> f64 {
        self.inner.units().scale
    }

    fn timed(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let started = Instant::now();
        self.peers.clone().together(|| work(self))?;
        self.unreported += started.elapsed();
        Ok(())
    }
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

/// Returns the number of entries on all ranks.
pub(super) fn require_entries(entries: &Entries<'_>, peers: &Peers) -> Result<usize> {
    peers.require_same("shape", &entries.shape())?;
    peers.require_same("use of weights", &entries.weights.is_some())?;
    let ((rows, cols), total) = (entries.shape(), peers.total(entries.len())?);
    if total == 0 || rows == 0 || cols == 0 {
        return Err(Error::input(format!(
            "the {rows} × {cols} matrix has {total} entries, so there is nothing to fit"
        )));
    }
    Ok(total)
}
