//! Minimises ½dᵀAd + sᵀd over a box that holds zero, by projected conjugate gradients.
//!
//! Each iteration chooses the free rows afresh, takes one preconditioned step in them, and projects.

use super::matrix::{Matrix, cut, dot};
use super::preconditioner::Preconditioner;
use super::release::spread;
use crate::Result;
use crate::engine::Helpers;
use crate::kernels::{Buffer, zeroed_vec};
use crate::penalty::clamp;

const MOST_HALVINGS: usize = 6;

/// Adds, to its second argument, the product of the first with a part of A that is not stored.
pub(crate) type Product<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> Result<()>;

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    /// When an iteration adds less than `share` to the gain; or `settling`, while the set of free
    /// rows changes much.
    Step { share: f64, settling: f64 },
    /// When it is known whether gain + `condition` × remainder can stay within `most`. That
    /// is believed only after an iteration that gained little, as the preconditioner finds soft
    /// modes that no `condition` allows for.
    Bound { most: f64, condition: f64 },
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// How far the quadratic fell.
    pub gain: f64,
    /// ½Σr²/scale over the free rows: about what one more sweep would gain.
    pub remainder: f64,
    pub iterations: usize,
    /// It met a direction along which A is not positive.
    pub is_indefinite: bool,
    /// It ran out of iterations.
    pub is_unfinished: bool,
}

pub(crate) struct BoxQp {
    pub matrix: Matrix,
    pub slope: Buffer<f64>,
    pub lower: Buffer<f64>,
    pub upper: Buffer<f64>,
    /// A positive curvature for each row, in which residuals are measured.
    pub scale: Buffer<f64>,
    /// The result, d.
    pub step: Buffer<f64>,
    /// −s − Ad, in every row.
    residual: Buffer<f64>,
    direction: Buffer<f64>,
    product: Buffer<f64>,
    scratch: Buffer<f64>,
    free: Vec<bool>,
    /// See [`spread`].
    ways: Vec<i8>,
    preconditioner: Preconditioner,
}

impl BoxQp {
    /// `kinds` gives each row's place in its block.
    pub fn new(matrix: Matrix, kinds: Vec<u8>, may_factorise: bool) -> Self {
        let vector = || zeroed_vec(kinds.len());
        Self {
            matrix,
            slope: vector(),
            lower: vector(),
            upper: vector(),
            scale: vector(),
            step: vector(),
            residual: vector(),
            direction: vector(),
            product: vector(),
            scratch: vector(),
            free: vec![false; kinds.len()],
            ways: vec![0; kinds.len()],
            preconditioner: Preconditioner::new(kinds, may_factorise),
        }
    }

    /// Call it after writing the matrix afresh.
    pub fn note_new_matrix(&mut self, has_new_pattern: bool) {
        self.preconditioner.note_new_matrix();
        if has_new_pattern {
            self.preconditioner.note_new_pattern();
        }
    }

    /// Makes the matrix's diagonal `diagonal` plus `damping` times the scale.
    pub fn set_diagonal(&mut self, helpers: Helpers, diagonal: &[f64], damping: f64) {
        let (
            Matrix {
                chunks,
                diagonal: damped,
            },
            scale,
        ) = (&mut self.matrix, &self.scale);
        let lengths = chunks.iter().map(|rows| rows.range().len());
        helpers.map(chunks.iter().zip(cut(damped, lengths)), |(rows, damped)| {
            let parts = diagonal[rows.range()].iter().zip(&scale[rows.range()]);
            (damped.iter_mut().zip(parts))
                .for_each(|(sum, (own, scale))| *sum = own + damping * scale);
        });
        self.preconditioner.note_new_values();
    }

    pub fn is_direct(&self) -> bool {
        self.preconditioner.is_exact()
    }

    /// Writes the minimiser, or a rough one, to `step`.
    pub fn solve(
        &mut self,
        helpers: Helpers,
        goal: Goal,
        most_iterations: usize,
        mut rest: Option<Product>,
    ) -> Result<Outcome> {
        let parts = self
            .matrix
            .with(&mut self.step)
            .zip(self.matrix.with(&mut self.residual));
        helpers.map(parts, |((rows, step), (_, residual))| {
            step.fill(0.0);
            (residual.iter_mut().zip(&self.slope[rows.range()])).for_each(|(r, slope)| *r = -slope);
        });
        let mut outcome = Outcome::default();
        // The last direction's energy, if the next is to be conjugate to it.
        let mut last_energy = None;
        let (mut last_gain, mut predicts, mut was_exact) = (f64::INFINITY, true, false);
        loop {
            let released;
            (outcome.remainder, released) = self.choose_free_rows(helpers);
            let is_done = match goal {
                Goal::Step { share, settling } => {
                    // While many rows are leaving their bounds, a small gain is no sign of the end.
                    let is_settling =
                        200 * released.len() > self.free.len() && outcome.iterations < 12;
                    let share = if is_settling {
                        share.min(settling)
                    } else {
                        share
                    };
                    last_gain.max(outcome.remainder) <= share * outcome.gain
                        || (was_exact && self.preconditioner.serves(&self.free))
                }
                Goal::Bound { most, condition } => {
                    let unseen =
                        condition * outcome.remainder + if was_exact { 0.0 } else { last_gain };
                    outcome.gain > most || outcome.gain + unseen <= most
                }
            };
            if is_done || outcome.remainder == 0.0 || !outcome.remainder.is_finite() {
                return Ok(outcome);
            } else if outcome.iterations == most_iterations {
                self.preconditioner.note_slow_solve(most_iterations);
                outcome.is_unfinished = true;
                return Ok(outcome);
            }
            outcome.iterations += 1;
            let is_plain = last_energy.is_none() && (!predicts || released.is_empty());
            if predicts {
                self.free_more_rows(helpers, released);
            }
            if !self
                .preconditioner
                .prepare(helpers, &self.matrix, &self.free)
            {
                outcome.is_indefinite = true;
                return Ok(outcome);
            }
            let slope = self.choose_direction(helpers, last_energy);
            let energy = multiply(
                helpers,
                &self.matrix,
                &mut rest,
                &self.direction,
                &mut self.product,
            )?;
            if energy <= 0.0 || energy.is_nan() {
                outcome.is_indefinite = true;
                return Ok(outcome);
            }
            match self.advance(helpers, &mut rest, (slope, energy), outcome.gain)? {
                Some((gain, is_whole)) => {
                    let is_direct = self.is_direct() && rest.is_none();
                    (last_gain, predicts, was_exact) = (gain, true, is_whole && is_direct);
                    last_energy = (!is_direct).then_some(energy);
                    outcome.gain += gain;
                }
                None if is_plain => return Ok(outcome),
                None => (last_energy, predicts, was_exact) = (None, false, false),
            }
        }
    }

    /// Frees the rows that are inside the box or pushed into it. Returns the remainder, and the
    /// rows of the second kind.
    fn choose_free_rows(&mut self, helpers: Helpers) -> (f64, Vec<u32>) {
        let parts = helpers.map(self.matrix.with(&mut self.free), |(rows, free)| {
            let [step, force, lower, upper, scale] = [
                &self.step,
                &self.residual,
                &self.lower,
                &self.upper,
                &self.scale,
            ]
            .map(|vector| &vector[rows.range()][..free.len()]);
            let (mut remainder, mut released) = (0.0, Vec::new());
            for at in 0..free.len() {
                let (is_low, is_high) = (step[at] <= lower[at], step[at] >= upper[at]);
                let is_held =
                    (is_low && (is_high || force[at] <= 0.0)) || (is_high && force[at] >= 0.0);
                free[at] = !is_held;
                if !is_held {
                    remainder += 0.5 * force[at] * (force[at] / scale[at]);
                    if is_low || is_high {
                        released.push((rows.first + at) as u32);
                    }
                }
            }
            (remainder, released)
        });
        let remainder = parts.iter().map(|part| part.0).sum();
        (
            remainder,
            parts.into_iter().flat_map(|part| part.1).collect(),
        )
    }

    fn free_more_rows(&mut self, helpers: Helpers, released: Vec<u32>) {
        if released.is_empty() {
            return;
        }
        let parts = (self.matrix.with(&mut self.scratch)).zip(self.matrix.with(&mut self.ways));
        helpers.map(parts, |((rows, forces), (_, ways))| {
            forces.copy_from_slice(&self.residual[rows.range()]);
            let [step, lower, upper] = [&self.step, &self.lower, &self.upper]
                .map(|vector| &vector[rows.range()][..ways.len()]);
            for (at, (way, &is_free)) in ways.iter_mut().zip(&self.free[rows.range()]).enumerate() {
                *way = i8::from(!is_free)
                    * (i8::from(step[at] < upper[at]) - i8::from(step[at] > lower[at]));
            }
        });
        let layer = released
            .into_iter()
            .map(|row| (row, self.residual[row as usize]));
        let held = (&mut self.ways[..], &mut self.scratch[..]);
        spread(helpers, &self.matrix, layer.collect(), held, &mut self.free);
    }

    /// Returns the direction's product with the residual.
    fn choose_direction(&mut self, helpers: Helpers, last_energy: Option<f64>) -> f64 {
        let matrix = &self.matrix;
        self.preconditioner
            .apply(helpers, matrix, &self.residual, &mut self.scratch);
        let weight =
            last_energy.map(|energy| -matrix.dot(helpers, &self.scratch, &self.product) / energy);
        let parts = helpers.map(matrix.with(&mut self.direction), |(rows, direction)| {
            let fresh = &self.scratch[rows.range()];
            if let Some(weight) = weight {
                for ((p, z), &is_free) in direction
                    .iter_mut()
                    .zip(fresh)
                    .zip(&self.free[rows.range()])
                {
                    *p = if is_free { z + weight * *p } else { 0.0 };
                }
            } else {
                direction.copy_from_slice(fresh);
            }
            dot(direction, &self.residual[rows.range()])
        });
        parts.iter().sum()
    }

    /// Moves along the direction and projects. Returns what that gained, and whether the box was
    /// not in the way; or nothing, if no such step gains.
    fn advance(
        &mut self,
        helpers: Helpers,
        rest: &mut Option<Product>,
        (slope, energy): (f64, f64),
        gained: f64,
    ) -> Result<Option<(f64, bool)>> {
        let mut length = slope / energy;
        for halvings in 0..=MOST_HALVINGS {
            let clipped = self.project_step(helpers, length);
            let is_clipped = clipped.as_ref().is_none_or(|rows| !rows.is_empty());
            let gain =
                match clipped.filter(|rows| halvings == 0 && (rest.is_none() || rows.is_empty())) {
                    Some(clipped) => {
                        0.5 * length * slope + self.update_residual(helpers, length, &clipped)
                    }
                    None => self.find_residual(helpers, rest)? - gained,
                };
            if gain > 0.0 {
                std::mem::swap(&mut self.step, &mut self.scratch);
                return Ok(Some((gain, !is_clipped && halvings == 0)));
            }
            length *= if is_clipped { 0.4 } else { break };
        }
        self.scratch.copy_from_slice(&self.step);
        self.find_residual(helpers, rest).map(|_| None)
    }

    /// Writes the trial step to the scratch. Returns the rows that the box clipped, and by how much,
    /// unless they are many.
    fn project_step(&mut self, helpers: Helpers, length: f64) -> Option<Vec<(usize, f64)>> {
        let parts = helpers.map(self.matrix.with(&mut self.scratch), |(rows, trial)| {
            let [step, direction, lower, upper] =
                [&self.step, &self.direction, &self.lower, &self.upper]
                    .map(|vector| &vector[rows.range()][..trial.len()]);
            let (mut clipped, most) = (Vec::new(), trial.len() / 16);
            for at in 0..trial.len() {
                let moved = step[at] + length * direction[at];
                trial[at] = clamp(moved, lower[at], upper[at]);
                if trial[at] != moved && clipped.len() <= most {
                    clipped.push((rows.first + at, trial[at] - moved));
                }
            }
            (clipped.len() <= most).then_some(clipped)
        });
        Some(parts.into_iter().collect::<Option<Vec<_>>>()?.concat())
    }

    /// Follows a step along the direction, and then its clipping. Returns what the clipping gained.
    fn update_residual(&mut self, helpers: Helpers, length: f64, clipped: &[(usize, f64)]) -> f64 {
        helpers.map(self.matrix.with(&mut self.residual), |(rows, residual)| {
            let product = &self.product[rows.range()];
            residual
                .iter_mut()
                .zip(product)
                .for_each(|(r, q)| *r -= length * q);
        });
        let (residual, mut gain) = (&mut self.residual[..], 0.0);
        for &(row, change) in clipped {
            let own = self.matrix.diagonal[row] * change;
            gain += change * (residual[row] - 0.5 * own);
            residual[row] -= own;
            self.matrix
                .row(row)
                .for_each(|other, value| residual[other] -= value * change);
        }
        gain
    }

    /// Sets the residual to that of the trial step, and returns that step's whole gain.
    fn find_residual(&mut self, helpers: Helpers, rest: &mut Option<Product>) -> Result<f64> {
        let energy = multiply(
            helpers,
            &self.matrix,
            rest,
            &self.scratch,
            &mut self.residual,
        )?;
        let parts = helpers.map(self.matrix.with(&mut self.residual), |(rows, residual)| {
            let slope = &self.slope[rows.range()];
            residual
                .iter_mut()
                .zip(slope)
                .for_each(|(r, slope)| *r = -slope - *r);
            dot(slope, &self.scratch[rows.range()])
        });
        Ok(-parts.iter().sum::<f64>() - 0.5 * energy)
    }
}

/// Writes Ax to `product`, and returns xᵀAx.
fn multiply(
    helpers: Helpers,
    matrix: &Matrix,
    rest: &mut Option<Product>,
    x: &[f64],
    product: &mut [f64],
) -> Result<f64> {
    let energy = matrix.multiply(helpers, x, product);
    let Some(rest) = rest else { return Ok(energy) };
    rest(x, product)?;
    Ok(matrix.dot(helpers, x, product))
}
