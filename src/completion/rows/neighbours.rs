//! A worker's private copy of the other side's factors, on which SIMD is sound.
//!
//! A worker that will read each factor many times keeps a snapshot of the whole side, and
//! refreshes the blocks that have changed. Otherwise it gathers just what one row needs. So
//! copies never cost more than the reads they serve, and their memory does not grow with the team.

use crate::completion::storage::side::{FactorLayout, Side, is_worth_packing};
use crate::engine::Board;
use crate::kernels::dense::lanes_mut;
use crate::kernels::{Buffer, Entry, Real, Row, SLACK, Table, zeroed_vec};

/// Gathered factors should stay in the first-level cache.
const GATHER_BYTES: usize = 24 << 10;
const PREFETCH_DISTANCE: usize = 24;

pub(in crate::completion) struct Neighbours<T: Real> {
    factors: Buffer<T::Line>,
    mode: Mode<T>,
    is_packed: bool,
}

enum Mode<T: Real> {
    /// The version of each block that was copied.
    Snapshot(Vec<u64>),
    /// The entries last fetched, renumbered to their places in `factors`.
    Gather(Vec<Entry<T>>),
}

impl<T: Real> Neighbours<T> {
    /// A view of `side`.
    pub fn new(side: &Side<T>, layout: FactorLayout) -> Self {
        if !side.has_snapshots {
            return Self::gathering(layout);
        }
        Self {
            factors: zeroed_vec(side.index.rows() * layout.lines),
            mode: Mode::Snapshot(vec![0; side.blocks.len()]),
            is_packed: false,
        }
    }

    /// A view of either side, which needs no refreshing.
    pub fn gathering(layout: FactorLayout) -> Self {
        let most = (GATHER_BYTES / size_of::<T::Line>() / layout.lines).max(64);
        Self {
            factors: zeroed_vec(most * layout.lines),
            mode: Mode::Gather(vec![Entry::new(0, T::ZERO); most + SLACK]),
            is_packed: false,
        }
    }

    /// Brings the view up to date. If it `may_round`, it holds a large side's factors packed.
    #[inline(never)]
    pub fn refresh(&mut self, side: &Side<T>, layout: FactorLayout, may_round: bool) {
        let Mode::Snapshot(copied) = &mut self.mode else {
            self.is_packed = may_round && side.packed.is_some();
            return;
        };
        let packs = may_round && is_worth_packing::<T>(side.index.rows(), layout);
        if std::mem::replace(&mut self.is_packed, packs) != packs {
            copied.fill(u64::MAX);
        }
        for (block, rows) in side.blocks.iter().enumerate() {
            let version = side.versions.get(block);
            if std::mem::replace(&mut copied[block], version) == version {
                continue;
            }
            let lines = rows.start * layout.lines..rows.end * layout.lines;
            if packs {
                for stored in lines.start / 2..lines.end / 2 {
                    self.factors[stored] = side.packed_line(stored);
                }
            } else {
                side.board.load(
                    rows.start * layout.width,
                    lanes_mut::<T>(&mut self.factors[lines]),
                );
            }
        }
    }

    /// The most entries that one `fetch` takes.
    #[inline(always)]
    pub fn piece_len(&self) -> usize {
        match &self.mode {
            Mode::Snapshot(_) => usize::MAX,
            Mode::Gather(entries) => entries.len() - SLACK,
        }
    }

    /// `row` beside a table that holds its factors from `side`.
    #[inline(always)]
    pub fn fetch<'a>(
        &'a mut self,
        side: &Side<T>,
        row: Row<'a, T>,
        lines: usize,
    ) -> (Row<'a, T>, Table<'a, T>) {
        if let Mode::Gather(entries) = &mut self.mode {
            let (board, lines) = match &side.packed {
                Some(packed) if self.is_packed => (packed, lines / 2),
                _ => (&side.board, lines),
            };
            gather(board, row, lines, entries, &mut self.factors);
        }
        self.fetched(row, lines)
    }

    /// As `fetch`, for the row that was fetched last.
    #[inline(always)]
    pub fn fetched<'a>(&'a self, row: Row<'a, T>, lines: usize) -> (Row<'a, T>, Table<'a, T>) {
        match &self.mode {
            Mode::Snapshot(_) => (row, self.table(lines)),
            Mode::Gather(entries) => (Row { entries, ..row }, self.table(lines)),
        }
    }

    /// The factors that the view holds now.
    #[inline(always)]
    pub fn table(&self, lines: usize) -> Table<'_, T> {
        Table {
            factors: &self.factors,
            lines,
            is_packed: self.is_packed,
        }
    }
}

#[inline(never)]
fn gather<T: Real>(
    board: &Board<T>,
    row: Row<'_, T>,
    lines: usize,
    renumbered: &mut [Entry<T>],
    factors: &mut [T::Line],
) {
    // The common lengths unroll.
    match lines {
        1 => gather_lines(board, row, 1, renumbered, factors),
        2 => gather_lines(board, row, 2, renumbered, factors),
        _ => gather_lines(board, row, lines, renumbered, factors),
    }
}

#[inline(always)]
fn gather_lines<T: Real>(
    board: &Board<T>,
    row: Row<'_, T>,
    lines: usize,
    renumbered: &mut [Entry<T>],
    factors: &mut [T::Line],
) {
    let width = lines * T::LANES;
    let entries = row.entries[..row.len]
        .iter()
        .zip(&row.entries[PREFETCH_DISTANCE..]);
    let copies = renumbered.iter_mut().zip(factors.chunks_exact_mut(lines));
    for (at, ((entry, coming), (renumbered, factor))) in entries.zip(copies).enumerate() {
        for (line, values) in factor.chunks_exact_mut(1).enumerate() {
            board.prefetch(coming.other() * width + line * T::LANES);
            board.load(
                entry.other() * width + line * T::LANES,
                lanes_mut::<T>(values),
            );
        }
        *renumbered = Entry::new(at as u32, entry.value);
    }
}
