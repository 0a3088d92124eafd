//! The paper method's starting τ: the largest eigenvalue of any row's Hessian over all its entries.

use crate::Result;
use crate::completion::storage::state::State;
use crate::engine::{Team, parallel};
use crate::kernels::dense::{apply, dot, lanes, lanes_mut};
use crate::kernels::rows::add_gram;
use crate::kernels::{Isa, Kernel, Real, zeroed_vec};

/// The estimate only starts a rule that doubles and halves, so a few percent are enough.
const POWER_ITERATIONS: usize = 12;

pub(super) fn largest_curvature<T: Real>(state: &State<T>, team: &Team) -> Result<f64> {
    let largest = parallel::jobs_with(
        team,
        vec![0.0; team.len()],
        state.blocks(),
        |largest, block| {
            *largest = state.simd.run(Search {
                state,
                block,
                least: *largest,
            });
            *largest
        },
    )?;
    state.peers.largest(largest.into_iter().fold(0.0, f64::max))
}

/// The largest curvature in a block, or `least`.
struct Search<'a, T: Real> {
    state: &'a State<T>,
    block: usize,
    least: f64,
}

impl<T: Real> Kernel for Search<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> f64 {
        let Self {
            state,
            block,
            least: mut largest,
        } = self;
        let layout = state.layout;
        let [mut hessian, mut vector, mut image] =
            [layout.used, 1, 1].map(|rows| zeroed_vec(rows * layout.lines));
        let (side, rows) = state.rows_of(block);
        let table = state.sides[1 - side].table(layout.lines, false);
        for row in rows.map(|row| state.sides[side].index.row(row)) {
            bytemuck::fill_zeroes(&mut hessian);
            add_gram(isa, row, table, &mut hessian);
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
        largest
    }
}
