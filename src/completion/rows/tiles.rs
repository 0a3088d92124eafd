//! The loss's gradients for a whole block at once, where that reads less than going row by row.

use crate::completion::storage::state::State;
use crate::kernels::rows::{Chunk, add_both_gradients, add_gradient};
use crate::kernels::{Isa, Kernel, Real, Table, entry_points};

/// About a core's share of the last cache.
pub(in crate::completion) const TILE_BYTES: usize = 4 << 20;
/// A smaller table mostly stays in that cache as it is.
const LEAST_TILES: usize = 4;
/// A tile is worth its misses if a block reads each factor this often.
const LEAST_READS_PER_FACTOR: usize = 3;
/// Each piece of a row starts with misses that no prefetch hides.
const LEAST_PIECE_LEN: usize = 256;

/// The gradients of a block's rows that have at least `least_len` entries.
#[derive(Clone, Copy)]
pub(in crate::completion) struct TiledGradients<'a, T: Real> {
    pub gradients: &'a [T::Line],
    pub least_len: usize,
}

impl<'a, T: Real> TiledGradients<'a, T> {
    pub fn all(gradients: &'a [T::Line]) -> Self {
        Self {
            gradients,
            least_len: 0,
        }
    }
}

/// Whether the blocks of `side` gain from [`Tiled`].
pub(in crate::completion) fn suits_tiles<T: Real>(state: &State<T>, side: usize) -> bool {
    let (own, other) = (&state.sides[side], &state.sides[1 - side]);
    let (entries, factors) = (own.index.starts[own.index.rows()], other.index.rows());
    factors * state.layout.lines * size_of::<T::Line>() >= LEAST_TILES * TILE_BYTES
        && entries >= LEAST_READS_PER_FACTOR * factors * own.own.len()
}

/// Writes the gradients of a block's long rows, going through the other side one tile at a time.
/// Returns twice their loss.
///
/// A row's entries keep the input's order, which is nearly always that of their other index. So
/// the k-th part of every row reads about the k-th part of the table, and no boundary is stored.
pub(in crate::completion) struct Tiled<'a, T: Real> {
    pub state: &'a State<T>,
    pub block: usize,
    pub factors: &'a [T::Line],
    pub table: Table<'a, T>,
    pub tile_bytes: usize,
    pub least_len: usize,
    pub gradients: &'a mut [T::Line],
}

impl<T: Real> Kernel for Tiled<'_, T> {
    type Output = f64;
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> f64 {
        match (size_of::<T>(), self.table.lines) {
            (4, 2) => self.write(isa, 2),
            (_, lines) => self.write(isa, lines),
        }
    }
}

impl<T: Real> Tiled<'_, T> {
    #[inline(always)]
    fn write<I: Isa>(self, isa: I, lines: usize) -> f64 {
        let ((side, rows), table) = (self.state.rows_of(self.block), self.table.with_lines(lines));
        let (index, offset) = (
            &self.state.sides[side].index,
            T::from_f64(self.state.offset),
        );
        let gradients = &mut self.gradients[..rows.len() * lines];
        bytemuck::fill_zeroes(gradients);
        let tiles = (table.bytes() / self.tile_bytes).next_power_of_two();
        let (chunk, mut loss) = (&mut Chunk::new(), 0.0);
        for tile in 0..tiles {
            let vectors = self
                .factors
                .chunks_exact(lines)
                .zip(gradients.chunks_exact_mut(lines));
            for (row, (x, gradient)) in rows.clone().zip(vectors) {
                let row = index.row(row);
                // A shorter row has fewer pieces, each read at the middle one of its tiles.
                let pieces = tiles.min(1 << (row.len / LEAST_PIECE_LEN).max(1).ilog2());
                let tiles_per_piece = tiles >> pieces.ilog2();
                if row.len < self.least_len || tile & (tiles_per_piece - 1) != tiles_per_piece / 2 {
                    continue;
                }
                let len = row.len.div_ceil(pieces).next_multiple_of(T::LANES);
                let piece = row.piece((tile / tiles_per_piece * len).min(row.len), len);
                loss += add_gradient(isa, piece, table.in_tiles(), (x, offset), gradient, chunk);
            }
        }
        loss
    }
}

/// Adds each row's gradient to `own`, and its entries' shares of the other side's gradients to
/// `others`, so that one pass serves both sides. Returns twice the block's loss.
pub(in crate::completion) struct BothSides<'a, T: Real> {
    pub state: &'a State<T>,
    pub block: usize,
    pub factors: &'a [T::Line],
    /// All of the other side, not packed.
    pub table: Table<'a, T>,
    pub own: &'a mut [T::Line],
    pub others: &'a mut [T::Line],
}

impl<T: Real> Kernel for BothSides<'_, T> {
    type Output = f64;
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> f64 {
        match (size_of::<T>(), self.table.lines) {
            (4, 1) => self.add(isa, 1),
            (4, 2) => self.add(isa, 2),
            (_, lines) => self.add(isa, lines),
        }
    }
}

impl<T: Real> BothSides<'_, T> {
    #[inline(always)]
    fn add<I: Isa>(self, isa: I, lines: usize) -> f64 {
        let ((side, rows), table) = (self.state.rows_of(self.block), self.table.with_lines(lines));
        let (index, offset) = (
            &self.state.sides[side].index,
            T::from_f64(self.state.offset),
        );
        let (chunk, mut loss) = (&mut Chunk::new(), 0.0);
        let vectors = self
            .factors
            .chunks_exact(lines)
            .zip(self.own.chunks_exact_mut(lines));
        for (row, (x, own)) in rows.zip(vectors) {
            loss += add_both_gradients(
                isa,
                index.row(row),
                table,
                (x, offset),
                (own, self.others),
                chunk,
            );
        }
        loss
    }
}
