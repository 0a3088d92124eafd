//! A regression solver: a borrowed matrix, options, and the set-up that solves share.

use std::ffi::c_void;

use super::model::{decode_loss, dense, sparse};
use crate::engine::Team;
use crate::ffi::arrays::{Base, Floats, expect_count, size, slice};
use crate::ffi::boundary::{Out, Outcome, Refusal, flag};
use crate::ffi::model::{Fitted, Model};
use crate::ffi::report::Findings;
use crate::ffi::settings::natural;
use crate::ffi::solver::{Problem, Solver, hand_over_model, with};
use crate::io::SavedRegression;
use crate::regression::{self, Alpha, Data, Fit, Hooks, Matrix, Options};
use crate::{Progress, Settings};

#[derive(Default)]
pub(in crate::ffi) struct Regression {
    /// The caller's arrays. If it changes them it gives them again, and this is not read between.
    pub matrix: Option<Matrix<'static>>,
    pub targets: Vec<f64>,
    pub weights: Option<Vec<f64>>,
    pub options: Options,
    live: Option<regression::Solver<'static>>,
    /// The threads of a solver whose matrix was replaced by one of the same shape.
    spare_team: Option<Team>,
    /// Where a new set-up starts.
    point: Option<regression::Model>,
    /// The last solve's model and α.
    pub fitted: Option<(regression::Model, f64)>,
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
                data.weights = self.weights.as_deref();
                let team = self.spare_team.take();
                let mut solver = regression::Solver::reusing(team, &data, &self.options, settings)?;
                let features = settings.peers.total(matrix.cols())?;
                let start = self
                    .point
                    .take()
                    .filter(|start| start.features() == features);
                start.map_or(Ok(()), |start| solver.warm_start(&start))?;
                none.insert(solver)
            }
        };
        live.set_limits(settings)?;
        live.set_alpha(self.options.alpha)?;
        let fit = live.solve_with(Hooks {
            progress: progress.map(|progress| progress as _),
            ..Hooks::default()
        })?;
        self.point = fit.report.objective.is_finite().then(|| fit.model.clone());
        Ok(self.keep(fit))
    }

    /// Keeps the model, and returns the rest.
    pub fn keep(&mut self, fit: Fit) -> Findings {
        let extras = [
            (c"alpha", Some(fit.alpha)),
            (c"nonzeros", Some(fit.model.nonzeros().len() as f64)),
            (c"duality_gap", fit.duality_gap),
            (
                c"validation_loss",
                fit.validation
                    .and_then(|path| path.losses.get(path.best).copied()),
            ),
        ];
        self.fitted = Some((fit.model, fit.alpha));
        Findings::new(fit.report, &extras)
    }

    fn revise(&mut self, change: impl FnOnce(&mut Options) -> Outcome) -> Outcome {
        let mut options = self.options.clone();
        change(&mut options)?;
        // The matrix may come later, so the two lists' lengths wait for the solve.
        let groups = options.groups.take();
        options.validate(options.penalty_weights.as_ref().map_or(0, Vec::len))?;
        options.groups = groups;
        let alpha = std::mem::replace(&mut options.alpha, self.options.alpha);
        if options != self.options {
            self.release();
        }
        self.options = Options { alpha, ..options };
        Ok(())
    }
}

fn with_regression(
    solver: Option<&Solver>,
    body: impl FnOnce(&mut Regression, Base) -> Outcome,
) -> i32 {
    with(solver, |state| {
        body(Regression::of(&mut state.problem)?, state.base)
    })
}

fn set<T>(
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
    set(solver, |o| &mut o.alpha, || Ok(Alpha::Value(alpha)))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_alpha_ratio(solver: Option<&Solver>, ratio: f64) -> i32 {
    set(solver, |o| &mut o.alpha, || Ok(Alpha::Ratio(ratio)))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_choose_alpha(
    solver: Option<&Solver>,
    folds: i32,
    path_length: i32,
) -> i32 {
    with_regression(solver, |problem, _| {
        problem.revise(|options| {
            options.alpha = Alpha::CrossValidated;
            options.folds = natural("folds", folds)?;
            options.path_length = natural("path_length", path_length)?;
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_l1_ratio(solver: Option<&Solver>, l1_ratio: f64) -> i32 {
    set(solver, |o| &mut o.l1_ratio, || Ok(l1_ratio))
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
    let groups = || {
        // SAFETY: the header's contract.
        let groups = unsafe { slice("groups", groups, size("count", count)?)? };
        Ok((count > 0).then(|| bytemuck::cast_slice(groups).to_vec()))
    };
    set(solver, |o| &mut o.groups, groups)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_penalty_weights(
    solver: Option<&Solver>,
    count: i32,
    weights: *const f64,
) -> i32 {
    let weights = || {
        // SAFETY: the header's contract.
        let weights = unsafe { slice("weights", weights, size("count", count)?)? };
        Ok((count > 0).then(|| weights.to_vec()))
    };
    set(solver, |o| &mut o.penalty_weights, weights)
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
        let Some((model, alpha)) = problem.fitted.clone() else {
            return Err(Refusal::state("there is no model until dfx_solve has run"));
        };
        // The options may have moved on to the next problem.
        let mut options = problem.options.clone();
        (options.alpha, options.loss) = (Alpha::Value(alpha), model.loss());
        options
            .groups
            .take_if(|groups| groups.len() != model.features());
        options
            .penalty_weights
            .take_if(|weights| weights.len() != model.features());
        Ok(Fitted::Regression(SavedRegression::new(
            model, None, options,
        )?))
    })
}
