//! `dasyflexa fit`: fits a sparse linear model to a data file.

mod args;
mod figure;
mod inputs;
mod predict;
mod report;
mod score;

use std::process::ExitCode;
use std::time::{Duration, Instant};

pub use args::Args;
use dasyflexa::front::{self, Console, Signals};
use dasyflexa::regression::{Alpha, Fit, Hooks, Model, Solver};
use dasyflexa::{Peers, Result, Settings, Status};
use inputs::{Inputs, load};
pub use predict::predict_samples;
use report::Outcome;
use score::Score;

/// Only the estimate of the time left uses it, when `--tol` is absent.
const USUAL_TOLERANCE: f64 = 1e-6;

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
