//! Agents gathered into groups, which are the engine's blocks, and each group's memory.

pub(crate) mod layout;
pub(crate) mod partition;
pub(crate) mod state;
