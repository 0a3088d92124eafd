//! The settings that every kind of problem shares.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::Peers;
use super::affinity::check_cpus;
use crate::error::check_not_negative;
use crate::{Error, Result};

/// Far above any machine's CPU count, and low enough that a typo does not exhaust the process.
const MAX_THREADS: usize = 4096;
/// A tebibyte, likewise.
const MAX_STACK_BYTES: u64 = 1 << 40;

/// Which variant of the iteration a built-in problem runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The asynchronous iteration with a better surrogate and rare global steps.
    #[default]
    Tuned,
    /// The paper's split of the data, its surrogate, cached gradients and γ = 0.9.
    Paper,
}

/// Where workers run. The calling thread's affinity is never changed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pinning {
    /// One worker to a CPU of the calling thread's mask: idle cores first, on as few NUMA nodes
    /// and caches as will hold them. Where the busy CPUs cannot be told, the system chooses.
    /// If more workers are asked for than that mask holds, the masks of the process's other
    /// threads and its OpenMP places are added, so a caller bound to one core still gets the rest.
    #[default]
    Inherited,
    /// The operating system places the workers, on the CPUs that `Inherited` would choose from.
    Off,
    /// Worker `i` runs on the `i`-th of these CPUs, and the list repeats if it is short.
    Cpus(Vec<usize>),
}

/// Stops solves from any thread, or from a signal handler. Clones share one flag.
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<AtomicBool>);

// The flag guards no data, so every access is relaxed.
impl CancelToken {
    /// Ends the solves that hold this token as [`Status::Interrupted`](crate::Status).
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Lets solves run again.
    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called since the last reset.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl From<Arc<AtomicBool>> for CancelToken {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}

/// How to run a solve, and when to stop it.
///
/// ```
/// let mut settings = dasyflexa::Settings::default();
/// settings.threads = Some(2);
/// settings.tolerance = Some(1e-6);
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// Workers. `None` uses the CPUs that this process may use, or fewer for a small problem.
    pub threads: Option<usize>,
    /// The variant of the iteration.
    pub method: Method,
    /// The solve has converged when [`Report::optimality`](crate::Report) is at most this.
    /// Zero runs to a limit. `None` takes the problem's default.
    pub tolerance: Option<f64>,
    /// Stop after this many sweeps, each as many block updates as there are blocks.
    /// `None` takes the problem's default.
    pub max_sweeps: Option<u64>,
    /// Stop once the iteration has run this long. The final certificate comes on top.
    pub time_limit: Option<Duration>,
    /// Seeds every random choice.
    pub seed: u64,
    /// Run the updates in fixed phases. The same input, settings and instruction set then give
    /// the same bits.
    pub deterministic: bool,
    /// Where workers run.
    pub pinning: Pinning,
    /// The least stack for each worker, on which a graph problem's terms run. `None` takes the
    /// main thread's limit. The calling thread evaluates terms too, on its own stack.
    pub stack_bytes: Option<usize>,
    /// B: every block is updated within any B consecutive updates (the paper's D1).
    pub update_bound: Option<u64>,
    /// D: nothing that an update reads is more than D updates old (the paper's D2).
    pub delay_bound: Option<u64>,
    /// Ends the solve early when it is cancelled.
    pub cancel: CancelToken,
    /// The processes that share the solve. By default this one is alone.
    pub peers: Peers,
    /// For benchmarks, and not a stable interface: the last worker takes this many times as long.
    #[doc(hidden)]
    pub straggler_factor: Option<f64>,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<()> {
        if let Some(threads) = self.threads.filter(|n| !(1..=MAX_THREADS).contains(n)) {
            let rule = format!("it must be between 1 and {MAX_THREADS}");
            return Err(Error::setting("threads", threads, &rule));
        }
        if let Some(bytes) = (self.stack_bytes).filter(|&bytes| bytes as u64 > MAX_STACK_BYTES) {
            let rule = "it counts bytes, and must be at most 2^40";
            return Err(Error::setting("the stack size", bytes, rule));
        }
        check_not_negative("tolerance", self.tolerance.unwrap_or(0.0))?;
        if self.update_bound == Some(0) {
            return Err(Error::setting(
                "the update bound",
                0,
                "it must be at least 1",
            ));
        }
        if let Pinning::Cpus(cpus) = &self.pinning {
            check_cpus(cpus)?;
        }
        if let Some(factor) = self.straggler_factor.filter(|f| !(1.0..=1e3).contains(f)) {
            return Err(Error::setting(
                "the slow-down",
                factor,
                "it must be between 1 and 1000",
            ));
        }
        Ok(())
    }

    /// Copies what may change between one solver's solves.
    pub(crate) fn take_limits(&mut self, other: &Self) -> Result<()> {
        other.validate()?;
        self.tolerance = other.tolerance;
        self.max_sweeps = other.max_sweeps;
        self.time_limit = other.time_limit;
        self.cancel = other.cancel.clone();
        Ok(())
    }

    /// The most blocks that the bounds leave a rank room for. A problem that is free to choose its
    /// blocks stays within this, so that users can set B and D without knowing N.
    pub(crate) fn most_blocks(&self, caches_gradients: bool) -> usize {
        let by_gap = self.update_bound.unwrap_or(u64::MAX);
        let by_delay = self.delay_bound.filter(|_| caches_gradients);
        let most = by_gap.min(by_delay.map_or(u64::MAX, |delay| delay.saturating_add(1)));
        (usize::try_from(most).unwrap_or(usize::MAX) / self.peers.size()).max(1)
    }
}
