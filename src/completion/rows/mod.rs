//! The solve of one row, with the other side fixed. Both methods and the certificate use it.

pub(super) mod descent;
mod gram_term;
pub(super) mod passes;
pub(super) mod preconditioner;
pub(super) mod quadratic;
pub(super) mod tiles;
pub(super) mod workspace;
