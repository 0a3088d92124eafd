//! The paper's method on the engine: agents that own a share of the entries, the block-convex
//! surrogate in closed form, and neighbours' gradients read from the board.

mod agents;
mod lipschitz;
#[cfg(feature = "cli")]
pub(crate) mod standalone;

use self::agents::{Agent, add_foreign_agents};
use super::certificate;
use super::method::{Algorithm, DEFAULT_MAX_SWEEPS, DEFAULT_TOLERANCE};
use super::rows::descent::flush_tiny;
use super::rows::quadratic::{Constrained, Inversion, Inverter};
use super::rows::workspace::Workspace as RowWorkspace;
use super::storage::ridge::Ridge;
use super::storage::start::InitialScale;
use super::storage::state::State;
use crate::engine::{
    Board, Damping, Ghosts, Measure, Message, Peers, Plan, Problem, Reader, Tally, Team, Turn,
    check_memory, refresh_ghosts,
};
use crate::kernels::dense::{add_scaled, apply, dot, lanes, lanes_mut};
use crate::kernels::rows::{Chunk, add_both_gradients, add_gradient, add_gram};
use crate::kernels::{Buffer, Isa, Kernel, Real, Table, entry_points, zeroed_vec};
use crate::{Result, Settings};

/// γ.
const STEP_SIZE: f64 = 0.9;
/// The paper has 22 agents.
const AGENTS_PER_SIDE: usize = 11;
/// How far below its start τ may fall.
const LEAST_DAMPING: f64 = 1.0 / 1024.0;

pub(super) struct Paper<T: Real> {
    state: State<T>,
    /// One for each block, and after them those of other processes.
    agents: Vec<Agent<T>>,
    /// Each agent's ∇_{y_n}f_i, for the rows n of the other side that it touches.
    gradients: Board<T>,
    starting_tau: f64,
    damping: Damping,
    seed: u64,
}

pub(super) struct Workspace<T: Real> {
    /// Holds the block in hand, and serves the certificate.
    common: RowWorkspace<T>,
    /// The factors that the agent touches.
    neighbours: Buffer<T::Line>,
    /// For each row of the block, the sum of the neighbours' cached gradients.
    incoming: Buffer<T::Line>,
    outgoing: Buffer<T::Line>,
    /// A row's Hessian, its inverse and its step.
    scratch: Buffer<T::Line>,
    room: Inverter,
}

impl<T: Real> Paper<T> {
    fn split(state: &State<T>, seed: u64, team: &Team) -> Result<Vec<Agent<T>>> {
        let workers = team.len();
        let build = |worker| {
            state
                .home_blocks(worker, workers)
                .map(|block| Agent::new(state, block, seed))
                .collect()
        };
        let mut shares: Vec<_> = team
            .map::<Vec<_>>(build)?
            .into_iter()
            .map(Vec::into_iter)
            .collect();
        let mut agents: Vec<_> = (0..state.blocks())
            .filter_map(|block| shares[block % workers].next())
            .collect();
        if !state.peers.is_alone() {
            add_foreign_agents(state, &mut agents)?;
        }
        let mut slots = 0;
        for agent in &mut agents {
            agent.first_slot = slots;
            slots += agent.touched.len();
        }
        Ok(agents)
    }

    /// The agents of the side that `side` reads.
    fn facing(&self, side: usize) -> impl Iterator<Item = &Agent<T>> {
        let (own, foreign) = self.agents.split_at(self.state.blocks());
        [own, foreign].into_iter().flat_map(move |agents| {
            let each = agents.len() / self.state.blocks();
            let (first, second) = agents.split_at(each * self.state.sides[0].own.len());
            if side == 0 { second } else { first }
        })
    }
}

impl<T: Real> Algorithm for Paper<T> {
    type Real = T;

    const INITIAL_SCALE: InitialScale = [1.0, 1.0];

    fn blocks_per_side(_entries: usize, workers: usize, settings: &Settings) -> usize {
        AGENTS_PER_SIDE
            .div_ceil(settings.peers.size())
            .max(2 * workers)
            .min(settings.most_blocks(true) / 3)
            .max(1)
    }

    fn new(state: State<T>, seed: u64, team: &Team) -> Result<(Self, Vec<Workspace<T>>)> {
        let agents = Self::split(&state, seed, team)?;
        let layout = state.layout;
        let touched = agents.iter().map(|agent| agent.touched.len());
        // An agent with no entries still needs a factor for the kernels' slack to point at.
        let (slots, most_touched) = (
            touched.clone().sum::<usize>(),
            touched.max().unwrap_or(0).max(1),
        );
        let factors = (slots + 2 * most_touched * team.len()) as u128;
        check_memory(
            factors * (layout.width * size_of::<T>()) as u128,
            "caching the agents' gradients",
        )?;
        let workers = team.len();
        let workspaces = team.map(|_| Workspace {
            common: RowWorkspace::new(&state, workers),
            neighbours: zeroed_vec(most_touched * layout.lines),
            incoming: zeroed_vec(state.block_lines()),
            outgoing: zeroed_vec(most_touched * layout.lines),
            scratch: zeroed_vec((2 * layout.used + 1) * layout.lines),
            room: Inverter::new(layout),
        })?;
        let (gradients, damping) = (Board::zeroed(slots * layout.width), Damping::new(1.0, 0.0));
        Ok((
            Self {
                state,
                agents,
                gradients,
                starting_tau: 0.0,
                damping,
                seed,
            },
            workspaces,
        ))
    }

    fn state(&self) -> &State<T> {
        &self.state
    }

    fn state_mut(&mut self) -> &mut State<T> {
        &mut self.state
    }

    fn take_new_values(&mut self, team: &Team) -> Result<()> {
        self.agents = Self::split(&self.state, self.seed, team)?;
        Ok(())
    }

    /// Sets τ, and caches every gradient at the starting point.
    fn prepare(
        &mut self,
        _max_sweeps: Option<u64>,
        team: &Team,
        workspaces: &mut [Workspace<T>],
    ) -> Result<()> {
        self.starting_tau = lipschitz::largest_curvature(&self.state, team)?;
        self.damping = Damping::new(LEAST_DAMPING, State::<T>::noise());
        let (paper, workers) = (&*self, workspaces.len());
        team.map_with(workspaces.iter_mut().collect(), |worker, workspace| {
            for block in paper.state.home_blocks(worker, workers) {
                let turn = Turn { block, sweep: 0 };
                paper.read(turn, workspace);
                paper.state.simd.run(AgentUpdate {
                    paper,
                    block,
                    workspace,
                    is_moving: false,
                });
                paper.publish(turn, workspace);
            }
        })?;
        refresh_ghosts(self, self.state.blocks())
    }
}

impl<T: Real> Problem for Paper<T> {
    type Workspace = Workspace<T>;

    fn plan(&self) -> Plan {
        Plan {
            blocks: self.state.blocks(),
            phase_ends: self.state.phase_ends(),
            caches_gradients: true,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: 10 * DEFAULT_MAX_SWEEPS,
        }
    }

    fn ghosts(&self) -> Option<&dyn Ghosts> {
        Some(self)
    }

    fn read(&self, turn: Turn, workspace: &mut Workspace<T>) {
        let ((side, rows), width) = (self.state.rows_of(turn.block), self.state.layout.width);
        self.state.load(turn.block, &mut workspace.common.factors);
        let neighbours = lanes_mut::<T>(&mut workspace.neighbours).chunks_exact_mut(width);
        for (&other, factor) in self.agents[turn.block].touched.iter().zip(neighbours) {
            self.state.sides[1 - side]
                .board
                .load(other as usize * width, factor);
        }
        let incoming = &mut lanes_mut::<T>(&mut workspace.incoming)[..rows.len() * width];
        let cached = &mut lanes_mut::<T>(&mut workspace.scratch)[..width];
        incoming.fill(T::ZERO);
        for neighbour in self.facing(side) {
            for position in neighbour.touching(&rows) {
                self.gradients
                    .load((neighbour.first_slot + position) * width, cached);
                let sum =
                    &mut incoming[(neighbour.touched[position] as usize - rows.start) * width..];
                sum.iter_mut()
                    .zip(&*cached)
                    .for_each(|(sum, &cached)| *sum += cached);
            }
        }
    }

    fn respond(&self, turn: Turn, workspace: &mut Workspace<T>) -> Result<Tally> {
        Ok(self.state.simd.run(AgentUpdate {
            paper: self,
            block: turn.block,
            workspace,
            is_moving: true,
        }))
    }

    fn publish(&self, turn: Turn, workspace: &mut Workspace<T>) {
        let (agent, width) = (&self.agents[turn.block], self.state.layout.width);
        self.state.store(turn.block, &workspace.common.factors);
        self.gradients.store(
            agent.first_slot * width,
            &lanes::<T>(&workspace.outgoing)[..agent.touched.len() * width],
        );
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        self.damping.observe_mixed(sweep.objective, sweep.residual);
        self.state.measure(sweep)
    }

    /// With no global steps, the offset stays where it starts.
    fn certify(&mut self, team: &Team, workspaces: &mut [Workspace<T>]) -> Result<Measure> {
        let common = workspaces.iter_mut().map(|workspace| &mut workspace.common);
        certificate::certify(&self.state, false, team, common.collect())
    }
}

impl<T: Real> Ghosts for Paper<T> {
    fn peers(&self) -> &Peers {
        &self.state.peers
    }

    fn export(&self, block: usize, peer: usize, message: &mut Message) {
        let (state, agent) = (&self.state, &self.agents[block]);
        state.export(block, peer, message);
        let other = &state.sides[1 - state.locate(block).0];
        for position in agent.touching(&other.rows_of_process(peer)) {
            let start = (agent.first_slot + position) * state.layout.width;
            self.gradients.export(start, state.layout.used, message);
        }
    }

    fn import(&self, block: usize, peer: usize, message: &mut Reader<'_>) {
        let state = &self.state;
        state.import(block, peer, message);
        let agent = &self.agents[state.blocks() + block * state.peers.size() + peer];
        for slot in agent.first_slot..agent.first_slot + agent.touched.len() {
            (self.gradients).import(slot * state.layout.width, state.layout.used, message);
        }
    }
}

/// Steps 2 and 3 for each row of an agent's block, then the gradients for step 4.
struct AgentUpdate<'a, T: Real> {
    paper: &'a Paper<T>,
    block: usize,
    workspace: &'a mut Workspace<T>,
    is_moving: bool,
}

impl<T: Real> Kernel for AgentUpdate<'_, T> {
    type Output = Tally;
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> Tally {
        let (state, agent) = (&self.paper.state, &self.paper.agents[self.block]);
        let ((side, rows), layout) = (state.rows_of(self.block), state.layout);
        let Workspace {
            common,
            neighbours,
            incoming,
            outgoing,
            scratch,
            room,
        } = self.workspace;
        let (step, matrices) = scratch.split_at_mut(layout.lines);
        let (hessian, inverse) = matrices.split_at_mut(layout.used * layout.lines);
        let table = Table::new(neighbours, layout.lines);
        let (tau, offset) = (
            self.paper.starting_tau * self.paper.damping.factor(),
            T::from_f64(state.offset),
        );
        bytemuck::fill_zeroes(&mut outgoing[..agent.touched.len() * layout.lines]);
        let (mut tally, mut chunk) = (Tally::default(), Chunk::new());

        let vectors = common
            .factors
            .chunks_exact_mut(layout.lines)
            .zip(incoming.chunks_exact_mut(layout.lines));
        for (local, (&weight_sum, (x, gradient))) in state.sides[side].weight_sums[rows]
            .iter()
            .zip(vectors)
            .enumerate()
        {
            let (row, penalty) = (agent.samples.row(local), state.penalty_of(side, weight_sum));
            let before = add_gradient(isa, row, table, (x, offset), gradient, &mut chunk)
                + penalised::<T>(penalty, x);
            if self.is_moving && weight_sum > 0.0 {
                for (lane, curvature) in penalty.lanes() {
                    lanes_mut::<T>(gradient)[lane] += T::from_f64(curvature) * lanes::<T>(x)[lane];
                }
                bytemuck::fill_zeroes(hessian);
                add_gram(isa, row, table, hessian);
                let penalty = Ridge {
                    factor: penalty.factor + tau,
                    bias: penalty.bias + tau,
                    ..penalty
                };
                tally.residual += if state.options.nonnegative {
                    state.simd.run(Constrained::<T> {
                        gram: hessian,
                        weight_sum: 1.0,
                        penalty,
                        x,
                        slope: gradient,
                        step,
                    })
                } else {
                    state.simd.run(Inversion::<T> {
                        room,
                        layout,
                        gram: hessian,
                        penalty,
                        weight_sum: 1.0,
                        inverse,
                    });
                    apply(isa, -T::ONE, gradient, inverse, step);
                    -dot::<I, T>(isa, gradient, step)
                };
                tally.merit +=
                    state.merit_of(dot::<I, T>(isa, step, step), penalty.bias_of::<T>(step));
                add_scaled::<I, T>(isa, T::from_f64(STEP_SIZE), step, x);
                flush_tiny::<T>(x, 0);
            }
            let after = add_both_gradients(
                isa,
                row,
                table,
                (x, offset),
                (gradient, outgoing),
                &mut chunk,
            ) + penalised::<T>(penalty, x);
            // So that a sweep's tallies add up to V at one point: halfway through it.
            tally.objective += if side == 0 { after } else { before } / 2.0;
        }
        tally
    }
}

#[inline(always)]
fn penalised<T: Real>(penalty: Ridge, x: &[T::Line]) -> f64 {
    penalty
        .lanes()
        .map(|(lane, curvature)| curvature * lanes::<T>(x)[lane].to_f64().powi(2))
        .sum()
}
