//! What a term pays for its residuals.

use std::sync::atomic::Ordering::Relaxed;

use atomic_float::AtomicF64;

use crate::{Error, Result};

/// The cost of residuals whose length is d. A robust loss lets a wrong measurement pull less.
///
/// The scale c is in the units of d: with an information matrix, standard deviations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// d²/2.
    #[default]
    Squared,
    /// d²/2 up to the scale c, and c·d − c²/2 beyond it. It is convex.
    Huber(f64),
    /// (c²/2)·ln(1 + d²/c²). It all but ignores gross errors, and needs a better start.
    Cauchy(f64),
}

impl Loss {
    pub(super) fn validate(self) -> Result<()> {
        match self {
            Self::Huber(scale) | Self::Cauchy(scale)
                if !(scale > 0.0 && (scale * scale).is_normal()) =>
            {
                let rule = "it must be positive, with a square that is finite and not 0";
                Err(Error::setting("the loss's scale", scale, rule))
            }
            _ => Ok(()),
        }
    }

    /// The cost, and its derivative by d²/2.
    #[inline(always)]
    pub(super) fn evaluate(self, square: f64) -> (f64, f64) {
        match self {
            Self::Huber(scale) if square > scale * scale => {
                let length = square.sqrt();
                (scale * (length - 0.5 * scale), scale / length)
            }
            Self::Squared | Self::Huber(_) => (0.5 * square, 1.0),
            Self::Cauchy(scale) => {
                let ratio = square / (scale * scale);
                (0.5 * scale * scale * ratio.ln_1p(), (1.0 + ratio).recip())
            }
        }
    }
}

/// The curvature to give Huber's loss along a residual that is beyond its scale.
///
/// The true one is 0, and a step that trusts it overshoots if the residual comes back within the
/// scale. That of reweighted least squares is safe, but where two outliers pull against each other
/// it needs thousands of steps. So a share of the safe one is kept, which falls as the residual
/// settles: as its last move becomes small beside its distance from the scale.
#[derive(Default)]
pub(super) struct Settling {
    last: AtomicF64,
    share: AtomicF64,
}

impl Settling {
    const SHARE_PER_MOVE: f64 = 0.3;
    const LEAST_SHARE: f64 = 1e-6;

    /// `length` is the residuals' length, with a sign that changes if they reverse.
    // Relaxed: one agent has the term, and any share in (0, 1] gives a valid approximation.
    pub fn share(&self, length: f64, scale: f64) -> f64 {
        let last = self.last.load(Relaxed);
        if length.abs() <= scale || length != last {
            let stayed_out = length.abs().min(last.abs()) > scale && length * last > 0.0;
            let moved = (length - last).abs() / (length.abs() - scale);
            let share = if stayed_out {
                Self::SHARE_PER_MOVE * moved
            } else {
                1.0
            };
            self.share
                .store(share.clamp(Self::LEAST_SHARE, 1.0), Relaxed);
            self.last.store(length, Relaxed);
        }
        self.share.load(Relaxed)
    }
}
