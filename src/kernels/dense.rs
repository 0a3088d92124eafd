//! Vectors and matrices of about the rank's size, padded with zeros to whole cache lines.
//!
//! They inline into the row update, which a call into faer cannot; `benches/kernels.rs` times both.

use super::{Isa, Real, Vector};

/// The numbers in `lines`.
#[inline(always)]
pub(crate) fn lanes<T: Real>(lines: &[T::Line]) -> &[T] {
    bytemuck::cast_slice(lines)
}

#[inline(always)]
pub(crate) fn lanes_mut<T: Real>(lines: &mut [T::Line]) -> &mut [T] {
    bytemuck::cast_slice_mut(lines)
}

#[inline(always)]
pub(crate) fn dot<I: Isa, T: Real>(isa: I, a: &[T::Line], b: &[T::Line]) -> f64 {
    let mut sum = T::Vector::<I>::splat(isa, T::ZERO);
    for (a, b) in a.iter().zip(b) {
        sum = T::Vector::<I>::load(isa, a).mul_add(Vector::load(isa, b), sum);
    }
    sum.sum().to_f64()
}

/// `sum += scale·x`.
#[inline(always)]
pub(crate) fn add_scaled<I: Isa, T: Real>(isa: I, scale: T, x: &[T::Line], sum: &mut [T::Line]) {
    let scale = T::Vector::<I>::splat(isa, scale);
    for (x, sum) in x.iter().zip(sum) {
        *sum = scale
            .mul_add(Vector::load(isa, x), Vector::load(isa, sum))
            .line();
    }
}

/// `product = a·b`, lane by lane.
#[inline(always)]
pub(crate) fn multiply<I: Isa, T: Real>(
    isa: I,
    a: &[T::Line],
    b: &[T::Line],
    product: &mut [T::Line],
) {
    for ((a, b), product) in a.iter().zip(b).zip(product) {
        *product = T::Vector::<I>::load(isa, a)
            .mul(Vector::load(isa, b))
            .line();
    }
}

/// `product = scale·xᵀ·matrix`, for a matrix with a row for each of `x`'s first lanes. It must
/// have a multiple of four rows.
#[inline(always)]
pub(crate) fn apply<I: Isa, T: Real>(
    isa: I,
    scale: T,
    x: &[T::Line],
    matrix: &[T::Line],
    product: &mut [T::Line],
) {
    let lines = product.len();
    let zero = T::Vector::<I>::splat(isa, T::ZERO);
    // A large matrix comes from the outer caches, which serve neighbouring lines faster.
    let (runs, rest) = product.as_chunks_mut::<4>();
    for (run, products) in runs.iter_mut().enumerate() {
        let mut sums = [zero; 4];
        for (&x, row) in lanes::<T>(x).iter().zip(matrix.chunks_exact(lines)) {
            let (x, row) = (T::Vector::<I>::splat(isa, x), &row[4 * run..][..4]);
            for k in 0..4 {
                sums[k] = x.mul_add(Vector::load(isa, &row[k]), sums[k]);
            }
        }
        for k in 0..4 {
            products[k] = sums[k].mul(Vector::splat(isa, scale)).line();
        }
    }
    for (line, product) in (4 * runs.len()..).zip(rest) {
        // Four chains hide the latency of a fused multiply-add.
        let mut parts = [zero; 4];
        for (x, rows) in lanes::<T>(x)
            .chunks_exact(4)
            .zip(matrix.chunks_exact(4 * lines))
        {
            for k in 0..4 {
                let row = Vector::load(isa, &rows[k * lines + line]);
                parts[k] = T::Vector::<I>::splat(isa, x[k]).mul_add(row, parts[k]);
            }
        }
        let sum = parts[0].add(parts[1]).add(parts[2].add(parts[3]));
        *product = sum.mul(Vector::splat(isa, scale)).line();
    }
}

/// Inverts a positive definite matrix of `size` rows, each of `lines` lines, in place.
///
/// This is Gauss-Jordan elimination, which needs no pivoting here and consists of whole-row
/// operations. A row and column whose pivot is not positive come out as zeros.
#[inline(always)]
pub(crate) fn invert<I: Isa>(isa: I, matrix: &mut [[f64; 8]], size: usize, lines: usize) {
    for k in 0..size {
        let (above, rest) = matrix[..size * lines].split_at_mut(k * lines);
        let (pivot_row, below) = rest.split_at_mut(lines);
        let pivot = std::mem::replace(&mut pivot_row[k / 8][k % 8], 1.0);
        let reciprocal = if pivot > 0.0 { pivot.recip() } else { 0.0 };
        for value in lanes_mut::<f64>(pivot_row) {
            *value *= reciprocal;
        }
        for rows in [above, below] {
            for row in rows.chunks_exact_mut(lines) {
                let multiple = row[k / 8][k % 8];
                add_scaled::<I, f64>(isa, -multiple, pivot_row, row);
                row[k / 8][k % 8] = -multiple * reciprocal;
            }
        }
    }
}
