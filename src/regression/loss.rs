//! The loss: targets and weights, and what follows from a vector of scores.

use super::matrix::{USABLE, is_usable};
use super::{Data, Loss, Options};
use crate::kernels::Simd;
use crate::kernels::columns::{dot, logistic_terms};
use crate::{Error, Result};

/// The safeguarded search for a logistic intercept needs far fewer.
const MAX_INTERCEPT_STEPS: usize = 200;

/// The samples' side of the objective.
pub(super) struct Datafit {
    simd: Simd,
    pub loss: Loss,
    pub has_intercept: bool,
    /// ±1 for the logistic loss. Otherwise less `shift`, so that constant targets are exactly zero.
    pub targets: Vec<f64>,
    pub shift: f64,
    /// They sum to one.
    pub weights: Vec<f64>,
    pub is_weighted: bool,
}

/// How well some scores fit.
#[derive(Clone)]
pub(super) struct Residuals {
    /// Xw, without the intercept.
    pub scores: Vec<f64>,
    /// The best one for the scores, less the targets' shift.
    pub intercept: f64,
    /// Minus the derivative of each sample's loss.
    pub residuals: Vec<f64>,
    /// The residuals times the weights: minus the gradient of the mean loss.
    pub weighted_residuals: Vec<f64>,
    /// Each sample's loss. Only the logistic loss keeps them.
    losses: Vec<f64>,
    /// The mean loss.
    pub loss: f64,
}

impl Datafit {
    pub fn new(data: &Data<'_, '_>, options: &Options) -> Result<Self> {
        let rows = data.matrix.rows();
        if rows == 0 {
            return Err(Error::input("there are no samples"));
        }
        let mut datafit = Self {
            simd: Simd::detect()?,
            loss: options.loss,
            has_intercept: options.intercept,
            targets: Vec::new(),
            shift: 0.0,
            weights: normalised(data.weights, rows)?,
            is_weighted: data.weights.is_some(),
        };
        datafit.set_targets(data.targets)?;
        Ok(datafit)
    }

    /// Nothing changes if they are refused.
    pub fn set_targets(&mut self, targets: &[f64]) -> Result<()> {
        check_count(targets, "targets", self.weights.len())?;
        if let Some(row) = targets.iter().position(|&target| !is_usable(target)) {
            let message = format!("target {row} is {:e}, but {USABLE}", targets[row]);
            return Err(Error::input(message));
        }
        let mut counted = (targets.iter().zip(&self.weights))
            .filter_map(|(&target, &weight)| (weight > 0.0).then_some(target));
        self.targets = match self.loss {
            Loss::Squared => {
                self.shift = counted.next().filter(|_| self.has_intercept).unwrap_or(0.0);
                targets.iter().map(|target| target - self.shift).collect()
            }
            Loss::Logistic => {
                let larger = larger_label(counted)?;
                let sign = |&target| if target == larger { 1.0 } else { -1.0 };
                targets.iter().map(sign).collect()
            }
        };
        Ok(())
    }

    /// The fit of w = 0.
    pub fn null_fit(&self) -> Residuals {
        let zeros = || vec![0.0; self.weights.len()];
        let mut fitted = Residuals {
            scores: zeros(),
            intercept: 0.0,
            residuals: zeros(),
            weighted_residuals: zeros(),
            losses: Vec::new(),
            loss: 0.0,
        };
        self.evaluate(&mut fitted);
        fitted
    }

    /// Derives everything from the scores. The intercept that is there serves as a first guess.
    pub fn evaluate(&self, fitted: &mut Residuals) {
        match self.loss {
            Loss::Squared => self.evaluate_squared(fitted),
            Loss::Logistic => self.evaluate_logistic(fitted),
        }
    }

    fn evaluate_squared(&self, fitted: &mut Residuals) {
        let pairs = self.targets.iter().zip(&fitted.scores);
        for (residual, (target, score)) in fitted.residuals.iter_mut().zip(pairs) {
            *residual = target - score;
        }
        fitted.intercept = 0.0;
        // The second round removes the rounding error of the first.
        for _ in 0..if self.has_intercept { 2 } else { 0 } {
            let mean = dot(self.simd, &self.weights, &fitted.residuals);
            fitted.residuals.iter_mut().for_each(|r| *r -= mean);
            fitted.intercept += mean;
        }
        self.weigh(fitted);
        fitted.loss = 0.5 * dot(self.simd, &fitted.weighted_residuals, &fitted.residuals);
    }

    /// The best intercept makes the two classes' weighted residuals equal. Newton's method runs on
    /// the logarithm of their ratio, which is nearly linear, inside a bracket.
    fn evaluate_logistic(&self, fitted: &mut Residuals) {
        fitted.losses.resize(self.weights.len(), 0.0);
        let (mut low, mut high, mut longest) = (f64::NEG_INFINITY, f64::INFINITY, 4.0);
        for steps_left in (0..MAX_INTERCEPT_STEPS).rev() {
            let pairs = self.targets.iter().zip(&fitted.scores);
            for (margin, (sign, score)) in fitted.residuals.iter_mut().zip(pairs) {
                *margin = sign * (score + fitted.intercept);
            }
            logistic_terms(self.simd, &mut fitted.residuals, &mut fitted.losses);
            for (residual, sign) in fitted.residuals.iter_mut().zip(&self.targets) {
                *residual *= sign;
            }
            self.weigh(fitted);
            if !self.has_intercept || steps_left == 0 {
                break;
            }
            let total = dot(self.simd, &fitted.weighted_residuals, &self.targets);
            let excess = dot(self.simd, &fitted.residuals, &self.weights);
            if excess.abs() <= 1e-14 * total || excess.is_nan() {
                break;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = fitted.intercept;
            let curvature = total - dot(self.simd, &fitted.weighted_residuals, &fitted.residuals);
            let log_ratio = (excess / total).clamp(-1.0, 1.0).atanh();
            let step = log_ratio * total / curvature.max(f64::MIN_POSITIVE);
            let newton = fitted.intercept + step.clamp(-longest, longest);
            let is_bracketed = low < newton && newton < high;
            let next = if is_bracketed {
                newton
            } else {
                low.midpoint(high)
            };
            if newton == fitted.intercept || next == fitted.intercept || !next.is_finite() {
                break;
            }
            fitted.intercept = next;
            longest *= 2.0;
        }
        fitted.loss = dot(self.simd, &self.weights, &fitted.losses);
    }

    fn weigh(&self, fitted: &mut Residuals) {
        let pairs = self.weights.iter().zip(&fitted.residuals);
        for (pull, (weight, residual)) in fitted.weighted_residuals.iter_mut().zip(pairs) {
            *pull = weight * residual;
        }
    }

    /// The residual and the loss of one sample, whose score includes the intercept.
    #[inline]
    pub fn residual_and_loss(&self, row: usize, score: f64) -> (f64, f64) {
        let target = self.targets[row];
        match self.loss {
            Loss::Squared => (target - score, 0.5 * (target - score).powi(2)),
            Loss::Logistic => {
                let margin = target * score;
                (target / (1.0 + margin.exp()), logistic_loss(margin))
            }
        }
    }

    /// The largest second derivative of a sample's loss.
    pub fn curvature_bound(&self) -> f64 {
        match self.loss {
            Loss::Squared => 1.0,
            Loss::Logistic => 0.25,
        }
    }

    /// The second derivative of the mean loss in each score.
    pub fn curvatures(&self, fitted: &Residuals) -> Vec<f64> {
        if self.loss == Loss::Squared {
            return self.weights.clone();
        }
        // A badly misclassified sample has almost none, and would send a Newton step far away.
        let of = |chance: f64| chance * (1.0 - chance).max(1e-3) + 1e-20;
        let pairs = self.weights.iter().zip(&fitted.residuals);
        pairs.map(|(weight, r)| weight * of(r.abs())).collect()
    }

    /// A bound on the loss's share of the duality gap, when the dual point is the weighted
    /// residuals times `scale`. For the squared loss it is exact.
    pub fn gap(&self, fitted: &Residuals, scale: f64) -> f64 {
        let cut = 1.0 - scale;
        if self.loss == Loss::Squared || cut == 0.0 {
            return cut * cut * fitted.loss;
        }
        // A sample's share is the divergence KL(scale·p ‖ p). It is at most the χ² divergence
        // and, being convex in the scale, at most `cut` times the sample's loss.
        let terms = (fitted.residuals.iter().zip(&fitted.losses))
            .map(|(residual, &loss)| loss.min(cut * residual.abs() / (1.0 - residual.abs())));
        cut * terms.zip(&self.weights).map(|(t, w)| t * w).sum::<f64>()
    }

    /// The weighted root mean square of the change in the residuals.
    pub fn distance(&self, from: &Residuals, to: &Residuals) -> f64 {
        let changes = from.residuals.iter().zip(&to.residuals).map(|(a, b)| a - b);
        let squares: f64 = changes.zip(&self.weights).map(|(c, w)| w * c * c).sum();
        squares.sqrt()
    }

    /// How much rounding in the scores can change the loss.
    pub fn noise(&self, fitted: &Residuals) -> f64 {
        let pairs = fitted.weighted_residuals.iter().zip(&fitted.scores);
        let sensitivity: f64 = pairs.map(|(pull, score)| (pull * score).abs()).sum();
        32.0 * f64::EPSILON * (fitted.loss + sensitivity)
    }
}

/// ln(1 + exp(−margin)), without overflow.
pub(crate) fn logistic_loss(margin: f64) -> f64 {
    (-margin.abs()).exp().ln_1p() + (-margin).max(0.0)
}

fn check_count(values: &[f64], what: &str, rows: usize) -> Result<()> {
    if values.len() == rows {
        return Ok(());
    }
    let message = format!("there are {} {what} for {rows} samples", values.len());
    Err(Error::input(message))
}

fn normalised(weights: Option<&[f64]>, rows: usize) -> Result<Vec<f64>> {
    let Some(weights) = weights else {
        return Ok(vec![1.0 / rows as f64; rows]);
    };
    check_count(weights, "sample weights", rows)?;
    if let Some(row) = weights.iter().position(|&w| !(is_usable(w) && w >= 0.0)) {
        return Err(Error::input(format!(
            "sample weight {row} is {}, but weights must be finite and not negative",
            weights[row]
        )));
    }
    let total: f64 = weights.iter().sum();
    if total == 0.0 {
        return Err(Error::input("every sample weight is zero"));
    }
    Ok(weights.iter().map(|weight| weight / total).collect())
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
        [a, b, c] => format!("there are at least three: {a}, {b} and {c}"),
        _ => format!("there is only one: {}", classes[0]),
    };
    let message = format!("the logistic loss needs two classes, but {found}");
    Err(Error::input(message))
}
