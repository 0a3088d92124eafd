use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use super::clock::{Clocks, WAKING, cpu_seconds};
use super::{catch_up, next_task, play_interleaved, simulate};
use crate::engine::{Measure, Plan, Problem, Run, Tally, Team, Turn};
use crate::{Result, Settings};

/// A unit of work, in CPU time. That is what the simulation measures, so a busy machine changes
/// nothing here.
const UNIT: f64 = 2e-3;

fn work(units: f64) {
    let end = cpu_seconds() + units * UNIT;
    while cpu_seconds() < end {}
}

fn assert_units(seconds: f64, units: f64) {
    let found = seconds / UNIT;
    assert!(
        (units - 0.01..1.5 * units).contains(&found),
        "{found} units, not {units}"
    );
}

#[test]
fn tasks_go_to_the_taker_that_is_free_first() {
    let mut clocks = Clocks::default();
    clocks.run_job(&[1.0, 0.0, 0.5], &[3.0, 1.0, 1.0, 2.0], &[0, 1]);
    // Worker 1 takes 3; worker 0 takes 1 and 1 after its own 1; either then takes 2.
    assert!((clocks.now - 5.0 - WAKING).abs() < 1e-6);
    assert!((clocks.workers[2] - 0.5).abs() < 1e-6);
}

#[test]
fn serial_work_adds_up_and_a_teams_work_overlaps() {
    let team = Team::new(&Settings::default(), 8).unwrap();
    let ((), ledger) = simulate(|| {
        work(4.0);
        team.map(|worker| work(1.0 + worker as f64)).unwrap();
        let taken = AtomicUsize::new(0);
        let take = || {
            next_task();
            taken.fetch_add(1, Relaxed) < 24
        };
        team.map(|_| {
            while take() {
                work(1.0)
            }
        })
        .unwrap();
    });
    assert_units(ledger.serial, 4.0);
    assert_units(ledger.total, 4.0 + 8.0 + 3.0);
}

#[test]
fn interleaved_workers_see_what_the_others_had_done_by_then() {
    let team = Team::new(&Settings::default(), 4).unwrap();
    let (arrivals, pieces) = (AtomicUsize::new(0), AtomicUsize::new(0));
    // Pieces of 4, 10 and 16 units end at 4, 8, 10, 12 and 16. The third to end stops the workers.
    let job = || {
        let (units, mut own) = (4 + 6 * arrivals.fetch_add(1, Relaxed), 0);
        loop {
            work(units as f64);
            catch_up();
            own += 1;
            if pieces.fetch_add(1, Relaxed) >= 2 {
                return own;
            }
        }
    };
    let (counts, ledger) = simulate(|| play_interleaved(&team, 3, job).unwrap().unwrap());
    assert_eq!(counts, [3, 1, 1]);
    assert_units(ledger.total, 16.0);
    let (failed, _) = simulate(|| play_interleaved(&team, 3, || panic!("a worker fails")));
    assert!(failed.unwrap().is_err());
}

/// Equal blocks that note how many updates were published while they worked.
#[derive(Default)]
struct Witness {
    published: AtomicU64,
    most_missed: AtomicU64,
}

const MEASURE: Measure = Measure {
    objective: 1.0,
    merit: 1.0,
    optimality: 1.0,
};

impl Problem for Witness {
    type Workspace = u64;

    fn plan(&self) -> Plan {
        Plan {
            blocks: 32,
            phase_ends: Vec::new(),
            caches_gradients: false,
            default_tolerance: 0.0,
            default_max_sweeps: 3,
        }
    }

    fn read(&self, _: Turn, seen: &mut u64) {
        *seen = self.published.load(Relaxed);
    }

    fn respond(&self, _: Turn, _: &mut u64) -> Result<Tally> {
        work(1.0);
        Ok(Tally::default())
    }

    fn publish(&self, _: Turn, seen: &mut u64) {
        let missed = self.published.fetch_add(1, Relaxed) - *seen;
        self.most_missed.fetch_max(missed, Relaxed);
    }

    fn observe(&self, _: &Tally) -> Measure {
        MEASURE
    }

    fn certify(&mut self, _: &Team, _: &mut [u64]) -> Result<Measure> {
        Ok(MEASURE)
    }
}

#[test]
fn reads_are_as_stale_and_workers_as_busy_as_the_delay_bound_allows() {
    // D = 0 leaves a window of one update, and D = 2 one of two.
    for (delay_bound, side_by_side) in [(None, 8), (Some(2), 2), (Some(0), 1)] {
        let settings = Settings {
            delay_bound,
            ..Settings::default()
        };
        let (team, mut problem) = (Team::new(&settings, 8).unwrap(), Witness::default());
        let run = Run::new(&settings, &team, Instant::now());
        let (report, ledger) = simulate(|| run.solve(&mut problem, &mut [0; 8]).unwrap());
        assert_eq!((report.sweeps, problem.published.into_inner()), (3, 96));
        let missed = problem.most_missed.into_inner();
        assert!((side_by_side - 1..=report.asynchrony.delay_bound).contains(&missed));
        assert_units(ledger.busy, 96.0);
        assert_units(ledger.updates, 96.0 / side_by_side as f64);
    }
}
