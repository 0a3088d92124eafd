//! Text files, from bytes to cells. Nothing here knows what a table is read for.

pub(crate) mod bytes;
pub(super) mod cells;
pub(crate) mod chunks;
pub(crate) mod encoding;
pub(super) mod file_order;
pub(crate) mod gap_codes;
pub(crate) mod input;
pub(crate) mod kinds;
mod lines;
pub(crate) mod number;
pub(crate) mod records;
pub(super) mod table;
