//! The caller's entries of a matrix, borrowed where they can be.

use std::borrow::Cow;
use std::ffi::c_void;

use crate::completion::Entries;
use crate::ffi::arrays::{Base, Floats, slice};
use crate::ffi::boundary::Outcome;

/// Positions counted from 0: the caller's array if it counts that way, or else a copy.
enum Positions {
    Borrowed(*const [u32]),
    Shifted(Vec<u32>),
}

impl Positions {
    /// # Safety
    /// `indices` is null, or leads to `count` values for as long as the result is used.
    unsafe fn new(
        name: &str,
        indices: *const i32,
        count: usize,
        side: usize,
        base: Base,
    ) -> Outcome<Self> {
        // SAFETY: the caller's.
        let indices = unsafe { slice(name, indices, count)? };
        Ok(match base.positions(name, indices, side)? {
            Cow::Borrowed(positions) => Self::Borrowed(positions),
            Cow::Owned(positions) => Self::Shifted(positions),
        })
    }

    fn get(&self) -> &[u32] {
        match self {
            // SAFETY: the caller of `new` vouches for the lifetime.
            Self::Borrowed(positions) => unsafe { &**positions },
            Self::Shifted(positions) => positions,
        }
    }
}

/// The caller's entries, checked.
pub(super) struct Triplets {
    pub shape: (usize, usize),
    rows: Positions,
    cols: Positions,
    pub values: Floats,
    pub weights: Option<Floats>,
}

impl Triplets {
    /// # Safety
    /// Each array is null, or has `count` values for as long as the result is used.
    pub unsafe fn new(
        shape: (usize, usize),
        count: usize,
        [rows, cols]: [*const i32; 2],
        (values, value_type): (*const c_void, i32),
        base: Base,
    ) -> Outcome<Self> {
        // SAFETY: the caller's.
        unsafe {
            Ok(Self {
                shape,
                rows: Positions::new("row_indices", rows, count, shape.0, base)?,
                cols: Positions::new("col_indices", cols, count, shape.1, base)?,
                values: Floats::new("values", values, value_type, count)?.finite("values", base)?,
                weights: None,
            })
        }
    }

    pub fn len(&self) -> usize {
        self.rows.get().len()
    }

    pub fn entries(&self) -> Entries<'_> {
        Entries {
            shape: self.shape,
            rows: self.rows.get().into(),
            cols: self.cols.get().into(),
            values: self.values.values(),
            weights: self.weights.map(Floats::values),
        }
    }
}
