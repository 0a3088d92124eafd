//! Sparse columns in single precision, one after another in fours of entries. A step on a short column
//! is mostly overhead, so these loops have no remainder and no bounds check.
#![allow(unsafe_code)]

use std::ops::Range;

use super::Column;
use crate::kernels::prefetch;

/// How many fours ahead a column is prefetched. It reaches into the next columns.
const AHEAD: usize = 16;

/// Spare places repeat a row with the value zero.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Quad {
    values: [f32; 4],
    rows: [u32; 4],
}

#[derive(Default)]
pub(crate) struct Quads {
    quads: Vec<Quad>,
    /// Every row is below this.
    rows: usize,
}

/// One column of [`Quads`], and a vector that has all its rows.
pub(crate) struct Paired<'a> {
    quads: &'a [Quad],
    vector: &'a mut [f32],
}

impl Quads {
    pub fn clear(&mut self) {
        self.quads.clear();
    }

    /// Appends value·factor·multiplier of each entry of a sparse column. Returns its place, its
    /// squared norm, and its product with the multipliers.
    #[inline]
    pub fn push(
        &mut self,
        column: Column<'_>,
        factor: f64,
        multipliers: &[f32],
    ) -> (Range<usize>, [f32; 2]) {
        self.rows = self.rows.max(multipliers.len());
        let (start, mut sums) = (self.quads.len(), [[0.0; 4]; 2]);
        column.for_each_four(|rows, values| {
            // Indexing proves that the rows are in range.
            let multipliers = rows.map(|row| multipliers[row as usize]);
            let values: [f32; 4] =
                std::array::from_fn(|i| (values[i] * factor) as f32 * multipliers[i]);
            for i in 0..4 {
                sums[0][i] += values[i] * values[i];
                sums[1][i] += values[i] * multipliers[i];
            }
            self.quads.push(Quad { values, rows });
        });
        (
            start..self.quads.len(),
            sums.map(|[a, b, c, d]| (a + c) + (b + d)),
        )
    }

    /// Asks for the start of the columns from a place on.
    #[inline]
    pub fn prefetch(&self, start: usize) {
        (0..AHEAD / 2).for_each(|line| prefetch(&self.quads, start + 2 * line));
    }

    #[inline(always)]
    pub fn pair<'a>(&'a self, place: Range<usize>, vector: &'a mut [f32]) -> Paired<'a> {
        assert!(vector.len() >= self.rows);
        Paired {
            quads: &self.quads[place],
            vector,
        }
    }
}

impl Paired<'_> {
    #[inline(always)]
    pub fn dot(&self) -> f32 {
        let mut sums = [0.0; 4];
        for (at, quad) in self.quads.iter().enumerate() {
            prefetch(self.quads, at + AHEAD);
            // SAFETY: `push` checked each row against `Quads::rows`, and `pair` the vector's length.
            let entries = quad
                .rows
                .map(|row| unsafe { *self.vector.get_unchecked(row as usize) });
            (0..4).for_each(|i| sums[i] += quad.values[i] * entries[i]);
        }
        (sums[0] + sums[2]) + (sums[1] + sums[3])
    }

    /// vector += factor·column.
    #[inline(always)]
    pub fn add(&mut self, factor: f32) {
        for quad in self.quads {
            for (row, value) in quad.rows.into_iter().zip(quad.values) {
                // SAFETY: as in `dot`.
                *unsafe { self.vector.get_unchecked_mut(row as usize) } += factor * value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::columns::Numbers;

    #[test]
    fn columns_of_every_length_agree_with_plain_loops() {
        let (rows, values): (Vec<u32>, Vec<f64>) =
            (1..=11).map(|i| (i * 5 % 12, f64::from(i))).unzip();
        let mut quads = Quads::default();
        for len in 0..=rows.len() {
            let column = Column {
                values: Numbers::Double(&values[..len]),
                rows: Some(&rows[..len]),
                base: 1,
            };
            let (place, [squares, _]) = quads.push(column, 0.5, &[2.0; 11]);
            let (mut sum, mut expected) = ([0.0; 11], [0.0; 11]);
            column.for_each(|row, value| expected[row] = 3.0 * value as f32);
            let mut paired = quads.pair(place, &mut sum);
            paired.add(3.0);
            assert_eq!(paired.dot(), 3.0 * squares);
            assert_eq!(sum, expected);
        }
    }
}
