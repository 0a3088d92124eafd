//! Minimises a quadratic with ℓ1 terms and bounds exactly, however collinear its columns are.
//!
//! The *active* coordinates are those at neither a kink nor a bound. A step solves for them, and goes
//! as far as the first that reaches one. Their Cholesky factor is updated as they come and go, and
//! kept from one α to the next.

use std::iter::repeat_n;

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, MatMut, MatRef, Par};

use super::rule::Rule;
use crate::kernels::columns::{add_scaled, dot, rotate};
use crate::kernels::{Buffer, Simd, zeroed_vec};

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
            let stride = wanted
                .max(self.stride + self.stride / 2)
                .next_multiple_of(16)
                + 8;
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
    pub rules: &'q [Rule],
    pub values: &'q mut [f64],
    pub correlations: &'q mut [f64],
}

#[derive(Default)]
pub(super) struct ActiveSet {
    /// The active coordinates in the factor's order, each with the l2 that the factor has for it.
    active: Vec<(usize, f64)>,
    /// Lower triangular.
    factor: Square,
    /// How many times the ridge has had to grow.
    failures: i32,
    room: Room,
}

/// What `minimise` works in, so that it need not allocate.
#[derive(Default)]
struct Room {
    /// The values when the call began, and when its last descent did.
    start: Vec<f64>,
    before: Vec<f64>,
    is_inside: Vec<bool>,
    entering: Vec<usize>,
    /// For each active coordinate: its descent direction and the interval in which it is smooth, its
    /// step, and the share of that which takes it to the interval's end.
    pieces: Vec<(f64, [f64; 2])>,
    step: Vec<f64>,
    reaches: Vec<f64>,
    /// The rows that a block adds to the factor.
    panel: Buffer<f64>,
}

/// Replaces a list's items, within its capacity if they fit.
pub(super) fn refill<T>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    list.clear();
    list.extend(items);
}

impl ActiveSet {
    /// Makes room for minimising over `size` coordinates.
    pub fn reserve(&mut self, size: usize) {
        if size <= self.factor.stride {
            return;
        }
        self.factor.reserve(self.active.len(), size);
        let most = self.factor.stride;
        self.active.reserve(most - self.active.len());
        self.room = Room {
            start: Vec::with_capacity(most),
            before: Vec::with_capacity(most),
            is_inside: Vec::with_capacity(most),
            entering: Vec::with_capacity(most),
            pieces: Vec::with_capacity(most),
            step: Vec::with_capacity(most),
            reaches: Vec::with_capacity(most),
            panel: zeroed_vec(most * BLOCK.min(most)),
        };
    }

    /// Forgets the factor, as the Hessian has changed.
    pub fn clear(&mut self) {
        self.active.clear();
    }

    /// Takes coordinates out of the factor.
    pub fn release(&mut self, simd: Simd, leaves: impl Fn(usize) -> bool) {
        let len = self.active.len();
        let mut places = (0..len).filter(|&place| leaves(self.active[place].0));
        let Some(first) = places.next() else { return };
        // Adding the rest again is cheaper than many rotations.
        if places.count() >= 4 + (len - first) / 20 {
            return self.active.truncate(first);
        }
        for place in (first..len).rev() {
            if leaves(self.active[place].0) {
                self.remove(simd, place);
            }
        }
    }

    /// Moves the model's values to its minimum. A coordinate stays out while its violation is below
    /// the `slack` share of its threshold.
    pub fn minimise(&mut self, simd: Simd, model: &mut Quadratic<'_>, slack: f64) {
        let (size, mut room) = (model.values.len(), std::mem::take(&mut self.room));
        refill(&mut room.start, model.values.iter().copied());
        if self.active.iter().any(|&(at, l2)| l2 != model.rules[at].l2) {
            self.clear();
        }
        let is_active = |at: usize| {
            let (rule, x) = (model.rules[at], model.values[at]);
            rule.lower < x && x < rule.upper && (x != 0.0 || rule.l1 == 0.0)
        };
        self.release(simd, |at| !is_active(at));
        self.list_outside(size, is_active, &mut room);
        // Those least likely to leave go first, as the last rows are the cheapest to remove.
        let sway = |at: usize| model.values[at].abs() * model.hessian.column(at)[at].sqrt();
        (room.entering).sort_unstable_by(|&a, &b| sway(b).total_cmp(&sway(a)).then(a.cmp(&b)));
        let mut work = 0;
        for round in 0..size + 20 {
            for block in room.entering.chunks(BLOCK) {
                self.append(simd, model, block, &mut room.panel);
            }
            let (solves, has_moved) = self.descend(simd, model, &mut room);
            work += (solves + 1) * size * self.active.len();
            if (round > 0 && !has_moved) || work > MOST_WORK {
                break;
            }
            let violation = |at: usize| {
                model.rules[at]
                    .excess(model.values[at], model.correlations[at])
                    .abs()
            };
            let violates = |at: usize| violation(at) > slack * model.rules[at].l1;
            self.list_outside(size, violates, &mut room);
            let entering = &mut room.entering;
            if entering.is_empty() {
                break;
            }
            // Collinear columns violate together, and one of them is enough.
            let urgency = |at: usize| violation(at) / model.hessian.column(at)[at].sqrt();
            entering.sort_unstable_by(|&a, &b| urgency(b).total_cmp(&urgency(a)).then(a.cmp(&b)));
            entering.truncate(4 + self.active.len() / 4);
        }
        if !model.values.iter().all(|value| value.is_finite()) {
            model.values.copy_from_slice(&room.start);
            self.failures += 1;
            self.clear();
        }
        self.room = room;
    }

    /// Lists, as entering, those coordinates outside the factor that `enter`.
    fn list_outside(&self, size: usize, enter: impl Fn(usize) -> bool, room: &mut Room) {
        refill(&mut room.is_inside, repeat_n(false, size));
        (self.active.iter()).for_each(|&(at, _)| room.is_inside[at] = true);
        let outside = (0..size).filter(|&at| !room.is_inside[at] && enter(at));
        refill(&mut room.entering, outside);
    }

    /// Goes to the minimum over the active coordinates, dropping those that block the way. Returns
    /// the number of solves, and whether anything moved.
    fn descend(&mut self, simd: Simd, model: &mut Quadratic<'_>, room: &mut Room) -> (usize, bool) {
        let Quadratic {
            hessian,
            rules,
            values,
            correlations,
        } = model;
        let Room {
            before,
            pieces,
            step,
            reaches,
            ..
        } = room;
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
        refill(pieces, self.active.iter().map(piece));
        refill(before, values.iter().copied());
        let mut solves = 0;
        loop {
            refill(step, pieces.iter().map(|piece| piece.0));
            self.solve(simd, step);
            solves += 1;
            let end = |place: usize| pieces[place].1[usize::from(step[place] > 0.0)];
            let reach = |place: usize| match step[place] {
                0.0 => f64::INFINITY,
                step => (end(place) - values[self.active[place].0]) / step,
            };
            refill(reaches, (0..step.len()).map(reach));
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
        for (at, (new, old)) in values.iter().zip(&*before).enumerate() {
            if new != old {
                add_scaled(
                    simd,
                    old - new,
                    &hessian.column(at)[..before.len()],
                    correlations,
                );
            }
        }
        (solves, **values != **before)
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

    fn append(&mut self, simd: Simd, model: &Quadratic<'_>, block: &[usize], panel: &mut [f64]) {
        let (old, count) = (self.active.len(), block.len());
        let entry = |row: usize, column: usize| model.hessian.column(column)[row];
        // Each column has its products with the active coordinates, and then with the block.
        let height = (old + count).next_multiple_of(8);
        for (column, &own) in panel.chunks_exact_mut(height).zip(block) {
            let others = self.active.iter().map(|active| &active.0).chain(block);
            (column.iter_mut().zip(others)).for_each(|(product, &at)| *product = entry(at, own));
            if count < 4 {
                self.forward(simd, &mut column[..old]);
            }
        }
        let (mut rows, mut corner) =
            MatMut::from_column_major_slice_with_stride_mut(panel, old + count, count, height)
                .split_at_row_mut(old);
        if count >= 4 {
            let Square { entries, stride } = &self.factor;
            let factor = MatRef::from_column_major_slice_with_stride(entries, old, old, *stride);
            solve_lower_triangular_in_place(factor, rows.as_mut(), Par::Seq);
        }
        matmul(
            corner.as_mut(),
            Accum::Add,
            rows.as_ref().transpose(),
            rows.as_ref(),
            -1.0,
            Par::Seq,
        );
        for place in 0..old {
            (0..count).for_each(|j| *self.factor.at(old + j, place) = rows[(place, j)]);
        }
        let corner = |i: usize, j: usize| j * height + old + i;
        for (j, &at) in block.iter().enumerate() {
            let (ridge, l2) = (
                RIDGE * 100_f64.powi(self.failures) * entry(at, at),
                model.rules[at].l2,
            );
            let pivot = (panel[corner(j, j)].max(0.0) + ridge + l2)
                .max(f64::MIN_POSITIVE)
                .sqrt();
            *self.factor.at(old + j, old + j) = pivot;
            (j + 1..count)
                .for_each(|i| *self.factor.at(old + i, old + j) = panel[corner(i, j)] / pivot);
            let column = &self.factor.column(old + j)[old..old + count];
            for later in j + 1..count {
                add_scaled(
                    simd,
                    -column[later],
                    &column[later..],
                    &mut panel[corner(later, later)..corner(count, later)],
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
