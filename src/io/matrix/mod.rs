//! Reads a partly observed matrix from a file in any of the formats.

pub(crate) mod blocks;
mod codes;
mod duplicates;
mod fast_path;
pub(crate) mod infer;
pub(crate) mod long;
pub(crate) mod market;
mod triplets;
pub(crate) mod wide;

use std::path::Path;

use crate::Result;
use crate::completion::Entries;
use crate::io::errors::{error_at, excerpt};
use crate::io::ids::{lookalikes, positions};
use crate::io::options::ReadOptions;
use crate::io::source;
use crate::io::text::chunks::threads_for;
use crate::io::text::input::{Input, Storage};
use crate::io::text::records::Dialect;
use crate::io::text::table::Table;
use duplicates::count_duplicates;
use infer::layout::{Arrangement, Expect, arrange, sdmx_columns};
use long::Long;
use market::{Market, has_banner};
use triplets::Labelled;
use wide::Wide;

/// A matrix as a file gave it. Rows and columns without entries are left out.
///
/// A wide table keeps its order. Other ids are sorted: integers by value, then text.
#[derive(Debug)]
#[non_exhaustive]
pub struct Matrix {
    /// The entries, in the file's order.
    pub entries: Entries<'static>,
    /// Each row's id, as the file spells it.
    pub row_ids: Vec<String>,
    /// Each column's id, as the file spells it.
    pub col_ids: Vec<String>,
    /// How the file was read, in words.
    pub description: String,
    /// How many entries repeat the row and column of an earlier one. Each is an observation.
    pub duplicates: usize,
    /// What the user should know of, though it did not stop the reading.
    pub warnings: Vec<String>,
    /// The columns of a wide table that are not fitted: each one's name, and what it holds.
    pub unused_columns: Vec<(String, &'static str)>,
    pub(crate) form: Form,
    /// Whether the file was an array, a workbook or Parquet.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub(crate) is_binary: bool,
}

/// What it takes to find each cell in the file again.
#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) enum Form {
    Market(Market),
    Long(Body, Long),
    Wide(Body, Wide),
}

impl Form {
    fn unused_columns(&self) -> Vec<(String, &'static str)> {
        let Self::Wide(body, wide) = self else {
            return Vec::new();
        };
        let unused = wide.roles.unused.iter();
        unused
            .map(|&(column, holds)| (body.column_name(column), holds))
            .collect()
    }
}

impl Body {
    /// A column's name, or else its number.
    pub fn column_name(&self, column: usize) -> String {
        let name = self.header.get(column).filter(|name| !name.is_empty());
        name.cloned()
            .unwrap_or_else(|| format!("column {}", column + 1))
    }
}

/// The part of a table below its header.
#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) struct Body {
    pub dialect: Dialect,
    pub header: Vec<String>,
    pub first_line: u64,
    pub storage: Storage,
}

/// Reads a Matrix Market file, a table of triplets or a wide table. It may be gzipped, and the
/// path `-` is standard input.
///
/// ```
/// use dasyflexa::io::{ReadOptions, read_matrix};
///
/// let matrix = read_matrix("examples/data/fertility.csv", &ReadOptions::default())?;
/// assert_eq!(matrix.entries.len(), 10_284);
/// assert_eq!((&*matrix.row_ids[0], &*matrix.col_ids[0]), ("Aruba", "1960"));
/// # Ok::<(), dasyflexa::Error>(())
/// ```
///
/// # Errors
/// If the file is malformed, has no entries, or could be read in two ways that `options` does not
/// choose between. The message names the file, the line and the cause.
pub fn read_matrix(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Matrix> {
    Matrix::read(
        source::open(path.as_ref(), options)?,
        options,
        Expect::default(),
    )
}

impl Matrix {
    pub(crate) fn read(mut input: Input, options: &ReadOptions, expect: Expect) -> Result<Self> {
        let expect = Expect {
            may_be_pairs: expect.may_be_pairs || options.implicit,
            ..expect
        };
        let (options, is_binary) = (&input.options(options), input.conversion.is_some());
        let (name, mut warnings) = (input.name.clone(), Vec::new());
        let (found, form, description) = if has_banner(&input.head()?) {
            let market = Market::open(&mut input)?;
            let found = market.read(&mut input)?;
            let ((rows, cols), storage) = (market.shape, input.storage.describe());
            let format = match &input.conversion {
                Some(conversion) => conversion.description.clone(),
                None => format!("Matrix Market, {}", market.qualifiers),
            };
            let description = format!("{format}, {rows} × {cols}{storage}");
            (found, Form::Market(market), description)
        } else if name.trim_end_matches(".gz").ends_with(".mtx") && options.layout.is_none() {
            // Read as triplets, its size line would pass for an entry.
            let cause =
                "the '%%MatrixMarket' banner is missing; for plain triplets, give --layout long";
            return Err(error_at(&name, 1, cause));
        } else {
            let table = Table::open(blocks::as_triplets(input, options)?, options)?;
            read_table(table, options, expect, &mut warnings)?
        };
        if !expect.only_pairs {
            warnings.extend(codes::warnings(
                &name,
                &found,
                matches!(form, Form::Wide(..)),
            ));
        }
        let Labelled {
            triplets,
            row_ids,
            col_ids,
        } = found;
        let peers = &options.peers;
        if peers.total(triplets.values.len())? == 0 {
            return Err(error_at(
                &name,
                1,
                format!("the file has no values (read as {description})"),
            ));
        }
        let shape = (row_ids.len(), col_ids.len());
        let mut entries = Entries::new(shape, triplets.rows, triplets.cols, triplets.values)?;
        if peers.total(triplets.weights.len())? > 0 {
            entries = entries.with_weights(triplets.weights)?;
        }
        let can_repeat = !expect.only_pairs && !matches!(form, Form::Wide(..));
        let duplicates = if can_repeat {
            let threads = threads_for(entries.len(), options.parsers());
            count_duplicates(&entries, threads, peers)?
        } else {
            0
        };
        if let Form::Long(body, _) = &form
            && duplicates > 0
            && options.columns.is_empty()
            && sdmx_columns(&body.header).is_some()
        {
            let cause = "a row has several values for one period, so the file holds several series; \
                         keep one, or name a column that tells them apart with --columns ROW,COL,VALUE";
            return Err(error_at(&name, body.first_line, cause));
        }
        // Repeated counts add up, as anyone would expect.
        if duplicates > 0
            && !options.implicit
            && !matches!(form, Form::Long(_, Long { value: None, .. }))
        {
            warnings.push(format!(
                "{name}: {duplicates} of the entries duplicate an earlier pair; each counts as an observation"
            ));
        }
        for (first, second) in [&row_ids, &col_ids]
            .into_iter()
            .filter_map(|ids| lookalikes(ids))
        {
            let (first, second) = (excerpt(first), excerpt(second));
            warnings.push(format!(
                "{name}: {first} and {second} count as different ids"
            ));
        }
        if triplets.gaps > 0 {
            warnings.push(format!(
                "{name}: {} of the lines have no value, and are gaps",
                triplets.gaps
            ));
        }
        Ok(Self {
            entries,
            row_ids,
            col_ids,
            description,
            duplicates,
            warnings,
            unused_columns: form.unused_columns(),
            form,
            is_binary,
        })
    }

    /// The entries under the numbering of other ids, such as a model's, and how many of them have
    /// an id that is not among those. Such an id gets the index just past the last, for which
    /// [`Model::predict`](crate::completion::Model::predict) uses the biases that there are.
    pub fn renumbered(&self, row_ids: &[String], col_ids: &[String]) -> (Entries<'static>, usize) {
        let renumber = |indices: &[u32], ids, known: &[String]| -> Vec<u32> {
            let (positions, unknown) = (positions(ids, known), known.len() as u32);
            indices
                .iter()
                .map(|&at| positions[at as usize].unwrap_or(unknown))
                .collect()
        };
        let entries = Entries {
            shape: (row_ids.len() + 1, col_ids.len() + 1),
            rows: renumber(&self.entries.rows, &self.row_ids, row_ids).into(),
            cols: renumber(&self.entries.cols, &self.col_ids, col_ids).into(),
            values: self.entries.values.clone(),
            weights: self.entries.weights.clone(),
        };
        let is_unseen = |&(row, col, _): &_| row == row_ids.len() || col == col_ids.len();
        let unseen = entries.iter().filter(is_unseen).count();
        (entries, unseen)
    }

    /// Whether the file gives pairs and no values, so that each entry is 1.
    pub fn is_pairs(&self) -> bool {
        match &self.form {
            Form::Market(market) => market.is_pattern,
            Form::Long(_, long) => long.value.is_none(),
            Form::Wide(..) => false,
        }
    }

    /// Whether the file has a line for each entry or for each row.
    #[cfg(feature = "cli")]
    pub(crate) fn layout(&self) -> crate::io::options::Layout {
        match self.form {
            Form::Wide(..) => crate::io::options::Layout::Wide,
            _ => crate::io::options::Layout::Long,
        }
    }
}

fn read_table(
    mut table: Table,
    options: &ReadOptions,
    expect: Expect,
    warnings: &mut Vec<String>,
) -> Result<(Labelled, Form, String)> {
    let arrangement = arrange(&mut table, options, expect)?;
    let first_line = table.input.line();
    let body = |table: Table| Body {
        dialect: table.dialect,
        header: table.header,
        first_line,
        storage: table.input.storage,
    };
    match arrangement {
        Arrangement::Long(long) if long.value.is_none() && !expect.only_pairs && !expect.may_be_pairs => {
            Err(table.error("a line needs a row id, a column id and a value; bare pairs are for implicit feedback"))
        }
        Arrangement::Long(long) => {
            if options.header.is_none()
                && table.header.is_empty()
                && table.sample[0].cells == ["0", "1", "2"]
            {
                let hint = "'0,1,2' is read as an entry; if it is the header that pandas writes, give --header yes";
                warnings.push(table.error(hint).to_string());
            }
            let found = long.read(&mut table, expect.only_pairs)?;
            let lines = if long.value.is_some() { "triplets" } else { "pairs" };
            let description = format!("{lines} {}; {}", table.describe(), long.describe(&table));
            Ok((found, Form::Long(body(table), long), description))
        }
        Arrangement::Wide(roles) => {
            let (found, wide) = wide::read(&mut table, roles, warnings)?;
            let (rows, cols, labels) = (wide.rows.len(), wide.cols.len(), wide.roles.labels);
            let plural = if labels == 1 { "" } else { "s" };
            let description = format!(
                "a wide table {}; {rows} × {cols} cells after {labels} label column{plural}",
                table.describe()
            );
            Ok((found, Form::Wide(body(table), wide), description))
        }
    }
}
