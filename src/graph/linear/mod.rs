//! Minimises a sparse quadratic over a box. It knows nothing of terms or agents.
//!
//! All of it gives the same bits however many threads share the work.

mod aggregation;
mod box_qp;
mod cholesky;
mod matrix;
mod multigrid;
mod preconditioner;
mod release;
#[cfg(test)]
mod tests;

pub(super) use box_qp::{BoxQp, Goal, Outcome};
pub(super) use matrix::{Entry, Matrix, Rows, cut, find};
pub(super) use preconditioner::SMALL;
