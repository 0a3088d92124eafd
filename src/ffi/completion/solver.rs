//! A completion solver: borrowed triplets, options, and the set-up that solves share.

use std::ffi::c_void;

use super::model::LowRank;
use super::triplets::Triplets;
use crate::completion::{self, Bias, Counts, Hooks, Options, Precision, Scale, Tuning, Weighting};
use crate::ffi::arrays::{Base, Floats, expect_count, size};
use crate::ffi::boundary::{Out, Outcome, Refusal, decode, flag};
use crate::ffi::codes::*;
use crate::ffi::model::{Fitted, Model};
use crate::ffi::report::Findings;
use crate::ffi::settings::automatic_if_zero;
use crate::ffi::solver::{Problem, Solver, hand_over_model, with};
use crate::{Progress, Report, Settings, Status};

const SCALES: [(i32, Scale); 4] = [
    (DFX_SCALE_NONE, Scale::None),
    (DFX_SCALE_AUTO, Scale::Auto),
    (DFX_SCALE_COLUMNS, Scale::Columns),
    (DFX_SCALE_BOTH, Scale::Both),
];

const COUNTS: [(i32, Counts); 3] = [
    (DFX_COUNTS_LINEAR, Counts::Linear),
    (DFX_COUNTS_LOG, Counts::Log),
    (DFX_COUNTS_BINARY, Counts::Binary),
];

/// A solver that is set up, and what it was set up with.
struct Live {
    solver: completion::Solver,
    options: Options,
    rank: usize,
}

#[derive(Default)]
pub(in crate::ffi) struct Completion {
    triplets: Option<Triplets>,
    pub options: Options,
    /// The options with the penalties that were chosen for them.
    chosen: Option<Options>,
    live: Option<Live>,
    /// The current point, while there is no live solver to hold it.
    pub point: Option<completion::Model>,
}

fn no_entries() -> Refusal {
    Refusal::state("there are no entries; call dfx_completion_set_entries first")
}

impl Completion {
    pub fn of(problem: &mut Problem) -> Outcome<&mut Self> {
        match problem {
            Problem::Completion(completion) => Ok(completion),
            other => Err(other.is_not("completion")),
        }
    }

    /// Gives up the threads and the set-up. The point stays, unless a fork took the threads.
    pub fn release(&mut self) {
        if let Some(live) = self.live.take() {
            self.point = live.solver.model().ok();
        }
    }

    pub fn warm_start(&mut self, model: &completion::Model) -> Outcome {
        let shape = self.triplets.as_ref().ok_or_else(no_entries)?.shape;
        if model.shape() != shape {
            let ((rows, cols), (need_rows, need_cols)) = (model.shape(), shape);
            return Err(Refusal::input(format!(
                "the model is {rows} x {cols}, but the matrix is {need_rows} x {need_cols}"
            )));
        }
        match &mut self.live {
            Some(live) if live.rank == model.rank() => {
                live.solver.warm_start(model)?;
                live.options.rank = Some(live.rank);
            }
            _ => (self.live, self.point) = (None, Some(model.clone())),
        }
        self.options.rank = Some(model.rank());
        self.chosen
            .take_if(|chosen| chosen.rank != self.options.rank);
        Ok(())
    }

    pub fn solve(&mut self, settings: &Settings, progress: Option<Progress>) -> Outcome<Findings> {
        let options = self.chosen.as_ref().unwrap_or(&self.options).clone();
        let is_kept = |live: &Live| unpenalised(&live.options) == unpenalised(&options);
        if options.lambda.is_none() || !self.live.as_ref().is_some_and(is_kept) {
            self.release();
        }
        let entries = self.triplets.as_ref().ok_or_else(no_entries)?.entries();
        let start = self.point.as_ref().filter(|model| {
            model.shape() == entries.shape() && options.rank.is_none_or(|rank| rank == model.rank())
        });
        let Some(lambda) = options.lambda else {
            let hooks = Hooks {
                start,
                progress: progress.map(|progress| progress as _),
                ..Hooks::default()
            };
            let fit = completion::complete_with(&entries, &options, settings, hooks)?;
            let chosen = fit.model.options();
            let is_whole = !matches!(fit.report.status, Status::Interrupted | Status::TimeLimit);
            self.chosen = is_whole.then(|| chosen.clone());
            let findings = findings(fit.report, fit.model.rank(), chosen, fit.tuning);
            self.point = Some(fit.model);
            return Ok(findings);
        };
        let live = match &mut self.live {
            Some(live) => live,
            none => {
                let rank = options.rank.or(start.map(completion::Model::rank));
                let ranked = Options {
                    rank,
                    ..options.clone()
                };
                let mut solver = completion::Solver::new(&entries, &ranked, settings)?;
                start.map_or(Ok(()), |start| solver.warm_start(start))?;
                let rank = rank.map_or_else(|| solver.model().map(|model| model.rank()), Ok)?;
                self.point = None;
                let options = options.clone();
                none.insert(Live {
                    solver,
                    options,
                    rank,
                })
            }
        };
        if live.options != options {
            let (xi, bias_lambda) = (
                options.xi.unwrap_or(lambda),
                options.bias_lambda.unwrap_or(0.0),
            );
            live.solver.set_penalties(lambda, xi, bias_lambda)?;
            live.options = options;
        }
        live.solver.settings_mut().clone_from(settings);
        let report = live.solver.solve_observed(progress, None)?;
        let options = Options {
            scale: live.solver.chosen_scale(),
            ..live.options.clone()
        };
        Ok(findings(report, live.rank, &options, None))
    }
}

fn unpenalised(options: &Options) -> Options {
    let (lambda, xi, bias_lambda) = (None, None, None);
    Options {
        lambda,
        xi,
        bias_lambda,
        ..options.clone()
    }
}

pub(super) fn findings(
    report: Report,
    rank: usize,
    options: &Options,
    tuning: Option<Tuning>,
) -> Findings {
    let chosen = SCALES.iter().find(|known| known.1 == options.scale);
    let counts = options.implicit.then(|| options.counts.unwrap_or_default());
    let counts = COUNTS.iter().find(|known| Some(known.1) == counts);
    let ranking = tuning.and_then(|tuning| tuning.ranking);
    let extras = [
        (
            c"confidence",
            options.implicit.then(|| options.confidence.unwrap_or(1.0)),
        ),
        (c"counts", counts.map(|known| known.0.into())),
        (c"held_out_ndcg", ranking.map(|ranking| ranking.model.ndcg)),
        (
            c"held_out_popular_ndcg",
            ranking.map(|ranking| ranking.popular.ndcg),
        ),
        (c"scale", chosen.map(|known| known.0.into())),
        (c"refit", options.refit.or(Some(0.0))),
        (c"error_ratio", tuning.map(|tuning| tuning.error_ratio)),
        (c"rank", Some(rank as f64)),
        (c"lambda", options.lambda),
        (c"xi", options.xi.or(options.lambda)),
        (c"bias_lambda", options.bias_lambda.or(Some(0.0))),
        (c"held_out_rmse", tuning.map(|tuning| tuning.held_out_rmse)),
        (
            c"biases_only_rmse",
            tuning.map(|tuning| tuning.biases_only_rmse),
        ),
        (c"seconds.tuning", tuning.map(|tuning| tuning.seconds)),
    ];
    Findings::new(report, &extras)
}

fn with_completion(
    solver: Option<&Solver>,
    body: impl FnOnce(&mut Completion, Base) -> Outcome,
) -> i32 {
    with(solver, |state| {
        body(Completion::of(&mut state.problem)?, state.base)
    })
}

fn set<T>(
    solver: Option<&Solver>,
    field: fn(&mut Options) -> &mut T,
    value: impl FnOnce() -> Outcome<T>,
) -> i32 {
    with_completion(solver, |problem, _| {
        let mut options = problem.options.clone();
        *field(&mut options) = value()?;
        options.validate()?;
        if options != problem.options {
            (problem.options, problem.chosen) = (options, None);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_set_entries(
    solver: Option<&Solver>,
    rows: i32,
    cols: i32,
    count: i64,
    row_indices: *const i32,
    col_indices: *const i32,
    values: *const c_void,
    value_type: i32,
) -> i32 {
    with_completion(solver, |problem, base| {
        let (shape, count) = (
            (size("rows", rows)?, size("cols", cols)?),
            size("count", count)?,
        );
        let (indices, values) = ([row_indices, col_indices], (values, value_type));
        // SAFETY: the header's contract, under which the arrays are borrowed.
        problem.triplets = Some(unsafe { Triplets::new(shape, count, indices, values, base)? });
        problem.chosen = None;
        problem.release();
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_set_values(
    solver: Option<&Solver>,
    count: i64,
    values: *const c_void,
    value_type: i32,
) -> i32 {
    with_completion(solver, |problem, base| {
        if problem.options.implicit {
            // New counts can change which pairs there are.
            problem.release();
        }
        let (triplets, count) = (
            problem.triplets.as_mut().ok_or_else(no_entries)?,
            size("count", count)?,
        );
        expect_count("values", count, triplets.len())?;
        // SAFETY: the header's contract, under which the array is borrowed.
        let values =
            unsafe { Floats::new("values", values, value_type, count)? }.finite("values", base)?;
        let before = std::mem::replace(&mut triplets.values, values);
        let outcome = (problem.live.as_mut())
            .map_or(Ok(()), |live| live.solver.set_values(&triplets.entries()));
        Ok(outcome.inspect_err(|_| triplets.values = before)?)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_set_weights(
    solver: Option<&Solver>,
    count: i64,
    weights: *const c_void,
    weight_type: i32,
) -> i32 {
    with_completion(solver, |problem, base| {
        let (triplets, count) = (
            problem.triplets.as_mut().ok_or_else(no_entries)?,
            size("count", count)?,
        );
        triplets.weights = if count == 0 {
            None
        } else {
            expect_count("weights", count, triplets.len())?;
            // SAFETY: the header's contract, under which the array is borrowed.
            let weights = unsafe { Floats::new("weights", weights, weight_type, count)? };
            Some(weights.weights("weights", base)?)
        };
        problem.release();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_rank(solver: Option<&Solver>, rank: i32) -> i32 {
    set(solver, |o| &mut o.rank, || automatic_if_zero("rank", rank))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_lambda(solver: Option<&Solver>, lambda: f64) -> i32 {
    set(solver, |o| &mut o.lambda, || Ok(Some(lambda)))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_xi(solver: Option<&Solver>, xi: f64) -> i32 {
    set(solver, |o| &mut o.xi, || Ok(Some(xi)))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_bias_lambda(solver: Option<&Solver>, bias_lambda: f64) -> i32 {
    set(solver, |o| &mut o.bias_lambda, || Ok(Some(bias_lambda)))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_choose_lambda(solver: Option<&Solver>) -> i32 {
    with_completion(solver, |problem, _| {
        (problem.options, problem.chosen) = (unpenalised(&problem.options), None);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_weighting(solver: Option<&Solver>, weighting: i32) -> i32 {
    let choices = [
        (DFX_WEIGHTING_PLAIN, Weighting::Plain),
        (DFX_WEIGHTING_COUNT, Weighting::Count),
        (DFX_WEIGHTING_SQRT, Weighting::Sqrt),
    ];
    let weighting = || decode("weighting", weighting, "a DFX_WEIGHTING_ code", &choices);
    set(solver, |o| &mut o.weighting, weighting)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_scale(solver: Option<&Solver>, scale: i32) -> i32 {
    let scale = || decode("scale", scale, "a DFX_SCALE_ code", &SCALES);
    set(solver, |o| &mut o.scale, scale)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_refit(solver: Option<&Solver>, variance: f64) -> i32 {
    set(
        solver,
        |o| &mut o.refit,
        || Ok((variance != 0.0).then_some(variance)),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_implicit(solver: Option<&Solver>, enabled: i32) -> i32 {
    set(solver, |o| &mut o.implicit, || flag("enabled", enabled))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_confidence(solver: Option<&Solver>, confidence: f64) -> i32 {
    set(
        solver,
        |o| &mut o.confidence,
        || Ok((confidence != -1.0).then_some(confidence)),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_counts(solver: Option<&Solver>, counts: i32) -> i32 {
    let given = || decode("counts", counts, "a DFX_COUNTS_ code", &COUNTS);
    set(
        solver,
        |o| &mut o.counts,
        || (counts != DFX_COUNTS_AUTO).then(given).transpose(),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_bias(solver: Option<&Solver>, enabled: i32) -> i32 {
    let bias = || flag("enabled", enabled).map(|on| if on { Bias::Full } else { Bias::None });
    set(solver, |o| &mut o.bias, bias)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_nonnegative(solver: Option<&Solver>, enabled: i32) -> i32 {
    set(solver, |o| &mut o.nonnegative, || flag("enabled", enabled))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_set_precision(solver: Option<&Solver>, precision: i32) -> i32 {
    let choices = [(DFX_F32, Precision::F32), (DFX_F64, Precision::F64)];
    let precision = || decode("precision", precision, "DFX_F32 or DFX_F64", &choices);
    set(solver, |o| &mut o.precision, precision)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_get_model(
    solver: Option<&Solver>,
    with_seen: i32,
    model: Out<Option<Box<Model>>>,
) -> i32 {
    hand_over_model(solver, model, |state| {
        let problem = Completion::of(&mut state.problem)?;
        let entries = problem.triplets.as_ref().ok_or_else(no_entries)?.entries();
        let model = match (&problem.live, &problem.point) {
            (Some(live), _) => live.solver.model()?,
            (None, Some(point)) if point.shape() == entries.shape() => point.clone(),
            _ => return Err(Refusal::state("there is no model until dfx_solve has run")),
        };
        let seen = flag("with_seen", with_seen)?.then(|| model.seen_in(&entries));
        let seen = seen.transpose()?.unwrap_or_default();
        Ok(Fitted::Completion(LowRank::new(model, seen)))
    })
}
