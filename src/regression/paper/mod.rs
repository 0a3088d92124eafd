//! The paper's method. Agent i owns a block of rows, whose loss is f_i, and a block of
//! coefficients. It takes a proximal step on the linear surrogate, using its own fresh gradient and
//! the ones that the others cached, and then publishes its block and its own new gradient.
//!
//! The paper's objective is 2·samples times this one, and so are its λ and τ.

mod agents;
mod rows;
pub(crate) mod standalone;

use std::ops::Range;

use agents::Agent;
pub(crate) use agents::{Agents, TauScaling};

use super::certificate::{Certificate, DEFAULT_TOLERANCE};
use super::point::Point;
use crate::engine::{Damping, Measure, Plan, Problem, Tally, Team, Turn};
use crate::{Result, Settings};

/// γ.
const STEP: f64 = 0.9;
const DEFAULT_MAX_SWEEPS: u64 = 200_000;
/// τ may fall this far below the Lipschitz constant.
const LEAST_DAMPING: f64 = 1.0 / 64.0;
/// On threads the sampled V mixes ages, so it can seem to rise when it has not. The engine keeps
/// delays to a few sweeps, at which a τ this far above the Lipschitz constant is safe.
const MOST_DAMPING: f64 = 4.0;
/// A relative rise of V that rounding can explain.
const NOISE: f64 = 1e-12;

/// A worker's private memory.
pub(crate) struct Workspace {
    /// The coefficients that the agent has read, and its own.
    point: Vec<f64>,
    /// Minus the gradient, on the agent's own block.
    correlations: Vec<f64>,
    /// Minus the gradient of f_i, on `touched`.
    gradient: Vec<f64>,
    /// For each of the agent's rows.
    scores: Vec<f64>,
    weighted_residuals: Vec<f64>,
}

impl Workspace {
    pub fn new(agents: &Agents<'_>) -> Self {
        let most = |size: fn(&Agent<'_>) -> usize| {
            vec![0.0; agents.agents.iter().map(size).max().unwrap_or(0)]
        };
        Self {
            point: vec![0.0; agents.features.len() + 1],
            correlations: most(|agent| agent.block.len()),
            gradient: most(|agent| agent.touched.len()),
            scores: most(|agent| agent.rows.range.len()),
            weighted_residuals: most(|agent| agent.rows.range.len()),
        }
    }
}

/// One solve.
pub(crate) struct Paper<'s, 'a> {
    pub(super) point: &'s mut Point<'a>,
    pub agents: &'s Agents<'a>,
    pub damping: Damping,
    max_sweeps: u64,
    pub(super) certificate: Option<Certificate>,
    /// The monitor's estimate is multiplied by this, to agree with the last certificate.
    calibration: f64,
    estimate: atomic_float::AtomicF64,
}

impl<'s, 'a> Paper<'s, 'a> {
    /// Puts the point on the board, with fresh cached gradients.
    pub(super) fn new(
        point: &'s mut Point<'a>,
        agents: &'s Agents<'a>,
        settings: &Settings,
    ) -> Self {
        let paper = Self {
            point,
            agents,
            damping: Damping::new(LEAST_DAMPING, NOISE).at_most(MOST_DAMPING),
            max_sweeps: super::default_max_sweeps(settings, DEFAULT_MAX_SWEEPS),
            certificate: None,
            calibration: 1.0,
            estimate: 0.0.into(),
        };
        let mut workspace = Workspace::new(agents);
        let coefficients = agents.features.iter().map(|&j| paper.point.coefficients[j]);
        workspace.point = coefficients
            .chain([paper.point.fitted.intercepts[0]])
            .collect();
        for (block, agent) in agents.agents.iter().enumerate() {
            paper.score(agent, &mut workspace);
            paper.differentiate(agent, 0..agent.touched.len(), &mut workspace);
            paper.publish(Turn { block, sweep: 0 }, &mut workspace);
        }
        paper
    }

    /// The point on the board, even while the agents run.
    pub fn model(&self) -> super::Model {
        let mut coefficients = self.agents.coefficients();
        let intercept = coefficients.pop().unwrap_or(0.0);
        let nonzeros = coefficients
            .into_iter()
            .enumerate()
            .filter(|term| term.1 != 0.0);
        self.point.model_of(nonzeros.collect(), intercept)
    }

    /// Sets the scores of an agent's rows from the workspace's point.
    fn score(&self, agent: &Agent<'_>, workspace: &mut Workspace) {
        let Workspace { point, scores, .. } = workspace;
        scores.fill(0.0);
        let mut offset = 0.0;
        for (entry, &position) in agent.touched.iter().enumerate() {
            offset += self.add_column(agent, entry, point[position as usize], scores);
        }
        scores.iter_mut().for_each(|score| *score += offset);
    }

    /// Adds the stored part of a multiple of a column to the scores, and returns the part that is
    /// the same for every row.
    #[inline]
    fn add_column(&self, agent: &Agent<'_>, entry: usize, factor: f64, scores: &mut [f64]) -> f64 {
        if factor == 0.0 {
            return 0.0;
        }
        let Some(&feature) = self.agents.features.get(agent.touched[entry] as usize) else {
            return factor;
        };
        let design = &self.point.design;
        let factor = factor * design.scale(feature);
        (agent.rows.column(entry, feature)).add_to(design.simd, factor, scores);
        -factor * design.mean(feature)
    }

    /// Sets some entries of minus the gradient of f_i from the scores, and returns f_i.
    fn differentiate(
        &self,
        agent: &Agent<'_>,
        entries: Range<usize>,
        workspace: &mut Workspace,
    ) -> f64 {
        let (design, datafit) = (&self.point.design, &self.point.datafit);
        let (mut value, mut total) = (0.0, 0.0);
        for (local, row) in agent.rows.range.clone().enumerate() {
            let (residual, loss) = (self.agents.pointwise.residual_and_loss)(
                datafit.targets.values[row],
                workspace.scores[local] + datafit.offset(row),
            );
            workspace.weighted_residuals[local] = datafit.weights[row] * residual;
            total += workspace.weighted_residuals[local];
            value += datafit.weights[row] * loss;
        }
        for entry in entries {
            workspace.gradient[entry] =
                match self.agents.features.get(agent.touched[entry] as usize) {
                    None => total,
                    Some(&feature) => {
                        let product = agent
                            .rows
                            .column(entry, feature)
                            .dot(design.simd, &workspace.weighted_residuals);
                        design.adjust(feature, product, total)
                    }
                };
        }
        value
    }

    /// Replaces each correlation of the agent's block by the step that its coefficient takes.
    fn find_steps(&self, agent: &Agent<'_>, workspace: &mut Workspace) -> Tally {
        let (agents, penalty) = (self.agents, &self.point.design.penalty);
        let (damping, mut tally) = (self.damping.factor(), Tally::default());
        let norm = |values: &[f64]| values.iter().map(|x| x * x).sum::<f64>().sqrt();
        for group in agent.groups.clone() {
            let positions = agents.group_starts[group]..agents.group_starts[group + 1];
            let values = &mut workspace.point[positions.clone()];
            let steps =
                &mut workspace.correlations[positions.start - agent.block.start..][..values.len()];
            let (tau, strength) = (
                damping * agents.curvatures[group],
                penalty.strength(group, self.point.alpha),
            );
            for (pull, x) in steps.iter_mut().zip(&*values) {
                *pull = penalty.feasible(*pull + tau * x);
            }
            let shrinkage = strength.shrinkage(norm(steps), tau);
            // With γ < 1 a coefficient only tends to zero. Once it is lost in rounding, it is.
            let vanishes = shrinkage == 0.0 && tau * norm(values) <= 1e-12 * strength.l1;
            let step = if vanishes { 1.0 } else { STEP };
            for (pull, x) in steps.iter_mut().zip(&mut *values) {
                let response = shrinkage * *pull - *x;
                tally.merit += response * response;
                tally.residual += tau * (response * response).max((response * *x).abs());
                *pull = step * response;
                *x += *pull;
            }
            tally.objective += strength.value(norm(values));
        }
        if agent.block.end > agents.features.len() {
            let step = &mut workspace.correlations[agent.block.len() - 1];
            *step *= STEP / (damping.max(1.0) * agents.curvatures[penalty.count()]);
            workspace.point[agents.features.len()] += *step;
        }
        tally
    }
}

impl Problem for Paper<'_, '_> {
    type Workspace = Workspace;

    fn plan(&self) -> Plan {
        Plan {
            blocks: self.agents.len(),
            phase_ends: Vec::new(),
            caches_gradients: true,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: self.max_sweeps,
        }
    }

    fn read(&self, turn: Turn, workspace: &mut Workspace) {
        let Agents { agents, board, .. } = self.agents;
        let agent = &agents[turn.block];
        let owners = agent
            .parts
            .iter()
            .map(|part| part.owner)
            .filter(|&owner| owner != turn.block);
        for owner in owners.chain([turn.block]).map(|owner| &agents[owner]) {
            board.load(owner.block_slot, &mut workspace.point[owner.block.clone()]);
        }
        workspace.correlations.fill(0.0);
        for (writer, entries) in &agent.inbox {
            let writer = &agents[*writer];
            for entry in entries.clone() {
                let local = writer.touched[entry] as usize - agent.block.start;
                workspace.correlations[local] += board.get(writer.gradient_slot + entry);
            }
        }
    }

    fn respond(&self, turn: Turn, workspace: &mut Workspace) -> Result<Tally> {
        let agent = &self.agents.agents[turn.block];
        let own = agent.parts.iter().find(|part| part.owner == turn.block);
        let own = own.map_or(0..0, |part| part.entries.clone());
        let local = |entry: usize| agent.touched[entry] as usize - agent.block.start;
        self.score(agent, workspace);
        self.differentiate(agent, own.clone(), workspace);
        for entry in own.clone() {
            workspace.correlations[local(entry)] += workspace.gradient[entry];
        }
        let mut tally = self.find_steps(agent, workspace);
        let Workspace {
            correlations,
            scores,
            ..
        } = workspace;
        let offset: f64 = own
            .map(|entry| self.add_column(agent, entry, correlations[local(entry)], scores))
            .sum();
        scores.iter_mut().for_each(|score| *score += offset);
        tally.objective += self.differentiate(agent, 0..agent.touched.len(), workspace);
        Ok(tally)
    }

    fn publish(&self, turn: Turn, workspace: &mut Workspace) {
        let (agent, board) = (&self.agents.agents[turn.block], &self.agents.board);
        board.store(agent.block_slot, &workspace.point[agent.block.clone()]);
        board.store(
            agent.gradient_slot,
            &workspace.gradient[..agent.touched.len()],
        );
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        self.damping.observe_mixed(sweep.objective, sweep.residual);
        let estimate = if sweep.residual == 0.0 {
            0.0
        } else {
            sweep.residual / sweep.objective
        };
        // Only the monitor's thread touches it.
        self.estimate
            .store(estimate, std::sync::atomic::Ordering::Relaxed);
        Measure {
            objective: sweep.objective,
            merit: sweep.merit,
            optimality: self.calibration * estimate,
        }
    }

    fn certify(&mut self, team: &Team, _: &mut [Workspace]) -> Result<Measure> {
        let coefficients = self.agents.coefficients();
        self.point.jump(|feature| coefficients[feature], team)?;
        let certificate = Certificate::new(self.point, &self.point.scan(team)?);
        let ratio = certificate.measure.optimality / *self.estimate.get_mut();
        self.calibration = if ratio.is_finite() {
            ratio.min(1e3)
        } else {
            1.0
        };
        self.certificate = Some(certificate);
        Ok(certificate.measure)
    }
}
