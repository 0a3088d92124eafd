//! An order of elimination that keeps the factor sparse, and what it will cost.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::engine::check_memory;
use crate::graph::linear::matrix::Matrix;

/// It orders whole blocks, whose graph is much smaller than the matrix.
pub(crate) struct Ordering {
    /// Where each block's rows start, and where the last one's end.
    pub(super) firsts: Vec<u32>,
    /// Each block's neighbours before it.
    starts: Vec<u32>,
    neighbours: Vec<u32>,
    pub(super) blocks: Vec<u32>,
    /// Multiplications in one factorisation.
    pub work: f64,
    /// The numbers in the factor.
    pub entries: f64,
}

impl Ordering {
    /// By approximate minimum degree. A row of kind 0 starts a block.
    pub fn new(matrix: &Matrix, kinds: &[u8]) -> Option<Self> {
        let (mut firsts, mut block_of) = (Vec::new(), Vec::with_capacity(kinds.len()));
        for (row, &kind) in kinds.iter().enumerate() {
            firsts.extend((kind == 0).then_some(row as u32));
            block_of.push(firsts.len() as u32 - 1);
        }
        let count = firsts.len();
        firsts.push(kinds.len() as u32);
        let (mut starts, mut neighbours) = (vec![0_u32], Vec::new());
        let mut seen_by = vec![u32::MAX; count];
        let rows = matrix.chunks.iter().flat_map(|rows| rows.iter());
        for (row, (entries, &block)) in rows.zip(&block_of).enumerate() {
            for &column in entries.columns {
                let other = block_of[column as usize];
                if other < block && std::mem::replace(&mut seen_by[other as usize], block) != block
                {
                    neighbours.push(other);
                }
            }
            if row as u32 + 1 == firsts[block as usize + 1] {
                neighbours[starts[block as usize] as usize..].sort_unstable();
                starts.push(i32::try_from(4 * neighbours.len()).ok()? as u32 / 4);
            }
        }
        let graph = SymbolicSparseColMatRef::new_checked(count, count, &starts, None, &neighbours);
        let (mut blocks, mut inverse) = (vec![0; count], vec![0; count]);
        let mut scratch =
            MemBuffer::try_new(amd::order_scratch::<u32>(count, neighbours.len() + count)).ok()?;
        let stack = MemStack::new(&mut scratch);
        let cost = amd::order(&mut blocks, &mut inverse, graph, Default::default(), stack).ok()?;
        let size = kinds.len() as f64 / count as f64;
        Some(Self {
            firsts,
            starts,
            neighbours,
            blocks,
            work: (cost.n_mult_subs_ldl + cost.n_div) * size.powi(3),
            entries: (cost.n_div + count as f64) * size.powi(2),
        })
    }

    pub fn fits_in_memory(&self) -> bool {
        // The factor is only a part of what the process holds.
        self.entries < f64::from(1 << 30)
            && check_memory(48 * self.entries as u64, "a factor").is_ok()
    }

    /// The edges between blocks, as (earlier, later) places in `order`.
    pub(super) fn edges(&self, order: &[u32]) -> Vec<(usize, usize)> {
        let mut place = vec![0; order.len()];
        order
            .iter()
            .enumerate()
            .for_each(|(at, &block)| place[block as usize] = at);
        let mut edges = Vec::with_capacity(self.neighbours.len());
        for (ends, &own) in self.starts.windows(2).zip(&place) {
            let others = self.neighbours[ends[0] as usize..ends[1] as usize].iter();
            edges.extend(
                others
                    .map(|&other| place[other as usize])
                    .map(|other| (own.min(other), own.max(other))),
            );
        }
        edges
    }
}
