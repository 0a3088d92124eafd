//! Reading a matrix as the command line asks.

use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use clap::{Args, ValueEnum};
use parking_lot::Mutex;

use super::{Console, TableArgs};
use crate::io::matrix::infer::layout::Expect;
use crate::io::source;
use crate::io::text::bytes::open_raw;
use crate::io::text::chunks::append;
use crate::io::text::input::Input;
use crate::io::{Layout, Matrix, ReadOptions};
use crate::{Peers, Result};

#[derive(Clone, Copy, Debug, ValueEnum)]
enum LayoutName {
    /// One entry a line: row id, column id, value
    Long,
    /// One row of the matrix a line
    Wide,
}

/// The options that settle how a table holds a matrix.
#[derive(Args, Clone, Debug)]
pub struct MatrixArgs {
    #[command(flatten)]
    pub table: TableArgs,
    /// How the table holds the matrix
    #[arg(long, value_enum)]
    layout: Option<LayoutName>,
    /// A long table's columns, by name or by number from 1
    #[arg(long, value_name = "ROW,COL[,VALUE[,WEIGHT]]", value_delimiter = ',')]
    columns: Vec<String>,
    /// How many leading columns of a wide table are labels
    #[arg(long, value_name = "N")]
    label_columns: Option<usize>,
    /// Columns to leave out of the fit, by name or by number from 1; --fill copies them
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    ignore: Vec<String>,
}

impl MatrixArgs {
    pub fn reader(&self, threads: Option<usize>, console: &Console) -> MatrixReader {
        let options = ReadOptions {
            layout: self.layout.map(|name| match name {
                LayoutName::Long => Layout::Long,
                LayoutName::Wide => Layout::Wide,
            }),
            columns: self.columns.clone(),
            label_columns: self.label_columns,
            ignore: self.ignore.clone(),
            ..self.table.read_options(threads)
        };
        MatrixReader {
            options: console.loading(options),
            console: console.clone(),
            may_be_pairs: false,
        }
    }
}

/// Reads matrices, showing progress and warnings.
pub struct MatrixReader {
    options: ReadOptions,
    console: Console,
    may_be_pairs: bool,
}

/// A file's bytes, kept because a pipe cannot be read twice and a file may change.
#[derive(Clone)]
pub struct KeptFile {
    name: String,
    bytes: Arc<Vec<u8>>,
}

impl AsRef<[u8]> for KeptFile {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl KeptFile {
    pub(super) fn input(&self, options: &ReadOptions) -> Result<Input> {
        let (stream, size) = (Box::new(Cursor::new(self.clone())), self.bytes.len() as u64);
        source::text(self.name.clone(), stream, Some(size), options)
    }
}

/// Keeps the bytes as they are parsed, so that a bad file is refused before all of it is held.
struct Recorder<R> {
    stream: R,
    name: String,
    bytes: Arc<Mutex<Vec<u8>>>,
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        let piece = &mut buffer[..count].to_vec();
        append(&mut self.bytes.lock(), piece, &self.name).map_err(io::Error::other)?;
        Ok(count)
    }
}

impl MatrixReader {
    /// A reader that gives each rank a share of a file's entries.
    pub fn among(mut self, peers: &Peers) -> Self {
        self.options.peers = peers.clone();
        self
    }

    /// A reader of counts if the model `is_implicit`. Otherwise one that takes bare pairs only if
    /// they `may_decide` that it is.
    pub fn for_model(mut self, is_implicit: bool, may_decide: bool) -> Self {
        (self.options.implicit, self.may_be_pairs) = (is_implicit, may_decide);
        self
    }

    pub fn read(&self, path: &Path) -> Result<Matrix> {
        self.read_input(source::open(path, &self.options)?, Expect::default())
    }

    /// Reads a file that goes with `first`, and so has its layout if it could have either.
    pub fn read_like(&self, path: &Path, first: &Matrix) -> Result<Matrix> {
        let expect = Expect {
            layout: Some(first.layout()),
            ..Expect::default()
        };
        self.read_input(source::open(path, &self.options)?, expect)
    }

    /// Reads the pairs to predict. A long table need not have values.
    pub fn read_pairs(&self, path: &Path) -> Result<Matrix> {
        let expect = Expect {
            layout: Some(Layout::Long),
            only_pairs: true,
            ..Expect::default()
        };
        self.read_input(source::open(path, &self.options)?, expect)
    }

    /// Also keeps the file, to write it back with its gaps filled.
    pub fn read_and_keep(&self, path: &Path) -> Result<(Matrix, KeptFile)> {
        let ((name, stream, size), bytes) = (open_raw(path)?, Arc::default());
        let recorder = Recorder {
            stream,
            name: name.clone(),
            bytes: Arc::clone(&bytes),
        };
        let input = source::text(name.clone(), Box::new(recorder), size, &self.options)?;
        let matrix = self.read_input(input, Expect::default())?;
        let bytes = Arc::new(std::mem::take(&mut *bytes.lock()));
        Ok((matrix, KeptFile { name, bytes }))
    }

    fn read_input(&self, input: Input, expect: Expect) -> Result<Matrix> {
        let expect = Expect {
            may_be_pairs: self.may_be_pairs,
            ..expect
        };
        let matrix = Matrix::read(input, &self.options, expect)?;
        self.console.clear();
        matrix
            .warnings
            .iter()
            .for_each(|warning| self.console.warn(warning));
        Ok(matrix)
    }
}
