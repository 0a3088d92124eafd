//! The engine against a toy problem that keeps its own record of gaps and delays.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::bounds::Bounds;
use super::*;
use crate::{ErrorKind, Result};

const BLOCKS: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    /// The holder of one update sleeps until the others have stopped committing.
    Stall,
    Panic,
    Overflow,
    /// Tallies claim that the problem is solved.
    Flattery,
}

/// ½Σ(x_i − i)² + ½Σ(x_i − x_{i+1})² on a ring, by exact block minimisation.
struct Ring {
    board: Board<f64>,
    fault: Fault,
    caches_gradients: bool,
    clock: AtomicU64,
    /// Each published update's block and the number of updates published since it read.
    history: Mutex<Vec<(usize, u64)>>,
}

#[derive(Clone, Default)]
struct Scratch {
    response: f64,
    read_at: u64,
}

impl Ring {
    fn new(fault: Fault) -> Self {
        let board = Board::zeroed(BLOCKS);
        Self {
            board,
            fault,
            caches_gradients: false,
            clock: AtomicU64::new(0),
            history: Mutex::default(),
        }
    }

    fn response(&self, block: usize) -> f64 {
        let neighbours =
            self.board.get((block + 1) % BLOCKS) + self.board.get((block + BLOCKS - 1) % BLOCKS);
        (block as f64 + neighbours) / 3.0
    }

    fn tally(&self, block: usize) -> Tally {
        let (x, next) = (self.board.get(block), self.board.get((block + 1) % BLOCKS));
        let merit = (self.response(block) - x).powi(2);
        let objective = ((x - block as f64).powi(2) + (x - next).powi(2)) / 2.0;
        Tally {
            objective,
            merit,
            residual: merit,
            scale: 0.0,
        }
    }

    /// The largest gap and delay, from the problem's own record.
    fn worst_lags(&self) -> (u64, u64) {
        let (mut last, mut gap, mut delay) = ([0; BLOCKS], 0, 0);
        for (&(block, age), time) in self.history.lock().iter().zip(1..) {
            gap = gap.max(time - std::mem::replace(&mut last[block], time));
            delay = delay.max(age);
        }
        (gap, delay)
    }
}

impl Problem for Ring {
    type Workspace = Scratch;

    fn plan(&self) -> Plan {
        Plan {
            blocks: BLOCKS,
            phase_ends: Vec::new(),
            caches_gradients: self.caches_gradients,
            default_tolerance: 1e-10,
            default_max_sweeps: 500,
        }
    }

    fn read(&self, turn: Turn, scratch: &mut Scratch) {
        *scratch = Scratch {
            read_at: self.clock.load(SeqCst),
            response: self.response(turn.block),
        };
    }

    fn respond(&self, turn: Turn, _: &mut Scratch) -> Result<Tally> {
        let tally = self.tally(turn.block);
        match (self.fault, turn) {
            (Fault::Stall, Turn { block: 3, sweep: 2 }) => loop {
                let before = self.clock.load(SeqCst);
                std::thread::sleep(Duration::from_millis(100));
                if self.clock.load(SeqCst) == before {
                    return Ok(tally);
                }
            },
            (Fault::Panic, Turn { block: 3, sweep: 2 }) => panic!("block three broke"),
            (Fault::Overflow, _) => Ok(Tally {
                objective: f64::INFINITY,
                ..tally
            }),
            (Fault::Flattery, _) => Ok(Tally {
                residual: 0.0,
                ..tally
            }),
            _ => Ok(tally),
        }
    }

    fn publish(&self, turn: Turn, scratch: &mut Scratch) {
        self.board.set(turn.block, scratch.response);
        let mut history = self.history.lock();
        history.push((
            turn.block,
            self.clock.fetch_add(1, SeqCst) - scratch.read_at,
        ));
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        Measure {
            objective: sweep.objective,
            merit: sweep.merit,
            optimality: sweep.residual.sqrt(),
        }
    }

    fn certify(&mut self, _: &Team, _: &mut [Scratch]) -> Result<Measure> {
        let mut sum = Tally::default();
        (0..BLOCKS).for_each(|block| sum += self.tally(block));
        Ok(self.observe(&sum))
    }
}

fn solve(ring: &mut Ring, settings: &Settings, workers: usize) -> Result<Report> {
    let team = Team::new(settings, workers)?;
    Run::new(settings, &team, Instant::now()).solve(ring, &mut vec![Scratch::default(); workers])
}

fn assert_solved(ring: &Ring, report: &Report) {
    assert_eq!(report.status, Status::Converged);
    assert!((0..BLOCKS).all(|block| (ring.response(block) - ring.board.get(block)).abs() <= 1e-10));
}

#[test]
fn any_bounds_hold_on_any_number_of_workers() {
    let mut rng = crate::random::stream(1, 0);
    for _ in 0..60 {
        let mut ring = Ring {
            caches_gradients: rng.bool(),
            ..Ring::new(Fault::None)
        };
        let least_delay = if ring.caches_gradients {
            BLOCKS as u64 - 1
        } else {
            0
        };
        let settings = Settings {
            update_bound: rng.bool().then(|| BLOCKS as u64 + rng.u64(..12)),
            delay_bound: rng.bool().then(|| least_delay + rng.u64(..12)),
            deterministic: rng.u8(..4) == 0,
            ..Settings::default()
        };
        let report = solve(&mut ring, &settings, [1, 2, 3, 16][rng.usize(..4)]).unwrap();
        assert_solved(&ring, &report);
        let (seen, (gap, delay)) = (report.asynchrony, ring.worst_lags());
        assert!(
            gap.max(seen.max_update_gap) <= seen.update_bound,
            "{seen:?}"
        );
        assert!(delay.max(seen.max_delay) <= seen.delay_bound, "{seen:?}");
        assert!(
            seen.max_delay >= least_delay,
            "cached gradients age by a sweep: {seen:?}"
        );
    }
}

#[test]
fn a_run_to_its_limit_stops_once_and_each_failed_certificate_is_one_more_stop() {
    let stops = |fault, tolerance| {
        let settings = Settings {
            tolerance: Some(tolerance),
            max_sweeps: Some(500),
            ..Settings::default()
        };
        solve(&mut Ring::new(fault), &settings, 2)
            .unwrap()
            .asynchrony
            .global_steps
    };
    assert_eq!(stops(Fault::None, 0.0), 1);
    assert!(stops(Fault::Flattery, 1e-12) > 1);
}

#[test]
fn a_worker_holds_the_others_up_once_they_have_finished_the_window() {
    let bounds = Bounds::new(&Ring::new(Fault::None).plan(), &Settings::default(), 2).unwrap();
    let window = bounds.rules.window;
    let mut schedule = schedule::Schedule::new(bounds.rules);
    schedule.open(2);
    let slow = schedule.claim(0).unwrap();
    for _ in 1..window {
        assert!(!schedule.is_holding_up(&slow));
        let quick = schedule.claim(1).unwrap();
        assert!(!schedule.is_holding_up(&quick));
        schedule.commit(quick);
    }
    assert!(schedule.is_holding_up(&slow) && schedule.would_wait());
}

/// One worker shares its CPU with a busy thread, and works until it finds itself on another.
#[test]
#[cfg(target_os = "linux")]
fn an_idle_worker_lends_its_cpu_to_a_descheduled_one() {
    let mask = || core_affinity::get_core_ids().unwrap();
    let cpus = mask();
    if cpus.len() < 2 || thread::Thread::current().is_none() {
        return println!("this machine has one CPU, or no precise clock for each thread");
    }
    let settings = Settings {
        pinning: Pinning::Cpus(vec![cpus[0].id, cpus[1].id]),
        ..Settings::default()
    };
    let (team, both) = (Team::new(&settings, 2).unwrap(), std::sync::Barrier::new(2));
    let (has_moved, started) = (AtomicU64::new(0), Instant::now());
    let goes_on = || has_moved.load(SeqCst) == 0 && started.elapsed() < Duration::from_secs(60);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            core_affinity::set_for_current(cpus[1]);
            while goes_on() {}
        });
        let work = |_| {
            let is_crowded = mask() == [cpus[1]];
            both.wait();
            while is_crowded && goes_on() {
                has_moved.store((mask() == [cpus[0]]).into(), SeqCst);
            }
        };
        team.map(work).unwrap();
    });
    assert_eq!(has_moved.load(SeqCst), 1);
}

/// Stalls one worker under B = 16 and D = 4, and says whether each bound held.
fn bounds_survive_a_stall(is_enforced: bool) -> (bool, bool) {
    let settings = Settings {
        update_bound: Some(16),
        delay_bound: Some(4),
        ..Settings::default()
    };
    let (mut ring, team) = (Ring::new(Fault::Stall), Team::new(&settings, 3).unwrap());
    let mut bounds = Bounds::new(&ring.plan(), &settings, team.len()).unwrap();
    if !is_enforced {
        bounds.rules.window = BLOCKS as u64;
    }
    let run = Run::new(&settings, &team, Instant::now());
    let seen = run
        .solve_within(bounds, &mut ring, &mut vec![Scratch::default(); 3])
        .unwrap()
        .asynchrony;
    let (gap, delay) = ring.worst_lags();
    assert_eq!(
        (gap <= 16, delay <= 4),
        (seen.max_update_gap <= 16, seen.max_delay <= 4)
    );
    (gap <= 16, delay <= 4)
}

#[test]
fn a_stalled_worker_breaks_the_bounds_only_without_enforcement() {
    assert_eq!(bounds_survive_a_stall(true), (true, true));
    assert_eq!(bounds_survive_a_stall(false), (false, false));
}

#[test]
fn impossible_bounds_are_refused() {
    let tight = |update_bound, delay_bound| Settings {
        update_bound,
        delay_bound,
        ..Settings::default()
    };
    let mut ring = Ring {
        caches_gradients: true,
        ..Ring::new(Fault::None)
    };
    for (settings, cause) in [
        (tight(Some(11), None), "at least 12"),
        (tight(None, Some(10)), "11 updates old"),
    ] {
        assert!(
            solve(&mut ring, &settings, 2)
                .unwrap_err()
                .to_string()
                .contains(cause)
        );
    }
}

#[test]
fn a_panic_in_a_worker_is_an_error() {
    for deterministic in [false, true] {
        let settings = Settings {
            deterministic,
            ..Settings::default()
        };
        let error = solve(&mut Ring::new(Fault::Panic), &settings, 4).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(error.to_string().contains("block three broke"));
    }
}

#[test]
fn only_a_certificate_can_say_converged() {
    let mut ring = Ring::new(Fault::Flattery);
    let report = solve(&mut ring, &Settings::default(), 2).unwrap();
    assert_solved(&ring, &report);
}

#[test]
fn each_limit_gives_its_status() {
    let endless = Settings {
        tolerance: Some(0.0),
        max_sweeps: Some(u64::MAX),
        ..Settings::default()
    };
    let run = |fault, settings: &Settings| solve(&mut Ring::new(fault), settings, 2).unwrap();
    let limited = run(
        Fault::None,
        &Settings {
            max_sweeps: Some(7),
            ..endless.clone()
        },
    );
    assert_eq!((limited.status, limited.sweeps), (Status::SweepLimit, 7));
    let timed = Settings {
        time_limit: Some(Duration::from_millis(5)),
        ..endless.clone()
    };
    assert_eq!(run(Fault::None, &timed).status, Status::TimeLimit);
    assert_eq!(run(Fault::Overflow, &endless).status, Status::Diverged);
    std::thread::scope(|scope| {
        let solving = scope.spawn(|| run(Fault::None, &endless));
        std::thread::sleep(Duration::from_millis(5));
        endless.cancel.cancel();
        assert_eq!(solving.join().unwrap().status, Status::Interrupted);
    });
}

#[test]
fn the_progress_callback_can_stop_or_fail_the_solve() {
    let settings = Settings {
        tolerance: Some(0.0),
        max_sweeps: Some(u64::MAX),
        ..Settings::default()
    };
    let run = |team: Team, progress: Progress<'_>| {
        let run = Run::new(&settings, &team, Instant::now()).progress(Some(progress));
        run.solve(
            &mut Ring::new(Fault::None),
            &mut vec![Scratch::default(); team.len()],
        )
    };
    let stop_at = |sweeps| {
        move |sample: &Sample| {
            if sample.sweeps < sweeps {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        }
    };
    let report = run(Team::inline(), &mut stop_at(5000)).unwrap();
    assert_eq!((report.status, report.sweeps), (Status::Interrupted, 5000));
    assert!((1024..=2048).contains(&report.trace.len()));
    let team = || Team::new(&settings, 2).unwrap();
    assert_eq!(
        run(team(), &mut stop_at(5)).unwrap().status,
        Status::Interrupted
    );
    assert_eq!(
        run(team(), &mut |_| panic!("no")).unwrap_err().kind(),
        ErrorKind::Callback
    );
}

#[test]
fn the_deterministic_schedule_repeats_its_bits() {
    let settings = Settings {
        deterministic: true,
        max_sweeps: Some(6),
        ..Settings::default()
    };
    let bits = |fault| {
        let mut ring = Ring::new(fault);
        solve(&mut ring, &settings, 5).unwrap();
        (0..BLOCKS)
            .map(|block| ring.board.get(block).to_bits())
            .collect::<Vec<_>>()
    };
    let expected = bits(Fault::Stall);
    (0..10).for_each(|_| assert_eq!(bits(Fault::None), expected));
}

#[test]
#[cfg(target_os = "linux")]
fn workers_are_pinned_inside_the_mask_and_the_caller_is_not() {
    let mask = || core_affinity::get_core_ids().unwrap();
    let before = mask();
    let team = Team::new(&Settings::default(), before.len()).unwrap();
    let everyone = std::sync::Barrier::new(team.len());
    assert!(
        team.map(|_| (mask(), everyone.wait()).0)
            .unwrap()
            .iter()
            .all(|own| own.len() == 1 && before.contains(&own[0]))
    );
    assert_eq!((team.pinned(), mask()), (before.len(), before));
}

#[test]
fn an_impossible_allocation_is_refused_with_its_size() {
    assert!(check_memory(100_u64 << 20, "a model").is_ok());
    let error = check_memory(1_u128 << 70, "a model").unwrap_err();
    assert!(
        error
            .to_string()
            .starts_with("a model needs 1099511627776.0 GiB")
    );
}
