//! How far a compressed file may expand.

/// Real tables shrink 3 to 50 times under gzip, and one repeated line about 700 times.
pub(super) const MAX_EXPANSION: u64 = 400;
/// Below this size a gzip may expand as much as it likes.
pub(super) const FREE_EXPANSION_BYTES: u64 = 64 << 20;
