//! Single-precision copies of columns, with the narrowest row indices that fit.

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Column, dense};
use crate::kernels::{Real, Simd, prefetch};

/// How a column is laid out in a run of 32-bit words: its values, then any row indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packing {
    /// A value for each of so many rows, and zeros up to a whole cache line.
    Dense(u32),
    /// So many entries, with 16-bit rows.
    Narrow(u32),
    /// So many entries, with 32-bit rows.
    Wide(u32),
}

impl Packing {
    pub fn sparse(entries: usize, rows: usize) -> Self {
        if rows <= 1 << u16::BITS {
            Self::Narrow(entries as u32)
        } else {
            Self::Wide(entries as u32)
        }
    }

    pub fn is_dense(self) -> bool {
        matches!(self, Self::Dense(_))
    }

    #[inline]
    pub fn words(self) -> usize {
        match self {
            Self::Dense(rows) => (rows as usize).next_multiple_of(f32::LANES),
            Self::Narrow(entries) => entries as usize + (entries as usize).div_ceil(2),
            Self::Wide(entries) => 2 * entries as usize,
        }
    }

    /// Packs (value − shift)·factor·multiplier of each row. A sparse packing ignores the shift.
    pub fn write(
        self,
        simd: Simd,
        column: Column<'_>,
        [shift, factor]: [f64; 2],
        multipliers: &[f64],
        words: &mut [f32],
    ) {
        if self.is_dense() {
            column.spread(simd, [shift, factor], multipliers, words);
            return words[multipliers.len()..].fill(0.0);
        }
        let (values, rows) = words.split_at_mut(column.len());
        let mut entry = 0;
        column.for_each(|row, value| {
            values[entry] = (value * factor * multipliers[row]) as f32;
            entry += 1;
        });
        let source = column.rows.unwrap_or_default().iter();
        let source = source.map(|row| row.wrapping_sub(column.base));
        if let Self::Narrow(_) = self {
            let rows = cast_slice_mut::<f32, u16>(rows).iter_mut();
            rows.zip(source).for_each(|(out, row)| *out = row as u16);
        } else {
            let rows = cast_slice_mut::<f32, u32>(rows).iter_mut();
            rows.zip(source).for_each(|(out, row)| *out = row);
        }
    }

    /// The column that starts at the first of `words`.
    #[inline]
    pub fn read(self, words: &[f32]) -> Packed<'_> {
        let words = &words[..self.words()];
        match self {
            Self::Dense(_) => Packed::Dense(words),
            Self::Narrow(entries) => {
                let (values, rows) = words.split_at(entries as usize);
                Packed::Narrow(values, &cast_slice(rows)[..values.len()])
            }
            Self::Wide(entries) => {
                let (values, rows) = words.split_at(entries as usize);
                Packed::Wide(values, cast_slice(rows))
            }
        }
    }
}

/// A packed column.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Packed<'a> {
    Dense(&'a [f32]),
    Narrow(&'a [f32], &'a [u16]),
    Wide(&'a [f32], &'a [u32]),
}

impl<'a> Packed<'a> {
    pub fn values(self) -> &'a [f32] {
        let (Self::Dense(values) | Self::Narrow(values, _) | Self::Wide(values, _)) = self;
        values
    }

    #[inline]
    pub fn dot(self, simd: Simd, vector: &[f32]) -> f32 {
        self.dot_ahead(simd, vector, vector)
    }

    /// As `dot`, while about as much of `ahead` as the column takes is brought into cache.
    #[inline]
    pub fn dot_ahead(self, simd: Simd, vector: &[f32], ahead: &[f32]) -> f32 {
        match self {
            Self::Dense(values) => dense::dot_ahead(simd, values, vector, ahead),
            Self::Narrow(values, rows) => gather(values, rows, vector, ahead),
            Self::Wide(values, rows) => gather(values, rows, vector, ahead),
        }
    }

    /// sum += factor·column.
    #[inline]
    pub fn add_to(self, simd: Simd, factor: f32, sum: &mut [f32]) {
        match self {
            Self::Dense(values) => dense::add_scaled(simd, factor, values, sum),
            Self::Narrow(values, rows) => scatter(factor, values, rows, sum),
            Self::Wide(values, rows) => scatter(factor, values, rows, sum),
        }
    }
}

#[inline]
fn gather<R: Copy + Into<u32>>(values: &[f32], rows: &[R], vector: &[f32], ahead: &[f32]) -> f32 {
    let (row_chunks, last_rows) = rows.as_chunks::<8>();
    let (value_chunks, last_values) = values.as_chunks::<8>();
    let mut sums = [0.0; 4];
    prefetch(ahead, 0);
    for (chunk, (rows, values)) in row_chunks.iter().zip(value_chunks).enumerate() {
        prefetch(ahead, (chunk + 1) * (8 + 2 * size_of::<R>()));
        for entry in 0..8 {
            sums[entry % 4] += values[entry] * vector[rows[entry].into() as usize];
        }
    }
    let mut sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (&row, value) in last_rows.iter().zip(last_values) {
        sum += value * vector[row.into() as usize];
    }
    sum
}

/// It runs backwards, because the end of the vector is what a product has just left in cache.
#[inline]
fn scatter<R: Copy + Into<u32>>(factor: f32, values: &[f32], rows: &[R], sum: &mut [f32]) {
    let (row_chunks, last_rows) = rows.as_chunks::<4>();
    let (value_chunks, last_values) = values.as_chunks::<4>();
    for (&row, value) in last_rows.iter().zip(last_values) {
        sum[row.into() as usize] += factor * value;
    }
    for (rows, values) in row_chunks.iter().zip(value_chunks).rev() {
        for entry in (0..4).rev() {
            sum[rows[entry].into() as usize] += factor * values[entry];
        }
    }
}
