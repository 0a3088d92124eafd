//! One agent's update, under any surrogate, with τ fixed or adapting.

use std::cell::Cell;

use super::prox_gradient::Effort;
use super::secants::{Change, raise};
use super::surrogate::Subproblem;
use crate::Result;
use crate::engine::Tally;
use crate::graph::groups::layout::{Agent, Group};
use crate::graph::groups::state::State;
use crate::graph::options::ResolvedOptions;
use crate::graph::terms::curvature::{Probe, Timer};
use crate::graph::terms::differences::Nudges;
use crate::graph::terms::structure::Structure;
use crate::graph::terms::term::{RUNAWAY, Term};
use crate::graph::{Problem, Surrogate};

/// Where nothing curves, a coordinate moves at most this many times 1 + |x| in one update.
const REACH: f64 = 4.0;
/// Keeps 1/τ, and its products with the data, finite.
const LEAST_CURVATURE: f64 = 1e-150;
/// A step along a quadratic goes downhill while the true curvature is below twice the model's.
const CURVATURE_SLACK: f64 = 1.8;
const MOST_BACKTRACKS: usize = 40;

/// One pass over one group.
pub(crate) struct Pass<'a> {
    pub structure: &'a Structure,
    pub group: &'a Group,
    pub rule: ResolvedOptions,
    /// The factor on every τ.
    pub damping: f64,
    /// The factor by which steps are over-relaxed.
    pub relaxation: f64,
    /// Whether a step may go unchecked, because a global step would undo it.
    pub is_safeguarded: bool,
    pub nudges: &'a Nudges,
    /// The agent whose callbacks are running.
    pub current: &'a Cell<usize>,
}

impl<'a> Pass<'a> {
    pub fn term(&self, problem: &'a dyn Problem) -> Term<'a> {
        Term {
            problem,
            structure: self.structure,
            agent: self.current.get(),
        }
    }

    /// The factor on the model's curvature when a step is checked. An over-relaxed step is close
    /// to the edge of descent, and would otherwise fail at every slight change of curvature.
    #[inline(always)]
    pub fn leeway(&self) -> f64 {
        (1.3 * self.relaxation / CURVATURE_SLACK).max(1.0)
    }

    /// Measures an agent's curvature, and sets its timer.
    pub fn measure(
        &self,
        problem: &dyn Problem,
        probe: &mut Probe,
        index: usize,
        (x, gradient): (&mut [f64], &[f64]),
        (curvatures, timers): (&mut [f64], &mut [Timer]),
    ) -> Result<()> {
        let agent = &self.group.agents[index];
        let mut site = self
            .group
            .site(agent, self.term(problem), (x, gradient), self.nudges);
        // The bend that a secant found is still close by.
        site.keeps = if timers[index].is_raised { 0.5 } else { 0.0 };
        let measured = probe.measure(site, false, &mut curvatures[agent.slots()])?;
        timers[index].restart(measured.has_changed, gradient.len(), self.is_safeguarded);
        Ok(())
    }
}

/// A worker's private memory.
pub(crate) struct Workspace {
    pub subproblem: Subproblem,
    pub probe: Probe,
    /// For each own coordinate: the curvature of the other terms, and of all terms, floored.
    others: Vec<f64>,
    pub metric: Vec<f64>,
    before: Vec<f64>,
    pub step: Vec<f64>,
}

impl Workspace {
    pub fn new(structure: &Structure, surrogate: Surrogate) -> Result<Self> {
        let vector = || vec![0.0; structure.most_own];
        Ok(Self {
            subproblem: Subproblem::new(structure, surrogate, Effort::ROUGH)?,
            probe: Probe::new(structure.most_inputs),
            others: vector(),
            metric: vector(),
            before: vector(),
            step: vector(),
        })
    }

    /// Sums what the other terms have cached for an agent whose inputs and gradient are in the
    /// subproblem. Without `curvatures` it leaves the metric alone.
    #[inline]
    pub fn collect(&mut self, group: &Group, agent: &Agent, state: &State, curvatures: bool) {
        let subproblem = &mut self.subproblem;
        for (k, at) in agent.coordinates().enumerate() {
            if !curvatures {
                subproblem.linear[k] = group.others(at, &state.gradients);
                subproblem.curvature[k] = 0.0;
                continue;
            }
            let (mut linear, mut others) = (0.0, 0.0);
            for slot in group.sources.of(at) {
                linear += state.gradients[slot];
                others += state.curvatures[slot];
            }
            let own = state.curvatures[agent.slots().start + k];
            let gradient = subproblem.gradient[k];
            self.metric[k] = metric(subproblem.x[k], gradient, gradient + linear, own + others);
            self.others[k] = others;
            (subproblem.linear[k], subproblem.curvature[k]) = (linear, own);
        }
    }

    /// Sets τ, so that the surrogate curves `boost` times as much as the metric.
    #[inline]
    pub fn set_tau(&mut self, rule: &ResolvedOptions, own: usize, boost: f64) {
        let subproblem = &mut self.subproblem;
        let taus = subproblem.tau[..own].iter_mut();
        for ((tau, metric), own) in taus.zip(&self.metric).zip(&subproblem.curvature) {
            *tau = match (rule.tau, rule.surrogate) {
                (Some(fixed), _) => fixed,
                (None, Surrogate::Linear) => boost * metric,
                // These two carry the curvature of f_i themselves.
                (None, _) => (boost * metric - own).max(1e-10 * metric),
            };
        }
    }

    /// Updates an agent, and adds what it saw to `tally`. An objective that is not finite there
    /// means that the agent could not move.
    pub fn update(
        &mut self,
        problem: &dyn Problem,
        pass: &Pass,
        index: usize,
        state: &mut State,
        tally: &mut Tally,
    ) -> Result<()> {
        let (group, rule) = (pass.group, &pass.rule);
        let agent = &group.agents[index];
        pass.current.set(agent.id as usize);
        let term = &pass.term(problem);
        let (own, inputs) = (agent.coordinates().len(), agent.slots().len());
        let x = &mut self.subproblem.x[..inputs];
        let gradient = &mut self.subproblem.gradient[..inputs];
        group.gather(agent, &state.x, x);
        let value = term.evaluate(x, gradient)?;
        if !value.is_finite() {
            tally.objective += value;
            return Ok(());
        }
        if pass.is_safeguarded {
            let (places, cached) = (
                &group.inputs[agent.slots()],
                &state.gradients[agent.slots()],
            );
            let change = |k: usize| Change {
                x: x[own + k],
                step: state.moves[places[own + k] as usize],
                before: cached[own + k],
                after: gradient[own + k],
            };
            if raise(change, &mut state.curvatures[agent.slots()][own..]) {
                state.timers[index].note_raise();
            }
        }
        if rule.tau.is_none() && state.timers[index].is_due() {
            let memory = (&mut state.curvatures[..], &mut state.timers[..]);
            pass.measure(problem, &mut self.probe, index, (x, gradient), memory)?;
        }
        if rule.tau.is_none() {
            state.timers[index].tick();
        }
        if own == 0 {
            state.gradients[agent.slots()].copy_from_slice(gradient);
            tally.objective += value;
            return Ok(());
        }
        self.collect(group, agent, state, rule.tau.is_none());
        self.before[..own].copy_from_slice(&self.subproblem.x[..own]);

        self.subproblem.nudges = *pass.nudges;
        let mut boost = pass.damping / pass.relaxation;
        let published = &mut state.gradients[agent.slots()];
        for _ in 0..MOST_BACKTRACKS {
            self.set_tau(rule, own, boost);
            self.subproblem.solve(term, own, inputs)?;
            let (merit, scale) = self.advance(own, rule.gamma);
            let x = &self.subproblem.x[..inputs];
            let moved_value = if scale < RUNAWAY * RUNAWAY {
                term.evaluate(x, published)?
            } else {
                f64::INFINITY.copysign(value)
            };
            if moved_value.is_finite()
                && (rule.tau.is_some()
                    || self.is_downhill(
                        own,
                        (scale, pass.leeway()),
                        [value, moved_value],
                        published,
                    ))
            {
                tally.objective += moved_value + term.penalty_value(x)?;
                tally.merit += merit;
                tally.scale += scale;
                state.x[agent.coordinates()].copy_from_slice(&x[..own]);
                state.moves[agent.coordinates()].copy_from_slice(&self.step[..own]);
                return Ok(());
            }
            self.subproblem.x[..own].copy_from_slice(&self.before[..own]);
            if rule.tau.is_some() || moved_value == f64::NEG_INFINITY || scale >= RUNAWAY * RUNAWAY
            {
                tally.objective += moved_value;
                break;
            }
            boost *= 4.0;
            state.timers[index] = Timer::default();
        }
        state.moves[agent.coordinates()].fill(0.0);
        published.copy_from_slice(&self.subproblem.gradient[..inputs]);
        tally.objective += value + term.penalty_value(&self.before)?;
        Ok(())
    }

    /// Moves the subproblem's own coordinates towards the response. Returns ‖x̂ − x‖² and ‖x‖².
    #[inline]
    fn advance(&mut self, own: usize, gamma: f64) -> (f64, f64) {
        let (mut merit, mut scale) = (0.0, 0.0);
        let places = self.subproblem.x[..own].iter_mut().zip(&mut self.step);
        for ((x, step), &response) in places.zip(&self.subproblem.response) {
            let moved = blend(*x, response, gamma);
            merit += (response - *x).powi(2);
            scale += moved * moved;
            (*x, *step) = (moved, moved - *x);
        }
        (merit, scale)
    }

    #[inline]
    fn is_downhill(
        &self,
        own: usize,
        (scale, leeway): (f64, f64),
        values: [f64; 2],
        moved: &[f64],
    ) -> bool {
        let trial = Trial {
            step: &self.step[..own],
            values,
            gradients: [&self.subproblem.gradient, moved],
            others: &self.others,
            scale,
        };
        let model = self.subproblem.curvature_along(trial.step);
        model.is_none_or(|model| trial.is_downhill(leeway * model))
    }
}

/// The curvature to assume along a coordinate, given its own term's derivative, the derivative
/// of all terms, and their measured curvature.
#[inline(always)]
pub(crate) fn metric(x: f64, own_slope: f64, slope: f64, curvature: f64) -> f64 {
    // The second part keeps derivatives that cancel up to rounding from driving a long step.
    let force = slope.abs() + 1e-6 * own_slope.abs();
    let (curved, reach) = (curvature + LEAST_CURVATURE, REACH * (1.0 + x.abs()));
    if curved * reach < force {
        rarely();
        force / reach
    } else {
        curved
    }
}

/// A step of an agent's own coordinates, with f_i and its gradient before and after.
pub(crate) struct Trial<'a> {
    pub step: &'a [f64],
    pub values: [f64; 2],
    pub gradients: [&'a [f64]; 2],
    /// The other terms' curvature along each coordinate.
    pub others: &'a [f64],
    /// ‖x‖² after the step.
    pub scale: f64,
}

impl Trial<'_> {
    /// Whether f_i turned out to curve little enough for V to fall, if the surrogate's curvature
    /// along the step was `model`.
    #[inline(always)]
    pub fn is_downhill(&self, model: f64) -> bool {
        let ([before, after], [slope_before, slope_after]) = (self.values, self.gradients);
        let (mut secant, mut tangent, mut others, mut length) = (0.0, 0.0, 0.0, 0.0);
        for (k, step) in self.step.iter().enumerate() {
            secant += (slope_after[k] - slope_before[k]) * step;
            tangent += slope_before[k] * step;
            others += self.others[k] * step * step;
            length += step * step;
        }
        let allowed = CURVATURE_SLACK * model - others.min(model);
        // Differences of values drown in rounding long before those of gradients do.
        let rise = after - before - tangent - 1e-10 * (before.abs() + after.abs());
        let values_agree = 2.0 * rise <= allowed || length <= 1e-8 * self.scale;
        (secant <= allowed && values_agree) || length <= 1e-28 * self.scale
    }
}

/// x + γ(response − x). A full step lands on the response exactly, so zeros and bounds are exact.
#[inline(always)]
pub(crate) fn blend(x: f64, response: f64, gamma: f64) -> f64 {
    if gamma == 1.0 {
        response
    } else {
        rarely();
        x + gamma * (response - x)
    }
}

/// Keeps a branch a branch. As a select, both arms would lengthen the chain of latencies that
/// runs from each update to the next.
#[cold]
#[inline]
fn rarely() {}
