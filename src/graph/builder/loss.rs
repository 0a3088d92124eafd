//! What a term pays for its residuals.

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
