//! A symmetric sparse matrix with both triangles stored, in chunks of rows that threads share out.

use std::ops::Range;

use crate::engine::Helpers;
use crate::graph::terms::lists::Lists;
use crate::graph::terms::term::unrolled;
use crate::kernels::{Buffer, zeroed_vec};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub row: u32,
    pub column: u32,
    pub value: f64,
}

/// The entries off the diagonal of some consecutive rows. Columns ascend within a row.
pub(crate) struct Rows {
    pub first: usize,
    pub(super) starts: Vec<u32>,
    /// Where each row's entries right of the diagonal start.
    pub(super) uppers: Vec<u32>,
    pub(super) columns: Vec<u32>,
    pub(super) values: Vec<f64>,
}

/// The entries of a row, or of a part of one.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub columns: &'a [u32],
    pub values: &'a [f64],
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn entries(self) -> impl DoubleEndedIterator<Item = (usize, f64)> + 'a {
        let entries = self.columns.iter().zip(self.values);
        entries.map(|(&column, &value)| (column as usize, value))
    }

    /// Shows `visit` each entry. Rows of the usual lengths are unrolled, as a loop of three turns
    /// costs more than its body.
    #[inline(always)]
    pub fn for_each(self, mut visit: impl FnMut(usize, f64)) {
        unrolled(
            self.columns.len(),
            #[inline(always)]
            |len| {
                let (columns, values) = (&self.columns[..len], &self.values[..len]);
                for at in 0..len {
                    visit(columns[at] as usize, values[at]);
                }
            },
        );
    }

    /// As `for_each`, from the last entry to the first.
    #[inline(always)]
    pub fn for_each_back(self, mut visit: impl FnMut(usize, f64)) {
        unrolled(
            self.columns.len(),
            #[inline(always)]
            |len| {
                let (columns, values) = (&self.columns[..len], &self.values[..len]);
                for at in (0..len).rev() {
                    visit(columns[at] as usize, values[at]);
                }
            },
        );
    }

    /// `sum` plus the row times `x`.
    #[inline(always)]
    pub fn add_product(self, mut sum: f64, x: &[f64]) -> f64 {
        self.for_each(|at, value| sum += value * x[at]);
        sum
    }
}

impl Rows {
    pub fn empty(rows: Range<usize>) -> Self {
        Self {
            first: rows.start,
            starts: vec![0; rows.len() + 1],
            uppers: vec![0; rows.len()],
            columns: Vec::new(),
            values: Vec::new(),
        }
    }

    pub fn range(&self) -> Range<usize> {
        self.first..self.first + self.uppers.len()
    }

    #[inline(always)]
    pub(super) fn span(&self, local: usize) -> Range<usize> {
        self.starts[local] as usize..self.starts[local + 1] as usize
    }

    #[inline(always)]
    fn part(&self, start: u32, end: u32) -> Row<'_> {
        Row {
            columns: &self.columns[start as usize..end as usize],
            values: &self.values[start as usize..end as usize],
        }
    }

    #[inline(always)]
    pub(super) fn row(&self, local: usize) -> Row<'_> {
        self.part(self.starts[local], self.starts[local + 1])
    }

    #[inline(always)]
    pub(super) fn iter(&self) -> impl Iterator<Item = Row<'_>> {
        self.starts
            .windows(2)
            .map(|ends| self.part(ends[0], ends[1]))
    }

    /// A row's entries left and right of the diagonal.
    #[inline(always)]
    pub(super) fn halves(&self, local: usize) -> (Row<'_>, Row<'_>) {
        let middle = self.uppers[local];
        (
            self.part(self.starts[local], middle),
            self.part(middle, self.starts[local + 1]),
        )
    }

    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// One row's columns, and its values to change.
    #[inline(always)]
    pub fn row_mut(&mut self, local: usize) -> (&[u32], &mut [f64]) {
        let span = self.span(local);
        (&self.columns[span.clone()], &mut self.values[span])
    }

    /// Adds to an entry, and says whether the pattern has it.
    #[inline(always)]
    pub fn add(&mut self, local: usize, column: u32, value: f64) -> bool {
        let (columns, values) = self.row_mut(local);
        find(columns, column)
            .map(|at| values[at] += value)
            .is_some()
    }

    /// Adds entries of these rows, none of them on the diagonal, and extends the pattern.
    pub fn extend(&mut self, entries: &[Entry]) {
        let places = entries.iter().enumerate();
        let by_row = places.map(|(at, entry)| (entry.row as usize - self.first, at));
        let added = Lists::from_pairs(self.uppers.len(), by_row);
        let room = self.columns.len() + entries.len();
        let (mut grown, mut row) = (
            Self::with_capacity(self.first, self.uppers.len(), room),
            Vec::new(),
        );
        for (local, (old, added)) in self.iter().zip(added.iter_from(0)).enumerate() {
            if added.is_empty() {
                grown
                    .uppers
                    .push(grown.columns.len() as u32 + self.uppers[local] - self.starts[local]);
                grown.columns.extend_from_slice(old.columns);
                grown.values.extend_from_slice(old.values);
                grown.starts.push(grown.columns.len() as u32);
                continue;
            }
            row.clear();
            row.extend(old.columns.iter().copied().zip(old.values.iter().copied()));
            row.extend(
                added
                    .iter()
                    .map(|&at| (entries[at as usize].column, entries[at as usize].value)),
            );
            grown.push(&mut row);
        }
        *self = grown;
    }

    /// No rows yet.
    pub(super) fn with_capacity(first: usize, rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self {
            first,
            starts,
            uppers: Vec::with_capacity(rows),
            columns: Vec::with_capacity(entries),
            values: Vec::with_capacity(entries),
        }
    }

    /// Appends a row of (column, value) in any order. Repeats are summed.
    #[inline]
    pub(super) fn push(&mut self, entries: &mut [(u32, f64)]) {
        entries.sort_unstable_by_key(|entry| entry.0);
        let (row, mut upper) = (self.range().end as u32, self.columns.len() as u32);
        let mut last = row;
        for &mut (column, value) in entries {
            if std::mem::replace(&mut last, column) != column {
                upper += u32::from(column < row);
                self.columns.push(column);
                self.values.push(value);
            } else if let Some(sum) = self.values.last_mut() {
                *sum += value;
            }
        }
        self.uppers.push(upper);
        self.starts.push(self.columns.len() as u32);
    }
}

pub(crate) struct Matrix {
    pub chunks: Vec<Rows>,
    pub diagonal: Buffer<f64>,
}

impl Matrix {
    pub fn new(chunks: Vec<Rows>) -> Self {
        let len = chunks.last().map_or(0, |rows| rows.range().end);
        Self {
            chunks,
            diagonal: zeroed_vec(len),
        }
    }

    pub fn len(&self) -> usize {
        self.diagonal.len()
    }

    /// The entries stored, the diagonal included.
    pub fn entries(&self) -> usize {
        self.len()
            + self
                .chunks
                .iter()
                .map(|rows| rows.columns.len())
                .sum::<usize>()
    }

    #[inline]
    pub(super) fn chunk_of(&self, row: usize) -> &Rows {
        &self.chunks[self.chunks.partition_point(|rows| rows.first <= row) - 1]
    }

    #[inline]
    pub(super) fn row(&self, row: usize) -> Row<'_> {
        let rows = self.chunk_of(row);
        rows.row(row - rows.first)
    }

    /// Each chunk, with its part of a vector.
    pub fn with<'a, T>(
        &'a self,
        vector: &'a mut [T],
    ) -> impl Iterator<Item = (&'a Rows, &'a mut [T])> {
        let lengths = self.chunks.iter().map(|rows| rows.range().len());
        self.chunks.iter().zip(cut(vector, lengths))
    }

    /// Writes Ax to `product`, and returns xᵀAx.
    pub(super) fn multiply(&self, helpers: Helpers, x: &[f64], product: &mut [f64]) -> f64 {
        let parts = helpers.map(self.with(product), |(rows, product)| {
            let own = x[rows.range()].iter().zip(&self.diagonal[rows.range()]);
            let mut energy = 0.0;
            for ((product, row), (own, diagonal)) in product.iter_mut().zip(rows.iter()).zip(own) {
                *product = row.add_product(diagonal * own, x);
                energy += own * *product;
            }
            energy
        });
        parts.iter().sum()
    }

    pub(super) fn dot(&self, helpers: Helpers, a: &[f64], b: &[f64]) -> f64 {
        let part = |rows: &Rows| dot(&a[rows.range()], &b[rows.range()]);
        helpers.map(&self.chunks, part).iter().sum()
    }
}

/// Where a row has this column.
#[inline(always)]
pub(crate) fn find(columns: &[u32], column: u32) -> Option<usize> {
    match columns.len() {
        0..=12 => columns.iter().position(|&other| other == column),
        _ => columns.binary_search(&column).ok(),
    }
}

/// Consecutive parts of a slice, of these lengths.
pub(crate) fn cut<T>(
    mut items: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |len| items.split_off_mut(..len).expect("the parts fit"))
}

/// Several sums at once, as one would wait on each addition.
#[inline]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let mut sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (a, b) in a_rest.iter().zip(b_rest) {
        sum += a * b;
    }
    sum
}
