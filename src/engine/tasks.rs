//! Handing the tasks of a borrowed job to whichever threads are free.
//!
//! One thread posts the job and waits for its tasks, and never for a thread that has not taken one.
//! So a thread that is asleep or descheduled holds nobody up. `tools/loom` compiles this file.

use super::gate::Gate;
use super::sync::{AtomicBool, AtomicU64, AtomicUsize, CachePadded, Mutex, Ordering};

/// Is given the thread's seat and the task's number. It must not unwind.
pub(super) type Job<'a> = &'a (dyn Fn(usize, usize) + Sync);

#[derive(Default)]
pub(super) struct Tasks {
    job: Mutex<Option<Job<'static>>>,
    /// For each seat, how many of its tasks nobody has taken. Task t is seat t mod seats's.
    untaken: Box<[CachePadded<AtomicUsize>]>,
    unfinished: CachePadded<AtomicUsize>,
    /// How many jobs have been posted. Idle threads watch this one line.
    jobs: CachePadded<AtomicU64>,
    is_over: AtomicBool,
    posted: Gate,
    finished: Gate,
}

impl Tasks {
    pub fn new(seats: usize) -> Self {
        Self {
            untaken: (0..seats).map(|_| CachePadded::default()).collect(),
            ..Self::default()
        }
    }

    /// Posts `count` tasks, runs `meanwhile`, and returns when they have all finished.
    ///
    /// # Panics
    /// If another job is running.
    #[allow(unsafe_code)]
    pub fn share(&self, count: usize, job: Job<'_>, meanwhile: impl FnOnce()) {
        // SAFETY: only the lifetime changes. A thread reads the job only between taking a task and
        // counting it as finished. `_join` blocks, on return and on unwinding alike, until all
        // have finished, and then takes the reference back.
        let job = unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) };
        let is_free = self.with_job(|slot| slot.is_none() && slot.replace(job).is_none());
        assert!(is_free, "one job runs at a time");
        // Relaxed: the stores below release it.
        self.unfinished.store(count, Ordering::Relaxed);
        let _join = Join(self);
        for (seat, untaken) in self.untaken.iter().enumerate().take(count) {
            // Release: see `take`.
            untaken.store(
                (count - seat).div_ceil(self.untaken.len()),
                Ordering::Release,
            );
        }
        // Release: whoever sees the job sees all its tasks, and so starts with its own.
        self.jobs.fetch_add(1, Ordering::Release);
        self.posted.notify();
        meanwhile();
    }

    /// Runs tasks until none is left to take.
    pub fn help(&self, seat: usize) {
        while let Some(task) = self.take(seat) {
            self.with_job(|job| *job).expect("a job outlives its tasks")(seat, task);
            // Release: the poster sees what the task wrote.
            if self.unfinished.fetch_sub(1, Ordering::Release) == 1 {
                self.finished.notify();
            }
        }
    }

    /// Helps with every job, from the `seat` that the thread then has, until it is dismissed.
    pub fn serve(&self, seat: impl Fn() -> usize) {
        let mut seen = 0;
        while let Some(jobs) = self.posted.wait_for(|| self.news_since(seen)) {
            seen = jobs;
            self.help(seat());
        }
    }

    pub fn dismiss(&self) {
        // The flag guards no data, and the gate's fences order it with the waits.
        self.is_over.store(true, Ordering::Relaxed);
        self.posted.notify();
    }

    /// `None` to wait, `Some(None)` to leave.
    fn news_since(&self, seen: u64) -> Option<Option<u64>> {
        // Acquire: see `share`.
        match self.jobs.load(Ordering::Acquire) {
            jobs if jobs > seen => Some(Some(jobs)),
            _ => self.is_over.load(Ordering::Relaxed).then_some(None),
        }
    }

    /// One of the seat's own tasks, whose memory it is likely to have touched, or else another's.
    fn take(&self, seat: usize) -> Option<usize> {
        let seats = self.untaken.len();
        (seat..seats).chain(0..seat).find_map(|home| {
            let one_less = |left: usize| left.checked_sub(1);
            // Acquire: whoever takes a task sees the job that was posted with it.
            let left =
                self.untaken[home].fetch_update(Ordering::Acquire, Ordering::Relaxed, one_less);
            Some(home + seats * (left.ok()? - 1))
        })
    }

    fn with_job<R>(&self, access: impl FnOnce(&mut Option<Job<'static>>) -> R) -> R {
        access(
            self.job
                .lock()
                .as_mut()
                .expect("only a wait empties the guard"),
        )
    }
}

/// Waits for the running job when it is dropped.
struct Join<'a>(&'a Tasks);

impl Drop for Join<'_> {
    fn drop(&mut self) {
        // Acquire: see `help`.
        let is_done = || (self.0.unfinished.load(Ordering::Acquire) == 0).then_some(());
        self.0.finished.wait_in_charge(is_done);
        self.0.with_job(Option::take);
    }
}
