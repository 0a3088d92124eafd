//! Tells a wide table's values from its labels, and from the other columns that pass through.

use super::columns::{LABEL_NAMES, ROW_NAMES, cells, holds_words, is_named, whole_number};
use crate::Result;
use crate::io::errors::{error_at, excerpt};
use crate::io::matrix::wide::{Roles, ValueColumn};
use crate::io::options::ReadOptions;
use crate::io::text::kinds::Kind;
use crate::io::text::number::{amount, is_gap, is_number};
use crate::io::text::table::{Table, holds_numbers};

/// Last words of names under which whole numbers are labels, if they stand before any value.
const CODE_NAMES: [&str; 6] = ["code", "fips", "zip", "zipcode", "postcode", "iso"];
/// The most columns that one message describes.
const MOST_LISTED: usize = 20;

/// Settles what becomes of each column. The header must have been settled.
pub(super) fn assign(table: &Table, options: &ReadOptions) -> Result<Roles> {
    let (kinds, ignored) = (table.kinds(), ignored_columns(table, options)?);
    let labels = match options
        .label_columns
        .or_else(|| before_numbered_columns(table))
    {
        Some(labels) => labels.min(kinds.len()),
        None => count_labels(table, &kinds, &ignored)?,
    };
    let mut roles = Roles {
        labels,
        values: Vec::new(),
        unused: Vec::new(),
    };
    for (column, &kind) in kinds.iter().enumerate() {
        let has_name = table.header.get(column).is_none_or(|name| !name.is_empty());
        let reason = match () {
            () if column < labels => describe_labels(table, column, kind),
            () if ignored.contains(&column) => "ignored",
            () if holds_values(table, column, kind) => {
                roles.values.push(ValueColumn {
                    is_doubtful: kind == Kind::Empty,
                    column,
                    affixes: affixes(table, column, kind),
                });
                continue;
            }
            () => kind.describe(),
        };
        if has_name || kind != Kind::Empty {
            roles.unused.push((column, reason));
        }
    }
    // A stray separator at the end of each line makes no column.
    let is_stray = |value: &mut ValueColumn| {
        kinds[value.column] == Kind::Empty
            && table.header.get(value.column).is_some_and(String::is_empty)
    };
    while roles.values.pop_if(is_stray).is_some() {}
    if roles.values.is_empty() {
        return Err(table.error(format!(
            "no column of numbers follows the labels; the table has {}",
            table.list_columns()
        )));
    }
    refuse_stray_words(table, &roles).map(|()| roles)
}

/// Labels that are numbers could have been values, so their reading deserves a word more.
fn describe_labels(table: &Table, column: usize, kind: Kind) -> &'static str {
    match kind {
        _ if !holds_numbers(&table.sample, column) => "labels",
        Kind::Number if !table.holds_serial_numbers(column) => "numbers, used as labels",
        _ => "ids, used as labels",
    }
}

pub(super) fn ignored_columns(table: &Table, options: &ReadOptions) -> Result<Vec<usize>> {
    (options.ignore.iter())
        .map(|name| table.find_column(name.trim()))
        .collect()
}

/// Under years or item numbers, the labels are all that comes before them.
fn before_numbered_columns(table: &Table) -> Option<usize> {
    let (header, width) = (&table.header, table.dialect.width);
    let labels = header.iter().position(|name| is_number(name))?;
    let named = header[labels..]
        .iter()
        .filter(|name| !is_number(name))
        .count();
    let is_numbered =
        named <= 2 && named < width - labels - named + 2 && labels <= width - labels + 2;
    is_numbered.then_some(labels)
}

/// Whether a column that is not among the labels is fitted.
fn holds_values(table: &Table, column: usize, kind: Kind) -> bool {
    let name = table.header.get(column);
    let sample = || cells(&table.sample, column);
    match kind {
        Kind::Number | Kind::Amount | Kind::Mixed | Kind::Empty => true,
        _ if name.is_some_and(|name| is_number(name)) => true,
        // Numbers are ids only under a name that says so, and ids have no gaps.
        _ if sample().all(|cell| is_gap(cell) || is_number(cell)) => {
            name.is_none() || sample().any(is_gap)
        }
        _ => false,
    }
}

/// How many leading columns are labels.
fn count_labels(table: &Table, kinds: &[Kind], ignored: &[usize]) -> Result<usize> {
    let (header, rows) = (&table.header, &table.sample[..]);
    let name = |column: usize| header.get(column).map_or("", String::as_str);
    let is_code = |column: usize| {
        let name = name(column).to_lowercase();
        let last = name.rsplit(|symbol: char| !symbol.is_alphabetic()).next();
        last.is_some_and(|word| CODE_NAMES.contains(&word))
            && cells(rows, column).all(|cell| whole_number(cell).is_some())
    };
    let names_rows = |corner: &String| {
        let ends_in_id =
            corner.ends_with("Id") || corner.ends_with("ID") || corner.ends_with("_id");
        ends_in_id || is_named(corner, LABEL_NAMES) || is_named(corner, ROW_NAMES)
    };
    let is_label = |&column: &usize| {
        !holds_values(table, column, kinds[column])
            || ignored.contains(&column)
 || (column == 0 && kinds[0] == Kind::Id && !header.is_empty())
            || (column == 0 && header.first().is_some_and(names_rows))
            || (column > 0 && is_code(column))
            || (kinds[column] == Kind::Number && table.holds_serial_numbers(column))
            // A blank margin, or a code, may stand before the words that label the rows.
            || (column == 0 && holds_words(rows, 1) && (kinds[0] == Kind::Empty || is_code(0)))
    };
    let labels = (0..kinds.len() - 1).take_while(is_label).count();
    let numbers: Option<Vec<f64>> = cells(rows, 0).map(whole_number).collect();
    let is_rising =
        numbers.is_some_and(|numbers| numbers.len() > 4 && numbers.is_sorted_by(|a, b| a < b));
    if labels == 0 && is_rising && !header.is_empty() {
        return Err(table.error(format!(
            "{} could be labels or values; say which with --label-columns 1 or --label-columns 0",
            table.column_name(0)
        )));
    }
    Ok(labels)
}

/// The signs before and after the amounts of a column, such as `$` or `%`.
fn affixes(table: &Table, column: usize, kind: Kind) -> Option<[String; 2]> {
    let mut sample = cells(&table.sample, column).filter(|_| kind == Kind::Amount);
    let cell = sample.find(|cell| amount(cell, table.dialect.decimal).is_some())?;
    let cell = cell.trim_start_matches('-');
    let is_numeric = |symbol: char| symbol.is_ascii_digit() || "-.,".contains(symbol);
    let (before, _) = cell.split_once(is_numeric)?;
    let (_, after) = cell.rsplit_once(is_numeric)?;
    Some([before.into(), after.into()])
}

/// Names at once all the columns of numbers that have words among their first cells.
fn refuse_stray_words(table: &Table, roles: &Roles) -> Result<()> {
    let fault = |value: &ValueColumn| {
        let is_word = |cell: &str| !is_gap(cell) && !is_number(cell);
        let mut rows = table
            .sample
            .iter()
            .filter(|row| row.cells != table.header && value.affixes.is_none());
        let row = rows.find(|row| is_word(row.cell(value.column)))?;
        Some((row.line, value.column, excerpt(row.cell(value.column))))
    };
    let mut faults: Vec<_> = roles.values.iter().filter_map(fault).collect();
    faults.sort_unstable();
    let Some(((line, column, word), others)) = faults.split_first() else {
        return Ok(());
    };
    let mut cause = format!("in column {}, {word} is not a number", column + 1);
    for (line, column, word) in others.iter().take(MOST_LISTED) {
        cause += &format!(
            ", nor is {word} in {} on line {line}",
            table.column_name(*column)
        );
    }
    if others.len() > MOST_LISTED {
        cause += &format!(
            ", and {} more columns have words",
            others.len() - MOST_LISTED
        );
    }
    cause += "; give --missing WORD for a word that means a gap, or --ignore COLUMNS";
    Err(error_at(&table.input.name, *line, cause))
}
