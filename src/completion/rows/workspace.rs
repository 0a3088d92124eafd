//! A worker's private memory for updating and measuring blocks that see all their entries.

use super::gram_term::GramTerm;
use super::passes::MAX_SAMPLE_LEN;
use super::preconditioner::{Preconditioner, Sample};
use super::tiles::suits_tiles;
use crate::completion::storage::state::State;
use crate::kernels::dense::lanes_mut;
use crate::kernels::products::RUN;
use crate::kernels::{Buffer, Real, zeroed_vec};

/// How many vectors of a factor's length a row's update needs.
pub(in crate::completion) const VECTORS: usize = 6;

// Aligned, because workers' workspaces lie side by side.
#[repr(align(128))]
pub(in crate::completion) struct Workspace<T: Real> {
    /// The block in hand.
    pub factors: Buffer<T::Line>,
    /// Room for its gradients, if either side goes by tiles.
    pub gradients: Buffer<T::Line>,
    /// Its share of the shorter side's gradients, from its first certificate in one pass on.
    pub scattered: Buffer<T::Line>,
    /// Whether the block in hand may read the other side's factors packed.
    pub may_round: bool,
    pub preconditioner: Preconditioner<T>,
    pub gram_term: GramTerm<T>,
    /// Room for that term's gradients, for a run of rows.
    pub dense: Buffer<T::Line>,
    /// The side and phase that the preconditioner was made for.
    prepared_for: Option<(usize, u64)>,
    pub sample: Sample<T>,
    pub vectors: Buffer<T::Line>,
    /// Ones in the lanes of the factor proper, and zeros in those of the biases.
    pub mask: Buffer<T::Line>,
}

impl<T: Real> Workspace<T> {
    pub fn new(state: &State<T>, workers: usize) -> Self {
        let layout = state.layout;
        let is_tiled = (0..2).any(|side| suits_tiles(state, side));
        let mut mask = zeroed_vec(layout.lines);
        lanes_mut::<T>(&mut mask)[..layout.rank].fill(T::ONE);
        Self {
            factors: zeroed_vec(state.block_lines()),
            gradients: zeroed_vec(if is_tiled { state.block_lines() } else { 0 }),
            scattered: Buffer::default(),
            may_round: false,
            preconditioner: Preconditioner::new(state, workers),
            gram_term: GramTerm::new(state),
            dense: zeroed_vec(RUN * layout.lines),
            prepared_for: None,
            sample: Sample::new(MAX_SAMPLE_LEN),
            vectors: zeroed_vec(VECTORS * layout.lines),
            mask,
        }
    }

    /// The factors have changed by more than an update, so the preconditioner is out of date.
    pub fn invalidate(&mut self) {
        self.prepared_for = None;
    }

    /// Publishes the block in hand.
    pub fn write(&mut self, state: &State<T>, block: usize) {
        state.store_gram(block, &self.factors, &mut self.gram_term.room);
        state.store(block, &self.factors);
    }

    /// Copies a block off the board. Its neighbours are read in place.
    pub fn read(&mut self, state: &State<T>, block: usize, phase: u64, may_round: bool) {
        let (side, _) = state.locate(block);
        self.may_round = may_round;
        state.load(block, &mut self.factors);
        self.gram_term.refresh(state, side);
        if self.prepared_for.replace((side, phase)) != Some((side, phase)) {
            self.preconditioner
                .refresh(state, side, phase, &self.gram_term.matrix);
        }
    }
}
