//! Model files.

pub(crate) mod completion;
pub(super) mod regression;
