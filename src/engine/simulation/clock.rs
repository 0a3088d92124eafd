//! The real clock that measures work, and the virtual clocks that it is charged to.

use crate::engine::waiting::spinning;

// What one CPU cannot measure is stated here, in seconds.
/// A cache line's way from one core to another.
pub(super) const LINE_TRANSFER: f64 = 100e-9;
/// From a signal until the first parked thread runs.
pub(super) const WAKING: f64 = 20e-6;
/// Parked threads wake one after another, this far apart.
const WAKING_EACH: f64 = 5e-6;

/// The calling thread's CPU time, which other programs on the machine hardly disturb.
#[cfg(unix)]
#[allow(unsafe_code)]
pub(crate) fn cpu_seconds() -> f64 {
    // SAFETY: zeros are a valid `timespec`, and the call writes nothing but that one.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time);
        time
    };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

#[cfg(not(unix))]
pub(crate) fn cpu_seconds() -> f64 {
    use std::{sync::LazyLock, time::Instant};
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64()
}

pub(super) struct CpuTimer {
    last: f64,
    /// What reading the clock costs, which is more than an empty block's update does.
    overhead: f64,
}

impl CpuTimer {
    pub fn new() -> Self {
        let readings = (0..100).map(|_| -cpu_seconds() + cpu_seconds());
        Self {
            overhead: readings.fold(f64::INFINITY, f64::min),
            last: cpu_seconds(),
        }
    }

    pub fn between(&self, start: f64, end: f64) -> f64 {
        (end - start - self.overhead).max(0.0)
    }

    /// The time since the last lap.
    pub fn lap(&mut self) -> f64 {
        let start = std::mem::replace(&mut self.last, cpu_seconds());
        self.between(start, self.last)
    }

    pub fn time<R>(&mut self, work: impl FnOnce() -> R) -> (R, f64) {
        self.lap();
        (work(), self.lap())
    }
}

#[derive(Default)]
pub(super) struct Clocks {
    /// The calling thread's.
    pub now: f64,
    /// When each worker finished its last piece.
    pub workers: Vec<f64>,
    /// When the last parked thread woke.
    last_woken: f64,
}

impl Clocks {
    /// Signals an idle worker at `signal`, and returns when it runs.
    pub fn wake(&mut self, worker: usize, signal: f64) -> f64 {
        if signal - self.workers[worker] > spinning(self.workers.len()).as_secs_f64() {
            self.last_woken = (signal + WAKING).max(self.last_woken + WAKING_EACH);
            self.workers[worker] = self.last_woken;
        } else {
            self.workers[worker] = signal.max(self.workers[worker]) + LINE_TRANSFER;
        }
        self.workers[worker]
    }

    /// The calling thread hands over to a team.
    pub fn fork(&mut self, workers: usize) {
        self.workers.resize(workers, 0.0);
        for worker in 0..workers {
            self.wake(worker, self.now);
        }
    }

    /// The calling thread waits for the last worker.
    pub fn join(&mut self) {
        let end = self.workers.iter().copied().fold(self.now, f64::max);
        let is_parked = end - self.now > spinning(1).as_secs_f64();
        self.now = end + if is_parked { WAKING } else { LINE_TRANSFER };
    }

    /// Each worker does its own part, and then the `takers` share the `tasks` in order.
    pub fn run_job(&mut self, own_costs: &[f64], tasks: &[f64], takers: &[usize]) {
        let started = self.now;
        self.fork(own_costs.len());
        for (clock, cost) in self.workers.iter_mut().zip(own_costs) {
            *clock += cost;
        }
        for task in tasks {
            let sooner = |&&a: &&usize, &&b: &&usize| self.workers[a].total_cmp(&self.workers[b]);
            if let Some(&free) = takers.iter().min_by(sooner) {
                self.workers[free] += task;
            }
        }
        self.join();
        // Each task writes a shared counter, and only one core at a time can.
        self.now = self.now.max(started + LINE_TRANSFER * tasks.len() as f64);
    }
}
