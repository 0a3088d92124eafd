//! A column of the caller's matrix, and double-precision arithmetic on it.

use std::ops::Range;

use super::dense;
use crate::kernels::{Real, Simd, prefetch};

/// Shorter sparse columns are not worth unrolling.
const SHORT: usize = 16;
/// How many entries ahead a sparse column is prefetched. It reaches into the next column.
const AHEAD: usize = 256;

/// Values in either precision.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Numbers<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

/// Evaluates `$body` with `$values` as a slice of the right type.
macro_rules! typed {
    ($numbers:expr, |$values:ident| $body:expr) => {
        match $numbers {
            Numbers::Single($values) => $body,
            Numbers::Double($values) => $body,
        }
    };
}

impl Numbers<'_> {
    #[inline]
    pub fn len(self) -> usize {
        typed!(self, |values| values.len())
    }

    /// The size of one value.
    pub fn width(self) -> usize {
        match self {
            Self::Single(_) => size_of::<f32>(),
            Self::Double(_) => size_of::<f64>(),
        }
    }

    #[inline(always)]
    pub fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Single(values) => Self::Single(&values[range]),
            Self::Double(values) => Self::Double(&values[range]),
        }
    }
}

/// One column. Only [`Column::moments`] accepts row indices that are out of range.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Column<'a> {
    pub values: Numbers<'a>,
    /// `None` if the column is dense.
    pub rows: Option<&'a [u32]>,
    /// The index of the first row.
    pub base: u32,
}

impl Column<'_> {
    /// The number of stored entries.
    #[inline]
    pub fn len(self) -> usize {
        self.values.len()
    }

    /// Calls `visit(row, value)` for each stored entry.
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(usize, f64)) {
        typed!(self.values, |values| match self.rows {
            None => (values.iter().enumerate()).for_each(|(row, x)| visit(row, x.to_f64())),
            Some(rows) => (rows.iter().zip(values))
                .for_each(|(row, x)| visit(row.wrapping_sub(self.base) as usize, x.to_f64())),
        });
    }

    /// Calls `visit(rows, values)` on a sparse column's entries, four at a time. The last four may end
    /// in zeros, on a row that it has.
    #[inline(always)]
    pub(super) fn for_each_four(self, mut visit: impl FnMut([u32; 4], [f64; 4])) {
        let (rows, last_rows) = self.rows.unwrap_or_default().as_chunks::<4>();
        typed!(self.values, |values| {
            let (values, last_values) = values.as_chunks::<4>();
            for (rows, values) in rows.iter().zip(values) {
                visit(
                    rows.map(|row| row.wrapping_sub(self.base)),
                    values.map(Real::to_f64),
                );
            }
            if let Some(first) = last_rows.first() {
                visit(
                    std::array::from_fn(|i| {
                        last_rows.get(i).unwrap_or(first).wrapping_sub(self.base)
                    }),
                    std::array::from_fn(|i| last_values.get(i).map_or(0.0, |x| x.to_f64())),
                );
            }
        });
    }

    #[inline(always)]
    pub fn dot(self, simd: Simd, vector: &[f64]) -> f64 {
        typed!(self.values, |values| match self.rows {
            None => dense::dot(simd, values, vector),
            Some(rows) => gather(rows, values, move |row| vector
                [row.wrapping_sub(self.base) as usize]),
        })
    }

    /// sum += factor·column.
    #[inline]
    pub fn add_to(self, simd: Simd, factor: f64, sum: &mut [f64]) {
        match self.rows {
            None => typed!(self.values, |x| dense::add_scaled(simd, factor, x, sum)),
            Some(rows) => typed!(self.values, |values| scatter(
                rows, values, self.base, factor, sum
            )),
        }
    }

    /// Σwx, Σwx², Σw|x| and Σx·vector, with w = 1 if there are no weights, and whether the rows
    /// ascend strictly. `None` if a row is out of range, and perhaps if a value is not finite.
    #[inline(always)]
    pub fn moments(
        self,
        simd: Simd,
        weights: Option<&[f64]>,
        vector: &[f64],
    ) -> Option<([f64; 4], bool)> {
        let Some(rows) = self.rows else {
            let totals = typed!(self.values, |x| dense::moments(simd, x, weights, vector));
            return Some((totals, true));
        };
        if weights.is_none() && (2 * SHORT..=vector.len()).contains(&rows.len()) {
            return self.long_moments(simd, rows, vector);
        }
        typed!(self.values, |values| {
            let (mut totals, mut ascends, mut next) = ([0.0; 4], true, 0);
            for (row, value) in rows.iter().zip(values) {
                let row = row.wrapping_sub(self.base) as usize;
                let other = *vector.get(row)?;
                let weight = weights.map_or(1.0, |weights| weights[row]);
                dense::accumulate(&mut totals, value.to_f64(), weight, other);
                ascends &= row >= next;
                next = row + 1;
            }
            Some((totals, ascends))
        })
    }

    /// Three loops that each run at full width beat one that does everything.
    #[inline(never)]
    fn long_moments(self, simd: Simd, rows: &[u32], vector: &[f64]) -> Option<([f64; 4], bool)> {
        let base = self.base;
        let entry_at = move |row: u32| vector.get(row.wrapping_sub(base) as usize).copied();
        let (product, mut totals) = typed!(self.values, |values| (
            gather_long(rows, values, move |row| entry_at(row).unwrap_or(f64::NAN)),
            dense::moments(simd, values, None, vector),
        ));
        totals[3] = product;
        (!product.is_nan()).then(|| (totals, dense::ascends(simd, rows)))
    }

    /// Some rows, as a column of their own. A sparse column's rows must ascend.
    pub fn within(self, range: Range<usize>) -> Self {
        let Some(rows) = self.rows else {
            return Self {
                values: self.values.slice(range),
                ..self
            };
        };
        let before = |end: usize| rows.partition_point(|&row| ((row - self.base) as usize) < end);
        let entries = before(range.start)..before(range.end);
        Self {
            values: self.values.slice(entries.clone()),
            rows: Some(&rows[entries]),
            base: self.base + range.start as u32,
        }
    }

    /// Writes (value − shift)·factor·multiplier for every row, stored or not.
    pub fn spread<T: Real>(self, simd: Simd, map: [f64; 2], multipliers: &[f64], out: &mut [T]) {
        let [shift, factor] = map;
        if self.rows.is_none() {
            return typed!(self.values, |x| dense::spread(
                simd,
                x,
                map,
                multipliers,
                out
            ));
        }
        for (out, multiplier) in out.iter_mut().zip(multipliers) {
            *out = T::from_f64(-shift * factor * multiplier);
        }
        self.for_each(|row, x| out[row] = T::from_f64((x - shift) * factor * multipliers[row]));
    }
}

#[inline(always)]
fn scatter<S: Real>(rows: &[u32], values: &[S], base: u32, factor: f64, sum: &mut [f64]) {
    for (&row, value) in rows.iter().zip(values) {
        sum[row.wrapping_sub(base) as usize] += factor * value.to_f64();
    }
}

#[inline(always)]
fn gather<S: Real>(rows: &[u32], values: &[S], entry_at: impl Fn(u32) -> f64) -> f64 {
    if rows.len() >= SHORT {
        return gather_long(rows, values, entry_at);
    }
    let terms = rows.iter().zip(values);
    terms.fold(0.0, |sum, (&row, x)| sum + x.to_f64() * entry_at(row))
}

/// Scalar loads keep up with memory, and run everywhere.
#[inline(never)]
fn gather_long<S: Real>(rows: &[u32], values: &[S], entry_at: impl Fn(u32) -> f64) -> f64 {
    let (row_chunks, last_rows) = rows.as_chunks::<8>();
    let (value_chunks, last_values) = values.as_chunks::<8>();
    let mut sums = [0.0; 4];
    for (rows, values) in row_chunks.iter().zip(value_chunks) {
        prefetch(rows, AHEAD);
        prefetch(values, AHEAD);
        for entry in 0..8 {
            sums[entry % 4] += values[entry].to_f64() * entry_at(rows[entry]);
        }
    }
    for (&row, value) in last_rows.iter().zip(last_values) {
        sums[0] += value.to_f64() * entry_at(row);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}
