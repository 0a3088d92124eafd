//! How far a compressed file may expand.

use std::fmt::Display;

use crate::{Error, ErrorKind, Result};

/// Real tables shrink 3 to 50 times under gzip, and one repeated line about 700 times.
pub(super) const MAX_EXPANSION: u64 = 400;
/// Below this size a file may expand as much as it likes.
const FREE_EXPANSION_BYTES: u64 = 64 << 20;

/// How many bytes so many `stored` ones may become.
pub(super) fn allowed_expansion(stored: u64) -> u64 {
    stored
        .saturating_mul(MAX_EXPANSION)
        .max(FREE_EXPANSION_BYTES)
}

/// Refuses a file that has become too many bytes, by the `place` that has been reached.
pub(super) fn check_expansion(place: impl Display, bytes: u64, stored: u64) -> Result<()> {
    if bytes <= allowed_expansion(stored) {
        return Ok(());
    }
    let message = format!(
        "{place}: the file expands more than {MAX_EXPANSION} times, which is the limit; \
         if it is real data, unpack it or save it as text first"
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}
