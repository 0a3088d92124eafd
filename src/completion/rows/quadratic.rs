//! The minimiser of a row's quadratic model, g·d + ½dᵀ(weight_sum·G + penalty)d.

use crate::completion::storage::ridge::Ridge;
use crate::completion::storage::side::FactorLayout;
use crate::kernels::dense::{self, lanes, lanes_mut};
use crate::kernels::{Buffer, Isa, Kernel, Real, zeroed_vec};

/// Coordinate passes for a nonnegative step. Any number gives a descent direction.
const NONNEGATIVE_PASSES: usize = 4;
const POWER_ITERATIONS: usize = 5;

/// Room to invert in f64, whatever the precision of the iteration.
pub(in crate::completion) struct Inverter(Buffer<[f64; 8]>);

impl Inverter {
    pub fn new(layout: FactorLayout) -> Self {
        Self(zeroed_vec(layout.used * layout.used.div_ceil(8)))
    }
}

/// Writes the inverse of `gram` + `penalty` / `weight_sum`, with zeros for the lanes that are not free.
pub(in crate::completion) struct Inversion<'a, T: Real> {
    pub room: &'a mut Inverter,
    pub layout: FactorLayout,
    pub gram: &'a [T::Line],
    pub penalty: Ridge,
    pub weight_sum: f64,
    pub inverse: &'a mut [T::Line],
}

impl<T: Real> Kernel for Inversion<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let FactorLayout { used, width, .. } = self.layout;
        let (gram, lines) = (lanes::<T>(self.gram), used.div_ceil(8));
        let jitter = jitter::<T>(gram, width, self.penalty);
        let matrix = lanes_mut::<f64>(&mut self.room.0);
        matrix.fill(0.0);
        for (lane, penalty) in self.penalty.lanes() {
            let row = &mut matrix[lane * lines * 8..][..used];
            for (value, gram) in row.iter_mut().zip(&gram[lane * width..]) {
                *value = gram.to_f64();
            }
            row[lane] += penalty / self.weight_sum + jitter;
        }
        dense::invert(isa, &mut self.room.0, used, lines);
        let inverse = lanes_mut::<T>(self.inverse).chunks_exact_mut(width);
        for (inverse, row) in inverse.zip(lanes::<f64>(&self.room.0).chunks_exact(lines * 8)) {
            for (inverse, &value) in inverse.iter_mut().zip(row) {
                *inverse = T::from_f64(value);
            }
        }
    }
}

/// Enough to keep a rounded Gram matrix positive definite with no penalty, and its inverse finite.
#[inline(always)]
pub(super) fn jitter<T: Real>(gram: &[T], width: usize, penalty: Ridge) -> f64 {
    let trace: f64 = penalty
        .lanes()
        .map(|(lane, _)| gram[lane * (width + 1)].to_f64())
        .sum();
    (16.0 * T::EPSILON).max(1e-10) * trace + 1e-15
}

/// How far `matrix` + `penalty` / `weight_sum`, scaled to a unit diagonal, is from the identity. It is
/// a spectral norm, from a few steps of the power method. `room` must hold three rows.
pub(super) fn distance_from_diagonal<T: Real>(
    matrix: &[T],
    width: usize,
    (penalty, weight_sum): (Ridge, f64),
    room: &mut [T],
) -> f64 {
    room[..3 * width].fill(T::ZERO);
    let (scales, room) = room[..3 * width].split_at_mut(width);
    let (vector, image) = room.split_at_mut(width);
    let jitter = jitter(matrix, width, penalty);
    for (lane, ridge) in penalty.lanes() {
        let whole = matrix[lane * (width + 1)].to_f64() + ridge / weight_sum + jitter;
        scales[lane] = T::from_f64(whole.sqrt().recip());
        // Any start will do that has no pattern.
        vector[lane] = T::from_f64((lane as f64 * 0.618).fract() - 0.3);
    }
    let length = |vector: &[T]| vector.iter().map(|&v| v * v).sum::<T>().to_f64().sqrt();
    for _ in 0..POWER_ITERATIONS {
        image.fill(T::ZERO);
        let shrink = T::from_f64(length(vector).max(1e-10).recip());
        for (lane, _) in penalty.lanes() {
            let (share, own) = (vector[lane] * shrink * scales[lane], image[lane]);
            let pairs = image.iter_mut().zip(&matrix[lane * width..]);
            pairs.for_each(|(image, &value)| *image += share * value);
            image[lane] = own;
        }
        for ((vector, &image), &scale) in vector.iter_mut().zip(&*image).zip(&*scales) {
            *vector = image * scale;
        }
    }
    length(vector)
}

/// The model of a row whose factor must stay nonnegative.
pub(in crate::completion) struct Constrained<'a, T: Real> {
    pub gram: &'a [T::Line],
    pub weight_sum: f64,
    pub penalty: Ridge,
    pub x: &'a [T::Line],
    /// The gradient, and afterwards the model's gradient at the step.
    pub slope: &'a mut [T::Line],
    pub step: &'a mut [T::Line],
}

impl<T: Real> Kernel for Constrained<'_, T> {
    /// The step's squared length in the model's metric, measured one coordinate move at a time.
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> f64 {
        let Self {
            gram,
            weight_sum,
            penalty,
            x,
            slope,
            step,
        } = self;
        let (lines, width) = (x.len(), x.len() * T::LANES);
        let jitter = weight_sum * jitter::<T>(lanes::<T>(gram), width, penalty);
        let (x, step) = (lanes::<T>(x), lanes_mut::<T>(step));
        step.fill(T::ZERO);
        let mut length = 0.0;
        for _ in 0..NONNEGATIVE_PASSES {
            for (lane, diagonal) in penalty.lanes() {
                let (before, diagonal) = (step[lane].to_f64(), diagonal + jitter);
                let curvature =
                    weight_sum * lanes::<T>(gram)[lane * (width + 1)].to_f64() + diagonal;
                let free = before - lanes::<T>(slope)[lane].to_f64() / curvature;
                let after = if lane < penalty.rank {
                    free.max(-x[lane].to_f64())
                } else {
                    free
                };
                if after != before {
                    let change = after - before;
                    step[lane] = T::from_f64(after);
                    dense::add_scaled::<I, T>(
                        isa,
                        T::from_f64(weight_sum * change),
                        &gram[lane * lines..][..lines],
                        slope,
                    );
                    lanes_mut::<T>(slope)[lane] += T::from_f64(diagonal * change);
                    length += curvature * change * change;
                }
            }
        }
        length
    }
}
