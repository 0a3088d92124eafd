//! The term ½xᵀKx that implicit feedback adds to each row, where K is the other side's Gram matrix.

use super::quadratic::distance_from_diagonal;
use crate::completion::storage::state::State;
use crate::kernels::dense::{apply, lanes, lanes_mut, multiply};
use crate::kernels::products::Products;
use crate::kernels::{Buffer, Isa, Real, zeroed_vec};

/// Within this distance, K's diagonal may stand for K in a row's surrogate.
const CLOSE_ENOUGH_FOR_CURVATURE: f64 = 0.35;
/// Within this one, it gives a gradient as good as that from factors rounded to 16 bits.
const CLOSE_ENOUGH_FOR_GRADIENTS: f64 = 4e-3;

/// A worker's copy of K. It is empty without implicit feedback.
pub(in crate::completion) struct GramTerm<T: Real> {
    pub matrix: Buffer<T::Line>,
    diagonal: Buffer<T::Line>,
    /// How far K and the least penalty are from diagonal. Rebalancing brings it to about zero.
    distance: f64,
    /// The side and the version that were copied.
    copied: Option<(usize, u64)>,
    /// For one more matrix of K's size.
    pub room: Buffer<T::Line>,
}

impl<T: Real> GramTerm<T> {
    pub fn new(state: &State<T>) -> Self {
        let lines = state.layout.lines * usize::from(state.implicit.is_some());
        Self {
            matrix: zeroed_vec(state.layout.used * lines),
            diagonal: zeroed_vec(lines),
            distance: 0.0,
            copied: None,
            room: zeroed_vec(state.layout.used * lines),
        }
    }

    /// Brings K up to date for the rows of `side`.
    pub fn refresh(&mut self, state: &State<T>, side: usize) {
        let Some(implicit) = &state.implicit else {
            return;
        };
        let version = Some((side, implicit.version(1 - side)));
        if std::mem::replace(&mut self.copied, version) == version {
            return;
        }
        state.load_gram(1 - side, &mut self.room, &mut self.matrix);
        let (matrix, width) = (lanes::<T>(&self.matrix), state.layout.width);
        let diagonal = lanes_mut::<T>(&mut self.diagonal).iter_mut();
        (diagonal.zip(matrix.iter().step_by(width + 1))).for_each(|(to, from)| *to = *from);
        let (penalty, room) = (state.penalty_of(side, 1.0), lanes_mut::<T>(&mut self.room));
        self.distance = distance_from_diagonal(matrix, width, (penalty, 1.0), room);
    }

    /// Writes Kx for each x of `factors`.
    #[inline(always)]
    pub fn gradients<I: Isa>(
        &self,
        isa: I,
        state: &State<T>,
        may_round: bool,
        factors: &[T::Line],
        gradients: &mut [T::Line],
    ) {
        let lines = state.layout.lines;
        // A fresh start has only zeros on its first side.
        let is_zero = || lanes::<T>(factors).iter().all(|&x| x == T::ZERO);
        if (may_round && self.distance < CLOSE_ENOUGH_FOR_GRADIENTS) || is_zero() {
            for (x, gradient) in factors.chunks(lines).zip(gradients.chunks_mut(lines)) {
                multiply::<I, T>(isa, &self.diagonal, x, gradient);
            }
        } else {
            state.simd.run(Products::<T> {
                lines,
                factors,
                matrix: &self.matrix,
                products: gradients,
            });
        }
    }

    /// Writes about K·`direction`.
    #[inline(always)]
    pub fn bend<I: Isa>(
        &self,
        isa: I,
        is_guess: bool,
        direction: &[T::Line],
        product: &mut [T::Line],
    ) {
        match is_guess || self.distance < CLOSE_ENOUGH_FOR_CURVATURE {
            true => multiply::<I, T>(isa, &self.diagonal, direction, product),
            false => apply(isa, T::ONE, direction, &self.matrix, product),
        }
    }
}
