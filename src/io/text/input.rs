//! A text file as a stream of lines, whatever its encoding and line ends.

use std::borrow::Cow;
use std::io::{Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memchr::{memchr, memchr_iter, memrchr};

use super::bytes::{Bytes, Stream, read_error};
use super::encoding::{Encoding, WideReader, decode_lines};
use super::gap_codes::GapCodes;
use super::lines::{count_lines, last_record_end};
use crate::io::errors::error_at;
use crate::io::limits::check_expansion;
use crate::io::options::{Decimal, Layout, ReadOptions, Separator};
use crate::{Error, Peers, Result};

const MAX_LINE_BYTES: usize = 64 << 20;
/// A chunk and what is parsed from it stay in a core's own cache. A fuzzer's inputs are short,
/// and must still cross from chunk to chunk.
#[allow(unexpected_cfgs)]
const CHUNK_BYTES: usize = if cfg!(fuzzing) { 64 } else { 256 << 10 };
/// The fewest lines that `head` shows of a file that has them, if they fit the limit on one line.
const HEAD_LINES: usize = 32;

/// How a file's text was stored.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Storage {
    pub gzipped: bool,
    pub encoding: Encoding,
    pub carriage_returns: bool,
}

impl Storage {
    /// What a summary should add to the format's name, such as ", gzipped, UTF-16".
    pub fn describe(self) -> String {
        let gzip = if self.gzipped { ", gzipped" } else { "" };
        match self.encoding.name() {
            "UTF-8" => gzip.into(),
            name => format!("{gzip}, {name}"),
        }
    }
}

/// What the text stands for, if the file is binary.
#[derive(Clone, Debug)]
pub(crate) struct Conversion {
    /// For a summary, such as "a NumPy array".
    pub description: String,
    pub shape: Shape,
}

/// What a binary format says about its table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    /// Numbers alone, with no header and no labels.
    Array,
    /// Matrix Market.
    Entries,
    /// Cells that people have laid out, as they would a text file.
    #[cfg_attr(not(feature = "xlsx"), allow(dead_code))]
    Sheet,
    /// Columns with names.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    Columns,
}

/// A data file being read. Every line that it gives ends in one `\n`.
pub(crate) struct Input {
    pub name: String,
    pub storage: Storage,
    pub conversion: Option<Conversion>,
    pub parsers: usize,
    pub peers: Peers,
    pub missing: GapCodes,
    /// Whether the values are counts, and so may not be negative.
    pub holds_counts: bool,
    /// Whether the ranks take chunks in turn, and how many have been read.
    pub is_dealt: bool,
    chunks: usize,
    /// Set for a table, whose quoted cells may hold line ends that must not end a chunk.
    pub quoted_after: Option<Separator>,
    stream: Stream,
    /// Read and not yet handed out.
    pending: Vec<u8>,
    /// The number of the first pending line.
    line: u64,
    at_end: bool,
    after_carriage_return: bool,
    text_bytes: u64,
    size: Option<u64>,
    raw_bytes: Arc<AtomicU64>,
}

impl Input {
    /// Takes the bytes for text. `io::source` opens the files, as they may be something else.
    pub(in crate::io) fn new(bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        let Bytes {
            name,
            mut start,
            rest: mut stream,
            gzipped,
            size,
            raw_bytes,
        } = bytes;
        let (encoding, mark) = Encoding::detect(&start);
        stream = Box::new(Cursor::new(start.split_off(mark)).chain(stream));
        if let Encoding::Wide { bytes, big_endian } = encoding {
            stream = Box::new(WideReader::new(stream, bytes, big_endian));
        }
        Ok(Self {
            name,
            storage: Storage {
                gzipped,
                encoding,
                carriage_returns: false,
            },
            conversion: None,
            parsers: options.parsers(),
            peers: options.peers.clone(),
            missing: GapCodes::new(&options.missing)?,
            holds_counts: options.implicit,
            is_dealt: false,
            chunks: 0,
            quoted_after: None,
            stream,
            pending: Vec::new(),
            line: 1,
            at_end: false,
            after_carriage_return: false,
            text_bytes: 0,
            size,
            raw_bytes,
        })
    }

    /// The `given` options, and what a binary format settles.
    pub fn options(&self, given: &ReadOptions) -> ReadOptions {
        let mut options = given.clone();
        let Some(Conversion { shape, .. }) = self.conversion else {
            return options;
        };
        (options.separator, options.decimal) = (Some(Separator::Byte(b',')), Some(Decimal::Point));
        match shape {
            Shape::Array => options.header = options.header.or(Some(false)),
            Shape::Columns => options.header = Some(true),
            Shape::Sheet | Shape::Entries => {}
        }
        if shape == Shape::Array
            && options.columns.is_empty()
            && options.layout != Some(Layout::Long)
        {
            options.label_columns = options.label_columns.or(Some(0));
        }
        options
    }

    /// The next lines, for telling the format, without consuming them. Refuses an empty file.
    pub fn head(&mut self) -> Result<String> {
        let mut lines = count_lines(&self.pending);
        while !self.at_end
            && (self.pending.len() < CHUNK_BYTES || lines < HEAD_LINES as u64)
            && self.pending.len() <= MAX_LINE_BYTES
        {
            let known = self.pending.len();
            self.read_more()?;
            lines += count_lines(&self.pending[known.min(self.pending.len())..]);
        }
        if self.at_end && self.line == 1 && self.pending.trim_ascii().is_empty() {
            return Err(error_at(&self.name, 1, "the file is empty"));
        }
        let end = match memrchr(b'\n', &self.pending) {
            Some(last) => last + 1,
            None if self.at_end => 0,
            None => return Err(self.too_long()),
        };
        let head = decode_lines(&self.pending[..end]);
        if matches!(head, Cow::Owned(_)) {
            self.storage.encoding = Encoding::Windows1252;
        }
        Ok(head.into_owned())
    }

    /// The number of the next line, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Drops the lines before number `line`, which `head` must have shown.
    pub fn skip_to(&mut self, line: u64) {
        let count = line.saturating_sub(self.line) as usize;
        let last = memchr_iter(b'\n', &self.pending).take(count).last();
        let end = last.map_or(0, |at| at + 1);
        self.line += count_lines(&self.pending[..end]);
        self.pending.drain(..end);
    }

    /// A generous guess at the lines to come, from those read so far. Zero for a pipe.
    pub(in crate::io) fn expected_lines(&self) -> usize {
        let share_read =
            self.raw_bytes.load(Ordering::Relaxed) as f64 / self.size.unwrap_or(0) as f64;
        (1.25 * count_lines(&self.pending) as f64 / share_read) as usize
    }

    /// Whether the whole file has been read into one chunk.
    pub(in crate::io) fn is_small(&self) -> bool {
        self.at_end
    }

    /// As `next_chunk`, passing over those that are dealt to other ranks. All ranks cut a file at
    /// the same places.
    pub(in crate::io) fn next_own_chunk(&mut self, chunk: &mut Vec<u8>) -> Result<Option<u64>> {
        loop {
            let (first_line, turn) = (self.next_chunk(chunk)?, self.chunks % self.peers.size());
            self.chunks += 1;
            if first_line.is_none() || !self.is_dealt || turn == self.peers.rank() {
                return Ok(first_line);
            }
        }
    }

    /// Replaces `chunk` with the next whole records, and returns the number of their first line.
    pub fn next_chunk(&mut self, chunk: &mut Vec<u8>) -> Result<Option<u64>> {
        let mut wanted = CHUNK_BYTES;
        let end = loop {
            while !self.at_end && self.pending.len() < wanted {
                self.read_more()?;
            }
            if self.at_end {
                break self.pending.len();
            }
            match last_record_end(&self.pending, self.quoted_after) {
                Some(end) => break end,
                None if self.pending.len() > MAX_LINE_BYTES => return Err(self.too_long()),
                None => wanted = (2 * self.pending.len()).min(MAX_LINE_BYTES + 1),
            }
        };
        chunk.clear();
        chunk.extend_from_slice(&self.pending[end..]);
        std::mem::swap(chunk, &mut self.pending);
        chunk.truncate(end);
        let first_line = self.line;
        self.line += count_lines(chunk);
        Ok((end > 0).then_some(first_line))
    }

    fn read_more(&mut self) -> Result<()> {
        let known = self.pending.len();
        self.pending.reserve(CHUNK_BYTES + 1);
        let mut limited = (&mut self.stream).take(CHUNK_BYTES as u64);
        let outcome = limited.read_to_end(&mut self.pending);
        self.unify_line_ends(known);
        let line_at = |input: &Self, at: usize| input.line + count_lines(&input.pending[..at]);
        let count = outcome.map_err(|cause| {
            let line = line_at(self, self.pending.len());
            read_error(&self.name, line, self.storage.gzipped, &cause)
        })?;
        if let Some(at) = memchr(0, &self.pending[known..]) {
            // Collections of matrices come as `.tar.gz`, whose mark lies too deep for `peek`.
            let cause = match self.pending.get(257..262) {
                Some(b"ustar") => "this is a tar archive; unpack it, and name the file inside",
                _ => "there is a zero byte, so this is not a text file, or it is damaged",
            };
            return Err(error_at(&self.name, line_at(self, known + at), cause));
        }
        self.text_bytes += count as u64;
        // Relaxed: the counter is only written inside the read above.
        let stored = self.raw_bytes.load(Ordering::Relaxed);
        let beyond_slack = self.text_bytes.saturating_sub(2 * CHUNK_BYTES as u64);
        check_expansion(
            format_args!("{}, line {}", self.name, self.line),
            beyond_slack,
            stored,
        )?;
        self.at_end = count < CHUNK_BYTES;
        if self.at_end {
            // DOS programs end a file with Ctrl-Z.
            self.pending.pop_if(|last| *last == 0x1A);
            if self.pending.last().is_some_and(|&last| last != b'\n') {
                self.pending.push(b'\n');
            }
        }
        Ok(())
    }

    /// Turns each CRLF and each bare CR from `start` on into LF.
    fn unify_line_ends(&mut self, start: usize) {
        let text = &mut self.pending;
        if !self.after_carriage_return && memchr(b'\r', &text[start..]).is_none() {
            return;
        }
        self.storage.carriage_returns = true;
        let (mut kept, mut after_return) = (start, self.after_carriage_return);
        for at in start..text.len() {
            let byte = text[at];
            text[kept] = if byte == b'\r' { b'\n' } else { byte };
            kept += usize::from(!(after_return && byte == b'\n'));
            after_return = byte == b'\r';
        }
        text.truncate(kept);
        self.after_carriage_return = after_return;
    }

    fn too_long(&self) -> Error {
        let limit = MAX_LINE_BYTES >> 20;
        let cause = match memchr(b'\n', &self.pending) {
            Some(_) => format!("a quote opens here and does not close within {limit} MiB"),
            None => format!("the line is longer than {limit} MiB, which is the limit"),
        };
        error_at(&self.name, self.line, cause)
    }
}
