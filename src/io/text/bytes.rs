//! A data file's bytes, unpacked if it is gzipped.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::bufread::GzDecoder;

use super::chunks::append;
use crate::io::errors::error_at;
use crate::io::limits::check_expansion;
use crate::io::options::{ReadOptions, ReadProgress};
use crate::{Error, Result};

const PIECE_BYTES: usize = 256 << 10;

pub(crate) type Stream = Box<dyn Read + Send>;

/// Opens a file, or standard input for `-`: its name for messages, its bytes and its size.
pub(crate) fn open_raw(path: &Path) -> Result<(String, Stream, Option<u64>)> {
    if path == Path::new("-") {
        return Ok(("standard input".into(), Box::new(io::stdin()), None));
    }
    let name = path.display().to_string();
    let file = File::open(path).map_err(|e| Error::input(format!("cannot read {name}: {e}")))?;
    let metadata = file.metadata().ok();
    if metadata.as_ref().is_some_and(|found| found.is_dir()) {
        return Err(Error::input(format!("{name} is a directory, not a file")));
    }
    let size = metadata.filter(|found| found.is_file()).map(|m| m.len());
    Ok((name, Box::new(file), size))
}

/// An open file whose format is not yet known.
pub(in crate::io) struct Bytes {
    pub name: String,
    /// The first few, which tell the format. `rest` follows them.
    pub start: Vec<u8>,
    pub rest: Stream,
    pub gzipped: bool,
    pub size: Option<u64>,
    /// How much of the file itself has been read.
    pub raw_bytes: Arc<AtomicU64>,
}

impl Bytes {
    pub fn new(
        name: String,
        raw: Stream,
        size: Option<u64>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let raw_bytes = Arc::new(AtomicU64::new(0));
        let counted = Counted {
            raw,
            size,
            bytes: Arc::clone(&raw_bytes),
            progress: options.progress.clone(),
        };
        let (mut start, mut rest) =
            peek(Box::new(counted)).map_err(|cause| read_error(&name, 1, false, &cause))?;
        let gzipped = start.starts_with(&[0x1F, 0x8B]);
        if gzipped {
            let packed = BufReader::with_capacity(32 << 10, Cursor::new(start).chain(rest));
            let inflated = Gunzip(Some(GzDecoder::new(packed)));
            (start, rest) =
                peek(Box::new(inflated)).map_err(|cause| read_error(&name, 1, true, &cause))?;
        }
        Ok(Self {
            name,
            start,
            rest,
            gzipped,
            size,
            raw_bytes,
        })
    }

    /// How much of the file itself has been read. Only reads on this thread change it.
    pub fn stored(&self) -> u64 {
        self.raw_bytes.load(Ordering::Relaxed)
    }

    /// Takes all the bytes, within the limits on memory and expansion.
    pub fn take_all(&mut self) -> Result<Vec<u8>> {
        let (mut all, mut piece) = (std::mem::take(&mut self.start), Vec::new());
        loop {
            let outcome = (&mut self.rest)
                .take(PIECE_BYTES as u64)
                .read_to_end(&mut piece);
            let failure = |cause| {
                Error::input(format!(
                    "{}: {}",
                    self.name,
                    read_failure(self.gzipped, &cause)
                ))
            };
            if outcome.map_err(failure)? == 0 {
                return Ok(all);
            }
            append(&mut all, &mut piece, &self.name)?;
            check_expansion(&self.name, all.len() as u64, self.stored())?;
        }
    }
}

/// Reads a gzip's members one after another, and passes over the zeros that tapes and some
/// servers pad them with.
struct Gunzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let has_more = skip_zeros(member.get_mut())?;
            let ended = self.0.take().filter(|_| has_more);
            self.0 = ended.map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Says whether anything follows the zeros.
fn skip_zeros(packed: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let ahead = packed.fill_buf()?;
        match ahead.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!ahead.is_empty()),
            zeros => packed.consume(zeros),
        }
    }
}

pub(super) fn read_error(name: &str, line: u64, gzipped: bool, cause: &io::Error) -> Error {
    error_at(name, line, read_failure(gzipped, cause))
}

fn read_failure(gzipped: bool, cause: &io::Error) -> String {
    match (gzipped, cause.kind()) {
        (true, io::ErrorKind::UnexpectedEof) => "the gzip is truncated".into(),
        (true, io::ErrorKind::InvalidInput) => format!("the gzip is damaged: {cause}"),
        _ => format!("cannot read the file: {cause}"),
    }
}

/// Splits off the first few bytes, which tell the format.
fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut start = Vec::new();
    (&mut stream).take(8).read_to_end(&mut start)?;
    Ok((start, stream))
}

/// Counts the bytes of the file itself, before they are expanded.
struct Counted {
    raw: Stream,
    size: Option<u64>,
    bytes: Arc<AtomicU64>,
    progress: Option<ReadProgress>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.raw.read(buffer)?;
        let before = self.bytes.fetch_add(count as u64, Ordering::Relaxed);
        if let Some(progress) = &self.progress {
            progress(before + count as u64, self.size);
        }
        Ok(count)
    }
}
