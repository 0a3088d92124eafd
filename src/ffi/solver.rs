//! The solver handle: its life cycle, solving and cancelling.

use std::ffi::c_void;
use std::ops::ControlFlow;
use std::sync::{Mutex, MutexGuard, TryLockError};

use super::arrays::Base;
use super::boundary::{Out, Outcome, Refusal, call, required};
use super::codes::{DFX_ERROR_BUSY, DFX_OK, status_code};
use super::completion::Completion;
use super::graph::Graph;
use super::model::{Fitted, Model};
use super::regression::Regression;
use super::report::{Findings, Sample};
use crate::{CancelToken, Peers, Settings, Status};

pub(super) type ProgressFn =
    Option<unsafe extern "C" fn(context: *mut c_void, sample: *const Sample) -> i32>;

/// `dfx_solver`.
pub(super) struct Solver {
    /// Outside the lock, which a running solve holds.
    cancel: CancelToken,
    state: Mutex<State>,
}

pub(super) struct State {
    pub base: Base,
    pub settings: Settings,
    pub progress: (ProgressFn, *mut c_void),
    pub problem: Problem,
    /// Of the last solve, unless it failed.
    pub findings: Option<Findings>,
    /// The settings that the threads were started with, and the process that has them.
    team: Option<(Settings, u32)>,
}

pub(super) enum Problem {
    Completion(Box<Completion>),
    Regression(Box<Regression>),
    Graph(Box<Graph>),
}

impl Solver {
    fn lock(&self) -> Outcome<MutexGuard<'_, State>> {
        let mut state = match self.state.try_lock() {
            Ok(state) => state,
            Err(TryLockError::Poisoned(poisoned)) => {
                // A panic may have left the set-up half changed, so the next solve makes a new one.
                let mut state = poisoned.into_inner();
                state.team = None;
                self.state.clear_poison();
                state
            }
            Err(TryLockError::WouldBlock) => {
                let message = "another call is using the solver; only dfx_cancel may overlap it";
                return Err(Refusal::new(DFX_ERROR_BUSY, message));
            }
        };
        // The threads did not follow a fork, so the child starts its own.
        let is_forked = |(_, owner): &mut (Settings, u32)| *owner != std::process::id();
        if state.team.take_if(is_forked).is_some() {
            state.problem.release();
        }
        Ok(state)
    }
}

/// Runs the body of an exported function on a solver's state.
pub(super) fn with(solver: Option<&Solver>, body: impl FnOnce(&mut State) -> Outcome) -> i32 {
    call(|| body(&mut *required(solver, "solver")?.lock()?))
}

/// Gives the caller a new handle, or null.
pub(super) fn hand_over<T>(
    name: &str,
    out: Out<Option<Box<T>>>,
    make: impl FnOnce() -> Outcome<T>,
) -> i32 {
    call(|| {
        let handle = required(out, name)?.write(None);
        *handle = Some(Box::new(make()?));
        Ok(())
    })
}

/// Gives the caller the model that `make` takes from a solver.
pub(super) fn hand_over_model(
    solver: Option<&Solver>,
    model: Out<Option<Box<Model>>>,
    make: impl FnOnce(&mut State) -> Outcome<Fitted>,
) -> i32 {
    hand_over("model", model, || {
        let state = &mut *required(solver, "solver")?.lock()?;
        Ok(Model {
            fitted: make(state)?,
            base: state.base,
            // Sharing the peers would leave the last model to free their communicator, which all
            // ranks must do together.
            settings: Settings {
                peers: Peers::default(),
                cancel: CancelToken::default(),
                ..state.settings.clone()
            },
        })
    })
}

impl Problem {
    /// Gives up the threads and the set-up.
    fn release(&mut self) {
        match self {
            Self::Completion(problem) => problem.release(),
            Self::Regression(problem) => problem.release(),
            Self::Graph(problem) => problem.release(),
        }
    }

    pub fn is_not(&self, wanted: &str) -> Refusal {
        let kind = match self {
            Self::Completion(_) => "completion",
            Self::Regression(_) => "regression",
            Self::Graph(_) => "graph",
        };
        Refusal::state(format!(
            "this is a {kind} solver, but the call is for a {wanted} solver"
        ))
    }
}

impl State {
    #[cfg(feature = "mpi")]
    pub fn set_peers(&mut self, peers: Peers) {
        self.problem.release();
        self.settings.peers = peers;
    }

    /// No set-up outlives a solve across ranks. So every setter is local, and one that is refused
    /// on a single rank cannot put the ranks out of step.
    fn solve_among_peers(&mut self) -> Outcome<Findings> {
        let peers = self.settings.peers.clone();
        let findings = match peers.is_alone() {
            true => self.solve(),
            false => {
                let findings = peers.together(|| Ok(self.solve()?));
                self.problem.release();
                Ok(findings?)
            }
        };
        Ok(findings?.with_traffic_of(peers.rank()))
    }

    fn solve(&mut self) -> Outcome<Findings> {
        let settings = &self.settings;
        if !(self.team.as_ref()).is_some_and(|(used, _)| same_team(used, settings)) {
            self.problem.release();
            self.team = Some((settings.clone(), std::process::id()));
        }
        let (callback, context) = self.progress;
        let mut observer = callback.map(|callback| {
            move |sample: &crate::Sample| {
                // SAFETY: the caller gave this function with this context.
                match unsafe { callback(context, &Sample::from(sample)) } {
                    0 => ControlFlow::Continue(()),
                    _ => ControlFlow::Break(()),
                }
            }
        });
        let progress = observer.as_mut().map(|observer| observer as _);
        match &mut self.problem {
            Problem::Completion(problem) => problem.solve(settings, progress),
            Problem::Regression(problem) => problem.solve(settings, progress),
            Problem::Graph(problem) => problem.solve(self.base, settings, progress),
        }
    }
}

/// Whether the two agree in all that is fixed at set-up.
fn same_team(a: &Settings, b: &Settings) -> bool {
    let fixed = |s: &Settings| {
        let bounds = (s.update_bound, s.delay_bound);
        (
            s.threads,
            s.method,
            s.seed,
            s.deterministic,
            bounds,
            s.stack_bytes,
        )
    };
    fixed(a) == fixed(b) && a.pinning == b.pinning
}

fn create(solver: Out<Option<Box<Solver>>>, base: i32, problem: fn() -> Problem) -> i32 {
    hand_over("solver", solver, || {
        let settings = Settings::default();
        Ok(Solver {
            cancel: settings.cancel.clone(),
            state: Mutex::new(State {
                base: Base::new(base)?,
                settings,
                progress: (None, std::ptr::null_mut()),
                problem: problem(),
                findings: None,
                team: None,
            }),
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_create(solver: Out<Option<Box<Solver>>>, base: i32) -> i32 {
    create(solver, base, || Problem::Completion(Box::default()))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_create(solver: Out<Option<Box<Solver>>>, base: i32) -> i32 {
    create(solver, base, || Problem::Regression(Box::default()))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_create(solver: Out<Option<Box<Solver>>>, base: i32) -> i32 {
    create(solver, base, || Problem::Graph(Box::default()))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_destroy(solver: Option<&mut Option<Box<Solver>>>) -> i32 {
    call(|| {
        let handle = required(solver, "solver")?;
        if let Some(solver) = handle {
            drop(solver.lock()?);
        }
        *handle = None;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_solve(solver: Option<&Solver>, status: Out<i32>) -> i32 {
    with(solver, |state| {
        let status = required(status, "status")?;
        state.findings = None;
        let findings = state.solve_among_peers()?;
        // A request is spent only by a solve that reports it. One that came too late for this
        // solve, or beside an error, is left for the next.
        if findings.report.status == Status::Interrupted {
            state.settings.cancel.reset();
        }
        status.write(status_code(state.findings.insert(findings).report.status));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_cancel(solver: Option<&Solver>) -> i32 {
    let Some(solver) = solver else {
        return call(|| Err(Refusal::null("solver")));
    };
    // One atomic store and nothing else, as a signal handler needs.
    solver.cancel.cancel();
    DFX_OK
}

#[unsafe(no_mangle)]
extern "C" fn dfx_warm_start(solver: Option<&Solver>, model: Option<&Model>) -> i32 {
    with(solver, |state| {
        let model = required(model, "model")?;
        match &mut state.problem {
            Problem::Completion(problem) => problem.warm_start(&model.completion()?.model),
            Problem::Regression(problem) => {
                problem.warm_start(&model.regression()?.model, &state.settings)
            }
            other => Err(other.is_not("completion or regression")),
        }
    })
}
