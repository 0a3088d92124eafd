//! Wide tables: one row of the matrix a line, after any labels.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashSet;

use super::triplets::{Labelled, Triplets, checked};
use crate::io::ids::check_id;
use crate::io::options::{Decimal, Separator};
use crate::io::text::chunks::{Chunk, append};
use crate::io::text::file_order::{Runs, close_up, gather_texts};
use crate::io::text::number::{amount, is_number};
use crate::io::text::records::Records;
use crate::io::text::table::Table;
use crate::{Error, Peers, Result};

/// Labels that suggest a spreadsheet's summary row or column, which would distort the fit.
const SUMMARIES: [&str; 6] = ["total", "totals", "grand total", "sum", "mean", "average"];

/// What becomes of each column of a wide table.
#[derive(Debug)]
pub(crate) struct Roles {
    /// How many leading columns are labels.
    pub labels: usize,
    /// Ascending.
    pub values: Vec<ValueColumn>,
    /// The columns that are not fitted, and what each holds.
    pub unused: Vec<(usize, &'static str)>,
}

#[derive(Debug)]
pub(crate) struct ValueColumn {
    pub column: usize,
    /// What stands before and after each number, in a column of amounts.
    pub affixes: Option<[String; 2]>,
    /// The first records have only gaps there, so it may yet turn out to hold text.
    pub is_doubtful: bool,
}

impl ValueColumn {
    #[inline]
    fn read(&self, record: &Records<'_>, decimal: Option<Decimal>) -> Result<Option<f64>> {
        let signed =
            (self.affixes.as_ref()).and_then(|_| amount(&record.cell(self.column), decimal));
        signed.map_or_else(|| record.number(self.column), |value| Ok(Some(value)))
    }
}

impl Roles {
    /// Gives up the doubtful columns that have `words`, unless they have numbers too. `cols` says
    /// which have those.
    fn drop_text(
        &mut self,
        words: BTreeMap<u32, Error>,
        cols: &mut Vec<Option<u32>>,
        peers: &Peers,
    ) -> Result<()> {
        let mut marks = vec![0.0; cols.len()];
        for (col, error) in words {
            if cols[col as usize].is_some() {
                return Err(error);
            }
            marks[col as usize] = 1.0;
        }
        peers.sum(&mut marks)?;
        for col in (0..marks.len()).rev().filter(|&col| marks[col] > 0.0) {
            cols.remove(col);
            self.unused.push((self.values.remove(col).column, "text"));
        }
        self.unused.sort_unstable();
        Ok(())
    }

    /// How many cells a record needs to have all its values.
    pub fn end(&self) -> usize {
        self.values.last().map_or(0, |last| last.column + 1)
    }
}

/// Where a wide table's cells went in the matrix.
#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) struct Wide {
    pub roles: Roles,
    /// For each record and each value column, its index in the matrix if it has entries.
    pub rows: Vec<Option<u32>>,
    pub cols: Vec<Option<u32>>,
}

#[derive(Default)]
struct Rows {
    triplets: Triplets,
    /// Each record's labels, one record after another.
    labels: Vec<String>,
    short_records: u64,
    /// For each doubtful column that has words, the error for the first.
    words: BTreeMap<u32, Error>,
}

pub(super) fn read(
    table: &mut Table,
    mut roles: Roles,
    warnings: &mut Vec<String>,
) -> Result<(Labelled, Wide)> {
    // With no label to show for it, a line of bare separators is still a row.
    table.dialect.keeps_empty_records = roles.labels == 0;
    let (dialect, header, name) = (table.dialect, &table.header, table.input.name.clone());
    // Between spaces a gap must be spelled out, so a short line has lost a cell somewhere.
    let least = if dialect.separator == Separator::Spaces {
        roles.end()
    } else {
        1
    };
    let holds_counts = table.input.holds_counts;
    let parse = |part: &mut Rows, chunk: Chunk<'_>| {
        let mut records = dialect.records(chunk);
        while records.advance()? {
            if repeats_header(&records, header, roles.labels) {
                continue;
            }
            records.check_width(least)?;
            part.short_records += u64::from(records.len() < roles.end());
            for (value, col) in roles.values.iter().zip(0..) {
                match value.read(&records, dialect.decimal) {
                    Ok(Some(number)) => {
                        let number =
                            checked(number, holds_counts).map_err(|cause| records.error(cause))?;
                        part.triplets.push(part.triplets.lines as u32, col, number);
                    }
                    Ok(None) => {}
                    Err(error) if value.is_doubtful => _ = part.words.entry(col).or_insert(error),
                    Err(error) => return Err(error),
                }
            }
            part.labels
                .extend((0..roles.labels).map(|at| records.cell(at).into_owned()));
            part.triplets.lines += 1;
        }
        Ok(())
    };
    let too_many = || Error::input(format!("{name} has 2³² rows or more"));
    let (mut all, mut lens) = (Rows::default(), Vec::new());
    let merge = |part: &mut Rows| {
        if all.triplets.lines + part.triplets.lines > u32::MAX.into() {
            return Err(too_many());
        }
        lens.push(part.triplets.lines as usize);
        let above = all.triplets.lines as u32;
        part.triplets.rows.iter_mut().for_each(|row| *row += above);
        all.short_records += std::mem::take(&mut part.short_records);
        for (col, error) in std::mem::take(&mut part.words) {
            all.words.entry(col).or_insert(error);
        }
        append(&mut all.labels, &mut part.labels, &name)?;
        all.triplets.take_in(&mut part.triplets, &name)
    };
    let (peers, input) = (&table.input.peers.clone(), &mut table.input);
    input.is_dealt = true;
    input.parse_chunks(|_| Rows::default(), parse, merge)?;
    let (runs, mut triplets) = (Runs::gather(&lens, peers)?, all.triplets);
    triplets.lines = u32::try_from(runs.total()).map_err(|_| too_many())?.into();
    if !peers.is_alone() {
        let places: Vec<usize> = runs.of(peers.rank()).collect();
        (triplets.rows.iter_mut()).for_each(|row| *row = places[*row as usize] as u32);
    }
    let labels = runs.sort(gather_texts(all.labels, peers)?, roles.labels);
    if let count @ 1.. = peers.sum_of(all.short_records)? {
        warnings.push(format!(
            "{name}: {count} of the lines end early; the cells that they lack are gaps"
        ));
    }

    let rows = close_up(&mut triplets.rows, runs.total(), peers)?;
    let mut cols = close_up(&mut triplets.cols, roles.values.len(), peers)?;
    roles.drop_text(all.words, &mut cols, peers)?;
    let key = key_columns(&labels, roles.labels, &rows);
    let row_label = |row: usize| labels[row * roles.labels..][key.clone()].join(" / ");
    let col_label = |col: usize| {
        header
            .get(roles.values[col].column)
            .cloned()
            .unwrap_or_default()
    };
    let found = Labelled {
        triplets,
        row_ids: ids(&rows, &row_label, (&name, "row"), warnings)?,
        col_ids: ids(&cols, &col_label, (&name, "column"), warnings)?,
    };
    Ok((found, Wide { roles, rows, cols }))
}

/// Whether the record is the header again. With no labels, equal numbers may well be values.
pub(crate) fn repeats_header(record: &Records<'_>, header: &[String], labels: usize) -> bool {
    record.repeats(header) && (labels > 0 || !header.iter().all(|name| is_number(name)))
}

/// The first label column that tells the rows apart, or else all of them together.
fn key_columns(labels: &[String], width: usize, rows: &[Option<u32>]) -> Range<usize> {
    let is_key = |column: &usize| {
        let mut met = HashSet::default();
        let records = labels.chunks(width).zip(rows);
        (records.filter(|(_, row)| row.is_some())).all(|(labels, _)| met.insert(&labels[*column]))
    };
    (0..width).find(is_key).map_or(0..width, |at| at..at + 1)
}

/// Distinct ids for the rows or columns with entries. One without a label has its number.
fn ids(
    kept: &[Option<u32>],
    label_of: &dyn Fn(usize) -> String,
    (name, side): (&str, &str),
    warnings: &mut Vec<String>,
) -> Result<Vec<String>> {
    let (mut ids, mut met, mut repeats) = (Vec::new(), HashSet::default(), 0);
    for at in (0..kept.len()).filter(|&at| kept[at].is_some()) {
        let mut id = Some(label_of(at))
            .filter(|label| !label.is_empty())
            .unwrap_or_else(|| (at + 1).to_string());
        check_id(&id).map_err(|e| Error::input(format!("{name}, {side} {}: {e}", at + 1)))?;
        if SUMMARIES.iter().any(|word| id.eq_ignore_ascii_case(word)) {
            warnings.push(format!("{name}: the {side} '{id}' is fitted like any other; remove it if it sums up the rest"));
        }
        repeats += usize::from(met.contains(&id));
        while !met.insert(id.clone()) {
            id = format!("{id} ({side} {})", at + 1);
        }
        ids.push(id);
    }
    // Labels that nearly all recur are categories, which nobody took for ids.
    if repeats > 0 && 10 * repeats < 9 * ids.len() {
        warnings.push(format!("{name}: {repeats} of the {side} labels repeat an earlier one, so their ids end in '({side} N)'"));
    }
    Ok(ids)
}
