//! The logistic loss, for two classes.

use super::{Datafit, Family, Pointwise, Residuals, Targets};
use crate::kernels::columns::{dot, logistic_terms};
use crate::{Error, Result};

/// The safeguarded search for the intercept needs far fewer.
const MAX_INTERCEPT_STEPS: usize = 200;

pub(super) struct Logistic;

impl Family for Logistic {
    /// They become ±1.
    fn encode(&self, datafit: &Datafit, targets: &[f64]) -> Result<Targets> {
        let larger = larger_label(datafit.counted(targets))?;
        let sign = |&target| if target == larger { 1.0 } else { -1.0 };
        Ok(Targets::plain(targets.iter().map(sign).collect()))
    }

    /// The best intercept makes the two classes' weighted residuals equal. Newton's method runs on
    /// the logarithm of their ratio, which is nearly linear, inside a bracket.
    fn evaluate(&self, datafit: &Datafit, fitted: &mut Residuals) {
        let (mut low, mut high, mut longest) = (f64::NEG_INFINITY, f64::INFINITY, 4.0);
        for steps_left in (0..MAX_INTERCEPT_STEPS).rev() {
            let pairs = datafit.targets.values.iter().zip(&fitted.scores);
            for (margin, (sign, score)) in fitted.residuals.iter_mut().zip(pairs) {
                *margin = sign * (score + fitted.intercepts[0]);
            }
            let signed = fitted.residuals.iter_mut().zip(&datafit.targets.values);
            for ((margin, sign), offset) in signed.zip(&datafit.offsets) {
                *margin += sign * offset;
            }
            logistic_terms(datafit.simd, &mut fitted.residuals, &mut fitted.losses);
            for (residual, sign) in fitted.residuals.iter_mut().zip(&datafit.targets.values) {
                *residual *= sign;
            }
            datafit.weigh(fitted);
            if !datafit.has_intercept || steps_left == 0 {
                break;
            }
            let total = dot(
                datafit.simd,
                &fitted.weighted_residuals,
                &datafit.targets.values,
            );
            let excess = dot(datafit.simd, &fitted.residuals, &datafit.weights);
            if excess.abs() <= 1e-14 * total || excess.is_nan() {
                break;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = fitted.intercepts[0];
            let curvature =
                total - dot(datafit.simd, &fitted.weighted_residuals, &fitted.residuals);
            let log_ratio = (excess / total).clamp(-1.0, 1.0).atanh();
            let step = log_ratio * total / curvature.max(f64::MIN_POSITIVE);
            let newton = fitted.intercepts[0] + step.clamp(-longest, longest);
            let is_bracketed = low < newton && newton < high;
            let next = if is_bracketed {
                newton
            } else {
                low.midpoint(high)
            };
            if newton == fitted.intercepts[0] || next == fitted.intercepts[0] || !next.is_finite() {
                break;
            }
            fitted.intercepts[0] = next;
            longest *= 2.0;
        }
        fitted.loss = dot(datafit.simd, &datafit.weights, &fitted.losses);
    }

    fn sample_loss(&self, fitted: &Residuals, row: usize) -> f64 {
        fitted.losses[row]
    }

    fn curvatures(&self, datafit: &Datafit, fitted: &Residuals) -> Vec<f64> {
        // A badly misclassified sample has almost none, and would send a Newton step far away.
        let of = |chance: f64| chance * (1.0 - chance).max(1e-3) + 1e-20;
        let pairs = datafit.weights.iter().zip(&fitted.residuals);
        pairs.map(|(weight, r)| weight * of(r.abs())).collect()
    }

    fn gap(&self, datafit: &Datafit, fitted: &Residuals, cut: f64) -> f64 {
        let odds = fitted.residuals.iter().map(|r| r.abs() / (1.0 - r.abs()));
        datafit.divergence(fitted, cut, odds)
    }

    fn pointwise(&self) -> Option<Pointwise> {
        Some(Pointwise {
            curvature_bound: 0.25,
            residual_and_loss: |sign, score| {
                let margin = sign * score;
                let loss = (-margin.abs()).exp().ln_1p() + (-margin).max(0.0);
                (sign / (1.0 + margin.exp()), loss)
            },
        })
    }

    fn predict(&self, scores: &[f64]) -> f64 {
        1.0 / (1.0 + (-scores[0]).exp())
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn has_classes(&self) -> bool {
        true
    }
}

/// Refuses any number of classes but two, naming them.
fn larger_label(labels: impl Iterator<Item = f64>) -> Result<f64> {
    let mut classes = Vec::new();
    for label in labels {
        if !classes.contains(&label) {
            classes.push(label);
            if classes.len() > 2 {
                break;
            }
        }
    }
    let found = match classes[..] {
        [a, b] => return Ok(a.max(b)),
        [a, b, c] => {
            format!("there are at least three: {a}, {b} and {c}; use the multinomial loss")
        }
        _ => format!("there is only one: {}", classes[0]),
    };
    let message = format!("the logistic loss needs two classes, but {found}");
    Err(Error::input(message))
}
