//! The completion kernels on each instruction set, and the small dense ones beside faer's.
//!
//! The kernels are private to the library, so their files are compiled again here.
#![allow(dead_code, unused_imports)]

#[path = "../src/error.rs"]
mod error;
#[path = "../src/kernels/mod.rs"]
mod kernels;
#[path = "../src/random.rs"]
mod random;

use divan::Bencher;
use divan::counter::ItemsCount;
use error::{Error, Result};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::{Accum, Mat, Par};
use kernels::rows::{self, Chunk};
use kernels::{Entry, Isa, Kernel, Row, SLACK, Simd, Table, dense, zeroed_vec};

const RANKS: [usize; 4] = [4, 32, 50, 128];
const ROW_LEN: usize = 1000;
const OTHERS: usize = 1000;

type Line = [f32; 16];

/// Runs a closure-like body on the chosen instruction set; `DASYFLEXA_SIMD` chooses.
macro_rules! kernel {
    ($name:ident($($field:ident: $type:ty),*) on $isa:ident -> $output:ty $body:block) => {
        struct $name<'a> { $($field: $type),* }

        impl<'a> Kernel for $name<'a> {
            type Output = $output;

            #[inline(always)]
            fn run<I: Isa>(self, $isa: I) -> $output {
                let Self { $($field),* } = self;
                $body
            }
        }
    };
}

kernel!(BothPasses(row: Row<'a, f32>, table: Table<'a, f32>, x: &'a [Line], gradient: &'a mut [Line]) on isa -> f64 {
    let chunk = &mut Chunk::new();
    rows::add_gradient(isa, row, table, (x, 0.0), gradient, chunk) + rows::curvature(isa, row, table, x, false, chunk)
});
kernel!(Apply(x: &'a [Line], matrix: &'a [Line], product: &'a mut [Line]) on isa -> () {
    dense::apply::<I, f32>(isa, 1.0, x, matrix, product);
});
kernel!(Invert(matrix: &'a mut [[f64; 8]], size: usize) on isa -> () {
    dense::invert(isa, matrix, size, size.div_ceil(8));
});

#[divan::bench(args = RANKS)]
fn gradient_and_line_search(bencher: Bencher<'_, '_>, rank: usize) {
    let (simd, lines, mut rng) = (
        Simd::detect().unwrap(),
        rank.div_ceil(16),
        random::stream(0, 0),
    );
    let entries: Vec<_> = (0..ROW_LEN + SLACK)
        .map(|_| Entry::new(rng.u32(..OTHERS as u32), 1.0))
        .collect();
    let [mut factors, mut gradient] = [OTHERS, 1].map(|count| zeroed_vec::<Line>(count * lines));
    factors.fill([0.1; 16]);
    let (row, table) = (
        Row {
            confidence: None,
            entries: &entries,
            weights: None,
            len: ROW_LEN,
        },
        Table::new(&factors, lines),
    );
    bencher.counter(ItemsCount::new(ROW_LEN)).bench_local(|| {
        simd.run(BothPasses {
            row,
            table,
            x: &factors[..lines],
            gradient: &mut gradient,
        })
    });
}

#[divan::bench(args = RANKS)]
fn matrix_times_vector(bencher: Bencher<'_, '_>, rank: usize) {
    let (simd, lines) = (Simd::detect().unwrap(), rank.div_ceil(16));
    let [x, matrix, mut product] =
        [1, rank.next_multiple_of(4), 1].map(|count| zeroed_vec(count * lines));
    bencher.bench_local(|| {
        simd.run(Apply {
            x: &x,
            matrix: &matrix,
            product: divan::black_box(&mut product),
        })
    });
}

#[divan::bench(args = RANKS)]
fn matrix_times_vector_with_faer(bencher: Bencher<'_, '_>, rank: usize) {
    let [x, matrix, mut product] = [1, rank, 1].map(|cols| Mat::<f32>::zeros(rank, cols));
    bencher.bench_local(|| {
        faer::linalg::matmul::matmul(&mut product, Accum::Replace, &matrix, &x, 1.0, Par::Seq)
    });
}

fn positive_definite(row: usize, col: usize) -> f64 {
    0.5_f64.powi(row.abs_diff(col) as i32)
}

#[divan::bench(args = RANKS)]
fn inverse(bencher: Bencher<'_, '_>, size: usize) {
    let (simd, width) = (Simd::detect().unwrap(), size.next_multiple_of(8));
    let matrix = || {
        let mut lines = zeroed_vec::<[f64; 8]>(size * width / 8);
        for (at, value) in lines
            .as_flattened_mut()
            .iter_mut()
            .enumerate()
            .filter(|(at, _)| at % width < size)
        {
            *value = positive_definite(at / width, at % width);
        }
        lines
    };
    bencher
        .with_inputs(matrix)
        .bench_local_refs(|matrix| simd.run(Invert { matrix, size }));
}

#[divan::bench(args = RANKS)]
fn inverse_with_faer(bencher: Bencher<'_, '_>, size: usize) {
    let factoring =
        llt::factor::cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
    let mut scratch =
        MemBuffer::new(factoring.or(llt::inverse::inverse_scratch::<f64>(size, Par::Seq)));
    let mut inverse = Mat::zeros(size, size);
    bencher
        .with_inputs(|| Mat::from_fn(size, size, positive_definite))
        .bench_local_refs(|matrix| {
            let stack = MemStack::new(&mut scratch);
            llt::factor::cholesky_in_place(
                matrix.as_mut(),
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .unwrap();
            llt::inverse::inverse(inverse.as_mut(), matrix.as_ref(), Par::Seq, stack);
        });
}

fn main() {
    divan::main();
}
