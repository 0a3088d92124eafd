//! Matrix Market files. Rows and columns have the ids `1`, `2`, and so on.

use super::fast_path::plain_entry;
use super::triplets::{ENTRY_BYTES, Labelled, Parser, Triplets, checked, collect};
use crate::Result;
use crate::engine::check_memory;
use crate::io::errors::{error_at, excerpt};
use crate::io::options::Decimal;
use crate::io::text::chunks::{Chunk, append};
use crate::io::text::file_order::{Runs, close_up};
use crate::io::text::gap_codes::GapCodes;
use crate::io::text::input::Input;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// What the banner and the size line declare.
#[derive(Clone, Debug)]
pub(crate) struct Market {
    pub shape: (u64, u64),
    pub is_array: bool,
    /// The banner's words after `matrix`.
    pub qualifiers: String,
    pub is_pattern: bool,
    holds_counts: bool,
    symmetry: Symmetry,
    stored: u64,
    size_line: u64,
    missing: GapCodes,
}

pub(super) fn has_banner(head: &str) -> bool {
    let word = head.trim_start().strip_prefix('%').unwrap_or("");
    let word = word.trim_start_matches('%').trim_start().get(..12);
    word.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket"))
}

/// The lines that are neither blank nor comments.
fn data_lines(chunk: Chunk<'_>) -> impl Iterator<Item = (u64, &str)> {
    let lines = chunk
        .lines()
        .map(|(at, text)| (at, text.trim_ascii_start()));
    lines.filter(|(_, text)| !text.is_empty() && !text.starts_with('%'))
}

impl Market {
    /// Reads up to and including the size line.
    pub(super) fn open(input: &mut Input) -> Result<Self> {
        let (mut head, name) = (input.head()?, input.name.clone());
        let mut lines = (input.line()..).zip(head.lines());
        let (line, banner) = lines
            .find(|(_, text)| !text.trim().is_empty())
            .unwrap_or((1, ""));
        let mut market = Self::from_banner(banner).map_err(|cause| error_at(&name, line, cause))?;
        loop {
            let chunk = Chunk {
                name: &name,
                text: &head,
                first_line: input.line(),
            };
            if let Some((line, text)) = data_lines(chunk).next() {
                (market.size_line, market.missing) = (line, input.missing);
                market.holds_counts = input.holds_counts;
                market.read_size(text).map_err(|e| chunk.error(line, e))?;
                let what = format!("{name}, line {line}: a matrix of {} entries", market.stored);
                check_memory(u128::from(market.stored) * ENTRY_BYTES, &what)?;
                input.skip_to(line + 1);
                return Ok(market);
            }
            if head.is_empty() {
                return Err(chunk.error(input.line(), "the file ends before its size line"));
            }
            input.skip_to(u64::MAX);
            head = input.head()?;
        }
    }

    fn from_banner(banner: &str) -> Result<Self, String> {
        let banner = banner.to_ascii_lowercase();
        let after_name = banner
            .split_once("matrixmarket")
            .map_or("", |parts| parts.1);
        let words: Vec<&str> = after_name.split_whitespace().collect();
        let [object, format, field, symmetry] = words[..] else {
            return Err(
                "the banner must be like '%%MatrixMarket matrix coordinate real general'".into(),
            );
        };
        let unknown = |word, known| {
            Err(format!(
                "the banner says {}, but only {known} can be read",
                excerpt(word)
            ))
        };
        if object != "matrix" {
            return unknown(object, "a matrix");
        }
        let is_array = match format {
            "coordinate" => false,
            "array" => true,
            _ => return unknown(format, "coordinate and array files"),
        };
        let is_pattern = match field {
            "real" | "double" | "integer" | "unsigned-integer" => false,
            "pattern" if !is_array => true,
            _ => return unknown(field, "real and integer values, and coordinate patterns,"),
        };
        Ok(Self {
            shape: (0, 0),
            is_array,
            qualifiers: words[1..].join(" "),
            is_pattern,
            holds_counts: false,
            symmetry: match symmetry {
                "general" => Symmetry::General,
                "symmetric" | "hermitian" => Symmetry::Symmetric,
                "skew-symmetric" => Symmetry::Skew,
                _ => return unknown(symmetry, "general, symmetric and skew-symmetric matrices"),
            },
            stored: 0,
            size_line: 0,
            missing: GapCodes::NONE,
        })
    }

    fn read_size(&mut self, line: &str) -> Result<(), String> {
        let numbers: Option<Vec<u64>> = line.split_whitespace().map(|n| n.parse().ok()).collect();
        (self.shape, self.stored) = match (self.is_array, numbers.as_deref()) {
            (false, Some(&[rows, cols, stored])) => ((rows, cols), stored),
            (true, Some(&[rows, cols])) if rows.max(cols) <= u32::MAX.into() => {
                let stored = match self.symmetry {
                    Symmetry::General => rows * cols,
                    Symmetry::Symmetric => rows * (rows + 1) / 2,
                    Symmetry::Skew => rows * rows.saturating_sub(1) / 2,
                };
                ((rows, cols), stored)
            }
            (false, _) => {
                return Err(format!(
                    "{} should be the rows, columns and entries",
                    excerpt(line)
                ));
            }
            (true, _) => {
                return Err(format!(
                    "{} should be the rows and columns, each below 2³²",
                    excerpt(line)
                ));
            }
        };
        match self.shape {
            (0, _) | (_, 0) => Err("the matrix has no entries".into()),
            (rows, cols) if rows != cols && self.symmetry != Symmetry::General => {
                Err(format!("a {rows} × {cols} matrix cannot be symmetric"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn read(&self, input: &mut Input) -> Result<Labelled> {
        if self.is_array {
            return self.read_array(input);
        }
        let found = collect(input, &|parser, chunk| {
            let (mut rest, mut line) = (chunk.text, chunk.first_line);
            while !rest.is_empty() {
                let length = match self.read_plain(rest.as_bytes(), parser) {
                    Some(length) => length,
                    None => {
                        let text = rest.split_inclusive('\n').next().unwrap_or(rest);
                        if let Some((_, text)) = data_lines(Chunk { text, ..chunk }).next() {
                            self.read_entry(text, parser)
                                .map_err(|e| chunk.error(line, e))?;
                        }
                        text.len()
                    }
                };
                (rest, line) = (&rest[length..], line + 1);
            }
            Ok(())
        })?;
        self.check_count(found.triplets.lines, input)
            .map(|()| found)
    }

    fn check_count(&self, found: u64, input: &Input) -> Result<()> {
        if found == self.stored {
            return Ok(());
        }
        let hint = if found < self.stored {
            "; is it truncated?"
        } else {
            ""
        };
        let cause = format!(
            "{} entries are declared, but the file has {found}{hint}",
            self.stored
        );
        Err(error_at(&input.name, self.size_line, cause))
    }

    /// The value across the diagonal from `value`, if the file leaves it out.
    fn mirrored(&self, row: u64, col: u64, value: f64) -> Option<f64> {
        match self.symmetry {
            Symmetry::Symmetric if row != col => Some(value),
            Symmetry::Skew if row != col => Some(0.0 - value),
            _ => None,
        }
    }

    /// Reads a plain entry of a general matrix, and returns its line's length.
    #[inline]
    fn read_plain(&self, text: &[u8], parser: &mut Parser) -> Option<usize> {
        if self.is_pattern || self.symmetry != Symmetry::General || !self.missing.is_empty() {
            return None;
        }
        let entry = plain_entry(text, b' ')?;
        let is_inside = (1..=self.shape.0).contains(&entry.row.into())
            && (1..=self.shape.1).contains(&entry.col.into());
        let is_allowed = !self.holds_counts || entry.value >= 0.0;
        (is_inside && is_allowed && text.get(entry.length) == Some(&b'\n')).then(|| {
            parser.push_plain(&entry);
            parser.found.lines += 1;
            entry.length + 1
        })
    }

    fn read_entry(&self, line: &str, parser: &mut Parser) -> Result<(), String> {
        let mut words = line.split_ascii_whitespace();
        let (row, col) = (words.next(), words.next());
        let value = if self.is_pattern {
            Some("1")
        } else {
            words.next()
        };
        let (Some(row), Some(col), Some(value), None) = (row, col, value, words.next()) else {
            let wanted = match self.is_pattern {
                true => "a row and a column",
                false => "a row, a column and a value",
            };
            return Err(format!("{} should be {wanted}", excerpt(line)));
        };
        let index = |word: &str, side: &str, count: u64| {
            let index = word
                .parse()
                .ok()
                .filter(|index| (1..=count).contains(index));
            index.ok_or_else(|| {
                format!(
                    "the {side} {} is not an index from 1 to {count}",
                    excerpt(word)
                )
            })
        };
        let (row, col) = (
            index(row, "row", self.shape.0)?,
            index(col, "column", self.shape.1)?,
        );
        parser.found.lines += 1;
        let Some(value) = self.missing.parse(value, Some(Decimal::Point))? else {
            parser.found.gaps += 1;
            return Ok(());
        };
        let mut push = |row, col, value| {
            let keys = (
                parser.row_keys.of_integer(row)?,
                parser.col_keys.of_integer(col)?,
            );
            parser
                .found
                .push(keys.0, keys.1, checked(value, self.holds_counts)?);
            Ok(())
        };
        push(row, col, value)?;
        (self.mirrored(row, col, value)).map_or(Ok(()), |value| push(col, row, value))
    }

    /// An array lists its values column by column. `NaN` is a gap.
    fn read_array(&self, input: &mut Input) -> Result<Labelled> {
        let (mut values, name) = (Vec::new(), input.name.clone());
        let parse = |part: &mut Vec<f64>, chunk: Chunk<'_>| {
            for (line, text) in data_lines(chunk) {
                for word in text.split_ascii_whitespace() {
                    let value = self.missing.parse(word, Some(Decimal::Point));
                    let value = value
                        .and_then(|value| checked(value.unwrap_or(f64::NAN), self.holds_counts));
                    part.push(value.map_err(|e| chunk.error(line, e))?);
                }
            }
            Ok(())
        };
        let (peers, mut lens) = (input.peers.clone(), Vec::new());
        input.is_dealt = true;
        let merge = |part: &mut Vec<f64>| {
            lens.push(part.len());
            append(&mut values, part, &name)
        };
        input.parse_chunks(|_| Vec::new(), parse, merge)?;
        let runs = Runs::gather(&lens, &peers)?;
        self.check_count(runs.total() as u64, input)?;
        let (rows, cols) = (self.shape.0 as u32, self.shape.1 as u32);
        let (mut triplets, mut own) = (
            Triplets::default(),
            runs.of(peers.rank()).zip(values).peekable(),
        );
        // Another rank's value is a gap here.
        let mut values = (0..).map(|place| Some(own.next_if(|own| own.0 == place)?.1));
        for col in 0..cols {
            let first_row = if self.symmetry == Symmetry::General {
                0
            } else {
                col
            };
            for row in first_row..rows {
                let is_implied = self.symmetry == Symmetry::Skew && row == col;
                let value = if is_implied {
                    (peers.rank() == 0).then_some(0.0)
                } else {
                    values.next().flatten()
                };
                if let Some(value) = value.filter(|value| !value.is_nan()) {
                    triplets.push(row, col, value);
                    if let Some(value) = self.mirrored(row.into(), col.into(), value) {
                        triplets.push(col, row, value);
                    }
                }
            }
        }
        let ids = |indices: &mut [u32], count: u32| -> Result<_> {
            let numbers = close_up(indices, count as usize, &peers)?
                .into_iter()
                .zip(1_u64..);
            Ok(numbers
                .filter_map(|(number, id)| number.map(|_| id.to_string()))
                .collect())
        };
        Ok(Labelled {
            row_ids: ids(&mut triplets.rows, rows)?,
            col_ids: ids(&mut triplets.cols, cols)?,
            triplets,
        })
    }
}
