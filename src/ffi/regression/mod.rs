//! Sparse regression.

mod model;
mod solver;

pub(super) use solver::Regression;
