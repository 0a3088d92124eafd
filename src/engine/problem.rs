//! What the engine needs to know about a problem: blocks, each with a best response.

use std::ops::AddAssign;

use super::{Ghosts, Peers, Team};
use crate::Result;

/// A problem cut into blocks.
///
/// One update is `read`, `respond`, `publish`, on one worker, with that worker's workspace. Only
/// one worker holds a block at a time, and it sees all that the block's last holder wrote. The
/// three must not allocate, lock or print. Only `publish` may store what another block reads:
/// the deterministic schedule depends on that.
pub(crate) trait Problem: Sync {
    /// A worker's private memory.
    type Workspace: Send;

    /// The blocks and how they may be scheduled. It must not change during a solve.
    fn plan(&self) -> Plan;

    /// If the blocks are one rank's share of a problem: how they reach the other ranks. Every rank
    /// must then have the same plan, and its global steps and certificates must cover all ranks.
    fn ghosts(&self) -> Option<&dyn Ghosts> {
        None
    }

    /// Step 1: copies the neighbours' blocks and cached gradients, of whatever age, off the board.
    /// A problem may instead read them in place, in `respond`.
    fn read(&self, turn: Turn, workspace: &mut Self::Workspace);

    /// Steps 2 and 3: minimises the surrogate and moves towards its minimiser, in the workspace.
    /// After an error nothing is published and the solve ends.
    fn respond(&self, turn: Turn, workspace: &mut Self::Workspace) -> Result<Tally>;

    /// Step 4: stores the block, and the gradients that its neighbours need, on the board.
    fn publish(&self, turn: Turn, workspace: &mut Self::Workspace);

    /// Turns the sum of one sweep's tallies into an estimate, and adapts τ through atomics.
    /// The monitor calls it while the workers run, at most once a sweep, so it must be cheap.
    fn observe(&self, sweep: &Tally) -> Measure;

    /// How many sweeps may pass before the next global step, given that `sweeps` are done.
    fn sweeps_until_global_step(&self, _sweeps: u64) -> Option<u64> {
        None
    }

    /// A step with all workers stopped; `team` can share its work. It must leave the cached
    /// gradients fresh. It may return a certificate, if it has computed one for the point it
    /// leaves, and the solve ends if that passes.
    fn global_step(
        &mut self,
        _sweeps: u64,
        _team: &Team,
        _workspaces: &mut [Self::Workspace],
    ) -> Result<Option<Measure>> {
        Ok(None)
    }

    /// Measures the point on the board from fresh values, with all workers stopped.
    /// The solve may go on afterwards.
    fn certify(&mut self, team: &Team, workspaces: &mut [Self::Workspace]) -> Result<Measure>;

    /// Whether the last certificate found that no further work would make it pass.
    fn is_stalled(&self) -> bool {
        false
    }
}

/// The shape of a problem, as the scheduler sees it.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// N. Workers claim blocks in about the order 0, 1, …, N − 1, 0, 1, …, and block `b` is at
    /// home on worker `b % workers`.
    pub blocks: usize,
    /// The ends of runs of blocks that read nothing of each other, ascending, the last being N.
    /// If it is empty, any block may read any other.
    pub phase_ends: Vec<usize>,
    /// Whether updates read gradients that neighbours cached. Those are about a sweep old, and
    /// their age counts as delay.
    pub caches_gradients: bool,
    /// Applies when the user sets no tolerance.
    pub default_tolerance: f64,
    /// Applies when the user sets no sweep limit.
    pub default_max_sweeps: u64,
}

/// One update of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Turn {
    pub block: usize,
    /// How many times this solve has updated the block before.
    pub sweep: u64,
}

/// What an update saw on its way. The monitor sums the tallies of a sweep.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    /// The block's share of V.
    pub objective: f64,
    /// The block's share of M_V: ‖x̂_i − x_i‖².
    pub merit: f64,
    /// The block's share of the numerator of the stopping test.
    pub residual: f64,
    /// The block's share of whatever the problem divides the residual by.
    pub scale: f64,
}

impl Tally {
    /// The sum of every rank's tally.
    pub fn of_all(self, peers: &Peers) -> Result<Self> {
        let mut parts: [f64; 4] = self.into();
        peers.sum(&mut parts)?;
        Ok(parts.into())
    }
}

impl From<Tally> for [f64; 4] {
    fn from(tally: Tally) -> Self {
        [tally.objective, tally.merit, tally.residual, tally.scale]
    }
}

impl From<[f64; 4]> for Tally {
    fn from([objective, merit, residual, scale]: [f64; 4]) -> Self {
        Self {
            objective,
            merit,
            residual,
            scale,
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.objective += other.objective;
        self.merit += other.merit;
        self.residual += other.residual;
        self.scale += other.scale;
    }
}

/// How good a point is, in the data's own units: an estimate from `observe`, or a certificate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Measure {
    /// V. If it is not finite, the solve ends as diverged.
    pub objective: f64,
    /// M_V.
    pub merit: f64,
    /// The relative measure that is compared with the tolerance. An estimate that passes only
    /// prompts a certificate; an infinite one never does.
    pub optimality: f64,
}
