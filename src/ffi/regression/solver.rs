//! A regression solver: a borrowed matrix, options, and the set-up that solves share.

use std::ffi::c_void;

use bytemuck::Pod;

use super::model::{decode_loss, dense, sparse};
use crate::engine::Team;
use crate::ffi::arrays::{Base, Floats, expect_count, size, slice};
use crate::ffi::boundary::{Out, Outcome, Refusal, decode, flag};
use crate::ffi::codes::{DFX_PENALTY_L1, DFX_PENALTY_MCP, DFX_PENALTY_SCAD};
use crate::ffi::model::{Fitted, Model};
use crate::ffi::report::Findings;
use crate::ffi::settings::natural;
use crate::ffi::solver::{Problem, Solver, hand_over_model, with};
use crate::io::SavedRegression;
use crate::regression::{
    self, Alpha, Criterion, Data, Fit, Hooks, Matrix, Options, Penalty, Validation,
};
use crate::{Progress, Settings, Status};

#[derive(Default)]
pub(in crate::ffi) struct Regression {
    /// The caller's arrays. If it changes them it gives them again, and this is not read between.
    pub matrix: Option<Matrix<'static>>,
    pub targets: Vec<f64>,
    pub weights: Option<Vec<f64>>,
    offsets: Option<Vec<f64>>,
    pub options: Options,
    /// Present if a solve is of a whole path.
    pub(super) path: Option<Path>,
    live: Option<regression::Solver<'static>>,
    /// The threads of a solver whose matrix was replaced by one of the same shape.
    spare_team: Option<Team>,
    /// Where a new set-up starts.
    point: Option<regression::Model>,
    /// The last solve's model and α.
    pub fitted: Option<(regression::Model, f64)>,
    /// The same for each value of its path, and its cross-validation.
    pub(super) path_models: Vec<(regression::Model, f64)>,
    pub(super) validation: Option<Validation>,
}

pub(super) enum Path {
    Usual,
    Given(Vec<f64>),
}

fn no_matrix() -> Refusal {
    Refusal::state("there is no matrix; call dfx_regression_set_dense or _set_sparse first")
}

impl Regression {
    pub fn of(problem: &mut Problem) -> Outcome<&mut Self> {
        match problem {
            Problem::Regression(regression) => Ok(regression),
            other => Err(other.is_not("regression")),
        }
    }

    /// Gives up the threads and the set-up. The point stays.
    pub fn release(&mut self) {
        (self.live, self.spare_team) = (None, None);
    }

    fn set_matrix(&mut self, matrix: Matrix<'static>) {
        let shape = |matrix: &Matrix| (matrix.rows(), matrix.cols());
        if self.matrix.as_ref().map(shape) != Some(shape(&matrix)) {
            self.release();
        } else if let Some(live) = self.live.take() {
            self.spare_team = Some(live.into_team());
        }
        self.matrix = Some(matrix);
    }

    pub fn warm_start(&mut self, model: &regression::Model, settings: &Settings) -> Outcome {
        let features = self.matrix.ok_or_else(no_matrix)?.cols();
        if settings.peers.is_alone() {
            expect_count("the model", model.features(), features)?;
        }
        self.live
            .as_mut()
            .map_or(Ok(()), |live| live.warm_start(model))?;
        self.point = Some(model.clone());
        Ok(())
    }

    pub fn solve(&mut self, settings: &Settings, progress: Option<Progress>) -> Outcome<Findings> {
        let live = match &mut self.live {
            Some(live) => live,
            none => {
                let matrix = self.matrix.ok_or_else(no_matrix)?;
                let mut data = Data::new(matrix, &self.targets);
                (data.weights, data.offsets) = (self.weights.as_deref(), self.offsets.as_deref());
                let team = self.spare_team.take();
                let mut solver = regression::Solver::reusing(team, &data, &self.options, settings)?;
                let features = settings.peers.total(matrix.cols())?;
                let shape = (features, solver.rows_of_coefficients());
                let start = (self.point.take())
                    .filter(|start| (start.features(), start.intercepts().len()) == shape);
                start.map_or(Ok(()), |start| solver.warm_start(&start))?;
                none.insert(solver)
            }
        };
        live.set_limits(settings)?;
        live.set_alpha(self.options.alpha)?;
        let mut fits = match &self.path {
            None => vec![live.solve_with(Hooks {
                progress: progress.map(|progress| progress as _),
                ..Hooks::default()
            })?],
            Some(Path::Given(alphas)) => live.path(alphas)?,
            Some(Path::Usual) => live.alphas().and_then(|alphas| live.path(&alphas))?,
        };
        let on_path = fits.iter().filter(|_| self.path.is_some());
        self.path_models = on_path.map(|fit| (fit.model.clone(), fit.alpha)).collect();
        let mut fit = fits.pop().expect("a path has a value");
        // A path has converged only if every value has.
        let mut statuses = fits.iter().map(|fit| fit.report.status);
        if fit.report.status == Status::Converged {
            fit.report.status = statuses
                .find(|&status| status != Status::Converged)
                .unwrap_or(Status::Converged);
        }
        self.point = fit.report.objective.is_finite().then(|| fit.model.clone());
        Ok(self.keep(fit))
    }

    /// Keeps the model, and returns the rest.
    pub fn keep(&mut self, fit: Fit) -> Findings {
        let search = fit.validation.as_ref();
        self.options.l1_ratio = search.map_or(self.options.l1_ratio, |search| search.l1_ratio);
        let extras = [
            (c"alpha", Some(fit.alpha)),
            (c"nonzeros", Some(fit.model.nonzeros().len() as f64)),
            (c"duality_gap", fit.duality_gap),
            (
                c"validation_loss",
                search.map(|search| search.losses[search.chosen]),
            ),
            (
                c"validation_length",
                search.map(|search| search.alphas.len() as f64),
            ),
            (c"l1_ratio", search.map(|search| search.l1_ratio)),
            (
                c"path_length",
                self.path.as_ref().map(|_| self.path_models.len() as f64),
            ),
        ];
        self.validation = fit.validation;
        self.fitted = Some((fit.model, fit.alpha));
        Findings::new(fit.report, &extras)
    }

    /// A fitted model, with the options as far as they still suit it.
    pub(super) fn saved(&self, (model, alpha): (regression::Model, f64)) -> Outcome<Fitted> {
        let mut options = self.options.clone();
        (options.alpha, options.loss) = (Alpha::Value(alpha), model.loss());
        options.criterion = Criterion::Loss;
        let is_followed = options.follower_only().is_some();
        (options.groups).take_if(|groups| is_followed || groups.len() != model.features());
        for list in [
            &mut options.penalty_weights,
            &mut options.lower_bounds,
            &mut options.upper_bounds,
        ] {
            list.take_if(|list| list.len() != model.features());
        }
        Ok(Fitted::Regression(SavedRegression::new(
            model, None, options,
        )?))
    }

    fn set_alpha(&mut self, change: impl FnOnce(&mut Options) -> Outcome<Alpha>) -> Outcome {
        self.revise(|options| change(options).map(|alpha| options.alpha = alpha))?;
        self.path = None;
        Ok(())
    }

    pub(super) fn revise(&mut self, change: impl FnOnce(&mut Options) -> Outcome) -> Outcome {
        let mut options = self.options.clone();
        change(&mut options)?;
        // The matrix and the other options may come later, so the rest waits for the solve.
        options.validate_each()?;
        let alpha = std::mem::replace(&mut options.alpha, self.options.alpha);
        if options != self.options {
            self.release();
        }
        self.options = Options { alpha, ..options };
        Ok(())
    }
}

/// A copy of the caller's list, or `None` if its count is zero.
///
/// # Safety
/// `items` has `count` values.
pub(super) unsafe fn list<S: Pod, T: Pod>(
    name: &str,
    items: *const S,
    count: i32,
) -> Outcome<Option<Vec<T>>> {
    // SAFETY: the caller's.
    let items = unsafe { slice(name, items, size("count", count)?)? };
    Ok((count > 0).then(|| bytemuck::cast_slice(items).to_vec()))
}

pub(super) fn with_regression(
    solver: Option<&Solver>,
    body: impl FnOnce(&mut Regression, Base) -> Outcome,
) -> i32 {
    with(solver, |state| {
        body(Regression::of(&mut state.problem)?, state.base)
    })
}

pub(super) fn set<T>(
    solver: Option<&Solver>,
    field: fn(&mut Options) -> &mut T,
    value: impl FnOnce() -> Outcome<T>,
) -> i32 {
    with_regression(solver, |problem, _| {
        problem.revise(|options| value().map(|value| *field(options) = value))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_dense(
    solver: Option<&Solver>,
    rows: i32,
    cols: i32,
    stride: i64,
    values: *const c_void,
    value_type: i32,
) -> i32 {
    with_regression(solver, |problem, _| {
        // SAFETY: the header's contract, under which the array is borrowed.
        problem.set_matrix(unsafe { dense([rows, cols], stride, (values, value_type))? });
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_sparse(
    solver: Option<&Solver>,
    rows: i32,
    cols: i32,
    starts: *const c_void,
    start_type: i32,
    row_indices: *const i32,
    values: *const c_void,
    value_type: i32,
) -> i32 {
    with_regression(solver, |problem, base| {
        let (starts, values) = ((starts, start_type), (values, value_type));
        // SAFETY: the header's contract, under which the arrays are borrowed.
        problem.set_matrix(unsafe { sparse([rows, cols], starts, row_indices, values, base)? });
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_targets(
    solver: Option<&Solver>,
    count: i32,
    targets: *const c_void,
    target_type: i32,
) -> i32 {
    with_regression(solver, |problem, base| {
        // SAFETY: the header's contract.
        let targets =
            unsafe { Floats::new("targets", targets, target_type, size("count", count)?)? };
        let targets = targets.finite("targets", base)?.to_vec();
        match &mut problem.live {
            Some(live) if targets.len() == problem.targets.len() => live.set_targets(&targets)?,
            // A matrix of another height may follow.
            _ => problem.live = None,
        }
        problem.targets = targets;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_weights(
    solver: Option<&Solver>,
    count: i32,
    weights: *const c_void,
    weight_type: i32,
) -> i32 {
    with_regression(solver, |problem, base| {
        problem.weights = match size("count", count)? {
            0 => None,
            count => {
                // SAFETY: the header's contract.
                let weights = unsafe { Floats::new("weights", weights, weight_type, count)? };
                Some(weights.weights("weights", base)?.to_vec())
            }
        };
        problem.release();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_alpha(solver: Option<&Solver>, alpha: f64) -> i32 {
    with_regression(solver, |problem, _| {
        problem.set_alpha(|_| Ok(Alpha::Value(alpha)))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_alpha_ratio(solver: Option<&Solver>, ratio: f64) -> i32 {
    with_regression(solver, |problem, _| {
        problem.set_alpha(|_| Ok(Alpha::Ratio(ratio)))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_choose_alpha(
    solver: Option<&Solver>,
    folds: i32,
    path_length: i32,
) -> i32 {
    with_regression(solver, |problem, _| {
        problem.set_alpha(|options| {
            options.folds = natural("folds", folds)?;
            options.path_length = natural("path_length", path_length)?;
            Ok(Alpha::CrossValidated)
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_l1_ratio(solver: Option<&Solver>, l1_ratio: f64) -> i32 {
    with_regression(solver, |problem, _| {
        problem.revise(|options| {
            (options.l1_ratio, options.l1_ratios) = (l1_ratio, Vec::new());
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_penalty(
    solver: Option<&Solver>,
    penalty: i32,
    concavity: f64,
) -> i32 {
    let choices = [
        (DFX_PENALTY_L1, Penalty::L1),
        (DFX_PENALTY_MCP, Penalty::Mcp),
        (DFX_PENALTY_SCAD, Penalty::Scad),
    ];
    with_regression(solver, |problem, _| {
        problem.revise(|options| {
            options.penalty = decode("penalty", penalty, "a DFX_PENALTY_ code", &choices)?;
            options.concavity = (concavity != 0.0).then_some(concavity);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_bounds(
    solver: Option<&Solver>,
    count: i32,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    let side = |name, bounds: *const f64| match bounds.is_null() {
        true => size("count", count).map(|_| None),
        // SAFETY: the header's contract.
        false => unsafe { list(name, bounds, count) },
    };
    with_regression(solver, |problem, _| {
        problem.revise(|options| {
            (options.lower_bounds, options.upper_bounds) =
                (side("lower", lower)?, side("upper", upper)?);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_offsets(
    solver: Option<&Solver>,
    count: i32,
    offsets: *const c_void,
    offset_type: i32,
) -> i32 {
    with_regression(solver, |problem, base| {
        let given = (count != 0).then(|| -> Outcome<_> {
            // SAFETY: the header's contract.
            let offsets =
                unsafe { Floats::new("offsets", offsets, offset_type, size("count", count)?)? };
            Ok(offsets.finite("offsets", base)?.to_vec())
        });
        problem.offsets = given.transpose()?;
        problem.release();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_loss(solver: Option<&Solver>, loss: i32) -> i32 {
    set(solver, |o| &mut o.loss, || decode_loss(loss))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_groups(
    solver: Option<&Solver>,
    count: i32,
    groups: *const i32,
) -> i32 {
    // SAFETY: the header's contract.
    set(
        solver,
        |o| &mut o.groups,
        || unsafe { list("groups", groups, count) },
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_penalty_weights(
    solver: Option<&Solver>,
    count: i32,
    weights: *const f64,
) -> i32 {
    // SAFETY: the header's contract.
    set(
        solver,
        |o| &mut o.penalty_weights,
        || unsafe { list("weights", weights, count) },
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_intercept(solver: Option<&Solver>, enabled: i32) -> i32 {
    set(solver, |o| &mut o.intercept, || flag("enabled", enabled))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_standardize(solver: Option<&Solver>, enabled: i32) -> i32 {
    set(solver, |o| &mut o.standardize, || flag("enabled", enabled))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_positive(solver: Option<&Solver>, enabled: i32) -> i32 {
    set(solver, |o| &mut o.positive, || flag("enabled", enabled))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_get_model(
    solver: Option<&Solver>,
    model: Out<Option<Box<Model>>>,
) -> i32 {
    hand_over_model(solver, model, |state| {
        let problem = Regression::of(&mut state.problem)?;
        let refusal = || Refusal::state("there is no model until dfx_solve has run");
        problem.saved(problem.fitted.clone().ok_or_else(refusal)?)
    })
}
