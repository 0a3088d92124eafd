//! Waiting for a condition on atomics. Signalling takes no lock unless a thread is parked.

use std::time::Duration;

use super::sync::{AtomicUsize, Condvar, Mutex, Ordering, Wait, fence};

/// Where threads wait. Whoever changes what they wait for calls [`notify`](Self::notify) after.
#[derive(Default)]
pub(super) struct Gate {
    sleepers: AtomicUsize,
    lock: Mutex<()>,
    woken: Condvar,
}

impl Gate {
    /// Spins, then parks, until `poll` returns a value.
    pub fn wait_for<T>(&self, mut poll: impl FnMut() -> Option<T>) -> T {
        poll().unwrap_or_else(|| self.wait(&mut poll, false))
    }

    /// As `wait_for`, for a thread that the others cannot go on without.
    pub fn wait_in_charge<T>(&self, mut poll: impl FnMut() -> Option<T>) -> T {
        poll().unwrap_or_else(|| self.wait(&mut poll, true))
    }

    // Never inlined, so that profiles show waiting under one name.
    #[inline(never)]
    fn wait<T>(&self, poll: &mut dyn FnMut() -> Option<T>, is_in_charge: bool) -> T {
        let mut wait = Wait::begin(is_in_charge);
        loop {
            let value = match wait.spin() {
                true => poll(),
                false => self.park_unless(poll, wait.nap()),
            };
            if let Some(value) = value {
                return value;
            }
        }
    }

    /// Parks until notified or until `timeout` has passed, unless `poll` returns a value first.
    pub fn park_unless<T>(
        &self,
        poll: &mut dyn FnMut() -> Option<T>,
        timeout: Option<Duration>,
    ) -> Option<T> {
        let mut guard = self.lock.lock();
        self.sleepers.fetch_add(1, Ordering::Relaxed);
        // Pairs with the fence in `notify`: either `poll` sees the change, or `notify` sees us.
        fence(Ordering::SeqCst);
        let value = poll();
        match (&value, timeout) {
            (Some(_), _) => {}
            (None, Some(timeout)) => self.woken.wait_for(&mut guard, timeout),
            (None, None) => self.woken.wait(&mut guard),
        }
        self.sleepers.fetch_sub(1, Ordering::Relaxed);
        value
    }

    /// Wakes every parked thread.
    pub fn notify(&self) {
        // See `park_unless`.
        fence(Ordering::SeqCst);
        if self.sleepers.load(Ordering::Relaxed) > 0 {
            // A sleeper holds the lock from its poll until it parks, so it cannot miss this.
            drop(self.lock.lock());
            self.woken.notify_all();
        }
    }
}
