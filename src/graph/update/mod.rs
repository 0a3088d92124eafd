//! The asynchronous update of an agent, and of a group of them.

pub(crate) mod agent;
pub(super) mod prox_gradient;
mod secants;
pub(super) mod surrogate;
pub(super) mod sweep;
