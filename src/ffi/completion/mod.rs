//! Matrix completion.

mod model;
mod solver;
mod triplets;

pub(super) use model::LowRank;
pub(super) use solver::Completion;
