//! The solve of one row, with the other side fixed. Both methods and the certificate use it.

pub(super) mod descent;
pub(super) mod passes;
mod preconditioner;
pub(super) mod quadratic;
pub(super) mod tiles;
pub(super) mod workspace;
