//! The paper method's starting τ: the largest eigenvalue of any row's Hessian over all its entries.

use crate::Result;
use crate::completion::rows::neighbours::Neighbours;
use crate::completion::storage::state::State;
use crate::engine::Team;
use crate::kernels::dense::{apply, dot, lanes, lanes_mut};
use crate::kernels::rows::add_gram;
use crate::kernels::{Isa, Kernel, Real, zeroed_vec};

/// The estimate only starts a rule that doubles and halves, so a few percent are enough.
const POWER_ITERATIONS: usize = 12;

pub(super) fn largest_curvature<T: Real>(state: &State<T>, team: &Team) -> Result<f64> {
    let workers = team.len();
    let largest = team.map(|worker| {
        state.simd.run(Search {
            state,
            worker,
            workers,
        })
    })?;
    state.peers.largest(largest.into_iter().fold(0.0, f64::max))
}

struct Search<'a, T: Real> {
    state: &'a State<T>,
    worker: usize,
    workers: usize,
}

impl<T: Real> Kernel for Search<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> f64 {
        let Self {
            state,
            worker,
            workers,
        } = self;
        let layout = state.layout;
        let mut views = [1, 0].map(|other| Neighbours::new(&state.sides[other], layout));
        let [mut hessian, mut vector, mut image] =
            [layout.used, 1, 1].map(|rows| zeroed_vec(rows * layout.lines));
        let mut largest = 0.0_f64;
        for block in state.home_blocks(worker, workers) {
            let (side, rows) = state.rows_of(block);
            let (view, other) = (&mut views[side], &state.sides[1 - side]);
            view.refresh(other, layout, false);
            for row in rows.map(|row| state.sides[side].index.row(row)) {
                bytemuck::fill_zeroes(&mut hessian);
                for start in (0..row.len).step_by(view.piece_len()) {
                    let (piece, table) =
                        view.fetch(other, row.piece(start, view.piece_len()), layout.lines);
                    add_gram(isa, piece, table, &mut hessian);
                }
                let diagonal = lanes::<T>(&hessian).iter().step_by(layout.width + 1);
                let trace = diagonal.map(|value| value.to_f64()).sum::<f64>();
                if trace <= largest {
                    continue;
                }
                // Uneven, so that it is not orthogonal to the answer by symmetry.
                for (lane, value) in lanes_mut::<T>(&mut vector).iter_mut().enumerate() {
                    *value = T::from_f64(1.0 / (1.0 + lane as f64));
                }
                for _ in 0..POWER_ITERATIONS {
                    let length = dot::<I, T>(isa, &vector, &vector).sqrt();
                    apply(
                        isa,
                        T::from_f64(length.recip()),
                        &vector,
                        &hessian,
                        &mut image,
                    );
                    std::mem::swap(&mut vector, &mut image);
                }
                largest = largest.max(dot::<I, T>(isa, &vector, &vector).sqrt());
            }
        }
        largest
    }
}
