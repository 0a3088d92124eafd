//! The user's problem on a graph.

mod builder;
mod callbacks;
mod penalties;
mod problem;
mod quadratic;
mod solver;
mod source;
mod structure;

pub(super) use solver::Graph;
