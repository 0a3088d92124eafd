//! Text files, from bytes to cells. Nothing here knows what a table is read for.

pub(crate) mod chunks;
pub(crate) mod encoding;
pub(super) mod file_order;
pub(crate) mod input;
mod lines;
pub(crate) mod number;
pub(crate) mod records;
pub(super) mod table;
