//! What a table's column names and first records show about each column.

use foldhash::HashSet;

use crate::io::text::number::{is_gap, is_number};
use crate::io::text::table::Row;

/// Column names, in lower case, without punctuation and without a final "id".
pub(super) const ROW_NAMES: &[&str] = &[
    "row", "i", "user", "u", "customer", "reviewer", "rowindex", "from", "var1", "level0",
];
pub(super) const COL_NAMES: &[&str] = &[
    "col", "column", "j", "item", "movie", "product", "book", "isbn", "joke", "song", "colindex",
    "to", "var2", "level1", "variable",
];
pub(super) const VALUE_NAMES: &[&str] = &[
    "value", "values", "val", "rating", "ratings", "score", "stars", "obsvalue", "freq",
];
const STAMP_NAMES: &[&str] = &[
    "time",
    "ts",
    "date",
    "datetime",
    "eventtime",
    "unixtime",
    "epoch",
    "when",
];
pub(super) const WEIGHT_NAMES: &[&str] = &["weight", "weights"];
/// Names of a wide table's first column that mark it as labels, even if it holds numbers.
pub(super) const LABEL_NAMES: &[&str] = &[
    "", "index", "unnamed0", "name", "label", "year", "date", "time",
];

pub(super) fn is_named(name: &str, known: &[&str]) -> bool {
    let name = name
        .to_lowercase()
        .replace(|symbol: char| !symbol.is_alphanumeric(), "");
    known.contains(&name.strip_suffix("id").unwrap_or(&name))
}

/// A whole number that is not negative, however it is spelled: NumPy writes 7 as `7.000e+00`.
pub(super) fn whole_number(cell: &str) -> Option<f64> {
    (cell.parse().ok()).filter(|value: &f64| *value >= 0.0 && value.fract() == 0.0)
}

pub(super) fn cells(rows: &[Row], column: usize) -> impl Iterator<Item = &str> {
    rows.iter().map(move |row| row.cell(column))
}

pub(super) fn is_distinct(rows: &[Row], column: usize) -> bool {
    let mut met = HashSet::default();
    cells(rows, column).all(|cell| met.insert(cell))
}

/// Whether most of the column's cells are words.
pub(super) fn holds_words(rows: &[Row], column: usize) -> bool {
    let words = cells(rows, column).filter(|cell| !is_gap(cell) && !is_number(cell));
    2 * words.count() > rows.len()
}

/// Whether the column holds dates, times of day or seconds since 1970.
pub(super) fn holds_times(rows: &[Row], column: usize) -> bool {
    let is_time = |cell: &str| match whole_number(cell) {
        Some(number) => number >= 1e7,
        None => !is_number(cell) && cell.matches(|c: char| c.is_ascii_digit()).count() >= 4,
    };
    let mut filled = cells(rows, column).filter(|cell| !is_gap(cell));
    filled.all(is_time)
}

/// Whether the column says when, and not how much. Large amounts look like seconds since 1970, so it
/// takes a name that says so, dates, or no name and only numbers from 1995 to 2039.
pub(super) fn holds_stamps(rows: &[Row], column: usize, name: Option<&String>) -> bool {
    let is_recent = |cell: &str| {
        let stamp = whole_number(cell).unwrap_or(0.0);
        [1.0, 1e3]
            .iter()
            .any(|unit| (8e8..2.2e9).contains(&(stamp / unit)))
    };
    let says_when = |name: &String| {
        let name = name.to_lowercase();
        is_named(&name, STAMP_NAMES) || name.contains("timestamp") || name.ends_with("_at")
    };
    cells(rows, column).any(|cell| !is_gap(cell))
        && holds_times(rows, column)
        && (holds_words(rows, column)
            || name.map_or_else(|| cells(rows, column).all(is_recent), says_when))
}

/// Whether the column could be ids: words or whole numbers, and few gaps.
pub(super) fn holds_ids(rows: &[Row], column: usize) -> bool {
    let is_id = |cell: &&str| !is_gap(cell) && (whole_number(cell).is_some() || !is_number(cell));
    let ids = cells(rows, column).filter(is_id).count();
    4 * ids >= 3 * rows.len() || (rows.len() < 4 && ids + 1 >= rows.len() && ids > 0)
}

/// Whether the column's cells occur twice each, or more, on average.
pub(super) fn often_repeats(rows: &[Row], column: usize) -> bool {
    2 * cells(rows, column).collect::<HashSet<_>>().len() <= rows.len()
}
