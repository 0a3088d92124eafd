//! The tuned method's τ rule: how far each step goes, and how well each row minimises its surrogate.
//!
//! The first steps are over-relaxed. Later ones gain more from momentum, which starts afresh when V
//! rises. If V rises without it, steps are damped.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use atomic_float::AtomicF64;

use crate::completion::rows::descent::StepRule;
use crate::completion::rows::passes::Sampling;
use crate::completion::rows::preconditioner::Accuracy;
use crate::engine::{Damping, Tally};

/// Until then the other side of a random start changes so much that solving a row well is wasted.
const ROUGH_SWEEPS: u64 = 8;
/// A solve that takes longer is ill conditioned: every row gets all its steps, and more momentum.
const MANY_SWEEPS: u64 = 64;
/// Ten times the share of the energy that factors rounded to one part in 256 can add to the loss.
const ROUNDING_IS_HARMLESS: f64 = 1e-4;
const MAX_STEPS: usize = 4;
const LEAST_STIFFNESS: f64 = 6.0;
/// Under implicit feedback a second step costs little beside a row's products with the Gram matrix.
const IMPLICIT_STEPS: usize = 2;
const LEAST_IMPLICIT_STIFFNESS: f64 = 0.5;
/// The second is for implicit feedback, from `BOLD_SWEEP` on.
const OVER_RELAXATION: [f64; 2] = [1.3, 1.5];
const BOLD_SWEEP: u64 = 3;
/// Safe even when both sides move at once.
const UNDER_RELAXATION: f64 = 0.7;
/// The largest β, before `MANY_SWEEPS` and after.
const MAX_MOMENTUM: [f64; 2] = [0.9, 0.97];
const SWEEPS_BETWEEN_REBALANCING: u64 = 32;

/// What kind of solve it is.
#[derive(Clone, Copy)]
pub(super) struct Course {
    pub starts_at_random: bool,
    pub is_implicit: bool,
}

impl Course {
    /// The last sweep before momentum gains more than over-relaxation does.
    fn last_plain_sweep(self) -> u64 {
        match (self.starts_at_random, self.is_implicit) {
            (false, _) => 1,
            (true, false) => 4,
            (true, true) => 11,
        }
    }

    /// The most steps for a row, and the stiffness that each after the first needs.
    fn steps(self, sweep: u64, has_outliers: bool) -> (usize, f64) {
        match (sweep, self.starts_at_random, self.is_implicit) {
            (MANY_SWEEPS.., ..) => (MAX_STEPS, 0.0),
            (0, true, _) | (..ROUGH_SWEEPS, true, false) => (1, 0.0),
            (.., false) => (MAX_STEPS, LEAST_STIFFNESS),
            (.., true) if has_outliers => (MAX_STEPS, LEAST_IMPLICIT_STIFFNESS),
            (.., true) => (IMPLICIT_STEPS, LEAST_IMPLICIT_STIFFNESS),
        }
    }
}

/// The atomics guard no data, so every access is relaxed. The monitor alone writes all but `latest`.
pub(super) struct Relaxation {
    course: Course,
    damping: Damping,
    /// The relative rise of V that rounding can explain.
    noise: f64,
    /// The latest samples.
    objective: AtomicF64,
    residual: AtomicF64,
    /// The latest sweep that a worker has begun.
    latest: AtomicU64,
    /// The sweep whose results the momentum starts from.
    origin: AtomicU64,
    max_sweeps: Option<u64>,
}

impl Relaxation {
    /// A warm start is taken to be nearly solved until a sample says otherwise.
    pub fn new(noise: f64, course: Course, max_sweeps: Option<u64>) -> Self {
        Self {
            course,
            damping: Damping::new(1.0, noise),
            noise,
            objective: AtomicF64::new(f64::INFINITY),
            residual: AtomicF64::new(if course.starts_at_random {
                f64::MAX
            } else {
                0.0
            }),
            latest: AtomicU64::new(0),
            origin: AtomicU64::new(course.last_plain_sweep()),
            max_sweeps,
        }
    }

    /// A worker has begun an update of this sweep.
    pub fn note(&self, sweep: u64) {
        if self.latest.load(Relaxed) < sweep {
            self.latest.fetch_max(sweep, Relaxed);
        }
    }

    pub fn step_rule(&self, sweep: u64, side: usize, may_sample: bool) -> StepRule {
        let damping = self.damping.factor();
        let course = self.course;
        // Any first side would do that lies in the span of its neighbours.
        let is_guess = course.is_implicit && course.starts_at_random && (sweep, side) == (0, 0);
        let is_early = sweep <= course.last_plain_sweep() && !is_guess;
        // Overshooting pays only through the updates that follow.
        let is_last = side == 1 && Some(sweep + 1) == self.max_sweeps;
        let relaxation = match damping {
            ..=1.0 if is_early && !is_last => {
                OVER_RELAXATION[usize::from(course.is_implicit && sweep >= BOLD_SWEEP)]
            }
            ..=4.0 => 1.0,
            _ => UNDER_RELAXATION,
        };
        let (steps, least_stiffness) = course.steps(sweep, !may_sample);
        StepRule {
            relaxation,
            steps,
            least_stiffness,
            accuracy: match sweep {
                _ if is_guess => Accuracy::Diagonal,
                ..MANY_SWEEPS if course.is_implicit && may_sample => Accuracy::Thrifty,
                _ => Accuracy::Close,
            },
            sampling: match may_sample && damping <= 1.0 {
                true => Sampling::of_long_rows(sweep),
                false => Sampling::NONE,
            },
        }
    }

    /// β for the point that `sweep` starts from: Nesterov's weight, up to a limit. `None` while
    /// there is no momentum, nor will be in the next sweep.
    pub fn momentum(&self, sweep: u64) -> Option<f64> {
        let age = sweep.checked_sub(self.origin.load(Relaxed))?;
        let weight = age as f64 / (age + 3) as f64;
        (self.damping.factor() <= 1.0 && Some(sweep) != self.max_sweeps)
            .then_some(weight.min(MAX_MOMENTUM[usize::from(age >= MANY_SWEEPS)]))
    }

    /// The next sweep to rebalance after: 1, 2, 4, 16, 32, 64, 96, … A warm start is nearly
    /// balanced, and leaves out 1 and 4.
    pub fn next_rebalancing(&self, sweeps: u64) -> u64 {
        match (sweeps, self.course.starts_at_random) {
            (0, true) => 1,
            (0..2, _) => 2,
            // The first ones gain so much that a solve which is cut short should end with one.
            (2, true) if self.max_sweeps == Some(3) => 3,
            (2..4, true) => 4,
            (..16, _) => 16,
            _ => (sweeps + 1).next_multiple_of(SWEEPS_BETWEEN_REBALANCING),
        }
    }

    /// Whether so much of `energy` is still to be gained that rounding the neighbours does no harm.
    pub fn is_far_from_solved(&self, energy: f64) -> bool {
        self.residual.load(Relaxed) > ROUNDING_IS_HARMLESS * energy
    }

    /// Backs off if V has risen. As the sample mixes ages, the residual must have risen too.
    pub fn observe(&self, sweep: &Tally) {
        let objective = self.objective.swap(sweep.objective, Relaxed);
        let residual = self.residual.swap(sweep.residual, Relaxed);
        let has_risen =
            sweep.objective > objective * (1.0 + self.noise) && sweep.residual > residual;
        let latest = self.latest.load(Relaxed);
        let is_momentum_to_blame = has_risen && latest > self.origin.load(Relaxed) + 2;
        if !is_momentum_to_blame {
            self.damping.observe_mixed(sweep.objective, sweep.residual);
        }
        if is_momentum_to_blame || self.damping.factor() > 1.0 {
            // The second side may already have extrapolated for the next sweep.
            self.origin.store(latest + 2, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rise_restarts_the_momentum_and_further_ones_damp_the_steps() {
        let relaxation = Relaxation::new(
            1e-6,
            Course {
                starts_at_random: true,
                is_implicit: false,
            },
            None,
        );
        let sample = |sweep: u64, size: f64| {
            relaxation.note(sweep);
            relaxation.observe(&[size, 0.0, size, 0.0].into());
        };
        (0..40).for_each(|sweep| sample(sweep, 100.0 - sweep as f64));
        assert_eq!(relaxation.momentum(40), Some(MAX_MOMENTUM[0]));
        sample(40, 70.0);
        let weights = [41, 42, 43].map(|sweep| relaxation.momentum(sweep));
        assert_eq!(weights, [None, Some(0.0), Some(0.25)]);
        assert_eq!(relaxation.step_rule(41, 0, true).relaxation, 1.0);
        (41..44).for_each(|sweep| sample(sweep, 2.0 * sweep as f64));
        assert_eq!(
            relaxation.step_rule(44, 0, true).relaxation,
            UNDER_RELAXATION
        );
        assert_eq!(relaxation.momentum(60), None);
    }
}
