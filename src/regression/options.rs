//! What to fit: the loss, the penalty and its strength.

use crate::error::check_not_negative;
use crate::{Error, ErrorKind, Result};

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
    /// exp(s) − y·s, for counts y that are not negative.
    Poisson,
    /// ln Σ exp(s_k) − s_y, where each class k has its own coefficients, intercept and score.
    Multinomial,
}

/// How the ℓ1 part of the penalty grows with a coefficient's size t. Each starts with slope
/// λ = α·ρ·p_j. The concave ones become flat at γ·λ, and so do not shrink large coefficients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Penalty {
    /// λ·t.
    #[default]
    L1,
    /// The minimax concave penalty, whose slope is λ − t/γ.
    Mcp,
    /// The smoothly clipped absolute deviation, whose slope from t = λ on is (γ·λ − t)/(γ − 1).
    Scad,
}

/// Which α a cross-validation chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Selection {
    /// That with the least held-out error.
    #[default]
    Least,
    /// The largest whose error is within one standard error of the least.
    OneStandardError,
}

/// What a cross-validation measures on the held-out samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Criterion {
    /// The mean loss.
    #[default]
    Loss,
    /// The area under the ROC curve, for the logistic loss.
    Auc,
}

/// Gives an enum its one table of names.
macro_rules! named {
    ($kind:ident: $($variant:ident = $name:literal),*) => {
        impl $kind {
            /// Every value.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name on the command line and in files:
            $(#[doc = concat!("`", $name, "`")])*
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),*
                }
            }
        }
    };
}
named!(Loss: Squared = "squared", Logistic = "logistic", Poisson = "poisson", Multinomial = "multinomial");
named!(Penalty: L1 = "l1", Mcp = "mcp", Scad = "scad");
named!(Selection: Least = "min", OneStandardError = "1se");
named!(Criterion: Loss = "loss", Auc = "auc");

/// How α is set.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Alpha {
    /// A value on the path, chosen by cross-validation.
    #[default]
    CrossValidated,
    /// This value.
    Value(f64),
    /// This fraction of the smallest α at which every penalised coefficient is zero.
    Ratio(f64),
}

impl Alpha {
    pub(crate) fn validate(self) -> Result<()> {
        match self {
            Self::CrossValidated => Ok(()),
            Self::Value(value) => check_not_negative("alpha", value),
            Self::Ratio(ratio) => check_not_negative("the alpha ratio", ratio),
        }
    }
}

pub(super) fn check_l1_ratio(ratio: f64) -> Result<()> {
    if (0.0..=1.0).contains(&ratio) {
        return Ok(());
    }
    Err(Error::setting(
        "the l1 ratio",
        ratio,
        "it must be between 0 and 1",
    ))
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
    /// A fold id for each sample, in place of random folds. Each distinct id is a fold.
    pub fold_ids: Option<Vec<u32>>,
    /// What a cross-validation measures.
    pub criterion: Criterion,
    /// Which α it chooses.
    pub selection: Selection,
    /// Values of ρ for a cross-validation to choose among, in place of `l1_ratio`.
    pub l1_ratios: Vec<f64>,
    /// The shape of the ℓ1 part. A concave one is not convex, so its fit is a stationary point: the
    /// one that descent reaches from the LASSO's solution.
    pub penalty: Penalty,
    /// γ. `None` is 3 for MCP, which needs more than 1, and 3.7 for SCAD, which needs more than 2.
    pub concavity: Option<f64>,
    /// The least value of each feature's coefficient, in the data's units: at most zero.
    pub lower_bounds: Option<Vec<f64>>,
    /// The largest: at least zero.
    pub upper_bounds: Option<Vec<f64>>,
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
            fold_ids: None,
            criterion: Criterion::default(),
            selection: Selection::default(),
            l1_ratios: Vec::new(),
            penalty: Penalty::default(),
            concavity: None,
            lower_bounds: None,
            upper_bounds: None,
        }
    }
}

impl Options {
    /// γ, given or usual.
    pub fn concavity(&self) -> f64 {
        self.concavity.unwrap_or(match self.penalty {
            Penalty::L1 => f64::INFINITY,
            Penalty::Mcp => 3.0,
            Penalty::Scad => 3.7,
        })
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.lower_bounds.is_some() || self.upper_bounds.is_some()
    }

    /// The part of the model, if any, that only the path follower can fit.
    pub(crate) fn follower_only(&self) -> Option<&'static str> {
        let of_loss = match self.loss {
            Loss::Squared | Loss::Logistic | Loss::Poisson => None,
            Loss::Multinomial => Some("the multinomial loss"),
        };
        of_loss.or(match self.penalty {
            Penalty::L1 => self.has_bounds().then_some("bounds on coefficients"),
            Penalty::Mcp => Some("the MCP penalty"),
            Penalty::Scad => Some("the SCAD penalty"),
        })
    }

    /// Checks everything, for a matrix with so many features.
    pub(crate) fn validate(&self, features: usize) -> Result<()> {
        self.validate_each()?;
        let lens = |list: &Option<Vec<f64>>| list.as_ref().map(Vec::len);
        for (name, count) in [
            ("group ids", self.groups.as_ref().map(Vec::len)),
            ("penalty weights", lens(&self.penalty_weights)),
            ("lower bounds", lens(&self.lower_bounds)),
            ("upper bounds", lens(&self.upper_bounds)),
        ] {
            if let Some(count) = count.filter(|&count| count != features) {
                let (name, rule) = (
                    format!("the number of {name}"),
                    format!("there are {features} features"),
                );
                return Err(Error::setting(&name, count, &rule));
            }
        }
        self.validate_together()
    }

    /// Refuses options that contradict each other.
    pub(crate) fn validate_together(&self) -> Result<()> {
        if let Some(part) = self.follower_only().filter(|_| self.groups.is_some()) {
            return Err(Error::new(
                ErrorKind::InvalidSetting,
                format!("groups cannot be combined with {part}"),
            ));
        }
        if self.criterion == Criterion::Auc && self.loss != Loss::Logistic {
            return Err(Error::setting(
                "the loss",
                self.loss.name(),
                "the AUC needs the logistic loss",
            ));
        }
        Ok(())
    }

    /// The checks that need no matrix, and hold whatever the order in which options are set.
    pub(crate) fn validate_each(&self) -> Result<()> {
        self.alpha.validate()?;
        (self.l1_ratios.iter().chain([&self.l1_ratio]))
            .try_for_each(|&ratio| check_l1_ratio(ratio))?;
        let (least, rule) = match self.penalty {
            Penalty::L1 => (f64::INFINITY, "only MCP and SCAD have one"),
            Penalty::Mcp => (1.0, "for MCP it must be finite and above 1"),
            Penalty::Scad => (2.0, "for SCAD it must be finite and above 2"),
        };
        if let Some(concavity) = self.concavity.filter(|&c| !(c > least && c.is_finite())) {
            return Err(Error::setting("the concavity", concavity, rule));
        }
        for (name, bounds, sign, rule) in [
            (
                "a lower bound",
                &self.lower_bounds,
                -1.0,
                "it must be at most 0",
            ),
            (
                "an upper bound",
                &self.upper_bounds,
                1.0,
                "it must be at least 0",
            ),
        ] {
            if let Some(bound) = bounds
                .iter()
                .flatten()
                .find(|&b| b.is_nan() || sign * b < 0.0)
            {
                return Err(Error::setting(name, bound, rule));
            }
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
        let mut weights = self.penalty_weights.iter().flatten();
        let refusal =
            |weight| Error::setting("a penalty weight", weight, "it must be a number from 0");
        weights
            .find(|weight| weight.is_nan() || **weight < 0.0)
            .map_or(Ok(()), |weight| Err(refusal(weight)))
    }
}
