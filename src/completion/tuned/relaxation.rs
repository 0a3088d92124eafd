//! The tuned method's τ rule: how flat the surrogate is, and how well each row minimises it.
//!
//! Alternating between two sides is a two-block Gauss-Seidel iteration, so Young's theory of
//! over-relaxation applies near a solution: the slower it converges, the more a longer step gains.

use std::sync::atomic::Ordering;

use atomic_float::AtomicF64;

use crate::completion::rows::descent::StepRule;
use crate::completion::rows::passes::Sampling;
use crate::engine::{Damping, Tally};

/// Until then the other side changes so much that solving a row well is wasted.
const ROUGH_SWEEPS: u64 = 8;
/// Ten times the share of the energy that factors rounded to one part in 256 can add to the loss.
const ROUNDING_IS_HARMLESS: f64 = 1e-4;
const MAX_STEPS: usize = 6;
const FIRST_RELAXATION: f64 = 1.3;
const MAX_RELAXATION: f64 = 1.9;
/// Safe even when both sides move at once.
const UNDER_RELAXATION: f64 = 0.7;

pub(super) struct Relaxation {
    /// ω, as long as V falls.
    factor: f64,
    damping: Damping,
    /// The latest sampled residual. Only the monitor writes it and it guards no data, so relaxed access is enough.
    residual: AtomicF64,
    /// The sweep and the residual when ω was last adapted.
    checked: (u64, f64),
    max_sweeps: Option<u64>,
}

impl Relaxation {
    /// A warm start is taken to be nearly solved until a sample says otherwise.
    pub fn new(noise: f64, starts_at_random: bool, max_sweeps: Option<u64>) -> Self {
        Self {
            factor: FIRST_RELAXATION,
            damping: Damping::new(1.0, noise),
            residual: AtomicF64::new(if starts_at_random { f64::MAX } else { 0.0 }),
            checked: (0, 0.0),
            max_sweeps,
        }
    }

    pub fn step_rule(&self, sweep: u64, side: usize, may_sample: bool) -> StepRule {
        let (is_rough, damping) = (sweep < ROUGH_SWEEPS, self.damping.factor());
        let relaxation = match damping {
            // Overshooting pays only through the updates that follow.
            ..=4.0 if side == 1 && Some(sweep + 1) == self.max_sweeps => 1.0,
            ..=4.0 => 1.0 + (self.factor - 1.0) / (damping * damping),
            _ => UNDER_RELAXATION,
        };
        let sampling = match (may_sample && damping <= 1.0, is_rough) {
            (false, _) => Sampling::NONE,
            (true, true) => Sampling::rough(sweep),
            (true, false) => Sampling::fine(sweep),
        };
        StepRule {
            relaxation,
            steps: if is_rough { 1 } else { MAX_STEPS },
            sampling,
        }
    }

    /// Whether so much of `energy` is still to be gained that rounding the neighbours does no harm.
    pub fn is_far_from_solved(&self, energy: f64) -> bool {
        self.residual.load(Ordering::Relaxed) > ROUNDING_IS_HARMLESS * energy
    }

    /// Backs off if V has risen.
    pub fn observe(&self, sweep: &Tally) {
        self.damping.observe_mixed(sweep.objective, sweep.residual);
        self.residual.store(sweep.residual, Ordering::Relaxed);
    }

    /// Moves ω towards the best one for the rate seen since the last call.
    pub fn adapt(&mut self, sweeps: u64) {
        let residual = *self.residual.get_mut();
        let (since, before) = std::mem::replace(&mut self.checked, (sweeps, residual));
        if sweeps >= ROUGH_SWEEPS && self.damping.factor() <= 1.0 {
            // The residual is a square.
            self.factor = improved(
                self.factor,
                (residual / before).powf(0.5 / (sweeps - since) as f64),
            );
        }
    }
}

/// The next ω, given that the error shrank by `rate` a sweep under `factor`.
fn improved(factor: f64, rate: f64) -> f64 {
    // At or above the best ω the rate is ω − 1, and says nothing of where the best is.
    if rate.is_nan() || rate <= (factor - 1.0).powf(0.75) {
        return factor;
    }
    let unrelaxed_rate = ((rate + factor - 1.0) / factor).powi(2) / rate;
    let best = 2.0 / (1.0 + (1.0 - unrelaxed_rate).max(0.0).sqrt());
    // Leaving a saddle point also looks slow, so ω goes at most half way to 2 at a time.
    best.min(1.0 + factor / 2.0).min(MAX_RELAXATION)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rate of over-relaxed Gauss-Seidel on [1 c; c 1], by running it.
    fn measured_rate(coupling: f64, factor: f64) -> f64 {
        let (mut x, mut y, mut sizes) = (1.0, 0.3, Vec::new());
        for _ in 0..400 {
            x -= factor * (x + coupling * y);
            y -= factor * (y + coupling * x);
            sizes.push(f64::hypot(x, y));
        }
        (sizes[399] / sizes[199]).powf(1.0 / 200.0)
    }

    #[test]
    fn the_factor_settles_at_the_known_optimum() {
        for coupling in [0.95_f64, 0.99] {
            let settled = (0..6).fold(FIRST_RELAXATION, |factor, _| {
                improved(factor, measured_rate(coupling, factor))
            });
            let optimum = 2.0 / (1.0 + (1.0 - coupling * coupling).sqrt());
            assert!(
                (settled - optimum).abs() < 0.01,
                "{settled} against {optimum}"
            );
        }
    }
}
