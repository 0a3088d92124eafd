//! What to fit: the rank, the penalties and the constraints.

use crate::error::check_not_negative;
use crate::{Error, Result};

/// The largest rank. The preconditioner costs rank³, and more than this is seldom low rank.
pub(crate) const MAX_RANK: usize = 1024;

/// How the penalty on a row's factor grows with the row's number of entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weighting {
    /// w = 1, as in the paper.
    Plain,
    /// w = the count, as in LIBMF.
    Count,
    /// w = √count, which predicts best.
    #[default]
    Sqrt,
}

impl Weighting {
    /// The name on the command line and in files: `plain`, `count` or `sqrt`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Count => "count",
            Self::Sqrt => "sqrt",
        }
    }

    pub(crate) fn of(self, count: f64) -> f64 {
        match self {
            Self::Plain => 1.0,
            Self::Count => count,
            Self::Sqrt => count.sqrt(),
        }
    }
}

/// Which constant terms the model has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bias {
    /// The product of the factors alone.
    None,
    /// An offset, and a bias for each row and each column.
    #[default]
    Full,
}

/// How the values are scaled before they are fitted. The penalties, the objective and M_V are then
/// those of the scaled values, while the model still predicts in the data's own units.
///
/// Under a scaling no biases are fitted: [`Bias::Full`] centres the values, unless the factors
/// must be nonnegative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scale {
    /// The values as they are, which suits ratings.
    #[default]
    None,
    /// One of the others, chosen with λ on held-out entries. If λ is given, it is a scaling only
    /// where the values leave no doubt.
    Auto,
    /// Each column less its mean, over its standard deviation: for columns in different units.
    Columns,
    /// Each value over the sizes of its row and its column, which are geometric means: for rows
    /// that differ by orders of magnitude. Centring takes up one of the model's factors.
    Both,
}

impl Scale {
    /// The name on the command line and in files: `none`, `auto`, `columns` or `both`.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Auto => "auto",
            Self::Columns => "columns",
            Self::Both => "both",
        }
    }
}

/// How an implicit model turns a pair's count into its value v. Each takes a count of 1 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Counts {
    /// v is the count.
    #[default]
    Linear,
    /// v = log₂(1 + count), so that a few large counts do not drown the rest.
    Log,
    /// v = 1 for any count above zero.
    Binary,
}

impl Counts {
    /// The name on the command line and in files: `linear`, `log` or `binary`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Linear => "linear",
            Self::Log => "log",
            Self::Binary => "binary",
        }
    }

    /// `count` must be above zero.
    #[inline]
    pub(super) fn apply(self, count: f64) -> f64 {
        match self {
            Self::Linear => count,
            Self::Log if count != 1.0 => count.ln_1p() * std::f64::consts::LOG2_E,
            Self::Log | Self::Binary => 1.0,
        }
    }
}

/// The precision of the iteration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Single: twice as fast, and good for tolerances down to about 1e-5.
    #[default]
    F32,
    /// Double.
    F64,
}

/// The model to fit. With biases b and c, the objective is
///
/// ½Σ(x_m·y_n + offset + b_m + c_n − z_mn)² + (λ/2)Σ w_m‖x_m‖² + (ξ/2)Σ w_n‖y_n‖² + (μ/2)(‖b‖² + ‖c‖²).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The length of each factor. `None` suits it to the matrix's size.
    pub rank: Option<usize>,
    /// λ, the penalty on row factors. `None` chooses it on held-out entries.
    pub lambda: Option<f64>,
    /// ξ, the penalty on column factors. `None` means λ.
    pub xi: Option<f64>,
    /// μ, the penalty on biases. `None` chooses it with λ, or is 0 when λ is given.
    pub bias_lambda: Option<f64>,
    /// The weights w.
    pub weighting: Weighting,
    /// Which constant terms to fit.
    pub bias: Bias,
    /// Keep every factor entry at or above zero. Biases stay free.
    pub nonnegative: bool,
    /// The precision of the iteration.
    pub precision: Precision,
    /// How the values are scaled.
    pub scale: Scale,
    /// Under a scaling, fit each row again after the solve: as the most likely one, given the
    /// covariance of the solved rows and noise of this variance in the scaled values. This undoes
    /// the penalty's pull towards the mean. `None` chooses it with λ, or does without if λ is given.
    pub refit: Option<f64>,
    /// Implicit feedback: the entries are counts, such as of clicks or plays, and their repeats add
    /// up. The loss is ½Σ c(x_m·y_n − p)² over all cells. A pair with a count above zero has p = 1 and
    /// c = 1 + A·v, and any other cell has p = 0 and c = 1. There are no biases, weights or scales, and
    /// w counts distinct pairs.
    pub implicit: bool,
    /// A, for implicit feedback. `None` chooses it with λ, or is 1 when λ is given.
    pub confidence: Option<f64>,
    /// How a count becomes v. `None` chooses it with λ and A, or is [`Counts::Linear`] when either
    /// is given.
    pub counts: Option<Counts>,
}

impl Options {
    pub(crate) fn validate(&self) -> Result<()> {
        if let Some(rank) = self.rank.filter(|rank| !(1..=MAX_RANK).contains(rank)) {
            return Err(Error::setting(
                "rank",
                rank,
                &format!("it must be between 1 and {MAX_RANK}"),
            ));
        }
        for (name, penalty) in [
            ("lambda", self.lambda),
            ("xi", self.xi),
            ("bias lambda", self.bias_lambda),
            ("refit", self.refit),
            ("confidence", self.confidence),
        ] {
            check_not_negative(name, penalty.unwrap_or(0.0))?;
        }
        if let Some(noise) = self.refit
            && (self.nonnegative || matches!(self.scale, Scale::None | Scale::Auto))
        {
            let rule = "it needs the scale 'columns' or 'both', and factors of either sign";
            return Err(Error::setting("refit", noise, rule));
        }
        Ok(())
    }

    /// As `validate`, for options that are complete: one setter at a time may not agree with the rest.
    pub(crate) fn validate_whole(&self) -> Result<()> {
        self.validate()?;
        let rule = "it is for implicit feedback only";
        match (self.implicit, self.confidence, self.counts) {
            (false, Some(confidence), _) => Err(Error::setting("confidence", confidence, rule)),
            (false, _, Some(counts)) => Err(Error::setting("counts", counts.name(), rule)),
            (true, ..) if matches!(self.scale, Scale::Columns | Scale::Both) => {
                let rule =
                    "implicit feedback is not scaled; large counts can be tamed with 'counts'";
                Err(Error::setting("scale", self.scale.name(), rule))
            }
            _ => Ok(()),
        }
    }
}
