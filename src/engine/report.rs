//! What a solve tells its caller, while it runs and when it ends.

use std::fmt;
use std::ops::ControlFlow;

use super::Peers;
use crate::Result;

/// Receives each of the monitor's samples, on the thread that called the solver.
/// `ControlFlow::Break` ends the solve as [`Status::Interrupted`].
pub type Progress<'a> = &'a mut dyn FnMut(&Sample) -> ControlFlow<()>;

/// How a solve ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The returned point passed the stopping test on fresh values.
    Converged,
    /// The sweep limit came first.
    #[default]
    SweepLimit,
    /// The time limit came first.
    TimeLimit,
    /// The caller cancelled the solve.
    Interrupted,
    /// The objective stopped being finite, or has no lower bound.
    Diverged,
    /// Rounding, or noise in the gradients, stopped all progress short of the tolerance. The point
    /// is the best that was found.
    Stalled,
}

impl Status {
    /// The gravest reason that any rank has to stop.
    pub(crate) fn agree(own: Option<Self>, peers: &Peers) -> Result<Option<Self>> {
        const BY_GRAVITY: [Option<Status>; 7] = [
            None,
            Some(Status::SweepLimit),
            Some(Status::TimeLimit),
            Some(Status::Interrupted),
            Some(Status::Stalled),
            Some(Status::Converged),
            Some(Status::Diverged),
        ];
        let gravity = BY_GRAVITY.iter().position(|&status| status == own);
        Ok(BY_GRAVITY[peers.largest(gravity.unwrap_or(0))?])
    }

    /// The name in JSON reports, such as `sweep_limit`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::SweepLimit => "sweep_limit",
            Self::TimeLimit => "time_limit",
            Self::Interrupted => "interrupted",
            Self::Diverged => "diverged",
            Self::Stalled => "stalled",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// The monitor's estimate of the state of a running solve. It mixes values of different ages.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// Seconds since the first update.
    pub seconds: f64,
    /// Sweeps completed.
    pub sweeps: u64,
    /// The objective V.
    pub objective: f64,
    /// The merit function M_V = ‖x̂ − x‖².
    pub merit: f64,
    /// The relative measure that the tolerance applies to.
    pub optimality: f64,
}

/// Where the time went.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Seconds {
    /// From the data in memory to the first update.
    pub setup: f64,
    /// From the first update to the returned, certified point.
    pub solve: f64,
    /// The part of `solve` that the monitor spent taking samples and calling back.
    pub monitor: f64,
    /// The part of `solve` spent in global steps.
    pub global_steps: f64,
    /// The part of `solve` spent on certificates.
    pub certificates: f64,
}

/// How asynchronous the run was allowed to be, and was. Gaps and delays count block updates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Asynchrony {
    /// N, the number of blocks.
    pub blocks: usize,
    /// B, the bound on the gap between two updates of a block.
    pub update_bound: u64,
    /// The largest gap that occurred.
    pub max_update_gap: u64,
    /// D, the bound on the age of anything read.
    pub delay_bound: u64,
    /// The largest age that anything read can have had.
    pub max_delay: u64,
    /// The share of the workers' time, outside global steps and certificates, spent waiting.
    pub wait_share: f64,
    /// How many times all workers were stopped, for a global step, a certificate or both.
    pub global_steps: u64,
}

/// One rank's part in a solve across several. The counts are of what it sent, from the end of the
/// last solve, and so include the set-up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RankReport {
    /// Its workers.
    pub threads: usize,
    /// Messages of every kind.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The part of `bytes` that carried blocks and cached gradients while the workers ran.
    pub ghost_bytes: u64,
}

/// The outcome of a solve. Every measure is of the returned point, from fresh values.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// How the solve ended.
    pub status: Status,
    /// The objective V, in the data's own units.
    pub objective: f64,
    /// The merit function M_V = ‖x̂ − x‖², in the data's own units.
    pub merit: f64,
    /// The relative measure that was compared with the tolerance. Each problem defines its own.
    pub optimality: f64,
    /// The tolerance that applied.
    pub tolerance: f64,
    /// Sweeps completed.
    pub sweeps: u64,
    /// Workers that ran, on all ranks.
    pub threads: usize,
    /// How many of them were pinned to a CPU.
    pub pinned: usize,
    /// The CPU that each of this rank's workers started on. It is empty unless all of them were pinned.
    pub cpus: Vec<usize>,
    /// The instruction set of the kernels: `avx512`, `avx2` or `portable`.
    pub simd: &'static str,
    /// Where the time went.
    pub seconds: Seconds,
    /// The bounds B and D, and what occurred.
    pub asynchrony: Asynchrony,
    /// What each rank sent. It is empty unless [`Settings::peers`](crate::Settings) was set.
    pub ranks: Vec<RankReport>,
    /// The monitor's samples, thinned evenly to at most 2,048.
    pub trace: Vec<Sample>,
}

impl Report {
    /// One rank's report, completed with what the others saw.
    pub(super) fn of_all(mut self, peers: &Peers) -> Result<Self> {
        self.ranks = peers.take_traffic(self.threads)?;
        if peers.is_alone() {
            return Ok(self);
        }
        let (threads, seen) = (self.threads as f64, &mut self.asynchrony);
        let mut sums = [threads, self.pinned as f64, threads * seen.wait_share];
        peers.sum(&mut sums)?;
        (self.threads, self.pinned) = (sums[0] as usize, sums[1] as usize);
        seen.wait_share = sums[2] / sums[0];
        seen.blocks *= peers.size();
        seen.max_update_gap = peers.largest(seen.max_update_gap)?;
        seen.max_delay = peers.largest(seen.max_delay)?;
        Ok(self)
    }
}
