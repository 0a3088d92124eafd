//! The options of `dasyflexa fit`.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use dasyflexa::Result;
use dasyflexa::front::{self, RunArgs, TableArgs};
use dasyflexa::regression::{Alpha, Loss, Options};

const EXAMPLES: &str = "\
Examples:
  dasyflexa fit diabetes.svm --plot path.svg
  dasyflexa fit houses.csv --target price --holdout 0.2
  dasyflexa fit train.svm.gz --loss logistic --alpha-ratio 0.01 --test test.svm.gz --model model.npz
  dasyflexa fit genes.svm --groups genes.groups --path 100 --alpha-ratio 0.05 --path-file path.csv";

#[derive(Clone, Copy, ValueEnum)]
enum LossName {
    /// Half the squared error
    Squared,
    /// For two classes
    Logistic,
}

#[derive(clap::Args)]
#[command(
    after_help = EXAMPLES,
    mut_arg("tol", |arg| arg.help("Stop at this duality gap, relative to the objective; 0 runs to a limit [default: 1e-6]")),
    mut_arg("plot", |arg| arg.help("Plot the path and the validation curve or, at one alpha, the monitor's samples"))
)]
pub struct Args {
    /// A LIBSVM file, or with --target a table: text, .xlsx, .npy, sparse .npz or Parquet; - is standard input
    pub data: PathBuf,
    /// The column of a table to predict: a name, or a number from 1
    #[arg(long, value_name = "COLUMN")]
    pub target: Option<String>,
    /// Columns of a table that are not features
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub ignore: Vec<String>,
    /// Columns of a table whose values are categories, even if they are numbers
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub categorical: Vec<String>,
    /// Columns of a table to use as numbers, even if they look like ids; words in them are gaps
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub numeric: Vec<String>,
    /// One weight for each sample
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
    #[command(flatten)]
    pub model: ModelArgs,
    /// Write the nonzero coefficients at each alpha of the path
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    pub path_file: Option<PathBuf>,
    #[command(flatten)]
    pub run: RunArgs,
    #[command(flatten)]
    pub table: TableArgs,
}

impl Args {
    pub fn check_outputs(&self) -> Result<()> {
        let (run, model) = (&self.run, &self.model);
        run.check_outputs(&self.data, &[self.path_file.as_deref()])?;
        let outputs = [&run.model, &run.trace, &run.plot, &self.path_file];
        let lists = [&self.weights, &model.groups, &model.penalty_weights];
        let outputs: Vec<&Path> = outputs.into_iter().filter_map(Option::as_deref).collect();
        let lists: Vec<&Path> = lists.into_iter().filter_map(Option::as_deref).collect();
        front::check_outputs(&outputs, &lists)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model (with --resume, the defaults are the saved model's)")]
pub struct ModelArgs {
    /// The loss [default: squared]
    #[arg(long, value_enum)]
    loss: Option<LossName>,
    /// The penalty's strength, as in scikit-learn's ElasticNet [default: cross-validated]
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    alpha: Option<f64>,
    /// Alpha as a fraction of the smallest that makes every coefficient zero
    #[arg(
        long,
        value_name = "FRACTION",
        allow_negative_numbers = true,
        conflicts_with = "alpha"
    )]
    alpha_ratio: Option<f64>,
    /// The l1 share of the penalty: 1 is the LASSO, 0 is ridge [default: 1]
    #[arg(long, value_name = "RHO", allow_negative_numbers = true)]
    l1_ratio: Option<f64>,
    /// One group id for each feature or column; a group is chosen whole or not at all
    #[arg(long, value_name = "FILE")]
    pub groups: Option<PathBuf>,
    /// One factor on the penalty for each feature; 0 leaves it unpenalised, and inf leaves it out
    #[arg(long, value_name = "FILE")]
    pub penalty_weights: Option<PathBuf>,
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
    /// Penalise features as if each had unit variance; the model keeps the data's units
    /// [default: only if alpha is cross-validated on a table whose columns differ widely in scale]
    #[arg(long)]
    standardize: bool,
    /// Penalise features in their own units, however their scales differ
    #[arg(long, conflicts_with = "standardize")]
    pub no_standardize: bool,
    /// Keep every coefficient at or above zero
    #[arg(long)]
    positive: bool,
    /// Solve at N values of alpha, from the largest down to the given one, if there is one
    #[arg(long, value_name = "N")]
    pub path: Option<usize>,
    /// Where the path ends if no alpha is given, as a fraction of its start
    /// [default: 0.01 with more features than samples, else 0.0001]
    #[arg(long, value_name = "FRACTION", conflicts_with_all = ["alpha", "alpha_ratio"])]
    path_end: Option<f64>,
    /// Cross-validate alpha on K folds [default: 5]
    #[arg(long, value_name = "K", conflicts_with_all = ["alpha", "alpha_ratio"])]
    folds: Option<usize>,
}

impl ModelArgs {
    /// `options`, overridden by the flags that were given, and checked. No file is read.
    pub fn applied_to(&self, mut options: Options) -> Result<Options> {
        let loss = self.loss.map_or(options.loss, |name| match name {
            LossName::Squared => Loss::Squared,
            LossName::Logistic => Loss::Logistic,
        });
        // A saved α means nothing under another loss or scaling.
        let standardize = (options.standardize || self.standardize) && !self.no_standardize;
        let is_rescaled = loss != options.loss || standardize != options.standardize;
        if is_rescaled || self.folds.is_some() || self.path_end.is_some() {
            options.alpha = Alpha::CrossValidated;
        }
        let alpha = self
            .alpha
            .map(Alpha::Value)
            .or(self.alpha_ratio.map(Alpha::Ratio));
        (options.loss, options.alpha) = (loss, alpha.unwrap_or(options.alpha));
        options.l1_ratio = self.l1_ratio.unwrap_or(options.l1_ratio);
        options.intercept &= !self.no_intercept;
        options.standardize = standardize;
        options.positive |= self.positive;
        options.path_length = self.path.unwrap_or(options.path_length);
        options.path_end = self.path_end;
        options.folds = self.folds.unwrap_or(options.folds);
        front::check_regression_options(&options)?;
        Ok(options)
    }
}
