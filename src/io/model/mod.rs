//! Model files.

pub(crate) mod completion;
pub(crate) mod completion_arrays;
pub(super) mod regression;
