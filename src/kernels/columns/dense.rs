//! Sums over contiguous numbers. The left operand may be narrower than the arithmetic.

use bytemuck::cast_slice;

use crate::kernels::{Isa, Kernel, Real, Simd, Vector, entry_points, prefetch};

/// The side of the square of products that [`dot_tile`] computes.
pub(crate) const TILE: usize = 4;
/// How many bytes ahead a stream is prefetched. It reaches into the next column.
const AHEAD: usize = 2048;

/// Converts one line's worth of numbers.
#[inline(always)]
fn load<I: Isa, S: Real, T: Real>(isa: I, source: &[S]) -> T::Vector<I> {
    let mut line: T::Line = bytemuck::Zeroable::zeroed();
    let lanes: &mut [T] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut line));
    for (lane, value) in lanes.iter_mut().zip(&source[..T::LANES]) {
        *lane = T::from_f64(value.to_f64());
    }
    Vector::load(isa, &line)
}

/// Σ left·right, over the length of `left`.
#[inline]
pub(crate) fn dot<S: Real, T: Real>(simd: Simd, left: &[S], right: &[T]) -> T {
    dot_ahead(
        simd,
        left,
        right,
        &left[left.len().min(AHEAD / size_of::<S>())..],
    )
}

/// As [`dot`], while as much of `ahead` as of `left` is brought into cache.
#[inline]
pub(super) fn dot_ahead<S: Real, T: Real>(simd: Simd, left: &[S], right: &[T], ahead: &[S]) -> T {
    struct Dot<'a, S, T>(&'a [S], &'a [T], &'a [S]);
    impl<S: Real, T: Real> Kernel for Dot<'_, S, T> {
        type Output = T;
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, isa: I) -> T {
            let mut sums = [T::Vector::<I>::splat(isa, T::ZERO); 4];
            let left = self.0.chunks_exact(4 * T::LANES);
            let right = self.1.chunks_exact(4 * T::LANES);
            let left_rest = left.remainder().chunks_exact(T::LANES);
            let right_rest = right.remainder().chunks_exact(T::LANES);
            let mut tail = T::ZERO;
            for (a, &b) in left_rest.remainder().iter().zip(right_rest.remainder()) {
                tail += T::from_f64(a.to_f64()) * b;
            }
            for (chunk, (a, b)) in left.zip(right).enumerate() {
                for (line, sum) in sums.iter_mut().enumerate() {
                    let at = line * T::LANES;
                    prefetch(self.2, 4 * chunk * T::LANES + at);
                    *sum = load::<I, S, T>(isa, &a[at..])
                        .mul_add(load::<I, T, T>(isa, &b[at..]), *sum);
                }
            }
            for (a, b) in left_rest.zip(right_rest) {
                sums[0] = load::<I, S, T>(isa, a).mul_add(load::<I, T, T>(isa, b), sums[0]);
            }
            sums[0].add(sums[1]).add(sums[2].add(sums[3])).sum() + tail
        }
    }
    simd.run(Dot(left, &right[..left.len()], ahead))
}

/// sum += factor·source, over the length of `source`.
#[inline]
pub(crate) fn add_scaled<S: Real, T: Real>(simd: Simd, factor: T, source: &[S], sum: &mut [T]) {
    struct AddScaled<'a, S, T>(T, &'a [S], &'a mut [T]);
    impl<S: Real, T: Real> Kernel for AddScaled<'_, S, T> {
        type Output = ();
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, isa: I) {
            let factor = T::Vector::<I>::splat(isa, self.0);
            let mut source = self.1.chunks_exact(T::LANES);
            let mut sum = self.2.chunks_exact_mut(T::LANES);
            for (a, b) in source.by_ref().zip(sum.by_ref()) {
                let line = load::<I, S, T>(isa, a).mul_add(factor, load::<I, T, T>(isa, b));
                b.copy_from_slice(cast_slice(&[line.line()]));
            }
            for (a, b) in source.remainder().iter().zip(sum.into_remainder()) {
                *b += self.0 * T::from_f64(a.to_f64());
            }
        }
    }
    simd.run(AddScaled(factor, source, &mut sum[..source.len()]));
}

/// The sum, in several chains that do not wait for each other.
pub(crate) fn total(values: &[f64]) -> f64 {
    let ((lines, rest), mut sums) = (values.as_chunks::<8>(), [0.0; 8]);
    for line in lines {
        (0..8).for_each(|lane| sums[lane] += line[lane]);
    }
    sums.iter().chain(rest).sum()
}

/// Turns each pair (a, b) into (cos·a + sin·b, cos·b − sin·a).
pub(crate) fn rotate(simd: Simd, [cos, sin]: [f64; 2], left: &mut [f64], right: &mut [f64]) {
    struct Rotate<'a>(f64, f64, &'a mut [f64], &'a mut [f64]);
    impl Kernel for Rotate<'_> {
        type Output = ();
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, _: I) {
            let Self(cos, sin, left, right) = self;
            for (a, b) in left.iter_mut().zip(right) {
                (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
            }
        }
    }
    simd.run(Rotate(cos, sin, left, right));
}

/// Σwx, Σwx², Σw|x| and Σx·other, in one pass. Without weights, w = 1.
pub(super) fn moments<S: Real>(
    simd: Simd,
    values: &[S],
    weights: Option<&[f64]>,
    other: &[f64],
) -> [f64; 4] {
    struct Moments<'a, S>(&'a [S], Option<&'a [f64]>, &'a [f64]);
    impl<S: Real> Kernel for Moments<'_, S> {
        type Output = [f64; 4];
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, isa: I) -> [f64; 4] {
            let Self(values, weights, other) = self;
            let one = I::F64::splat(isa, 1.0);
            let [mut sum, mut squares, mut sizes, mut product] = [I::F64::splat(isa, 0.0); 4];
            let whole = values.len() / 8 * 8;
            for at in (0..whole).step_by(8) {
                prefetch(values, at + AHEAD / size_of::<S>());
                let x = load::<I, S, f64>(isa, &values[at..]);
                let w = match weights {
                    Some(weights) => load::<I, f64, f64>(isa, &weights[at..]),
                    None => one,
                };
                let weighted = x.mul(w);
                let mut size = weighted.line();
                for lane in &mut size {
                    *lane = lane.abs();
                }
                sum = sum.add(weighted);
                squares = weighted.mul_add(x, squares);
                sizes = sizes.add(Vector::load(isa, &size));
                product = x.mul_add(load::<I, f64, f64>(isa, &other[at..]), product);
            }
            let mut totals = [sum.sum(), squares.sum(), sizes.sum(), product.sum()];
            for at in whole..values.len() {
                let x = values[at].to_f64();
                accumulate(&mut totals, x, weights.map_or(1.0, |w| w[at]), other[at]);
            }
            totals
        }
    }
    simd.run(Moments(values, weights, other))
}

/// Whether each item is larger than the one before.
pub(super) fn ascends(simd: Simd, items: &[u32]) -> bool {
    struct Ascends<'a>(&'a [u32]);
    impl Kernel for Ascends<'_> {
        type Output = bool;
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, _: I) -> bool {
            let mut descents = 0_u32;
            for (before, after) in self.0.iter().zip(self.0.get(1..).unwrap_or_default()) {
                descents |= u32::from(before >= after);
            }
            descents == 0
        }
    }
    simd.run(Ascends(items))
}

/// Adds one entry to the totals of [`moments`].
#[inline(always)]
pub(super) fn accumulate(totals: &mut [f64; 4], x: f64, weight: f64, other: f64) {
    let weighted = weight * x;
    totals[0] += weighted;
    totals[1] += weighted * x;
    totals[2] += weighted.abs();
    totals[3] += x * other;
}

/// (value − shift)·factor·multiplier, in either precision.
pub(super) fn spread<S: Real, T: Real>(
    simd: Simd,
    values: &[S],
    [shift, factor]: [f64; 2],
    multipliers: &[f64],
    out: &mut [T],
) {
    struct Spread<'a, S, T>(&'a [S], f64, f64, &'a [f64], &'a mut [T]);
    impl<S: Real, T: Real> Kernel for Spread<'_, S, T> {
        type Output = ();
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, _: I) {
            let Self(values, shift, factor, multipliers, out) = self;
            for ((out, value), multiplier) in out.iter_mut().zip(values).zip(multipliers) {
                *out = T::from_f64((value.to_f64() - shift) * factor * multiplier);
            }
        }
    }
    simd.run(Spread(values, shift, factor, multipliers, out));
}

/// The product of each of `left` with each of `right`. All have one length, in whole lines.
pub(crate) fn dot_tile(
    simd: Simd,
    left: [&[f32]; TILE],
    right: [&[f32]; TILE],
) -> [[f32; TILE]; TILE] {
    type Lines<'a> = &'a [[f32; 16]];
    struct Tile<'a, const L: usize, const R: usize>([Lines<'a>; L], [Lines<'a>; R]);
    impl<const L: usize, const R: usize> Kernel for Tile<'_, L, R> {
        type Output = [[f32; R]; L];
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, isa: I) -> Self::Output {
            let len = self.0[0].len();
            let (left, right) = (self.0.map(|a| &a[..len]), self.1.map(|b| &b[..len]));
            let mut sums = [[I::F32::splat(isa, 0.0); R]; L];
            for line in 0..len {
                for i in 0..L {
                    let a = I::F32::load(isa, &left[i][line]);
                    for j in 0..R {
                        sums[i][j] = a.mul_add(I::F32::load(isa, &right[j][line]), sums[i][j]);
                    }
                }
            }
            let mut products = [[0.0; R]; L];
            for i in 0..L {
                for j in 0..R {
                    products[i][j] = sums[i][j].sum();
                }
            }
            products
        }
    }
    let (left, right) = (
        left.map(|a| a.as_chunks().0),
        right.map(|b| b.as_chunks().0),
    );
    #[cfg(target_arch = "x86_64")]
    if matches!(simd, Simd::Avx512(_)) {
        return simd.run(Tile(left, right));
    }
    // Narrower registers hold only a quarter of the sums.
    let mut products = [[0.0; TILE]; TILE];
    for (i, j) in [(0, 0), (0, 2), (2, 2), (2, 0)] {
        let corner = simd.run(Tile([left[i], left[i + 1]], [right[j], right[j + 1]]));
        products[i][j..j + 2].copy_from_slice(&corner[0]);
        products[i + 1][j..j + 2].copy_from_slice(&corner[1]);
    }
    products
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_agrees_with_plain_loops_at_every_length() {
        // Small integers, so that every order of summation is exact.
        let a: Vec<f32> = (0..150).map(|i| (i * 7 % 11 - 5) as f32).collect();
        let b: Vec<f64> = (0..150).map(|i| f64::from(i * 5 % 13)).collect();
        for simd in Simd::available() {
            for len in 0..a.len() {
                let (a, b) = (&a[..len], &b[..len]);
                let mut expected = [0.0; 4];
                for (&x, &w) in a.iter().zip(b) {
                    accumulate(&mut expected, x.into(), w, w);
                }
                assert_eq!(moments(simd, a, Some(b), b), expected);
                assert_eq!(dot(simd, a, b), expected[3]);
                let mut sum = b.to_vec();
                add_scaled(simd, 2.0, a, &mut sum);
                assert!((0..len).all(|i| sum[i] == b[i] + 2.0 * f64::from(a[i])));
            }
            let window = |start: usize| &a[start..start + 48];
            let tile = dot_tile(simd, [0, 1, 2, 3].map(window), [5, 9, 15, 30].map(window));
            for (i, row) in tile.iter().enumerate() {
                assert_eq!(
                    *row,
                    [5, 9, 15, 30].map(|j| dot(simd, window(i), window(j)))
                );
            }
        }
    }
}
