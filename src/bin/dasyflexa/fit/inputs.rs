//! Reads and checks all that `fit` is given, before it solves.

use std::borrow::Cow;
use std::path::Path;

use dasyflexa::front::{self, ColumnChoices, Console};
use dasyflexa::io::{Purpose, Samples, SavedRegression};
use dasyflexa::regression::{Alpha, Loss, Model, Options};
use dasyflexa::{Peers, Result};

use super::args::{Args, Bounds};
use super::report;
use super::score::Score;

/// A cross-validation standardizes a table whose features' spreads differ by more than this…
const WIDE_SCALES: f64 = 5.0;
/// …and any other run warns if they differ by more than this.
const UNFAIR_SCALES: f64 = 100.0;

/// Everything that is read before the solve.
pub(super) struct Inputs {
    pub samples: Samples,
    /// The samples' weights in the fit, where held-out ones have none, and in the score.
    pub weights: Option<Vec<f64>>,
    pub held_out_weights: Option<Vec<f64>>,
    pub test: Option<Samples>,
    pub start: Option<Model>,
    pub options: Options,
    /// How far the features' spreads differ, if that is why they are standardized.
    pub evened_scales: Option<f64>,
}

impl Inputs {
    /// `alpha` is absent if a resumed run should choose it again.
    pub fn saved(&self, model: &Model, alpha: Option<f64>) -> Result<SavedRegression> {
        let mut options = self.options.clone();
        options.alpha = alpha.map_or(Alpha::CrossValidated, Alpha::Value);
        SavedRegression::new(model.clone(), Some(self.samples.schema.clone()), options)
    }

    /// A coefficient's class, if the model has a row for each, and its feature's name.
    pub fn names(&self, index: usize) -> (Option<&str>, Cow<'_, str>) {
        let schema = &self.samples.schema;
        (
            self.class(index / schema.features()),
            schema.name(index % schema.features()),
        )
    }

    /// The class of a row of coefficients, if there are several.
    pub fn class(&self, row: usize) -> Option<&str> {
        (self.options.loss == Loss::Multinomial).then(|| &self.samples.schema.classes()[row][..])
    }

    pub fn test_score(&self, model: &Model, peers: &Peers) -> Result<Option<Score>> {
        match (&self.test, &self.held_out_weights) {
            (Some(test), _) => Score::new(model, test, None, peers).map(Some),
            (None, Some(weights)) => {
                Score::new(model, &self.samples, Some(weights), peers).map(Some)
            }
            (None, None) => Ok(None),
        }
    }
}

pub(super) fn load(args: &Args, console: &Console, peers: &Peers) -> Result<Inputs> {
    let resumed = args
        .run
        .resume
        .as_ref()
        .map(SavedRegression::load)
        .transpose()?;
    let saved_options = resumed.as_ref().map(|saved| saved.options.clone());
    let mut options = args.model.applied_to(saved_options.unwrap_or_default())?;
    let choices = ColumnChoices {
        categorical: args.categorical.clone(),
        numeric: args.numeric.clone(),
        offset: (args.offset.clone()).or_else(|| resumed.as_ref()?.schema.offset_column()),
        weights: args.weights_column.clone(),
        folds: args.model.fold_column.clone(),
        may_drop_numbers: options.alpha == Alpha::CrossValidated,
        resumed: resumed.as_ref().map(|saved| saved.schema.clone()),
    };
    let read = |path: &Path, purpose: Purpose<'_>| {
        let reading = console.loading(args.table.read_options(args.run.threads));
        let samples = front::read_own_samples(path, purpose, &choices, reading, peers);
        console.clear();
        samples.inspect(|samples| samples.warnings.iter().for_each(|text| console.warn(text)))
    };
    let training = Purpose::Training {
        loss: options.loss,
        target: args.target.as_deref(),
        ignored: &args.ignore,
    };
    let mut samples = read(&args.data, training)?;
    let (mut weights, fold_ids) = samples.take_weights_and_folds();
    let (schema, rows) = (&samples.schema, samples.targets.len());
    let test = args
        .run
        .test
        .as_ref()
        .map(|path| read(path, Purpose::Scoring(schema)))
        .transpose()?;

    let mut start = None;
    if let Some(saved) = &resumed {
        let keeps_lists = (options.groups.is_some() && args.model.groups.is_none())
            || (options.penalty_weights.is_some() && args.model.penalty_weights.is_none())
            || (options.lower_bounds.is_some() && args.model.lower.is_none())
            || (options.upper_bounds.is_some() && args.model.upper.is_none());
        if keeps_lists && !saved.has_features_of(schema) {
            return Err(front::invalid(
                "the model to --resume has other features than the data, so give its --groups and --penalty-weights again, and its --lower and --upper",
            ));
        }
        if (saved.model.loss() == Loss::Multinomial) != (options.loss == Loss::Multinomial) {
            return Err(front::invalid(
                "--resume cannot change a loss to or from multinomial",
            ));
        }
        let (model, lost) = saved.aligned_with(schema)?;
        if lost > 0 {
            console.warn(format!(
                "{lost} features of the saved model are not in the data, and are dropped"
            ));
        }
        start = Some(model);
    }
    options.fold_ids = fold_ids;
    read_lists(args, &samples, &mut options)?;
    if let Some(path) = &args.weights {
        weights = Some(samples.read_weights(path)?);
    }
    let held_out_weights = (args.run.holdout)
        .map(|fraction| {
            hold_out(
                weights.get_or_insert_with(|| vec![1.0; rows]),
                &samples,
                fraction,
                args.run.solve.seed,
            )
        })
        .transpose()?;
    check_targets(&samples, weights.as_deref(), &options, console)?;
    samples.deal_columns(options.groups.as_deref(), peers)?;
    let mut evened_scales = None;
    let has_penalty = !matches!(options.alpha, Alpha::Value(0.0) | Alpha::Ratio(0.0));
    if !options.standardize && !args.model.no_standardize && has_penalty {
        let ratio = samples.scale_ratio(peers)?;
        if options.alpha == Alpha::CrossValidated && samples.is_table() && ratio > WIDE_SCALES {
            (options.standardize, evened_scales) = (true, Some(ratio));
        } else if ratio > UNFAIR_SCALES {
            console.warn(format!(
                "the features' scales differ by a factor of {}, so the penalty falls mostly on the \
                 small ones; give --standardize, or --no-standardize if that is meant",
                front::significant(ratio, 2)
            ));
        }
    }
    Ok(Inputs {
        evened_scales,
        samples,
        weights,
        held_out_weights,
        test,
        start,
        options,
    })
}

/// Sets the options that have a value for each feature or sample.
fn read_lists(args: &Args, samples: &Samples, options: &mut Options) -> Result<()> {
    let model = &args.model;
    if let Some(path) = &model.groups {
        options.groups = Some(samples.read_groups(path)?);
    }
    if let Some(path) = &model.penalty_weights {
        options.penalty_weights = Some(samples.read_penalty_weights(path)?);
    }
    if let Some(path) = &model.fold_ids {
        options.fold_ids = Some(samples.read_fold_ids(path)?);
    }
    for (given, bounds) in [
        (&model.lower, &mut options.lower_bounds),
        (&model.upper, &mut options.upper_bounds),
    ] {
        match given {
            Some(Bounds::All(bound)) => *bounds = Some(vec![*bound; samples.schema.features()]),
            Some(Bounds::File(path)) => *bounds = Some(samples.read_bounds(path)?),
            None => {}
        }
    }
    Ok(())
}

/// Refuses a class that is too rare, by the name that the solver does not know.
fn check_targets(
    samples: &Samples,
    weights: Option<&[f64]>,
    options: &Options,
    console: &Console,
) -> Result<()> {
    let rows =
        (0..samples.targets.len()).filter(|&row| weights.is_none_or(|weights| weights[row] > 0.0));
    let mut targets = rows.map(|row| samples.targets[row]);
    let classes = samples.schema.classes();
    if options.loss == Loss::Poisson && targets.clone().all(|count| count == 0.0) {
        console.warn(
            "every count is zero, so the best model predicts zero and no intercept is low enough",
        );
    }
    if classes.is_empty() {
        return Ok(());
    }
    let mut counts = vec![0_usize; classes.len()];
    targets
        .by_ref()
        .for_each(|class| counts[class as usize] += 1);
    for (class, count) in classes
        .iter()
        .map(|class| report::printable(class))
        .zip(counts)
    {
        if count == 0 {
            return Err(front::invalid(format!(
                "no sample of class {class} is left to fit: all are held out or have no weight"
            )));
        } else if count == 1 && options.alpha == Alpha::CrossValidated {
            return Err(front::invalid(format!(
                "cross-validation needs at least two samples of each class, but class {class} has only one; give --alpha or --alpha-ratio instead"
            )));
        }
    }
    Ok(())
}

/// Moves the weights of a random share of the samples, the same of each class, to a new vector.
fn hold_out(weights: &mut [f64], samples: &Samples, fraction: f64, seed: u64) -> Result<Vec<f64>> {
    let mut rows: Vec<usize> = (0..weights.len())
        .filter(|&row| weights[row] > 0.0)
        .collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut rows);
    if !samples.schema.classes().is_empty() {
        rows.sort_by_key(|&row| samples.targets[row] as usize);
    }
    let count = (fraction * rows.len() as f64).round() as usize;
    if count == 0 || count == rows.len() {
        let message = format!(
            "--holdout {fraction} would hold out {count} of {} samples",
            rows.len()
        );
        return Err(front::invalid(message));
    }
    let mut held_out = vec![0.0; weights.len()];
    for row in (0..count).map(|turn| rows[(2 * turn + 1) * rows.len() / (2 * count)]) {
        std::mem::swap(&mut held_out[row], &mut weights[row]);
    }
    Ok(held_out)
}
