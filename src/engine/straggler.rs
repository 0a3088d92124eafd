//! Slowing one thread down on purpose, to measure what a slow core costs.

use std::cell::Cell;
use std::time::Instant;

thread_local! {
    /// On a straggler: its factor, and the start of the work that has not been slowed yet.
    static PACE: Cell<Option<(f64, Instant)>> = const { Cell::new(None) };
}

/// From now on, this thread's work takes `factor` times as long.
pub(super) fn become_one(factor: f64) {
    PACE.set(Some((factor, Instant::now())));
}

/// Call it after a piece of work, before anyone learns of it. A straggler keeps its core busy
/// here, as a slow one would be.
#[inline]
pub(super) fn lag() {
    if let Some((factor, started)) = PACE.get() {
        straggle(factor, started);
    }
}

/// Call it after a wait, which is not work.
pub(super) fn resume() {
    if let Some((factor, _)) = PACE.get() {
        become_one(factor);
    }
}

#[inline(never)]
fn straggle(factor: f64, started: Instant) {
    let slowed = started.elapsed().mul_f64(factor);
    while started.elapsed() < slowed {
        std::hint::spin_loop();
    }
    resume();
}
