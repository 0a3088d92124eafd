//! Every path against plain scalar loops in f64, at awkward ranks and row lengths.

use super::dense::{self, lanes, lanes_mut};
use super::rows::{self, Chunk};
use super::*;
use crate::random::{Rng, normal, stream};

const OTHERS: usize = 11;

struct Case<T> {
    rank: usize,
    len: usize,
    is_weighted: bool,
    real: std::marker::PhantomData<T>,
}

/// `count` random vectors of `rank` numbers, padded to whole lines.
fn padded<T: Real>(rng: &mut Rng, count: usize, rank: usize) -> Buffer<T::Line> {
    let mut lines = zeroed_vec(count * rank.div_ceil(T::LANES));
    for vector in lanes_mut::<T>(&mut lines).chunks_mut(rank.next_multiple_of(T::LANES)) {
        vector[..rank].fill_with(|| T::from_f64(normal(rng) / (rank as f64).sqrt()));
    }
    lines
}

fn widened<T: Real>(lines: &[T::Line]) -> Vec<f64> {
    lanes::<T>(lines)
        .iter()
        .map(|value| value.to_f64())
        .collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[track_caller]
fn assert_close<T: Real>(actual: &[f64], expected: &[f64]) {
    let tolerance = 100.0
        * T::EPSILON
        * expected
            .iter()
            .fold(1.0, |most, value| value.abs().max(most));
    assert_eq!(actual.len(), expected.len());
    for (actual, expected) in actual.iter().zip(expected) {
        assert!(
            (actual - expected).abs() <= tolerance,
            "{actual} against {expected}"
        );
    }
}

impl<T: Real> Kernel for Case<T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let Self { rank, len, .. } = self;
        let mut rng = stream(rank as u64, len as u64);
        let (lines, width) = (rank.div_ceil(T::LANES), rank.next_multiple_of(T::LANES));
        let (factors, x) = (
            padded::<T>(&mut rng, OTHERS, rank),
            padded::<T>(&mut rng, 1, rank),
        );
        let table = Table::<T>::new(&factors, lines);
        let mut entry = || Entry::new(rng.u32(..OTHERS as u32), T::from_f64(normal(&mut rng)));
        let entries: Vec<_> = (0..len + SLACK).map(|_| entry()).collect();
        let weights: Vec<_> = entries.iter().map(|_| 2.0 * rng.f64()).collect();
        let row = Row {
            confidence: None,
            entries: &entries,
            weights: self.is_weighted.then_some(&weights),
            len,
        };

        let (mut loss, mut curvature, plain_x) = (0.0, 0.0, widened::<T>(&x));
        let [mut gradient, mut gram, mut scattered] =
            [1, width, OTHERS].map(|rows| vec![0.0; rows * width]);
        for (at, entry) in entries[..len].iter().enumerate() {
            let (y, weight) = (
                widened::<T>(&factors[entry.other() * lines..][..lines]),
                row.weights.map_or(1.0, |weights| weights[at]),
            );
            let residual = dot(&plain_x, &y) + 0.25 - entry.value.to_f64();
            loss += weight * residual * residual;
            curvature += weight * dot(&plain_x, &y).powi(2);
            for i in 0..rank {
                gradient[i] += weight * residual * y[i];
                scattered[entry.other() * width + i] += weight * residual * plain_x[i];
                (0..rank).for_each(|j| gram[i * width + j] += weight * y[i] * y[j]);
            }
        }

        let offset = T::from_f64(0.25);
        let mut out = zeroed_vec(lines);
        let gathered_loss =
            rows::add_gradient(isa, row, table, (&x, offset), &mut out, &mut Chunk::new());
        assert_close::<T>(&widened::<T>(&out), &gradient);
        let mut out = zeroed_vec(OTHERS * lines);
        let mut own = zeroed_vec(lines);
        let scattered_loss = rows::add_both_gradients(
            isa,
            row,
            table,
            (&x, offset),
            (&mut own, &mut out),
            &mut Chunk::new(),
        );
        assert_close::<T>(&widened::<T>(&own), &gradient);
        assert_close::<T>(&widened::<T>(&out), &scattered);
        assert_close::<T>(&[gathered_loss, scattered_loss], &[loss, loss]);
        assert_close::<T>(
            &[rows::curvature(
                isa,
                row,
                table,
                &x,
                true,
                &mut Chunk::new(),
            )],
            &[curvature],
        );
        let mut matrix = zeroed_vec(width * lines);
        rows::add_gram(isa, row, table, &mut matrix);
        assert_close::<T>(&widened::<T>(&matrix), &gram);

        let mut product = zeroed_vec(lines);
        dense::apply(isa, T::from_f64(2.0), &x, &matrix, &mut product);
        let expected: Vec<_> = gram
            .chunks(width)
            .map(|row| 2.0 * dot(row, &plain_x))
            .collect();
        assert_close::<T>(&widened::<T>(&product), &expected);
        assert_close::<T>(&[dense::dot::<I, T>(isa, &x, &product)], &[2.0 * curvature]);
    }
}

fn check_rows<T: Real>() {
    for simd in Simd::available() {
        for rank in [1, 3, 8, 15, 16, 17, 32, 50, 129] {
            for len in [0, 1, 7, 8, 9, 31, 100] {
                let is_weighted = (rank + len) % 2 == 0;
                simd.run(Case::<T> {
                    rank,
                    len,
                    is_weighted,
                    real: std::marker::PhantomData,
                });
            }
        }
    }
}

#[test]
fn row_kernels_match_scalar_loops_in_f32() {
    check_rows::<f32>();
}

#[test]
fn row_kernels_match_scalar_loops_in_f64() {
    check_rows::<f64>();
}

/// The gradient, curvature and Gram matrix of a row that reads every factor.
struct Everything<'a>(Table<'a, f32>, &'a [[f32; 16]]);

impl Kernel for Everything<'_> {
    type Output = [Vec<f64>; 3];

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> [Vec<f64>; 3] {
        let (Self(table, x), chunk) = (self, &mut Chunk::new());
        let entries: Vec<_> = (0..OTHERS + SLACK)
            .map(|at| Entry::new((at % OTHERS) as u32, 1.0))
            .collect();
        let row = Row {
            confidence: None,
            entries: &entries,
            weights: None,
            len: OTHERS,
        };
        let [mut gradient, mut gram] =
            [1, 16 * table.lines].map(|rows| zeroed_vec(rows * table.lines));
        rows::add_gradient(isa, row, table, (x, 0.0), &mut gradient, chunk);
        rows::add_gram(isa, row, table, &mut gram);
        let curvature = rows::curvature(isa, row, table, x, false, chunk);
        [
            widened::<f32>(&gradient),
            vec![curvature],
            widened::<f32>(&gram),
        ]
    }
}

#[test]
fn a_packed_table_gives_the_same_sums_to_a_percent() {
    for (simd, rank) in Simd::available()
        .into_iter()
        .flat_map(|simd| [17, 32, 50].map(|rank| (simd, rank)))
    {
        let [factors, x] =
            [OTHERS, 1].map(|count| padded::<f32>(&mut stream(1, count as u64), count, rank));
        let mut packed = zeroed_vec::<[f32; 16]>(factors.len() / 2);
        for (line, pair) in packed.iter_mut().zip(bytemuck::cast_slice(&factors)) {
            *line = bytemuck::cast(pack(pair));
        }
        assert!(packed.as_flattened().iter().all(|lane| lane.is_normal()));
        let whole = Table::new(&factors[..], x.len());
        let expected = simd.run(Everything(whole, &x));
        let halved = Table::new(&packed[..], x.len()).with_packing(true);
        let actual = simd.run(Everything(halved, &x));
        for (actual, expected) in actual.iter().zip(&expected) {
            let errors: Vec<_> = actual.iter().zip(expected).map(|(a, b)| a - b).collect();
            assert!(
                dot(&errors, &errors) < 1e-4 * dot(expected, expected),
                "rank {rank}"
            );
        }
    }
}

struct Inversion<'a>(&'a mut [[f64; 8]], usize);

impl Kernel for Inversion<'_> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        dense::invert(isa, self.0, self.1, self.1.div_ceil(8));
    }
}

#[test]
fn the_inverse_times_the_matrix_is_the_identity() {
    for simd in Simd::available() {
        for size in [1_usize, 4, 9, 33] {
            let width = size.next_multiple_of(8);
            let root = widened::<f64>(&padded::<f64>(&mut stream(0, size as u64), size, size));
            let mut inverse = zeroed_vec::<[f64; 8]>(size * width / 8);
            let pairs = || (0..size).flat_map(|i| (0..size).map(move |j| (i, j)));
            let row_dot = |a: &[f64], i: usize, b: &[f64], j: usize| {
                dot(&a[i * width..][..size], &b[j * width..])
            };
            for (i, j) in pairs() {
                lanes_mut::<f64>(&mut inverse)[i * width + j] =
                    row_dot(&root, i, &root, j) + f64::from(i == j);
            }
            let matrix = widened::<f64>(&inverse);
            simd.run(Inversion(&mut inverse, size));
            for (i, j) in pairs() {
                assert_close::<f64>(
                    &[row_dot(lanes::<f64>(&inverse), i, &matrix, j)],
                    &[f64::from(i == j)],
                );
            }
        }
    }
}

fn products_are_those_of_plain_loops<T: Real>(simd: Simd, count: usize, rank: usize) {
    let (lines, used) = (rank.div_ceil(T::LANES), rank.next_multiple_of(4));
    let (factors, width) = (
        &padded::<T>(&mut stream(1, 0), count, rank),
        lines * T::LANES,
    );
    let (mut gram, mut images) = (zeroed_vec(used * lines), zeroed_vec(count * lines));
    simd.run(products::OuterProducts::<T> {
        lines,
        factors,
        gram: &mut gram,
    });
    products::mirror::<T>(&mut gram, lines);
    simd.run(products::Products::<T> {
        lines,
        factors,
        matrix: &gram,
        products: &mut images,
    });

    let factors = widened::<T>(factors);
    let entry = |at: usize| {
        factors
            .chunks(width)
            .map(|x| x[at / width] * x[at % width])
            .sum()
    };
    let expected: Vec<f64> = (0..width * width).map(entry).collect();
    assert_close::<T>(&widened::<T>(&gram), &expected[..used * width]);
    let image = |at: usize| {
        dot(
            &factors[at / width * width..][..width],
            &expected[at % width * width..],
        )
    };
    assert_close::<T>(
        &widened::<T>(&images),
        &Vec::from_iter((0..count * width).map(image)),
    );
}

#[test]
fn gram_matrices_and_products_of_many_factors_are_right() {
    for simd in Simd::available() {
        for (count, rank) in [(1, 1), (7, 16), (13, 19), (103, 45)] {
            products_are_those_of_plain_loops::<f32>(simd, count, rank);
            products_are_those_of_plain_loops::<f64>(simd, count, rank);
        }
    }
}
