//! The follower's update keeps the engine's rule that updates do not allocate.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::{Follower, Moments};
use crate::engine::Team;
use crate::random::{self, normal};
use crate::regression::point::Point;
use crate::regression::{Data, Loss, Matrix, Options};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: the system's allocator does all the work, and the counter needs no allocation.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Follows a short path. Returns its updates, and their allocations.
fn count(loss: Loss, [rows, cols]: [usize; 2], by_moments: bool) -> [usize; 2] {
    let (mut rng, team) = (random::stream(1, 0), Team::inline());
    let values: Vec<f64> = (0..rows * cols).map(|_| normal(&mut rng)).collect();
    let targets: Vec<f64> = (0..rows).map(|_| f64::from(rng.u8(..3))).collect();
    let data = Data::new(Matrix::dense(rows, cols, &values).unwrap(), &targets);
    let options = Options {
        loss,
        ..Options::default()
    };
    let point = Point::new(&data, &options, &team).unwrap();
    let moments = by_moments.then(|| {
        Moments::if_cheaper(&point, &options, 100, None, &team)
            .unwrap()
            .unwrap()
    });
    let mut follower = Follower::new(&point, &options, moments.as_ref().map(|m| (m, None)), 0);
    let [mut updates, mut allocations] = [0; 2];
    for alpha in [0.1, 0.08, 0.03, 0.01, 0.008] {
        follower.begin(alpha, 1e-6, &team).unwrap();
        follower.advance(&team).unwrap();
        while follower.solve.is_modelled {
            let before = ALLOCATIONS.get();
            follower.minimise();
            (updates, allocations) = (updates + 1, allocations + ALLOCATIONS.get() - before);
            follower.advance(&team).unwrap();
        }
        follower.remember();
    }
    [updates, allocations]
}

#[test]
fn no_way_of_minimising_a_model_allocates() {
    for (loss, shape, by_moments) in [
        (Loss::Squared, [900, 70], true),
        (Loss::Squared, [200, 600], false),
        (Loss::Poisson, [300, 20], false),
        (Loss::Multinomial, [200, 300], false),
    ] {
        // The matrix products make their buffers once for each thread.
        count(loss, shape, by_moments);
        let [updates, allocations] = count(loss, shape, by_moments);
        assert!(
            updates >= 3 && allocations == 0,
            "{loss:?}: {allocations} in {updates}"
        );
    }
}
