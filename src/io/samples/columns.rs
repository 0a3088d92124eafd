//! A table's typed cells, column by column. Each rank holds some of the rows.

use std::fmt::Display;

use foldhash::HashMap;

use super::data::Purpose;
use super::encode::Encoding;
use super::labels::Labels;
use crate::io::errors::error_at;
use crate::io::options::Decimal;
use crate::io::text::cells::{Cell, Words};
use crate::io::text::chunks::{Chunk, append};
use crate::io::text::file_order::{Runs, gather_texts};
use crate::io::text::gap_codes::range;
use crate::io::text::table::Table;
use crate::regression::MAX_SIDE;
use crate::{Error, Peers, Result};

/// Rows are turned into columns this many at a time, so that both stay in cache.
const TRANSPOSED_ROWS: usize = 64;

/// Where a table keeps the target, and the columns that may become features.
pub(super) struct Places {
    pub target: Option<usize>,
    pub inputs: Vec<usize>,
}

/// The cells of the input columns, in the rows that are kept.
pub(super) struct Columns {
    pub file: String,
    /// As a message names them.
    pub names: Vec<String>,
    pub decimal: Option<Decimal>,
    /// [`Cell`]s, one column after another.
    pub floats: Vec<f64>,
    /// The same on all ranks.
    pub words: Words,
    pub runs: Runs,
    pub peers: Peers,
    lines: Vec<u64>,
}

/// What a table gives beside its input columns. All ranks have all of it.
pub(super) struct Targets {
    pub values: Vec<f64>,
    pub classes: Vec<String>,
    /// The places, among the file's records, of those that have no target. They ascend.
    pub dropped: Vec<usize>,
    pub warnings: Vec<String>,
}

/// Some records, with their cells row by row.
struct Rows<'p> {
    labels: Labels<'p>,
    floats: Vec<f64>,
    words: Words,
    lines: Vec<u64>,
    dropped_lines: Vec<u64>,
    line_of_totals: Option<u64>,
}

impl<'p> Rows<'p> {
    fn new(purpose: Purpose<'p>, decimal: Option<Decimal>) -> Self {
        Self {
            labels: Labels::new(purpose, decimal),
            floats: Vec::new(),
            words: Words::default(),
            lines: Vec::new(),
            dropped_lines: Vec::new(),
            line_of_totals: None,
        }
    }

    fn take_in(&mut self, part: &mut Self, file: &str) -> Result<()> {
        self.labels.merge(&mut part.labels, file)?;
        self.words
            .absorb(std::mem::take(&mut part.words), &mut part.floats, file)?;
        self.line_of_totals = self.line_of_totals.or(part.line_of_totals);
        append(&mut self.lines, &mut part.lines, file)?;
        append(&mut self.dropped_lines, &mut part.dropped_lines, file)?;
        append(&mut self.floats, &mut part.floats, file)
    }

    /// Gives all ranks the same numbering of words.
    fn unite_words(&mut self, file: &str, peers: &Peers) -> Result<()> {
        if peers.is_alone() {
            return Ok(());
        }
        let own = std::mem::take(&mut self.words);
        for text in gather_texts(own.texts().to_vec(), peers)? {
            self.words.add(&text);
        }
        self.words.absorb(own, &mut self.floats, file)
    }

    fn dropped_places(&self, peers: &Peers) -> Result<Vec<usize>> {
        let mut lines = peers.gather(&self.dropped_lines)?.concat();
        lines.sort_unstable();
        let kept_above = |line: &u64| self.lines.partition_point(|kept| kept < line);
        let mut above: Vec<usize> = lines.iter().map(kept_above).collect();
        peers.add_up(&mut above)?;
        Ok(above
            .iter()
            .zip(0..)
            .map(|(kept, dropped)| kept + dropped)
            .collect())
    }
}

/// Reads the rest of the table.
pub(super) fn read(
    table: &mut Table,
    places: &Places,
    purpose: Purpose<'_>,
) -> Result<(Columns, Targets)> {
    let (file, peers) = (table.input.name.clone(), table.input.peers.clone());
    let (dialect, header) = (table.dialect, &table.header);
    let mut is_other = vec![true; dialect.width];
    (places.inputs.iter().chain(&places.target)).for_each(|&at| is_other[at] = false);
    let label_column = is_other.iter().position(|&is| is).unwrap_or(0);
    let parse = |part: &mut Rows<'_>, chunk: Chunk<'_>| {
        let mut records = dialect.records(chunk);
        while records.advance()? {
            if records.repeats(header) {
                continue;
            }
            records.check_width(dialect.width)?;
            let label = places.target.map(|at| records.cell(at)).unwrap_or_default();
            if part.labels.is_missing(&label, &dialect.missing) {
                part.dropped_lines.push(records.line());
                continue;
            }
            if records.cell(label_column).eq_ignore_ascii_case("total") {
                part.line_of_totals.get_or_insert(records.line());
            }
            (part.labels.push(&label, records.line())).map_err(|cause| records.error(cause))?;
            let cell = |&at: &usize| part.words.read(&records.cell(at), &dialect).to_float();
            part.floats.extend(places.inputs.iter().map(cell));
            part.lines.push(records.line());
        }
        Ok(())
    };
    let new_part = |_| Rows::new(purpose, dialect.decimal);
    let (mut all, mut lens) = (new_part(0), Vec::new());
    table.input.parse_chunks(new_part, parse, |part| {
        lens.push(part.lines.len());
        all.take_in(part, &file)
    })?;
    let runs = Runs::gather(&lens, &peers)?;
    match runs.total() {
        0 => return Err(table.error("no row has a target")),
        1..=MAX_SIDE => {}
        _ => {
            return Err(Error::input(format!(
                "{file} has more than {MAX_SIDE} samples"
            )));
        }
    }
    all.unite_words(&file, &peers)?;
    let dropped = all.dropped_places(&peers)?;
    let (values, classes) = all.labels.unite(&runs, &file, &peers)?.finish(&file)?;
    let totals = peers.gather(all.line_of_totals.as_slice())?.concat();
    let warning = |line| {
        error_at(
            &file,
            line,
            "this looks like a row of totals, but is read as a sample",
        )
    };
    let warnings = totals
        .into_iter()
        .min()
        .map(|line| warning(line).to_string());
    let targets = Targets {
        values,
        classes,
        dropped,
        warnings: warnings.into_iter().collect(),
    };
    let columns = Columns {
        names: places
            .inputs
            .iter()
            .map(|&at| table.column_name(at))
            .collect(),
        decimal: dialect.decimal,
        floats: transposed(&all.floats, all.lines.len(), places.inputs.len()),
        words: all.words,
        lines: all.lines,
        file,
        runs,
        peers,
    };
    Ok((columns, targets))
}

impl Columns {
    /// How many rows this rank has.
    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn column(&self, column: usize) -> &[f64] {
        &self.floats[column * self.rows()..][..self.rows()]
    }

    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        let rows = self.rows();
        &mut self.floats[column * rows..][..rows]
    }

    /// A column's cells from all ranks, in the file's order.
    pub fn whole(&self, column: usize) -> Result<Vec<Cell>> {
        let floats = self
            .runs
            .sort(self.peers.gather(self.column(column))?.concat(), 1);
        Ok(floats.into_iter().map(Cell::from_float).collect())
    }

    /// Removes the last column, and returns its cells from all ranks. It must have no gap.
    fn pop(&mut self, what: &str) -> Result<Vec<Cell>> {
        let last = self.names.len() - 1;
        if let Some(row) = self
            .column(last)
            .iter()
            .position(|&x| Cell::from_float(x).is_gap())
        {
            return Err(self.error_at(row, last, format!("the {what} is missing")));
        }
        let cells = self.whole(last)?;
        self.floats.truncate(last * self.rows());
        self.names.pop();
        Ok(cells)
    }

    /// As `pop`, for a column of numbers from `least` on.
    pub fn pop_numbers(&mut self, what: &str, least: f64) -> Result<Vec<f64>> {
        let last = self.names.len() - 1;
        self.read_words(last, &Encoding::Numbers)?;
        if let Some(row) = self.column(last).iter().position(|&value| value < least) {
            let cause = format!(
                "the {what} is {}, but it must be at least {least}",
                self.column(last)[row]
            );
            return Err(self.error_at(row, last, cause));
        }
        Ok(self.pop(what)?.into_iter().map(Cell::to_float).collect())
    }

    /// As `pop`, with the cells numbered in the order that they first occur.
    pub fn pop_ids(&mut self, what: &str) -> Result<Vec<u32>> {
        let mut numbers = HashMap::default();
        let number = |cell: Cell| {
            let next = numbers.len() as u32;
            *numbers.entry(cell.to_float().to_bits()).or_insert(next)
        };
        Ok(self.pop(what)?.into_iter().map(number).collect())
    }

    /// The line of a row of `whole`.
    pub fn line_of(&self, row: usize) -> Result<u64> {
        let own = self
            .runs
            .of(self.peers.rank())
            .position(|place| place == row);
        self.peers.sum_of(own.map_or(0, |own| self.lines[own]))
    }

    /// Each column's least and greatest number on any rank, and whether it has words.
    pub fn extents(&self) -> Result<Vec<(f64, f64, bool)>> {
        let own = (0..self.names.len()).map(|column| {
            let floats = self.column(column).iter().copied();
            let has_words = floats
                .clone()
                .any(|float| Cell::from_float(float).word().is_some());
            let (least, greatest) = range(floats);
            [least, greatest, f64::from(has_words)]
        });
        let all = self.peers.gather(&own.collect::<Vec<_>>())?;
        let of_all = |column: usize| {
            let part = |at: usize| range(all.iter().map(|rank| rank[column][at]));
            (part(0).0, part(1).1, part(2).1 > 0.0)
        };
        Ok((0..self.names.len()).map(of_all).collect())
    }

    /// The mean of each column's numbers. The sums are in fixed point, so they do not depend on
    /// which rank has which rows.
    pub fn means(&self) -> Result<Vec<f64>> {
        let extents = self.extents()?;
        let bits = 61 - self.runs.total().ilog2() as i32;
        let scale_of = |&(least, greatest, _): &(f64, f64, bool)| {
            let largest = least.abs().max(greatest.abs()).clamp(1e-280, 1e280);
            2_f64.powi(bits - largest.log2().ceil() as i32)
        };
        let mut sums = vec![0_i64; 2 * extents.len()];
        for (column, (extent, sums)) in extents.iter().zip(sums.chunks_mut(2)).enumerate() {
            let (scale, floats) = (scale_of(extent), self.column(column).iter());
            let terms = floats
                .filter(|float| float.abs() <= 1e280)
                .map(|float| (float * scale) as i64);
            (sums[0], sums[1]) = terms.fold((0, 0), |(sum, count), term| (sum + term, count + 1));
        }
        self.peers.add_up(&mut sums)?;
        // Kept within the range, so that a constant column stays constant.
        let mean = |(extent, sums): (&(f64, f64, bool), &[i64])| match sums[1] {
            0 => 0.0,
            count => (sums[0] as f64 / count as f64 / scale_of(extent)).clamp(extent.0, extent.1),
        };
        Ok(extents.iter().zip(sums.chunks(2)).map(mean).collect())
    }

    /// An error in one of this rank's cells.
    pub fn error_at(&self, row: usize, column: usize, cause: impl Display) -> Error {
        error_at(
            &self.file,
            self.lines[row],
            format!("in {}, {cause}", self.names[column]),
        )
    }
}

fn transposed(by_rows: &[f64], rows: usize, cols: usize) -> Vec<f64> {
    let mut by_columns = vec![0.0; by_rows.len()];
    for first in (0..rows).step_by(TRANSPOSED_ROWS) {
        for column in 0..cols {
            for row in first..rows.min(first + TRANSPOSED_ROWS) {
                by_columns[column * rows + row] = by_rows[row * cols + column];
            }
        }
    }
    by_columns
}
