//! The tuned method's τ rule: how far each step goes, and how well each row minimises its surrogate.
//!
//! The first steps are over-relaxed. Later ones gain more from momentum, which starts afresh when V
//! rises. If V rises without it, steps are damped.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use atomic_float::AtomicF64;

use crate::completion::rows::descent::StepRule;
use crate::completion::rows::passes::Sampling;
use crate::engine::{Damping, Tally};

/// Until then the other side of a random start changes so much that solving a row well is wasted.
const ROUGH_SWEEPS: u64 = 8;
/// A solve that takes longer is ill conditioned: every row gets all its steps, and more momentum.
const MANY_SWEEPS: u64 = 64;
/// Ten times the share of the energy that factors rounded to one part in 256 can add to the loss.
const ROUNDING_IS_HARMLESS: f64 = 1e-4;
const MAX_STEPS: usize = 4;
const LEAST_STIFFNESS: f64 = 6.0;
const OVER_RELAXATION: f64 = 1.3;
/// Safe even when both sides move at once.
const UNDER_RELAXATION: f64 = 0.7;
/// The last sweep without momentum, after a warm start and after a random one.
const LAST_PLAIN_SWEEP: [u64; 2] = [1, 4];
/// The largest β, before `MANY_SWEEPS` and after.
const MAX_MOMENTUM: [f64; 2] = [0.9, 0.97];
const SWEEPS_BETWEEN_REBALANCING: u64 = 32;

/// The atomics guard no data, so every access is relaxed. The monitor alone writes all but `latest`.
pub(super) struct Relaxation {
    starts_at_random: bool,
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
    pub fn new(noise: f64, starts_at_random: bool, max_sweeps: Option<u64>) -> Self {
        Self {
            starts_at_random,
            damping: Damping::new(1.0, noise),
            noise,
            objective: AtomicF64::new(f64::INFINITY),
            residual: AtomicF64::new(if starts_at_random { f64::MAX } else { 0.0 }),
            latest: AtomicU64::new(0),
            origin: AtomicU64::new(LAST_PLAIN_SWEEP[usize::from(starts_at_random)]),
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
        let is_early = sweep <= LAST_PLAIN_SWEEP[usize::from(self.starts_at_random)];
        // Overshooting pays only through the updates that follow.
        let is_last = side == 1 && Some(sweep + 1) == self.max_sweeps;
        let relaxation = match damping {
            ..=1.0 if is_early && !is_last => OVER_RELAXATION,
            ..=4.0 => 1.0,
            _ => UNDER_RELAXATION,
        };
        let is_rough = self.starts_at_random && sweep < ROUGH_SWEEPS;
        StepRule {
            relaxation,
            steps: if is_rough { 1 } else { MAX_STEPS },
            least_stiffness: if sweep < MANY_SWEEPS {
                LEAST_STIFFNESS
            } else {
                0.0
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
        match (sweeps, self.starts_at_random) {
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
        let relaxation = Relaxation::new(1e-6, true, None);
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
