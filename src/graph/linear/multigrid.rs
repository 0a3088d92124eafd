//! Aggregation multigrid on the free rows of a matrix.
//!
//! Sums over aggregates make poor coarse problems, whose errors would pile up level by level. So
//! each coarse problem gets two steps of conjugate gradients around the next cycle: a K-cycle.

use super::aggregation::{Aggregation, NONE};
use super::cholesky::{Cholesky, Ordering};
use super::matrix::{Matrix, cut, dot};
use crate::engine::Helpers;
use crate::kernels::{Buffer, zeroed_vec};

/// A level this small is solved exactly.
const COARSEST: usize = 48;
/// A level is not worth having unless it is at most this share of the one above,
const LARGEST_SHARE: f64 = 0.8;
/// nor worth two visits unless the entries visited shrink by this much a level.
const SHRINKAGE: f64 = 0.8;
/// A level may have a factor if it has at most this many rows,
const MOST_FACTORED: usize = 6_000;
/// and the top level has this many times its entries, so that ordering it costs little,
const LEAST_DESCENT: usize = 100;
/// and the factor has at most this many times its entries, so that a solve costs less than cycles.
const MOST_FILL: f64 = 6.0;
/// Below this share of its diagonal entry, a pivot may be the rounding error of a singular matrix.
const LEAST_PIVOT: f64 = 1e-9;

/// One level's smoother, and the levels below it.
pub(super) struct Multigrid {
    /// The inverse of the diagonal, and zero in a row that is not free.
    inverse: Buffer<f64>,
    /// The cycle's estimate before its last smoothing.
    estimate: Buffer<f64>,
    coarse: Option<Box<Coarse>>,
}

struct Coarse {
    aggregation: Aggregation,
    matrix: Matrix,
    right_side: Buffer<f64>,
    solution: Buffer<f64>,
    factor: Option<Factor>,
    /// For when no factor serves.
    solver: CoarseSolver,
}

/// Stands in for all the levels from one down. A K-cycle visits those most often, and they are too
/// small to share among threads.
struct Factor {
    cholesky: Cholesky,
    /// Whether the level's present values are clearly positive definite.
    serves: bool,
}

impl Factor {
    fn if_cheap(matrix: &Matrix, most_entries: usize) -> Option<Self> {
        let (len, entries) = (matrix.len(), matrix.entries());
        if !(COARSEST + 1..=MOST_FACTORED).contains(&len) || entries > most_entries {
            return None;
        }
        let ordering = Ordering::new(matrix, &vec![0; len])?;
        (ordering.entries <= MOST_FILL * entries as f64).then(|| Self {
            cholesky: Cholesky::new(matrix, &ordering),
            serves: false,
        })
    }

    /// Takes the matrix's values, and says whether it serves.
    fn prepare(&mut self, helpers: Helpers, matrix: &Matrix) -> bool {
        let diagonal = matrix.diagonal.iter();
        let free: Vec<bool> = diagonal.map(|&own| own > f64::MIN_POSITIVE).collect();
        self.serves = self.cholesky.factorise(helpers, matrix, &free)
            && self.cholesky.has_pivots_above(LEAST_PIVOT, matrix);
        self.serves
    }
}

enum CoarseSolver {
    /// The factors LDLᵀ by rows, with the inverse of D on the diagonal.
    Dense(Vec<f64>),
    Cycles {
        multigrid: Multigrid,
        product: Buffer<f64>,
        /// The second step's direction and its product, if there is a second step.
        second: Option<[Buffer<f64>; 2]>,
    },
}

impl Multigrid {
    pub fn new(helpers: Helpers, matrix: &Matrix, kinds: &[u8], may_factorise: bool) -> Self {
        let entries = matrix.entries();
        let factored = usize::from(may_factorise) * entries / LEAST_DESCENT;
        Self::within(helpers, matrix, kinds, entries as f64, factored)
    }

    /// One visit to this level may take `budget` entries. The first level below it with at most
    /// `factored` entries may have a factor.
    fn within(helpers: Helpers, fine: &Matrix, kinds: &[u8], budget: f64, factored: usize) -> Self {
        let (aggregation, mut matrix, kinds) = Aggregation::new(helpers, fine, kinds);
        let len = matrix.len();
        let is_useful = len > 0 && len as f64 <= LARGEST_SHARE * fine.len() as f64;
        let coarse = is_useful.then(|| {
            aggregation.sum(helpers, fine, |_| true, &mut matrix);
            let factor = Factor::if_cheap(&matrix, factored);
            let factored = if factor.is_some() { 0 } else { factored };
            let solver = if len <= COARSEST {
                CoarseSolver::Dense(vec![0.0; len * len])
            } else {
                let is_twice = 2.0 * matrix.entries() as f64 <= SHRINKAGE * budget;
                let budget = SHRINKAGE * budget / if is_twice { 2.0 } else { 1.0 };
                CoarseSolver::Cycles {
                    multigrid: Self::within(helpers, &matrix, &kinds, budget, factored),
                    product: zeroed_vec(len),
                    second: is_twice.then(|| [zeroed_vec(len), zeroed_vec(len)]),
                }
            };
            Box::new(Coarse {
                aggregation,
                matrix,
                right_side: zeroed_vec(len),
                solution: zeroed_vec(len),
                factor,
                solver,
            })
        });
        Self {
            inverse: zeroed_vec(fine.len()),
            estimate: zeroed_vec(fine.len()),
            coarse,
        }
    }

    /// As `prepare`, for this level alone.
    pub fn prepare_smoother(&mut self, helpers: Helpers, matrix: &Matrix, free: Option<&[bool]>) {
        helpers.map(matrix.with(&mut self.inverse), |(rows, inverse)| {
            for (row, inverse) in rows.range().zip(inverse) {
                let diagonal = matrix.diagonal[row];
                let is_free = diagonal > f64::MIN_POSITIVE && free.is_none_or(|free| free[row]);
                *inverse = if is_free { diagonal.recip() } else { 0.0 };
            }
        });
    }

    /// Takes the matrix's values, in the rows that are free. With no list, all are.
    pub fn prepare(&mut self, helpers: Helpers, matrix: &Matrix, free: Option<&[bool]>) {
        self.prepare_smoother(helpers, matrix, free);
        let Some(coarse) = self.coarse.as_deref_mut() else {
            return;
        };
        let inverse = &self.inverse[..];
        (coarse.aggregation).sum(
            helpers,
            matrix,
            |row| inverse[row] != 0.0,
            &mut coarse.matrix,
        );
        if (coarse.factor.as_mut()).is_some_and(|factor| factor.prepare(helpers, &coarse.matrix)) {
            return;
        }
        match &mut coarse.solver {
            CoarseSolver::Dense(factors) => factorise(&coarse.matrix, factors),
            CoarseSolver::Cycles { multigrid, .. } => {
                multigrid.prepare(helpers, &coarse.matrix, None)
            }
        }
    }

    /// Writes an approximate solution of Az = b in the free rows, and zeros in the others.
    ///
    /// The smoother is Gauss-Seidel within a chunk and Jacobi between chunks.
    pub fn cycle(&mut self, helpers: Helpers, matrix: &Matrix, b: &[f64], z: &mut [f64]) {
        let inverse = &self.inverse[..];
        helpers.map(matrix.with(&mut self.estimate), |(rows, x)| {
            let (first, b, inverse) = (rows.first, &b[rows.range()], &inverse[rows.range()]);
            for local in 0..x.len() {
                let mut sum = 0.0;
                if inverse[local] != 0.0 {
                    sum = b[local];
                    rows.halves(local).0.for_each(|column, value| {
                        if let Some(x) = x.get(column.wrapping_sub(first)) {
                            sum -= value * x;
                        }
                    });
                }
                x[local] = sum * inverse[local];
            }
        });
        if let Some(coarse) = self.coarse.as_deref_mut() {
            coarse.restrict(helpers, matrix, inverse, &self.estimate);
            coarse.solve(helpers);
            let (aggregates, solution) = (&coarse.aggregation.aggregates, &coarse.solution[..]);
            helpers.map(matrix.with(&mut self.estimate), |(rows, x)| {
                let places = aggregates[rows.range()].iter().zip(&inverse[rows.range()]);
                for (x, (&aggregate, &inverse)) in x.iter_mut().zip(places) {
                    if inverse != 0.0 {
                        *x += solution.get(aggregate as usize).unwrap_or(&0.0);
                    }
                }
            });
        }
        let x = &self.estimate[..];
        helpers.map(matrix.with(z), |(rows, z)| {
            let (first, b, inverse) = (rows.first, &b[rows.range()], &inverse[rows.range()]);
            for local in (0..z.len()).rev() {
                let mut sum = 0.0;
                if inverse[local] != 0.0 {
                    let (left, right) = rows.halves(local);
                    sum = left.add_product(-b[local], x);
                    // The nearest column comes last, as its value has only just been found.
                    right.for_each_back(|column, value| {
                        sum += value
                            * z.get(column.wrapping_sub(first))
                                .unwrap_or_else(|| &x[column]);
                    });
                }
                z[local] = -sum * inverse[local];
            }
        });
    }
}

impl Coarse {
    /// Sums the residual that a forward sweep from zero leaves: that of the entries it passed over.
    fn restrict(&mut self, helpers: Helpers, fine: &Matrix, inverse: &[f64], x: &[f64]) {
        let aggregates = &self.aggregation.aggregates;
        let parts = self
            .matrix
            .with(&mut self.right_side)
            .zip(&self.aggregation.families);
        helpers.map(parts, |((coarse, sums), family)| {
            sums.fill(0.0);
            for rows in &fine.chunks[family.clone()] {
                let places = aggregates[rows.range()].iter().zip(&inverse[rows.range()]);
                for (local, (&aggregate, &inverse)) in places.enumerate() {
                    if aggregate != NONE && inverse != 0.0 {
                        let (left, right) = rows.halves(local);
                        let mut sum = 0.0;
                        for (column, value) in
                            left.entries().take_while(|entry| entry.0 < rows.first)
                        {
                            sum += value * x[column];
                        }
                        sums[aggregate as usize - coarse.first] -= right.add_product(sum, x);
                    }
                }
            }
        });
    }

    fn solve(&mut self, helpers: Helpers) {
        let (matrix, b, x) = (
            &self.matrix,
            &mut self.right_side[..],
            &mut self.solution[..],
        );
        if let Some(factor) = self.factor.as_mut().filter(|factor| factor.serves) {
            return factor.cholesky.solve(b, x);
        }
        let (multigrid, product, second) = match &mut self.solver {
            CoarseSolver::Dense(factors) => return substitute(factors, b, x),
            CoarseSolver::Cycles {
                multigrid,
                product,
                second,
            } => (multigrid, product, second),
        };
        let ratio = |above: f64, below: f64| if below > 0.0 { above / below } else { 0.0 };
        let lengths = || matrix.chunks.iter().map(|rows| rows.range().len());
        multigrid.cycle(helpers, matrix, b, x);
        let energy = matrix.multiply(helpers, x, product);
        let length = ratio(matrix.dot(helpers, x, b), energy);
        let Some([y, second_product]) = second else {
            helpers.map(cut(x, lengths()), |x| {
                x.iter_mut().for_each(|x| *x *= length)
            });
            return;
        };
        helpers.map(matrix.with(b), |(rows, b)| {
            (b.iter_mut().zip(&product[rows.range()]))
                .for_each(|(b, product)| *b -= length * product);
        });
        multigrid.cycle(helpers, matrix, b, y);
        let second_energy = matrix.multiply(helpers, y, second_product);
        let (y, b) = (&y[..], &*b);
        let sums = helpers.map(&matrix.chunks, |rows| {
            [&product[..], b].map(|other| dot(&y[rows.range()], &other[rows.range()]))
        });
        let [overlap, slope] = [0, 1].map(|k| sums.iter().map(|sums| sums[k]).sum::<f64>());
        let share = ratio(overlap, energy);
        let fresh = second_energy - share * overlap;
        // If the second direction is the first again, what is left of it is rounding.
        let second_length = ratio(
            slope,
            if fresh > 1e-10 * second_energy {
                fresh
            } else {
                0.0
            },
        );
        let length = length - share * second_length;
        helpers.map(matrix.with(x), |(rows, x)| {
            (x.iter_mut().zip(&y[rows.range()]))
                .for_each(|(x, y)| *x = length * *x + second_length * y);
        });
    }
}

/// A row whose pivot is not clearly positive is dropped, so a singular matrix is no obstacle.
fn factorise(matrix: &Matrix, factors: &mut [f64]) {
    let len = matrix.len();
    for row in 0..len {
        let (above, rest) = factors.split_at_mut(row * len);
        let own = &mut rest[..len];
        own.fill(0.0);
        matrix
            .row(row)
            .entries()
            .for_each(|(column, value)| own[column] = value);
        for (column, other) in above.chunks_exact(len).enumerate() {
            own[column] -= dot(&own[..column], &other[..column]);
        }
        let mut pivot = matrix.diagonal[row];
        for (column, other) in above.chunks_exact(len).enumerate() {
            pivot -= own[column] * own[column] * other[column];
            own[column] *= other[column];
        }
        let is_positive = pivot > (1e-14 * matrix.diagonal[row]).max(f64::MIN_POSITIVE);
        own[row] = if is_positive { pivot.recip() } else { 0.0 };
    }
}

fn substitute(factors: &[f64], b: &[f64], x: &mut [f64]) {
    let rows = factors.chunks_exact(b.len()).enumerate();
    for (row, factors) in rows.clone() {
        x[row] = b[row] - dot(&factors[..row], &x[..row]);
    }
    rows.clone()
        .for_each(|(row, factors)| x[row] *= factors[row]);
    for (row, factors) in rows.rev() {
        let value = x[row];
        (x[..row].iter_mut().zip(factors)).for_each(|(x, factor)| *x -= factor * value);
    }
}
