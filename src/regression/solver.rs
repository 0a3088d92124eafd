//! The reusable solver: threads, the matrix's statistics and the last point, kept between solves.

use std::time::{Duration, Instant};

use super::certificate::Certificate;
use super::design::work_of;
use super::follower::Follower;
use super::paper::{self, Agents, Paper, TauScaling};
use super::path::{remaining, workers_for_folds};
use super::point::Point;
use super::tuned::{self, Tuned};
use super::{Alpha, Data, Fit, Model, Options, Penalty, ridge};
use crate::engine::{Run, Team, usable_cpus};
use crate::{Error, ErrorKind, Method, Progress, Report, Result, Settings, Status};

/// A worker is worth starting for a matrix whose pass takes this much work.
const WORK_PER_WORKER: usize = 200_000;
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
    /// Told how many values of α have been cross-validated or solved on a path, and the most that there will be.
    pub tuning: Option<&'h mut dyn FnMut(usize, usize)>,
    /// Given the current model and α about once in each period, except during cross-validation.
    pub checkpoint: Option<Checkpoint<'h>>,
}

/// What a method keeps from one solve to the next.
enum State<'a> {
    Tuned(Box<tuned::Memory>, Vec<tuned::Workspace>),
    Paper(Agents<'a>, Vec<paper::Workspace>),
    /// The point stays at zero, and each solve is a follower's, from the last model.
    Followed,
}

impl<'a> State<'a> {
    /// The copies of the working set try to stay within `budget_bytes`.
    fn new(
        point: &Point<'a>,
        options: &Options,
        settings: &Settings,
        team: &Team,
        budget_bytes: usize,
    ) -> Result<Self> {
        let (workers, is_alone) = (team.len(), settings.peers.is_alone());
        let refuse = |message: String| Err(Error::new(ErrorKind::InvalidSetting, message));
        match (options.follower_only(), settings.method) {
            (Some(part), _) if !is_alone => {
                refuse(format!("{part} cannot be fitted across MPI ranks"))
            }
            (Some(part), Method::Paper) => refuse(format!(
                "the paper's method cannot fit {part}; use the tuned method"
            )),
            (Some(_), Method::Tuned) => Ok(Self::Followed),
            (None, Method::Tuned) => Ok(Self::Tuned(
                Box::new(tuned::Memory::new(point, settings, workers, budget_bytes)?),
                (0..workers).map(tuned::Workspace::new).collect(),
            )),
            (None, Method::Paper) if !is_alone => {
                let rule = "it gives each agent rows, and ranks hold columns; use the tuned method";
                Err(Error::setting("the method across ranks", "paper", rule))
            }
            (None, Method::Paper) => {
                let count = (AGENTS_PER_WORKER * workers).min(settings.most_blocks(true));
                let agents = Agents::new(point, count, TauScaling::ByColumn, team)?;
                let workspaces = (0..workers)
                    .map(|_| paper::Workspace::new(&agents))
                    .collect();
                Ok(Self::Paper(agents, workspaces))
            }
        }
    }
}

/// Solves one problem again and again, as its targets or α change. Each solve starts where the
/// last ended, and pays for no new threads or set-up.
///
/// With [`Settings::peers`], each rank passes some of the columns, with their groups and penalty
/// weights, and all the targets, and makes the same calls. A group must lie on one rank. Models
/// have the features of rank 0, then those of rank 1, and so on. Only the tuned method splits by
/// columns, and not for the multinomial loss, bounds, MCP or SCAD.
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
    /// Where the next solve starts, if not at the point.
    pub(super) start: Option<Model>,
    largest_alpha: Option<f64>,
    /// Set-up that no report has counted yet.
    pub(super) unreported: Duration,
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

    /// How many rows of coefficients its models have.
    pub(crate) fn rows_of_coefficients(&self) -> usize {
        self.point.datafit.targets.classes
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
        let mut point = Point::new(data, options, team)?;
        point.join(data, options, &settings.peers)?;
        let state = State::new(&point, options, settings, team, budget_bytes)?;
        Ok(Self {
            point,
            options: options.clone(),
            settings: settings.clone(),
            team: Team::inline(),
            state,
            start: None,
            largest_alpha: None,
            unreported: Duration::ZERO,
        })
    }

    /// Takes a larger team if the settings allow one, and so many workers would be of use.
    pub(super) fn employ(&mut self, useful: usize) -> Result<()> {
        let (settings, len) = (&self.settings, self.team.len());
        let allowed = || settings.threads.unwrap_or_else(|| usable_cpus(settings));
        if useful > len && settings.peers.is_alone() && allowed() > len {
            // The old team gives up its CPUs first. Should the new one fail, the solver works alone.
            self.team = Team::inline();
            let team = Team::for_rank(settings, useful, false);
            let outcome = team.map(|team| self.team = team);
            let bytes = self.point.design.matrix.bytes();
            self.state = State::new(&self.point, &self.options, settings, &self.team, bytes)?;
            return outcome;
        }
        Ok(())
    }

    pub(super) fn set_l1_ratio(&mut self, ratio: f64) {
        if ratio != self.options.l1_ratio {
            (self.options.l1_ratio, self.point.design.penalty.l1_ratio) = (ratio, ratio);
            self.largest_alpha = None;
        }
    }

    /// Replaces the targets. Nothing changes if they are refused.
    pub fn set_targets(&mut self, targets: &[f64]) -> Result<()> {
        self.point.set_targets(targets)?;
        let classes = self.point.datafit.targets.classes;
        self.start
            .take_if(|start| start.intercepts.len() != classes);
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
        self.together(|solver| {
            let (point, rows) = (&mut solver.point, model.intercepts.len());
            for (what, own, wanted) in [
                ("features", model.features, point.split.features),
                ("rows of coefficients", rows, point.datafit.targets.classes),
            ] {
                if own != wanted {
                    return Err(Error::input(format!(
                        "the model to start from has {own} {what}, but the data have {wanted}"
                    )));
                }
            }
            solver.start = matches!(solver.state, State::Followed).then(|| model.clone());
            match solver.start {
                Some(_) => Ok(()),
                None => point.start_from(model, &solver.team),
            }
        })
    }

    /// Runs `work` as [`Peers::together`](crate::Peers::together) does.
    pub(super) fn together<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.settings.peers.clone().together(|| work(self))
    }

    /// The smallest α at which every penalised coefficient is zero.
    pub fn largest_alpha(&mut self) -> Result<f64> {
        (self.largest_alpha).map_or_else(|| self.together(Self::find_largest_alpha), Ok)
    }

    fn find_largest_alpha(&mut self) -> Result<f64> {
        let mut settings = self.settings.clone();
        (settings.tolerance, settings.max_sweeps) = (Some(1e-9), None);
        let (correlation, status) = if let State::Followed = self.state {
            let convex = Options {
                penalty: Penalty::L1,
                ..self.options.clone()
            };
            let mut follower = Follower::new(&self.point, &convex, None, settings.seed);
            let fit = follower.run(f64::MAX, &settings, &self.team, Hooks::default())?;
            (follower.largest_correlation(&self.team)?, fit.report.status)
        } else {
            self.correlation_at_zero(&settings)?
        };
        let l1_ratio = self.options.l1_ratio;
        let l1_ratio = if l1_ratio > 0.0 {
            l1_ratio
        } else {
            LEAST_L1_RATIO
        };
        // Rounded up, so that multiplying back leaves no correlation above its threshold.
        let alpha = correlation / l1_ratio * (1.0 + 4.0 * f64::EPSILON);
        self.largest_alpha = (status != Status::Interrupted).then_some(alpha);
        Ok(alpha)
    }

    /// The largest correlation where only the unpenalised features are fitted, and how that fit ended.
    fn correlation_at_zero(&mut self, settings: &Settings) -> Result<(f64, Status)> {
        let (own, start) = (self.point.model()?, self.start.take());
        let own = Some(own).filter(|own| !own.nonzeros.is_empty());
        if own.is_some() {
            self.point.jump(|_| 0.0, &self.team)?;
        }
        let mut status = Status::Converged;
        if self.point.split.has_free_groups {
            status = self
                .run(f64::MAX, settings, Hooks::default(), None)?
                .report
                .status;
        }
        let correlation = self.point.largest_correlation(&self.team)?;
        self.start = start.or(own);
        Ok((correlation, status))
    }

    /// Solves, first choosing α if it is to be cross-validated.
    pub fn solve(&mut self) -> Result<Fit> {
        self.solve_with(Hooks::default())
    }

    /// As [`solve`](Self::solve), with callbacks.
    pub fn solve_with(&mut self, hooks: Hooks<'_>) -> Result<Fit> {
        self.together(|solver| solver.choose_and_run(hooks))
    }

    fn choose_and_run(&mut self, mut hooks: Hooks<'_>) -> Result<Fit> {
        self.settings
            .peers
            .require_same("alpha", &self.options.alpha)?;
        let (started, earlier) = (Instant::now(), self.unreported);
        let mut validation = None;
        let alpha = match self.options.alpha {
            Alpha::Value(alpha) => alpha,
            Alpha::Ratio(ratio) => (ratio * self.largest_alpha()?).min(f64::MAX),
            Alpha::CrossValidated => validation
                .insert(self.validate_with(hooks.tuning.take())?)
                .alpha(),
        };
        self.unreported = earlier + started.elapsed();
        let settings = remaining(&self.settings, started);
        let fit = match ridge::suits(&self.point, &self.options, alpha, &settings) {
            true => self.run_ridge(alpha, &settings, hooks)?,
            false => self.run(alpha, &settings, hooks, None)?,
        };
        Ok(Fit { validation, ..fit })
    }

    /// Where the ridge method gives up, the usual one goes on, since it has exact steps.
    fn run_ridge(&mut self, alpha: f64, settings: &Settings, mut hooks: Hooks<'_>) -> Result<Fit> {
        let started = Instant::now();
        let start = self.start.clone().map_or_else(|| self.point.model(), Ok)?;
        let mut fit = ridge::solve(
            &self.point,
            (alpha, &start),
            (settings, &self.team),
            &mut hooks,
        )?;
        self.start = fit.report.objective.is_finite().then(|| fit.model.clone());
        if fit.report.status == Status::Stalled {
            let (mut settings, done) = (remaining(settings, started), fit.report.sweeps);
            settings.max_sweeps = settings.max_sweeps.map(|most| most.saturating_sub(done));
            let spent = started.elapsed().as_secs_f64();
            fit = self.run(alpha, &settings, hooks, None)?;
            fit.report.sweeps += done;
            fit.report.seconds.solve += spent;
        }
        fit.report.seconds.setup += std::mem::take(&mut self.unreported).as_secs_f64();
        Ok(fit)
    }

    /// Solves on its own team, or on a borrowed one of the size that it was set up for. Across ranks,
    /// call it inside `together`.
    pub(super) fn run(
        &mut self,
        alpha: f64,
        settings: &Settings,
        hooks: Hooks<'_>,
        team: Option<&Team>,
    ) -> Result<Fit> {
        let (started, team) = (Instant::now(), team.unwrap_or(&self.team));
        let is_followed = matches!(self.state, State::Followed);
        if let Some(start) = self.start.take_if(|_| !is_followed) {
            self.point.start_from(&start, team)?;
        }
        self.point.alpha = alpha;
        self.point.check_agreement()?;
        let is_null = self.largest_alpha.is_some_and(|largest| alpha >= largest)
            && self.options.l1_ratio > 0.0
            && !self.point.split.has_free_groups;
        if settings.peers.any(is_null)? && settings.peers.any(!self.point.support.is_empty())? {
            // From above, the last coefficient would only tend to zero.
            self.point.jump(|_| 0.0, team)?;
        }
        let (progress, (period, mut sink)) = (hooks.progress, hooks.checkpoint.unzip());
        let mut save = |model: Model| sink.as_mut().map_or(Ok(()), |sink| sink(&model, alpha));
        let (mut report, certificate): (Report, Option<Certificate>) = match &mut self.state {
            State::Followed => {
                let (point, options, seed) = (&self.point, &self.options, settings.seed);
                let mut follower = match self.start.take().filter(|_| !is_null) {
                    Some(start) => Follower::starting_at(point, options, &start, seed),
                    None => Follower::new(point, options, None, seed),
                };
                let save = &mut |model: &Model, _| save(model.clone());
                let hooks = Hooks {
                    progress: progress.map(|progress| progress as _),
                    checkpoint: period.map(|period| (period, save as _)),
                    tuning: None,
                };
                let mut fit = follower.run(alpha, settings, team, hooks)?;
                fit.report.seconds.setup += std::mem::take(&mut self.unreported).as_secs_f64();
                self.start = fit.report.objective.is_finite().then(|| fit.model.clone());
                return Ok(fit);
            }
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
            self.point.jump(|_| 0.0, team)?;
        }
        Ok(fit)
    }
}

/// A problem too small to share stays on the calling thread, however many threads are offered.
fn team_for(data: &Data<'_, '_>, options: &Options, settings: &Settings) -> Result<Team> {
    settings.validate()?;
    let work = work_of(&data.matrix);
    let for_folds = match options.alpha {
        // Across ranks the folds take turns.
        Alpha::CrossValidated if settings.peers.is_alone() => {
            workers_for_folds(work, options.folds)
        }
        _ => 1,
    };
    let useful = (work / WORK_PER_WORKER).max(for_folds);
    if useful == 1 && settings.method == Method::Tuned && settings.peers.is_alone() {
        return Ok(Team::inline());
    }
    Team::for_rank(settings, useful, work < 2 * WORK_PER_WORKER)
}

/// Fits a model. [`Solver`] does the same, and can then solve again.
pub fn fit(data: &Data<'_, '_>, options: &Options, settings: &Settings) -> Result<Fit> {
    Solver::new(data, options, settings)?.solve()
}
