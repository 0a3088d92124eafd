//! The point within one model, and its extrapolation.
//!
//! Coordinate passes soon move along the same few slow directions. On the present support the
//! model is smooth, so a Newton step in the span of the last moves jumps along them, as conjugate
//! gradients would. The moves' images are known, so this needs no pass over the columns.
//!
//! Across ranks each has the values of its own coordinates, and all have the same whole images.

use std::collections::VecDeque;

use super::quadratic::{Move, Quadratic};
use crate::Result;
use crate::kernels::columns::dot;

/// How many moves span the search.
const MEMORY: usize = 3;
/// A move adds nothing to the newer ones if less than this share of its curvature is its own.
const DEPENDENT: f64 = 1e-5;
/// The shares of the Newton step that are tried.
const SHARES: [f64; 3] = [1.0, 0.4, 0.15];

#[derive(Default)]
pub(super) struct Iterate {
    pub current: Move,
    /// Where the last extrapolation ended.
    anchor: Move,
    /// The newest move first. Only `remembered` of them are of this model.
    moves: VecDeque<Move>,
    remembered: usize,
    trial: Move,
    /// The smooth part's derivative at the current point, less what `bend_between` gives.
    tilt: Vec<f64>,
    /// Room for a value for each coordinate.
    pub scratch: Vec<f64>,
    /// The second derivative of the ridge and the penalty, but for its radial part in groups.
    stiffness: Vec<f64>,
}

impl Iterate {
    /// Starts at the model's own point.
    pub fn restart(&mut self, model: &Quadratic) {
        self.moves.resize_with(MEMORY, Move::default);
        let fixed = [&mut self.current, &mut self.anchor, &mut self.trial];
        self.moves
            .iter_mut()
            .chain(fixed)
            .for_each(|m| m.fit(model));
        for vector in [&mut self.tilt, &mut self.scratch, &mut self.stiffness] {
            vector.resize(model.coordinates.len(), 0.0);
        }
        self.current.clear();
        for (value, coordinate) in self.current.values.iter_mut().zip(&model.coordinates) {
            *value = coordinate.start;
        }
        self.anchor.copy(&self.current);
        self.remembered = 0;
    }

    /// Records the move since the last call and, unless it raised the model, extrapolates.
    /// A move that did is undone. Returns how far the move lowered the model.
    pub fn extrapolate(&mut self, model: &Quadratic) -> Result<f64> {
        let pairs = model.coordinates.iter().zip(&self.current.values);
        for (tilt, (coordinate, x)) in self.tilt.iter_mut().zip(pairs) {
            *tilt = model.bend_along(coordinate, &self.current.image) - coordinate.correlation
                + coordinate.ridge * (x - coordinate.start);
        }
        self.trial.copy(&self.anchor);
        self.trial.add(model, -1.0, &self.current);
        let decrease = self.rise_by_trial(model)?;
        if decrease <= 0.0 || !decrease.is_finite() {
            self.current.copy(&self.anchor);
            return Ok(decrease);
        }
        self.moves.rotate_right(1);
        self.remembered = (self.remembered + 1).min(self.moves.len());
        std::mem::swap(&mut self.moves[0], &mut self.trial);
        let weights = self.newton_weights(model)?;
        for share in SHARES {
            self.propose(model, weights.map(|weight| share * weight))?;
            if self.rise_by_trial(model)? < 0.0 {
                self.current.add(model, 1.0, &self.trial);
                // The moves point backwards, which is all the same to their span.
                self.moves[0].add(model, -1.0, &self.trial);
                break;
            }
        }
        self.anchor.copy(&self.current);
        Ok(decrease)
    }

    /// How much the model would rise if the trial were added to the current point.
    fn rise_by_trial(&self, model: &Quadratic) -> Result<f64> {
        let Self { current, trial, .. } = self;
        let mut rise = model.bend_between(&current.image, &trial.image)
            + 0.5 * model.bend_between(&trial.image, &trial.image);
        for group in &model.groups {
            let (mut old, mut new, mut growth) = (0.0, 0.0, 0.0);
            for k in group.coordinates.clone() {
                let (coordinate, x, step) =
                    (&model.coordinates[k], current.values[k], trial.values[k]);
                let bend = model.bend_along(coordinate, &trial.image) + coordinate.ridge * step;
                rise += step * (self.tilt[k] + 0.5 * bend);
                (old, new) = (old + x * x, new + (x + step).powi(2));
                growth += step * (2.0 * x + step);
            }
            if growth != 0.0 {
                let norms = if let [x] = current.values[group.coordinates.clone()] {
                    x.abs() + (x + trial.values[group.coordinates.start]).abs()
                } else {
                    old.sqrt() + new.sqrt()
                };
                rise += growth * (group.strength.l1 / norms + 0.5 * group.strength.l2);
            }
        }
        model.peers.sum_of(rise)
    }

    /// Confines the moves to the support, and finds their Newton combination.
    fn newton_weights(&mut self, model: &Quadratic) -> Result<[f64; MEMORY]> {
        let (simd, count, point) = (model.cache.simd, self.remembered, &self.current.values);
        let moves = &mut self.moves.make_contiguous()[..count];
        // The last row is the right-hand side.
        let mut equations = [[0.0; MEMORY]; MEMORY + 1];
        let [system @ .., weights] = &mut equations;
        Move::change_together(moves, &model.peers, |moves| {
            for group in &model.groups {
                let (members, strength) = (group.coordinates.clone(), group.strength);
                let values = &point[members.clone()];
                let norm = match values {
                    [x] => x.abs(),
                    _ => values.iter().map(|x| x * x).sum::<f64>().sqrt(),
                };
                let pull = if norm > 0.0 { strength.l1 / norm } else { 0.0 };
                let is_curved = values.len() > 1 && norm > 0.0;
                for k in members.clone() {
                    self.scratch[k] = self.tilt[k] + (pull + strength.l2) * point[k];
                    self.stiffness[k] = model.coordinates[k].ridge
                        + strength.l2
                        + if is_curved { pull } else { 0.0 };
                    if norm == 0.0 || (model.positive && point[k] == 0.0) {
                        moves.iter_mut().for_each(|m| m.set(model, k, 0.0));
                    }
                }
                if is_curved {
                    let mut radial = [0.0; MEMORY];
                    for (i, m) in moves.iter().enumerate() {
                        radial[i] = dot(simd, values, &m.values[members.clone()]) / norm;
                        (0..=i).for_each(|j| system[i][j] -= pull * radial[i] * radial[j]);
                    }
                }
            }
        })?;
        for (weight, m) in weights.iter_mut().zip(&*moves) {
            *weight = -dot(simd, &m.values, &self.scratch)
                - model.bend_between(&m.image, &self.current.image);
        }
        for (i, a) in moves.iter().enumerate() {
            for (k, bent) in self.scratch.iter_mut().enumerate() {
                *bent = self.stiffness[k] * a.values[k]
                    + model.bend_along(&model.coordinates[k], &a.image);
            }
            for (entry, b) in system[i].iter_mut().zip(&moves[..=i]) {
                *entry +=
                    dot(simd, &b.values, &self.scratch) + model.bend_between(&a.image, &b.image);
            }
        }
        model.peers.sum(equations.as_flattened_mut())?;
        let [system @ .., weights] = &mut equations;
        solve_skipping_dependent(&mut system[..count], weights);
        Ok(*weights)
    }

    /// Combines the moves into the trial. A group that would pass through zero stops there.
    fn propose(&mut self, model: &Quadratic, weights: [f64; MEMORY]) -> Result<()> {
        self.trial.clear();
        for (m, &weight) in self.moves.iter().zip(&weights[..self.remembered]) {
            self.trial.add(model, weight, m);
        }
        let (point, trial) = (&self.current.values, std::slice::from_mut(&mut self.trial));
        Move::change_together(trial, &model.peers, |trial| {
            let trial = &mut trial[0];
            for group in &model.groups {
                let agreement = |k: usize| point[k] * (point[k] + trial.values[k]);
                let turns = group.strength.l1 > 0.0
                    && group.coordinates.clone().map(agreement).sum::<f64>() < 0.0;
                for k in group.coordinates.clone() {
                    if turns || (model.positive && point[k] + trial.values[k] < 0.0) {
                        trial.set(model, k, -point[k]);
                    }
                }
            }
        })
    }
}

/// Solves a symmetric system, given by its lower triangle, in place. An unknown whose row depends
/// on the earlier ones is set to zero.
fn solve_skipping_dependent(system: &mut [[f64; MEMORY]], values: &mut [f64; MEMORY]) {
    let mut inverse_pivots = [0.0; MEMORY];
    for i in 0..system.len() {
        let diagonal = system[i][i];
        for j in 0..=i {
            let known = (0..j).map(|k| system[i][k] * system[j][k] * inverse_pivots[k]);
            system[i][j] -= known.sum::<f64>();
        }
        if diagonal > 0.0 && system[i][i] > DEPENDENT * diagonal {
            inverse_pivots[i] = system[i][i].recip();
        }
        let known: f64 = (0..i).map(|k| system[i][k] * values[k]).sum();
        values[i] = (values[i] - known) * inverse_pivots[i];
    }
    for i in (0..system.len()).rev() {
        let later: f64 = (i + 1..system.len())
            .map(|k| system[k][i] * values[k])
            .sum();
        values[i] -= later * inverse_pivots[i];
    }
}
