//! Lending a core to a teammate that the kernel has descheduled.
//!
//! A pinned worker that shares its CPU with another program stops for milliseconds at a time, with
//! a block or a task in hand. The others soon have to wait for it, as D1 and D2 are hard bounds.
//! One of them then trades CPUs with it: the work in hand goes on at once, and the thread that
//! queues behind the other program holds nothing. The team keeps the same CPUs, one worker on each.
//!
//! Nothing here guards data. A stale value costs at worst a needless or a missed trade.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use crossbeam::utils::CachePadded;

use super::thread::Thread;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Activity {
    /// It has no task.
    Idle,
    /// It has a task, but nothing in hand that another needs.
    Waiting,
    Working,
}

#[derive(Default)]
struct Member {
    activity: AtomicU8,
    seat: AtomicUsize,
    thread: OnceLock<Thread>,
}

/// A team whose workers each have a CPU of their own.
pub(super) struct Roster {
    members: Box<[CachePadded<Member>]>,
    /// The CPU of each seat.
    cpus: Box<[usize]>,
    /// Held by the one worker that is looking, and never waited for while the team works. It is
    /// false once a worker has left, whose thread's number the system may then give to another.
    is_open: Mutex<bool>,
}

thread_local! {
    /// A worker's roster, and its number there.
    static MEMBERSHIP: OnceCell<(Arc<Roster>, usize)> = const { OnceCell::new() };
}

fn as_member<R>(act: impl FnOnce(&Roster, usize) -> R) -> Option<R> {
    // A host's thread may solve while its own thread-local values are being dropped.
    let act = |membership: &OnceCell<(Arc<Roster>, usize)>| {
        membership.get().map(|(roster, me)| act(roster, *me))
    };
    MEMBERSHIP.try_with(act).ok().flatten()
}

impl Roster {
    /// There is none unless there are several `cpus`, all different.
    pub fn new(cpus: &[usize]) -> Option<Arc<Self>> {
        let mut distinct = cpus.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let member = |seat: usize| Member {
            seat: seat.into(),
            ..Member::default()
        };
        (cpus.len() > 1 && distinct.len() == cpus.len()).then(|| {
            Arc::new(Self {
                members: (0..cpus.len()).map(|seat| member(seat).into()).collect(),
                cpus: cpus.into(),
                is_open: Mutex::new(true),
            })
        })
    }

    /// Makes the calling thread, which is pinned to that worker's CPU, a member.
    pub fn join(self: Arc<Self>, worker: usize) {
        if let Some(thread) = Thread::current() {
            self.members[worker].thread.get_or_init(|| thread);
            MEMBERSHIP.with(|membership| _ = membership.set((self, worker)));
        }
    }

    /// The teammates of `me` that are working, from the next one on.
    fn working(&self, me: usize) -> impl Iterator<Item = usize> {
        let is_working = |&other: &usize| self.activity(other) == Activity::Working;
        (me + 1..self.members.len()).chain(0..me).filter(is_working)
    }

    fn activity(&self, worker: usize) -> Activity {
        let code = self.members[worker].activity.load(Ordering::Relaxed);
        [Activity::Idle, Activity::Waiting, Activity::Working][usize::from(code)]
    }

    /// Gives `other` the seat of `me`, and `me` the other's. The caller holds the lock, and then
    /// goes to its new seat.
    fn trade(&self, me: usize, other: usize, thread: &Thread) {
        let [mine, theirs] = [me, other].map(|worker| &self.members[worker].seat);
        // Sequentially consistent: see `go_to_seat`.
        let seat = mine.load(Ordering::SeqCst);
        mine.store(theirs.swap(seat, Ordering::SeqCst), Ordering::SeqCst);
        thread.pin(self.cpus[seat]);
    }

    fn go_to_seat(&self, me: usize) {
        let Member { seat, thread, .. } = &*self.members[me];
        // A teammate may trade with this thread meanwhile. It writes the seat before it pins, so
        // if this pin undoes that one, the next load sees the new seat.
        let mut taken = None;
        loop {
            let seat = seat.load(Ordering::SeqCst);
            match thread.get() {
                Some(thread) if taken.replace(seat) != Some(seat) => thread.pin(self.cpus[seat]),
                _ => return,
            }
        }
    }
}

/// Call it before a worker's thread ends.
pub(super) fn leave() {
    as_member(|roster, _| {
        roster
            .is_open
            .lock()
            .map(|mut is_open| *is_open = false)
            .ok()
    });
}

/// The seat that the calling worker has now, if it can have changed.
pub(super) fn seat() -> Option<usize> {
    as_member(|roster, me| roster.members[me].seat.load(Ordering::Relaxed))
}

pub(super) fn activity() -> Activity {
    as_member(Roster::activity).unwrap_or(Activity::Idle)
}

pub(super) fn announce(activity: Activity) {
    as_member(|roster, me| (roster.members[me].activity).store(activity as u8, Ordering::Relaxed));
}

/// If so, it has another CPU than the calling thread.
pub(super) fn is_teammate_working() -> bool {
    as_member(|roster, me| roster.working(me).next().is_some()).unwrap_or(false)
}

pub(super) fn has_teammate_a_task() -> bool {
    let any = |roster: &Roster, me| {
        (0..roster.members.len())
            .any(|other| other != me && roster.activity(other) != Activity::Idle)
    };
    as_member(any).unwrap_or(false)
}

/// It is 1 for a thread that is on no roster.
pub(super) fn team_size() -> usize {
    as_member(|roster, _| roster.members.len()).unwrap_or(1)
}

/// What a waiting worker has seen of its teammates.
#[derive(Default)]
pub(super) struct Lookout {
    /// One that was off its CPU at the last look, and its CPU time then.
    suspect: Option<(usize, u64)>,
}

impl Lookout {
    pub fn has_suspect(&self) -> bool {
        self.suspect.is_some()
    }

    /// Trades CPUs with a teammate that has work in hand, and has not run since the last look.
    #[inline(never)]
    pub fn look(&mut self) {
        let suspect = self.suspect.take();
        as_member(|roster, me| {
            roster.working(me).next()?;
            let looking = roster.is_open.try_lock().ok().filter(|is_open| **is_open)?;
            let thread_of = |worker: usize| roster.members[worker].thread.get();
            let Some((other, then)) = suspect else {
                // A running thread's clock moves between any two readings.
                self.suspect = roster.working(me).find_map(|other| {
                    let thread = thread_of(other)?;
                    let now = thread.cpu_nanoseconds()?;
                    (thread.cpu_nanoseconds()? == now).then_some((other, now))
                });
                return None;
            };
            let thread = thread_of(other)?;
            let is_held_up = roster.activity(other) == Activity::Working
                && thread.cpu_nanoseconds() == Some(then)
                && thread.is_runnable();
            is_held_up.then(|| roster.trade(me, other, thread))?;
            // This thread may not run again for some time.
            drop(looking);
            roster.go_to_seat(me);
            Some(())
        });
    }
}
