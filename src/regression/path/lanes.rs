//! Sharing paths among the workers.
//!
//! A *lane* solves every n-th value of one fold's path, each from its own last solution. Lanes thus
//! cost about the same, need no cold start, and go down together, so that a path can end early. Each
//! solves the same values whichever workers run it, and so gives the same bits.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::Result;
use crate::engine::{Team, simulation};

/// A lane gets at least this many values, as longer steps gain little from the last solution.
const LEAST_VALUES: usize = 4;
/// Where lanes outnumber the workers, a worker keeps one for about this many values of the path.
const TURN: usize = 5;
const PROGRESS_PERIOD: Duration = Duration::from_millis(50);

/// The paths of some folds.
pub(super) struct Lanes {
    folds: usize,
    pub per_fold: usize,
    /// No value from this one on is started. It guards no data, so it is relaxed.
    end: AtomicUsize,
}

struct Lane<S> {
    fold: usize,
    next: usize,
    state: Option<S>,
}

struct Pool<S> {
    idle: Vec<Lane<S>>,
    held: usize,
}

/// Counts a lane as held, until its turn ends or unwinds.
struct Hold<'h, S>(&'h Mutex<Pool<S>>, &'h Condvar);

impl<S> Drop for Hold<'_, S> {
    fn drop(&mut self) {
        let mut pool = self.0.lock();
        pool.held -= 1;
        if pool.held == 0 {
            self.1.notify_all();
        }
    }
}

impl Lanes {
    /// About a lane for each worker, and at least one for each fold.
    pub fn new(folds: usize, values: usize, workers: usize) -> Self {
        let fills = 8 * (workers - workers % folds) >= 7 * workers;
        let per_fold = if fills {
            workers / folds
        } else {
            workers.div_ceil(folds)
        };
        Self {
            folds,
            per_fold: per_fold.min(values / LEAST_VALUES).max(1),
            end: AtomicUsize::new(values),
        }
    }

    pub fn end(&self) -> usize {
        self.end.load(Ordering::Relaxed)
    }

    /// Whether a value is still needed. A solve that runs past the end should be given up.
    pub fn wants(&self, index: usize) -> bool {
        simulation::catch_up();
        index < self.end()
    }

    /// Skips the values from `end` on.
    pub fn end_at(&self, end: usize) {
        self.end.fetch_min(end, Ordering::Relaxed);
    }

    /// Calls `solve` with a lane's state, a fold, a value's index and the team that it may use.
    /// `start` makes the state for a fold. If `in_turn`, the lanes take turns on this thread, with the
    /// whole team. `progress` is called on this thread, now and then.
    pub fn run<S: Send>(
        &self,
        (team, in_turn): (&Team, bool),
        start: impl Fn(usize, &Team) -> Result<S> + Sync,
        solve: impl Fn(&mut S, usize, usize, &Team) -> Result<()> + Sync,
        mut progress: Option<&mut dyn FnMut()>,
    ) -> Result<()> {
        let (count, workers) = (self.folds * self.per_fold, team.len());
        let lane = |index| Lane {
            fold: index % self.folds,
            next: index / self.folds,
            state: None,
        };
        let pool = Mutex::new(Pool {
            idle: (0..count).map(lane).collect(),
            held: 0,
        });
        let (is_shared, rested) = (!in_turn && !team.is_inline(), Condvar::new());
        let turn = if is_shared && count <= workers {
            usize::MAX
        } else {
            TURN.div_ceil(self.per_fold)
        };
        // Advances the lane that is furthest behind. Says whether there was one.
        let take_turn = |team: &Team| -> Result<bool> {
            let mut guard = pool.lock();
            let behind = (0..guard.idle.len()).min_by_key(|&at| guard.idle[at].next);
            let Some(mut lane) = behind.map(|at| guard.idle.remove(at)) else {
                return Ok(false);
            };
            guard.held += 1;
            drop(guard);
            let _hold = Hold(&pool, &rested);
            for _ in 0..turn {
                if !self.wants(lane.next) {
                    return Ok(true);
                }
                let state = match &mut lane.state {
                    Some(state) => state,
                    none => none.insert(start(lane.fold, team)?),
                };
                solve(state, lane.fold, lane.next, team)?;
                lane.next += self.per_fold;
            }
            pool.lock().idle.push(lane);
            Ok(true)
        };
        if !is_shared {
            while take_turn(team)? {
                progress.iter_mut().for_each(|show| show());
            }
            return Ok(());
        }
        let work = || -> Result<()> {
            let inline = Team::inline();
            while take_turn(&inline).inspect_err(|_| self.end_at(0))? {}
            Ok(())
        };
        let watch = &mut || {
            while let Some(show) = &mut progress {
                let mut guard = pool.lock();
                // The last lane's end wakes this. If every worker has failed, none is held for long.
                let was_still = guard.held == 0;
                if was_still && guard.idle.is_empty() {
                    return;
                }
                let is_late = rested.wait_for(&mut guard, PROGRESS_PERIOD).timed_out();
                if was_still && is_late && guard.held == 0 {
                    return;
                }
                drop(guard);
                if is_late {
                    show();
                }
            }
        };
        let hands = workers.min(count);
        simulation::play_interleaved(team, hands, work)
            .unwrap_or_else(|| team.map_beside(vec![(); hands], |_, ()| work(), watch))?
            .into_iter()
            .collect()
    }
}
