//! The rows or the columns of the matrix: their entries, their factors, and who reads them.

use std::ops::Range;

use super::index::Index;
use crate::Result;
use crate::engine::{Board, Peers};
use crate::kernels::{NEAR_BYTES, Real, Table, pack};

/// The rows, or the columns. "Row" below stands for either.
pub(in crate::completion) struct Side<T: Real> {
    pub index: Index<T>,
    pub weight_sums: Vec<f64>,
    pub board: Board<T>,
    /// The factors again at half their size, if there are so many that this pays.
    pub packed: Option<Board<T>>,
    /// The blocks of all processes, and which of them are this process's.
    pub blocks: Vec<Range<usize>>,
    pub own: Range<usize>,
    pub routes: Routes,
    /// λ or ξ, as held.
    pub lambda: f64,
    pub bias_lane: Option<usize>,
}

impl<T: Real> Side<T> {
    /// The number in `blocks` of a process's block.
    pub fn block_of(&self, process: usize, number: usize) -> usize {
        process * self.own.len() + number
    }

    pub fn rows_of_process(&self, process: usize) -> Range<usize> {
        self.blocks[self.block_of(process, 0)].start
            ..self.blocks[self.block_of(process + 1, 0) - 1].end
    }

    /// The factors, in place on the board. If it `may_round`, a large side's are the packed ones.
    #[inline(always)]
    pub fn table(&self, lines: usize, may_round: bool) -> Table<'_, T> {
        match &self.packed {
            Some(packed) if may_round => packed.table(lines).with_packing(true),
            _ => self.board.table(lines),
        }
    }

    /// Brings the packed copy of some rows up to date, after they have come from another process.
    pub fn repack(&self, rows: Range<usize>, layout: FactorLayout) {
        let Some(packed) = &self.packed else { return };
        let mut pair = [[0_u32; 16]; 2];
        for stored in rows.start * layout.lines / 2..rows.end * layout.lines / 2 {
            (self.board).load(2 * stored * T::LANES, bytemuck::cast_slice_mut(&mut pair));
            packed.store(stored * T::LANES, bytemuck::cast_slice(&pack(&pair)));
        }
    }
}

/// The lanes of a factor.
#[derive(Clone, Copy, Debug)]
pub(in crate::completion) struct FactorLayout {
    pub rank: usize,
    /// Lanes in use, rounded up to a multiple of four.
    pub used: usize,
    pub lines: usize,
    /// Lanes in all.
    pub width: usize,
}

/// The rows of one side that cross between this process and each other one, ascending.
#[derive(Default)]
pub(in crate::completion) struct Routes {
    /// This process's rows that the peer has an entry in.
    pub exports: Vec<Vec<u32>>,
    /// The peer's rows that this process has an entry in.
    pub imports: Vec<Vec<u32>>,
}

/// The positions in `list`, which ascends, of the rows in `rows`.
pub(in crate::completion) fn within(list: &[u32], rows: &Range<usize>) -> Range<usize> {
    let position = |row: usize| list.partition_point(|&other| (other as usize) < row);
    position(rows.start)..position(rows.end)
}

/// Finds the ghosts, and tells their owners.
#[inline(never)]
pub(in crate::completion) fn connect<T: Real>(
    sides: &mut [Side<T>; 2],
    peers: &Peers,
) -> Result<()> {
    if peers.is_alone() {
        return Ok(());
    }
    for side in 0..2 {
        let (read, reading) = (&sides[side], &sides[1 - side].index);
        let mut is_read = vec![false; read.index.rows()];
        for entry in &reading.entries[..reading.starts[reading.rows()]] {
            is_read[entry.other()] = true;
        }
        let mut imports = vec![Vec::new(); peers.size()];
        for peer in peers.others() {
            let rows = read.rows_of_process(peer).filter(|&row| is_read[row]);
            imports[peer] = rows.map(|row| row as u32).collect();
        }
        let exports = peers.exchange_lists(&imports)?;
        sides[side].routes = Routes { exports, imports };
    }
    Ok(())
}

/// Whether a side is so large that packing it pays, by halving the cache misses of a pass.
pub(in crate::completion) fn is_worth_packing<T: Real>(rows: usize, layout: FactorLayout) -> bool {
    size_of::<T>() == 4
        && layout.lines.is_multiple_of(2)
        && rows * layout.lines * size_of::<T::Line>() > NEAR_BYTES
}
