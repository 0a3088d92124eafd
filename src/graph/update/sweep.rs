//! Updates a group's agents in turn.
//!
//! This is the only code that is compiled once for each of the user's problem types, so that the
//! commonest small updates run with `evaluate` inlined and their inputs in registers.

use std::array::from_fn;
use std::ops::Range;

use super::agent::{Pass, Trial, Workspace, blend, metric};
use super::secants::{Change, couple, raise};
use crate::Result;
use crate::engine::Tally;
use crate::graph::groups::state::State;
use crate::graph::terms::curvature::Probe;
use crate::graph::terms::term::{RUNAWAY, is_finite};
use crate::graph::{Problem, Surrogate};
use crate::penalty::{Failure, Weights};

/// How many updates in a row may go without a second evaluation, once the couplings have held.
const TRUSTED_UPDATES: u8 = 7;

pub(crate) trait Sweep: Problem {
    fn sweep(&self, pass: &Pass, state: &mut State, workspace: &mut Workspace) -> Result<Tally>;
}

impl<P: Problem> Sweep for P {
    fn sweep(&self, pass: &Pass, state: &mut State, workspace: &mut Workspace) -> Result<Tally> {
        let mut tally = Tally::default();
        for run in &pass.group.runs {
            let leader = &pass.group.agents[run.agents.start];
            let shape = (leader.coordinates().len(), leader.slots().len());
            let runner = match pass.rule.tau {
                _ if pass.rule.surrogate != Surrogate::Linear => None,
                Some(_) => runner::<P, false>(shape),
                None => runner::<P, true>(shape),
            };
            let mut agents = run.agents.clone();
            while !agents.is_empty() {
                if let Some((runner, weights)) = runner.zip(run.weights) {
                    let run = (agents.clone(), weights);
                    agents.start +=
                        runner(self, pass, run, state, &mut workspace.probe, &mut tally)?;
                }
                if let Some(index) = agents.next() {
                    workspace.update(self, pass, index, state, &mut tally)?;
                }
            }
        }
        Ok(tally)
    }
}

type Runner<P> =
    fn(&P, &Pass, (Range<usize>, Weights), &mut State, &mut Probe, &mut Tally) -> Result<usize>;

/// The shapes of chains and of grids in two and three dimensions.
fn runner<P: Problem, const ADAPTS: bool>(shape: (usize, usize)) -> Option<Runner<P>> {
    Some(match shape {
        (1, 2) => run_small::<P, 1, 2, ADAPTS>,
        (1, 3) => run_small::<P, 1, 3, ADAPTS>,
        (1, 4) => run_small::<P, 1, 4, ADAPTS>,
        (1, 5) => run_small::<P, 1, 5, ADAPTS>,
        (1, 7) => run_small::<P, 1, 7, ADAPTS>,
        (2, 6) => run_small::<P, 2, 6, ADAPTS>,
        (2, 10) => run_small::<P, 2, 10, ADAPTS>,
        _ => return None,
    })
}

/// [`Workspace::update`] for the linear surrogate, along a run of like agents.
/// It stops before an agent that needs more than one plain step, and returns how many it updated.
fn run_small<P: Problem, const OWN: usize, const INPUTS: usize, const ADAPTS: bool>(
    problem: &P,
    pass: &Pass,
    (agents, weights): (Range<usize>, Weights),
    state: &mut State,
    probe: &mut Probe,
    tally: &mut Tally,
) -> Result<usize> {
    let (group, leader) = (pass.group, &pass.group.agents[agents.start]);
    let (gamma, fixed_step) = (pass.rule.gamma, pass.rule.tau.map_or(0.0, f64::recip));
    let (current, damping, leeway) = (pass.current, pass.damping / pass.relaxation, pass.leeway());
    let (coordinates, timers) = (&mut state.x[..], &mut state.timers[..]);
    let moves = &mut state.moves[..coordinates.len()];
    let (gradients, curvatures) = (&mut state.gradients[..], &mut state.curvatures[..]);
    let (mut at, mut slot) = (leader.coordinates().start, leader.slots().start);
    let inputs = group.inputs[slot..].as_chunks::<INPUTS>().0;
    let couplings = state.couplings[slot..].as_chunks_mut::<INPUTS>().0;
    let bounds = group.bounds[at..].as_chunks::<OWN>().0;
    let mut sources = group.sources.iter_from(at);
    let may_predict = ADAPTS && OWN == 1 && pass.is_safeguarded;

    let (mut sum, mut index) = (Tally::default(), agents.start);
    for ((agent, inputs), bounds) in group.agents[agents.clone()].iter().zip(inputs).zip(bounds) {
        current.set(agent.id as usize);
        let mut x: [f64; INPUTS] = from_fn(|k| coordinates[inputs[k] as usize]);
        let mut gradient = [0.0; INPUTS];
        let outcome = problem.evaluate(agent.id as usize, &x, &mut gradient);
        let own_gradient: [f64; OWN] = from_fn(|k| gradient[k]);
        let value = match outcome {
            // A fixed τ has no use for this value, so an inlined `evaluate` need not compute it.
            Ok(_) if !ADAPTS && is_finite(-0.0, &own_gradient) => 0.0,
            Ok(value) if is_finite(value, &own_gradient) => value,
            outcome => {
                diagnose(problem, pass, outcome, x, own_gradient)?;
                break;
            }
        };

        if ADAPTS && pass.is_safeguarded {
            let cached = &gradients[slot..][..INPUTS];
            let change = |k: usize| Change {
                x: x[OWN + k],
                step: moves[inputs[OWN + k] as usize],
                before: cached[OWN + k],
                after: gradient[OWN + k],
            };
            if raise(change, &mut curvatures[slot..][OWN..INPUTS]) {
                timers[index].note_raise();
            }
        }
        if ADAPTS && timers[index].is_due() {
            let (mut x, gradient) = (x, gradient);
            pass.measure(
                problem,
                probe,
                index,
                (&mut x, &gradient),
                (curvatures, timers),
            )?;
        }

        let (mut steps, mut others) = ([0.0; OWN], [0.0; OWN]);
        let (mut merit, mut scale, mut model, mut penalty_value) = (0.0, 0.0, 0.0, 0.0);
        for (k, sources) in (0..OWN).zip(&mut sources) {
            let mut slope = own_gradient[k];
            for &source in sources {
                slope += gradients[source as usize];
                if ADAPTS {
                    others[k] += curvatures[source as usize];
                }
            }
            let (mut tau, mut step) = (0.0, fixed_step);
            if ADAPTS {
                tau = damping
                    * metric(
                        x[k],
                        own_gradient[k],
                        slope,
                        curvatures[slot + k] + others[k],
                    );
                step = tau.recip();
            }
            let response = weights.prox(x[k] - step * slope, step, bounds[k].into());
            let moved = blend(x[k], response, gamma);
            merit += (response - x[k]).powi(2);
            (x[k], steps[k]) = (moved, moved - x[k]);
            model += tau * steps[k] * steps[k];
            penalty_value += weights.value(moved);
            scale += moved * moved;
        }
        if scale.is_nan() || scale >= RUNAWAY * RUNAWAY {
            break;
        }

        let mut moved_value = value;
        let coupling = &mut couplings[index - agents.start];
        if may_predict && (timers[index].trusted > 0 || steps[0] == 0.0) {
            let change = steps[0] * curvatures[slot];
            let changes: [f64; INPUTS] = from_fn(|k| f64::from(coupling[k]) * change);
            moved_value += steps[0] * (gradient[0] + 0.5 * changes[0]);
            gradient = from_fn(|k| gradient[k] + changes[k]);
            timers[index].trusted = timers[index].trusted.saturating_sub(1);
        } else {
            let before = std::mem::replace(&mut gradient, [0.0; INPUTS]);
            moved_value = match problem.evaluate(agent.id as usize, &x, &mut gradient) {
                Ok(value) if is_finite(value, &gradient) => value,
                outcome => {
                    diagnose(problem, pass, outcome, x, gradient)?;
                    break;
                }
            };
            let trial = Trial {
                step: &steps,
                values: [value, moved_value],
                gradients: [&own_gradient[..], &gradient[..]],
                others: &others,
                scale,
            };
            let change = |k: usize| Change {
                x: x[k],
                step: steps[k],
                before: before[k],
                after: gradient[k],
            };
            if ADAPTS && pass.is_safeguarded && raise(change, &mut curvatures[slot..][..OWN]) {
                timers[index].note_raise();
            }
            if ADAPTS && !trial.is_downhill(leeway * model) {
                break;
            }
            if may_predict && couple(coupling, [&before, &gradient], steps[0] * curvatures[slot]) {
                timers[index].trusted = TRUSTED_UPDATES;
            }
        }
        if ADAPTS {
            timers[index].tick();
        }
        coordinates[at..at + OWN].copy_from_slice(&x[..OWN]);
        if ADAPTS {
            moves[at..at + OWN].copy_from_slice(&steps);
        }
        gradients[slot..slot + INPUTS].copy_from_slice(&gradient);
        sum.objective += moved_value + penalty_value;
        sum.merit += merit;
        sum.scale += scale;
        (at, slot, index) = (at + OWN, slot + INPUTS, index + 1);
    }
    *tally += sum;
    Ok(index - agents.start)
}

/// Fails unless an evaluation that was not finite is a legitimate infinity. It takes its arrays by
/// value so that the caller's can stay in registers.
#[cold]
#[inline(never)]
fn diagnose<const INPUTS: usize, const SLOPES: usize>(
    problem: &dyn Problem,
    pass: &Pass,
    outcome: Result<f64, Failure>,
    x: [f64; INPUTS],
    gradient: [f64; SLOPES],
) -> Result<f64> {
    let term = pass.term(problem);
    let value = outcome.map_err(|cause| term.failure("evaluate", &cause))?;
    term.judge(value, &x, &gradient)
}
