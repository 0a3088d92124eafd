//! The entries of one row of a sparse matrix, laid out for the kernels.
#![allow(unsafe_code)]

use bytemuck::{Pod, Zeroable};

use super::Real;

/// Kernels read whole batches and prefetch ahead, so this many valid entries must follow a row.
pub(crate) const SLACK: usize = 64;

/// An observed value, beside the index of the row or column at its other end.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Entry<T: Real> {
    pub value: T,
    pub other: T::Index,
}

// SAFETY: all zeros is valid for both fields.
unsafe impl<T: Real> Zeroable for Entry<T> {}
// SAFETY: both fields are `Pod` and of one size and alignment, so there is no padding. `new`
// asserts that.
unsafe impl<T: Real> Pod for Entry<T> {}

impl<T: Real> Entry<T> {
    #[inline(always)]
    pub fn new(other: u32, value: T) -> Self {
        const { assert!(size_of::<Self>() == size_of::<T>() + size_of::<T::Index>()) };
        Self {
            value,
            other: other.into(),
        }
    }

    #[inline(always)]
    pub fn other(&self) -> usize {
        self.other.into() as usize
    }
}

/// The first `len` of `entries`. At least [`SLACK`] more follow, and weights, if any, match them.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a, T: Real> {
    pub entries: &'a [Entry<T>],
    pub weights: Option<&'a [f64]>,
    pub len: usize,
    /// Under implicit feedback, A. Each entry is then a pair of weight 1 + A·value and target 1, and
    /// the kernels give what that adds to the loss of an empty cell, whose weight is 1 and target 0.
    pub confidence: Option<T>,
}

impl<T: Real> Row<'_, T> {
    /// At most `most` entries, from number `start` on.
    #[inline(always)]
    pub fn piece(self, start: usize, most: usize) -> Self {
        Self {
            entries: &self.entries[start..],
            weights: self.weights.map(|weights| &weights[start..]),
            len: most.min(self.len - start),
            confidence: self.confidence,
        }
    }
}
