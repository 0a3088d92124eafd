//! The loss: targets and weights, and what follows from a vector of scores.
//!
//! Each loss is a [`Family`] in a file of its own. No method of that trait has a default, so a new
//! loss cannot compile with another's formula.

mod logistic;
mod multinomial;
mod poisson;
mod squared;

pub(super) use multinomial::softmax;

use super::matrix::{USABLE, is_usable};
use super::{Data, Loss, Options};
use crate::engine::Measure;
use crate::kernels::Simd;
use crate::{Error, Result};

/// The formulas of one loss. Each is called once for a whole vector of samples.
pub(super) trait Family: Sync {
    /// Checks the targets, which are finite, and puts them in the form that the formulas use.
    /// Encoding them a second time changes no loss.
    fn encode(&self, datafit: &Datafit, targets: &[f64]) -> Result<Targets>;

    /// Derives everything from the scores, with the best intercepts for them. Those that are there
    /// serve as a first guess. Samples without weight get residuals and losses too.
    fn evaluate(&self, datafit: &Datafit, fitted: &mut Residuals);

    /// One sample's loss, counted from that of a perfect fit.
    fn sample_loss(&self, fitted: &Residuals, row: usize) -> f64;

    /// The second derivative of the mean loss in each score, or a little more.
    fn curvatures(&self, datafit: &Datafit, fitted: &Residuals) -> Vec<f64>;

    /// A bound on the loss's share of the duality gap, when the dual point is the weighted
    /// residuals times 1 − `cut`.
    fn gap(&self, datafit: &Datafit, fitted: &Residuals, cut: f64) -> f64;

    /// What fixed steps need, if a sample has one score and the curvature has a bound.
    fn pointwise(&self) -> Option<Pointwise>;

    /// The prediction for a sample, from its scores.
    fn predict(&self, scores: &[f64]) -> f64;

    fn is_quadratic(&self) -> bool;

    fn has_classes(&self) -> bool;
}

impl Loss {
    pub(super) fn family(self) -> &'static dyn Family {
        match self {
            Self::Squared => &squared::Squared,
            Self::Logistic => &logistic::Logistic,
            Self::Poisson => &poisson::Poisson,
            Self::Multinomial => &multinomial::Multinomial,
        }
    }

    /// Whether the targets are labels of classes.
    pub fn has_classes(self) -> bool {
        self.family().has_classes()
    }
}

/// A loss, one sample at a time.
#[derive(Clone, Copy)]
pub(super) struct Pointwise {
    /// The largest second derivative.
    pub curvature_bound: f64,
    /// From a target and a score.
    pub residual_and_loss: fn(f64, f64) -> (f64, f64),
}

/// The targets, as a loss has encoded them.
pub(super) struct Targets {
    pub values: Vec<f64>,
    /// What the intercept must have added to it.
    pub shift: f64,
    /// How many scores a sample has.
    pub classes: usize,
    /// The mean loss of a perfect fit. Every other loss here is counted from it.
    least_loss: f64,
    /// The size of the terms that cancel in a sample's loss.
    cancelling: f64,
    /// Only the Poisson loss keeps them.
    logarithms: Vec<f64>,
}

impl Targets {
    fn plain(values: Vec<f64>) -> Self {
        Self {
            values,
            shift: 0.0,
            classes: 1,
            least_loss: 0.0,
            cancelling: 0.0,
            logarithms: Vec::new(),
        }
    }
}

/// The samples' side of the objective.
pub(super) struct Datafit {
    simd: Simd,
    pub loss: Loss,
    pub has_intercept: bool,
    pub targets: Targets,
    /// They sum to one.
    pub weights: Vec<f64>,
    pub is_weighted: bool,
    /// What is added to each score, or nothing.
    pub offsets: Vec<f64>,
}

/// How well some scores fit. With several scores to a sample, vectors go class by class.
#[derive(Clone)]
pub(super) struct Residuals {
    /// Xw, without intercepts or offsets.
    pub scores: Vec<f64>,
    /// The best ones for the scores, less the targets' shift.
    pub intercepts: Vec<f64>,
    /// Minus the derivative of each sample's loss.
    pub residuals: Vec<f64>,
    /// The residuals times the weights: minus the gradient of the mean loss.
    pub weighted_residuals: Vec<f64>,
    /// Each sample's loss, unless it is quadratic.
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
        if let Some(offsets) = data.offsets {
            check_values(offsets, "offset", rows)?;
        }
        let mut datafit = Self {
            simd: Simd::detect()?,
            loss: options.loss,
            has_intercept: options.intercept,
            targets: Targets::plain(Vec::new()),
            weights: normalised(data.weights, rows)?,
            is_weighted: data.weights.is_some(),
            offsets: data.offsets.unwrap_or_default().to_vec(),
        };
        datafit.set_targets(data.targets)?;
        Ok(datafit)
    }

    /// Nothing changes if they are refused.
    pub fn set_targets(&mut self, targets: &[f64]) -> Result<()> {
        check_values(targets, "target", self.weights.len())?;
        self.targets = self.loss.family().encode(self, targets)?;
        Ok(())
    }

    /// Those of `values` whose samples have weight.
    pub fn counted(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        (values.iter().zip(&self.weights))
            .filter_map(|(&value, &weight)| (weight > 0.0).then_some(value))
    }

    pub fn is_quadratic(&self) -> bool {
        self.loss.family().is_quadratic()
    }

    /// The fit of w = 0.
    pub fn null_fit(&self) -> Residuals {
        let (rows, classes) = (self.weights.len(), self.targets.classes);
        let zeros = || vec![0.0; rows * classes];
        let mut fitted = Residuals {
            scores: zeros(),
            intercepts: vec![0.0; classes],
            residuals: zeros(),
            weighted_residuals: zeros(),
            losses: vec![0.0; if self.is_quadratic() { 0 } else { rows }],
            loss: 0.0,
        };
        self.evaluate(&mut fitted);
        fitted
    }

    /// See [`Family::evaluate`].
    pub fn evaluate(&self, fitted: &mut Residuals) {
        self.loss.family().evaluate(self, fitted);
    }

    fn weigh(&self, fitted: &mut Residuals) {
        let rows = self.weights.len();
        let classes = fitted.weighted_residuals.chunks_exact_mut(rows);
        for (weighted, residuals) in classes.zip(fitted.residuals.chunks_exact(rows)) {
            for (weighted, (weight, r)) in
                weighted.iter_mut().zip(self.weights.iter().zip(residuals))
            {
                *weighted = weight * r;
            }
        }
    }

    pub fn offset(&self, row: usize) -> f64 {
        self.offsets.get(row).copied().unwrap_or(0.0)
    }

    /// Refuses a loss that the paper's method cannot minimise.
    pub fn pointwise(&self) -> Result<Pointwise> {
        let rule = "it needs one score a sample and a bound on the curvature; use the tuned method";
        let refusal = || Error::setting("the loss of the paper's method", self.loss.name(), rule);
        self.loss.family().pointwise().ok_or_else(refusal)
    }

    /// The bound on a sample's second derivative or, if there is none, their mean at this fit.
    pub fn typical_curvature(&self, fitted: &Residuals) -> f64 {
        match self.loss.family().pointwise() {
            Some(pointwise) => pointwise.curvature_bound,
            None => self.curvatures(fitted).iter().sum::<f64>() / self.targets.classes as f64,
        }
    }

    /// See [`Family::curvatures`].
    pub fn curvatures(&self, fitted: &Residuals) -> Vec<f64> {
        self.loss.family().curvatures(self, fitted)
    }

    /// The mean loss's derivative in two different scores of a sample is minus the product of their
    /// couplings. There are none if a sample has one score.
    pub fn couplings(&self, fitted: &Residuals) -> Vec<f64> {
        match self.loss {
            Loss::Squared | Loss::Logistic | Loss::Poisson => Vec::new(),
            Loss::Multinomial => multinomial::couplings(self, fitted),
        }
    }

    /// As [`Family::gap`], for the weighted residuals times `scale`.
    pub fn gap(&self, fitted: &Residuals, scale: f64) -> f64 {
        self.loss.family().gap(self, fitted, 1.0 - scale)
    }

    /// The gap of a likelihood. A sample's share is the Kullback–Leibler divergence of the dual
    /// point's distribution from the fitted one. That is at most the χ² divergence, which is cut²
    /// times its `spread`, and, being convex in the cut, at most the cut times the sample's loss.
    fn divergence(&self, fitted: &Residuals, cut: f64, spreads: impl Iterator<Item = f64>) -> f64 {
        if cut == 0.0 {
            return 0.0;
        }
        let terms = (spreads.zip(&fitted.losses)).map(|(spread, &loss)| loss.min(cut * spread));
        cut * terms.zip(&self.weights).map(|(t, w)| t * w).sum::<f64>()
    }

    /// A measure as users see it, with the whole loss in its objective.
    pub fn reported(&self, measure: Measure) -> Measure {
        Measure {
            objective: measure.objective + self.targets.least_loss,
            ..measure
        }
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
        32.0 * f64::EPSILON * (fitted.loss + sensitivity + self.targets.cancelling)
    }
}

pub(super) fn check_values(values: &[f64], what: &str, rows: usize) -> Result<()> {
    check_count(values, &format!("{what}s"), rows)?;
    let refusal =
        |row: usize| Error::input(format!("{what} {row} is {:e}, but {USABLE}", values[row]));
    let unusable = values.iter().position(|&value| !is_usable(value));
    unusable.map_or(Ok(()), |row: usize| Err(refusal(row)))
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
