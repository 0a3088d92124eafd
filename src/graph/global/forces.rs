//! What acts on one coordinate, and the proximal gradient step that it would take.

use std::ops::Range;

use super::instance::GroupView;
use crate::Result;
use crate::graph::groups::layout::{Agent, Group};
use crate::graph::groups::state::State;
use crate::graph::update::agent::metric;
use crate::penalty::{Weights, clamp};

#[derive(Clone, Copy, Default)]
pub(crate) struct Forces {
    pub x: f64,
    /// The derivative of the smooth part of V, and the sum of the sizes of the terms' derivatives.
    pub slope: f64,
    pub total: f64,
    /// The terms' measured curvature, and the positive curvature D that steps assume.
    pub curvature: f64,
    pub metric: f64,
}

impl Forces {
    /// From the cached gradients, for the own coordinate `at`, whose owner's slot is `slot`.
    #[inline(always)]
    fn on(group: &Group, state: &State, at: usize, slot: usize) -> Self {
        let (x, own) = (state.x[at], state.gradients[slot]);
        let (mut slope, mut total, mut curvature) = (own, own.abs(), state.curvatures[slot]);
        for slot in group.sources.of(at) {
            slope += state.gradients[slot];
            total += state.gradients[slot].abs();
            curvature += state.curvatures[slot];
        }
        let metric = metric(x, own, slope, curvature);
        Self {
            x,
            slope,
            total,
            curvature,
            metric,
        }
    }

    /// Whether no term has anything to say of this coordinate.
    #[inline(always)]
    pub fn is_absent(&self) -> bool {
        self.total == 0.0 && self.curvature == 0.0
    }

    /// Counts the penalty's square as one more term.
    #[inline(always)]
    fn with(mut self, weights: Weights) -> Self {
        self.slope += weights.squared_l2 * self.x;
        self.total += weights.squared_l2 * self.x.abs();
        self.metric += weights.squared_l2;
        self
    }

    /// The step, and whether it ends on a bound or at the kink. It is not found as a difference of
    /// two points, which would round a step to zero long before the force has gone.
    #[inline(always)]
    pub fn step(&self, l1: f64, [lower, upper]: [f64; 2], compliance: f64) -> (f64, bool) {
        let (least, most) = (
            -(self.slope + l1) * compliance,
            -(self.slope - l1) * compliance,
        );
        let step = clamp(clamp(-self.x, least, most), lower - self.x, upper - self.x);
        (step, step != least && step != most)
    }
}

/// How an own coordinate can move.
#[derive(Clone, Copy)]
pub(super) enum Freedom {
    /// By itself, within bounds and against an ℓ1 weight.
    Separable(Weights, [f64; 2]),
    /// With its block, which takes this step and is not touched by its penalty or its set.
    Interior(f64),
    /// With its block, which takes this step on a face of its set or under its penalty.
    Tied(f64),
}

impl GroupView<'_> {
    /// Shows `visit` each own coordinate. The cached gradients and curvatures must be fresh.
    #[inline(always)]
    pub(super) fn for_each_coordinate(
        &mut self,
        mut visit: impl FnMut(&mut State, usize, Forces, Freedom),
    ) -> Result<()> {
        let group = self.group;
        for run in &group.runs {
            let agents = &group.agents[run.agents.clone()];
            let Some(weights) = run.weights else {
                // Through a list, so that the visitor's sums can stay in registers.
                let mut found = Vec::new();
                for agent in agents {
                    self.list_coordinates(agent, &mut found)?;
                    for (at, (forces, freedom)) in agent.coordinates().zip(found.drain(..)) {
                        visit(self.state, at, forces, freedom);
                    }
                }
                continue;
            };
            for agent in agents {
                for (at, slot) in agent.coordinates().zip(agent.slots().start..) {
                    let forces = Forces::on(group, self.state, at, slot).with(weights);
                    visit(
                        self.state,
                        at,
                        forces,
                        Freedom::Separable(weights, group.bounds[at]),
                    );
                }
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn list_coordinates(
        &mut self,
        agent: &Agent,
        found: &mut Vec<(Forces, Freedom)>,
    ) -> Result<()> {
        let (term, group, first) = (self.term(agent), self.group, agent.coordinates().start);
        let forces =
            |state: &State, k: usize| Forces::on(group, state, first + k, agent.slots().start + k);
        for (part, penalty) in term.parts() {
            if penalty.is_separable() {
                for k in part {
                    let (weights, forces) = (penalty.weights(), forces(self.state, k));
                    let freedom = Freedom::Separable(weights, group.bounds[first + k]);
                    found.push((forces.with(weights), freedom));
                }
                continue;
            }
            let all = |part: Range<usize>| part.map(|k| forces(self.state, k));
            let metric = all(part.clone()).fold(0.0, |most, forces| forces.metric.max(most));
            let plain = |forces: Forces| forces.x - forces.slope / metric;
            let target = &mut self.workspace.step[..part.len()];
            (target.iter_mut().zip(all(part.clone()))).for_each(|(z, forces)| *z = plain(forces));
            (penalty.prox_unchecked(target, metric.recip())).map_err(|error| term.error(error))?;
            let is_interior = !penalty.has_faces_everywhere()
                && all(part.clone()).map(plain).eq(target.iter().copied());
            for (k, target) in part.zip(target) {
                let forces = Forces {
                    metric,
                    ..forces(self.state, k)
                };
                let freedom = match is_interior {
                    true => Freedom::Interior(-forces.slope / metric),
                    false => Freedom::Tied(*target - forces.x),
                };
                found.push((forces, freedom));
            }
        }
        Ok(())
    }
}
