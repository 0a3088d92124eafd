//! Lists with a value for each sample or feature.

use std::path::Path;

use foldhash::HashMap;

use crate::io::errors::excerpt;
use crate::io::options::ReadOptions;
use crate::io::text::chunks::Chunk;
use crate::io::text::input::Input;
use crate::io::text::number::{is_gap, parse_cell};
use crate::{Error, Result};

/// Visits each item of a list that is split by lines, spaces, commas or semicolons, and refuses
/// a list that does not have one for each of `count` `things`.
fn read_list<T>(
    path: &Path,
    (count, things): (usize, &str),
    mut parse: impl FnMut(&str) -> Result<T, String> + Send,
) -> Result<Vec<T>>
where
    T: Send,
{
    let mut input = Input::open(path, &ReadOptions::default())?;
    let (name, mut items) = (input.name.clone(), Vec::new());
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
                    if items.len() == count {
                        let cause = format!("there are more values than the {count} {things}");
                        return Err(chunk.error(number, cause));
                    }
                    items.push(parse(item).map_err(|cause| chunk.error(number, cause))?);
                }
            }
            Ok(())
        },
    )?;
    if items.len() != count {
        let message = format!(
            "{name} has {} values, but there are {count} {things}",
            items.len()
        );
        return Err(Error::input(message));
    }
    Ok(items)
}

/// Reads a group id, of any spelling, for each of so many features, and numbers the groups.
pub fn read_groups(path: impl AsRef<Path>, features: usize) -> Result<Vec<u32>> {
    let mut numbers: HashMap<String, u32> = HashMap::default();
    read_list(path.as_ref(), (features, "features"), |id| {
        let next = numbers.len() as u32;
        Ok(*numbers.entry(id.to_owned()).or_insert(next))
    })
}

/// Reads a weight for each of `count` `things`, such as "samples".
pub fn read_weights(path: impl AsRef<Path>, count: usize, things: &str) -> Result<Vec<f64>> {
    read_list(path.as_ref(), (count, things), |item| {
        let weight = if is_gap(item) {
            None
        } else {
            parse_cell(item, None)?
        };
        let refusal = || format!("{} is not a weight: a number from 0", excerpt(item));
        weight.filter(|weight| *weight >= 0.0).ok_or_else(refusal)
    })
}
