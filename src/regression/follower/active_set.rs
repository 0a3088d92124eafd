//! Minimises a quadratic with ℓ1 terms and bounds exactly, however collinear its columns are.
//!
//! The *active* coordinates are those at neither a kink nor a bound. A step solves for them, and goes
//! as far as the first that reaches one. Their Cholesky factor is updated as they come and go, and
//! kept from one α to the next.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatRef, Par};

use super::rule::Rule;
use crate::kernels::Simd;
use crate::kernels::columns::{add_scaled, dot, rotate};

/// The share of the diagonal that is added to it, as the Hessian may be singular. It only shortens
/// steps, so it does not move the minimum.
const RIDGE: f64 = 2e-13;
/// The factor grows by at most this many rows at once.
const BLOCK: usize = 48;
/// A call returns after about this many products, so that limits are noticed.
const MOST_WORK: usize = 1 << 30;

/// A square matrix by columns, with room to grow.
#[derive(Default)]
pub(super) struct Square {
    pub entries: Vec<f64>,
    pub stride: usize,
}

impl Square {
    pub fn column(&self, index: usize) -> &[f64] {
        &self.entries[index * self.stride..][..self.stride]
    }

    pub fn at(&mut self, row: usize, column: usize) -> &mut f64 {
        &mut self.entries[column * self.stride + row]
    }

    /// Makes room for `wanted` rows and columns, and keeps the first `used`.
    pub fn reserve(&mut self, used: usize, wanted: usize) {
        if wanted > self.stride {
            // An odd number of cache lines, so that a row does not fall in one cache set.
            let stride = (wanted + wanted / 2).next_multiple_of(16) + 8;
            let mut entries = vec![0.0; stride * stride];
            for index in 0..used {
                entries[index * stride..][..used].copy_from_slice(&self.column(index)[..used]);
            }
            *self = Self { entries, stride };
        }
    }
}

/// ½dᵀHd − correlations·d + the rules at values + d.
pub(super) struct Quadratic<'q> {
    pub hessian: &'q Square,
    pub rules: Vec<Rule>,
    pub values: Vec<f64>,
    pub correlations: Vec<f64>,
}

#[derive(Default)]
pub(super) struct ActiveSet {
    /// The active coordinates in the factor's order, each with the l2 that the factor has for it.
    active: Vec<(usize, f64)>,
    /// Lower triangular.
    factor: Square,
    /// How many times the ridge has had to grow.
    failures: i32,
}

impl ActiveSet {
    /// Forgets the factor, as the Hessian has changed.
    pub fn clear(&mut self) {
        self.active.clear();
    }

    /// Takes coordinates out of the factor.
    pub fn release(&mut self, simd: Simd, leaves: impl Fn(usize) -> bool) {
        let len = self.active.len();
        let places = (0..len).filter(|&place| leaves(self.active[place].0));
        let places: Vec<usize> = places.collect();
        // Adding the rest again is cheaper than many rotations.
        if let Some(&first) = places
            .first()
            .filter(|&&first| places.len() > 4 + (len - first) / 20)
        {
            return self.active.truncate(first);
        }
        places
            .into_iter()
            .rev()
            .for_each(|place| self.remove(simd, place));
    }

    /// Moves the model's values to its minimum. A coordinate stays out while its violation is below
    /// the `slack` share of its threshold.
    pub fn minimise(&mut self, simd: Simd, model: &mut Quadratic<'_>, slack: f64) {
        let (size, start) = (model.values.len(), model.values.clone());
        if self.active.iter().any(|&(at, l2)| l2 != model.rules[at].l2) {
            self.clear();
        }
        let is_active = |at: usize| {
            let (rule, x) = (model.rules[at], model.values[at]);
            rule.lower < x && x < rule.upper && (x != 0.0 || rule.l1 == 0.0)
        };
        self.release(simd, |at| !is_active(at));
        let mut entering: Vec<usize> = self.outside(size).filter(|&at| is_active(at)).collect();
        // Those least likely to leave go first, as the last rows are the cheapest to remove.
        let sway = |at: usize| model.values[at].abs() * model.hessian.column(at)[at].sqrt();
        entering.sort_by(|&a, &b| sway(b).total_cmp(&sway(a)));
        let mut work = 0;
        for round in 0..size + 20 {
            entering
                .chunks(BLOCK)
                .for_each(|block| self.append(simd, model, block));
            let (solves, has_moved) = self.descend(simd, model);
            work += (solves + 1) * size * self.active.len();
            if (round > 0 && !has_moved) || work > MOST_WORK {
                break;
            }
            let violation = |at: usize| {
                model.rules[at]
                    .excess(model.values[at], model.correlations[at])
                    .abs()
            };
            entering = self
                .outside(size)
                .filter(|&at| violation(at) > slack * model.rules[at].l1)
                .collect();
            if entering.is_empty() {
                break;
            }
            // Collinear columns violate together, and one of them is enough.
            let urgency = |at: usize| violation(at) / model.hessian.column(at)[at].sqrt();
            entering.sort_by(|&a, &b| urgency(b).total_cmp(&urgency(a)));
            entering.truncate(4 + self.active.len() / 4);
        }
        if !model.values.iter().all(|value| value.is_finite()) {
            (model.values, self.failures) = (start, self.failures + 1);
            self.clear();
        }
    }

    fn outside(&self, size: usize) -> impl Iterator<Item = usize> + use<> {
        let mut is_inside = vec![false; size];
        self.active.iter().for_each(|&(at, _)| is_inside[at] = true);
        (0..size).filter(move |&at| !is_inside[at])
    }

    /// Goes to the minimum over the active coordinates, dropping those that block the way. Returns
    /// the number of solves, and whether anything moved.
    fn descend(&mut self, simd: Simd, model: &mut Quadratic<'_>) -> (usize, bool) {
        let Quadratic {
            hessian,
            rules,
            values,
            correlations,
        } = model;
        // Each active coordinate's descent direction, and the interval in which it is smooth.
        let piece = |&(at, _): &(usize, f64)| {
            let (rule, x, correlation) = (rules[at], values[at], correlations[at]);
            let side = if x == 0.0 { correlation } else { x };
            let ends = match rule.l1 > 0.0 {
                true if side > 0.0 => [0.0, rule.upper],
                true => [rule.lower, 0.0],
                false => [rule.lower, rule.upper],
            };
            (correlation - rule.l1.copysign(side) - rule.l2 * x, ends)
        };
        let mut pieces: Vec<(f64, [f64; 2])> = self.active.iter().map(piece).collect();
        let (start, mut solves) = (values.clone(), 0);
        loop {
            let mut step: Vec<f64> = pieces.iter().map(|piece| piece.0).collect();
            self.solve(simd, &mut step);
            solves += 1;
            let end = |place: usize| pieces[place].1[usize::from(step[place] > 0.0)];
            let reach = |place: usize| match step[place] {
                0.0 => f64::INFINITY,
                step => (end(place) - values[self.active[place].0]) / step,
            };
            let reaches: Vec<f64> = (0..step.len()).map(reach).collect();
            let share = reaches.iter().copied().fold(1.0, f64::min).max(0.0);
            for (place, &(at, _)) in self.active.iter().enumerate() {
                let is_blocked = reaches[place] <= share;
                values[at] = if is_blocked {
                    end(place)
                } else {
                    values[at] + share * step[place]
                };
            }
            for place in (0..step.len())
                .rev()
                .filter(|&place| reaches[place] <= share)
            {
                self.remove(simd, place);
                pieces.remove(place);
            }
            if share == 1.0 {
                break;
            }
            pieces.iter_mut().for_each(|piece| piece.0 *= 1.0 - share);
        }
        for (at, (new, old)) in values.iter().zip(&start).enumerate() {
            if new != old {
                add_scaled(
                    simd,
                    old - new,
                    &hessian.column(at)[..start.len()],
                    correlations,
                );
            }
        }
        (solves, *values != start)
    }

    /// Solves L·x = `vector` in place.
    fn forward(&self, simd: Simd, vector: &mut [f64]) {
        for place in 0..vector.len() {
            let (column, (done, rest)) =
                (self.factor.column(place), vector.split_at_mut(place + 1));
            done[place] /= column[place];
            add_scaled(simd, -done[place], &column[place + 1..][..rest.len()], rest);
        }
    }

    /// Solves L·Lᵀ·x = `vector` in place.
    fn solve(&self, simd: Simd, vector: &mut [f64]) {
        self.forward(simd, vector);
        for place in (0..vector.len()).rev() {
            let column = self.factor.column(place);
            vector[place] = (vector[place] - dot(simd, &vector[place + 1..], &column[place + 1..]))
                / column[place];
        }
    }

    fn append(&mut self, simd: Simd, model: &Quadratic<'_>, block: &[usize]) {
        let (old, count) = (self.active.len(), block.len());
        self.factor.reserve(old, old + count);
        let entry = |row: usize, column: usize| model.hessian.column(column)[row];
        let mut rows = Mat::from_fn(old, count, |i, j| entry(self.active[i].0, block[j]));
        if count < 4 {
            (0..count).for_each(|j| self.forward(simd, rows.col_as_slice_mut(j)));
        } else {
            let Square { entries, stride } = &self.factor;
            let factor = MatRef::from_column_major_slice_with_stride(entries, old, old, *stride);
            solve_lower_triangular_in_place(factor, rows.as_mut(), Par::Seq);
        }
        let mut corner = Mat::from_fn(count, count, |i, j| entry(block[i], block[j]));
        matmul(
            corner.as_mut(),
            Accum::Add,
            rows.transpose(),
            rows.as_ref(),
            -1.0,
            Par::Seq,
        );
        for place in 0..old {
            (0..count).for_each(|j| *self.factor.at(old + j, place) = rows[(place, j)]);
        }
        for (j, &at) in block.iter().enumerate() {
            let (ridge, l2) = (
                RIDGE * 100_f64.powi(self.failures) * entry(at, at),
                model.rules[at].l2,
            );
            let pivot = (corner[(j, j)].max(0.0) + ridge + l2)
                .max(f64::MIN_POSITIVE)
                .sqrt();
            *self.factor.at(old + j, old + j) = pivot;
            (j + 1..count).for_each(|i| *self.factor.at(old + i, old + j) = corner[(i, j)] / pivot);
            let column = &self.factor.column(old + j)[old..old + count];
            for later in j + 1..count {
                add_scaled(
                    simd,
                    -column[later],
                    &column[later..],
                    &mut corner.col_as_slice_mut(later)[later..],
                );
            }
            self.active.push((at, l2));
        }
    }

    /// Deletes a row. Each later column is then one too long, and a rotation with the column before
    /// it mends that.
    fn remove(&mut self, simd: Simd, place: usize) {
        self.active.remove(place);
        let (len, Square { entries, stride }) = (self.active.len(), &mut self.factor);
        for (index, column) in entries.chunks_exact_mut(*stride).take(len + 1).enumerate() {
            let from = index.max(place + 1);
            column.copy_within(from..len + 1, from - 1);
        }
        for index in place..len {
            let (left, right) = entries[index * *stride..].split_at_mut(*stride);
            let (left, right) = (&mut left[index..len], &mut right[index..len]);
            let norm = (left[0] * left[0] + right[0] * right[0]).sqrt();
            rotate(simd, [left[0] / norm, right[0] / norm], left, right);
        }
    }
}
