//! LIBSVM files: on each line a label, then `index:value` pairs.

use super::data::{Origin, Part, Purpose, Samples, Schema, Storage};
use super::labels::Labels;
use crate::engine::check_memory;
use crate::io::errors::{error_at, excerpt};
use crate::io::options::Decimal;
use crate::io::text::chunks::{Chunk, append};
use crate::io::text::file_order::Runs;
use crate::io::text::input::Input;
use crate::io::text::number::{is_number, parse_cell};
use crate::regression::{BYTES_PER_FEATURE, MAX_SIDE, USABLE, is_usable};
use crate::{Error, Result};

/// Whether a file that starts with `head` has `index:value` pairs. `None` if its lines hold
/// nothing but a label, which could as well be a table of one column.
pub(super) fn has_pairs(head: &str) -> Option<bool> {
    let is_pair = |token: &str| {
        let is_index = |index: &str| index == "qid" || index.parse::<i128>().is_ok();
        let is_value = |value: &str| !value.contains([':', ',', ';']);
        (token.split_once(':')).is_some_and(|(index, value)| is_index(index) && is_value(value))
    };
    let mut lines = head.lines().map(without_comment).filter(|line| {
        line.split_ascii_whitespace().nth(1).is_some() || line.contains([',', ';', ':', '|'])
    });
    let opens_with_pair = |line: &str| line.split_ascii_whitespace().take(2).any(is_pair);
    // One spoilt line must not make the whole file pass for a table.
    Some(opens_with_pair(lines.next()?) || lines.take(2).any(opens_with_pair))
}

fn without_comment(line: &str) -> &str {
    line.split_once('#').map_or(line, |(data, _)| data)
}

/// Samples in the file's order.
struct Rows<'p> {
    labels: Labels<'p>,
    lengths: Vec<u32>,
    indices: Vec<u32>,
    values: Vec<f64>,
    has_index_zero: bool,
    /// The largest index, and the first line that has it.
    widest: (u32, u64),
}

impl<'p> Rows<'p> {
    fn new(purpose: Purpose<'p>) -> Self {
        Self {
            labels: Labels::new(purpose, Some(Decimal::Point)),
            lengths: Vec::new(),
            indices: Vec::new(),
            values: Vec::new(),
            has_index_zero: false,
            widest: (0, 0),
        }
    }

    fn parse(&mut self, chunk: Chunk<'_>) -> Result<()> {
        for (number, line) in chunk.lines() {
            let line = without_comment(line).trim_ascii();
            if !line.is_empty() {
                (self.parse_line(line, number)).map_err(|cause| chunk.error(number, cause))?;
            }
        }
        Ok(())
    }

    fn parse_line(&mut self, line: &str, number: u64) -> Result<(), String> {
        let (first, after) = split_token(line);
        let (label, mut rest) = if first.contains(':') {
            ("", line)
        } else {
            (first, after)
        };
        if label.contains(',') && label.split(',').all(is_number) {
            return Err(format!(
                "{} is several labels, but a sample has one",
                excerpt(label)
            ));
        }
        self.labels.push(label, number)?;
        let start = self.indices.len();
        while !rest.is_empty() {
            let pair;
            (pair, rest) = match plain_pair(rest) {
                Some((index, value, rest)) => (Some((index, value)), rest),
                None => {
                    let (token, rest) = split_token(rest);
                    (unusual_pair(token)?, rest)
                }
            };
            if let Some((index, value)) = pair {
                self.indices.push(index);
                self.values.push(value);
            }
        }
        let indices = &self.indices[start..];
        if !indices.is_sorted_by(|a, b| a < b) {
            let mut sorted = indices.to_vec();
            sorted.sort_unstable();
            if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
                return Err(format!("feature {} is given twice", pair[0]));
            }
        }
        self.has_index_zero |= indices.contains(&0);
        if let Some(&largest) = indices.iter().max().filter(|&&i| i > self.widest.0) {
            self.widest = (largest, number);
        }
        self.lengths.push(indices.len() as u32);
        Ok(())
    }

    fn merge(&mut self, part: &mut Self, name: &str) -> Result<()> {
        self.labels.merge(&mut part.labels, name)?;
        self.has_index_zero |= part.has_index_zero;
        if part.widest.0 > self.widest.0 {
            self.widest = part.widest;
        }
        append(&mut self.lengths, &mut part.lengths, name)?;
        append(&mut self.indices, &mut part.indices, name)?;
        append(&mut self.values, &mut part.values, name)
    }
}

fn split_token(text: &str) -> (&str, &str) {
    let (token, rest) = text
        .split_once(|c: char| c.is_ascii_whitespace())
        .unwrap_or((text, ""));
    (token, rest.trim_ascii_start())
}

/// Reads a well-formed pair off the front of `text`.
#[inline]
fn plain_pair(text: &str) -> Option<(u32, f64, &str)> {
    let bytes = text.as_bytes();
    let digits = bytes
        .iter()
        .take(9)
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    if digits == 0 || bytes.get(digits) != Some(&b':') {
        return None;
    }
    let index =
        (bytes[..digits].iter()).fold(0, |index, digit| 10 * index + u32::from(digit - b'0'));
    let (value, len) = fast_float2::parse_partial::<f64, _>(&bytes[digits + 1..]).ok()?;
    let rest = &text[digits + 1 + len..];
    let has_ended = rest
        .bytes()
        .next()
        .is_none_or(|byte| byte.is_ascii_whitespace());
    (has_ended && is_usable(value)).then(|| (index, value, rest.trim_ascii_start()))
}

/// Any other token: a query id, which gives `None`, a rarer spelling, or a mistake.
#[cold]
fn unusual_pair(token: &str) -> Result<Option<(u32, f64)>, String> {
    let Some((index, value)) = token.split_once(':') else {
        return Err(format!("{} is not an index:value pair", excerpt(token)));
    };
    if index == "qid" {
        return Ok(None);
    }
    let shown = excerpt(index);
    if index.is_empty() || !index.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(format!(
            "the feature index {shown} is not a whole number from 0"
        ));
    }
    let Some(index) = index
        .parse()
        .ok()
        .filter(|&index: &u32| (index as usize) < MAX_SIDE)
    else {
        return Err(format!(
            "the feature index {shown} is too large: it must be below {MAX_SIDE}"
        ));
    };
    match parse_cell(value, Some(Decimal::Point)) {
        Ok(Some(_)) if value.contains(',') => {
            Err(format!("feature {index}: {} has a comma", excerpt(value)))
        }
        Ok(Some(value)) if !is_usable(value) => {
            Err(format!("feature {index} is {value:e}, but {USABLE}"))
        }
        Ok(Some(value)) => Ok(Some((index, value))),
        Ok(None) => Err(format!(
            "feature {index} has {} where a number belongs",
            excerpt(value)
        )),
        Err(cause) => Err(format!("feature {index}: {cause}")),
    }
}

pub(super) fn read(mut input: Input, purpose: Purpose<'_>) -> Result<Samples> {
    let (name, mut rows) = (input.name.clone(), Rows::new(purpose));
    let (peers, mut lens) = (input.peers.clone(), Vec::new());
    input.parse_chunks(
        |_| Rows::new(purpose),
        Rows::parse,
        |part| {
            lens.push(part.lengths.len());
            rows.merge(part, &name)
        },
    )?;
    let runs = Runs::gather(&lens, &peers)?;
    let (targets, classes) = rows.labels.unite(&runs, &name, &peers)?.finish(&name)?;
    rows.has_index_zero = peers.any(rows.has_index_zero)?;
    let [widest, line] = peers.largest([rows.widest.0.into(), !rows.widest.1])?;
    rows.widest = (widest as u32, !line);
    let schema = purpose.schema().cloned().unwrap_or_else(|| Schema {
        features: rows.widest.0 as usize + usize::from(rows.has_index_zero),
        index_base: u32::from(!rows.has_index_zero),
        classes,
        ..Schema::default()
    });
    let (features, base, count) = (schema.features, schema.index_base, runs.total());
    if count == 0 || count > MAX_SIDE {
        let message = format!("{name} has {count} samples, but must have from 1 to {MAX_SIDE}");
        return Err(Error::input(message));
    }
    let what = format!("feature index {}", rows.widest.0);
    check_memory(features as u128 * BYTES_PER_FEATURE as u128, &what)
        .map_err(|cause| error_at(&name, rows.widest.1, cause))?;

    let mut warnings = Vec::new();
    let unknown = (rows.indices.iter())
        .filter(|i| i.wrapping_sub(base) as usize >= features)
        .count();
    let (entries, unknown) = (
        peers.total(rows.indices.len() - unknown)?,
        peers.total(unknown)?,
    );
    // From two entries in three on, the dense form is no larger.
    let is_dense = 3 * entries as u128 >= 2 * count as u128 * features as u128;
    if unknown > 0 {
        warnings.push(format!(
            "{name} has {unknown} values of features that the model does not have, which count for nothing"
        ));
    }
    Ok(Samples {
        rows: rows.lengths.len(),
        storage: by_columns(
            &rows.lengths,
            rows.indices,
            rows.values,
            (features, base),
            is_dense,
        ),
        part: Part::of_rows(runs, &peers),
        targets,
        description: format!("LIBSVM, features from {base}{}", input.storage.describe()),
        schema,
        warnings,
        origin: Origin::default(),
    })
}

/// Sorts entries by column, dropping those outside the `features` from `base`.
pub(super) fn by_columns(
    lengths: &[u32],
    indices: Vec<u32>,
    values: Vec<f64>,
    (features, base): (usize, u32),
    is_dense: bool,
) -> Storage {
    let each_entry = |visit: &mut dyn FnMut(u32, &[u32], usize)| {
        let mut start = 0;
        for (row, &len) in (0..).zip(lengths) {
            visit(row, &indices[start..start + len as usize], start);
            start += len as usize;
        }
    };
    let column_of = |index: &u32| Some(index.wrapping_sub(base) as usize).filter(|&j| j < features);
    let mut starts = vec![0_usize; features + 1];
    indices
        .iter()
        .filter_map(column_of)
        .for_each(|j| starts[j + 1] += 1);
    (0..features).for_each(|j| starts[j + 1] += starts[j]);
    let (entries, rows) = (starts[features], lengths.len());

    // Values and rows move in turn, so that the old and new copies of both never coexist.
    let mut sorted = vec![0.0; if is_dense { rows * features } else { entries }];
    let mut next = starts.clone();
    each_entry(&mut |row, indices, start| {
        for (index, &value) in indices.iter().zip(&values[start..]) {
            if let Some(j) = column_of(index) {
                sorted[if is_dense {
                    j * rows + row as usize
                } else {
                    next[j]
                }] = value;
                next[j] += 1;
            }
        }
    });
    drop(values);
    if is_dense {
        return Storage::Dense(sorted);
    }
    let mut sorted_rows = vec![0; entries];
    next.copy_from_slice(&starts);
    each_entry(&mut |row, indices, _| {
        for j in indices.iter().filter_map(column_of) {
            sorted_rows[next[j]] = row;
            next[j] += 1;
        }
    });
    Storage::Sparse(starts, sorted_rows, sorted)
}
