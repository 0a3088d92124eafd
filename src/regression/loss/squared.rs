//! Half the squared error.

use super::{Datafit, Family, Pointwise, Residuals, Targets};
use crate::Result;
use crate::kernels::columns::dot;

pub(super) struct Squared;

impl Family for Squared {
    /// They are shifted, so that constant targets are exactly zero.
    fn encode(&self, datafit: &Datafit, targets: &[f64]) -> Result<Targets> {
        let first = datafit.counted(targets).next();
        let shift = first.filter(|_| datafit.has_intercept).unwrap_or(0.0);
        Ok(Targets {
            shift,
            ..Targets::plain(targets.iter().map(|target| target - shift).collect())
        })
    }

    fn evaluate(&self, datafit: &Datafit, fitted: &mut Residuals) {
        let pairs = datafit.targets.values.iter().zip(&fitted.scores);
        for (residual, (target, score)) in fitted.residuals.iter_mut().zip(pairs) {
            *residual = target - score;
        }
        for (residual, offset) in fitted.residuals.iter_mut().zip(&datafit.offsets) {
            *residual -= offset;
        }
        fitted.intercepts[0] = 0.0;
        // The second round removes the rounding error of the first.
        for _ in 0..if datafit.has_intercept { 2 } else { 0 } {
            let mean = dot(datafit.simd, &datafit.weights, &fitted.residuals);
            fitted.residuals.iter_mut().for_each(|r| *r -= mean);
            fitted.intercepts[0] += mean;
        }
        datafit.weigh(fitted);
        fitted.loss = 0.5 * dot(datafit.simd, &fitted.weighted_residuals, &fitted.residuals);
    }

    fn sample_loss(&self, fitted: &Residuals, row: usize) -> f64 {
        0.5 * fitted.residuals[row].powi(2)
    }

    fn curvatures(&self, datafit: &Datafit, _: &Residuals) -> Vec<f64> {
        datafit.weights.clone()
    }

    fn gap(&self, _: &Datafit, fitted: &Residuals, cut: f64) -> f64 {
        cut * cut * fitted.loss
    }

    fn pointwise(&self) -> Option<Pointwise> {
        Some(Pointwise {
            curvature_bound: 1.0,
            residual_and_loss: |target, score| (target - score, 0.5 * (target - score).powi(2)),
        })
    }

    fn predict(&self, scores: &[f64]) -> f64 {
        scores[0]
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn has_classes(&self) -> bool {
        false
    }
}
