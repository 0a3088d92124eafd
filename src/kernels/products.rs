//! Products of many factors with one matrix of the rank's size, and their Gram matrix.
//!
//! Both work on several rows by one cache line at a time. That keeps enough sums in registers to hide
//! the latency of a multiply-add, and uses each line that is loaded for all those rows.

use super::dense::{apply, lanes, lanes_mut};
use super::{Isa, Kernel, Real, Vector, entry_points};

/// How many factors [`OuterProducts`] goes through at a time, so that they stay in the first-level cache.
pub(crate) const RUN: usize = 48;
/// The rows of a product. Their sums, a line and a multiplier just fill AVX2's registers.
const GROUP: usize = 6;

/// Writes xᵀ·`matrix` for each x of `factors`. The matrix is as for [`apply`].
pub(crate) struct Products<'a, T: Real> {
    pub lines: usize,
    pub factors: &'a [T::Line],
    pub matrix: &'a [T::Line],
    pub products: &'a mut [T::Line],
}

impl<T: Real> Kernel for Products<'_, T> {
    type Output = ();
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let (lines, matrix) = (self.lines, self.matrix);
        let (width, used) = (lines * T::LANES, matrix.len() / lines);
        let groups = self.factors.chunks(GROUP * lines);
        for (group, products) in groups.zip(self.products.chunks_mut(GROUP * lines)) {
            if group.len() < GROUP * lines {
                for (x, product) in group.chunks(lines).zip(products.chunks_mut(lines)) {
                    apply(isa, T::ONE, x, matrix, product);
                }
                continue;
            }
            let x = lanes::<T>(group);
            let x: [_; GROUP] = std::array::from_fn(|row| &x[row * width..][..used]);
            for line in 0..lines {
                let mut sums = [T::Vector::<I>::splat(isa, T::ZERO); GROUP];
                for (k, matrix_row) in (0..used).zip(matrix.chunks_exact(lines)) {
                    let part = Vector::load(isa, &matrix_row[line]);
                    for row in 0..GROUP {
                        sums[row] = T::Vector::<I>::splat(isa, x[row][k]).mul_add(part, sums[row]);
                    }
                }
                for (row, sum) in sums.into_iter().enumerate() {
                    products[row * lines + line] = sum.line();
                }
            }
        }
    }
}

/// Adds Σ x xᵀ over `factors` to the upper triangle of `gram`, which has a multiple of four rows.
/// [`mirror`] completes it.
pub(crate) struct OuterProducts<'a, T: Real> {
    pub lines: usize,
    pub factors: &'a [T::Line],
    pub gram: &'a mut [T::Line],
}

impl<T: Real> Kernel for OuterProducts<'_, T> {
    type Output = ();
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let lines = self.lines;
        for run in self.factors.chunks(RUN * lines) {
            for (group, rows) in self.gram.chunks_exact_mut(4 * lines).enumerate() {
                let (own_line, lane) = (4 * group / T::LANES, 4 * group % T::LANES);
                for line in own_line..lines {
                    let mut sums = [T::Vector::<I>::splat(isa, T::ZERO); 4];
                    for x in run.chunks_exact(lines) {
                        let part = Vector::load(isa, &x[line]);
                        let own = &lanes::<T>(std::slice::from_ref(&x[own_line]))[lane..lane + 4];
                        for row in 0..4 {
                            sums[row] =
                                T::Vector::<I>::splat(isa, own[row]).mul_add(part, sums[row]);
                        }
                    }
                    for (row, sum) in sums.into_iter().enumerate() {
                        let total = &mut rows[row * lines + line];
                        *total = sum.add(Vector::load(isa, total)).line();
                    }
                }
            }
        }
    }
}

/// Copies the upper triangle of `gram` to the lower.
pub(crate) fn mirror<T: Real>(gram: &mut [T::Line], lines: usize) {
    let (used, width, gram) = (gram.len() / lines, lines * T::LANES, lanes_mut::<T>(gram));
    // The lines on the diagonal are whole already.
    for row in T::LANES..used {
        for col in 0..row / T::LANES * T::LANES {
            gram[row * width + col] = gram[col * width + row];
        }
    }
}
