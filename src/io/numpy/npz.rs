//! Model files: NumPy `.npz` archives that `numpy.load` opens without pickle.

use std::fmt::Display;
use std::fs::{File, Metadata};
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::mem::needs_drop;
use std::path::Path;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::npy::{self, Header, invalid};
use crate::engine::check_memory;
use crate::io::errors::excerpt;
use crate::io::limits::{MAX_EXPANSION, allowed_expansion};
use crate::io::output::{is_stream, write_whole};
use crate::{Error, Result};

/// The newest format that this release writes and reads.
const FORMAT_VERSION: i64 = 2;
/// Arrays are converted a piece at a time, so memory follows the data and not a header's claim.
const PIECE_BYTES: usize = 1 << 16;

/// Saves a model of the given `kind`, whole or not at all. `write` adds its arrays.
/// `version` is the earliest format whose readers would not get the model wrong.
pub(crate) fn save_as(
    path: &Path,
    kind: &str,
    version: i64,
    write: impl FnOnce(&mut NpzWriter<'_>) -> io::Result<()>,
) -> Result<()> {
    write_whole(path, |file| {
        let mut sink = Sink {
            file,
            position: 0,
            length: 0,
            failure: None,
        };
        let fill = |archive: &mut dyn Archive| {
            let mut npz = NpzWriter(archive);
            npz.integer("format_version", version)?;
            npz.string("kind", kind)?;
            write(&mut npz)
        };
        // Without seeking, each array's size follows it, which only readers of the index accept.
        if is_stream(path) {
            let mut archive = ZipWriter::new_stream(&mut sink);
            fill(&mut archive)?;
            archive.finish()?;
        } else {
            let mut archive = ZipWriter::new(&mut sink);
            fill(&mut archive)?;
            archive.finish()?;
        }
        sink.failure.map_or(Ok(()), Err)
    })
}

/// Keeps the first failure from the zip writer, which would try again when it is dropped and
/// print what went wrong.
struct Sink<'a, 'f> {
    file: &'a mut BufWriter<&'f File>,
    position: u64,
    length: u64,
    failure: Option<io::Error>,
}

impl Write for Sink<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.failure.is_none() {
            self.failure = self.file.write_all(bytes).err();
        }
        self.position += bytes.len() as u64;
        self.length = self.length.max(self.position);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Sink<'_, '_> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.position = match to {
            io::SeekFrom::Start(position) => position,
            io::SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
            io::SeekFrom::End(offset) => self.length.saturating_add_signed(offset),
        };
        if self.failure.is_none() {
            self.failure = self.file.seek(io::SeekFrom::Start(self.position)).err();
        }
        Ok(self.position)
    }
}

/// A zip writer of either kind.
trait Archive: Write {
    fn start(&mut self, name: &str, options: SimpleFileOptions) -> io::Result<()>;
}

impl<W: Write + Seek> Archive for ZipWriter<W> {
    fn start(&mut self, name: &str, options: SimpleFileOptions) -> io::Result<()> {
        Ok(self.start_file(name, options)?)
    }
}

/// Adds arrays to a model file. An empty shape is a scalar.
pub(crate) struct NpzWriter<'a>(&'a mut dyn Archive);

impl NpzWriter<'_> {
    pub fn floats(&mut self, name: &str, shape: &[usize], values: &[f64]) -> io::Result<()> {
        self.array(name, "<f8", shape, values.iter().map(|v| v.to_le_bytes()))
    }

    pub fn float(&mut self, name: &str, value: f64) -> io::Result<()> {
        self.floats(name, &[], &[value])
    }

    pub fn integers(&mut self, name: &str, values: &[i64]) -> io::Result<()> {
        let items = values.iter().map(|value| value.to_le_bytes());
        self.array(name, "<i8", &[values.len()], items)
    }

    pub fn integer(&mut self, name: &str, value: i64) -> io::Result<()> {
        self.array(name, "<i8", &[], [value.to_le_bytes()].into_iter())
    }

    pub fn indices(&mut self, name: &str, values: &[u32]) -> io::Result<()> {
        let items = values.iter().map(|value| value.to_le_bytes());
        self.array(name, "<u4", &[values.len()], items)
    }

    pub fn strings<S: AsRef<str>>(&mut self, name: &str, values: &[S]) -> io::Result<()> {
        self.text(name, &[values.len()], values)
    }

    pub fn string(&mut self, name: &str, value: &str) -> io::Result<()> {
        self.text(name, &[], &[value])
    }

    fn text<S: AsRef<str>>(&mut self, name: &str, shape: &[usize], values: &[S]) -> io::Result<()> {
        let lengths = values.iter().map(|value| value.as_ref().chars().count());
        let width = lengths.max().unwrap_or(0).max(1);
        let points = values.iter().flat_map(|value| {
            let padded = value.as_ref().chars().chain(std::iter::repeat('\0'));
            padded
                .take(width)
                .map(|point| u32::from(point).to_le_bytes())
        });
        self.array(name, &format!("<U{width}"), shape, points)
    }

    pub(in crate::io) fn array<const BYTES: usize>(
        &mut self,
        name: &str,
        dtype: &str,
        shape: &[usize],
        items: impl Iterator<Item = [u8; BYTES]>,
    ) -> io::Result<()> {
        // As `numpy.savez` does: no compression, and 64-bit sizes.
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .large_file(true);
        self.0.start(&format!("{name}.npy"), options)?;
        npy::write_header(&mut self.0, dtype, shape)?;
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        for item in items {
            piece.extend_from_slice(&item);
            if piece.len() >= PIECE_BYTES {
                self.0.write_all(&piece)?;
                piece.clear();
            }
        }
        self.0.write_all(&piece)
    }
}

trait ReadSeek: Read + Seek {}
impl<T: Read + Seek> ReadSeek for T {}

/// An open model file. It also takes what NumPy saved again: compressed, or in other widths.
pub(crate) struct NpzReader {
    /// As in "the model m.npz".
    name: String,
    /// The file's size. Every size inside it is only a claim.
    bytes: u64,
    archive: ZipArchive<Box<dyn ReadSeek>>,
}

impl NpzReader {
    /// Opens a model file, and refuses one from a later format.
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let file =
            File::open(path).map_err(|e| Error::input(format!("cannot read {name}: {e}")))?;
        let Some(found) = file.metadata().ok().filter(Metadata::is_file) else {
            let cause = "a model is read from a regular file, not a pipe, device or directory";
            return Err(Error::input(format!("cannot read {name}: {cause}")));
        };
        let archive = ZipArchive::new(Box::new(BufReader::new(file)) as _).map_err(|cause| {
            Error::input(format!(
                "{name} is not a model file (.npz), or it is truncated: {cause}"
            ))
        })?;
        let mut npz = Self {
            name: format!("the model {name}"),
            bytes: found.len(),
            archive,
        };
        match npz.integer("format_version")? {
            1..=FORMAT_VERSION => Ok(npz),
            version => Err(npz.error(format!(
                "it has format version {version}, and this release reads 1 to {FORMAT_VERSION}"
            ))),
        }
    }

    /// Opens an archive of data, which took `stored` bytes in its file.
    pub(in crate::io) fn of_data(name: &str, file: Vec<u8>, stored: u64) -> Result<Self> {
        let archive = ZipArchive::new(Box::new(io::Cursor::new(file)) as _);
        Ok(Self {
            name: name.into(),
            bytes: stored,
            archive: archive
                .map_err(|cause| Error::input(format!("cannot use {name}: {cause}")))?,
        })
    }

    /// `completion`, `implicit` or `regression`. A file put together in NumPy need not say which.
    pub fn kind(&mut self) -> Result<String> {
        match (self.has("kind"), self.has("coef")) {
            (true, _) => self.string("kind"),
            (false, true) => Ok("regression".into()),
            (false, false) => Ok("completion".into()),
        }
    }

    pub fn expect_kind(&mut self, wanted: &str) -> Result<()> {
        match self.kind()? {
            kind if kind == wanted => Ok(()),
            kind => Err(self.error(format!(
                "it holds a {} model, and a {wanted} model is needed",
                excerpt(&kind)
            ))),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive
            .index_for_name(&format!("{name}.npy"))
            .is_some()
    }

    /// An array of finite numbers, in row-major order, and its shape.
    pub fn floats(&mut self, name: &str) -> Result<(Vec<f64>, Vec<usize>)> {
        let finite = |header: &Header, item: &[u8]| header.float(item).filter(|v| v.is_finite());
        let (values, header) = self.array(name, "a finite number", finite)?;
        let values = match header.shape[..] {
            [rows, cols] if header.fortran_order => (0..values.len())
                .map(|at| values[at % cols * rows + at / cols])
                .collect(),
            _ => values,
        };
        Ok((values, header.shape))
    }

    /// A list of finite numbers and NaNs.
    pub(in crate::io) fn floats_or_gaps(&mut self, name: &str) -> Result<Vec<f64>> {
        let number = |header: &Header, item: &[u8]| header.float(item).filter(|v| !v.is_infinite());
        Ok(self.array(name, "a finite number", number)?.0)
    }

    /// A list of numbers, of which some may be infinite.
    pub fn unbounded_floats(&mut self, name: &str) -> Result<Vec<f64>> {
        let number = |header: &Header, item: &[u8]| header.float(item).filter(|v| !v.is_nan());
        Ok(self.array(name, "a number", number)?.0)
    }

    pub fn float(&mut self, name: &str) -> Result<f64> {
        let (values, _) = self.floats(name)?;
        self.only(name, values)
    }

    pub fn integers(&mut self, name: &str) -> Result<Vec<i64>> {
        Ok(self.array(name, "an integer", Header::integer)?.0)
    }

    pub fn integer(&mut self, name: &str) -> Result<i64> {
        let values = self.integers(name)?;
        self.only(name, values)
    }

    pub fn indices(&mut self, name: &str) -> Result<Vec<u32>> {
        let index = |header: &Header, item: &[u8]| u32::try_from(header.integer(item)?).ok();
        Ok(self.array(name, "an index", index)?.0)
    }

    pub fn strings(&mut self, name: &str) -> Result<Vec<String>> {
        Ok(self.array(name, "a string", Header::string)?.0)
    }

    pub fn string(&mut self, name: &str) -> Result<String> {
        let values = self.strings(name)?;
        self.only(name, values)
    }

    /// An error that names the file.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::input(format!("cannot use {}: {cause}", self.name))
    }

    fn only<T>(&self, name: &str, mut values: Vec<T>) -> Result<T> {
        let value = values.pop().filter(|_| values.is_empty());
        value.ok_or_else(|| self.error(format!("'{name}' must be a single value")))
    }

    fn array<T>(
        &mut self,
        name: &str,
        expected: &str,
        convert: impl Fn(&Header, &[u8]) -> Option<T>,
    ) -> Result<(Vec<T>, Header)> {
        if !self.has(name) {
            return Err(self.error(format!("it has no array '{name}'")));
        }
        let mut read = || -> io::Result<_> {
            let mut source = self.archive.by_name(&format!("{name}.npy"))?;
            let header = npy::read_header(&mut source)?;
            let mut sides = header.shape.iter();
            let bytes = sides.try_fold(header.item_bytes, |bytes, &side| bytes.checked_mul(side));
            let mut left = (bytes.filter(|&bytes| bytes as u64 <= source.size()))
                .filter(|_| header.item_bytes <= PIECE_BYTES)
                .ok_or_else(|| invalid("its header claims more than the file holds"))?;
            check_size::<T>(&header, left, source.compressed_size().min(self.bytes))?;
            let mut piece = vec![0; left.min(PIECE_BYTES / header.item_bytes * header.item_bytes)];
            let mut values = Vec::new();
            // Room that is reserved is not touched until the data arrive.
            values.try_reserve_exact(left / header.item_bytes)?;
            while left > 0 {
                piece.truncate(left);
                source.read_exact(&mut piece)?;
                left -= piece.len();
                for item in piece.chunks_exact(header.item_bytes) {
                    let wrong = || invalid(format!("an item is not {expected}"));
                    values.push(convert(&header, item).ok_or_else(wrong)?);
                }
            }
            // The checksum is compared when a read reaches the end.
            match source.read(&mut [0])? {
                0 => Ok((values, header)),
                _ => Err(invalid("it is longer than its header says")),
            }
        };
        read().map_err(|cause| self.error(format!("array '{name}': {cause}")))
    }
}

/// Refuses an array of `bytes`, of which the file holds `stored`, that is too large as `T`s.
fn check_size<T>(header: &Header, bytes: usize, stored: u64) -> io::Result<()> {
    // Only strings need dropping. Each has an allocation of its own.
    let heap = match needs_drop::<T>() {
        true => header.item_bytes / 4 + 32,
        false => 0,
    };
    let needed = (bytes / header.item_bytes).saturating_mul(size_of::<T>() + heap);
    if needed.max(bytes) as u64 > allowed_expansion(stored) {
        return Err(invalid(format!(
            "it expands more than {MAX_EXPANSION} times, which is the limit; \
             if it is real, save it without compression"
        )));
    }
    check_memory(needed, "it").map_err(io::Error::other)
}
