//! The objective and the certificate, from fresh values.
//!
//! The stopping test takes one proximal gradient step s in the metric D of the measured
//! curvatures, whatever the surrogate and τ are, and compares it with the size of the point:
//! max(‖s‖/‖x‖, ‖s‖_D/‖x‖_D). The first ratio ignores how the terms are scaled, and the second
//! how the coordinates are.

use std::iter::Sum;

use super::instance::{GlobalPass, GroupView, Instance};
use crate::Result;
use crate::engine::{Measure, Peers};
use crate::graph::groups::layout::Agent;

/// A solution at zero has no size of its own. It borrows this share of the start's, and of the
/// distance that the opposing gradients would each move it.
pub(crate) const BORROWED_SIZE: f64 = 1e-3;

/// How to evaluate the terms.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EvaluateAt {
    /// At the caller's start, where every term must be finite.
    Start { curvatures: bool },
    /// At a point that updates have reached.
    Iterate { curvatures: bool },
    /// At a point that may be absurd.
    Guess,
}

/// Sums over all coordinates.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evaluation {
    pub objective: f64,
    /// How much of the objective may be rounding.
    pub noise: f64,
    /// The rise of V since the checkpoint, by the trapezoid rule on the gradient mapping. Near a
    /// solution it stays accurate long after differences of V have drowned in rounding.
    pub rise: f64,
    pub merit: f64,
    /// ‖x‖².
    pub squares: f64,
    /// In the Euclidean norm, and in the metric D.
    plain: Squares,
    weighted: Squares,
    /// ⟨x − launch, x − checkpoint⟩_D: negative if the updates undid some of an extrapolation.
    pub alignment: f64,
}

/// The squared norms of the step s, of the size that it is compared with, and of the start.
#[derive(Clone, Copy, Debug, Default)]
struct Squares {
    step: f64,
    size: f64,
    start: f64,
}

impl Squares {
    fn plus(self, other: Self, weight: f64) -> Self {
        Self {
            step: self.step + weight * other.step,
            size: self.size + weight * other.size,
            start: self.start + weight * other.start,
        }
    }

    fn ratio(&self) -> f64 {
        if self.step == 0.0 {
            return 0.0;
        }
        let [step, size, start] = [self.step, self.size, self.start].map(f64::sqrt);
        // A point on its way to zero is as large as its steps for ever. It passes once both are
        // negligible beside the start; small steps alone would let a distant start loosen the test.
        let vanishing = (step * size.max(step)).sqrt() / (BORROWED_SIZE * start);
        let ratio = (step / size).min(vanishing);
        if ratio.is_nan() { f64::INFINITY } else { ratio }
    }
}

impl Evaluation {
    /// The sum of every rank's evaluation.
    fn of_all(mut self, peers: &Peers) -> Result<Self> {
        let Self {
            objective,
            noise,
            rise,
            merit,
            squares,
            plain,
            weighted,
            alignment,
        } = &mut self;
        let [plain, weighted] =
            [plain, weighted].map(|Squares { step, size, start }| [step, size, start]);
        let mut fields = Vec::from([objective, noise, rise, merit, squares, alignment]);
        fields.extend(plain.into_iter().chain(weighted));
        let mut sums: Vec<f64> = fields.iter().map(|field| **field).collect();
        peers.sum(&mut sums)?;
        fields
            .into_iter()
            .zip(sums)
            .for_each(|(field, sum)| *field = sum);
        Ok(self)
    }

    /// ‖s‖²_D: about twice what a sweep should lower V by.
    pub fn energy(&self) -> f64 {
        self.weighted.step
    }

    pub fn optimality(&self) -> f64 {
        if self.objective.is_finite() {
            self.plain.ratio().max(self.weighted.ratio())
        } else {
            f64::INFINITY
        }
    }

    pub fn measure(&self) -> Measure {
        Measure {
            objective: self.objective,
            merit: self.merit,
            optimality: self.optimality(),
        }
    }
}

impl Sum for Evaluation {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            objective: a.objective + b.objective,
            noise: a.noise + b.noise,
            rise: a.rise + b.rise,
            merit: a.merit + b.merit,
            squares: a.squares + b.squares,
            plain: a.plain.plus(b.plain, 1.0),
            weighted: a.weighted.plus(b.weighted, 1.0),
            alignment: a.alignment + b.alignment,
        })
    }
}

impl GlobalPass<'_> {
    /// Brings every cached gradient up to date with the published point. Fills in the objective.
    pub fn refresh(&mut self, at_point: EvaluateAt) -> Result<Evaluation> {
        let parts = self.visit(|view, evaluation| refresh_group(view, at_point, evaluation))?;
        self.instance.refresh_ghosts()?;
        parts
            .into_iter()
            .sum::<Evaluation>()
            .of_all(&self.instance.peers)
    }

    /// Refreshes, then measures the point if its objective is finite.
    pub fn evaluate(&mut self, at_point: EvaluateAt, damping: f64) -> Result<Evaluation> {
        let values = self.refresh(at_point)?;
        if !values.objective.is_finite() {
            return Ok(Evaluation {
                merit: f64::INFINITY,
                ..values
            });
        }
        let parts = self.visit(|view, evaluation| {
            let Instance { layout, board, .. } = view.instance;
            view.state.read_gradients(layout, view.group, board, true);
            let mut movers = view
                .group
                .agents
                .iter()
                .filter(|agent| !agent.coordinates().is_empty());
            movers.try_for_each(|agent| measure_agent(view, agent, damping, evaluation))
        })?;
        let parts = parts
            .into_iter()
            .sum::<Evaluation>()
            .of_all(&self.instance.peers)?;
        Ok([parts, values].into_iter().sum())
    }
}

fn refresh_group(
    view: &mut GroupView,
    at_point: EvaluateAt,
    evaluation: &mut Evaluation,
) -> Result<()> {
    let (Instance { layout, board, .. }, group) = (view.instance, view.group);
    let probes = matches!(
        at_point,
        EvaluateAt::Start { curvatures: true } | EvaluateAt::Iterate { curvatures: true }
    );
    view.state.read_values(layout, group, board);
    // Compensated, as a million roundings would hide the differences that the safeguard needs.
    let (mut total, mut lost) = (0.0, 0.0);
    for (index, agent) in group.agents.iter().enumerate() {
        let term = view.term(agent);
        let (state, workspace) = (&mut *view.state, &mut *view.workspace);
        let x = &mut workspace.subproblem.x[..agent.slots().len()];
        group.gather(agent, &state.x, x);
        let gradient = &mut state.gradients[agent.slots()];
        let value = match at_point {
            EvaluateAt::Start { .. } => term.evaluate_finite(x, gradient).map_err(|error| {
                crate::Error::new(error.kind(), format!("at the starting point, {error}"))
            }),
            EvaluateAt::Iterate { .. } => term.evaluate(x, gradient),
            EvaluateAt::Guess => term.speculate(x, gradient),
        }?;
        if !value.is_finite() {
            evaluation.objective += value;
            continue;
        }
        if probes {
            let (own, curvatures) = (
                agent.coordinates().len(),
                &mut state.curvatures[agent.slots()],
            );
            let changed = workspace
                .probe
                .measure(&term, x, gradient, own, curvatures)?;
            state.timers[index].restart(changed, x.len());
        }
        let penalty = term.penalty_value(x)?;
        evaluation.noise += 8.0 * f64::EPSILON * (value.abs() + penalty.abs());
        let addend = value + penalty - lost;
        let sum = total + addend;
        (total, lost) = (sum, (sum - total) - addend);
    }
    evaluation.objective += total;
    view.state.publish_gradients(layout, group, board, true);
    Ok(())
}

fn measure_agent(
    view: &mut GroupView,
    agent: &Agent,
    damping: f64,
    evaluation: &mut Evaluation,
) -> Result<()> {
    let (term, group, rule) = (view.term(agent), view.group, &view.instance.rule);
    let (state, workspace) = (&mut *view.state, &mut *view.workspace);
    let (own, inputs) = (agent.coordinates().len(), agent.slots().len());
    group.gather(agent, &state.x, &mut workspace.subproblem.x[..inputs]);
    workspace.subproblem.gradient[..inputs].copy_from_slice(&state.gradients[agent.slots()]);
    workspace.collect(group, agent, state, true);
    workspace.set_tau(rule, own, damping);
    workspace.subproblem.solve(&term, own, inputs)?;

    let subproblem = &workspace.subproblem;
    let target = &mut workspace.step[..own];
    (0..own).for_each(|k| target[k] = subproblem.gradient[k] + subproblem.linear[k]);
    term.prox_step(&subproblem.x, &mut workspace.metric, target)?;
    for (k, at) in agent.coordinates().enumerate() {
        let (x, weight) = (state.x[at], workspace.metric[k]);
        let (mut forces, mut curvature) = (subproblem.gradient[k].abs(), subproblem.curvature[k]);
        for slot in group.sources.of(at) {
            forces += state.gradients[slot].abs();
            curvature += state.curvatures[slot];
        }
        // What is left over pushes against a bound or a penalty, and says nothing of the size.
        let opposing = forces - (subproblem.gradient[k] + subproblem.linear[k]).abs();
        let reach = if 2.0 * curvature >= weight {
            opposing / weight
        } else {
            0.0
        };
        let squares = Squares {
            step: (target[k] - x).powi(2),
            size: (x.abs() + BORROWED_SIZE * reach).powi(2),
            start: state.start[at].powi(2),
        };
        evaluation.noise += 8.0 * f64::EPSILON * x.abs() * (forces + curvature * x.abs());
        evaluation.merit += (subproblem.response[k] - x).powi(2);
        evaluation.squares += x * x;
        state.slope[at] = weight * (x - target[k]);
        evaluation.rise +=
            0.5 * (state.slope[at] + state.checkpoint_slope[at]) * (x - state.checkpoint[at]);
        evaluation.plain = evaluation.plain.plus(squares, 1.0);
        evaluation.weighted = evaluation.weighted.plus(squares, weight);
        evaluation.alignment += weight * (x - state.launch[at]) * (x - state.checkpoint[at]);
    }
    Ok(())
}
