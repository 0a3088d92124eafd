//! Writes the text that stands for a binary file.

use std::io::Cursor;

use crate::Result;
use crate::io::limits::check_expansion;
use crate::io::text::bytes::Stream;
use crate::io::text::chunks::append;

/// Adds the shortest spelling that reads back as the same number.
pub(super) fn put_number(line: &mut Vec<u8>, value: f64) {
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format(value);
    line.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
}

/// Adds a cell of text, in quotes if it could pass for more or less than that.
#[cfg(any(feature = "xlsx", feature = "parquet"))]
pub(super) fn put_text(line: &mut Vec<u8>, text: &str) {
    match text.contains([',', '"', '\n', '\r', '\0']) || text.starts_with(['#', '%']) {
        true => {
            line.extend(format!("\"{}\"", text.replace('"', "\"\"").replace('\0', " ")).bytes())
        }
        false => line.extend_from_slice(text.as_bytes()),
    }
}

/// Lines that are kept in memory, within the limits on memory and expansion.
pub(super) struct Lines<'n> {
    name: &'n str,
    /// The size of the file that they come from.
    stored: u64,
    text: Vec<u8>,
}

impl<'n> Lines<'n> {
    pub fn new(name: &'n str, stored: u64) -> Self {
        Self {
            name,
            stored,
            text: Vec::new(),
        }
    }

    /// Ends a line, and moves it here.
    pub fn push(&mut self, line: &mut Vec<u8>) -> Result<()> {
        line.push(b'\n');
        check_expansion(
            self.name,
            (self.text.len() + line.len()) as u64,
            self.stored,
        )?;
        append(&mut self.text, line, self.name)
    }

    pub fn into_stream(self) -> Stream {
        Box::new(Cursor::new(self.text))
    }
}
