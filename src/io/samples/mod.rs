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
mod sparse;
mod table;

use std::path::Path;

use crate::io::options::ReadOptions;
use crate::io::source::Source;
use crate::{Error, Result};
use data::{Purpose, Samples};
use plan::ColumnChoices;

/// Reads a LIBSVM file, a table or an array, gzipped or not. The path `-` is standard input.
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
    let mut input = match Source::open(path, options)? {
        Source::Text(input) => *input,
        Source::Sparse(array, _) => {
            check_bare_numbers(&array.name, "a sparse array", purpose, choices, options)?;
            return sparse::read(array, purpose, &options.peers);
        }
    };
    input.is_dealt = true;
    let expects_table = match purpose {
        Purpose::Training {
            target, ignored, ..
        } => {
            target.is_some()
                || names_side_columns(choices)
                || [ignored, &choices.categorical, &choices.numeric]
                    .iter()
                    .any(|list| !list.is_empty())
        }
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => !schema.roles.is_empty(),
    };
    let is_libsvm =
        input.conversion.is_none() && libsvm::has_pairs(&input.head()?).unwrap_or(!expects_table);
    if !is_libsvm || options.separator.is_some() && expects_table {
        let options = &input.options(options);
        return table::read(input, purpose, choices, options);
    } else if expects_table && purpose.schema().is_none() {
        return Err(Error::input(format!(
            "{} is a LIBSVM file, whose target comes first on each line; options that name columns are for tables (to read it as one, give --separator)",
            input.name
        )));
    }
    check_bare_numbers(&input.name, "a LIBSVM file", purpose, choices, options)?;
    libsvm::read(input, purpose)
}

fn names_side_columns(choices: &ColumnChoices) -> bool {
    choices.offset.is_some() || choices.weights.is_some() || choices.folds.is_some()
}

/// Refuses to look for categories or gaps in a `format` that has neither.
fn check_bare_numbers(
    name: &str,
    format: &str,
    purpose: Purpose<'_>,
    choices: &ColumnChoices,
    options: &ReadOptions,
) -> Result<()> {
    let cause = match purpose.schema() {
        Some(schema) if schema.has_levels() => "the model needs a table with its categories",
        Some(schema) if schema.has_offsets() => "the model needs a table with its offsets",
        None if names_side_columns(choices) => {
            "--offset, --weights-column and --fold-column are for tables"
        }
        None if !(options.missing.is_empty() && choices.categorical.is_empty()) => {
            "--missing and --categorical are for tables"
        }
        _ => return Ok(()),
    };
    Err(Error::input(format!("{name} is {format}, but {cause}")))
}
