//! The asynchronous iteration. It knows no problem.
//!
//! A [`Problem`] keeps its blocks on a [`Board`]. A [`Run`] sets a [`Team`] of pinned workers
//! updating them (`worker`), in the order that `schedule` allows, while the calling thread acts
//! as the `monitor`. Each of several `peers` runs one such engine on a share of the blocks.

mod affinity;
mod baton;
mod board;
mod bounds;
mod cgroup;
mod damping;
mod gate;
mod helpers;
mod lending;
mod memory;
mod monitor;
pub(crate) mod networked;
pub(crate) mod parallel;
mod peers;
mod problem;
mod report;
mod run;
mod schedule;
mod settings;
pub(crate) mod simulation;
mod stack;
mod straggler;
mod sync;
mod tallies;
mod tasks;
mod team;
#[cfg(test)]
mod tests;
mod thread;
mod waiting;
mod worker;

pub(crate) use affinity::{Topology, usable_cpus};
pub(crate) use baton::{Baton, Held};
pub(crate) use board::{Board, Versions};
pub(crate) use damping::Damping;
pub(crate) use helpers::Helpers;
pub(crate) use memory::check_memory;
pub use peers::Peers;
#[cfg(feature = "mpi")]
pub(crate) use peers::Transport;
pub(crate) use peers::{Ghosts, Message, Reader, refresh_ghosts};
pub(crate) use problem::{Measure, Plan, Problem, Tally, Turn};
pub use report::{Asynchrony, Progress, RankReport, Report, Sample, Seconds, Status};
pub(crate) use run::Run;
pub use settings::{CancelToken, Method, Pinning, Settings};
pub(crate) use team::Team;
