//! What a caller can say about a data file. Whatever is left unsaid is inferred from the file.

use std::fmt;
use std::sync::Arc;

/// Reading is bound by the disk or by gzip well before this many parsers are busy.
const MAX_PARSERS: usize = 16;

/// What stands between the cells of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Separator {
    /// One ASCII character, such as a comma or a tab.
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
    /// `::`, as in MovieLens.
    DoubleColon,
}

impl Separator {
    /// The text to write between two cells.
    pub(crate) fn text(self) -> String {
        match self {
            Self::Byte(byte) => char::from(byte).to_string(),
            Self::Spaces => " ".into(),
            Self::DoubleColon => "::".into(),
        }
    }
}

impl fmt::Display for Separator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Byte(b',') => formatter.write_str("commas"),
            Self::Byte(b';') => formatter.write_str("semicolons"),
            Self::Byte(b'\t') => formatter.write_str("tabs"),
            Self::Spaces => formatter.write_str("spaces"),
            other => write!(formatter, "'{}'", other.text()),
        }
    }
}

/// The decimal mark. The other of the two may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// How a table holds a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// One entry a line: row id, column id, value.
    Long,
    /// One row of the matrix a line, perhaps after some labels.
    Wide,
}

/// How to read a data file. The default infers everything, and refuses a file that is ambiguous.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// What stands between cells.
    pub separator: Option<Separator>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// Whether the table's first line names its columns.
    pub header: Option<bool>,
    /// More spellings of a gap, such as `-999`. A number matches by value, and a word in any
    /// letter case.
    pub missing: Vec<String>,
    /// The sheet of a workbook: a name, or a number from 1. `None` is the first visible one that
    /// has cells.
    pub sheet: Option<String>,
    /// Whether a matrix is long or wide.
    pub layout: Option<Layout>,
    /// The columns of a long table that hold the row id, the column id, the value and, if there
    /// is a fourth, the weight: each a name from the header, or a number from 1.
    pub columns: Vec<String>,
    /// How many leading columns of a wide table are labels.
    pub label_columns: Option<usize>,
    /// Columns of a matrix's table that are not to be fitted: each a name, or a number from 1.
    pub ignore: Vec<String>,
    /// Whether a matrix holds the counts of implicit feedback. A long table then needs no values, as a
    /// bare pair counts 1, and a negative value is refused.
    pub implicit: bool,
    /// Parsing threads. `None` uses the CPUs that this process may use.
    pub threads: Option<usize>,
    /// Told the bytes read so far and the file's size, if it has one.
    pub(crate) progress: Option<ReadProgress>,
    /// Several ranks each read a share of a matrix's entries.
    pub(crate) peers: crate::Peers,
}

pub(crate) type ReadProgress = Arc<dyn Fn(u64, Option<u64>) + Send + Sync>;

impl ReadOptions {
    pub(crate) fn parsers(&self) -> usize {
        let available = || self.peers.usable_cpus(&crate::Settings::default());
        self.threads.unwrap_or_else(available).clamp(1, MAX_PARSERS)
    }
}

impl fmt::Debug for ReadOptions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("ReadOptions")
            .field("separator", &self.separator)
            .field("decimal", &self.decimal)
            .field("header", &self.header)
            .field("missing", &self.missing)
            .field("sheet", &self.sheet)
            .field("layout", &self.layout)
            .field("columns", &self.columns)
            .field("label_columns", &self.label_columns)
            .field("ignore", &self.ignore)
            .field("implicit", &self.implicit)
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}
