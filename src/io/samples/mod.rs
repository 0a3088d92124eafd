//! Samples for regression, from a LIBSVM file or a table.

mod columns;
pub(super) mod data;
#[cfg(feature = "cli")]
mod distribute;
pub(super) mod encode;
mod labels;
mod libsvm;
#[cfg(feature = "cli")]
mod lists;
pub(crate) mod plan;
#[cfg(feature = "cli")]
mod scales;
mod table;

use std::path::Path;

use crate::io::options::ReadOptions;
use crate::io::text::input::Input;
use crate::{Error, Result};
use data::{Purpose, Samples, Schema};
use plan::ColumnChoices;

/// Reads a LIBSVM file or a table, gzipped or not. The path `-` is standard input.
///
/// A training table's categories are encoded and its gaps filled. Its rows with no target, and its
/// columns of dates, names or free text, are left out. [`Samples::notes`] says which.
pub fn read_samples(
    path: impl AsRef<Path>,
    purpose: Purpose<'_>,
    options: &ReadOptions,
) -> Result<Samples> {
    read_with(path.as_ref(), purpose, &ColumnChoices::default(), options)
}

pub(crate) fn read_with(
    path: &Path,
    purpose: Purpose<'_>,
    choices: &ColumnChoices,
    options: &ReadOptions,
) -> Result<Samples> {
    let options = &mut options.clone();
    let earlier = purpose.schema().or(choices.resumed.as_ref());
    for code in earlier.iter().flat_map(|schema| &schema.missing) {
        if !options.missing.contains(code) {
            options.missing.push(code.clone());
        }
    }
    let mut input = Input::open(path, options)?;
    input.is_dealt = true;
    let expects_table = match purpose {
        Purpose::Training {
            target, ignored, ..
        } => {
            target.is_some()
                || [ignored, &choices.categorical, &choices.numeric]
                    .iter()
                    .any(|list| !list.is_empty())
        }
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => !schema.roles.is_empty(),
    };
    let is_libsvm = libsvm::has_pairs(&input.head()?).unwrap_or(!expects_table);
    if !is_libsvm || options.separator.is_some() && expects_table {
        return table::read(input, purpose, choices, options);
    } else if expects_table && purpose.schema().is_none() {
        return Err(Error::input(format!(
            "{} is a LIBSVM file, whose target comes first on each line; options that name columns are for tables (to read it as one, give --separator)",
            input.name
        )));
    }
    if purpose.schema().is_some_and(Schema::has_levels) {
        let name = input.name;
        return Err(Error::input(format!(
            "{name} is a LIBSVM file, but the model needs a table with its categories"
        )));
    } else if purpose.schema().is_none() && !options.missing.is_empty() {
        let name = input.name;
        return Err(Error::input(format!(
            "{name} is a LIBSVM file, which has no gaps; --missing is for tables"
        )));
    }
    libsvm::read(input, purpose)
}
