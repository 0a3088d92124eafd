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
        ] {
            check_not_negative(name, penalty.unwrap_or(0.0))?;
        }
        Ok(())
    }
}
