//! Sparse regression.

mod model;
mod multinomial;
mod paths;
mod solver;

pub(super) use solver::Regression;
