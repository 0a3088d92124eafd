//! Pinned threads that outlive a solve, and run one borrowed job at a time.
//!
//! Scoped threads would be spawned and pinned anew for every global step and every warm
//! re-solve. Keeping them needs the one `unsafe` block in the engine's threading.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};

use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

use super::affinity::{Placement, Seat};
use super::gate::Gate;
use super::{Settings, usable_cpus};
use crate::{Error, ErrorKind, Result};

type Job<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
struct Shared {
    /// `None` with a new generation tells the threads to end.
    job: Mutex<Option<Job<'static>>>,
    generation: CachePadded<AtomicU64>,
    running: CachePadded<AtomicUsize>,
    pinned: AtomicUsize,
    start: Gate,
    finish: Gate,
}

/// The workers.
pub(crate) struct Team {
    shared: Arc<Shared>,
    /// Empty if the one worker is the calling thread.
    threads: Vec<JoinHandle<()>>,
    _placement: Option<Placement>,
    /// Threads do not survive a fork.
    process: u32,
    /// Being a `Cell`, this also keeps two threads from posting jobs at once.
    is_busy: Cell<bool>,
}

impl Team {
    /// One worker, which is the calling thread and so is never pinned.
    pub fn inline() -> Self {
        Self {
            shared: Arc::default(),
            threads: Vec::new(),
            _placement: None,
            process: 0,
            is_busy: Cell::new(false),
        }
    }

    /// Starts `workers` threads, placed as the settings say.
    pub fn new(settings: &Settings, workers: usize) -> Result<Self> {
        settings.validate()?;
        let placement = Placement::new(&settings.pinning, workers)?;
        let mut team = Self::inline();
        team.process = std::process::id();
        for worker in 0..workers {
            let (shared, seat) = (Arc::clone(&team.shared), placement.seat(worker));
            let thread = thread::Builder::new()
                .name(format!("dfx-worker-{worker}"))
                .spawn(move || serve(&shared, worker, &seat))
                .map_err(|cause| {
                    Error::new(
                        ErrorKind::System,
                        format!("cannot start worker {worker} of {workers}: {cause}"),
                    )
                })?;
            team.threads.push(thread);
        }
        team._placement = Some(placement);
        Ok(team)
    }

    /// The team that the settings ask for or, if they leave it open, the one that suits the work.
    /// A lone worker on a tiny problem stays on the calling thread, as hand-overs would dominate.
    pub fn for_work(settings: &Settings, useful_workers: usize, is_tiny: bool) -> Result<Self> {
        settings.validate()?;
        let workers = match settings.threads {
            Some(threads) => threads,
            None if useful_workers <= 1 => 1,
            None => usable_cpus(settings).min(useful_workers),
        };
        if workers == 1 && is_tiny {
            Ok(Self::inline())
        } else {
            Self::new(settings, workers)
        }
    }

    pub fn len(&self) -> usize {
        self.threads.len().max(1)
    }

    pub fn is_inline(&self) -> bool {
        self.threads.is_empty()
    }

    /// How many workers are pinned. It is exact once a job has run.
    pub fn pinned(&self) -> usize {
        self.shared.pinned.load(Ordering::Relaxed)
    }

    /// Runs `job` once on every worker.
    pub fn map<R: Send>(&self, job: impl Fn(usize) -> R + Sync) -> Result<Vec<R>> {
        self.map_with(vec![(); self.len()], |worker, ()| job(worker))
    }

    /// Gives item `i` to worker `i`. There may be fewer items than workers.
    pub fn map_with<S: Send, R: Send>(
        &self,
        items: Vec<S>,
        job: impl Fn(usize, S) -> R + Sync,
    ) -> Result<Vec<R>> {
        self.map_beside(items, job, &mut || {})
    }

    /// As `map_with`, while the calling thread runs `meanwhile`. A panic in `job` becomes an error.
    pub(super) fn map_beside<S: Send, R: Send>(
        &self,
        items: Vec<S>,
        job: impl Fn(usize, S) -> R + Sync,
        meanwhile: &mut dyn FnMut(),
    ) -> Result<Vec<R>> {
        assert!(items.len() <= self.len(), "more items than workers");
        let slots: Vec<_> = items
            .into_iter()
            .map(|item| Mutex::new((Some(item), None)))
            .collect();
        let run_one = |worker: usize| {
            if let Some(mut slot) = slots.get(worker).map(Mutex::lock) {
                slot.1 = slot
                    .0
                    .take()
                    .map(|item| catch_unwind(AssertUnwindSafe(|| job(worker, item))));
            }
        };
        self.broadcast(&run_one, meanwhile)?;
        let outcomes = slots
            .into_iter()
            .filter_map(|slot| slot.into_inner().1)
            .enumerate();
        let blame = |worker, panic: Box<_>| {
            Error::from_panic(ErrorKind::Internal, format!("worker {worker}"), &*panic)
        };
        outcomes
            .map(|(worker, outcome)| outcome.map_err(|panic| blame(worker, panic)))
            .collect()
    }

    /// `job` must not unwind.
    #[allow(unsafe_code)]
    fn broadcast(&self, job: Job<'_>, meanwhile: &mut dyn FnMut()) -> Result<()> {
        if self.is_inline() {
            job(0);
            meanwhile();
            return Ok(());
        }
        if super::simulation::play_job(self.len(), job).is_some() {
            return Ok(());
        }
        if self.is_forked() {
            let message =
                "this solver's threads were left behind by a fork; make a new one in the child";
            return Err(Error::new(ErrorKind::System, message));
        }
        assert!(!self.is_busy.replace(true), "a team runs one job at a time");
        let _join = Join(self);
        // SAFETY: only the lifetime changes. `_join` blocks, on return and on unwinding alike,
        // until every worker has finished with the job, and then takes the reference back.
        let job = unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) };
        self.shared
            .running
            .store(self.threads.len(), Ordering::Relaxed);
        self.post(Some(job));
        meanwhile();
        Ok(())
    }

    fn post(&self, job: Option<Job<'static>>) {
        *self.shared.job.lock() = job;
        // Release: a worker that sees the generation sees the job, and all that it borrows.
        self.shared.generation.fetch_add(1, Ordering::Release);
        self.shared.start.notify();
    }

    fn is_forked(&self) -> bool {
        !self.is_inline() && self.process != std::process::id()
    }
}

/// Waits for the running job when it is dropped.
struct Join<'a>(&'a Team);

impl Drop for Join<'_> {
    fn drop(&mut self) {
        let shared = &self.0.shared;
        // Acquire: pairs with the release in `serve`, so that the caller sees the job's effects.
        shared
            .finish
            .wait_for(|| (shared.running.load(Ordering::Acquire) == 0).then_some(()));
        *shared.job.lock() = None;
        self.0.is_busy.set(false);
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        if self.is_forked() {
            // Joining threads that do not exist would hang.
            std::mem::forget(std::mem::take(&mut self.threads));
            return;
        }
        self.post(None);
        for thread in self.threads.drain(..) {
            // Jobs catch their own panics, so there is nothing to report.
            let _ = thread.join();
        }
    }
}

fn serve(shared: &Shared, worker: usize, seat: &Seat) {
    if seat.take() {
        shared.pinned.fetch_add(1, Ordering::Relaxed);
    }
    for generation in 1.. {
        // Acquire: see `post`.
        shared
            .start
            .wait_for(|| (shared.generation.load(Ordering::Acquire) >= generation).then_some(()));
        let Some(job) = *shared.job.lock() else {
            return;
        };
        job(worker);
        if shared.running.fetch_sub(1, Ordering::Release) == 1 {
            shared.finish.notify();
        }
    }
}
