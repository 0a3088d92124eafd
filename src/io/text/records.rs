//! Splits delimited text into records and cells, with the quoting of RFC 4180.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::Range;

use memchr::memchr;

use super::chunks::Chunk;
use super::gap_codes::GapCodes;
use super::lines::{closing_quote, count_lines};
use super::number::without_flags;
use crate::io::options::{Decimal, Separator};
use crate::{Error, Result};

/// How a table is spelled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dialect {
    pub separator: Separator,
    pub decimal: Option<Decimal>,
    pub missing: GapCodes,
    /// The cells in a full record.
    pub width: usize,
    /// Whether a full record of empty cells counts.
    pub keeps_empty_records: bool,
    /// Whether a number may have Eurostat's flags after it.
    pub has_flags: bool,
}

impl Dialect {
    pub fn new(separator: Separator, width: usize) -> Self {
        Self {
            separator,
            decimal: None,
            missing: GapCodes::NONE,
            width,
            keeps_empty_records: false,
            has_flags: false,
        }
    }

    pub fn records(self, chunk: Chunk<'_>) -> Records<'_> {
        Records {
            dialect: self,
            chunk,
            cells: Vec::new(),
            span: 0..0,
            line: chunk.first_line,
            next_line: chunk.first_line,
        }
    }
}

/// A cursor over the records of a chunk. It passes over blank records and comments.
pub(crate) struct Records<'a> {
    dialect: Dialect,
    chunk: Chunk<'a>,
    /// Trimmed, and still in their quotes.
    cells: Vec<&'a str>,
    span: Range<usize>,
    line: u64,
    next_line: u64,
}

impl<'a> Records<'a> {
    /// Moves to the next record, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        while self.span.end < self.chunk.text.len() {
            let start = self.span.end;
            let rest = &self.chunk.text.as_bytes()[start..];
            self.line = self.next_line;
            self.next_line += 1;
            if let [b'#' | b'%', b' ' | b'\t' | b'\n' | b'#' | b'%', ..] = rest {
                self.span.end += memchr(b'\n', rest).map_or(rest.len(), |end| end + 1);
                continue;
            }
            self.span = start..self.split(start)?;
            // `#rust,alice,5` is data; `#exported today` is not.
            let is_remark = matches!(rest[0], b'#' | b'%') && self.len() != self.dialect.width;
            let is_blank = self.cells.iter().all(|cell| matches!(*cell, "" | "\"\""))
                && !(self.dialect.keeps_empty_records && self.len() == self.dialect.width.max(2));
            if !is_remark && !is_blank {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Offers the text ahead to `take`, and passes over one line of the length that it returns,
    /// for as long as it returns one.
    #[inline]
    pub fn take_lines(&mut self, mut take: impl FnMut(&[u8]) -> Option<usize>) {
        while let Some(length) = take(&self.chunk.text.as_bytes()[self.span.end..]) {
            self.span.end += length;
            self.next_line += 1;
        }
    }

    /// Splits the record that begins at `start`, and returns where the next one begins.
    fn split(&mut self, start: usize) -> Result<usize> {
        let (text, separator) = (self.chunk.text, self.dialect.separator);
        let bytes = text.as_bytes();
        let (stop, other_stop, stride) = match separator {
            Separator::Byte(byte) => (byte, byte, 1),
            Separator::Spaces => (b' ', b'\t', 1),
            Separator::DoubleColon => (b':', b':', 2),
        };
        let byte_at = |at: usize| bytes.get(at).copied().unwrap_or(b'\n');
        let is_padding = |byte| matches!(byte, b' ' | b'\t') && separator != Separator::Byte(byte);
        self.cells.clear();
        let mut at = start;
        loop {
            while is_padding(byte_at(at)) {
                at += 1;
            }
            let cell_start = at;
            if byte_at(at) == b'"' {
                let unclosed = || self.error("a quote opens here and never closes");
                at = closing_quote(bytes, at).ok_or_else(unclosed)? + 1;
                self.next_line += count_lines(&bytes[cell_start..at]);
            }
            let mut byte = byte_at(at);
            while byte != b'\n'
                && !((byte == stop || byte == other_stop) && byte_at(at + stride - 1) == byte)
            {
                at += 1;
                byte = byte_at(at);
            }
            if at > cell_start || separator != Separator::Spaces {
                self.cells.push(trim(&text[cell_start..at]));
            }
            if byte == b'\n' {
                self.drop_stray_separators();
                return Ok(bytes.len().min(at + 1));
            }
            at += stride;
        }
    }

    /// A file that was opened under the wrong separator and saved has a run of it after each line.
    #[inline]
    fn drop_stray_separators(&mut self) {
        if let Some(last) = self.cells.last_mut()
            && last.bytes().all(|byte| matches!(byte, b',' | b';'))
        {
            *last = "";
        }
    }

    /// The line on which the record begins.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Where the record lies in its chunk, line end included.
    #[cfg(feature = "cli")]
    pub fn span(&self) -> Range<usize> {
        self.span.clone()
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// A cell as the file spells it, quotes and all. Cells past the record's end are empty.
    #[inline]
    pub fn raw(&self, column: usize) -> &'a str {
        self.cells.get(column).copied().unwrap_or("")
    }

    /// A cell's text. Cells past the record's end are empty.
    #[inline]
    pub fn cell(&self, column: usize) -> Cow<'a, str> {
        let raw = self.raw(column);
        match raw
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
        {
            None => raw.into(),
            Some(inner) if inner.contains('"') => trim(inner).replace("\"\"", "\"").into(),
            Some(inner) => trim(inner).into(),
        }
    }

    /// A cell's finite value, or `None` for a gap.
    #[inline]
    pub fn number(&self, column: usize) -> Result<Option<f64>> {
        let cell = self.cell(column);
        let cell = if self.dialect.has_flags {
            without_flags(&cell)
        } else {
            &cell
        };
        (self.dialect.missing)
            .parse(cell, self.dialect.decimal)
            .map_err(|cause| self.error(format!("in column {}, {cause}", column + 1)))
    }

    /// Refuses a record with fewer than `least` cells, or with more than the table has: a stray
    /// separator has then shifted its cells.
    #[inline]
    pub fn check_width(&self, least: usize) -> Result<()> {
        let (found, width) = (self.len(), self.dialect.width);
        if found < least || (width..found).any(|column| !self.cell(column).is_empty()) {
            let cells = if found == 1 { "cell" } else { "cells" };
            let separator = self.dialect.separator;
            return Err(self.error(format!(
                "the line has {found} {cells} split by {separator}, but the table has {width} columns"
            )));
        }
        Ok(())
    }

    /// Whether the record repeats `header`, as happens where files were joined.
    pub fn repeats(&self, header: &[String]) -> bool {
        !header.is_empty() && (header.iter().enumerate()).all(|(at, name)| self.cell(at) == *name)
    }

    pub fn error(&self, cause: impl Display) -> Error {
        self.chunk.error(self.line, cause)
    }
}

/// Drops spaces of every kind, and the byte-order mark that joining files leaves.
#[inline]
fn trim(cell: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
    if is_plain(cell.as_bytes().first()) && is_plain(cell.as_bytes().last()) {
        return cell;
    }
    cell.trim_matches(|symbol: char| {
        symbol.is_whitespace() || matches!(symbol, '\u{feff}' | '\u{200b}')
    })
}
