//! What `mc-bench` measures with. It is not a stable interface.

pub mod bandwidth;
pub mod paper;
pub mod placement;
mod torsion;
pub mod workload;
