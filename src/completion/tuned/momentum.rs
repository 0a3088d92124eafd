//! Nesterov's extrapolation, block by block, so that it stops nobody.
//!
//! Let z be a block's result, and z + β(z − the result before) its extrapolation. A block of the
//! first side extrapolates just before its step, and one of the second just after. So a sweep
//! starts from the extrapolation of both sides, and the second answers the first's result. Were
//! both treated alike, the iteration would be unstable from β = ½ on.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Result;
use crate::completion::rows::descent::flush_tiny;
use crate::completion::rows::workspace::Workspace;
use crate::completion::storage::state::State;
use crate::engine::{Board, Team, Turn, parallel};
use crate::kernels::Real;
use crate::kernels::dense::{lanes, lanes_mut};

/// Only a block's holder touches its part, and the schedule orders holders, so access is relaxed.
pub(super) struct Momentum<T: Real> {
    /// For each side, the results that were last extrapolated from.
    results: [Board<T>; 2],
    /// For each block, one more than the sweep that stored those, or 0 if there are none.
    stored_in: Box<[AtomicU64]>,
}

impl<T: Real> Momentum<T> {
    /// A solve that ends before it extrapolates never touches this memory.
    pub fn new(state: &State<T>) -> Self {
        let board =
            |side: usize| Board::untouched(state.sides[side].index.rows() * state.layout.width);
        Self {
            results: [0, 1].map(board),
            stored_in: (0..state.blocks()).map(|_| AtomicU64::new(0)).collect(),
        }
    }

    pub fn forget(&mut self) {
        (self.stored_in.iter_mut()).for_each(|sweep| *sweep.get_mut() = 0);
    }

    /// Remembers the block in hand, and moves it on by `weight` times its last change. With no
    /// weight at all it is not remembered.
    pub fn extrapolate(
        &self,
        state: &State<T>,
        turn: Turn,
        weight: Option<f64>,
        workspace: &mut Workspace<T>,
    ) {
        let stored_in = weight.map_or(0, |_| turn.sweep + 1);
        let has_last = self.stored_in[turn.block].swap(stored_in, Relaxed) > 0;
        let Some(weight) = weight else { return };
        let ((side, rows), layout) = (state.rows_of(turn.block), state.layout);
        let (board, last) = (&self.results[side], &mut workspace.vectors[..layout.lines]);
        let nonnegative = layout.rank * usize::from(state.options.nonnegative);
        for (row, x) in rows.zip(workspace.factors.chunks_exact_mut(layout.lines)) {
            if !has_last {
                board.store(row * layout.width, lanes::<T>(x));
                continue;
            }
            board.load(row * layout.width, lanes_mut::<T>(last));
            board.store(row * layout.width, lanes::<T>(x));
            for (x, &last) in lanes_mut::<T>(x).iter_mut().zip(lanes::<T>(last)) {
                *x += T::from_f64(weight) * (*x - last);
            }
            flush_tiny::<T>(x, nonnegative);
        }
    }

    /// The board that holds the results which `block` last extrapolated from, if it has.
    pub fn results_of(&self, state: &State<T>, block: usize) -> Option<&Board<T>> {
        (self.stored_in[block].load(Relaxed) > 0).then(|| &self.results[state.locate(block).0])
    }

    /// Takes back what is ahead of the last whole sweep's results, and forgets the momentum. The
    /// board's own point mixes two moments, and its gradient is the larger for that.
    pub fn settle(
        &mut self,
        state: &State<T>,
        team: &Team,
        workspaces: &mut [Workspace<T>],
    ) -> Result<()> {
        let stored_in: Vec<u64> = self.stored_in.iter().map(|at| at.load(Relaxed)).collect();
        if !state.peers.any(stored_in.iter().any(|&sweep| sweep > 0))? {
            return Ok(());
        }
        let first_side = stored_in[..state.sides[0].own.len()].iter();
        let whole = first_side.copied().min().unwrap_or(0);
        let (momentum, states) = (&*self, workspaces.iter_mut().collect());
        parallel::jobs_with(team, states, state.blocks(), |workspace, block| {
            let ((side, rows), width) = (state.rows_of(block), state.layout.width);
            let is_ahead = stored_in[block] + side as u64 > whole;
            if let Some(results) = momentum.results_of(state, block).filter(|_| is_ahead) {
                let factors = &mut lanes_mut::<T>(&mut workspace.factors)[..rows.len() * width];
                results.load(rows.start * width, factors);
                workspace.write(state, block);
            }
        })?;
        self.forget();
        state.refresh_ghosts()
    }
}
