//! Opens a data file of any format, by its first bytes.
//!
//! An array, a workbook or a Parquet file is spelled out as comma-separated text, with every number
//! exact. One reader then finds the header, the layout and the columns' kinds for all formats.

mod array;
mod csv;
#[cfg(feature = "parquet")]
mod parquet;
pub(super) mod sparse;
#[cfg(feature = "xlsx")]
mod workbook;

use std::fmt::Display;
use std::io::Cursor;
use std::path::Path;

use zip::ZipArchive;

use crate::io::numpy::npz::NpzReader;
use crate::io::options::ReadOptions;
use crate::io::text::bytes::{Bytes, Stream, open_raw};
use crate::io::text::input::{Conversion, Input};
use crate::{Error, Result};
use sparse::SparseArray;

/// Formats that people pass by mistake, by their first bytes.
const FOREIGN_FORMATS: [(&[u8], &str); 7] = [
    (
        b"\xD0\xCF\x11\xE0",
        "an Excel .xls workbook, or one with a password",
    ),
    (b"MATLAB 5", "a MATLAB .mat file"),
    (b"MATLAB 7", "a MATLAB .mat file"),
    (b"\x89HDF", "an HDF5 file"),
    (b"BZh91AY", "compressed with bzip2"),
    (b"\xFD7zXZ", "compressed with xz"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd"),
];

/// What a file holds.
pub(super) enum Source {
    Text(Box<Input>),
    /// It is too large to spell out cell by cell.
    Sparse(SparseArray, Bytes),
}

/// Opens a file, or standard input for `-`, as text.
pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Input> {
    let (name, stream, size) = open_raw(path)?;
    text(name, stream, size, options)
}

/// A file's `raw` bytes as text. A sparse array becomes Matrix Market.
pub(crate) fn text(
    name: String,
    raw: Stream,
    size: Option<u64>,
    options: &ReadOptions,
) -> Result<Input> {
    match Source::new(Bytes::new(name, raw, size, options)?, options)? {
        Source::Text(input) => Ok(*input),
        Source::Sparse(array, bytes) => converted(bytes, array.into_market()?, options),
    }
}

impl Source {
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let (name, stream, size) = open_raw(path)?;
        Self::new(Bytes::new(name, stream, size, options)?, options)
    }

    fn new(mut bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        let name = &bytes.name.clone();
        let starts_with = |mark: &[u8]| bytes.start.starts_with(mark);
        if let Some((_, format)) = FOREIGN_FORMATS.iter().find(|format| starts_with(format.0)) {
            return Err(foreign(name, format));
        }
        let spelled = if starts_with(b"\x93NUMPY") {
            array::spell(name, bytes.take_all()?)?
        } else if starts_with(b"PAR1\x15") {
            #[cfg(not(feature = "parquet"))]
            return Err(lacks_feature(name, "a Parquet file", "parquet"));
            #[cfg(feature = "parquet")]
            parquet::spell(name, bytes.take_all()?, bytes.stored())?
        } else if starts_with(b"PK\x03\x04") {
            return Self::of_archive(bytes, options);
        } else {
            return Ok(Self::Text(Input::new(bytes, options)?.into()));
        };
        Ok(Self::Text(converted(bytes, spelled, options)?.into()))
    }

    fn of_archive(mut bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        let (all, name, stored) = (bytes.take_all()?, &bytes.name.clone(), bytes.stored());
        let mut archive = ZipArchive::new(Cursor::new(&all[..]))
            .map_err(|cause| damaged(name, "zip archive (.xlsx or .npz)", cause))?;
        let has = |member: &str| archive.index_for_name(member).is_some();
        let spelled = if has("format_version.npy") {
            return Err(Error::input(format!(
                "{name} is a model, but a data file is needed here"
            )));
        } else if has("format.npy") && has("shape.npy") {
            let array = SparseArray::read(name, NpzReader::of_data(name, all, stored)?)?;
            return Ok(Self::Sparse(array, bytes));
        } else if has("xl/workbook.xml") {
            #[cfg(not(feature = "xlsx"))]
            return Err(lacks_feature(name, "a workbook", "xlsx"));
            #[cfg(feature = "xlsx")]
            workbook::spell(name, archive, stored, options.sheet.as_deref())?
        } else if let Some(array) = array::only_member(name, &mut archive, stored)? {
            array::spell(name, array)?
        } else {
            return Err(foreign(
                name,
                "a zip archive, but not a workbook (.xlsx) or one NumPy or SciPy array",
            ));
        };
        Ok(Self::Text(converted(bytes, spelled, options)?.into()))
    }
}

/// The text that stands for a binary file, and what is known of it.
type Spelled = (Stream, Conversion);

fn converted(bytes: Bytes, (rest, conversion): Spelled, options: &ReadOptions) -> Result<Input> {
    let mut input = Input::new(Bytes { rest, ..bytes }, options)?;
    input.conversion = Some(conversion);
    Ok(input)
}

fn foreign(name: &str, format: &str) -> Error {
    Error::input(format!(
        "{name} is {format}; save or unpack the data as text, such as CSV, gzipped or not"
    ))
}

fn damaged(name: &str, format: &str, cause: impl Display) -> Error {
    let cause: String = cause
        .to_string()
        .chars()
        .filter(|symbol| !symbol.is_control())
        .take(200)
        .collect();
    Error::input(format!("cannot read the {format} {name}: {cause}"))
}

#[cfg(not(all(feature = "xlsx", feature = "parquet")))]
fn lacks_feature(name: &str, format: &str, feature: &str) -> Error {
    Error::input(format!(
        "{name} is {format}, which this build does not read; save the data as CSV, or run \
         `cargo install --path . --features {feature}` in the source tree"
    ))
}
