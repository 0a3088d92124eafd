//! Measures how sharply a term curves along each of its inputs, from differences of its gradient.
//!
//! Summed over the terms that read a coordinate, this is the τ that the coordinate needs. The
//! estimates change with the units of each coordinate just as the curvature does, so a badly
//! scaled problem takes the same steps as a well scaled one.

use std::ops::Range;

use super::differences::{Nudges, Room, hessian_at_once, hessian_by_differences};
use super::term::{Term, unrolled};
use crate::Result;
use crate::penalty::clamp;
use crate::random::Rng;

/// Terms with up to this many inputs get a full Hessian, and wider ones random probes.
pub(crate) const WIDEST_EXACT: usize = 256;
const BALANCING_ROUNDS: usize = 8;
const PROBES_PER_ROUND: usize = 3;
const POWER_ROUNDS: usize = 8;

const LONGEST_INTERVAL: u16 = 256;
/// While secants follow the curvature, measuring serves only to lower it.
const INTERVAL_WITH_SECANTS: u16 = 5;

/// Spaces an agent's measurements: close while they change, far apart once they settle.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timer {
    wait: u16,
    interval: u16,
    /// Updates for which the term's couplings may stand in for a second evaluation.
    pub trusted: u8,
    /// Whether a secant has raised the curvature since it was measured.
    pub is_raised: bool,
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

    /// Notes that a secant has raised the curvature.
    #[inline(always)]
    pub fn note_raise(&mut self) {
        self.wait = self.wait.min(INTERVAL_WITH_SECANTS);
        (self.is_raised, self.trusted) = (true, 0);
    }

    pub fn restart(&mut self, changed: bool, inputs: usize, has_secants: bool) {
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
        self.is_raised = false;
        if has_secants {
            self.interval = self.interval.max(INTERVAL_WITH_SECANTS);
        }
        self.wait = self.interval;
        self.trusted *= u8::from(!changed);
    }
}

/// Writes Gershgorin's bounds for the rows and columns `part` of a Hessian, taken after scaling
/// its diagonal to one.
#[inline(always)]
fn bound_part(hessian: &[f64], part: Range<usize>, bounds: &mut [f64], roots: &mut [f64]) {
    let size = bounds.len();
    for k in part.clone() {
        bounds[k] = hessian[k * size + k].abs();
    }
    let mut is_coupled = false;
    for k in part.clone() {
        for l in part.start..k {
            is_coupled |= (hessian[k * size + l] != 0.0) | (hessian[l * size + k] != 0.0);
        }
    }
    if !is_coupled {
        return;
    }
    for k in part.clone() {
        roots[k] = bounds[k].sqrt().recip();
    }
    for k in part.clone() {
        let mut correlations = 0.0;
        for l in part.clone() {
            let entry = hessian[k * size + l].abs();
            if l != k && entry != 0.0 {
                correlations += clamp(entry * roots[k] * roots[l], 0.0, 1.0);
            }
        }
        bounds[k] *= 1.0 + correlations;
    }
}

/// A term at a point where it is finite.
pub(crate) struct Site<'a> {
    pub term: Term<'a>,
    pub x: &'a mut [f64],
    pub gradient: &'a [f64],
    /// How many of the inputs are the agent's own.
    pub own: usize,
    /// Where each input's bounds lie in `bounds`.
    pub places: &'a [u32],
    pub bounds: &'a [[f64; 2]],
    pub nudges: &'a Nudges,
    /// The share of the last curvature that the new one is at least.
    pub keeps: f64,
}

impl<'a> Site<'a> {
    /// The room of each input, given the term's curvatures as last measured.
    #[inline(always)]
    pub fn room<'b>(&self, curvature: &'b [f64]) -> impl Fn(usize, f64) -> Room + use<'a, 'b> {
        let Self {
            gradient,
            places,
            bounds,
            nudges,
            ..
        } = *self;
        #[inline(always)]
        move |at, x| {
            (
                nudges.step(x, gradient[at], curvature[at]),
                bounds[places[at] as usize].into(),
            )
        }
    }
}

/// Memory for the measurements.
pub(crate) struct Probe {
    /// By rows. It may be a little unsymmetric, and has a row of zeros for a fixed input.
    pub hessian: Vec<f64>,
    pub vectors: Vec<f64>,
}

/// What a measurement found, beside the curvature.
pub(crate) struct Measured {
    /// Whether the curvature changed by much.
    pub has_changed: bool,
    /// Whether the probe now holds the term's Hessian.
    pub has_hessian: bool,
}

impl Probe {
    pub fn new(most_inputs: usize) -> Self {
        Self {
            hessian: vec![0.0; most_inputs.min(WIDEST_EXACT).pow(2)],
            vectors: vec![0.0; 8 * most_inputs],
        }
    }

    /// Replaces `curvature` by a fresh measurement. With `wants_hessian` it finds the Hessian of a
    /// term that is not too wide, even if the problem gives the curvature.
    pub fn measure(
        &mut self,
        site: Site,
        wants_hessian: bool,
        curvature: &mut [f64],
    ) -> Result<Measured> {
        unrolled(
            site.x.len(),
            #[inline(always)]
            |size| self.measure_sized(site, size, wants_hessian, &mut curvature[..size]),
        )
    }

    #[inline(always)]
    fn measure_sized(
        &mut self,
        site: Site,
        size: usize,
        wants_hessian: bool,
        curvature: &mut [f64],
    ) -> Result<Measured> {
        let (room, term) = (site.room(curvature), &site.term);
        let (x, gradient, own) = (
            &mut site.x[..size],
            &site.gradient[..size],
            site.own.min(size),
        );
        let (fresh, scratch) = self.vectors.split_at_mut(size);
        fresh.fill(0.0);
        let outcome = term.problem.curvature(term.agent, x, fresh);
        let is_given = term.check("curvature", outcome, fresh)?;
        let has_hessian = size <= WIDEST_EXACT && (wants_hessian || !is_given);
        if has_hessian {
            let hessian = &mut self.hessian[..size * size];
            let scratch = &mut scratch[..size];
            if term.structure.has_term_hessian {
                term.hessian(x, hessian)?;
            } else if !hessian_at_once(term, (x, gradient), &room, hessian, scratch)? {
                hessian_by_differences(term, (x, gradient), &room, size, hessian, scratch)?;
            }
        }
        if is_given {
            fresh.iter_mut().for_each(|bound| *bound = bound.abs());
        } else if has_hessian {
            // The owner and its neighbours see each other's moves before they make their own.
            // Coordinates on the same side do not, so their coupling adds to the curvature.
            let (hessian, roots) = (&self.hessian[..size * size], &mut scratch[..size]);
            if own == 1 {
                fresh[0] = hessian[0].abs();
                bound_part(hessian, 1..size, fresh, roots);
            } else {
                bound_part(hessian, 0..own, fresh, roots);
                bound_part(hessian, own..size, fresh, roots);
            }
        } else {
            measure_at_random(term, x, &room, fresh, scratch)?;
        }
        drop(room);
        let mut has_changed = false;
        for (old, &new) in curvature.iter_mut().zip(&*fresh) {
            let new = clamp(new, site.keeps * *old, f64::MAX / 1e30);
            has_changed |= (new > 1.3 * *old) | (*old > 1.3 * new);
            *old = new;
        }
        Ok(Measured {
            has_changed,
            has_hessian,
        })
    }
}

/// Finds units in which the Hessian's rows have about equal norms, then its largest eigenvalue
/// in those units, from a few products with random vectors.
fn measure_at_random(
    term: &Term,
    x: &[f64],
    room_of: &dyn Fn(usize, f64) -> Room,
    bounds: &mut [f64],
    scratch: &mut [f64],
) -> Result<()> {
    let mut vectors = scratch.chunks_exact_mut(x.len());
    let [centre, base, room, units, direction, point, product] =
        std::array::from_fn(|_| vectors.next().expect("the scratch holds seven vectors"));
    // A centre just inside the bounds leaves room for a step of either sign.
    for at in 0..x.len() {
        let (step, (lower, upper)) = room_of(at, x[at]);
        room[at] = step.min(0.5 * (upper - lower));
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
