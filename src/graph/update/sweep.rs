//! Updates a group's agents in turn.
//!
//! This is the only code that is compiled once for each of the user's problem types, so that the
//! commonest small updates run with `evaluate` inlined and their inputs in registers.

use std::array::from_fn;

use super::agent::{Pass, Trial, Workspace, blend, metric};
use crate::Result;
use crate::engine::Tally;
use crate::graph::groups::state::State;
use crate::graph::terms::term::{RUNAWAY, is_finite};
use crate::graph::{Problem, Surrogate};
use crate::penalty::Failure;

pub(crate) trait Sweep: Problem {
    fn sweep(&self, pass: &Pass, state: &mut State, workspace: &mut Workspace) -> Result<Tally>;
}

impl<P: Problem> Sweep for P {
    fn sweep(&self, pass: &Pass, state: &mut State, workspace: &mut Workspace) -> Result<Tally> {
        let mut tally = Tally::default();
        let mut index = 0;
        while let Some(agent) = pass.group.agents.get(index) {
            let is_small = pass.rule.surrogate == Surrogate::Linear && agent.run() > 0;
            let shape = (agent.coordinates().len(), agent.slots().len());
            let run = match pass.rule.tau {
                _ if !is_small => None,
                Some(_) => runner::<P, false>(shape),
                None if state.timers[index].is_due() => None,
                None => runner::<P, true>(shape),
            };
            let done = run.map_or(Ok(0), |run| run(self, pass, index, state, &mut tally))?;
            if done == 0 {
                workspace.update(self, pass, index, state, &mut tally)?;
            }
            index += done.max(1);
        }
        Ok(tally)
    }
}

type Runner<P> = fn(&P, &Pass, usize, &mut State, &mut Tally) -> Result<usize>;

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

/// [`Workspace::update`] for the linear surrogate, along the run of like agents from `first`.
/// It stops before an agent that needs more than one plain step, and returns how many it updated.
fn run_small<P: Problem, const OWN: usize, const INPUTS: usize, const ADAPTS: bool>(
    problem: &P,
    pass: &Pass,
    first: usize,
    state: &mut State,
    tally: &mut Tally,
) -> Result<usize> {
    let (group, leader) = (pass.group, &pass.group.agents[first]);
    let penalty = pass.structure.penalty_of_first_block(leader.id as usize);
    let (weights, bounds) = (
        penalty.weights(),
        from_fn::<_, OWN, _>(|k| penalty.bounds(k)),
    );
    let (gamma, fixed_step) = (pass.rule.gamma, pass.rule.tau.map_or(0.0, f64::recip));
    let (current, damping) = (pass.current, pass.damping);
    let (coordinates, timers) = (&mut state.x[..], &mut state.timers[first..]);
    let (gradients, curvatures) = (&mut state.gradients[..], &state.curvatures[..]);
    let (mut at, mut slot) = (leader.coordinates().start, leader.slots().start);
    let inputs = group.inputs[slot..].as_chunks::<INPUTS>().0;
    let mut sources = group.sources.iter_from(at);

    let (mut sum, mut done) = (Tally::default(), 0);
    for (agent, inputs) in group.agents[first..][..leader.run()].iter().zip(inputs) {
        if ADAPTS && timers[done].is_due() {
            break;
        }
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
            let response = weights.prox(x[k] - step * slope, step, bounds[k]);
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

        let mut gradient = [0.0; INPUTS];
        let moved_value = match problem.evaluate(agent.id as usize, &x, &mut gradient) {
            Ok(value) if is_finite(value, &gradient) => value,
            outcome => {
                diagnose(problem, pass, outcome, x, gradient)?;
                break;
            }
        };
        if ADAPTS {
            let trial = Trial {
                step: &steps,
                values: [value, moved_value],
                gradients: [&own_gradient[..], &gradient[..]],
                others: &others,
                scale,
            };
            if !trial.is_downhill(model) {
                break;
            }
            timers[done].tick();
        }
        coordinates[at..at + OWN].copy_from_slice(&x[..OWN]);
        gradients[slot..slot + INPUTS].copy_from_slice(&gradient);
        sum.objective += moved_value + penalty_value;
        sum.merit += merit;
        sum.scale += scale;
        (at, slot, done) = (at + OWN, slot + INPUTS, done + 1);
    }
    *tally += sum;
    Ok(done)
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
