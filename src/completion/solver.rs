//! A completion problem that is set up once and solved many times.

use std::time::{Duration, Instant};

use super::method::{self, AnySolver, Checkpoint};
use super::paper::Paper;
use super::scaling::Scales;
use super::storage::biases::{BiasModels, Each};
use super::storage::implicit::PairCensus;
use super::tuned::Tuned;
use super::{Entries, Model, Options, Precision, Scale, defaults};
use crate::engine::{Team, check_memory, parallel};
use crate::{Error, ErrorKind, Method, Peers, Progress, Report, Result, Settings, Status};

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
    shape: (usize, usize),
    /// With their rank and their scale chosen.
    options: Options,
    /// If there are any, `inner` holds the scaled problem.
    scales: Option<Scales>,
    /// The point with its rows refitted, in scaled values, until the point changes.
    refitted: Option<Model>,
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
        options.validate_whole()?;
        require_method(options, settings)?;
        let Some(lambda) = options.lambda else {
            return Err(Error::setting(
                "lambda",
                "not set",
                "a reusable solver needs it; `complete` can choose it",
            ));
        };
        let total = require_entries(entries, &settings.peers)?;
        settings.peers.require_same("options", options)?;
        require_room(entries, options)?;
        let scale = match options.scale {
            _ if options.implicit => Scale::None,
            Scale::Auto => entries.evident_scale(&settings.peers)?,
            Scale::None => Scale::None,
            scale => entries.validate(&Team::inline()).map(|()| scale)?,
        };
        let (shape, options) = (
            entries.shape(),
            Options {
                scale,
                ..options.clone()
            },
        );
        let options = defaults::ranked(shape, total, options);
        let scales = Scales::of(entries, &options, &settings.peers)?;
        let scaled =
            (scales.as_ref()).map(|scales| (scales.apply(entries), scales.inner_options(&options)));
        let (entries, inner_options) = scaled
            .as_ref()
            .map_or((entries, &options), |(entries, options)| (entries, options));
        let rank = inner_options.rank.unwrap_or(1);
        let useful_workers =
            (total / settings.peers.size()).saturating_mul(rank.max(16)) / WORK_PER_WORKER;
        let team = Team::for_rank(settings, useful_workers, useful_workers <= 1)?;
        if options.implicit {
            entries.validate_counts(&team)?;
        }
        let set_up = match (settings.method, options.precision) {
            (Method::Tuned, Precision::F32) => method::set_up::<Tuned<f32>>,
            (Method::Tuned, Precision::F64) => method::set_up::<Tuned<f64>>,
            (Method::Paper, Precision::F32) => method::set_up::<Paper<f32>>,
            (Method::Paper, Precision::F64) => method::set_up::<Paper<f64>>,
        };
        let mut inner = set_up(entries, inner_options, rank, settings, &team)?;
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
            shape,
            options,
            scales,
            refitted: None,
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
        self.refitted = None;
        let (scales, options) = (&self.scales, &self.options);
        let mut saving = checkpoint.map(|(period, save)| {
            (period, move |model: &Model| match scales {
                Some(scales) => save(&scales.fold(model, options)),
                None => save(model),
            })
        });
        let checkpoint = saving.as_mut().map(|(period, save)| (*period, save as _));
        let mut report = self.peers.together(|| {
            (self.peers).require_same("penalties", &(self.penalties, self.options.confidence))?;
            (self.inner).solve(
                &self.settings,
                &self.team,
                Instant::now(),
                progress,
                checkpoint,
            )
        })?;
        if let Some(noise) = self
            .options
            .refit
            .filter(|_| report.status != Status::Diverged)
        {
            let started = Instant::now();
            let refit = || self.refit(&self.inner.model(&self.team)?, &self.own_rows(), noise);
            self.refitted = Some(self.peers.together(refit)?);
            report.seconds.solve += started.elapsed().as_secs_f64();
        }
        report.seconds.setup += std::mem::take(&mut self.unreported).as_secs_f64();
        Ok(report)
    }

    /// A copy of the current point, or after a solve its refit, if the options ask for one.
    ///
    /// # Errors
    /// If a worker fails.
    pub fn model(&self) -> Result<Model> {
        Ok(match (&self.scales, &self.refitted) {
            (Some(scales), Some(refitted)) => scales.fold(refitted, &self.options),
            (Some(scales), None) => scales.fold(&self.inner.model(&self.team)?, &self.options),
            (None, _) => self.inner.model(&self.team)?,
        })
    }

    /// The entries of the rows that this process owns, as the iteration sees them.
    pub(super) fn own_rows(&self) -> Entries<'static> {
        self.inner.own_rows()
    }

    /// `model` with every row refitted to [`own_rows`](Self::own_rows), on all processes.
    pub(super) fn refit(&self, model: &Model, own_rows: &Entries<'_>, noise: f64) -> Result<Model> {
        let mut refitted = model.refitted(own_rows, noise, &self.team)?;
        // A row is zero wherever it is not owned.
        self.peers.sum(&mut refitted.rows.values)?;
        Ok(refitted)
    }

    /// Makes `model` the current point. Rows and columns whose factor is all zero start afresh.
    ///
    /// # Errors
    /// If the model's shape or rank is not the problem's.
    pub fn warm_start(&mut self, model: &Model) -> Result<()> {
        self.timed(|solver| {
            model.check_start(solver.shape, solver.options.rank.unwrap_or(1))?;
            let unfolded = solver.scales.as_ref().map(|scales| scales.unfold(model));
            let model = unfolded.as_ref().unwrap_or(model);
            solver
                .inner
                .start(Some(model), solver.settings.seed, &solver.team)
        })
    }

    /// Replaces the values, and keeps the weights and any scales. The current point stays too, unless the values
    /// have become ten times larger or smaller.
    ///
    /// # Errors
    /// If a value is not finite, or the rows and columns are not those that the solver was made
    /// with, or if there are several ranks or the model is implicit. Nothing has changed then.
    pub fn set_values(&mut self, entries: &Entries<'_>) -> Result<()> {
        if !self.peers.is_alone() {
            let message = "values cannot be replaced across ranks; make a new solver, and start it from this one's model";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        if self.options.implicit {
            let message = "an implicit model's counts cannot be replaced; make a new solver, and start it from this one's model";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        require_entries(entries, &self.peers)?;
        let scaled = self.scales.as_ref().map(|scales| scales.apply(entries));
        let entries = scaled.as_ref().unwrap_or(entries);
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

    /// Replaces an implicit model's A.
    ///
    /// # Errors
    /// If it is negative or not finite, or the model is not implicit.
    pub fn set_confidence(&mut self, confidence: f64) -> Result<()> {
        let options = Options {
            confidence: Some(confidence),
            ..self.options.clone()
        };
        options.validate_whole()?;
        self.options = options;
        self.inner.set_confidence(confidence);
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

    pub(crate) fn chosen_scale(&self) -> Scale {
        self.options.scale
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
        let work = entries.len() * model.rank;
        let squares = parallel::ranges(&self.team, work, entries.len(), |range| {
            model.squared_error(entries, range)
        })?;
        let mut sums = [squares.iter().sum(), entries.len() as f64];
        self.peers.sum(&mut sums)?;
        Ok((sums[0] / sums[1]).sqrt())
    }

    /// Models of biases alone, under each μ of `penalties`. The current point stays.
    pub(super) fn fit_biases(&self, penalties: Each, sweeps: u64) -> Result<BiasModels> {
        self.inner.fit_biases(penalties, sweeps, &self.team)
    }

    pub(super) fn pair_census(&self) -> Option<PairCensus> {
        self.inner.pair_census()
    }

    pub(super) fn team(&self) -> &Team {
        &self.team
    }

    /// The typical size of a value, less the mean if there are biases.
    pub(super) fn scale(&self) -> f64 {
        self.inner.units().scale
    }

    fn timed(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let started = Instant::now();
        self.peers.clone().together(|| work(self))?;
        self.refitted = None;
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

pub(super) fn require_method(options: &Options, settings: &Settings) -> Result<()> {
    match options.implicit && settings.method == Method::Paper {
        true => Err(Error::setting(
            "method",
            "paper",
            "implicit feedback needs the method 'tuned'",
        )),
        false => Ok(()),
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

/// Scales and implicit feedback measure every row and column before the model's own size is checked.
pub(super) fn require_room(entries: &Entries<'_>, options: &Options) -> Result<()> {
    const BYTES_PER_LINE: u128 = 128;
    if options.scale == Scale::None && !options.implicit {
        return Ok(());
    }
    let (rows, cols) = entries.shape();
    let bytes = (rows as u128 + cols as u128) * BYTES_PER_LINE;
    check_memory(bytes, &format!("a {rows} × {cols} matrix"))
}
