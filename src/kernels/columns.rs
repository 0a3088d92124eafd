//! Kernels on the columns of a design matrix.

mod borrowed;
mod dense;
mod logistic;
mod packed;
mod quads;

pub(crate) use borrowed::{Column, Numbers};
pub(crate) use dense::{TILE, add_scaled, dot, dot_tile, rotate, total};
pub(crate) use logistic::{exponentials, logistic_terms};
pub(crate) use packed::{Packed, Packing};
pub(crate) use quads::Quads;
