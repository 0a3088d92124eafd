//! Loom's primitives, in the shape of the engine's `sync.rs`.

use std::ops::Deref;
use std::time::Duration;

pub use loom::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering, fence};

/// Spinning only repeats a poll, so the model parks at once.
pub struct Wait;

impl Wait {
    pub fn begin(_is_in_charge: bool) -> Self {
        Self
    }

    pub fn spin(&mut self) -> bool {
        false
    }

    pub fn nap(&mut self) -> Option<Duration> {
        None
    }
}

#[derive(Default)]
pub struct CachePadded<T>(T);

impl<T> Deref for CachePadded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

#[derive(Default)]
pub struct Mutex<T>(loom::sync::Mutex<T>);

/// Loom's condition variable takes the guard by value, and the engine's by reference.
pub type Guard<'a, T> = Option<loom::sync::MutexGuard<'a, T>>;

impl<T> Mutex<T> {
    pub fn lock(&self) -> Guard<'_, T> {
        Some(self.0.lock().unwrap())
    }
}

#[derive(Default)]
pub struct Condvar(loom::sync::Condvar);

impl Condvar {
    pub fn wait<T>(&self, guard: &mut Guard<'_, T>) {
        *guard = Some(self.0.wait(guard.take().unwrap()).unwrap());
    }

    /// Never times out, so that a lost wake-up shows as a deadlock.
    pub fn wait_for<T>(&self, guard: &mut Guard<'_, T>, _timeout: Duration) {
        self.wait(guard);
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}
