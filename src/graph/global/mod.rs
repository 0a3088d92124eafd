//! Work on the whole problem, with the workers' updates stopped.

mod assembly;
mod cadence;
pub(super) mod certificate;
pub(super) mod correction;
pub(super) mod evaluation;
mod forces;
mod ghosts;
pub(crate) mod instance;
mod model;
mod nesterov;
mod omissions;
mod products;
pub(super) mod safeguard;
