//! The user's problem on a graph.

mod penalties;
mod problem;
mod solver;

pub(super) use solver::Graph;
