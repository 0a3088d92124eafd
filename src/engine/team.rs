//! Pinned threads that outlive a solve, and run one borrowed job at a time.
//!
//! Scoped threads would be spawned and pinned anew for every global step and every warm
//! re-solve.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use super::affinity::{Placement, Seat};
use super::lending::{self, Activity, Roster};
use super::tasks::Tasks;
use super::{Settings, simulation, straggler, usable_cpus};
use crate::{Error, ErrorKind, Result};

/// A thread takes about 50 µs to start, so a team larger than this starts in several batches at once.
const SMALL_TEAM: usize = 16;

#[derive(Default)]
struct Shared {
    tasks: Tasks,
    pinned: AtomicUsize,
    started: AtomicUsize,
}

/// The workers.
pub(crate) struct Team {
    shared: Arc<Shared>,
    /// Empty if the one worker is the calling thread.
    threads: Vec<JoinHandle<()>>,
    placement: Placement,
    /// Threads do not survive a fork.
    process: u32,
    is_deterministic: bool,
    /// Not `Sync`, so that two threads cannot post jobs at once.
    _poster: std::marker::PhantomData<std::cell::Cell<()>>,
}

impl Team {
    /// One worker, which is the calling thread and so is never pinned.
    pub fn inline() -> Self {
        Self {
            shared: Arc::default(),
            threads: Vec::new(),
            placement: Placement::default(),
            process: 0,
            is_deterministic: false,
            _poster: std::marker::PhantomData,
        }
    }

    /// Starts `workers` threads, placed as the settings say.
    pub fn new(settings: &Settings, workers: usize) -> Result<Self> {
        settings.validate()?;
        let placement = Placement::new(&settings.pinning, workers);
        let stack_bytes = super::stack::bytes(settings, workers);
        let mut team = Self::inline();
        team.process = std::process::id();
        team.is_deterministic = settings.deterministic;
        team.shared = Arc::new(Shared {
            tasks: Tasks::new(workers),
            ..Shared::default()
        });
        let (shared, roster) = (Arc::clone(&team.shared), Roster::new(placement.cpus()));
        let seats: Vec<_> = (0..workers).map(|worker| placement.seat(worker)).collect();
        let spawn = |worker: usize| {
            let slowdown = settings.straggler_factor.filter(|_| worker + 1 == workers);
            let (shared, roster, seat) =
                (Arc::clone(&shared), roster.clone(), seats[worker].clone());
            thread::Builder::new()
                .name(format!("dfx-worker-{worker}"))
                .stack_size(stack_bytes)
                .spawn(move || serve(&shared, (worker, &seat), roster, slowdown))
        };
        let mut failure = None;
        for (worker, thread) in spawn_all(workers, &spawn).into_iter().enumerate() {
            match thread {
                Ok(thread) => team.threads.push(thread),
                Err(cause) => failure = failure.or(Some((worker, cause))),
            }
        }
        if let Some((worker, cause)) = failure {
            let which = format!("worker {worker} of {workers} ({stack_bytes} bytes of stack)");
            return Err(Error::new(
                ErrorKind::System,
                format!("cannot start {which}: {cause}"),
            ));
        }
        team.placement = placement;
        Ok(team)
    }

    /// The team that the settings ask for or, if they leave it open, the one that suits the work.
    /// A lone worker on a tiny problem stays on the calling thread, as hand-overs would dominate.
    pub fn for_work(settings: &Settings, useful_workers: usize, is_tiny: bool) -> Result<Self> {
        settings.validate()?;
        let workers = Self::size(settings, useful_workers);
        let needs_thread = settings.straggler_factor.is_some() || settings.stack_bytes.is_some();
        if workers == 1 && is_tiny && !needs_thread {
            Ok(Self::inline())
        } else {
            Self::new(settings, workers)
        }
    }

    /// How many workers `for_work` gives.
    pub fn size(settings: &Settings, useful_workers: usize) -> usize {
        match settings.threads {
            Some(threads) => threads,
            None if useful_workers <= 1 => 1,
            None => usable_cpus(settings).min(useful_workers),
        }
    }

    pub fn len(&self) -> usize {
        self.threads.len().max(1)
    }

    pub fn is_inline(&self) -> bool {
        self.threads.is_empty()
    }

    pub fn is_deterministic(&self) -> bool {
        self.is_deterministic
    }

    /// How many workers are pinned.
    pub fn pinned(&self) -> usize {
        // A short solve can end before every thread has run. Acquire: see `serve`.
        while self.shared.started.load(Ordering::Acquire) < self.threads.len() && !self.is_forked()
        {
            thread::yield_now();
        }
        self.shared.pinned.load(Ordering::Relaxed)
    }

    /// The CPU that each worker started on, or none unless all are pinned.
    pub fn cpus(&self) -> &[usize] {
        let cpus = self.placement.cpus();
        if self.pinned() == cpus.len() {
            cpus
        } else {
            &[]
        }
    }

    /// Runs `job` once for each worker, as `map_with` does.
    pub fn map<R: Send>(&self, job: impl Fn(usize) -> R + Sync) -> Result<Vec<R>> {
        self.map_with(vec![(); self.len()], |worker, ()| job(worker))
    }

    /// Offers item `i` to worker `i`. There may be fewer items than workers. A worker that has
    /// finished takes any item that is not started, so items may wait for each other, but `i` does
    /// not name a thread.
    pub fn map_with<S: Send, R: Send>(
        &self,
        items: Vec<S>,
        job: impl Fn(usize, S) -> R + Sync,
    ) -> Result<Vec<R>> {
        self.map_beside(items, job, &mut || {})
    }

    /// As `map_with`, while the calling thread runs `meanwhile`. A panic in `job` becomes an error.
    pub fn map_beside<S: Send, R: Send>(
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
        self.run(slots.len(), &run_one, meanwhile)?;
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
    fn run(
        &self,
        items: usize,
        job: &(dyn Fn(usize) + Sync),
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        if self.is_inline() {
            job(0);
            meanwhile();
            return Ok(());
        }
        if simulation::play_job(self.len(), job).is_some() {
            return Ok(());
        }
        if self.is_forked() {
            let message =
                "this solver's threads were left behind by a fork; make a new one in the child";
            return Err(Error::new(ErrorKind::System, message));
        }
        let work = |_, item| {
            lending::announce(Activity::Working);
            job(item);
            straggler::lag();
            lending::announce(Activity::Idle);
        };
        self.shared.tasks.share(items, &work, meanwhile);
        Ok(())
    }

    fn is_forked(&self) -> bool {
        !self.is_inline() && self.process != std::process::id()
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        if self.is_forked() {
            // Joining threads that do not exist would hang.
            std::mem::forget(std::mem::take(&mut self.threads));
            return;
        }
        self.shared.tasks.dismiss();
        for thread in self.threads.drain(..) {
            // Jobs catch their own panics, so there is nothing to report.
            let _ = thread.join();
        }
    }
}

type Spawned = std::io::Result<JoinHandle<()>>;

/// Starts each worker's thread, or tries to.
fn spawn_all(workers: usize, spawn: &(impl Fn(usize) -> Spawned + Sync)) -> Vec<Spawned> {
    if workers <= SMALL_TEAM {
        return (0..workers).map(spawn).collect();
    }
    let len = workers.isqrt();
    let batch = |first: usize| {
        let started = simulation::clock::cpu_seconds();
        let threads: Vec<_> = (first..workers.min(first + len)).map(spawn).collect();
        (threads, simulation::clock::cpu_seconds() - started)
    };
    let batches: Vec<_> = thread::scope(|scope| {
        let start = |first| {
            (
                first,
                thread::Builder::new().spawn_scoped(scope, move || batch(first)),
            )
        };
        let starters: Vec<_> = (0..workers).step_by(len).map(start).collect();
        let finish =
            |(first, starter): (_, std::io::Result<thread::ScopedJoinHandle<'_, _>>)| match starter
            {
                Ok(starter) => starter.join().unwrap_or_else(|panic| resume_unwind(panic)),
                Err(_) => batch(first),
            };
        starters.into_iter().map(finish).collect()
    });
    simulation::wait(batches.iter().map(|batch| batch.1).fold(0.0, f64::max));
    batches.into_iter().flat_map(|batch| batch.0).collect()
}

fn serve(
    shared: &Shared,
    (worker, seat): (usize, &Seat),
    roster: Option<Arc<Roster>>,
    slowdown: Option<f64>,
) {
    let is_pinned = seat.take();
    shared.pinned.fetch_add(is_pinned.into(), Ordering::Relaxed);
    // Release: whoever counts this thread as started sees whether it is pinned.
    shared.started.fetch_add(1, Ordering::Release);
    if let Some(roster) = roster.filter(|_| is_pinned) {
        roster.join(worker);
    }
    if let Some(factor) = slowdown {
        straggler::become_one(factor);
    }
    // Items follow CPUs and not threads, so that their memory stays near after a trade.
    shared.tasks.serve(|| lending::seat().unwrap_or(worker));
    lending::leave();
}
