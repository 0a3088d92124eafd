//! What to fit: the loss, the penalty and its strength.

use crate::error::check_not_negative;
use crate::{Error, Result};

/// Far more values than any plot or search needs, and few enough that a typo is caught.
const MAX_PATH_LENGTH: usize = 100_000;

/// The loss of one sample, whose score is s = x·w + intercept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// ½(y − s)².
    #[default]
    Squared,
    /// ln(1 + exp(−y·s)), with y = +1 for the larger of the two labels and −1 for the other.
    Logistic,
}

impl Loss {
    /// The name on the command line and in files: `squared` or `logistic`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Squared => "squared",
            Self::Logistic => "logistic",
        }
    }
}

/// How α is set.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Alpha {
    /// The value on the path with the least cross-validated loss.
    #[default]
    CrossValidated,
    /// This value.
    Value(f64),
    /// This fraction of the smallest α at which every penalised coefficient is zero.
    Ratio(f64),
}

impl Alpha {
    pub(super) fn validate(self) -> Result<()> {
        match self {
            Self::CrossValidated => Ok(()),
            Self::Value(value) => check_not_negative("alpha", value),
            Self::Ratio(ratio) => check_not_negative("the alpha ratio", ratio),
        }
    }
}

/// The model to fit. The objective is
///
/// mean loss + α·Σ p_j·(ρ·|w_j| + (1 − ρ)/2·w_j²),
///
/// as in scikit-learn's `ElasticNet`. With groups, the sum is of
/// p_g·(ρ·√size·‖w_g‖ + (1 − ρ)/2·‖w_g‖²), where p_g is the root mean square of the group's p_j.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The loss.
    pub loss: Loss,
    /// α, the strength of the penalty.
    pub alpha: Alpha,
    /// ρ: 1, the default, is the LASSO, and 0 is ridge regression.
    pub l1_ratio: f64,
    /// A group id for each feature. Groups need not be contiguous.
    pub groups: Option<Vec<u32>>,
    /// p_j for each feature; 1 if absent. Zero leaves a feature unpenalised, and infinity leaves
    /// it out, with the rest of its group.
    pub penalty_weights: Option<Vec<f64>>,
    /// Fit an unpenalised intercept. It is on by default.
    pub intercept: bool,
    /// Penalise each coefficient as if its feature had unit variance. The model stays in the
    /// data's own units.
    pub standardize: bool,
    /// Keep every coefficient at or above zero.
    pub positive: bool,
    /// How many values of α a path or a cross-validation tries: 100 by default.
    pub path_length: usize,
    /// The last α of a path, as a fraction of the first. `None` is 0.01 if there are more features
    /// than samples, and otherwise 0.0001.
    pub path_end: Option<f64>,
    /// The folds of a cross-validation: 5 by default.
    pub folds: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            loss: Loss::default(),
            alpha: Alpha::default(),
            l1_ratio: 1.0,
            groups: None,
            penalty_weights: None,
            intercept: true,
            standardize: false,
            positive: false,
            path_length: 100,
            path_end: None,
            folds: 5,
        }
    }
}

impl Options {
    pub(crate) fn validate(&self, features: usize) -> Result<()> {
        self.alpha.validate()?;
        if !(0.0..=1.0).contains(&self.l1_ratio) {
            let rule = "it must be between 0 and 1";
            return Err(Error::setting("the l1 ratio", self.l1_ratio, rule));
        }
        if !(1..=MAX_PATH_LENGTH).contains(&self.path_length) {
            let rule = format!("it must be between 1 and {MAX_PATH_LENGTH}");
            return Err(Error::setting("the path's length", self.path_length, &rule));
        }
        if let Some(end) = self.path_end.filter(|end| !(*end > 0.0 && *end <= 1.0)) {
            let rule = "it must be above 0 and at most 1";
            return Err(Error::setting("the path's end", end, rule));
        }
        if self.folds < 2 {
            let rule = "it must be at least 2";
            return Err(Error::setting("the number of folds", self.folds, rule));
        }
        for (name, count) in [
            ("group ids", self.groups.as_ref().map(Vec::len)),
            (
                "penalty weights",
                self.penalty_weights.as_ref().map(Vec::len),
            ),
        ] {
            if let Some(count) = count.filter(|&count| count != features) {
                let rule = format!("there are {features} features");
                return Err(Error::setting(
                    &format!("the number of {name}"),
                    count,
                    &rule,
                ));
            }
        }
        let mut weights = self.penalty_weights.iter().flatten();
        let refusal =
            |weight| Error::setting("a penalty weight", weight, "it must be a number from 0");
        weights
            .find(|weight| weight.is_nan() || **weight < 0.0)
            .map_or(Ok(()), |weight| Err(refusal(weight)))
    }
}
