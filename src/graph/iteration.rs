//! An instance as the engine sees it: each group of agents is one block.

use std::sync::atomic::Ordering::Relaxed;

use atomic_float::AtomicF64;
use parking_lot::Mutex;

use super::global::certificate::{BORROWED_SIZE, EvaluateAt};
use super::global::instance::{GlobalPass, Instance};
use super::global::safeguard::{self, Safeguard};
use super::terms::term::guarded;
use super::update::agent::{Pass, Workspace};
use super::update::sweep::Sweep;
use crate::engine::{self, Damping, Ghosts, Measure, Plan, Tally, Team, Turn};
use crate::{Method, Result, Settings};

const DEFAULT_TOLERANCE: f64 = 1e-10;
const DEFAULT_MAX_SWEEPS: u64 = 100_000;

/// What keeps τ large enough for the delays.
enum Control {
    /// Nothing: the user has fixed it.
    Fixed,
    /// The paper's rule, on the monitor's samples of V.
    Monitor(Watch),
    Safeguard(Safeguard),
}

/// The monitor's V sums terms of different ages, and can creep upwards while the true one falls.
/// So a rise counts only if the steps have grown too.
struct Watch {
    damping: Damping,
    /// The last sample, and the number of rises. Only the monitor takes this lock.
    last: Mutex<(Option<Tally>, u32)>,
}

impl Watch {
    fn observe(&self, sweep: &Tally) {
        let (last, rises) = &mut *self.last.lock();
        *rises += u32::from(last.replace(*sweep).is_some_and(|last| {
            sweep.merit >= last.merit
                && sweep.objective > last.objective + 1e-12 * last.objective.abs()
        }));
        self.damping.observe(f64::from(*rises));
    }
}

/// One solve.
pub(crate) struct Iteration<'a> {
    problem: &'a dyn Sweep,
    instance: &'a Instance,
    control: Control,
    /// Turns the monitor's √(M_V/‖x‖²) into an estimate of the certificate's measure.
    calibration: f64,
    least_scale: f64,
    /// Zero, or the infinite objective that ended the solve. It guards no data: relaxed.
    runaway: AtomicF64,
}

impl<'a> Iteration<'a> {
    /// Projects the instance's point and fills the board from it.
    pub fn new(
        problem: &'a dyn Sweep,
        instance: &'a Instance,
        settings: &Settings,
        team: &Team,
        workspaces: &mut [Workspace],
    ) -> Result<Self> {
        let mut pass = GlobalPass {
            problem,
            instance,
            team,
            workspaces,
        };
        pass.move_to(|view| view.project())?;
        let at_point = EvaluateAt::Start {
            curvatures: instance.rule.tau.is_none(),
        };
        let control = if instance.rule.tau.is_some() {
            pass.refresh(at_point)?;
            Control::Fixed
        } else if settings.method == Method::Paper {
            pass.refresh(at_point)?;
            Control::Monitor(Watch {
                damping: Damping::new(1.0, 0.0),
                last: Mutex::default(),
            })
        } else {
            let tolerance = settings.tolerance.unwrap_or(DEFAULT_TOLERANCE);
            let start = pass.evaluate(at_point, 1.0)?;
            pass.move_to(|view| safeguard::advance(view, 0.0))?;
            Control::Safeguard(Safeguard::new(start, tolerance))
        };
        let squares = instance
            .states
            .iter()
            .map(|state| state.take().start.iter().map(|x| x * x).sum::<f64>());
        Ok(Self {
            problem,
            instance,
            control,
            calibration: 1.0,
            least_scale: (BORROWED_SIZE.powi(2) * squares.sum::<f64>()).max(f64::MIN_POSITIVE),
            runaway: AtomicF64::new(0.0),
        })
    }

    /// After an error, goes back to the last point where every term was known to be finite.
    pub fn recover(&self, team: &Team, workspaces: &mut [Workspace]) -> Result<()> {
        if !matches!(self.control, Control::Safeguard(_)) {
            return Ok(());
        }
        // Nothing is published: other ranks may not know of the error yet, and the next solve starts by publishing.
        let mut pass = self.global_pass(team, workspaces);
        pass.visit(|view, (): &mut ()| safeguard::return_to_checkpoint(view))
            .map(drop)
    }

    fn global_pass<'b>(&self, team: &'b Team, workspaces: &'b mut [Workspace]) -> GlobalPass<'b>
    where
        'a: 'b,
    {
        GlobalPass {
            problem: self.problem,
            instance: self.instance,
            team,
            workspaces,
        }
    }

    fn damping(&self) -> f64 {
        match &self.control {
            Control::Fixed => 1.0,
            Control::Monitor(watch) => watch.damping.factor(),
            Control::Safeguard(safeguard) => safeguard.damping,
        }
    }

    fn relative_move(&self, merit: f64, scale: f64) -> f64 {
        self.damping() * (merit / (scale + self.least_scale)).sqrt()
    }

    /// As `or_runaway`, for a runaway on any rank.
    fn or_any_runaway(&self, measure: Measure) -> Result<Measure> {
        let all = self.instance.peers.gather(&[self.runaway.load(Relaxed)])?;
        self.runaway.store(
            all.concat()
                .into_iter()
                .find(|&each| each != 0.0)
                .unwrap_or(0.0),
            Relaxed,
        );
        Ok(self.or_runaway(measure))
    }

    fn or_runaway(&self, measure: Measure) -> Measure {
        match self.runaway.load(Relaxed) {
            0.0 => measure,
            objective => Measure {
                objective,
                ..measure
            },
        }
    }
}

impl engine::Problem for Iteration<'_> {
    type Workspace = Workspace;

    fn plan(&self) -> Plan {
        Plan {
            blocks: self.instance.own.len(),
            phase_ends: self.instance.layout.phase_ends.clone(),
            caches_gradients: true,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: DEFAULT_MAX_SWEEPS,
        }
    }

    fn ghosts(&self) -> Option<&dyn Ghosts> {
        Some(self.instance)
    }

    fn read(&self, turn: Turn, _: &mut Workspace) {
        let Instance {
            layout,
            board,
            rule,
            ..
        } = self.instance;
        let (group, mut state) = self.instance.block(turn.block);
        state.read_values(layout, group, board);
        state.read_gradients(layout, group, board, rule.tau.is_none());
    }

    fn respond(&self, turn: Turn, workspace: &mut Workspace) -> Result<Tally> {
        let tally = guarded(|current| {
            let (group, mut state) = self.instance.block(turn.block);
            let pass = Pass {
                structure: &self.instance.structure,
                group,
                rule: self.instance.rule,
                damping: self.damping(),
                current,
            };
            self.problem.sweep(&pass, &mut state, workspace)
        })?;
        if tally.objective == f64::NEG_INFINITY {
            self.runaway.store(f64::NEG_INFINITY, Relaxed);
        } else if !tally.objective.is_finite() && !matches!(self.control, Control::Safeguard(_)) {
            self.runaway.store(f64::INFINITY, Relaxed);
        }
        Ok(tally)
    }

    fn publish(&self, turn: Turn, _: &mut Workspace) {
        let Instance {
            layout,
            board,
            rule,
            ..
        } = self.instance;
        let (group, state) = self.instance.block(turn.block);
        state.publish_values(layout, group, board);
        state.publish_gradients(layout, group, board, rule.tau.is_none());
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        let mut estimate = Measure {
            objective: sweep.objective,
            merit: sweep.merit,
            optimality: self.calibration * self.relative_move(sweep.merit, sweep.scale),
        };
        match &self.control {
            Control::Fixed => {}
            Control::Monitor(watch) => watch.observe(sweep),
            Control::Safeguard(safeguard) => {
                // The next global step will certify the point, or undo a step out of the domain.
                estimate.optimality = safeguard.best().optimality();
                if !estimate.objective.is_finite() {
                    estimate.objective = safeguard.best().objective;
                }
            }
        }
        self.or_runaway(estimate)
    }

    fn sweeps_until_global_step(&self, _: u64) -> Option<u64> {
        match &self.control {
            Control::Safeguard(safeguard) => Some(safeguard.stretch),
            _ => None,
        }
    }

    fn global_step(
        &mut self,
        _: u64,
        team: &Team,
        workspaces: &mut [Workspace],
    ) -> Result<Option<Measure>> {
        let mut pass = self.global_pass(team, workspaces);
        let Control::Safeguard(safeguard) = &mut self.control else {
            return Ok(None);
        };
        let evaluation = safeguard.step(&mut pass)?;
        evaluation
            .map(|evaluation| self.or_any_runaway(evaluation.measure()))
            .transpose()
    }

    fn certify(&mut self, team: &Team, workspaces: &mut [Workspace]) -> Result<Measure> {
        let mut pass = self.global_pass(team, workspaces);
        let evaluation = match &mut self.control {
            Control::Safeguard(safeguard) => safeguard.certify(&mut pass)?,
            _ => pass.evaluate(EvaluateAt::Iterate { curvatures: true }, self.damping())?,
        };
        let calibration =
            evaluation.optimality() / self.relative_move(evaluation.merit, evaluation.squares);
        if calibration.is_normal() {
            self.calibration = calibration;
        }
        self.or_any_runaway(evaluation.measure())
    }
}
