//! The dense work on one supernode. Matrices are stored by columns, and only their lower triangles count.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, Par};

use crate::engine::Helpers;
use crate::graph::linear::matrix::dot;

/// With fewer multiplications than this, calling faer costs more than its kernels save.
const LEAST_FOR_FAER: usize = 6_000;
/// The columns of an update that one product covers.
const STRIP: usize = 48;

/// A supernode's columns, the panel, and the square below and right of them, the update.
pub(super) struct Front<'a> {
    panel: &'a mut [f64],
    update: &'a mut [f64],
    width: usize,
    below: usize,
}

impl<'a> Front<'a> {
    pub fn new(panel: &'a mut [f64], width: usize, update: &'a mut Vec<f64>) -> Self {
        let below = panel.len() / width - width;
        update.clear();
        update.resize(below * below, 0.0);
        Self {
            panel,
            update,
            width,
            below,
        }
    }

    /// Takes a child's update off the stack, and adds it at these places.
    pub fn add_from(&mut self, stack: &mut Vec<f64>, places: &[u32]) {
        let (width, below) = (self.width, self.below);
        let start = stack.len() - places.len() * (places.len() + 1) / 2;
        let mut values = &stack[start..];
        for (at, &place) in places.iter().enumerate() {
            let (column, top) = match (place as usize).checked_sub(width) {
                None => (&mut self.panel[place as usize * (width + below)..], 0),
                Some(place) => (&mut self.update[place * below..], width),
            };
            let own = values
                .split_off(..places.len() - at)
                .expect("the update is a triangle");
            for (&row, value) in places[at..].iter().zip(own) {
                column[row as usize - top] += value;
            }
        }
        stack.truncate(start);
    }

    pub fn push_update(&self, stack: &mut Vec<f64>) {
        for (at, column) in self.update.chunks_exact(self.below.max(1)).enumerate() {
            stack.extend_from_slice(&column[at..]);
        }
    }

    /// Factorises the panel and subtracts its part from the update. Says whether it was positive.
    pub fn factorise(&mut self, helpers: Helpers) -> bool {
        let height = self.width + self.below;
        if self.width * height * height >= 2 * LEAST_FOR_FAER && self.width > 3 {
            return self.factorise_large(helpers);
        }
        for at in 0..self.width {
            let (done, rest) = self.panel.split_at_mut(at * height);
            let column = &mut rest[at..height];
            subtract_products(column, done, height, at);
            if column[0] <= 0.0 || column[0].is_nan() {
                return false;
            }
            let inverse = column[0].sqrt().recip();
            column.iter_mut().for_each(|entry| *entry *= inverse);
            column[0] = inverse;
        }
        for (at, column) in self.update.chunks_exact_mut(self.below.max(1)).enumerate() {
            subtract_products(&mut column[at..], self.panel, height, self.width + at);
        }
        true
    }

    fn factorise_large(&mut self, helpers: Helpers) -> bool {
        let (width, below) = (self.width, self.below);
        let panel = MatMut::from_column_major_slice_mut(self.panel, width + below, width);
        let (mut top, mut bottom) = panel.split_at_row_mut(width);
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
            width,
            Par::Seq,
            Default::default(),
        ));
        let stack = MemStack::new(&mut scratch);
        if cholesky_in_place(
            top.rb_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .is_err()
        {
            return false;
        }
        let (mut strips, mut rest) = (Vec::new(), bottom.rb_mut());
        while rest.nrows() > 0 {
            let (rows, strip);
            rows = rest.nrows().min(4 * STRIP);
            (strip, rest) = rest.split_at_row_mut(rows);
            strips.push(strip);
        }
        let factor = top.rb();
        helpers.map(strips, |strip| {
            solve_lower_triangular_in_place(factor, strip.transpose_mut(), Par::Seq)
        });
        (0..width).for_each(|at| top[(at, at)] = top[(at, at)].recip());
        let bottom = bottom.rb();
        helpers.map(
            self.update.chunks_mut((STRIP * below).max(1)).enumerate(),
            |(strip, columns)| {
                let (first, count) = (STRIP * strip, columns.len() / below);
                let update = MatMut::from_column_major_slice_mut(columns, below, count)
                    .subrows_mut(first, below - first);
                let (left, right) = (
                    bottom.subrows(first, below - first),
                    bottom.subrows(first, count),
                );
                matmul(update, Accum::Add, left, right.transpose(), -1.0, Par::Seq);
            },
        );
        true
    }
}

/// Subtracts from `target` each column from row `from` on, times its entry in that row.
#[inline(always)]
fn subtract_products(target: &mut [f64], columns: &[f64], height: usize, from: usize) {
    let len = target.len();
    let mut threes = columns.chunks_exact(3 * height);
    for three in &mut threes {
        let part = |k: usize| &three[k * height + from..][..len];
        let (a, b, c) = (part(0), part(1), part(2));
        let [x, y, z] = [a[0], b[0], c[0]];
        for at in 0..len {
            target[at] -= a[at] * x + b[at] * y + c[at] * z;
        }
    }
    for column in threes.remainder().chunks_exact(height) {
        let factor = column[from];
        target
            .iter_mut()
            .zip(&column[from..])
            .for_each(|(target, entry)| *target -= entry * factor);
    }
}

/// Solves with a panel's triangle, and writes the rest of the panel times the result to `sums`.
#[inline]
pub(super) fn forward(panel: &[f64], x: &mut [f64], sums: &mut [f64]) {
    let width = x.len();
    sums.fill(0.0);
    for (at, column) in panel.chunks_exact(width + sums.len()).enumerate() {
        let value = x[at] * column[at];
        x[at] = value;
        (x[at + 1..].iter_mut().zip(&column[at + 1..])).for_each(|(x, entry)| *x -= entry * value);
        (sums.iter_mut().zip(&column[width..])).for_each(|(sum, entry)| *sum += entry * value);
    }
}

/// Solves with a panel's transpose, given the `known` unknowns below it.
#[inline]
pub(super) fn backward(panel: &[f64], x: &mut [f64], known: &[f64]) {
    let width = x.len();
    for (at, column) in panel.chunks_exact(width + known.len()).enumerate().rev() {
        let sum = dot(&column[width..], known) + dot(&column[at + 1..width], &x[at + 1..]);
        x[at] = (x[at] - sum) * column[at];
    }
}
