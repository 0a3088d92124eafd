//! The primitives under `gate`, `schedule` and `tasks`. `tools/loom` compiles those files against
//! its own version of this one, so they may import nothing else.

pub(super) use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering, fence};
use std::sync::{MutexGuard, PoisonError};
use std::time::Duration;

pub(super) use crossbeam::utils::CachePadded;

pub(super) use super::waiting::Wait;

/// The standard lock, without poisoning.
///
/// Idle workers must not sleep in `parking_lot`, whose one table of sleepers points into their
/// stacks: a forked child reuses those stacks for its own threads, and then loses wake-ups.
#[derive(Default)]
pub(super) struct Mutex<T>(std::sync::Mutex<T>);

/// It is empty only while the condition variable has it.
pub(super) type Guard<'a, T> = Option<MutexGuard<'a, T>>;

impl<T> Mutex<T> {
    pub fn lock(&self) -> Guard<'_, T> {
        Some(self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// Its waits may also end for no reason.
#[derive(Default)]
pub(super) struct Condvar(std::sync::Condvar);

impl Condvar {
    pub fn wait<T>(&self, guard: &mut Guard<'_, T>) {
        let woken = guard.take().map(|held| self.0.wait(held));
        *guard = woken.map(|held| held.unwrap_or_else(PoisonError::into_inner));
    }

    pub fn wait_for<T>(&self, guard: &mut Guard<'_, T>, timeout: Duration) {
        let woken = guard.take().map(|held| self.0.wait_timeout(held, timeout));
        *guard = woken.map(|held| held.unwrap_or_else(PoisonError::into_inner).0);
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}
