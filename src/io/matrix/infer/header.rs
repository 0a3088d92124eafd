//! Finds the header of a matrix's table where words above numbers do not give it away.

use super::columns::{
    COL_NAMES, LABEL_NAMES, ROW_NAMES, cells, holds_times, is_distinct, is_named, whole_number,
};
use super::layout::Expect;
use crate::Result;
use crate::io::options::Layout;
use crate::io::text::number::{is_gap, is_number};
use crate::io::text::table::{Row, Table, holds_numbers};

/// Whether the first record is a header. `None` leaves it to `Table::settle_header`.
pub(super) fn has_header(
    table: &Table,
    given_names: &[String],
    layout: Option<Layout>,
    expect: Expect,
) -> Result<Option<bool>> {
    let (first, body) = (&table.sample[0], &table.sample[1..]);
    if has_known_names(first, given_names) || is_from_pandas(first, body) {
        return Ok(Some(true));
    }
    let are_words = || table.sample.iter().all(|row| row.numbers() == 0);
    let are_pairs =
        table.dialect.width == 2 && (expect.only_pairs || (expect.may_be_pairs && are_words()));
    if are_pairs || (expect.only_pairs && body.is_empty()) {
        return Ok(Some(names_pairs(first, body)));
    }
    match layout == Some(Layout::Long) || table.starts_with_names() {
        true => Ok(None),
        false => numbered_header(table),
    }
}

/// pandas names a column of values `0` if it has no other name.
fn has_known_names(first: &Row, given: &[String]) -> bool {
    let has = |known| first.cells.iter().any(|cell| is_named(cell, known));
    let is_given = |cell: &String| !is_number(cell) && given.contains(cell);
    let is_name = |cell: &String| cell == "0" || !is_number(cell);
    first.cells.iter().any(is_given)
        || (has(ROW_NAMES) && has(COL_NAMES) && first.cells.iter().all(is_name))
}

/// The headers that pandas gives to unnamed triplets. `0,1,2` could also be an entry, but pandas
/// would have written its value as `2.0` among floats.
fn is_from_pandas(first: &Row, body: &[Row]) -> bool {
    let has_floats = body.len() >= 10 && cells(body, 2).all(|cell| cell.contains(['.', 'e']));
    let has_pairs = || {
        body.iter()
            .all(|row| !row.cell(0).is_empty() && !row.cell(1).is_empty())
    };
    (first.cells == ["", "", "0"] && has_pairs()) || (first.cells == ["0", "1", "2"] && has_floats)
}

/// Ids may be words too, so a header of pairs takes a usual name, or nothing but numbers below it.
fn names_pairs(first: &Row, body: &[Row]) -> bool {
    let is_named = is_named(first.cell(0), ROW_NAMES) || is_named(first.cell(1), COL_NAMES);
    !body.is_empty()
        && first.numbers() == 0
        && (is_named || body.iter().all(|row| row.numbers() == 2))
}

/// The unbroken run of numbers that starts at column `start`.
fn numbers_from(row: &Row, start: usize) -> Vec<f64> {
    let cells = row.cells.iter().skip(start);
    cells
        .map_while(|cell| cell.parse().ok().filter(|_| !is_gap(cell)))
        .collect()
}

fn is_rising(numbers: &[f64]) -> bool {
    numbers.is_sorted_by(|a, b| a < b)
}

/// Whether a first record of numbers is a header all the same: years, item numbers, wavelengths,
/// or the 0, 1, 2, … of pandas.
fn numbered_header(table: &Table) -> Result<Option<bool>> {
    let Some(line) = NumberedLine::of(table) else {
        return Ok(None);
    };
    let has_row_labels = has_row_labels(line.body);
    if line.corner.is_empty() && line.labels == 1 && has_row_labels {
        return Ok(Some(true));
    }
    let could_be_entry = line.width <= 3 || (line.width == 4 && holds_times(&table.sample, 3));
    if could_be_entry && !has_row_labels {
        return Ok(None);
    }
    if line.names_years()
        || (line.counts_from_zero() && line.stands_out())
        || line.follows_a_name()
        || line.is_long_axis()
    {
        return Ok(Some(true));
    }
    match line.is_suspect() && !could_be_entry {
        true => Err(table.error(
            "this line could be values or the columns' names; say which with --header no or --header yes",
        )),
        false => Ok(None),
    }
}

fn has_row_labels(body: &[Row]) -> bool {
    let is_label =
        |cell: &str| whole_number(cell).is_some() || !(is_number(cell) || cell.is_empty());
    is_distinct(body, 0) && cells(body, 0).all(is_label)
}

/// A first record with one unbroken run of numbers, after `labels` cells that are not.
struct NumberedLine<'t> {
    corner: &'t str,
    labels: usize,
    numbers: Vec<f64>,
    body: &'t [Row],
    width: usize,
}

impl<'t> NumberedLine<'t> {
    fn of(table: &'t Table) -> Option<Self> {
        let first = &table.sample[0];
        let labels = first.cells.iter().take_while(|cell| !is_number(cell));
        let labels = labels.count();
        let numbers = numbers_from(first, labels);
        (numbers.len() >= 2 && first.numbers() <= numbers.len()).then(|| Self {
            corner: first.cell(0),
            labels,
            numbers,
            body: &table.sample[1..],
            width: table.dialect.width,
        })
    }

    fn has_corner(&self) -> bool {
        self.labels > 0 && !is_gap(self.corner)
    }

    /// Whether at most `spare` columns follow the numbers.
    fn reaches_end(&self, spare: usize) -> bool {
        self.labels + self.numbers.len() + spare >= self.width
    }

    fn names_years(&self) -> bool {
        let is_year = |number: &f64| number.fract() == 0.0 && (1800.0..2200.0).contains(number);
        self.numbers.iter().all(is_year)
            && (is_rising(&self.numbers) || self.numbers.is_sorted_by(|a, b| a > b))
            && (self.has_corner() || self.numbers.len() > 3)
    }

    fn counts_from_zero(&self) -> bool {
        let mut numbers = self.numbers.iter().zip(0..);
        self.numbers.len() > 3 && numbers.all(|(number, at)| *number == f64::from(at))
    }

    /// Whether the corner is a column's name, and the numbers go on from it as names would.
    fn follows_a_name(&self) -> bool {
        let count = self.numbers.len();
        self.has_corner()
            && (is_named(self.corner, ROW_NAMES)
                || is_named(self.corner, LABEL_NAMES)
                || holds_numbers(self.body, 0))
            && (is_rising(&self.numbers) || (count > 3 && self.labels + count == self.width))
    }

    /// Where the rows below rise too, as in a table of running totals, rising shows nothing.
    fn stands_out(&self) -> bool {
        let falls_somewhere = |row: &&Row| {
            let cells = row.cells.iter().skip(self.labels);
            let values = cells.filter(|cell| !is_gap(cell));
            !values
                .filter_map(|cell| cell.parse::<f64>().ok())
                .is_sorted()
        };
        is_rising(&self.numbers)
            && 2 * self.body.iter().filter(falls_somewhere).count() >= self.body.len()
    }

    /// Too many rising numbers for chance, such as wavelengths.
    fn is_long_axis(&self) -> bool {
        self.numbers.len() >= 10 && self.reaches_end(2) && self.stands_out()
    }

    /// Too regular to pass for values, and too short to be sure.
    fn is_suspect(&self) -> bool {
        let step = self.numbers[1] - self.numbers[0];
        let mut pairs = self.numbers.windows(2);
        let is_even = pairs.all(|pair| (pair[1] - pair[0] - step).abs() < 1e-6 * step);
        let is_whole = self.numbers.iter().all(|number| number.fract() == 0.0);
        let least = if self.has_corner() { 3 } else { 5 };
        let is_regular = (is_whole || is_even) && self.numbers.len() >= least && self.stands_out();
        (is_regular || self.counts_from_zero()) && self.reaches_end(1)
    }
}
