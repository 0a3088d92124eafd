//! The objective, and the sums that the safeguard and the stopping test need, from fresh values.
//!
//! Most sums are energies: they are in the units of V, and change neither with the origin or the
//! units of a coordinate, nor with a constant added to V. D is the measured curvature of each
//! coordinate, and s its proximal gradient step.

use std::iter::Sum;

use super::forces::{Forces, Freedom};
use super::instance::{GlobalPass, GroupView, Instance};
use crate::engine::Peers;
use crate::graph::Surrogate;
use crate::graph::groups::layout::Agent;
use crate::graph::terms::differences::Nudges;
use crate::graph::terms::term::{Term, is_finite, unrolled};
use crate::random::Rng;
use crate::{Error, Result};

/// Where the terms are evaluated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EvaluateAt {
    /// At the caller's start, where every term must be finite.
    Start,
    /// At a point that updates have reached.
    Iterate,
    /// At a point that may be absurd.
    Guess,
}

/// V, and how much of it is certainly rounding.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Value {
    pub objective: f64,
    pub noise: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evaluation {
    pub value: Value,
    /// How much the rounding of the coordinates can change the terms.
    pub jitter: f64,
    /// How much more of V may be rounding, if the terms cancel within themselves.
    pub doubt: f64,
    /// The rise of V since the checkpoint, by the trapezoid rule on its slope. Near a solution it
    /// stays accurate long after differences of V have drowned in rounding.
    pub rise: f64,
    pub merit: f64,
    /// ‖x‖².
    pub squares: f64,
    /// ½ΣDs²: about what a sweep should lower V by.
    pub step: f64,
    /// The same, with each s less what rounding explains.
    pub excess: f64,
    /// The part of `step` in blocks that a Newton step must leave out, with their rounding.
    pub tied: f64,
    /// What coordinates gain by landing on a bound or a kink.
    pub landing: f64,
    /// ½ΣF²/D, where F is the part of the forces on a coordinate that cancels. For a sum of
    /// squares or an elastic body it is about the energy that is stored in the terms.
    pub stress: f64,
    /// ½ΣDe², where e is the rounding of each coordinate and of its step.
    pub floor: f64,
    /// ΣD, as measured.
    pub curvature: f64,
}

impl Evaluation {
    fn fields(&mut self) -> [&mut f64; 14] {
        [
            &mut self.value.objective,
            &mut self.value.noise,
            &mut self.jitter,
            &mut self.doubt,
            &mut self.rise,
            &mut self.merit,
            &mut self.squares,
            &mut self.step,
            &mut self.excess,
            &mut self.tied,
            &mut self.landing,
            &mut self.stress,
            &mut self.floor,
            &mut self.curvature,
        ]
    }

    /// The sum of every rank's evaluation.
    fn of_all(mut self, peers: &Peers) -> Result<Self> {
        let mut sums = self.fields().map(|field| *field);
        peers.sum(&mut sums)?;
        (self.fields().into_iter().zip(sums)).for_each(|(field, sum)| *field = sum);
        Ok(self)
    }

    pub fn objective(&self) -> f64 {
        self.value.objective
    }

    /// All that may be rounding in a difference of V.
    pub fn noise(&self) -> f64 {
        self.value.noise + self.jitter + self.doubt
    }

    /// How far V has fallen since the checkpoint, which `then` describes.
    pub fn fall_since(&self, then: &Self) -> f64 {
        let (fall, noise) = (
            then.objective() - self.objective(),
            self.noise().max(then.noise()),
        );
        if fall.abs() <= noise {
            (-self.rise).clamp(-2.0 * noise, 2.0 * noise)
        } else {
            fall
        }
    }

    /// Adds a coordinate that takes the step `step`.
    #[inline(always)]
    fn add(&mut self, forces: &Forces, compliance: f64, step: f64, is_held: bool) {
        let Forces {
            x,
            total,
            curvature,
            metric,
            ..
        } = *forces;
        let rounding = f64::EPSILON * (x.abs() + total * compliance);
        let excess = (step.abs() - 2.0 * rounding).max(0.0);
        self.step += 0.5 * metric * step * step;
        self.excess += 0.5 * metric * excess * excess;
        self.squares += x * x;
        self.curvature += curvature;
        self.jitter += 4.0 * f64::EPSILON * x.abs() * total;
        self.doubt += 8.0 * f64::EPSILON * x * x * curvature;
        // What pushes against a bound says nothing of the energy within the problem.
        if !is_held {
            let opposing = total - metric * step.abs();
            self.stress += 0.5 * opposing * (opposing * compliance);
            self.floor += 0.5 * metric * rounding * rounding;
        }
    }
}

impl Sum for Evaluation {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |mut sum, mut part| {
            (sum.fields().into_iter().zip(part.fields())).for_each(|(sum, part)| *sum += *part);
            sum
        })
    }
}

impl GlobalPass<'_> {
    /// Brings every cached gradient up to date with the published point.
    pub fn refresh(&mut self, at: EvaluateAt) -> Result<Value> {
        let parts = self.visit(|view| refresh_group(view, at))?;
        self.instance.refresh_ghosts()?;
        let mut sums = [0.0; 2];
        for part in parts {
            sums = [sums[0] + part.objective, sums[1] + part.noise];
        }
        self.instance.peers.sum(&mut sums)?;
        let [objective, noise] = sums;
        Ok(Value { objective, noise })
    }

    /// Measures every term's curvature afresh, at a point that has been refreshed and is finite.
    pub fn probe(&mut self, nudges: &Nudges) -> Result<()> {
        self.visit(|view| view.probe_terms(nudges, (false, 1), |_, _, _| {}))?;
        self.instance.refresh_ghosts()
    }

    /// As `probe`, for one term in `spacing`. Returns how much those terms curve when all
    /// coordinates move alike, as a share of how much they curve when each moves alone.
    pub fn probe_stiffness(&mut self, nudges: &Nudges, spacing: usize) -> Result<f64> {
        let wants_hessian = self.instance.structure.has_term_hessian;
        let parts = self.visit(|view| {
            let [mut alike, mut alone] = [0.0; 2];
            view.probe_terms(nudges, (wants_hessian, spacing), |_, hessian, curvature| {
                hessian
                    .unwrap_or(curvature)
                    .iter()
                    .for_each(|entry| alike += entry);
                curvature.iter().for_each(|entry| alone += entry);
            })?;
            Ok([alike, alone])
        })?;
        self.instance.refresh_ghosts()?;
        let mut sums = [0, 1].map(|k| parts.iter().map(|part| part[k]).sum());
        self.instance.peers.sum(&mut sums)?;
        Ok(if sums[1] > 0.0 {
            sums[0].abs() / sums[1]
        } else {
            1.0
        })
    }

    /// Measures the point that has been refreshed, if its `value` is finite.
    pub fn measure(&mut self, value: Value, damping: f64) -> Result<Evaluation> {
        self.measure_with(value, Some(damping))
    }

    /// As `measure`, without the merit, which may need each agent's subproblem solved.
    pub fn measure_forces(&mut self, value: Value) -> Result<Evaluation> {
        self.measure_with(value, None)
    }

    fn measure_with(&mut self, value: Value, damping: Option<f64>) -> Result<Evaluation> {
        if !value.objective.is_finite() {
            let merit = f64::INFINITY;
            return Ok(Evaluation {
                value,
                merit,
                ..Evaluation::default()
            });
        }
        let parts = self.visit(|view| measure_group(view, damping))?;
        let all = parts
            .into_iter()
            .sum::<Evaluation>()
            .of_all(&self.instance.peers)?;
        Ok(Evaluation { value, ..all })
    }

    pub fn evaluate(&mut self, at: EvaluateAt, damping: f64) -> Result<Evaluation> {
        let value = self.refresh(at)?;
        self.measure(value, damping)
    }
}

impl GroupView<'_> {
    /// Measures and publishes the curvatures of one term in `spacing`. Shows `visit` each agent, with its Hessian if that
    /// was found, and its curvatures.
    #[inline(always)]
    pub(super) fn probe_terms(
        &mut self,
        nudges: &Nudges,
        (wants_hessian, spacing): (bool, usize),
        mut visit: impl FnMut(&Agent, Option<&[f64]>, &[f64]),
    ) -> Result<()> {
        let (
            Instance {
                layout,
                board,
                rule,
                ..
            },
            group,
        ) = (self.instance, self.group);
        // At random within each interval, or a sample might follow one line of a grid.
        let mut rng = Rng::with_seed(self.index as u64);
        for first in (0..group.agents.len()).step_by(spacing) {
            let index = if spacing == 1 {
                first
            } else {
                first + rng.usize(..spacing)
            };
            let Some(agent) = group.agents.get(index) else {
                break;
            };
            let (term, size) = (self.term(agent), agent.slots().len());
            let (state, workspace) = (&mut *self.state, &mut *self.workspace);
            let x = &mut workspace.subproblem.x[..size];
            group.gather(agent, &state.x, x);
            let site = group.site(agent, term, (x, &state.gradients[agent.slots()]), nudges);
            let curvature = &mut state.curvatures[agent.slots()];
            let measured = workspace.probe.measure(site, wants_hessian, curvature)?;
            state.timers[index].restart(measured.has_changed, size, rule.relaxes);
            let hessian = measured
                .has_hessian
                .then(|| &workspace.probe.hessian[..size * size]);
            visit(agent, hessian, curvature);
        }
        self.state.publish_gradients(layout, group, board, true);
        Ok(())
    }
}

fn refresh_group(view: &mut GroupView, at: EvaluateAt) -> Result<Value> {
    let (Instance { layout, board, .. }, group) = (view.instance, view.group);
    view.state.read_values(layout, group, board);
    view.state.moves.fill(0.0);
    let mut sum = CompensatedSum::default();
    for run in &group.runs {
        let agents = &group.agents[run.agents.clone()];
        unrolled(
            agents[0].slots().len(),
            #[inline(always)]
            |size| {
                for agent in agents {
                    let term = view.term(agent);
                    let x = &mut view.workspace.subproblem.x[..size];
                    group.gather(agent, &view.state.x, x);
                    let gradient = &mut view.state.gradients[agent.slots().start..][..size];
                    let value = term.call(x, gradient)?;
                    sum.add(match at {
                        _ if is_finite(value, gradient) => value,
                        EvaluateAt::Start => return Err(refuse_start(&term, value, x, gradient)),
                        EvaluateAt::Iterate => term.judge(value, x, gradient)?,
                        EvaluateAt::Guess => f64::INFINITY,
                    });
                    if run.weights.is_none() {
                        sum.add(term.penalty_value(x)?);
                    }
                }
                Ok(())
            },
        )?;
        if let Some(weights) = run.weights.filter(|weights| *weights != Default::default()) {
            let own = &view.state.x[group.coordinates_of(run)];
            own.iter().for_each(|&x| sum.add(weights.value(x)));
        }
    }
    view.state.publish_gradients(layout, group, board, true);
    Ok(Value {
        objective: sum.total + sum.infinite,
        noise: 8.0 * f64::EPSILON * sum.sizes,
    })
}

#[cold]
fn refuse_start(term: &Term, value: f64, x: &[f64], gradient: &[f64]) -> Error {
    let error = term
        .judge(value, x, gradient)
        .map(|value| term.error(format!("its value is {value}")));
    let (Ok(error) | Err(error)) = error;
    Error::new(error.kind(), format!("at the starting point, {error}"))
}

/// A million plain additions would hide the differences that the safeguard needs.
#[derive(Default)]
struct CompensatedSum {
    total: f64,
    lost: f64,
    infinite: f64,
    sizes: f64,
}

impl CompensatedSum {
    #[inline(always)]
    fn add(&mut self, value: f64) {
        if value.is_finite() {
            let addend = value - self.lost;
            let sum = self.total + addend;
            (self.total, self.lost) = (sum, (sum - self.total) - addend);
            self.sizes += value.abs();
        } else {
            self.infinite += value;
        }
    }
}

fn measure_group(view: &mut GroupView, damping: Option<f64>) -> Result<Evaluation> {
    let (
        Instance {
            layout,
            board,
            rule,
            ..
        },
        group,
    ) = (view.instance, view.group);
    view.state.read_gradients(layout, group, board, true);
    let mut sum = Evaluation::default();
    view.for_each_coordinate(
        #[inline(always)]
        |state, at, forces, freedom| {
            let (x, before, compliance) = (forces.x, state.checkpoint[at], forces.metric.recip());
            let mut slope = forces.slope;
            match freedom {
                Freedom::Separable(weights, bounds) => {
                    let (step, lands) = forces.step(weights.l1, bounds, compliance);
                    let is_flat = 2.0 * (forces.curvature + weights.squared_l2) < forces.metric;
                    sum.add(&forces, compliance, step, lands || is_flat);
                    sum.merit += step * step;
                    sum.rise += weights.l1 * (x.abs() - before.abs());
                    if lands {
                        sum.landing += (slope.abs() + weights.l1) * step.abs();
                    }
                }
                Freedom::Interior(step) | Freedom::Tied(step) => {
                    sum.add(&forces, compliance, step, false);
                    slope = -forces.metric * step;
                    if matches!(freedom, Freedom::Tied(_)) {
                        sum.tied +=
                            0.5 * forces.metric * (step.abs() + f64::EPSILON * x.abs()).powi(2);
                    }
                }
            }
            state.slope[at] = slope;
            sum.rise += 0.5 * (slope + state.checkpoint_slope[at]) * (x - before);
        },
    )?;
    let Some(damping) = damping else {
        return Ok(sum);
    };
    let is_plain = rule.surrogate == Surrogate::Linear && rule.tau.is_none() && damping == 1.0;
    if !is_plain || group.runs.iter().any(|run| run.weights.is_none()) {
        let mut movers = group
            .agents
            .iter()
            .filter(|agent| !agent.coordinates().is_empty());
        sum.merit = movers.try_fold(0.0, |sum, agent| {
            Ok::<_, Error>(sum + merit(view, agent, damping)?)
        })?;
    }
    Ok(sum)
}

/// ‖x̂_i − x_i‖², for the surrogate and the τ in use.
fn merit(view: &mut GroupView, agent: &Agent, damping: f64) -> Result<f64> {
    let (term, group, rule) = (view.term(agent), view.group, &view.instance.rule);
    let (state, workspace) = (&*view.state, &mut *view.workspace);
    let (own, inputs) = (agent.coordinates().len(), agent.slots().len());
    group.gather(agent, &state.x, &mut workspace.subproblem.x[..inputs]);
    workspace.subproblem.gradient[..inputs].copy_from_slice(&state.gradients[agent.slots()]);
    workspace.collect(group, agent, state, true);
    workspace.set_tau(rule, own, damping);
    workspace.subproblem.solve(&term, own, inputs)?;
    let moves = workspace.subproblem.response[..own]
        .iter()
        .zip(&workspace.subproblem.x);
    Ok(moves.map(|(response, x)| (response - x).powi(2)).sum())
}
