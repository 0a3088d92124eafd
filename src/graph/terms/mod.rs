//! The user's problem, with every answer checked.

pub(super) mod curvature;
pub(super) mod differences;
pub(super) mod lists;
pub(super) mod serial;
pub(crate) mod structure;
pub(super) mod term;
