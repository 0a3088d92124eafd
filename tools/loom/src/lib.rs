//! The engine's own `gate.rs`, `schedule.rs` and `tasks.rs`, compiled against loom's primitives and
//! explored in every interleaving with a few pre-emptions. Loom reports a deadlock, and any access
//! to a cell that is not ordered after the last write.
#![cfg(test)]

#[path = "../../../src/engine/gate.rs"]
mod gate;
#[path = "../../../src/engine/schedule.rs"]
#[allow(dead_code)]
mod schedule;
mod sharing;
mod sync;
#[path = "../../../src/engine/tasks.rs"]
mod tasks;

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::thread::{self, JoinHandle};
use schedule::{Assignment, Lag, Rules, Schedule};

/// A schedule, and for each block a plain count of its updates.
struct Shared {
    schedule: Schedule,
    updates: Vec<UnsafeCell<u64>>,
}

impl Shared {
    fn new(
        blocks: usize,
        workers: usize,
        window: u64,
        assignment: Assignment,
        sweeps: u64,
    ) -> Arc<Self> {
        let rules = Rules {
            workers,
            window,
            phase_ends: vec![blocks],
            assignment,
            caches_gradients: false,
        };
        let mut schedule = Schedule::new(rules);
        schedule.open(sweeps);
        Arc::new(Self {
            schedule,
            updates: (0..blocks).map(|_| UnsafeCell::new(0)).collect(),
        })
    }

    fn updates(&self) -> Vec<u64> {
        // SAFETY: loom checks that no write is concurrent.
        self.updates
            .iter()
            .map(|cell| cell.with(|count| unsafe { *count }))
            .collect()
    }

    fn work(&self, worker: usize) -> Vec<Lag> {
        let mut lags = Vec::new();
        while let Some(ticket) = self.schedule.claim(worker) {
            if !self.schedule.may_publish(&ticket) {
                break;
            }
            // SAFETY: loom checks that the block's last holder is ordered before this one.
            let before =
                self.updates[ticket.block].with_mut(|count| unsafe { count.replace(*count + 1) });
            assert_eq!(before, ticket.sweep);
            lags.push(self.schedule.commit(ticket));
        }
        lags
    }
}

fn spawn(shared: &Arc<Shared>, worker: usize) -> JoinHandle<Vec<Lag>> {
    let shared = Arc::clone(shared);
    thread::spawn(move || shared.work(worker))
}

fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.check(model);
}

#[test]
fn blocks_have_one_writer_and_the_bounds_hold() {
    for window in [1, 2] {
        explore(2, move || {
            let shared = Shared::new(2, 2, window, Assignment::Asynchronous, 2);
            let other = spawn(&shared, 1);
            let mut lags = shared.work(0);
            lags.extend(other.join().unwrap());
            assert_eq!(
                (shared.schedule.sweeps(), shared.updates()),
                (2, vec![2, 2])
            );
            assert!(
                lags.iter()
                    .all(|lag| lag.gap <= 2 + 2 * (window - 1) && lag.delay <= 2 * (window - 1))
            );
        });
    }
}

/// Each worker leaves for good when it is told that it holds the other up.
#[test]
fn not_every_worker_is_told_to_rest_and_a_halt_ends_the_rest() {
    explore(1, || {
        let shared = Shared::new(4, 2, 4, Assignment::Asynchronous, 1);
        let workers = [0, 1].map(|worker| {
            let shared = Arc::clone(&shared);
            thread::spawn(move || {
                while let Some(ticket) = shared.schedule.claim(worker) {
                    let must_rest = shared.schedule.is_holding_up(&ticket);
                    shared.schedule.commit(ticket);
                    if must_rest {
                        shared.schedule.rest(std::time::Duration::MAX);
                        return true;
                    }
                }
                shared.schedule.halt();
                false
            })
        });
        assert_ne!(workers.map(|worker| worker.join().unwrap()), [true; 2]);
        assert_eq!(shared.schedule.sweeps(), 1);
    });
}

#[test]
fn a_pause_wakes_the_monitor_and_shows_it_every_update() {
    explore(2, || {
        let shared = Shared::new(2, 2, 2, Assignment::Asynchronous, 1);
        shared.schedule.grant(1, 1);
        let workers = [0, 1].map(|worker| spawn(&shared, worker));
        while shared.schedule.sweeps() < 1 {
            shared.schedule.sleep(std::time::Duration::MAX);
            thread::yield_now();
        }
        assert_eq!(shared.updates(), [1, 1]);
        workers
            .into_iter()
            .for_each(|worker| drop(worker.join().unwrap()));
    });
}

#[test]
fn a_worker_waits_at_its_lease_until_it_is_extended() {
    explore(3, || {
        let shared = Shared::new(1, 1, 1, Assignment::Asynchronous, 2);
        shared.schedule.grant(1, 1);
        let worker = spawn(&shared, 0);
        assert!(shared.schedule.sweeps() <= 1);
        shared.schedule.grant(2, 2);
        worker.join().unwrap();
        assert_eq!(shared.updates(), [2]);
    });
}

#[test]
fn a_stop_releases_workers_wherever_they_wait_and_the_run_can_go_on() {
    explore(2, || {
        let shared = Shared::new(2, 2, 1, Assignment::Asynchronous, 2);
        shared.schedule.grant(1, 1);
        let workers = [0, 1].map(|worker| spawn(&shared, worker));
        shared.schedule.halt();
        workers
            .into_iter()
            .for_each(|worker| drop(worker.join().unwrap()));

        let mut shared = Arc::try_unwrap(shared).ok().unwrap();
        shared.schedule.open(2);
        shared.work(0);
        assert_eq!(shared.updates(), [2, 2]);
    });
}

#[test]
fn a_worker_that_fails_in_a_round_does_not_leave_the_other_at_the_barrier() {
    explore(3, || {
        let shared = Shared::new(
            2,
            2,
            2,
            Assignment::InRounds {
                blocks_interact: true,
            },
            1,
        );
        let other = spawn(&shared, 1);
        let _abandoned = shared.schedule.claim(0);
        shared.schedule.halt();
        other.join().unwrap();
        assert_eq!(shared.updates(), [0, 0]);
    });
}
