//! Finds the table in a delimited file: its separator, its decimal mark and its first line.

use super::chunks::Chunk;
use super::input::Input;
use super::number::{is_gap, is_number, read, without_flags};
use super::records::Dialect;
use crate::engine::check_memory;
use crate::io::errors::{error_at, excerpt};
use crate::io::options::{Decimal, ReadOptions, Separator};
use crate::{Error, Result};

/// The separators tried before spaces. The earlier wins a tie.
const SEPARATORS: [Separator; 5] = [
    Separator::DoubleColon,
    Separator::Byte(b'\t'),
    Separator::Byte(b';'),
    Separator::Byte(b','),
    Separator::Byte(b'|'),
];
/// The most records that a table's form is inferred from, and the most that choose its separator.
const SAMPLE_RECORDS: usize = 1000;
const TRIAL_RECORDS: usize = 100;
/// A very wide table gives fewer records, and no fewer than this.
const LEAST_RECORDS: usize = 8;
const SAMPLE_CELLS: usize = 50_000;
/// What a sampled cell takes, with two separators on trial at once.
const SAMPLED_CELL_BYTES: usize = 160;

/// One of a table's first records.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// Spells the user's codes for gaps in a way that every guess about the table knows.
    fn respell_gaps(&mut self, dialect: &Dialect) {
        let is_code = |cell: &&mut String| dialect.missing.matches(cell, dialect.decimal);
        (self.cells.iter_mut().filter(is_code)).for_each(|cell| *cell = "NA".into());
    }

    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| is_number(cell)).count()
    }
}

/// A delimited table, ready to be read from `input` with `dialect`.
pub(crate) struct Table {
    pub input: Input,
    pub dialect: Dialect,
    /// The columns' names, one for each; empty until `take_header`.
    pub header: Vec<String>,
    /// The first records, never none. They are still to come from `input`.
    pub sample: Vec<Row>,
    /// The lines above the table, other than comments and blank ones.
    pub titles: usize,
    /// R's `write.table` names every column but the first.
    header_lacks_corner: bool,
    /// NumPy's `savetxt` puts the names in a comment.
    commented_header: Option<Vec<String>>,
}

impl Table {
    pub fn open(mut input: Input, options: &ReadOptions) -> Result<Self> {
        let (head, name) = (input.head()?, input.name.clone());
        let chunk = Chunk {
            name: &name,
            text: &head,
            first_line: input.line(),
        };
        check_sample_fits(chunk)?;
        let separator = match options.separator {
            Some(Separator::Byte(byte)) if !byte.is_ascii() || b"\"\n\r\0".contains(&byte) => {
                let rule = "it must be an ASCII character other than a quote or a line end";
                return Err(Error::setting(
                    "the separator",
                    format!("byte {byte}"),
                    rule,
                ));
            }
            Some(separator) => separator,
            None => choose_separator(chunk),
        };
        let mut dialect = Dialect::new(separator, trial(chunk, separator).0);
        let (mut sample, failure) = first_rows(chunk, dialect, SAMPLE_RECORDS);
        if sample.is_empty() {
            let cause = "the file holds only comments and blank lines at its start";
            return Err(failure.unwrap_or_else(|| chunk.error(chunk.first_line, cause)));
        }
        dialect.has_flags =
            (sample.iter().take(LEAST_RECORDS)).any(|row| names_eurostat_axes(row.cell(0)));
        for cell in sample
            .iter_mut()
            .flat_map(|row| &mut row.cells)
            .filter(|_| dialect.has_flags)
        {
            cell.truncate(without_flags(cell).len());
        }
        let counts = count_size_lines(&sample, dialect.width);
        let titles = counts + count_titles(&sample[counts..], dialect);
        sample.drain(..titles);
        let header_lacks_corner = lacks_corner(&sample, dialect.width);
        if sample[0].numbers() == 0 || sample[0].filled() > dialect.width {
            // Rows may leave out their trailing gaps, but a header is whole.
            dialect.width = dialect.width.max(sample[0].cells.len());
        }
        dialect.decimal = options
            .decimal
            .or_else(|| choose_decimal(&sample, separator));
        dialect.missing = input.missing;
        sample[1..]
            .iter_mut()
            .for_each(|row| row.respell_gaps(&dialect));
        let commented_header = commented_header(chunk, dialect, &sample[0]);
        input.skip_to(sample[0].line);
        input.quoted_after = Some(separator);
        Ok(Self {
            input,
            dialect,
            header: Vec::new(),
            sample,
            titles,
            header_lacks_corner,
            commented_header,
        })
    }

    /// Whether the first record has words where the records below it have numbers.
    pub fn starts_with_names(&self) -> bool {
        let (first, body) = (&self.sample[0], &self.sample[1..]);
        let is_word = |column| !is_number(first.cell(column)) && !is_gap(first.cell(column));
        let numeric = (0..self.dialect.width).filter(|&column| holds_numbers(body, column));
        let (words, others): (Vec<usize>, Vec<usize>) = numeric.partition(|&at| is_word(at));
        let numbers = others
            .iter()
            .filter(|&&at| is_number(first.cell(at)))
            .count();
        // `alice,x,oops` above `alice,y,4` is a bad record, to be refused, and not a header.
        let recurs = |column| {
            is_word(column)
                && body
                    .iter()
                    .any(|row| row.cell(column) == first.cell(column) && row.numbers() > 0)
        };
        let has_no_numbers = words.is_empty() && others.is_empty() && first.numbers() == 0;
        self.header_lacks_corner
            || ((words.len() > numbers || (has_no_numbers && body.is_empty()))
                && !(0..self.dialect.width.min(2)).any(recurs))
    }

    /// Makes the first record the header.
    pub fn take_header(&mut self) -> Result<()> {
        let Some(next) = self.sample.get(1) else {
            return Err(self.error("there is a header, but no data below it"));
        };
        self.input.skip_to(next.line);
        self.header = self.sample.remove(0).cells;
        if self.header_lacks_corner {
            self.header.insert(0, String::new());
        }
        self.dialect.width = self.dialect.width.max(self.header.len());
        self.header.resize(self.dialect.width, String::new());
        Ok(())
    }

    /// Takes a header if `wanted` says so or, where it says nothing, if there are names.
    pub fn settle_header(&mut self, wanted: Option<bool>) -> Result<()> {
        match (wanted, self.commented_header.take()) {
            (Some(false), _) => {}
            (_, Some(names)) if !self.starts_with_names() => self.header = names,
            (None, _) if !self.starts_with_names() => {}
            _ => self.take_header()?,
        }
        self.sample[0].respell_gaps(&self.dialect);
        Ok(())
    }

    /// The column that `wanted` means: a name from the header, or a number from 1.
    pub fn find_column(&self, wanted: &str) -> Result<usize> {
        let width = self.dialect.width;
        let names = || self.header.iter();
        let number = wanted.parse().ok().filter(|n| (1..=width).contains(n));
        (names().position(|name| name == wanted))
            .or_else(|| names().position(|name| name.to_lowercase() == wanted.to_lowercase()))
            .or(number.map(|number: usize| number - 1))
            .ok_or_else(|| {
                let (wanted, known) = (excerpt(wanted), self.list_columns());
                self.error(format!(
                    "there is no column {wanted}; the table has {known}"
                ))
            })
    }

    /// A column's name in quotes, or else its number.
    pub fn column_name(&self, column: usize) -> String {
        match self.header.get(column).filter(|name| !name.is_empty()) {
            Some(name) => excerpt(name),
            None => format!("column {}", column + 1),
        }
    }

    pub fn list_columns(&self) -> String {
        let width = self.dialect.width;
        if self.header.is_empty() {
            return format!("{width} columns and no header");
        }
        let names: Vec<String> = (0..width.min(8)).map(|at| self.column_name(at)).collect();
        let more = if width > 8 { ", …" } else { "" };
        format!("the columns {}{more}", names.join(", "))
    }

    /// How the file is spelled, for a summary: "split by commas, with a header, gzipped".
    pub fn describe(&self) -> String {
        let mut text = match &self.input.conversion {
            Some(conversion) => format!("from {}", conversion.description),
            None => format!("split by {}", self.dialect.separator),
        };
        if self.dialect.decimal == Some(Decimal::Comma) {
            text += ", with decimal commas";
        }
        text += match self.header.is_empty() {
            true => ", no header",
            false => ", with a header",
        };
        match self.titles {
            0 => {}
            1 => text += ", 1 title line skipped",
            titles => text += &format!(", {titles} title lines skipped"),
        }
        text + &self.input.storage.describe()
    }

    /// An error about the table as a whole, placed at its first record.
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        error_at(&self.input.name, self.sample[0].line, cause)
    }
}

/// Whether the column has numbers, and at least as many as words.
pub(crate) fn holds_numbers(rows: &[Row], column: usize) -> bool {
    let cells = || rows.iter().map(|row| row.cell(column));
    let numbers = cells().filter(|cell| is_number(cell)).count();
    numbers > 0 && 2 * numbers >= cells().filter(|cell| !is_gap(cell)).count()
}

/// A line within the limit on bytes can still have more cells than there is memory to sample.
fn check_sample_fits(chunk: Chunk<'_>) -> Result<()> {
    let cells = |text: &str| text.bytes().filter(|b| b",;:|\t ".contains(b)).count();
    let long = chunk.lines().filter(|(_, text)| text.len() > SAMPLE_CELLS);
    let mut lines: Vec<_> = long.map(|(at, text)| (cells(text), at)).collect();
    lines.sort_unstable_by(|a, b| b.cmp(a));
    let sampled: usize = lines.iter().take(LEAST_RECORDS).map(|line| line.0).sum();
    let widest = lines.first().map_or(chunk.first_line, |line| line.1);
    let what = format!("{}, line {widest}: a table so wide", chunk.name);
    check_memory(sampled.saturating_mul(SAMPLED_CELL_BYTES), &what)
}

/// The first records, up to any that cannot be split: the head may end inside a quoted cell.
fn first_rows(chunk: Chunk<'_>, dialect: Dialect, most: usize) -> (Vec<Row>, Option<Error>) {
    let (mut records, mut rows, mut cell_count) = (dialect.records(chunk), Vec::new(), 0);
    while rows.len() < most && (rows.len() < LEAST_RECORDS || cell_count < SAMPLE_CELLS) {
        match records.advance() {
            Ok(true) => {}
            outcome => return (rows, outcome.err()),
        }
        cell_count += records.len();
        rows.push(Row {
            line: records.line(),
            cells: (0..records.len())
                .map(|at| records.cell(at).into())
                .collect(),
        });
    }
    (rows, None)
}

/// Splits the first records by `separator`: their usual width, and the records.
fn trial(chunk: Chunk<'_>, separator: Separator) -> (usize, Vec<Row>) {
    let rows_at = |width| first_rows(chunk, Dialect::new(separator, width), TRIAL_RECORDS).0;
    // If every id starts with `#`, the lines pass for comments until the width is known.
    let widths = [0, 3, 4].into_iter();
    let mut samples = widths.map(rows_at).filter(|rows| !rows.is_empty());
    let rows = samples.next().unwrap_or_default();
    let has_numbers = rows.iter().any(|row| row.numbers() > 0);
    let data = rows.iter().filter(|row| !has_numbers || row.numbers() > 0);
    let widths: Vec<usize> = data.map(|row| row.cells.len()).collect();
    let votes = |width: usize| widths.iter().filter(|&&other| other == width).count();
    let usual = widths.iter().max_by_key(|&&width| (votes(width), width));
    (usual.copied().unwrap_or(0), rows)
}

/// The separator that lays bare the most numbers.
fn choose_separator(chunk: Chunk<'_>) -> Separator {
    let numbers = |rows: &[Row]| rows.iter().map(Row::numbers).sum::<usize>();
    let scored = SEPARATORS.into_iter().rev().filter_map(|separator| {
        let (width, rows) = trial(chunk, separator);
        // A separator that only a title holds splits none of the later lines.
        let splits_data = rows[rows.len() / 2..].iter().any(|row| row.cells.len() > 1);
        let most = rows.iter().map(Row::numbers).max().unwrap_or(0);
        (width > 1 && splits_data).then(|| (numbers(&rows), most, separator))
    });
    let Some((_, most, best)) = scored.max_by_key(|&(numbers, ..)| numbers) else {
        return Separator::Spaces;
    };
    // Spaces also occur inside labels, so they win only where they leave nothing but numbers.
    let (width, rows) = trial(chunk, Separator::Spaces);
    let is_numeric = |row: &Row| row.cells.len() == width && row.numbers() == width;
    let is_clean = rows[rows.len() / 2..].iter().all(is_numeric);
    let is_better = (is_clean && width > most) || (most == 0 && numbers(&rows) > 0);
    match width > 2 && is_better {
        true => Separator::Spaces,
        false => best,
    }
}

/// The decimal mark, if some cells can only be read with one mark and none only with the other.
fn choose_decimal(rows: &[Row], separator: Separator) -> Option<Decimal> {
    let cells = || rows.iter().flat_map(|row| &row.cells);
    let marked = || cells().filter(|cell| cell.contains(['.', ',']));
    let needs = |mark, other| marked().any(|c| read(c, mark).is_some() && read(c, other).is_none());
    let has_comma = || marked().any(|cell| cell.contains(',') && is_number(cell));
    match (
        needs(Decimal::Point, Decimal::Comma),
        needs(Decimal::Comma, Decimal::Point),
    ) {
        (true, false) => Some(Decimal::Point),
        (false, true) => Some(Decimal::Comma),
        // Spreadsheets split by semicolons just where the comma is the decimal mark.
        (false, false) if separator == Separator::Byte(b';') && has_comma() => Some(Decimal::Comma),
        _ => None,
    }
}

fn lacks_corner(rows: &[Row], width: usize) -> bool {
    let [first, second, ..] = rows else {
        return false;
    };
    let has_names = first.numbers() == 0 || !is_number(second.cell(0));
    let is_one_short = first.cells.len() + 1 == width && first.filled() + 1 == width;
    let is_data = !is_number(first.cell(0)) && first.numbers() > 0;
    let is_header = |row: &Row| row.numbers() == 0;
    width > 2 && is_one_short && has_names && !is_data && !is_header(second)
}

/// Eurostat's corner names the rows and the columns, as in `unit,geo\time`.
fn names_eurostat_axes(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("\\time") || name.ends_with("time\\geo")
}

/// How many leading records only count the rows, columns or entries, as in GCT files. A short line
/// of whole numbers could also be data, so a header or many full lines must follow.
fn count_size_lines(rows: &[Row], width: usize) -> usize {
    let is_count = |cell: &String| cell.bytes().all(|byte| byte.is_ascii_digit());
    let is_size = |row: &&Row| {
        (1..width.min(5)).contains(&row.filled())
            && row.cells[..row.filled()]
                .iter()
                .all(|cell| !cell.is_empty() && is_count(cell))
    };
    let (sizes, rest) = rows.split_at(rows.iter().take(3).take_while(is_size).count());
    let has_header = rest.len() > 1 && rest[0].numbers() == 0 && rest[0].filled() + 1 >= width;
    let is_short = |row: &Row| row.cells.len() < width && row.cells.len() <= 2;
    let has_full_lines = sizes.iter().all(is_short)
        && rest.len() >= 10
        && rest.iter().all(|row| row.cells.len() == width);
    if width > 2 && (has_header || has_full_lines) {
        sizes.len()
    } else {
        0
    }
}

/// How many leading records are words that do not fit the table, or fill little of its width.
fn count_titles(
    rows: &[Row],
    Dialect {
        width, separator, ..
    }: Dialect,
) -> usize {
    let opens_with_number = |row: &Row| is_number(row.cell(0));
    // Split by spaces, a title may have as many words as the table has columns.
    let is_prose = |row: &Row, next: &Row| {
        let is_apart = next.line > row.line + 1 && row.numbers() > 0 && !is_number(row.cell(1));
        separator == Separator::Spaces
            && rows.last().is_some_and(opens_with_number)
            && (is_apart || (next.numbers() == 0 && !is_gap(next.cell(0))))
    };
    let is_title = |at: usize| {
        let row = &rows[at];
        let opens_with_word = row.cells.iter().find(|cell| !cell.is_empty());
        let is_sparse = width > 2 && 2 * row.filled() <= width && row.numbers() == 0;
        // A header may be wider than rows that leave out their trailing gaps.
        let is_header = row.cells.len() > width && rows[at + 1].numbers() > 0;
        let is_misfit = row.cells.len() != width && !is_header && !lacks_corner(&rows[at..], width);
        opens_with_word.is_some_and(|cell| !is_number(cell) && !is_gap(cell))
            && (is_sparse || is_misfit || is_prose(row, &rows[at + 1]))
    };
    (0..rows.len() - 1).take_while(|&at| is_title(at)).count()
}

/// The names in a comment just above the first record, if there is one for each column.
fn commented_header(chunk: Chunk<'_>, dialect: Dialect, first: &Row) -> Option<Vec<String>> {
    let (_, above) = chunk.lines().find(|(line, _)| line + 1 == first.line)?;
    let text = above.strip_prefix("# ")?;
    let row = first_rows(Chunk { text, ..chunk }, dialect, 1).0.pop()?;
    (row.cells.len() == dialect.width && row.numbers() == 0).then_some(row.cells)
}
