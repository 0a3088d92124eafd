//! What the workers record of their updates, for the monitor and the relay to sum.

use std::sync::atomic::Ordering;

use atomic_float::AtomicF64;
use crossbeam::utils::CachePadded;

use super::{Tally, Turn};

/// Each block's tally of its last two updates, so that a complete sweep can be summed while the
/// next is under way.
pub(super) struct Tallies(Box<[CachePadded<[[AtomicF64; 4]; 2]>]>);

// Relaxed throughout: a worker records before it commits, and the monitor acquires the frontier
// before it sums. A later tally that slips in is as good an estimate.
impl Tallies {
    pub fn new(blocks: usize) -> Self {
        Self((0..blocks).map(|_| CachePadded::default()).collect())
    }

    pub fn record(&self, turn: Turn, tally: Tally) {
        let slots = &self.0[turn.block][turn.sweep as usize % 2];
        for (slot, value) in slots.iter().zip(<[f64; 4]>::from(tally)) {
            slot.store(value, Ordering::Relaxed);
        }
    }

    pub fn sum(&self, sweep: u64) -> Tally {
        let mut sum = Tally::default();
        for block in &self.0 {
            let parts = block[sweep as usize % 2]
                .each_ref()
                .map(|slot| slot.load(Ordering::Relaxed));
            sum += parts.into();
        }
        sum
    }
}
