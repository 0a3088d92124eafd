//! Sharing a long series of short parallel loops, such as a multigrid cycle's.
//!
//! Waking the team for each loop would cost more than the loop. So one thread leads, and the other
//! workers stand by and take tasks as it posts them. The leader takes tasks too, and never waits
//! for a helper that has not started one.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

use super::gate::Gate;
use super::{Peers, Team};
use crate::Result;

/// Is given the thread's seat and the task's number. It must not unwind.
type Job<'a> = &'a (dyn Fn(usize, usize) + Sync);

/// What the leader and its helpers share.
#[derive(Default)]
struct Tasks {
    job: Mutex<Option<Job<'static>>>,
    /// For each seat, how many of its tasks nobody has taken. Task t is seat t mod seats's.
    untaken: Box<[CachePadded<AtomicUsize>]>,
    unfinished: CachePadded<AtomicUsize>,
    is_over: AtomicBool,
    posted: Gate,
    finished: Gate,
}

impl Tasks {
    /// One of the seat's own tasks, whose memory it is likely to have touched, or else another's.
    fn take(&self, seat: usize) -> Option<usize> {
        let seats = self.untaken.len();
        (seat..seats).chain(0..seat).find_map(|home| {
            // Acquire: whoever takes a task sees the job that was posted with it.
            let left =
                self.untaken[home].fetch_update(Ordering::Acquire, Ordering::Relaxed, |left| {
                    left.checked_sub(1)
                });
            Some(home + seats * (left.ok()? - 1))
        })
    }

    fn run(&self, seat: usize, task: usize) {
        let job = *self.job.lock();
        job.expect("a job outlives its tasks")(seat, task);
        // Release: the leader sees what the task wrote.
        if self.unfinished.fetch_sub(1, Ordering::Release) == 1 {
            self.finished.notify();
        }
    }

    fn serve(&self, seat: usize) {
        // Relaxed: the flag guards no data.
        let is_over = || self.is_over.load(Ordering::Relaxed).then_some(None);
        while let Some(task) = (self.posted).wait_for(|| self.take(seat).map(Some).or_else(is_over))
        {
            self.run(seat, task);
        }
    }
}

/// Dismisses the helpers when the leader returns or unwinds.
struct Dismissal<'a>(&'a Tasks);

impl Drop for Dismissal<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, Ordering::Relaxed);
        self.0.posted.notify();
    }
}

/// The leader's handle. The leader has seat 0.
#[derive(Clone, Copy)]
pub(crate) struct Helpers<'a> {
    tasks: Option<&'a Tasks>,
    /// Neither `Send` nor `Sync`, so that only the leader posts, and no task does.
    _leader: std::marker::PhantomData<*const ()>,
}

impl Helpers<'_> {
    /// A leader that does everything itself.
    pub const NONE: Self = Self {
        tasks: None,
        _leader: std::marker::PhantomData,
    };

    /// Runs `job` on each item. The results are in the items' order.
    pub fn map<S: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = S>,
        job: impl Fn(S) -> R + Sync,
    ) -> Vec<R> {
        self.map_seated(items, |_, item| job(item))
    }

    /// As `map`, and tells `job` its thread's seat. No two threads have the same.
    pub fn map_seated<S: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = S>,
        job: impl Fn(usize, S) -> R + Sync,
    ) -> Vec<R> {
        let items = items.into_iter();
        let is_single = items.size_hint().1.is_some_and(|most| most <= 1);
        let Some(tasks) = self.tasks.filter(|_| !is_single) else {
            return items.map(|item| job(0, item)).collect();
        };
        let slots: Vec<_> = items.map(|item| Mutex::new((Some(item), None))).collect();
        share(tasks, slots.len(), &|seat, task| {
            let (item, result) = &mut *slots[task].lock();
            *result = (item.take()).map(|item| catch_unwind(AssertUnwindSafe(|| job(seat, item))));
        });
        let results = slots.into_iter().filter_map(|slot| slot.into_inner().1);
        results
            .map(|result| result.unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    }
}

#[allow(unsafe_code)]
fn share(tasks: &Tasks, count: usize, job: Job<'_>) {
    // SAFETY: only the lifetime changes. A helper reads the job only between taking a task and
    // counting it as finished. Nothing below unwinds, and it returns only when all have finished.
    let job = unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) };
    *tasks.job.lock() = Some(job);
    tasks.unfinished.store(count, Ordering::Relaxed);
    for (seat, untaken) in tasks.untaken.iter().enumerate() {
        let own = count.saturating_sub(seat).div_ceil(tasks.untaken.len());
        // Release: see `take`.
        untaken.store(own, Ordering::Release);
    }
    tasks.posted.notify();
    while let Some(task) = tasks.take(0) {
        tasks.run(0, task);
    }
    // Acquire: see `run`.
    (tasks.finished).wait_for(|| (tasks.unfinished.load(Ordering::Acquire) == 0).then_some(()));
    *tasks.job.lock() = None;
}

impl Team {
    /// Runs `lead` with `seats` threads at its disposal, its own included. The first worker leads,
    /// or the calling thread in its place if there are several ranks, as only it may talk to them.
    pub fn lead<R: Send>(
        &self,
        seats: usize,
        peers: &Peers,
        lead: impl FnOnce(Helpers) -> Result<R> + Send,
    ) -> Result<R> {
        if self.is_inline() || (seats == 1 && !peers.is_alone()) {
            return lead(Helpers::NONE);
        }
        let tasks = Tasks {
            untaken: (0..seats).map(|_| CachePadded::default()).collect(),
            ..Tasks::default()
        };
        let (lead, outcome) = (Mutex::new(Some(lead)), Mutex::new(None));
        let run_leader = || {
            let _dismissal = Dismissal(&tasks);
            let helpers = Helpers {
                tasks: (seats > 1).then_some(&tasks),
                ..Helpers::NONE
            };
            *outcome.lock() = lead.lock().take().map(|lead| lead(helpers));
        };
        let work = |seat, ()| match seat {
            0 if peers.is_alone() => run_leader(),
            0 => {}
            _ => tasks.serve(seat),
        };
        self.map_beside(vec![(); seats], work, &mut || {
            if !peers.is_alone() {
                run_leader();
            }
        })?;
        outcome.into_inner().expect("the leader has run")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    #[test]
    fn every_task_of_every_loop_runs_once_and_a_panic_becomes_an_error() {
        let (team, peers) = (
            Team::new(&Settings::default(), 3).unwrap(),
            Peers::default(),
        );
        let mut counts = [0; 40];
        let loops = team.lead(3, &peers, |helpers| {
            for len in (0..=40).cycle().take(41 * 20) {
                let order = helpers.map(counts[..len].iter_mut().enumerate(), |(at, count)| {
                    *count += 1;
                    at
                });
                assert!(order.into_iter().eq(0..len));
            }
            Ok(())
        });
        loops.unwrap();
        assert_eq!(counts, std::array::from_fn(|at| 20 * (40 - at)));

        let failing = |helpers: Helpers| Ok(helpers.map(0..9, |task| assert_ne!(task, 4)));
        assert!(team.lead(3, &peers, failing).is_err());
    }
}
