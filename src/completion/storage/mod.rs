//! The entries and the factors as the iteration holds them, in one process or across several.

pub(super) mod biases;
mod counting_sort;
mod distribute;
mod ghosts;
pub(super) mod implicit;
pub(super) mod index;
pub(super) mod normalisation;
mod pairs;
pub(super) mod ridge;
pub(super) mod side;
pub(super) mod start;
pub(super) mod state;
