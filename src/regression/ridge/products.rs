//! The centred matrix and its transpose, times one vector for each class.
//!
//! The classes of a feature or of a row lie side by side, so one pass over the matrix serves them all.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::Result;
use crate::engine::{Team, parallel};
use crate::kernels::columns::add_scaled;
use crate::regression::design::Design;

/// The rows and columns of a dense tile, whose copy stays in a core's cache.
const TILE: [usize; 2] = [512, 64];

pub(super) struct Products<'p> {
    design: &'p Design<'p>,
    classes: usize,
    work: usize,
    /// Ranges of columns that cost about the same.
    pieces: Vec<Range<usize>>,
}

impl<'p> Products<'p> {
    pub fn new(design: &'p Design<'p>, classes: usize, team: &Team) -> Self {
        let (work, cols) = (design.work().saturating_mul(classes), design.matrix.cols());
        let count = parallel::pieces(team, work).min(cols.div_ceil(TILE[1] / 2));
        let costs = (0..cols).map(|feature| design.column_work(feature));
        Self {
            design,
            classes,
            work,
            pieces: parallel::balanced(costs, count),
        }
    }

    /// Each row's scores under some coefficients.
    pub fn scores(&self, coefficients: &[f64], team: &Team) -> Result<Vec<f64>> {
        let (design, classes) = (self.design, self.classes);
        let len = design.matrix.rows() * classes;
        // This thread adds up their parts, so too many hands would cost more than they save.
        let hands = parallel::hands(team, self.work).min(1 + (self.work / (2 * len)).isqrt());
        let mut parts = vec![Vec::new(); hands];
        let add = |sum: &mut &mut Vec<f64>, piece: usize| {
            sum.resize(len, 0.0);
            self.add_columns(self.pieces[piece].clone(), coefficients, sum)
        };
        let offsets =
            parallel::jobs_with(team, parts.iter_mut().collect(), self.pieces.len(), add)?;
        let total = |sum: &dyn Fn(&Vec<f64>) -> f64| offsets.iter().map(sum).sum::<f64>();
        let offset: Vec<f64> = (0..classes).map(|k| -total(&|part| part[k])).collect();
        let mut scores = offset.repeat(design.matrix.rows());
        for part in parts.iter().filter(|part| !part.is_empty()) {
            add_scaled(design.simd, 1.0, part, &mut scores);
        }
        Ok(scores)
    }

    /// Adds the raw columns' share of the scores. Returns what centring them takes from each class's.
    fn add_columns(
        &self,
        features: Range<usize>,
        coefficients: &[f64],
        sum: &mut [f64],
    ) -> Vec<f64> {
        let (design, classes) = (self.design, self.classes);
        let is_tiled = classes > 1 && design.matrix.is_dense();
        let mut offset = vec![0.0; classes];
        for feature in features.clone() {
            let (own, mean) = (
                &coefficients[feature * classes..][..classes],
                design.mean(feature),
            );
            offset
                .iter_mut()
                .zip(own)
                .for_each(|(sum, w)| *sum += mean * w);
            match own {
                _ if is_tiled => {}
                &[only] => design.matrix.column(feature).add_to(design.simd, only, sum),
                _ => design.matrix.column(feature).for_each(|row, value| {
                    let scores = &mut sum[row * classes..][..classes];
                    scores
                        .iter_mut()
                        .zip(own)
                        .for_each(|(score, w)| *score += value * w);
                }),
            }
        }
        if is_tiled {
            self.for_each_tile(features, |[row, col], tile| {
                let own = &coefficients[col * classes..][..tile.ncols() * classes];
                let own = MatRef::from_row_major_slice(own, tile.ncols(), classes);
                let scores = &mut sum[row * classes..][..tile.nrows() * classes];
                let scores = MatMut::from_row_major_slice_mut(scores, tile.nrows(), classes);
                matmul(scores, Accum::Add, tile, own, 1.0, Par::Seq);
            });
        }
        offset
    }

    /// Sets `products` to each column's product with `vector`.
    pub fn correlate(&self, vector: &[f64], products: &mut [f64], team: &Team) -> Result<()> {
        let (design, classes) = (self.design, self.classes);
        let (sums, mut rest) = (class_sums(vector, classes), products);
        let with_room = |piece: &Range<usize>| {
            let room = rest.split_off_mut(..piece.len() * classes);
            (piece.clone(), room.unwrap_or_default())
        };
        let is_tiled = classes > 1 && design.matrix.is_dense();
        let pieces = self.pieces.iter().map(with_room).collect();
        parallel::deal(team, self.work, pieces, |(features, products)| {
            for (feature, own) in features.clone().zip(products.chunks_exact_mut(classes)) {
                let mean = design.mean(feature);
                own.iter_mut()
                    .zip(&sums)
                    .for_each(|(product, sum)| *product = -mean * sum);
                match own {
                    _ if is_tiled => {}
                    [only] => *only += design.matrix.column(feature).dot(design.simd, vector),
                    _ => design.matrix.column(feature).for_each(|row, value| {
                        let terms = &vector[row * classes..][..classes];
                        own.iter_mut()
                            .zip(terms)
                            .for_each(|(product, v)| *product += value * v);
                    }),
                }
            }
            if is_tiled {
                self.for_each_tile(features.clone(), |[row, col], tile| {
                    let terms = &vector[row * classes..][..tile.nrows() * classes];
                    let terms = MatRef::from_row_major_slice(terms, tile.nrows(), classes);
                    let own =
                        &mut products[(col - features.start) * classes..][..tile.ncols() * classes];
                    let own = MatMut::from_row_major_slice_mut(own, tile.ncols(), classes);
                    matmul(own, Accum::Add, tile.transpose(), terms, 1.0, Par::Seq);
                });
            }
        })?;
        Ok(())
    }

    /// Calls `visit` with each tile of some dense columns, in double precision, and its first row and column.
    fn for_each_tile(
        &self,
        features: Range<usize>,
        mut visit: impl FnMut([usize; 2], MatRef<'_, f64>),
    ) {
        let (matrix, mut copy) = (&self.design.matrix, vec![0.0; TILE[0] * TILE[1]]);
        for col in features.clone().step_by(TILE[1]) {
            for row in (0..matrix.rows()).step_by(TILE[0]) {
                let (height, width) = (
                    TILE[0].min(matrix.rows() - row),
                    TILE[1].min(features.end - col),
                );
                let copy = &mut copy[..height * width];
                copy.fill(0.0);
                for (feature, room) in (col..).zip(copy.chunks_exact_mut(height)) {
                    let column = matrix.column(feature).within(row..row + height);
                    column.add_to(self.design.simd, 1.0, room);
                }
                visit(
                    [row, col],
                    MatRef::from_column_major_slice(copy, height, width),
                );
            }
        }
    }
}

/// The sum over the rows, for each class.
pub(super) fn class_sums(vector: &[f64], classes: usize) -> Vec<f64> {
    let sum_of = |class: usize| vector[class..].iter().step_by(classes).sum();
    (0..classes).map(sum_of).collect()
}

/// So many `lines` of equal length, end to end, as their first numbers, then their second, and so on.
pub(super) fn transposed(numbers: &[f64], lines: usize) -> Vec<f64> {
    let (length, mut across) = (numbers.len() / lines, Vec::with_capacity(numbers.len()));
    if lines == 1 || length == 1 {
        return numbers.to_vec();
    }
    (0..length).for_each(|at| across.extend(numbers[at..].iter().step_by(length)));
    across
}
