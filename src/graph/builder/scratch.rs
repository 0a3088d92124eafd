//! Room for a term's numbers, without an allocation on each call.

use std::cell::RefCell;

const ON_STACK: usize = 48;

thread_local! {
    /// Several, because uses nest.
    static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
}

/// Lends `len` zeros. A thread allocates only when it needs more than it has had before.
#[inline(always)]
pub(super) fn with_zeros<R>(len: usize, work: impl FnOnce(&mut [f64]) -> R) -> R {
    if len <= ON_STACK {
        return work(&mut [0.0; ON_STACK][..len]);
    }
    // A thread that is exiting may have lost its storage.
    let spare = SPARE.try_with(|spare| spare.borrow_mut().pop());
    let mut zeros = spare.ok().flatten().unwrap_or_default();
    zeros.clear();
    zeros.resize(len, 0.0);
    let result = work(&mut zeros);
    let _ = SPARE.try_with(|spare| spare.borrow_mut().push(zeros));
    result
}
