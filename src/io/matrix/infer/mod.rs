//! Infers from a table's first records how it holds a matrix.

mod columns;
mod header;
pub(crate) mod layout;
mod roles;
