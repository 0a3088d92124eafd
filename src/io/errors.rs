//! How messages point into a file, and quote it.

use std::fmt::Display;

use crate::Error;

/// An error at a line of a file.
pub(crate) fn error_at(name: &str, line: u64, cause: impl Display) -> Error {
    Error::input(format!("{name}, line {line}: {cause}"))
}

/// Quotes a piece of a file for a message: short, and safe to print on a terminal.
pub(crate) fn excerpt(text: &str) -> String {
    let printable = |symbol: char| if symbol.is_control() { ' ' } else { symbol };
    let start: String = text.chars().take(40).map(printable).collect();
    let more = text.chars().nth(40).map_or("", |_| "…");
    format!("'{start}{more}'")
}

/// The first few of `names`, and how many more there are.
pub(crate) fn listed(names: impl Iterator<Item = String>) -> String {
    listed_up_to(8, names)
}

/// As [`listed`], with the first `most`.
pub(crate) fn listed_up_to(most: usize, names: impl Iterator<Item = String>) -> String {
    let mut names = names.fuse();
    let first = names.by_ref().take(most).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}
