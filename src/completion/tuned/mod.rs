//! The tuned method on the engine: every block sees all its entries, takes a preconditioned step
//! for each row from an extrapolated point, and the factors are rebalanced now and then.

mod momentum;
mod rebalance;
mod relaxation;

use self::momentum::Momentum;
use self::relaxation::{Course, Relaxation};
use super::certificate;
use super::method::{Algorithm, DEFAULT_MAX_SWEEPS, DEFAULT_TOLERANCE};
use super::rows::descent::descend;
use super::rows::tiles::{TILE_BYTES, Tiled, TiledGradients, suits_tiles};
use super::rows::workspace::Workspace;
use super::storage::start::InitialScale;
use super::storage::state::State;
use crate::engine::{Ghosts, Measure, Plan, Problem, Tally, Team, Turn, parallel};
use crate::kernels::Real;
use crate::{Result, Settings};

/// Enough for a fast worker to take over a slow one's share.
const BLOCKS_PER_SIDE_AND_WORKER: usize = 8;
/// A stop waits for the last block of any worker, so a team this large has twice as many, if each
/// then keeps so many entries. A small team gains more from tiles, which need large blocks.
const LARGE_TEAM: usize = 16;
const MIN_HALVED_BLOCK_ENTRIES: usize = 8192;
/// Smaller blocks would spend their time on the schedule.
const MIN_BLOCK_ENTRIES: usize = 2048;

pub(super) struct Tuned<T: Real> {
    state: State<T>,
    relaxation: Relaxation,
    momentum: Momentum<T>,
}

impl<T: Real> Algorithm for Tuned<T> {
    type Real = T;
    const INITIAL_SCALE: InitialScale = [0.0, 0.4];

    fn blocks_per_side(entries: usize, workers: usize, settings: &Settings) -> usize {
        let wanted =
            (entries / MIN_BLOCK_ENTRIES / workers).clamp(1, BLOCKS_PER_SIDE_AND_WORKER) * workers;
        let halves = workers >= LARGE_TEAM && entries / (2 * wanted) >= MIN_HALVED_BLOCK_ENTRIES;
        let wanted = if halves { 2 * wanted } else { wanted };
        // A third of B is left for workers to run side by side.
        wanted.min(settings.most_blocks(false) / 3).max(1)
    }

    fn new(state: State<T>, _seed: u64, team: &Team) -> Result<(Self, Vec<Workspace<T>>)> {
        let workers = team.len();
        let workspaces = team.map(|_| Workspace::new(&state, workers))?;
        Ok((
            Self {
                momentum: Momentum::new(&state),
                relaxation: Relaxation::new(State::<T>::noise(), course(&state, true), None),
                state,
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

    fn prepare(
        &mut self,
        max_sweeps: Option<u64>,
        team: &Team,
        workspaces: &mut [Workspace<T>],
    ) -> Result<()> {
        self.momentum.forget();
        let is_random = std::mem::take(&mut self.state.is_random);
        self.relaxation = Relaxation::new(
            State::<T>::noise(),
            course(&self.state, is_random),
            max_sweeps,
        );
        workspaces.iter_mut().for_each(Workspace::invalidate);
        let state = &self.state;
        if state.implicit.is_none() {
            return Ok(());
        }
        // A start puts only the factors on the board.
        let states = workspaces.iter_mut().collect();
        parallel::jobs_with(team, states, state.blocks(), |workspace, block| {
            state.load(block, &mut workspace.factors);
            state.store_gram(block, &workspace.factors, &mut workspace.gram_term.room);
        })?;
        state.refresh_ghosts()
    }

    fn release(&mut self) {
        self.momentum = Momentum::new(&self.state);
    }
}

fn course<T: Real>(state: &State<T>, starts_at_random: bool) -> Course {
    Course {
        starts_at_random,
        is_implicit: state.implicit.is_some(),
    }
}

impl<T: Real> Tuned<T> {
    /// Measures and moves the block in hand.
    fn step(&self, turn: Turn, workspace: &mut Workspace<T>) -> Tally {
        let (state, block) = (&self.state, turn.block);
        let (side, may_sample) = (state.locate(block).0, !state.units.has_outliers);
        let rule = self.relaxation.step_rule(turn.sweep, side, may_sample);
        // Other rows read their factors again for the curvature, and so must keep them in cache.
        let least_len = rule.sampling.least_len;
        if !suits_tiles(state, side) || least_len == usize::MAX {
            return descend(state, block, rule, None, workspace);
        }
        let mut gradients = std::mem::take(&mut workspace.gradients);
        let loss = state.simd.run(Tiled {
            state,
            block,
            factors: &workspace.factors,
            table: state.sides[1 - side].table(state.layout.lines, workspace.may_round),
            tile_bytes: TILE_BYTES,
            least_len,
            gradients: &mut gradients,
        });
        let known = TiledGradients {
            gradients: &gradients,
            least_len,
        };
        let mut tally = descend(state, block, rule, Some(known), workspace);
        workspace.gradients = gradients;
        tally.objective += if side == 1 { loss / 2.0 } else { 0.0 };
        tally
    }
}

impl<T: Real> Problem for Tuned<T> {
    type Workspace = Workspace<T>;

    fn plan(&self) -> Plan {
        Plan {
            blocks: self.state.blocks(),
            phase_ends: self.state.phase_ends(),
            caches_gradients: false,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: DEFAULT_MAX_SWEEPS,
        }
    }

    fn ghosts(&self) -> Option<&dyn Ghosts> {
        Some(&self.state)
    }

    fn read(&self, turn: Turn, workspace: &mut Workspace<T>) {
        let may_round = self.relaxation.is_far_from_solved(self.state.units.energy);
        workspace.read(&self.state, turn.block, turn.sweep, may_round);
    }

    fn respond(&self, turn: Turn, workspace: &mut Workspace<T>) -> Result<Tally> {
        let (state, weight) = (&self.state, self.relaxation.momentum(turn.sweep));
        let side = state.locate(turn.block).0;
        self.relaxation.note(turn.sweep);
        if side == 0 {
            self.momentum.extrapolate(state, turn, weight, workspace);
        }
        let tally = self.step(turn, workspace);
        if side == 1 {
            let weight = self.relaxation.momentum(turn.sweep + 1);
            self.momentum.extrapolate(state, turn, weight, workspace);
        }
        Ok(tally)
    }

    fn publish(&self, turn: Turn, workspace: &mut Workspace<T>) {
        workspace.write(&self.state, turn.block);
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        self.relaxation.observe(sweep);
        self.state.measure(sweep)
    }

    fn sweeps_until_global_step(&self, sweeps: u64) -> Option<u64> {
        Some(self.relaxation.next_rebalancing(sweeps) - sweeps)
    }

    fn global_step(
        &mut self,
        _sweeps: u64,
        team: &Team,
        workspaces: &mut [Workspace<T>],
    ) -> Result<Option<Measure>> {
        rebalance::rebalance(&mut self.state, &self.momentum, team, workspaces)?;
        Ok(None)
    }

    fn certify(&mut self, team: &Team, workspaces: &mut [Workspace<T>]) -> Result<Measure> {
        self.momentum.settle(&self.state, team, workspaces)?;
        certificate::certify(&self.state, true, team, workspaces.iter_mut().collect())
    }
}
