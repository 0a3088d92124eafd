//! One agent's rows of a sparse matrix, laid out for the rivals' products.
//!
//! A share has only a few entries in each column, so a loop over one column would spend its time
//! on mispredicted exits. Columns of about the same length are bundled, and run in step.

use std::ops::Range;

use crate::kernels::prefetch;
use crate::regression::Matrix;

const LANES: usize = 4;
/// How many steps ahead the entries are prefetched.
const AHEAD: usize = 128;
pub(super) const MOST_ROWS: usize = 1 << u16::BITS;

/// A number for each row of a share. Any `u16` is in range, so that no index is checked.
pub(super) type ByRow = [f64; MOST_ROWS];

/// A column, and its rows and values.
type Listed = (u32, Vec<(u16, f64)>);

/// Zeros pad it, to the length of its longest column and to a whole number of columns.
struct Bundle {
    columns: [u32; LANES],
    steps: Range<usize>,
}

pub(super) struct Share {
    /// The blocks of columns that it has entries in.
    pub blocks_read: Vec<usize>,
    /// Where each block starts in `bundles`, and the last ends.
    block_starts: Vec<usize>,
    bundles: Vec<Bundle>,
    rows: Vec<[u16; LANES]>,
    values: Vec<[f64; LANES]>,
}

impl Share {
    /// A share for each of `rows`. Both lists of ranges cover the matrix in order.
    pub fn deal(matrix: Matrix<'_>, rows: &[Range<usize>], blocks: &[Range<usize>]) -> Vec<Self> {
        let empty = |_| Self {
            blocks_read: Vec::new(),
            block_starts: vec![0],
            bundles: Vec::new(),
            rows: Vec::new(),
            values: Vec::new(),
        };
        let mut shares: Vec<_> = rows.iter().map(empty).collect();
        let holder_of = |row| rows.partition_point(|held| held.end <= row);
        let holders: Vec<_> = (0..matrix.rows()).map(holder_of).collect();
        let mut entries = vec![Vec::new(); rows.len()];
        for block in blocks {
            let mut lists = vec![Vec::new(); rows.len()];
            for column in block.clone() {
                matrix.column(column).for_each(|row, value| {
                    entries[holders[row]].push(((row - rows[holders[row]].start) as u16, value));
                });
                for (list, entries) in lists.iter_mut().zip(&mut entries) {
                    if !entries.is_empty() {
                        list.push((column as u32, entries.clone()));
                        entries.clear();
                    }
                }
            }
            (shares.iter_mut().zip(lists)).for_each(|(share, list)| share.push_block(list));
        }
        shares
    }

    fn push_block(&mut self, mut columns: Vec<Listed>) {
        if !columns.is_empty() {
            self.blocks_read.push(self.block_starts.len() - 1);
        }
        columns.sort_by_key(|(_, entries)| std::cmp::Reverse(entries.len()));
        for bundled in columns.chunks(LANES) {
            let steps = self.rows.len()..self.rows.len() + bundled[0].1.len();
            self.rows.resize(steps.end, [0; LANES]);
            self.values.resize(steps.end, [0.0; LANES]);
            let mut columns = [bundled[0].0; LANES];
            for (lane, (column, entries)) in bundled.iter().enumerate() {
                columns[lane] = *column;
                for (step, &entry) in steps.clone().zip(entries) {
                    (self.rows[step][lane], self.values[step][lane]) = entry;
                }
            }
            self.bundles.push(Bundle { columns, steps });
        }
        self.block_starts.push(self.bundles.len());
    }

    #[inline(always)]
    fn steps(&self, bundle: &Bundle) -> impl Iterator<Item = (&[u16; LANES], &[f64; LANES])> {
        let rows = self.rows[bundle.steps.clone()].iter();
        rows.zip(&self.values[bundle.steps.clone()])
    }

    /// sum += A·x. The zeros of x cost almost nothing.
    pub fn add_product(&self, x: &[f64], sum: &mut ByRow) {
        for bundle in &self.bundles {
            let factors = bundle.columns.map(|column| x[column as usize]);
            let bit = |lane: usize| u32::from(factors[lane] != 0.0) << lane;
            let mut lanes: u32 = (0..LANES).map(bit).sum();
            if lanes == (1 << LANES) - 1 {
                for (rows, values) in self.steps(bundle) {
                    for lane in 0..LANES {
                        sum[usize::from(rows[lane])] += factors[lane] * values[lane];
                    }
                }
                continue;
            }
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize % LANES;
                for (rows, values) in self.steps(bundle) {
                    sum[usize::from(rows[lane])] += factors[lane] * values[lane];
                }
                lanes &= lanes - 1;
            }
        }
    }

    /// sum += Aᵀ·vector, on the columns of some blocks.
    pub fn add_transposed_product(&self, blocks: Range<usize>, vector: &ByRow, sum: &mut [f64]) {
        let bundles = self.block_starts[blocks.start]..self.block_starts[blocks.end];
        for bundle in &self.bundles[bundles] {
            let mut products = [0.0; LANES];
            for (rows, values) in self.steps(bundle) {
                prefetch(rows, LANES * AHEAD);
                prefetch(values, LANES * AHEAD);
                for lane in 0..LANES {
                    products[lane] += values[lane] * vector[usize::from(rows[lane])];
                }
            }
            for lane in 0..LANES {
                sum[bundle.columns[lane] as usize] += products[lane];
            }
        }
    }
}
