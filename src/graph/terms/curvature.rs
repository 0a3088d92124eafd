//! Measures how sharply a term curves along each of its inputs, from differences of its gradient.
//!
//! Summed over the terms that read a coordinate, this is the τ that the coordinate needs. The
//! estimates change with the units of each coordinate just as the curvature does, so a badly
//! scaled problem takes the same steps as a well scaled one.

use std::ops::Range;

use super::term::Term;
use crate::Result;
use crate::random::Rng;

/// Terms with up to this many inputs get a full Hessian, and wider ones random probes.
const WIDEST_EXACT: usize = 256;
const BALANCING_ROUNDS: usize = 8;
const PROBES_PER_ROUND: usize = 3;
const POWER_ROUNDS: usize = 8;

const LONGEST_INTERVAL: u16 = 256;

/// Spaces an agent's measurements: close while they change, far apart once they settle.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timer {
    wait: u16,
    interval: u16,
}

impl Timer {
    #[inline(always)]
    pub fn is_due(self) -> bool {
        self.wait == 0
    }

    /// Counts an update.
    #[inline(always)]
    pub fn tick(&mut self) {
        self.wait = self.wait.saturating_sub(1);
    }

    pub fn restart(&mut self, changed: bool, inputs: usize) {
        let at_random = BALANCING_ROUNDS * PROBES_PER_ROUND + POWER_ROUNDS;
        let evaluations = if inputs <= WIDEST_EXACT {
            inputs
        } else {
            at_random
        };
        // An update takes two evaluations, so measuring takes at most half of them all.
        let shortest = evaluations.div_ceil(2).max(1) as u16;
        let longer = (4 * self.interval).clamp(shortest, LONGEST_INTERVAL);
        self.interval = if changed { shortest } else { longer };
        self.wait = self.interval;
    }
}

fn nudge(x: f64) -> f64 {
    1e-7 * x.abs().max(1e-2)
}

/// Writes the first `count` rows and columns of the Hessian to `hessian`. `x` is restored.
pub(crate) fn hessian_by_differences(
    term: &Term,
    x: &mut [f64],
    gradient: &[f64],
    count: usize,
    hessian: &mut [f64],
    moved: &mut [f64],
) -> Result<()> {
    let structure = term.structure;
    let mut at = 0;
    structure.input_blocks(term.agent).try_for_each(|block| {
        let penalty = structure.penalty(block);
        for coordinate in 0..structure.range(block).len().min(count - at) {
            let (centre, (lower, upper)) = (x[at], penalty.bounds(coordinate));
            let (up, down) = (
                (centre + nudge(centre)).min(upper),
                (centre - nudge(centre)).max(lower),
            );
            let up_first = up < upper || up - centre >= centre - down;
            let sides = if up_first { [up, down] } else { [down, up] };
            let mut per_step = None;
            for side in sides.into_iter().filter(|&side| side != centre) {
                x[at] = side;
                // Only a box is certain to hold the nudged point.
                let value = if penalty.is_separable() {
                    term.evaluate(x, moved)
                } else {
                    term.speculate(x, moved)
                };
                x[at] = centre;
                if value?.is_finite() {
                    per_step = Some((side - centre).recip());
                    break;
                }
            }
            let row = hessian[at * count..][..count].iter_mut();
            for ((entry, moved), slope) in row.zip(&*moved).zip(gradient) {
                *entry = per_step.map_or(0.0, |per_step| (moved - slope) * per_step);
            }
            at += 1;
        }
        Ok(())
    })
}

/// Writes Gershgorin's bounds for the rows and columns `part` of a Hessian, taken after scaling
/// its diagonal to one.
#[inline]
fn bound_part(hessian: &[f64], part: Range<usize>, bounds: &mut [f64], roots: &mut [f64]) {
    let size = bounds.len();
    for k in part.clone() {
        bounds[k] = hessian[k * size + k].abs();
        roots[k] = bounds[k].sqrt();
    }
    for k in part.clone() {
        let mut correlations = 0.0;
        for l in part.clone() {
            let entry = hessian[k * size + l].abs();
            if l != k && entry != 0.0 {
                correlations += (entry / (roots[k] * roots[l])).min(1.0);
            }
        }
        bounds[k] *= 1.0 + correlations;
    }
}

/// Memory for the measurements.
pub(crate) struct Probe {
    hessian: Vec<f64>,
    vectors: Vec<f64>,
}

impl Probe {
    pub fn new(most_inputs: usize) -> Self {
        Self {
            hessian: vec![0.0; most_inputs.min(WIDEST_EXACT).pow(2)],
            vectors: vec![0.0; 8 * most_inputs],
        }
    }

    /// Replaces `curvature` by a fresh measurement, and says whether it changed by much.
    pub fn measure(
        &mut self,
        term: &Term,
        x: &mut [f64],
        gradient: &[f64],
        own: usize,
        curvature: &mut [f64],
    ) -> Result<bool> {
        let size = x.len();
        let (fresh, scratch) = self.vectors.split_at_mut(size);
        fresh.fill(0.0);
        let outcome = term.problem.curvature(term.agent, x, fresh);
        if term.check("curvature", outcome, fresh)? {
            fresh.iter_mut().for_each(|bound| *bound = bound.abs());
        } else if size <= WIDEST_EXACT {
            let moved = &mut scratch[..size];
            hessian_by_differences(term, x, gradient, size, &mut self.hessian, moved)?;
            // The owner and its neighbours see each other's moves before they make their own.
            // Coordinates on the same side do not, so their coupling adds to the curvature.
            bound_part(&self.hessian, 0..own, fresh, scratch);
            bound_part(&self.hessian, own..size, fresh, scratch);
        } else {
            measure_at_random(term, x, fresh, scratch)?;
        }
        let mut changed = false;
        for (old, &new) in curvature.iter_mut().zip(&*fresh) {
            let new = new.min(f64::MAX / 1e30);
            changed |= new > 1.3 * *old || *old > 1.3 * new;
            *old = new;
        }
        Ok(changed)
    }
}

/// Finds units in which the Hessian's rows have about equal norms, then its largest eigenvalue
/// in those units, from a few products with random vectors.
fn measure_at_random(
    term: &Term,
    x: &[f64],
    bounds: &mut [f64],
    scratch: &mut [f64],
) -> Result<()> {
    let mut vectors = scratch.chunks_exact_mut(x.len());
    let [centre, base, room, units, direction, point, product] =
        std::array::from_fn(|_| vectors.next().expect("the scratch holds seven vectors"));
    // A centre just inside the bounds leaves room for a step of either sign.
    for (at, (lower, upper)) in term.bounds().enumerate() {
        room[at] = nudge(x[at]).min(0.5 * (upper - lower));
        centre[at] = x[at].max(lower + room[at]).min(upper - room[at]);
        units[at] = if room[at] > 0.0 { 1.0 } else { 0.0 };
    }
    if !term.speculate(centre, base)?.is_finite() {
        return Ok(());
    }
    // Replaces `direction` by its product with the Hessian in the given units.
    let mut multiply = |units: &[f64], direction: &mut [f64]| -> Result<()> {
        let reach = (0..x.len()).map(|at| room[at] / (units[at] * direction[at]).abs());
        let step = reach.fold(f64::MAX, f64::min);
        for at in 0..x.len() {
            point[at] = centre[at] + step * (units[at] * direction[at]);
        }
        if term.speculate(point, product)?.is_finite() {
            for at in 0..x.len() {
                direction[at] = units[at] * (product[at] - base[at]) / step;
            }
        } else {
            direction.fill(0.0);
        }
        Ok(())
    };
    // The same signs every time, so that an unchanged term measures the same.
    let mut rng = Rng::with_seed(term.agent as u64);
    for _ in 0..BALANCING_ROUNDS {
        bounds.fill(0.0);
        for _ in 0..PROBES_PER_ROUND {
            direction.fill_with(|| if rng.bool() { 1.0 } else { -1.0 } * (0.5 + rng.f64()));
            multiply(units, direction)?;
            for (squares, entry) in bounds.iter_mut().zip(&*direction) {
                *squares += entry * entry / PROBES_PER_ROUND as f64;
            }
        }
        for (unit, squares) in units.iter_mut().zip(&*bounds) {
            if squares.is_normal() {
                *unit /= squares.sqrt().sqrt();
            }
        }
    }
    let norm = |vector: &[f64]| vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    let mut eigenvalue: f64 = 1.0;
    for _ in 0..POWER_ROUNDS {
        let length = norm(direction);
        if !length.is_normal() {
            break;
        }
        direction.iter_mut().for_each(|entry| *entry /= length);
        multiply(units, direction)?;
        eigenvalue = eigenvalue.max(norm(direction));
    }
    for (bound, unit) in bounds.iter_mut().zip(&*units) {
        *bound = if bound.is_normal() {
            eigenvalue / (unit * unit)
        } else {
            0.0
        };
    }
    Ok(())
}
