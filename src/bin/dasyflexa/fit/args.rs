//! The options of `dasyflexa fit`.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use dasyflexa::Result;
use dasyflexa::front::{self, RunArgs, TableArgs};
use dasyflexa::regression::{Alpha, Criterion, Loss, Options, Penalty, Selection};

const EXAMPLES: &str = "\
Examples:
  dasyflexa fit diabetes.svm --plot path.svg
  dasyflexa fit houses.csv --target price --holdout 0.2
  dasyflexa fit train.svm.gz --loss logistic --alpha-ratio 0.01 --test test.svm.gz --model model.npz
  dasyflexa fit claims.csv --target claims --loss poisson --offset log_years --coefficients rates.csv
  dasyflexa fit iris.csv --target species --loss multinomial --select 1se
  dasyflexa fit genes.svm --groups genes.groups --path 100 --alpha-ratio 0.05 --path-file path.csv";

/// Parses one of `all`, by its name.
fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().map(|&known| name(known))).map(move |given| {
        let known = all.iter().find(|&&known| name(known) == given);
        *known.expect("the parser takes only these names")
    })
}

/// One bound for all coefficients, or a file with one for each.
#[derive(Clone)]
pub enum Bounds {
    All(f64),
    File(PathBuf),
}

impl From<&str> for Bounds {
    fn from(text: &str) -> Self {
        text.parse()
            .map_or_else(|_| Self::File(text.into()), Self::All)
    }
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
    /// The column of a table that holds the samples' weights
    #[arg(long, value_name = "COLUMN", conflicts_with = "weights")]
    pub weights_column: Option<String>,
    /// The column of a table that is added to each score; for counts, the logarithm of the exposure
    #[arg(long, value_name = "COLUMN")]
    pub offset: Option<String>,
    #[command(flatten)]
    pub model: ModelArgs,
    /// Write every coefficient, with its feature's name
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    pub coefficients: Option<PathBuf>,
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
        run.check_outputs(
            &self.data,
            &[self.path_file.as_deref(), self.coefficients.as_deref()],
        )?;
        let outputs = [
            &run.model,
            &run.trace,
            &run.plot,
            &self.path_file,
            &self.coefficients,
        ];
        let lists = [
            &self.weights,
            &model.groups,
            &model.penalty_weights,
            &model.fold_ids,
        ];
        let outputs: Vec<&Path> = outputs.into_iter().filter_map(Option::as_deref).collect();
        let mut lists: Vec<&Path> = lists.into_iter().filter_map(Option::as_deref).collect();
        for bounds in [&model.lower, &model.upper] {
            if let Some(Bounds::File(path)) = bounds {
                lists.push(path);
            }
        }
        front::check_outputs(&outputs, &lists)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model (with --resume, the defaults are the saved model's)")]
pub struct ModelArgs {
    /// The loss: for numbers, two classes, counts, or more classes [default: squared]
    #[arg(long, value_parser = one_of(Loss::ALL, Loss::name))]
    loss: Option<Loss>,
    /// The penalty's shape; mcp and scad do not shrink large coefficients [default: l1]
    #[arg(long, value_parser = one_of(Penalty::ALL, Penalty::name))]
    penalty: Option<Penalty>,
    /// Where mcp or scad becomes flat, in units of its slope at zero [default: 3, or 3.7 for scad]
    #[arg(long, value_name = "GAMMA", allow_negative_numbers = true)]
    concavity: Option<f64>,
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
    /// The l1 share of the penalty: 1 is the LASSO, 0 is ridge; of a list, the best is chosen [default: 1]
    #[arg(
        long,
        value_name = "RHO",
        allow_negative_numbers = true,
        value_delimiter = ','
    )]
    l1_ratio: Vec<f64>,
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
    /// The least value of a coefficient, at most 0: one number, or a file with one for each feature
    #[arg(long, value_name = "BOUND|FILE", allow_hyphen_values = true)]
    pub lower: Option<Bounds>,
    /// The largest value of a coefficient, at least 0, likewise
    #[arg(long, value_name = "BOUND|FILE", allow_hyphen_values = true)]
    pub upper: Option<Bounds>,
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
    /// Cross-validate on your own folds: one id for each sample
    #[arg(long, value_name = "FILE", conflicts_with_all = ["alpha", "alpha_ratio", "folds"])]
    pub fold_ids: Option<PathBuf>,
    /// The same, from a column of a table
    #[arg(long, value_name = "COLUMN", conflicts_with_all = ["alpha", "alpha_ratio", "folds", "fold_ids"])]
    pub fold_column: Option<String>,
    /// Choose the alpha with the least held-out error, or the largest within a standard error of it [default: min]
    #[arg(long, value_parser = one_of(Selection::ALL, Selection::name), conflicts_with_all = ["alpha", "alpha_ratio"])]
    select: Option<Selection>,
    /// What the folds measure; auc is for the logistic loss [default: loss]
    #[arg(long, value_parser = one_of(Criterion::ALL, Criterion::name), conflicts_with_all = ["alpha", "alpha_ratio"])]
    measure: Option<Criterion>,
}

impl ModelArgs {
    /// `options`, overridden by the flags that were given, and checked. No file is read.
    pub fn applied_to(&self, mut options: Options) -> Result<Options> {
        let (loss, penalty) = (
            self.loss.unwrap_or(options.loss),
            self.penalty.unwrap_or(options.penalty),
        );
        // A saved α means nothing under another loss or scaling.
        let standardize = (options.standardize || self.standardize) && !self.no_standardize;
        let is_rescaled = loss != options.loss || standardize != options.standardize;
        let has_folds =
            self.folds.is_some() || self.fold_ids.is_some() || self.fold_column.is_some();
        let chooses = self.select.is_some() || self.measure.is_some() || self.l1_ratio.len() > 1;
        if is_rescaled || has_folds || chooses || self.path_end.is_some() {
            options.alpha = Alpha::CrossValidated;
        }
        let alpha = self
            .alpha
            .map(Alpha::Value)
            .or(self.alpha_ratio.map(Alpha::Ratio));
        (options.loss, options.alpha) = (loss, alpha.unwrap_or(options.alpha));
        options.l1_ratio = self.l1_ratio.first().copied().unwrap_or(options.l1_ratio);
        if self.l1_ratio.len() > 1 {
            if alpha.is_some() {
                return Err(front::invalid(
                    "several values of --l1-ratio are chosen among by cross-validation, so give no alpha",
                ));
            }
            options.l1_ratios.clone_from(&self.l1_ratio);
        }
        options.concavity =
            (self.concavity).or(options.concavity.filter(|_| penalty == options.penalty));
        options.penalty = penalty;
        options.selection = self.select.unwrap_or_default();
        options.criterion = self.measure.unwrap_or_default();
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
