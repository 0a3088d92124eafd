//! Writes the user's table back with its gaps filled, and everything else as it was.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::Path;

use foldhash::{HashMap, HashSet};

use super::matrix_file::KeptFile;
use super::{csv_text, grouped, invalid, is_formula, shortest, write_to};
use crate::Result;
use crate::completion::{Bounds, Model, Seen};
use crate::io::errors::{excerpt, listed};
use crate::io::matrix::blocks::as_triplets;
use crate::io::matrix::long::Long;
use crate::io::matrix::market::Market;
use crate::io::matrix::wide::{self, Wide};
use crate::io::matrix::{Body, Form};
use crate::io::numpy::npy;
use crate::io::text::chunks::Chunk;
use crate::io::text::encoding::{Encoding, decode_lines};
use crate::io::text::records::Records;
use crate::io::{Decimal, Matrix, ReadOptions};

/// About 25 GB of text. More is a mistake, such as filling a matrix of users by items.
const MOST_CELLS: u128 = 1_000_000_000;
/// Stands for a row or a column that has no entries, and so is not in the model.
const EMPTY: usize = usize::MAX;
/// A Matrix Market header can declare any number of empty rows.
const MOST_NAMED: usize = 1_000_000;

/// What became of the gaps.
#[derive(Clone, Debug, Default)]
pub struct Filled {
    pub gaps: u64,
    /// Those whose prediction was brought within the bounds that the data shows.
    pub bounded: u64,
    /// Those that stay, as their row or their column has no values.
    pub left: u64,
    /// The names of such rows, and of such columns.
    empty: [Vec<String>; 2],
}

impl Filled {
    /// The rows and columns that have no values, in words.
    pub fn describe_empty(&self) -> String {
        let sides = ["row", "column"].iter().zip(&self.empty).rev();
        let named = sides
            .filter(|side| !side.1.is_empty())
            .map(|(side, names)| {
                let plural = if names.len() == 1 { "" } else { "s" };
                format!(
                    "{side}{plural} {}",
                    listed(names.iter().map(|name| excerpt(name)))
                )
            });
        named.collect::<Vec<_>>().join("; ")
    }
}

/// Refuses, before the solve, a table that could not be written to `path` in full.
pub fn check_fillable(path: &Path, matrix: &Matrix) -> Result<()> {
    let is_long = matches!(matrix.form, Form::Long(..));
    let looks_binary = ["xlsx", "parquet", "npz"]
        .iter()
        .any(|end| ends_in(path, end));
    if (matrix.is_binary && looks_binary) || (is_long && ends_in(path, "npy")) {
        return Err(invalid(format!(
            "--fill cannot write {}: it writes text, such as .csv, or a matrix without its ids as .npy, \
             unless the table is long",
            path.display()
        )));
    }
    let (rows, cols) = match &matrix.form {
        Form::Market(market) => market.shape,
        Form::Long(..) => (matrix.row_ids.len() as u64, matrix.col_ids.len() as u64),
        Form::Wide(_, wide) => (wide.rows.len() as u64, wide.cols.len() as u64),
    };
    if u128::from(rows) * u128::from(cols) > MOST_CELLS {
        let [rows, cols, most] = [rows, cols, MOST_CELLS as u64].map(grouped);
        return Err(invalid(format!(
            "--fill would write {rows} × {cols} cells, and the limit is {most}; \
             save a --model, and use `predict` or `recommend`"
        )));
    }
    Ok(())
}

fn ends_in(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|end| end.eq_ignore_ascii_case(extension))
}

/// Writes `file`, from which `matrix` was read, to `path` with the predictions of `model`.
pub fn fill(path: &Path, file: &KeptFile, matrix: &Matrix, model: &Model) -> Result<Filled> {
    let bounds = Bounds::of(&matrix.entries, model.options().scale)?;
    let mut filler = Filler {
        matrix,
        model,
        bound: &bounds.for_rows(&matrix.entries),
        filled: Filled::default(),
    };
    write_to(path, |out| match &matrix.form {
        Form::Market(market) if ends_in(path, "npy") => {
            let places = |len: u64, ids: &[String]| {
                let index = index_of(ids);
                (1..=len)
                    .map(|id| index.get(&*id.to_string()).map(|&at| at as u32))
                    .collect::<Vec<_>>()
            };
            let (rows, cols) = market.shape;
            filler.array(
                [
                    &places(rows, &matrix.row_ids),
                    &places(cols, &matrix.col_ids),
                ],
                out,
            )
        }
        Form::Wide(_, wide) if ends_in(path, "npy") => filler.array([&wide.rows, &wide.cols], out),
        Form::Market(market) => filler.market(market, out),
        Form::Long(body, long) => filler.long(&mut Rewriter::new(file, body, out), *long),
        Form::Wide(body, wide) => filler.wide(&mut Rewriter::new(file, body, out), wide),
    })?;
    Ok(filler.filled)
}

struct Filler<'a> {
    matrix: &'a Matrix,
    model: &'a Model,
    bound: &'a dyn Fn(usize, usize, f64) -> f64,
    filled: Filled,
}

fn index_of(ids: &[String]) -> HashMap<&str, usize> {
    ids.iter().map(String::as_str).zip(0..).collect()
}

impl Filler<'_> {
    /// `None` where there is nothing to go on.
    fn predict(&mut self, row: usize, col: usize) -> Option<f64> {
        if row == EMPTY || col == EMPTY {
            self.filled.left += 1;
            return None;
        }
        let prediction = self.model.predict(row, col);
        let bounded = (self.bound)(row, col, prediction);
        self.filled.gaps += 1;
        self.filled.bounded += u64::from(bounded != prediction);
        Some(bounded)
    }

    fn wide(&mut self, rewriter: &mut Rewriter<'_>, wide: &Wide) -> io::Result<()> {
        let index = |kept: &Option<u32>| kept.map_or(EMPTY, |index| index as usize);
        let (body, mut rows, roles) = (rewriter.body, wide.rows.iter().map(index), &wide.roles);
        let mut columns: Vec<_> = roles
            .values
            .iter()
            .zip(wide.cols.iter().map(index))
            .collect();
        // A spacer has neither a name nor values.
        columns.retain(|(value, col)| {
            *col != EMPTY
                || body
                    .header
                    .get(value.column)
                    .is_none_or(|name| !name.is_empty())
        });
        let empty = columns.iter().filter(|(_, col)| *col == EMPTY);
        self.filled.empty[1] = empty
            .map(|(value, _)| body.column_name(value.column))
            .collect();
        rewriter.rewrite(&mut |record, cells| {
            if wide::repeats_header(record, &body.header, roles.labels) {
                return;
            }
            let row = rows.next().unwrap_or(EMPTY);
            if row == EMPTY {
                let line = format!("line {}", record.line());
                self.filled.empty[0].push(match record.cell(0) {
                    label if roles.labels > 0 && !label.is_empty() => format!("{label} ({line})"),
                    _ => line,
                });
            }
            cells.resize(cells.len().max(roles.end()), "".into());
            for &(value, col) in &columns {
                if matches!(record.number(value.column), Ok(None))
                    && let Some(prediction) = self.predict(row, col)
                {
                    cells[value.column] = spell(prediction, value.affixes.as_ref(), body).into();
                }
            }
        })
    }

    /// Fills the lines that have no value, then adds a line for each pair that has none.
    fn long(&mut self, rewriter: &mut Rewriter<'_>, long: Long) -> io::Result<()> {
        let (matrix, body, value) = (self.matrix, rewriter.body, long.value.unwrap_or(0));
        let (rows, cols) = (index_of(&matrix.row_ids), index_of(&matrix.col_ids));
        let (mut listed, mut empty) = (HashSet::default(), [BTreeSet::new(), BTreeSet::new()]);
        rewriter.rewrite(&mut |record, cells| {
            if matches!(record.number(value), Ok(None)) {
                let row = rows.get(&*record.cell(long.row)).copied().unwrap_or(EMPTY);
                let col = cols.get(&*record.cell(long.col)).copied().unwrap_or(EMPTY);
                listed.insert((row, col));
                for (side, (index, column)) in
                    [(row, long.row), (col, long.col)].into_iter().enumerate()
                {
                    empty[side].extend((index == EMPTY).then(|| record.cell(column).into_owned()));
                }
                if let Some(prediction) = self.predict(row, col) {
                    cells[value] = spell(prediction, None, body).into();
                }
            }
        })?;
        self.filled.empty = empty.map(Vec::from_iter);
        let seen = Seen::new(&matrix.entries).map_err(io::Error::other)?;
        let separator = body.dialect.separator.text();
        let blank = if separator == " " { "NA" } else { "" };
        let mut cells = vec![Cow::from(blank); body.dialect.width.max(value + 1)];
        for (row, row_id) in matrix.row_ids.iter().enumerate() {
            cells[long.row] = csv_text(row_id, &separator);
            for (col, col_id) in matrix.col_ids.iter().enumerate() {
                let is_known = seen.of_row(row).binary_search(&(col as u32)).is_ok();
                if !is_known
                    && !listed.contains(&(row, col))
                    && let Some(prediction) = self.predict(row, col)
                {
                    cells[long.col] = csv_text(col_id, &separator);
                    cells[value] = spell(prediction, None, body).into();
                    rewriter.put(&(cells.join(&separator) + "\n"))?;
                }
            }
        }
        Ok(())
    }

    /// A NumPy array, whose rows and columns have these indices in the matrix, if they have values.
    /// It has NaN in the gaps that stay, and the first of a cell's values.
    fn array(&mut self, sides: [&[Option<u32>]; 2], out: &mut dyn Write) -> io::Result<()> {
        self.filled.empty = sides.map(|side| {
            let absent = (1..=side.len()).filter(|number| side[number - 1].is_none());
            absent
                .take(MOST_NAMED)
                .map(|number| number.to_string())
                .collect()
        });
        let mut known: Vec<_> = self.matrix.entries.iter().collect();
        known.sort_by_key(|&(row, col, _)| (row, col));
        let mut known = known
            .chunk_by(|a, b| (a.0, a.1) == (b.0, b.1))
            .map(|same| same[0])
            .peekable();
        npy::write_header(out, "<f8", &sides.map(<[_]>::len))?;
        let [rows, cols] =
            sides.map(|side| side.iter().map(|at| at.map_or(EMPTY, |at| at as usize)));
        for (row, col) in rows.flat_map(|row| cols.clone().map(move |col| (row, col))) {
            let value = known
                .next_if(|at| (at.0, at.1) == (row, col))
                .map(|at| at.2);
            let value = value.or_else(|| self.predict(row, col));
            out.write_all(&value.unwrap_or(f64::NAN).to_le_bytes())?;
        }
        Ok(())
    }

    /// A general matrix in the input's format. An array has NaN in the gaps that stay.
    fn market(&mut self, market: &Market, out: &mut dyn Write) -> io::Result<()> {
        let (matrix, (rows, cols)) = (self.matrix, market.shape);
        let numbers = |ids: &[String]| -> HashMap<u64, usize> {
            ids.iter()
                .filter_map(|id| id.parse().ok())
                .zip(0..)
                .collect()
        };
        let (row_index, col_index) = (numbers(&matrix.row_ids), numbers(&matrix.col_ids));
        self.filled.empty = [(rows, &row_index), (cols, &col_index)].map(|(len, index)| {
            let absent = (1..=len).filter(|id| !index.contains_key(id));
            absent.take(MOST_NAMED).map(|id| id.to_string()).collect()
        });
        let mut known: Vec<_> = matrix.entries.iter().collect();
        known.sort_by_key(|&(row, col, _)| (col, row));
        let mut known = known.into_iter().peekable();
        let (format, count) = match market.is_array {
            true => ("array", String::new()),
            false => (
                "coordinate",
                format!(
                    " {}",
                    row_index.len() as u64 * col_index.len() as u64 + matrix.duplicates as u64
                ),
            ),
        };
        writeln!(
            out,
            "%%MatrixMarket matrix {format} real general\n{rows} {cols}{count}"
        )?;
        for (row_id, col_id) in (1..=cols).flat_map(|col| (1..=rows).map(move |row| (row, col))) {
            let row = row_index.get(&row_id).copied().unwrap_or(EMPTY);
            let col = col_index.get(&col_id).copied().unwrap_or(EMPTY);
            let mut next_known = || {
                known
                    .next_if(|at| (at.0, at.1) == (row, col))
                    .map(|at| at.2)
            };
            let Some(first) = next_known().or_else(|| self.predict(row, col)) else {
                out.write_all(if market.is_array { b"NaN\n" } else { b"" })?;
                continue;
            };
            for value in std::iter::once(first).chain(std::iter::from_fn(next_known)) {
                match market.is_array {
                    true => writeln!(out, "{}", shortest(value))?,
                    false => writeln!(out, "{row_id} {col_id} {}", shortest(value))?,
                }
            }
        }
        Ok(())
    }
}

/// A number as the table spells them.
fn spell(value: f64, affixes: Option<&[String; 2]>, body: &Body) -> String {
    let text = match affixes {
        Some([before, after]) => format!("{before}{}{after}", shortest(value)),
        None => shortest(value).to_string(),
    };
    match (body.dialect.decimal, &*body.dialect.separator.text()) {
        (Some(Decimal::Comma), ",") => format!("\"{}\"", text.replace('.', ",")),
        (Some(Decimal::Comma), _) => text.replace('.', ","),
        _ => text,
    }
}

type Edit<'e> = &'e mut dyn for<'t> FnMut(&Records<'t>, &mut Vec<Cow<'t, str>>);

/// Copies a table in its own encoding and with its own line ends, editing its records.
struct Rewriter<'a> {
    file: &'a KeptFile,
    body: &'a Body,
    out: &'a mut dyn Write,
}

impl<'a> Rewriter<'a> {
    fn new(file: &'a KeptFile, body: &'a Body, out: &'a mut dyn Write) -> Self {
        Self { file, body, out }
    }

    fn put(&mut self, text: &str) -> io::Result<()> {
        let storage = self.body.storage;
        if storage.encoding == Encoding::Utf8 && !storage.carriage_returns {
            return self.out.write_all(text.as_bytes());
        }
        let line_end = if storage.carriage_returns {
            "\r\n"
        } else {
            "\n"
        };
        text.split_inclusive('\n').try_for_each(|line| {
            self.out
                .write_all(&storage.encoding.encode(&line.replace('\n', line_end)))
        })
    }

    fn rewrite(&mut self, edit: Edit<'_>) -> io::Result<()> {
        let (dialect, separator) = (self.body.dialect, self.body.dialect.separator.text());
        let options = &ReadOptions::default();
        let input = self
            .file
            .input(options)
            .and_then(|input| as_triplets(input, options));
        let mut input = input.map_err(io::Error::other)?;
        input.quoted_after = Some(dialect.separator);
        if self.body.storage.encoding.is_marked() {
            self.put("\u{feff}")?;
        }
        let (mut bytes, name) = (Vec::new(), input.name.clone());
        while let Some(first_line) = input.next_chunk(&mut bytes).map_err(io::Error::other)? {
            let text = &*decode_lines(&bytes);
            let mut records = dialect.records(Chunk {
                name: &name,
                text,
                first_line,
            });
            let mut copied = 0;
            while records.advance().map_err(io::Error::other)? {
                let guarded = |column| match is_formula(&records.cell(column)) {
                    true => csv_text(&records.cell(column), &separator)
                        .into_owned()
                        .into(),
                    false => records.raw(column).into(),
                };
                let mut cells: Vec<Cow<'_, str>> = (0..records.len()).map(guarded).collect();
                if records.line() >= self.body.first_line {
                    edit(&records, &mut cells);
                }
                if cells.iter().any(|cell| matches!(cell, Cow::Owned(_))) {
                    self.put(&text[copied..records.span().start])?;
                    self.put(&(cells.join(&separator) + "\n"))?;
                    copied = records.span().end;
                }
            }
            self.put(&text[copied..])?;
        }
        Ok(())
    }
}
