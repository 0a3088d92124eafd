//! A matrix that `scipy.sparse.save_npz` wrote, in CSR, CSC or COO form.

use std::iter::repeat_n;

use super::Spelled;
use super::csv::{Lines, put_number};
use crate::Result;
use crate::engine::check_memory;
use crate::io::errors::excerpt;
use crate::io::numpy::npz::NpzReader;
use crate::io::text::input::{Conversion, Shape};

pub(in crate::io) const DESCRIPTION: &str = "a SciPy sparse array";

/// Entries that lie within the shape. A value may be NaN, but not infinite.
pub(in crate::io) struct SparseArray {
    pub name: String,
    pub shape: (usize, usize),
    pub entries: Vec<(u32, u32, f64)>,
}

impl SparseArray {
    pub(super) fn read(name: &str, mut npz: NpzReader) -> Result<Self> {
        let [rows, cols] = npz.indices("shape")?[..] else {
            return Err(npz.error("it does not have two dimensions"));
        };
        let (row_indices, col_indices) = match &*npz.string("format")? {
            "csr" => (expanded(&mut npz, rows)?, npz.indices("indices")?),
            "csc" => (npz.indices("indices")?, expanded(&mut npz, cols)?),
            "coo" => (npz.indices("row")?, npz.indices("col")?),
            other => {
                let other = excerpt(other);
                return Err(npz.error(format!(
                    "its format is {other}; convert it with .tocsr() and save it again"
                )));
            }
        };
        let values = npz.floats_or_gaps("data")?;
        if [row_indices.len(), col_indices.len()] != [values.len(); 2] {
            return Err(npz.error("its indices and its values differ in number"));
        }
        check_memory(32 * values.len() as u128, &format!("reading {name}"))?;
        let places = row_indices.into_iter().zip(col_indices);
        let entries: Vec<_> = places
            .zip(values)
            .map(|((row, col), value)| (row, col, value))
            .collect();
        if let Some((row, col, _)) = entries
            .iter()
            .find(|entry| entry.0 >= rows || entry.1 >= cols)
        {
            return Err(npz.error(format!(
                "the entry at [{row}, {col}] lies outside its {rows} × {cols}"
            )));
        }
        Ok(Self {
            name: name.into(),
            shape: (rows as usize, cols as usize),
            entries,
        })
    }

    pub(super) fn into_market(self) -> Result<Spelled> {
        let ((rows, cols), count) = (self.shape, self.entries.len());
        // The arrays were within the limit on expansion.
        let mut lines = Lines::new(&self.name, u64::MAX);
        let banner =
            format!("%%MatrixMarket matrix coordinate real general\n{rows} {cols} {count}");
        let mut line = banner.into_bytes();
        lines.push(&mut line)?;
        for &(row, col, value) in &self.entries {
            for number in [f64::from(row) + 1.0, f64::from(col) + 1.0, value] {
                put_number(&mut line, number);
                line.push(b' ');
            }
            line.pop();
            lines.push(&mut line)?;
        }
        let conversion = Conversion {
            description: DESCRIPTION.into(),
            shape: Shape::Entries,
        };
        Ok((lines.into_stream(), conversion))
    }
}

/// The row or column of each entry, from the offsets of `count` of them.
fn expanded(npz: &mut NpzReader, count: u32) -> Result<Vec<u32>> {
    let (starts, entries) = (npz.integers("indptr")?, npz.indices("indices")?.len());
    let ends = (starts.first().copied(), starts.last().copied());
    if starts.len() != count as usize + 1
        || !starts.is_sorted()
        || ends != (Some(0), Some(entries as i64))
    {
        return Err(npz.error("its 'indptr' does not suit its shape and its 'indices'"));
    }
    let runs = (0..count).zip(starts.windows(2));
    Ok(runs
        .flat_map(|(index, run)| repeat_n(index, (run[1] - run[0]) as usize))
        .collect())
}
