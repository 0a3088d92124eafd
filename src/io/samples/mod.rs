//! Samples for regression, from a LIBSVM file or a table.

pub(super) mod data;
#[cfg(feature = "cli")]
mod distribute;
mod labels;
mod libsvm;
#[cfg(feature = "cli")]
pub(crate) mod lists;
mod table;

use std::path::Path;

use crate::io::options::ReadOptions;
use crate::io::text::input::Input;
use crate::{Error, Result};
use data::{Purpose, Samples};

/// Reads a LIBSVM file or a table, gzipped or not. The path `-` is standard input.
pub fn read_samples(
    path: impl AsRef<Path>,
    purpose: Purpose<'_>,
    options: &ReadOptions,
) -> Result<Samples> {
    let mut input = Input::open(path.as_ref(), options)?;
    input.is_dealt = true;
    let expects_table = match purpose {
        Purpose::Training {
            target, ignored, ..
        } => target.is_some() || !ignored.is_empty(),
        Purpose::Scoring(schema) | Purpose::Prediction(schema) => !schema.roles.is_empty(),
    };
    let is_libsvm = libsvm::has_pairs(&input.head()?).unwrap_or(!expects_table);
    if !is_libsvm || options.separator.is_some() && expects_table {
        return table::read(input, purpose, options);
    } else if expects_table && purpose.schema().is_none() {
        return Err(Error::input(format!(
            "{} is a LIBSVM file, whose target comes first on each line; --target and --ignore are for tables (to read it as one, give --separator)",
            input.name
        )));
    }
    libsvm::read(input, purpose)
}
