//! Lists with a value for each sample or feature.

use std::iter::repeat_n;
use std::path::Path;

use foldhash::HashMap;

use super::data::{Role, Samples};
use crate::io::errors::excerpt;
use crate::io::options::ReadOptions;
use crate::io::source;
use crate::io::text::chunks::Chunk;
use crate::io::text::number::parse_cell;
use crate::{Error, Result};

/// Visits each item of a list that is split by lines, spaces, commas or semicolons, and refuses
/// a list that does not have one for each of some `things`, of which there are any of `counts`.
fn read_list<T>(
    path: &Path,
    (counts, things): (&[usize], &str),
    mut parse: impl FnMut(&str) -> Result<T, String> + Send,
) -> Result<Vec<T>>
where
    T: Send,
{
    let mut input = source::open(path, &ReadOptions::default())?;
    let (name, mut items) = (input.name.clone(), Vec::new());
    let (count, most) = (counts[0], counts.iter().copied().max());
    let keep = |kept: &mut (u64, String), chunk: Chunk<'_>| {
        *kept = (chunk.first_line, chunk.text.to_owned());
        Ok(())
    };
    input.parse_chunks(
        |_| (0, String::new()),
        keep,
        |(first_line, text)| {
            let chunk = Chunk {
                name: &name,
                text,
                first_line: *first_line,
            };
            for (number, line) in chunk.lines().filter(|(_, line)| !line.starts_with('#')) {
                for item in line
                    .split([' ', '\t', ',', ';'])
                    .filter(|item| !item.is_empty())
                {
                    if Some(items.len()) == most {
                        let cause = format!("there are more values than the {count} {things}");
                        return Err(chunk.error(number, cause));
                    }
                    items.push(parse(item).map_err(|cause| chunk.error(number, cause))?);
                }
            }
            Ok(())
        },
    )?;
    if !counts.contains(&items.len()) {
        let message = format!(
            "{name} has {} values, but there are {count} {things}",
            items.len()
        );
        return Err(Error::input(message));
    }
    Ok(items)
}

impl Samples {
    /// Reads a group id, of any spelling, for each feature, and numbers the groups.
    #[doc(hidden)]
    pub fn read_groups(&self, path: &Path) -> Result<Vec<u32>> {
        self.read_for_features(path, numbering())
    }

    /// Reads a fold id, of any spelling, for each row, and numbers the folds.
    #[doc(hidden)]
    pub fn read_fold_ids(&self, path: &Path) -> Result<Vec<u32>> {
        self.read_for_rows(path, numbering())
    }

    /// Reads a bound for each feature. It may be infinite.
    #[doc(hidden)]
    pub fn read_bounds(&self, path: &Path) -> Result<Vec<f64>> {
        let bound = |item: &str| {
            item.parse()
                .map_err(|_| format!("{} is not a number", excerpt(item)))
        };
        self.read_for_features(path, bound)
    }

    /// Reads a factor on the penalty for each feature. It may be infinite.
    #[doc(hidden)]
    pub fn read_penalty_weights(&self, path: &Path) -> Result<Vec<f64>> {
        self.read_for_features(path, |item| match item.parse() {
            Ok(f64::INFINITY) => Ok(f64::INFINITY),
            _ => weight(item),
        })
    }

    /// Reads a weight for each row.
    #[doc(hidden)]
    pub fn read_weights(&self, path: &Path) -> Result<Vec<f64>> {
        self.read_for_rows(path, weight)
    }

    /// The list has an item for each of the file's rows, or for each that has a target.
    fn read_for_rows<T: Copy + Send>(
        &self,
        path: &Path,
        parse: impl FnMut(&str) -> Result<T, String> + Send,
    ) -> Result<Vec<T>> {
        let (kept, dropped) = (self.targets.len(), &self.origin.dropped);
        let items = read_list(path, (&[kept + dropped.len(), kept], "samples"), parse)?;
        let is_kept = |row: &usize| items.len() == kept || dropped.binary_search(row).is_err();
        Ok((0..items.len())
            .filter(is_kept)
            .map(|row| items[row])
            .collect())
    }

    /// A table's list has an item for each column, which the column's levels share. It may cover
    /// the columns that were left out, or not. It may also have an item for each feature.
    fn read_for_features<T: Copy + Send>(
        &self,
        path: &Path,
        parse: impl FnMut(&str) -> Result<T, String> + Send,
    ) -> Result<Vec<T>> {
        let schema = &self.schema;
        if schema.encoders.is_empty() {
            return read_list(path, (&[schema.features], "features"), parse);
        }
        let used: Vec<usize> = schema.used_columns().collect();
        let others: Vec<usize> = (0..schema.roles.len())
            .filter(|&at| schema.roles[at] != Role::Target)
            .collect();
        let (offered, features) = (&self.origin.offered, schema.features);
        let counts = [offered.len(), used.len(), others.len(), features];
        let items = read_list(path, (&counts, "columns of features"), parse)?;
        let Some(columns) = [offered, &used, &others]
            .into_iter()
            .find(|list| list.len() == items.len())
        else {
            return Ok(items);
        };
        let item = |at: usize| items[columns.partition_point(|&column| column < at)];
        let repeated = used
            .iter()
            .zip(&schema.encoders)
            .map(|(&at, encoder)| repeat_n(item(at), encoder.features()));
        Ok(repeated.flatten().collect())
    }
}

/// Numbers ids in the order that they first occur.
fn numbering() -> impl FnMut(&str) -> Result<u32, String> + Send {
    let mut numbers: HashMap<String, u32> = HashMap::default();
    move |id| {
        let next = numbers.len() as u32;
        Ok(*numbers.entry(id.to_owned()).or_insert(next))
    }
}

fn weight(item: &str) -> Result<f64, String> {
    let refusal = || format!("{} is not a weight: a number from 0", excerpt(item));
    parse_cell(item, None)?
        .filter(|weight| *weight >= 0.0)
        .ok_or_else(refusal)
}
