//! The flags that choose a completion model.

use clap::{Args, ValueEnum};

use super::invalid;
use crate::Result;
use crate::completion::{Bias, Counts, Options, Precision, Scale, Weighting};
use crate::io::Matrix;
use crate::io::matrix::Form;

#[derive(Clone, Copy, ValueEnum)]
enum PenaltyName {
    /// The same for every row and column, as in the paper
    Plain,
    /// In proportion to its number of entries
    Count,
    /// In proportion to the square root of that number
    Sqrt,
}

#[derive(Clone, Copy, ValueEnum)]
enum BiasName {
    /// The product of the factors alone
    None,
    /// An offset, and a bias for each row and each column
    Full,
}

#[derive(Clone, Copy, ValueEnum)]
enum ScaleName {
    /// Whichever of the others predicts best
    Auto,
    /// The values as they are
    None,
    /// Standardise each column: for columns in different units
    Columns,
    /// Divide rows and columns by their sizes: for rows that differ by orders of magnitude
    Both,
}

#[derive(Clone, Copy, ValueEnum)]
enum CountsName {
    /// The count itself
    Linear,
    /// log2(1 + count): for heavy-tailed counts
    Log,
    /// 1 for any count above zero
    Binary,
}

#[derive(Clone, Copy, ValueEnum)]
enum PrecisionName {
    F32,
    F64,
}

/// The model to fit. The defaults named here give way to those of a resumed or preset model.
#[derive(Args)]
#[command(next_help_heading = "Model (with --resume, the defaults are the saved model's)")]
pub struct CompletionArgs {
    /// Rank by who used what: the values are counts, and an absent pair is a weak no [default: for a file of pairs]
    #[arg(long)]
    implicit: bool,
    /// With --implicit, a pair of value v weighs 1 + A*v, and an absent one 1 [default: chosen with lambda, or 1 if that is given]
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    confidence: Option<f64>,
    /// With --implicit, how a count becomes v [default: chosen with lambda and A, or linear if either is given]
    #[arg(long, value_enum)]
    counts: Option<CountsName>,
    /// The length of each factor, up to 1024 [default: suited to the matrix's size]
    #[arg(long, value_name = "R")]
    rank: Option<usize>,
    /// The penalty on row factors [default: chosen on held-out entries]
    #[arg(long, value_name = "L", allow_negative_numbers = true)]
    lambda: Option<f64>,
    /// The penalty on column factors [default: lambda]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    xi: Option<f64>,
    /// The penalty on biases [default: chosen with lambda, or 0 if that is given]
    #[arg(long, value_name = "M", allow_negative_numbers = true)]
    bias_lambda: Option<f64>,
    /// How a row's or column's penalty is weighted [default: sqrt]
    #[arg(long, value_enum)]
    penalty: Option<PenaltyName>,
    /// Which constant terms to fit [default: full]
    #[arg(long, value_enum)]
    bias: Option<BiasName>,
    /// How to scale the values [default: auto in `complete` if it chooses the penalties, or else none]
    #[arg(long, value_enum)]
    scale: Option<ScaleName>,
    /// Under a scaling, fit each row again after the solve, for noise of this variance [default: chosen with lambda]
    #[arg(long, value_name = "VARIANCE", allow_negative_numbers = true)]
    refit: Option<f64>,
    /// Keep every factor entry at or above zero
    #[arg(long)]
    nonnegative: bool,
    /// The precision of the iteration [default: f32]
    #[arg(long, value_enum)]
    precision: Option<PrecisionName>,
}

impl CompletionArgs {
    /// Whether `--scale` was given.
    pub fn has_scale(&self) -> bool {
        self.scale.is_some()
    }

    /// Whether `--implicit` was given.
    pub fn is_implicit(&self) -> bool {
        self.implicit
    }

    /// Whether `matrix` makes a new model implicit unasked. Under a given penalty a Matrix Market
    /// pattern is a matrix of ones, unless a confidence is given too.
    pub fn is_implied_by(&self, matrix: &Matrix) -> bool {
        let is_ones = matches!(matrix.form, Form::Market(_))
            && self.lambda.is_some()
            && self.confidence.is_none();
        matrix.is_pairs() && !is_ones
    }

    /// `options` for a model that `is_implicit`, or is not, once the data has had its say.
    pub fn settled(&self, mut options: Options, is_implicit: bool) -> Result<Options> {
        options.implicit |= is_implicit;
        if options.implicit {
            if matches!(self.bias, Some(BiasName::Full)) || self.bias_lambda.is_some() {
                return Err(invalid(
                    "an implicit model has no biases; leave out --bias full and --bias-lambda",
                ));
            }
            options.bias = Bias::None;
        } else if self.confidence.is_some() || self.counts.is_some() {
            return Err(invalid(
                "--confidence and --counts are for implicit feedback; give --implicit too",
            ));
        }
        options.validate_whole()?;
        Ok(options)
    }

    /// The options of a new fit. Only one that chooses its penalties chooses a scaling unasked.
    pub fn for_new_fit(&self) -> Result<Options> {
        let has_penalty = self.lambda.or(self.xi).or(self.bias_lambda).is_some();
        let scale = if has_penalty {
            Scale::None
        } else {
            Scale::Auto
        };
        self.applied_to(Options {
            scale,
            ..Options::default()
        })
    }

    /// `options`, overridden by the flags that were given, and checked.
    pub fn applied_to(&self, mut options: Options) -> Result<Options> {
        let weighting = self.penalty.map_or(options.weighting, |name| match name {
            PenaltyName::Plain => Weighting::Plain,
            PenaltyName::Count => Weighting::Count,
            PenaltyName::Sqrt => Weighting::Sqrt,
        });
        let scale = self.scale.map_or(options.scale, |name| match name {
            ScaleName::Auto => Scale::Auto,
            ScaleName::None => Scale::None,
            ScaleName::Columns => Scale::Columns,
            ScaleName::Both => Scale::Both,
        });
        // A saved λ means nothing under other weights or scales, and the rest went with it.
        if (weighting, scale) != (options.weighting, options.scale) || self.lambda.is_some() {
            (options.lambda, options.xi, options.refit) = (self.lambda, None, None);
        }
        if scale != options.scale {
            options.bias_lambda = None;
        }
        (options.weighting, options.scale) = (weighting, scale);
        if self.implicit && !std::mem::replace(&mut options.implicit, true) {
            (options.lambda, options.xi, options.refit) = (self.lambda, None, None);
        }
        let counts = self.counts.map(|name| match name {
            CountsName::Linear => Counts::Linear,
            CountsName::Log => Counts::Log,
            CountsName::Binary => Counts::Binary,
        });
        options.counts = counts.or(options.counts);
        options.confidence = self.confidence.or(options.confidence);
        options.refit = self.refit.or(options.refit.filter(|_| !self.nonnegative));
        options.rank = self.rank.or(options.rank);
        options.xi = self.xi.or(options.xi);
        options.bias_lambda = self.bias_lambda.or(options.bias_lambda);
        options.nonnegative |= self.nonnegative;
        options.bias = self.bias.map_or(options.bias, |name| match name {
            BiasName::None => Bias::None,
            BiasName::Full => Bias::Full,
        });
        options.precision = self.precision.map_or(options.precision, |name| match name {
            PrecisionName::F32 => Precision::F32,
            PrecisionName::F64 => Precision::F64,
        });
        options.validate()?;
        Ok(options)
    }
}
