//! The Poisson loss, exp(s) − y·s. Counted from a perfect fit it is half the deviance.

use super::{Datafit, Family, Pointwise, Residuals, Targets};
use crate::kernels::columns::{dot, exponentials};
use crate::{Error, Result};

/// The exponential of a larger offset could not be squared.
const LARGEST_OFFSET: f64 = 300.0;
/// The exponential of this score is zero in double precision.
const NO_EVENTS: f64 = -750.0;

pub(super) struct Poisson;

impl Family for Poisson {
    fn encode(&self, datafit: &Datafit, targets: &[f64]) -> Result<Targets> {
        if let Some(row) = targets.iter().position(|&count| count < 0.0) {
            return Err(Error::input(format!(
                "target {row} is {}, but the Poisson loss needs counts, which are not negative",
                targets[row]
            )));
        }
        if let Some(offset) = datafit.offsets.iter().find(|o| o.abs() > LARGEST_OFFSET) {
            return Err(Error::input(format!(
                "an offset is {offset}, but it must lie within ±{LARGEST_OFFSET}: \
                 for the Poisson loss it is the logarithm of an exposure"
            )));
        }
        let logarithm = |&count: &f64| if count > 0.0 { count.ln() } else { 0.0 };
        let logarithms: Vec<f64> = targets.iter().map(logarithm).collect();
        let terms = targets.iter().zip(&logarithms).zip(&datafit.weights);
        Ok(Targets {
            least_loss: (terms.clone().map(|((y, log), w)| w * y * (1.0 - log))).sum(),
            cancelling: terms
                .map(|((y, log), w)| w * y * (1.0 + log.abs()))
                .sum::<f64>()
                / 8.0,
            logarithms,
            ..Targets::plain(targets.to_vec())
        })
    }

    /// The best intercept makes the fitted counts add up to the real ones.
    fn evaluate(&self, datafit: &Datafit, fitted: &mut Residuals) {
        let (simd, counts, weights) = (datafit.simd, &datafit.targets.values, &datafit.weights);
        let (scores, means) = (&mut fitted.losses, &mut fitted.residuals);
        scores.copy_from_slice(&fitted.scores);
        (scores.iter_mut().zip(&datafit.offsets)).for_each(|(score, offset)| *score += offset);
        let top = match datafit.has_intercept {
            true => datafit.counted(scores).fold(f64::MIN, f64::max),
            false => 0.0,
        };
        (means.iter_mut().zip(&*scores)).for_each(|(mean, score)| *mean = score - top);
        exponentials(simd, means);
        let factor = match datafit.has_intercept {
            true => dot(simd, weights, counts) / dot(simd, weights, means),
            false => 1.0,
        };
        // If every count is zero, the loss falls for ever with the intercept, until it underflows.
        let intercept = if factor == 0.0 {
            NO_EVENTS
        } else {
            factor.ln()
        } - top;
        let targets = counts.iter().zip(&datafit.targets.logarithms);
        for ((score, mean), (count, log)) in scores.iter_mut().zip(means).zip(targets) {
            // Finite, as a sample without weight may have any score.
            let residual = count - (factor * *mean).min(1e300);
            (*score, *mean) = (count * (log - (*score + intercept)) - residual, residual);
        }
        fitted.intercepts[0] = intercept;
        datafit.weigh(fitted);
        fitted.loss = dot(simd, weights, &fitted.losses).abs();
    }

    fn sample_loss(&self, fitted: &Residuals, row: usize) -> f64 {
        fitted.losses[row]
    }

    fn curvatures(&self, datafit: &Datafit, fitted: &Residuals) -> Vec<f64> {
        // A count far above its mean has almost none, and would send a Newton step far away.
        let floor = 1e-20 * dot(datafit.simd, &datafit.weights, &datafit.targets.values) + 1e-200;
        let pairs = datafit.targets.values.iter().zip(&fitted.residuals);
        let means = pairs.map(|(count, r)| (count - r).max(1e-3 * count) + floor);
        means.zip(&datafit.weights).map(|(m, w)| w * m).collect()
    }

    fn gap(&self, datafit: &Datafit, fitted: &Residuals, cut: f64) -> f64 {
        let pairs = datafit.targets.values.iter().zip(&fitted.residuals);
        datafit.divergence(fitted, cut, pairs.map(|(count, r)| r * r / (count - r)))
    }

    fn pointwise(&self) -> Option<Pointwise> {
        None
    }

    fn predict(&self, scores: &[f64]) -> f64 {
        scores[0].exp()
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn has_classes(&self) -> bool {
        false
    }
}
