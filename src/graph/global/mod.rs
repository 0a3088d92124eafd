//! Work on the whole problem, with the workers' updates stopped.

pub(super) mod certificate;
mod ghosts;
pub(crate) mod instance;
pub(super) mod safeguard;
