//! An instance as the engine sees it: each group of agents is one block.

use std::sync::atomic::Ordering::Relaxed;

use atomic_float::AtomicF64;
use parking_lot::Mutex;

use super::global::certificate::{Falls, Prospect, StoppingTest};
use super::global::correction::Corrector;
use super::global::evaluation::{EvaluateAt, Evaluation};
use super::global::instance::{GlobalPass, Instance};
use super::global::safeguard::{Safeguard, Tools};
use super::terms::term::guarded;
use super::update::agent::{Pass, Workspace};
use super::update::sweep::Sweep;
use crate::engine::{self, Damping, Ghosts, Measure, Plan, Tally, Team, Turn};
use crate::{Method, Result, Settings};

const DEFAULT_TOLERANCE: f64 = 1e-10;
const DEFAULT_MAX_SWEEPS: u64 = 100_000;
/// A relative move this small may be all rounding.
const ROUNDING: f64 = 1e-15;

/// What one solve leaves for the next.
#[derive(Default)]
pub(crate) struct Memory {
    pub falls: Falls,
    pub corrector: Corrector,
}

/// What keeps τ large enough for the delays.
enum Control {
    /// Nothing: the user has fixed it.
    Fixed,
    /// The paper's rule, on the monitor's samples of V.
    Monitor(Watch),
    Safeguard(Box<Safeguard>),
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
    test: StoppingTest,
    corrector: Corrector,
    /// Without a safeguard, the checkpoint: the last point that was measured.
    last: Evaluation,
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
        Memory {
            falls,
            mut corrector,
        }: Memory,
    ) -> Result<Self> {
        let (control, last) = with_pass((problem, instance), team, workspaces, |pass| {
            pass.move_to(|view| view.project())?;
            let start = pass.refresh(EvaluateAt::Start)?;
            let control = if instance.rule.tau.is_some() {
                Control::Fixed
            } else if settings.method == Method::Paper {
                pass.probe(&corrector.nudges)?;
                Control::Monitor(Watch {
                    damping: Damping::new(1.0, 0.0),
                    last: Mutex::default(),
                })
            } else {
                let max_sweeps = settings.max_sweeps.unwrap_or(DEFAULT_MAX_SWEEPS);
                let safeguard = Safeguard::new(pass, &mut corrector, start, max_sweeps)?;
                return Ok((
                    Control::Safeguard(Box::new(safeguard)),
                    Evaluation::default(),
                ));
            };
            let start = pass.measure_forces(start)?;
            pass.keep().map(|()| (control, start))
        })?;
        let size = last.squares.min(instance.structure.coordinates() as f64);
        Ok(Self {
            problem,
            instance,
            control,
            test: StoppingTest::new(settings.tolerance.unwrap_or(DEFAULT_TOLERANCE), falls),
            corrector,
            last,
            calibration: 1.0,
            // A solution at zero has no size of its own, and borrows a little of the start's.
            least_scale: (1e-6 * size).max(f64::MIN_POSITIVE),
            runaway: AtomicF64::new(0.0),
        })
    }

    pub fn warning(&self) -> Option<String> {
        let warning = "the objective changes with a coordinate by which every derivative is 0, so it \
                       was not moved; fix it by equal bounds, or check the gradients";
        self.test.has_still.then(|| warning.into())
    }

    pub fn into_memory(self) -> Memory {
        Memory {
            falls: self.test.falls,
            corrector: self.corrector,
        }
    }

    /// After an error, goes back to the last point where every term was known to be finite.
    pub fn recover(&self) {
        // Nothing is published: other ranks may not know of the error yet, and the next solve starts by publishing.
        if matches!(self.control, Control::Safeguard(_)) {
            for block in 0..self.instance.own.len() {
                let (group, mut held) = self.instance.block(block);
                let state = &mut *held;
                state.x[..group.own].copy_from_slice(&state.checkpoint);
            }
        }
    }

    /// The certificate of an iteration that has no safeguard.
    fn certify_bare(&mut self, pass: &mut GlobalPass) -> Result<Measure> {
        let (damping, value) = (self.damping(), pass.refresh(EvaluateAt::Iterate)?);
        if value.objective.is_finite() {
            pass.probe(&self.corrector.nudges)?;
        }
        let mut now = pass.measure(value, damping)?;
        pass.keep()?;
        // Steps that the user has made tiny are slow, not stuck.
        let work = if now.step <= now.floor { 12.0 } else { 0.0 };
        self.test.note(&now, work, now.fall_since(&self.last));
        self.corrector.is_current = false;
        self.corrector.adapt_nudges(pass, &now);
        let measure = (self.test).apply(
            pass,
            &mut self.corrector,
            &mut now,
            (true, damping),
            Prospect::default(),
        )?;
        self.last = now;
        let calibration = measure.optimality / self.relative_move(now.merit, now.squares);
        if calibration.is_normal() {
            self.calibration = calibration;
        }
        Ok(measure)
    }

    fn safeguard(&self) -> Option<&Safeguard> {
        match &self.control {
            Control::Safeguard(safeguard) => Some(safeguard),
            _ => None,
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
        let safeguard = self.safeguard();
        let tally = guarded(|current| {
            let (group, mut state) = self.instance.block(turn.block);
            let pass = Pass {
                structure: &self.instance.structure,
                group,
                rule: self.instance.rule,
                damping: self.damping(),
                relaxation: safeguard.map_or(1.0, Safeguard::relaxation),
                is_safeguarded: safeguard.is_some() && self.instance.rule.relaxes,
                nudges: &self.corrector.nudges,
                current,
            };
            self.problem.sweep(&pass, &mut state, workspace)
        })?;
        if tally.objective == f64::NEG_INFINITY {
            self.runaway.store(f64::NEG_INFINITY, Relaxed);
        } else if !tally.objective.is_finite() && safeguard.is_none() {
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
        let moved = self.relative_move(sweep.merit, sweep.scale);
        let mut estimate = Measure {
            objective: sweep.objective,
            merit: sweep.merit,
            optimality: if moved <= ROUNDING {
                0.0
            } else {
                self.calibration * moved
            },
        };
        match &self.control {
            Control::Fixed => {}
            Control::Monitor(watch) => watch.observe(sweep),
            Control::Safeguard(safeguard) => {
                // The next global step will certify the point, or undo a step out of the domain.
                estimate.optimality = safeguard.measure.optimality;
                // Between corrections, sweeps gain less than the error of the tallies.
                if !estimate.objective.is_finite() || safeguard.is_correcting() {
                    estimate.objective = safeguard.measure.objective;
                }
            }
        }
        self.or_runaway(estimate)
    }

    fn sweeps_until_global_step(&self, sweeps: u64) -> Option<u64> {
        self.safeguard()
            .map(|safeguard| safeguard.sweeps_until_step(sweeps))
    }

    fn global_step(
        &mut self,
        sweeps: u64,
        team: &Team,
        workspaces: &mut [Workspace],
    ) -> Result<Option<Measure>> {
        let Control::Safeguard(safeguard) = &mut self.control else {
            return Ok(None);
        };
        let (test, corrector) = (&mut self.test, &mut self.corrector);
        let measure = with_pass((self.problem, self.instance), team, workspaces, |pass| {
            safeguard.step(pass, &mut Tools { test, corrector }, sweeps)
        })?;
        measure
            .map(|measure| self.or_any_runaway(measure))
            .transpose()
    }

    fn certify(&mut self, team: &Team, workspaces: &mut [Workspace]) -> Result<Measure> {
        let measure = with_pass((self.problem, self.instance), team, workspaces, |pass| {
            let (test, corrector) = (&mut self.test, &mut self.corrector);
            match &mut self.control {
                Control::Safeguard(safeguard) => {
                    safeguard.certify(pass, &mut Tools { test, corrector })
                }
                _ => self.certify_bare(pass),
            }
        })?;
        self.or_any_runaway(measure)
    }

    fn is_stalled(&self) -> bool {
        self.test.is_stalled
    }
}

/// Sets the whole team to `work`.
fn with_pass<R: Send>(
    (problem, instance): (&dyn Sweep, &Instance),
    team: &Team,
    workspaces: &mut [Workspace],
    work: impl FnOnce(&mut GlobalPass) -> Result<R> + Send,
) -> Result<R> {
    team.lead(workspaces.len(), &instance.peers, |helpers| {
        work(&mut GlobalPass {
            problem,
            instance,
            helpers,
            workspaces,
        })
    })
}
