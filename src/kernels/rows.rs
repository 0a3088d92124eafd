//! Passes over one row's entries, against a table of the other side's factors.
//!
//! A row goes in chunks whose factors fit the first-level cache. Each stage (dot products,
//! residuals, accumulation) is its own short loop over the chunk: fused, they form a chain of
//! latencies too long for the CPU to overlap. Dot products go eight at a time and share one
//! horizontal sum. The last batch runs into the next row, with zero weights there.

use bytemuck::Zeroable;

use super::dense::{add_scaled, lanes, lanes_mut};
use super::table::{BATCH, Lines};
use super::{Entry, Isa, Real, Row, SLACK, Table, Vector};

/// Lines of residuals in a chunk.
const CHUNK_LINES: usize = 2;

/// Compiles `$body` once for packed tables and once for plain ones, so that its loops do not ask.
macro_rules! specialised {
    ($table:ident, $body:block) => {
        if size_of::<T>() == 4 && $table.lines % 2 == 0 && $table.is_packed {
            let $table = $table.with_packing(true);
            $body
        } else {
            let $table = $table.with_packing(false);
            $body
        }
    };
}

/// One number for each entry of a chunk.
pub(crate) struct Chunk<T: Real>([T::Line; CHUNK_LINES]);

impl<T: Real> Chunk<T> {
    const LEN: usize = CHUNK_LINES * T::LANES;

    #[inline(always)]
    pub fn new() -> Self {
        Self(Zeroable::zeroed())
    }

    #[inline(always)]
    fn batches(&mut self) -> &mut [[T; BATCH]] {
        lanes_mut::<T>(&mut self.0).as_chunks_mut().0
    }
}

/// With residuals r = x·y + `offset` − value, adds Σ weight·r·y to `gradient` and returns
/// Σ weight·r².
#[inline(always)]
pub(crate) fn add_gradient<I: Isa, T: Real>(
    isa: I,
    row: Row<'_, T>,
    table: Table<'_, T>,
    (x, offset): (&[T::Line], T),
    gradient: &mut [T::Line],
    pulls: &mut Chunk<T>,
) -> f64 {
    let mut squares = T::Vector::<I>::splat(isa, T::ZERO);
    let ahead = &row.entries[table.lead().min(row.entries.len() - row.len - SLACK)..];
    for start in (0..row.len).step_by(Chunk::<T>::LEN) {
        let chunk = row.piece(start, Chunk::<T>::LEN);
        let coming = ahead[start + chunk.len..].as_chunks().0;
        // Half of the prefetches go in each stage, which keeps the queue of misses full.
        dots::<I, T, { BATCH / 2 }>(
            isa,
            chunk,
            table,
            x,
            pulls,
            table.is_far().then_some(coming),
        );
        squares = squares.add(weigh_residuals(isa, chunk, offset, pulls));
        specialised!(table, {
            for (index, (batch, pulls)) in batches(chunk).iter().zip(pulls.batches()).enumerate() {
                if table.is_far() {
                    table.prefetch(&coming[index][BATCH / 2..]);
                }
                add_combination::<I, T>(
                    isa,
                    table,
                    pulls,
                    &table.factors_of(batch),
                    &mut gradient[..table.lines],
                );
            }
        });
    }
    squares.sum().to_f64()
}

/// Σ weight·(direction·y)². `is_cold` says that the factors have not been read just before.
#[inline(always)]
pub(crate) fn curvature<I: Isa, T: Real>(
    isa: I,
    row: Row<'_, T>,
    table: Table<'_, T>,
    direction: &[T::Line],
    is_cold: bool,
    slopes: &mut Chunk<T>,
) -> f64 {
    let mut squares = T::Vector::<I>::splat(isa, T::ZERO);
    for start in (0..row.len).step_by(Chunk::<T>::LEN) {
        let chunk = row.piece(start, Chunk::<T>::LEN);
        let coming = row.entries[start + chunk.len..].as_chunks().0;
        dots::<I, T, BATCH>(
            isa,
            chunk,
            table,
            direction,
            slopes,
            (is_cold && table.is_far()).then_some(coming),
        );
        for (line, slopes) in slopes
            .0
            .iter()
            .enumerate()
            .take(chunk.len.div_ceil(T::LANES))
        {
            let slopes = T::Vector::<I>::load(isa, slopes);
            let mut weights = weights_at(isa, chunk, line * T::LANES);
            if let Some(confidence) = chunk.confidence {
                weights =
                    weights.mul(values_at(isa, chunk, line).mul(Vector::splat(isa, confidence)));
            }
            squares = slopes.mul(weights).mul_add(slopes, squares);
        }
    }
    squares.sum().to_f64()
}

/// Adds Σ weight·y yᵀ to `gram`, which holds as many of its rows as it has room for.
#[inline(always)]
pub(crate) fn add_gram<I: Isa, T: Real>(
    isa: I,
    row: Row<'_, T>,
    table: Table<'_, T>,
    gram: &mut [T::Line],
) {
    let coming = row.entries[BATCH..].as_chunks::<BATCH>().0;
    specialised!(table, {
        for (index, batch) in batches(row).iter().enumerate() {
            table.prefetch(&coming[index]);
            let factors = table.factors_of(batch);
            let weights = [weights_at(isa, row, index * BATCH).line()];
            for (line, gram_rows) in gram.chunks_mut(table.lines * T::LANES).enumerate() {
                let (stored, half) = (
                    line / table.lines_per_stored(),
                    line % table.lines_per_stored(),
                );
                let mut weighted = [T::Line::zeroed(); BATCH];
                for k in 0..BATCH {
                    let factor = factors[k].load(isa, stored);
                    let factor = if half == 1 {
                        factor.low_halves()
                    } else {
                        factor
                    };
                    weighted[k] = factor
                        .mul(Vector::splat(isa, lanes::<T>(&weights)[k]))
                        .line();
                }
                for (lane, gram_row) in gram_rows
                    .chunks_exact_mut(table.lines)
                    .enumerate()
                    .take(T::LANES)
                {
                    let mut coefficients = [T::ZERO; BATCH];
                    for (k, coefficient) in coefficients.iter_mut().enumerate() {
                        *coefficient = lanes::<T>(&weighted)[k * T::LANES + lane];
                    }
                    add_combination::<I, T>(isa, table, &coefficients, &factors, gram_row);
                }
            }
        }
    });
}

/// As `add_gradient`, on a table that is not packed. It also adds weight·r·x to each entry's place
/// in `others`, which is laid out like the table.
#[inline(always)]
pub(crate) fn add_both_gradients<I: Isa, T: Real>(
    isa: I,
    row: Row<'_, T>,
    table: Table<'_, T>,
    (x, offset): (&[T::Line], T),
    (gradient, others): (&mut [T::Line], &mut [T::Line]),
    pulls: &mut Chunk<T>,
) -> f64 {
    let (lines, table) = (table.lines, table.with_packing(false));
    let mut squares = T::Vector::<I>::splat(isa, T::ZERO);
    for start in (0..row.len).step_by(Chunk::<T>::LEN) {
        let chunk = row.piece(start, Chunk::<T>::LEN);
        let coming = row.entries[start + chunk.len..].as_chunks().0;
        dots::<I, T, BATCH>(
            isa,
            chunk,
            table,
            x,
            pulls,
            table.is_far().then_some(coming),
        );
        squares = squares.add(weigh_residuals(isa, chunk, offset, pulls));
        for (index, (batch, pulls)) in batches(chunk).iter().zip(pulls.batches()).enumerate() {
            if table.is_far() {
                Table::<T>::new(others, lines).prefetch(&coming[index]);
            }
            add_combination::<I, T>(
                isa,
                table,
                pulls,
                &table.factors_of(batch),
                &mut gradient[..lines],
            );
            for (entry, &pull) in batch.iter().zip(&*pulls) {
                let start = entry.other() * lines;
                add_scaled::<I, T>(isa, pull, &x[..lines], &mut others[start..start + lines]);
            }
        }
    }
    squares.sum().to_f64()
}

#[inline(always)]
fn batches<T: Real>(row: Row<'_, T>) -> &[[Entry<T>; BATCH]] {
    &row.entries.as_chunks().0[..row.len.div_ceil(BATCH)]
}

/// Writes x·y for each entry of a chunk, and prefetches the start of each `coming` batch.
#[inline(always)]
fn dots<I: Isa, T: Real, const PREFETCHED: usize>(
    isa: I,
    chunk: Row<'_, T>,
    table: Table<'_, T>,
    x: &[T::Line],
    dots: &mut Chunk<T>,
    coming: Option<&[[Entry<T>; BATCH]]>,
) {
    let x = &x[..table.lines];
    specialised!(table, {
        for (index, (batch, dots)) in batches(chunk).iter().zip(dots.batches()).enumerate() {
            if let Some(coming) = coming {
                table.prefetch(&coming[index][..PREFETCHED]);
            }
            let factors = table.factors_of(batch);
            let mut products = [T::Vector::<I>::splat(isa, -T::ZERO); BATCH];
            for (stored, x) in x.chunks_exact(table.lines_per_stored()).enumerate() {
                for k in 0..BATCH {
                    let first = T::Vector::<I>::load(isa, &x[0]);
                    products[k] = if table.is_packed {
                        let y = factors[k].load(isa, stored);
                        let sum = y.dot_add(first, products[k]);
                        y.low_halves().dot_add(Vector::load(isa, &x[1]), sum)
                    } else {
                        factors[k].mul_add::<I, true>(isa, stored, first, products[k])
                    };
                }
            }
            *dots = Vector::sums(products);
        }
    });
}

/// Turns a chunk's dot products into weight·r, and returns weight·r² summed lane by lane.
#[inline(always)]
fn weigh_residuals<I: Isa, T: Real>(
    isa: I,
    chunk: Row<'_, T>,
    offset: T,
    dots: &mut Chunk<T>,
) -> T::Vector<I> {
    let lines = chunk.len.div_ceil(T::LANES);
    let mut squares = T::Vector::<I>::splat(isa, T::ZERO);
    for (line, dots) in dots.0.iter_mut().enumerate().take(lines) {
        let (values, weights) = (
            values_at(isa, chunk, line),
            weights_at(isa, chunk, line * T::LANES),
        );
        let predictions = T::Vector::<I>::load(isa, dots);
        let (pulls, residuals);
        if let Some(confidence) = chunk.confidence {
            // For a prediction s, (1 + a)(s − 1)² − s² = (a·r − 1)·r − s, and a·r − 1 is half its slope.
            let one = T::Vector::<I>::splat(isa, T::ONE);
            residuals = predictions.sub(one);
            let boosts = values.mul(Vector::splat(isa, confidence));
            pulls = boosts.mul(residuals).sub(one).mul(weights);
            squares = squares.sub(predictions.mul(weights));
        } else {
            residuals = predictions.sub(values.sub(Vector::splat(isa, offset)));
            pulls = residuals.mul(weights);
        }
        squares = pulls.mul_add(residuals, squares);
        *dots = pulls.line();
    }
    squares
}

/// The values of a chunk's entries, a line of them.
#[inline(always)]
fn values_at<I: Isa, T: Real>(isa: I, chunk: Row<'_, T>, line: usize) -> T::Vector<I> {
    let pair: &[T::Line] = bytemuck::cast_slice(&chunk.entries[line * T::LANES..][..T::LANES]);
    T::Vector::<I>::load(isa, &pair[0]).even_lanes(Vector::load(isa, &pair[1]))
}

/// A line of weights from entry `start` on, with zeros past the end of the row.
#[inline(always)]
fn weights_at<I: Isa, T: Real>(isa: I, row: Row<'_, T>, start: usize) -> T::Vector<I> {
    let ones = (row.len - start).min(T::LANES);
    let mask = &lanes::<T>(T::ONES_THEN_ZEROS)[T::LANES - ones..][..T::LANES];
    let mask = T::Vector::<I>::load(isa, &bytemuck::cast_slice(mask)[0]);
    let Some(weights) = row.weights else {
        return mask;
    };
    let mut line = [T::Line::zeroed()];
    for (lane, &weight) in lanes_mut::<T>(&mut line)
        .iter_mut()
        .zip(&weights[start..][..T::LANES])
    {
        *lane = T::from_f64(weight);
    }
    mask.mul(Vector::load(isa, &line[0]))
}

/// `sum += Σ coefficients[k]·factors[k]`.
#[inline(always)]
fn add_combination<I: Isa, T: Real>(
    isa: I,
    table: Table<'_, T>,
    coefficients: &[T; BATCH],
    factors: &[Lines<'_, T>; BATCH],
    sum: &mut [T::Line],
) {
    let mut splats = [T::Vector::<I>::splat(isa, coefficients[0]); BATCH];
    for k in 1..BATCH {
        splats[k] = Vector::splat(isa, coefficients[k]);
    }
    for (stored, sums) in sum.chunks_exact_mut(table.lines_per_stored()).enumerate() {
        // Two short chains a line, which the running sum joins last, so that batches overlap.
        let mut parts = [[T::Vector::<I>::splat(isa, -T::ZERO); 2]; 2];
        for k in 0..BATCH {
            let part = parts[0][k % 2];
            parts[0][k % 2] = if table.is_packed {
                let y = factors[k].load(isa, stored);
                parts[1][k % 2] = splats[k].mul_add(y.low_halves(), parts[1][k % 2]);
                splats[k].mul_add(y, part)
            } else {
                factors[k].mul_add::<I, false>(isa, stored, splats[k], part)
            };
        }
        for (sum, [even, odd]) in sums.iter_mut().zip(parts) {
            *sum = even.add(odd).add(Vector::load(isa, sum)).line();
        }
    }
}
