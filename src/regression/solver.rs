//! The reusable solver: threads, the matrix's statistics and the last point, kept between solves.

use std::time::{Duration, Instant};

use super::certificate::Certificate;
use super::design::work_of;
use super::paper::{self, Agents, Paper, TauScaling};
use super::point::Point;
use super::tuned::{self, Tuned};
use super::{Alpha, Data, Fit, Model, Options};
use crate::engine::{Run, Team};
use crate::{Error, ErrorKind, Method, Progress, Report, Result, Settings, Status};

/// A worker is worth starting for a matrix whose pass takes this much work.
const WORK_PER_WORKER: usize = 200_000;
/// Folds are worth running in parallel from this much work.
const LEAST_FOLD_WORK: usize = 2_000;
/// More agents than workers, so that a slow core does not set the pace.
const AGENTS_PER_WORKER: usize = 2;
/// Ridge regression zeroes no coefficient, so its largest α is that of this l1 ratio, as in glmnet.
const LEAST_L1_RATIO: f64 = 1e-3;

/// A period, and what is given the model and α of a running solve about once in each.
pub type Checkpoint<'c> = (Duration, &'c mut dyn FnMut(&Model, f64) -> Result<()>);

/// Callbacks for a solve. They run on the thread that called it.
#[derive(Default)]
#[non_exhaustive]
pub struct Hooks<'h> {
    /// Sees each of the monitor's samples, except during cross-validation.
    pub progress: Option<Progress<'h>>,
    /// Told how many values of α have been cross-validated, and the most that there will be.
    pub tuning: Option<&'h mut dyn FnMut(usize, usize)>,
    /// Given the current model and α about once in each period, except during cross-validation.
    pub checkpoint: Option<Checkpoint<'h>>,
}

/// What a method keeps from one solve to the next.
enum State<'a> {
    Tuned(Box<tuned::Memory>, Vec<tuned::Workspace>),
    Paper(Agents<'a>, Vec<paper::Workspace>),
}

/// Solves one problem again and again, as its targets or α change. Each solve starts where the
/// last ended, and pays for no new threads or set-up.
///
/// With [`Settings::peers`], each rank passes some of the columns, with their groups and penalty
/// weights, and all the targets, and makes the same calls. A group must lie on one rank. Models
/// have the features of rank 0, then those of rank 1, and so on. Only the tuned method splits by
/// columns.
///
/// ```
/// use dasyflexa::Settings;
/// use dasyflexa::regression::{Alpha, Data, Matrix, Options, Solver};
///
/// let matrix = Matrix::dense(3, 1, &[-1.0, 0.0, 1.0])?;
/// let mut options = Options::default();
/// options.alpha = Alpha::Value(0.1);
/// let data = Data::new(matrix, &[1.0, 2.0, 3.0]);
/// let mut solver = Solver::new(&data, &options, &Settings::default())?;
/// assert!(solver.solve()?.model.coefficients()[0] > 0.0);
///
/// solver.set_targets(&[3.0, 2.0, 1.0])?;
/// assert!(solver.solve()?.model.coefficients()[0] < 0.0);
/// # Ok::<(), dasyflexa::Error>(())
/// ```
pub struct Solver<'a> {
    pub(super) point: Point<'a>,
    pub(super) options: Options,
    pub(super) settings: Settings,
    pub(super) team: Team,
    state: State<'a>,
    largest_alpha: Option<f64>,
    /// Set-up that no report has counted yet.
    unreported: Duration,
}

impl<'a> Solver<'a> {
    /// Checks everything, starts the workers and makes one pass over the matrix. The matrix stays
    /// borrowed; the targets and weights are copied.
    pub fn new(data: &Data<'a, '_>, options: &Options, settings: &Settings) -> Result<Self> {
        Self::reusing(None, data, options, settings)
    }

    /// The threads, for a solver with the same settings and another matrix.
    pub(crate) fn into_team(self) -> Team {
        self.team
    }

    /// As `new`, on `team` if there is one.
    pub(crate) fn reusing(
        team: Option<Team>,
        data: &Data<'a, '_>,
        options: &Options,
        settings: &Settings,
    ) -> Result<Self> {
        let started = Instant::now();

        let team = team.filter(|team| !team.is_inline());
        let mut solver = settings.peers.together(|| {
            let team = team.map_or_else(|| team_for(data, options, settings), Ok)?;
            let solver = Self::for_team(data, options, settings, &team, data.matrix.bytes())?;
            Ok(Self { team, ..solver })
        })?;
        solver.unreported = started.elapsed();
        Ok(solver)
    }

    /// A solver that must be given `team` before it solves. The copies of the working set try to
    /// stay within `budget_bytes`.
    pub(super) fn for_team(
        data: &Data<'a, '_>,
        options: &Options,
        settings: &Settings,
        team: &Team,
        budget_bytes: usize,
    ) -> Result<Self> {
        let (mut point, workers) = (Point::new(data, options, team)?, team.len());
        point.join(data, options, &settings.peers)?;
        let state = match settings.method {
            Method::Tuned => State::Tuned(
                Box::new(tuned::Memory::new(&point, settings, workers, budget_bytes)?),
                (0..workers).map(tuned::Workspace::new).collect(),
            ),
            Method::Paper if !settings.peers.is_alone() => {
                let rule = "it gives each agent rows, and ranks hold columns; use the tuned method";
                return Err(Error::setting("the method across ranks", "paper", rule));
            }
            Method::Paper => {
                let count = (AGENTS_PER_WORKER * workers).min(settings.most_blocks(true));
                let agents = Agents::new(&point, count, TauScaling::ByColumn, team)?;
                let workspaces = (0..workers)
                    .map(|_| paper::Workspace::new(&agents))
                    .collect();
                State::Paper(agents, workspaces)
            }
        };
        Ok(Self {
            point,
            options: options.clone(),
            settings: settings.clone(),
            team: Team::inline(),
            state,
            largest_alpha: None,
            unreported: Duration::ZERO,
        })
    }

    /// Replaces the targets. Nothing changes if they are refused.
    pub fn set_targets(&mut self, targets: &[f64]) -> Result<()> {
        self.point.set_targets(targets)?;
        self.largest_alpha = None;
        Ok(())
    }

    /// Changes how α is set.
    pub fn set_alpha(&mut self, alpha: Alpha) -> Result<()> {
        alpha.validate()?;
        self.options.alpha = alpha;
        Ok(())
    }

    /// Takes the tolerance, the limits and the cancel token from `settings`. The threads, the
    /// method and the schedule stay as they were.
    pub fn set_limits(&mut self, settings: &Settings) -> Result<()> {
        self.settings.take_limits(settings)
    }

    /// Makes the next solve start from a model's coefficients.
    pub fn warm_start(&mut self, model: &Model) -> Result<()> {
        (self.settings.peers).together(|| self.point.start_from(model, &self.team))
    }

    /// Runs `work` as [`Peers::together`](crate::Peers::together) does.
    pub(super) fn together<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.settings.peers.clone().together(|| work(self))
    }

    fn return_to_zero(&mut self) -> Result<()> {
        self.point.jump(|_| 0.0, &self.team)
    }

    /// The smallest α at which every penalised coefficient is zero.
    pub fn largest_alpha(&mut self) -> Result<f64> {
        (self.largest_alpha).map_or_else(|| self.together(Self::find_largest_alpha), Ok)
    }

    fn find_largest_alpha(&mut self) -> Result<f64> {
        let start = self.point.model()?;
        let start = Some(start).filter(|start| !start.nonzeros.is_empty());
        if start.is_some() {
            self.return_to_zero()?;
        }
        let mut is_settled = true;
        if self.point.split.has_free_groups {
            let mut settings = self.settings.clone();
            (settings.tolerance, settings.max_sweeps) = (Some(1e-9), None);
            is_settled =
                self.run(f64::MAX, &settings, None, None)?.report.status != Status::Interrupted;
        }
        let l1_ratio = self.options.l1_ratio;
        let l1_ratio = if l1_ratio > 0.0 {
            l1_ratio
        } else {
            LEAST_L1_RATIO
        };
        // Rounded up, so that multiplying back leaves no correlation above its threshold.
        let alpha =
            self.point.largest_correlation(&self.team)? / l1_ratio * (1.0 + 4.0 * f64::EPSILON);
        start.map_or(Ok(()), |start| self.warm_start(&start))?;
        self.largest_alpha = is_settled.then_some(alpha);
        Ok(alpha)
    }

    /// Solves, first choosing α if it is to be cross-validated.
    pub fn solve(&mut self) -> Result<Fit> {
        self.solve_with(Hooks::default())
    }

    /// As [`solve`](Self::solve), with callbacks.
    pub fn solve_with(&mut self, hooks: Hooks<'_>) -> Result<Fit> {
        self.together(|solver| solver.choose_and_run(hooks))
    }

    fn choose_and_run(&mut self, hooks: Hooks<'_>) -> Result<Fit> {
        self.settings
            .peers
            .require_same("alpha", &self.options.alpha)?;
        let (started, earlier) = (Instant::now(), self.unreported);
        let mut validation = None;
        let alpha = match self.options.alpha {
            Alpha::Value(alpha) => alpha,
            Alpha::Ratio(ratio) => (ratio * self.largest_alpha()?).min(f64::MAX),
            Alpha::CrossValidated => validation.insert(self.validate_with(hooks.tuning)?).alpha(),
        };
        self.unreported = earlier + started.elapsed();
        let mut settings = self.settings.clone();
        settings.time_limit = settings
            .time_limit
            .map(|limit| limit.saturating_sub(started.elapsed()));
        let fit = self.run(alpha, &settings, hooks.progress, hooks.checkpoint)?;
        Ok(Fit { validation, ..fit })
    }

    /// Across ranks, call it inside `together`.
    pub(super) fn run(
        &mut self,
        alpha: f64,
        settings: &Settings,
        progress: Option<Progress<'_>>,
        checkpoints: Option<Checkpoint<'_>>,
    ) -> Result<Fit> {
        let (started, team) = (Instant::now(), &self.team);
        self.point.alpha = alpha;
        self.point.check_agreement()?;
        let is_null = self.largest_alpha.is_some_and(|largest| alpha >= largest)
            && self.options.l1_ratio > 0.0
            && !self.point.split.has_free_groups;
        if settings.peers.any(is_null)? && settings.peers.any(!self.point.support.is_empty())? {
            // From above, the last coefficient would only tend to zero.
            self.point.jump(|_| 0.0, team)?;
        }
        let (period, mut sink) = checkpoints.unzip();
        let mut save = |model: Model| sink.as_mut().map_or(Ok(()), |sink| sink(&model, alpha));
        let (mut report, certificate): (Report, Option<Certificate>) = match &mut self.state {
            State::Tuned(memory, workspaces) => {
                let mut problem = Tuned::new(&mut self.point, memory, settings);
                let save = &mut |problem: &Tuned<'_, 'a>| save(problem.point.model()?);
                let run = Run::new(settings, team, started).progress(progress);
                let run = run.checkpoints(period.map(|period| (period, save as _)));
                (run.solve(&mut problem, workspaces)?, problem.certificate)
            }
            State::Paper(agents, workspaces) => {
                let mut problem = Paper::new(&mut self.point, agents, settings);
                let save = &mut |problem: &Paper<'_, 'a>| save(problem.model());
                let run = Run::new(settings, team, started).progress(progress);
                let run = run.checkpoints(period.map(|period| (period, save as _)));
                (run.solve(&mut problem, workspaces)?, problem.certificate)
            }
        };
        let uncertified = || Error::new(ErrorKind::Internal, "a solve ended with no certificate");
        report.seconds.setup += std::mem::take(&mut self.unreported).as_secs_f64();
        let fit = Fit {
            model: self.point.model()?,
            alpha,
            duality_gap: certificate.ok_or_else(uncertified)?.gap,
            validation: None,
            report,
        };
        if fit.report.status == Status::Diverged {
            self.return_to_zero()?;
        }
        Ok(fit)
    }
}

/// A problem too small to share stays on the calling thread, however many threads are offered.
fn team_for(data: &Data<'_, '_>, options: &Options, settings: &Settings) -> Result<Team> {
    settings.validate()?;
    let work = work_of(&data.matrix);
    let has_folds = options.alpha == Alpha::CrossValidated && work >= LEAST_FOLD_WORK;
    let useful = (work / WORK_PER_WORKER).max(if has_folds { options.folds } else { 1 });
    if useful == 1 && settings.method == Method::Tuned && settings.peers.is_alone() {
        return Ok(Team::inline());
    }
    Team::for_rank(settings, useful, work < 2 * WORK_PER_WORKER)
}

/// Fits a model. [`Solver`] does the same, and can then solve again.
pub fn fit(data: &Data<'_, '_>, options: &Options, settings: &Settings) -> Result<Fit> {
    Solver::new(data, options, settings)?.solve()
}
