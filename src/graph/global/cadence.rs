//! Decides, from the rate at which V falls, how far to over-relax and when a correction pays.
//!
//! Costs are counted and not timed, so that every run and every rank decides alike.

use super::correction::Attempt;
use crate::graph::linear::SMALL;

const MOST_RELAXATION: f64 = 1.8;
/// Corrections pay once sweeps need this many to shrink their gain tenfold. A small problem's are
/// cheap to set up.
const SLOW: f64 = 20.0;
const SLOW_IF_SMALL: f64 = 5.0;
/// The first sweeps of any problem are slow to settle to their rate.
const SETTLING: u64 = 15;
/// Moving all coordinates alike is a direction in which V curves this little, beside moving each
/// alone, only if sweeps will be slow.
pub(super) const SOFT: f64 = 0.01;
/// The sweeps that follow a rough correction of a nonlinear problem, and their over-relaxation.
const SMOOTHING_SWEEPS: u64 = 3;
const SMOOTHING_RELAXATION: f64 = 1.5;
/// Factorised corrections may follow each other this many times without a sweep.
const MOST_IN_A_ROW: u32 = 50;

pub(super) struct Cadence {
    /// The factor by which steps are over-relaxed.
    pub relaxation: f64,
    most_relaxation: f64,
    /// The fall in a sweep during the last stretch, and that stretch's length.
    last: Option<(f64, u64)>,
    /// The factor by which each sweep shrinks that fall. It is 0 until it has been seen.
    pub rate: f64,
    /// The faster of the last two rates.
    slow_rate: f64,
    is_small: bool,
    /// Whether corrections are wanted, and the sweep from which the next may be taken.
    pub is_correcting: bool,
    pub next_correction: u64,
    /// Sweeps to wait after the next correction that does not pay.
    pause: u64,
    in_a_row: u32,
}

impl Cadence {
    /// One less `stiffness` is a first guess at the rate of the Jacobi iteration.
    pub fn new(coordinates: usize, relaxes: bool, is_correcting: bool, stiffness: f64) -> Self {
        let most_relaxation = if relaxes { MOST_RELAXATION } else { 1.0 };
        Self {
            relaxation: best_relaxation((1.0 - stiffness).max(0.0).powi(2))
                .min(most_relaxation)
                .min(1.3),
            most_relaxation,
            last: None,
            rate: 0.0,
            slow_rate: 0.0,
            is_small: coordinates <= SMALL,
            is_correcting,
            next_correction: 0,
            pause: 2,
            in_a_row: 0,
        }
    }

    /// Notes a stretch of sweeps that lowered V. With `is_plain`, no extrapolation helped it.
    pub fn note_stretch(&mut self, length: u64, fall: f64, is_plain: bool) {
        self.in_a_row = 0;
        let each = fall / length as f64;
        let last = self.last.replace((each, length));
        let Some((before, last_length)) = last.filter(|last| last.0 > 0.0 && each > 0.0) else {
            return;
        };
        let last_rate = self.rate;
        self.rate = (each / before)
            .powf(2.0 / (length + last_length) as f64)
            .min(1.0);
        self.slow_rate = self.rate.min(last_rate);
        // The first sweeps remove the rough errors, faster than the rest will go.
        if is_plain && !self.is_correcting && length > 2 {
            self.adapt_relaxation();
        }
    }

    /// Young's theory gives the Jacobi iteration's rate from this one's, and the best factor from that.
    fn adapt_relaxation(&mut self) {
        let (contraction, excess) = (self.rate.sqrt(), self.relaxation - 1.0);
        let best = if contraction > excess.powf(0.75) {
            let jacobi = (contraction + excess).powi(2) / (contraction * self.relaxation.powi(2));
            best_relaxation(jacobi)
        } else {
            // At or beyond the best factor, the contraction is the excess itself.
            1.0 + 0.85 * excess
        };
        self.relaxation = best.min(self.relaxation + 0.3).min(self.most_relaxation);
    }

    /// Notes a stretch that went badly, and says whether over-relaxation takes the blame.
    pub fn blame_relaxation(&mut self) -> bool {
        self.last = None;
        let is_blamed = self.relaxation > 1.0;
        if is_blamed {
            self.most_relaxation = (0.5 * (1.0 + self.relaxation) - 0.1).max(1.0);
            self.relaxation = self.most_relaxation;
        }
        is_blamed
    }

    /// Whether to correct now. `has_hidden_gap` is the stopping test's evidence that sweeps are slow.
    pub fn wants_correction(&mut self, sweeps: u64, has_hidden_gap: bool) -> bool {
        if sweeps < self.next_correction {
            return false;
        }
        let (slow, settling) = if self.is_small {
            (SLOW_IF_SMALL, 3)
        } else {
            (SLOW, SETTLING)
        };
        self.is_correcting |=
            has_hidden_gap || (sweeps >= settling && self.slow_rate.powf(slow) > 0.1);
        self.is_correcting
    }

    /// `step` is what a sweep would have gained in the correction's place.
    pub fn note_correction(&mut self, sweeps: u64, attempt: &Attempt, step: f64, may_repeat: bool) {
        let pays = attempt.is_newtonian || attempt.fall > 0.5 * attempt.cost * step;
        self.in_a_row += 1;
        if attempt.fall > 0.0 {
            self.last = None;
        }
        let wait = if pays {
            // A nonlinear step leaves errors in small places, which a few sweeps mend cheaply.
            let is_rough = !attempt.is_quadratic && !may_repeat;
            self.relaxation = if is_rough {
                SMOOTHING_RELAXATION.min(self.most_relaxation)
            } else {
                1.0
            };
            self.pause = (self.pause / 2).max(2);
            if is_rough {
                SMOOTHING_SWEEPS
            } else {
                u64::from(!may_repeat || self.in_a_row >= MOST_IN_A_ROW)
            }
        } else {
            self.pause = self
                .pause
                .saturating_mul(if attempt.is_hopeless { 32 } else { 2 });
            // Long pauses end only when the sweeps are slow again.
            self.is_correcting = self.pause <= 16;
            self.pause / 2
        };
        self.next_correction = sweeps.saturating_add(wait);
    }
}

/// Young's factor, given the square of the Jacobi iteration's rate.
fn best_relaxation(jacobi: f64) -> f64 {
    2.0 / (1.0 + (1.0 - jacobi).max(0.0).sqrt())
}
