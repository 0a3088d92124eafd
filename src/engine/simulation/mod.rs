//! Playing a team of any size on one CPU, against a virtual clock.
//!
//! The solver's own code runs, and the engine's own schedule deals the blocks. But the calling
//! thread plays every worker, and the CPU time of each piece goes to that worker's clock.
//! Only workers that see each other's progress need threads of their own: see `interleaving`.
//! Whatever the solver does outside the team is serial, and holds up all the clocks.
#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, reason = "only mc-bench simulates")
)]

pub(crate) mod clock;
mod interleaving;
#[cfg(test)]
mod tests;
mod updates;

use std::cell::RefCell;

use clock::{Clocks, CpuTimer};
pub(crate) use interleaving::{catch_up, play_interleaved};
pub(super) use updates::play_updates;

/// Where a simulated solve's time went, in seconds of the virtual clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ledger {
    /// The time before the first update.
    pub setup: f64,
    /// The time in stretches of asynchronous updates.
    pub updates: f64,
    /// The whole time. What is neither of those went on global steps and certificates.
    pub total: f64,
    /// The part of the whole in which only the calling thread worked.
    pub serial: f64,
    /// The workers' time in updates, added up.
    pub busy: f64,
    pub max_delay: u64,
}

struct Simulation {
    clocks: Clocks,
    timer: CpuTimer,
    ledger: Ledger,
    has_updated: bool,
}

thread_local! {
    /// Absent while a worker is being played, so that a team inside a job is an ordinary one.
    static RUNNING: RefCell<Option<Simulation>> = const { RefCell::new(None) };
    /// While a job is being played: the CPU time at each call of `next_task`.
    static TASK_STARTS: RefCell<Option<Vec<f64>>> = const { RefCell::new(None) };
}

/// Runs `solve`, which must use the asynchronous schedule, with its team simulated.
pub(crate) fn simulate<R>(solve: impl FnOnce() -> R) -> (R, Ledger) {
    RUNNING.set(Some(Simulation {
        clocks: Clocks::default(),
        timer: CpuTimer::new(),
        ledger: Ledger::default(),
        has_updated: false,
    }));
    let outcome = solve();
    let ledger = play(|simulation| Ledger {
        total: simulation.clocks.now,
        ..simulation.ledger
    });
    RUNNING.take();
    (outcome, ledger.unwrap_or_default())
}

pub(super) fn is_running() -> bool {
    RUNNING.with_borrow(Option::is_some)
}

/// Marks that a worker takes the next of a job's tasks, which go to whoever is free. The workers
/// are played one after another, so the simulation has to deal the tasks out again.
pub(crate) fn next_task() {
    TASK_STARTS.with_borrow_mut(|starts| {
        if let Some(starts) = starts {
            starts.push(clock::cpu_seconds());
        }
    });
}

/// Charges the calling thread for a wait on work that real threads did.
pub(super) fn wait(seconds: f64) {
    play(|Simulation { clocks, ledger, .. }| {
        clocks.now += seconds + 2.0 * clock::WAKING;
        ledger.serial += seconds;
    });
}

/// Plays a team's job, if a simulation is running on this thread.
pub(super) fn play_job(workers: usize, job: &dyn Fn(usize)) -> Option<()> {
    play(|Simulation { clocks, timer, .. }| {
        let (mut own_costs, mut tasks, mut takers) = (Vec::new(), Vec::new(), Vec::new());
        for worker in 0..workers {
            TASK_STARTS.set(Some(vec![clock::cpu_seconds()]));
            job(worker);
            let mut edges = TASK_STARTS.take().unwrap_or_default();
            edges.push(clock::cpu_seconds());
            let mut pieces = edges
                .windows(2)
                .map(|edges| timer.between(edges[0], edges[1]));
            own_costs.push(pieces.next().unwrap_or(0.0));
            takers.extend((pieces.len() > 0).then_some(worker));
            tasks.extend(pieces);
        }
        clocks.run_job(&own_costs, &tasks, &takers);
    })
}

/// Plays one of a leader's loops, if a simulation is running on this thread.
pub(super) fn play_loop(seats: usize, tasks: usize, job: &dyn Fn(usize, usize)) -> Option<()> {
    play_job(seats, &|seat| {
        for task in (seat..tasks).step_by(seats) {
            next_task();
            job(seat, task);
        }
    })
}

/// Charges the calling thread's work since the last piece, and plays the next.
fn play<R>(piece: impl FnOnce(&mut Simulation) -> R) -> Option<R> {
    let mut simulation = RUNNING.take()?;
    let serial = simulation.timer.lap();
    simulation.clocks.now += serial;
    simulation.ledger.serial += serial;
    let outcome = piece(&mut simulation);
    simulation.timer.lap();
    RUNNING.set(Some(simulation));
    Some(outcome)
}
