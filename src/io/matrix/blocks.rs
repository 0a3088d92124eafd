//! The layout of the Netflix Prize: a line `ITEM:`, and below it that item's `USER,RATING,DATE`.

use std::io::{self, Cursor, Read, Write};

use crate::Result;
use crate::io::options::ReadOptions;
use crate::io::source;
use crate::io::text::input::Input;
use crate::io::text::number::is_number;

/// The item that a line announces, if it does.
fn heading(line: &[u8]) -> Option<&[u8]> {
    let item = line.trim_ascii().strip_suffix(b":")?;
    (!item.is_empty() && item.len() <= 20 && item.iter().all(u8::is_ascii_digit)).then_some(item)
}

/// A file in blocks as triplets, line for line, so that messages name the right one. Any other file
/// comes back as it is.
pub(crate) fn as_triplets(mut input: Input, options: &ReadOptions) -> Result<Input> {
    let head = input.head()?;
    let mut lines = head.lines();
    if lines
        .next()
        .and_then(|line| heading(line.as_bytes()))
        .is_none()
    {
        return Ok(input);
    }
    let first = lines.find(|line| !line.is_empty() && heading(line.as_bytes()).is_none());
    let mut header = String::from("user,item");
    for (cell, number) in first.unwrap_or_default().split(',').skip(1).zip(1..) {
        header += match number == 1 && is_number(cell) {
            true => ",rating",
            false => ",time",
        };
    }
    let (name, gzipped) = (input.name.clone(), input.storage.gzipped);
    let blocks = Blocks {
        input,
        header: Some(header),
        item: Vec::new(),
        ready: Cursor::default(),
    };
    // The file itself reports the progress.
    let options = ReadOptions {
        progress: None,
        ..options.clone()
    };
    let mut triplets = source::text(name, Box::new(blocks), None, &options)?;
    triplets.storage.gzipped = gzipped;
    Ok(triplets)
}

struct Blocks {
    input: Input,
    /// It takes the place of the first heading, and blank lines take that of the others.
    header: Option<String>,
    item: Vec<u8>,
    ready: Cursor<Vec<u8>>,
}

impl Blocks {
    /// Converts the next chunk, and says whether there was one.
    fn convert(&mut self) -> io::Result<bool> {
        let (mut chunk, mut out) = (Vec::new(), Vec::new());
        let found = self
            .input
            .next_chunk(&mut chunk)
            .map_err(io::Error::other)?;
        for line in chunk.split_inclusive(|&byte| byte == b'\n') {
            if let Some(item) = heading(line) {
                self.item = item.to_vec();
                writeln!(out, "{}", self.header.take().unwrap_or_default())?;
            } else if line.trim_ascii().is_empty() {
                out.push(b'\n');
            } else {
                let end = line.iter().position(|byte| b",\n".contains(byte));
                let (user, rest) = line.split_at(end.unwrap_or(line.len()));
                [user, b",", &self.item, rest]
                    .iter()
                    .for_each(|part| out.extend_from_slice(part));
            }
        }
        self.ready = Cursor::new(out);
        Ok(found.is_some())
    }
}

impl Read for Blocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.ready.read(buffer)?;
            if count > 0 || buffer.is_empty() || !self.convert()? {
                return Ok(count);
            }
        }
    }
}
