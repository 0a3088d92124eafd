//! `dasyflexa fit`: fits a sparse linear model to a data file.

mod args;
mod figure;
mod predict;
mod report;
mod score;

use std::borrow::Cow;
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

pub use args::Args;
use args::Bounds;
use dasyflexa::front::{self, ColumnChoices, Console, Signals};
use dasyflexa::io::{Purpose, Samples, SavedRegression};
use dasyflexa::regression::{Alpha, Fit, Hooks, Loss, Model, Options, Solver};
use dasyflexa::{Peers, Result, Settings, Status};
pub use predict::predict_samples;
use report::Outcome;
use score::Score;

/// Only the estimate of the time left uses it, when `--tol` is absent.
const USUAL_TOLERANCE: f64 = 1e-6;
/// A cross-validation standardizes a table whose features' spreads differ by more than this…
const WIDE_SCALES: f64 = 5.0;
/// …and any other run warns if they differ by more than this.
const UNFAIR_SCALES: f64 = 100.0;

/// Everything that is read before the solve.
struct Inputs {
    samples: Samples,
    /// The samples' weights in the fit, where held-out ones have none, and in the score.
    weights: Option<Vec<f64>>,
    held_out_weights: Option<Vec<f64>>,
    test: Option<Samples>,
    start: Option<Model>,
    options: Options,
    /// How far the features' spreads differ, if that is why they are standardized.
    evened_scales: Option<f64>,
}

impl Inputs {
    /// `alpha` is absent if a resumed run should choose it again.
    fn saved(&self, model: &Model, alpha: Option<f64>) -> Result<SavedRegression> {
        let mut options = self.options.clone();
        options.alpha = alpha.map_or(Alpha::CrossValidated, Alpha::Value);
        SavedRegression::new(model.clone(), Some(self.samples.schema.clone()), options)
    }

    /// A coefficient's class, if the model has a row for each, and its feature's name.
    fn names(&self, index: usize) -> (Option<&str>, Cow<'_, str>) {
        let schema = &self.samples.schema;
        (
            self.class(index / schema.features()),
            schema.name(index % schema.features()),
        )
    }

    /// The class of a row of coefficients, if there are several.
    fn class(&self, row: usize) -> Option<&str> {
        (self.options.loss == Loss::Multinomial).then(|| &self.samples.schema.classes()[row][..])
    }

    fn test_score(&self, model: &Model, peers: &Peers) -> Result<Option<Score>> {
        match (&self.test, &self.held_out_weights) {
            (Some(test), _) => Score::new(model, test, None, peers).map(Some),
            (None, Some(weights)) => {
                Score::new(model, &self.samples, Some(weights), peers).map(Some)
            }
            (None, None) => Ok(None),
        }
    }
}

pub fn run(args: &Args, peers: &Peers) -> Result<ExitCode> {
    let (console, mut settings) = (args.run.console(), args.run.settings(peers)?);
    if peers.rank() == 0 {
        args.check_outputs()?;
    }
    let lists = [
        &args.model.fold_ids,
        &args.weights,
        &args.model.groups,
        &args.model.penalty_weights,
    ];
    let others = [&args.run.test, &args.run.resume].into_iter().chain(lists);
    let mut paths = [&args.data].into_iter().chain(others.flatten());
    paths.try_for_each(|path| front::check_shared_input(path, peers))?;
    let started = Instant::now();
    let mut inputs = load(args, &console, peers)?;
    let load_seconds = started.elapsed().as_secs_f64();

    let signals = Signals::catch()?;
    settings.cancel = signals.token();
    let solved = solve(args, &inputs, &settings, &console);
    console.clear();
    let (fit, path) = solved?;
    if let Some(search) = &fit.validation {
        inputs.options.l1_ratio = search.l1_ratio;
    }
    let training = Score::new(
        &fit.model,
        &inputs.samples,
        inputs.weights.as_deref(),
        peers,
    );
    let test = inputs.test_score(&fit.model, peers);
    if peers.rank() > 0 {
        return training
            .and(test)
            .map(|_| signals.exit_code(fit.report.status));
    }

    // One output that fails must not cost the user the others, nor the report.
    let status = fit.report.status;
    let is_alpha_settled = !fit
        .validation
        .as_ref()
        .is_some_and(|search| search.is_cut_short);
    let saved = (args
        .run
        .model
        .as_ref()
        .filter(|_| status != Status::Diverged))
    .map(|file| {
        inputs
            .saved(&fit.model, is_alpha_settled.then_some(fit.alpha))?
            .save(file)
    });
    let outcome = Outcome {
        args,
        inputs: &inputs,
        fit: &fit,
        path: &path,
        training: training?,
        test: test?,
        is_saved: matches!(saved, Some(Ok(()))),
        load_seconds,
    };
    let written = figure::write_files(&outcome);
    let printed = outcome.print(&console);
    saved.transpose().and(written).and(printed)?;
    Ok(signals.exit_code(status))
}

fn load(args: &Args, console: &Console, peers: &Peers) -> Result<Inputs> {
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

/// The fit to report, whose times cover all the work, and the path if one is wanted.
fn solve(
    args: &Args,
    inputs: &Inputs,
    settings: &Settings,
    console: &Console,
) -> Result<(Fit, Vec<Fit>)> {
    let started = Instant::now();
    let (data, options) = inputs.samples.own_problem(&inputs.options)?;
    let data = inputs
        .weights
        .as_ref()
        .map_or(data, |weights| data.with_weights(weights));
    let mut solver = Solver::new(&data, &options, settings)?;
    if let Some(start) = &inputs.start {
        solver.warm_start(start)?;
    }
    let mut watch = Watch {
        args,
        inputs,
        settings,
        console,
        started,
        period: args.run.checkpoint_every,
        last_saved: started,
    };
    let is_validated = inputs.options.alpha == Alpha::CrossValidated;
    let wants_path = args.model.path.is_some()
        || args.path_file.is_some()
        || (is_validated && args.run.plot.is_some());
    if !wants_path {
        return Ok((watch.solve(&mut solver)?, Vec::new()));
    }
    let chosen = is_validated.then(|| watch.solve(&mut solver)).transpose()?;
    if let Some(fit) = chosen.as_ref().filter(|fit| is_stopped(fit)) {
        return Ok((fit.clone(), Vec::new()));
    }
    let alphas = match (
        inputs.options.alpha,
        chosen.as_ref().and_then(|fit| fit.validation.as_ref()),
    ) {
        (_, Some(search)) if args.model.path.is_none() => search.alphas.clone(),
        (Alpha::Value(last), _) => {
            descent(solver.largest_alpha()?, last, inputs.options.path_length)
        }
        (Alpha::Ratio(ratio), _) => {
            let largest = solver.largest_alpha()?;
            descent(largest, ratio * largest, inputs.options.path_length)
        }
        _ => solver.alphas()?,
    };
    if chosen.is_some() {
        // A checkpoint is of the chosen model, and not of the path that is drawn around it.
        watch.period = None;
    }
    let path = watch.path(&mut solver, &alphas)?;
    let mut fit = chosen.unwrap_or_else(|| {
        let mut last = path[path.len() - 1].clone();
        last.report.seconds.setup = path[0].report.seconds.setup;
        last.report.sweeps = path.iter().map(|fit| fit.report.sweeps).sum();
        last.report.asynchrony.global_steps = path
            .iter()
            .map(|fit| fit.report.asynchrony.global_steps)
            .sum();
        last
    });
    fit.report.seconds.solve = started.elapsed().as_secs_f64() - fit.report.seconds.setup;
    Ok((fit, path))
}

fn is_stopped(fit: &Fit) -> bool {
    matches!(fit.report.status, Status::TimeLimit | Status::Interrupted)
}

/// `len` values that are evenly spaced in logarithm, and end at `last` even if that is zero.
fn descent(largest: f64, last: f64, len: usize) -> Vec<f64> {
    let end = if last > 0.0 {
        last / largest.max(last)
    } else {
        1e-4
    };
    let alpha = |index| largest.max(last) * end.powf(index as f64 / (len - 1) as f64);
    (0..len - 1).map(alpha).chain([last]).collect()
}

/// Shows progress, saves checkpoints and keeps to the time limit, over one solve or many.
struct Watch<'w> {
    args: &'w Args,
    inputs: &'w Inputs,
    settings: &'w Settings,
    console: &'w Console,
    started: Instant,
    /// Between checkpoints.
    period: Option<Duration>,
    last_saved: Instant,
}

impl Watch<'_> {
    fn solve(&mut self, solver: &mut Solver<'_>) -> Result<Fit> {
        let (console, period) = (self.console, self.period);
        let mut progress = console.solving(self.settings, USUAL_TOLERANCE);
        let mut tuning = |tried, most| console.tuning(tried, most);
        let mut checkpoint = |model: &Model, alpha| self.checkpoint(model, alpha);
        let mut hooks = Hooks::default();
        hooks.progress = Some(&mut progress);
        hooks.tuning = Some(&mut tuning);
        hooks.checkpoint = period.map(|period| (period, &mut checkpoint as _));
        solver.solve_with(hooks)
    }

    /// The workers share a path's values, unless checkpoints must follow it in order.
    fn path(&mut self, solver: &mut Solver<'_>, alphas: &[f64]) -> Result<Vec<Fit>> {
        let mut tuning = |solved, all| self.console.tuning(solved, all);
        if self.period.is_none() {
            self.limit(solver)?;
            let mut hooks = Hooks::default();
            hooks.tuning = Some(&mut tuning);
            return solver.path_with(alphas, hooks);
        }
        let mut path: Vec<Fit> = Vec::new();
        for &alpha in alphas {
            self.console.tuning(path.len(), alphas.len());
            solver.set_alpha(Alpha::Value(alpha))?;
            path.push(self.step(solver)?);
            if path.last().is_some_and(is_stopped) {
                break;
            }
        }
        Ok(path)
    }

    /// Gives the solver what is left of the time limit.
    fn limit(&self, solver: &mut Solver<'_>) -> Result<()> {
        let mut limits = self.settings.clone();
        limits.time_limit =
            (limits.time_limit).map(|limit| limit.saturating_sub(self.started.elapsed()));
        solver.set_limits(&limits)
    }

    /// One solve of a path.
    fn step(&mut self, solver: &mut Solver<'_>) -> Result<Fit> {
        self.limit(solver)?;
        let period = self.period;
        let mut checkpoint = |model: &Model, alpha| self.checkpoint(model, alpha);
        let mut hooks = Hooks::default();
        hooks.checkpoint = period.map(|period| (period, &mut checkpoint as _));
        let fit = solver.solve_with(hooks)?;
        self.checkpoint(&fit.model, fit.alpha)?;
        Ok(fit)
    }

    /// Saves the model if that is due.
    fn checkpoint(&mut self, model: &Model, alpha: f64) -> Result<()> {
        if let Some((file, period)) = self.args.run.model.as_ref().zip(self.period)
            && self.settings.peers.rank() == 0
            && self.last_saved.elapsed() >= period
        {
            // The chosen l1 ratio is not known here, and α means nothing without it.
            let alpha = self.inputs.options.l1_ratios.is_empty().then_some(alpha);
            // The disk may have room again by the end, so a failure does not stop the solve.
            if let Err(error) = self.inputs.saved(model, alpha)?.save(file) {
                self.console
                    .warn(format!("no checkpoint was made: {error}"));
            }
            self.last_saved = Instant::now();
        }
        Ok(())
    }
}
