//! Fits, paths and cross-validation of linear models.

use dasyflexa::regression::{Alpha, Data, Fit, Loss, Matrix, Model, Options, Solver, Values};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{Result, named};
use crate::solving::{Run, report_dict};

/// Ridge regression zeroes no coefficient, so its path starts where that of this l1 ratio does.
const LEAST_L1_RATIO: f64 = 1e-3;
/// Where a path lies if no feature is correlated with the targets, as in scikit-learn.
const LEAST_ALPHA: f64 = 1e-15;

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type Indices<'py> = PyReadonlyArray1<'py, u32>;

#[derive(FromPyObject)]
pub enum Numbers<'py> {
    Double(Floats<'py>),
    Single(PyReadonlyArray1<'py, f32>),
}

/// `dasyflexa._arrays.Columns`.
#[derive(FromPyObject)]
struct Columns<'py> {
    shape: (usize, usize),
    values: Numbers<'py>,
    stride: usize,
    pattern: Option<(PyReadonlyArray1<'py, i64>, Indices<'py>)>,
}

/// `dasyflexa._linear.Samples`.
#[derive(FromPyObject)]
pub struct Samples<'py> {
    columns: Columns<'py>,
    targets: Floats<'py>,
    weights: Option<Floats<'py>>,
}

impl Samples<'_> {
    fn borrow(&self) -> Result<Data<'_, '_>> {
        let ((rows, cols), stride) = (self.columns.shape, self.columns.stride);
        let values: Values<'_> = match &self.columns.values {
            Numbers::Double(values) => values.as_slice()?.into(),
            Numbers::Single(values) => values.as_slice()?.into(),
        };
        let matrix = match &self.columns.pattern {
            Some((starts, indices)) => {
                Matrix::sparse(rows, starts.as_slice()?, indices.as_slice()?, values)
            }
            None => Matrix::dense_with_stride(rows, cols, stride, values),
        };
        let data = Data::new(matrix?, self.targets.as_slice()?);
        Ok(match &self.weights {
            Some(weights) => data.with_weights(weights.as_slice()?),
            None => data,
        })
    }
}

/// `dasyflexa._linear.Objective`.
#[derive(FromPyObject)]
pub struct Objective<'py> {
    loss: String,
    alpha: f64,
    l1_ratio: f64,
    intercept: bool,
    positive: bool,
    groups: Option<Indices<'py>>,
}

impl Objective<'_> {
    pub fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        options.loss = named(&self.loss, Loss::ALL, Loss::name)?;
        (options.alpha, options.l1_ratio) = (Alpha::Value(self.alpha), self.l1_ratio);
        (options.intercept, options.positive) = (self.intercept, self.positive);
        options.groups = self.groups.as_ref().map(|ids| ids.to_vec()).transpose()?;
        Ok(options)
    }
}

/// The coefficients, class by class, and the intercepts.
#[derive(FromPyObject)]
pub struct Coefficients<'py>(Floats<'py>, Floats<'py>);

impl Coefficients<'_> {
    pub fn model(&self, loss: Loss) -> Result<Model> {
        let (coefficients, intercepts) = (self.0.as_slice()?, self.1.as_slice()?);
        Ok(Model::with_intercepts(loss, coefficients, intercepts)?)
    }
}

/// The values of α on a path.
#[derive(FromPyObject)]
pub enum Grid {
    /// How many, and the last as a share of the first.
    Spaced(usize, f64),
    Given(Vec<f64>),
}

impl Grid {
    /// `solver` must have the l1 ratio `own`.
    fn values(&self, solver: &mut Solver<'_>, own: f64, ratio: f64) -> dasyflexa::Result<Vec<f64>> {
        let &(count, end) = match self {
            Self::Given(alphas) => return Ok(alphas.clone()),
            Self::Spaced(count, end) => &(*count, *end),
        };
        let effective = |ratio: f64| if ratio > 0.0 { ratio } else { LEAST_L1_RATIO };
        let largest = solver.largest_alpha()? * (effective(own) / effective(ratio));
        let share = |index: usize| end.powf(index as f64 / (count - 1).max(1) as f64);
        let alpha = |index| {
            if largest > 0.0 {
                largest * share(index)
            } else {
                LEAST_ALPHA
            }
        };
        Ok((0..count).map(alpha).collect())
    }
}

pub fn model_dict<'py>(py: Python<'py>, model: &Model) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    dict.set_item("coef", PyArray1::from_vec(py, model.coefficients()))?;
    dict.set_item("intercept", PyArray1::from_slice(py, model.intercepts()))?;
    Ok(dict)
}

fn fit_dict<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Bound<'py, PyDict>> {
    let (dict, report) = (model_dict(py, &fit.model)?, report_dict(py, &fit.report)?);
    report.set_item("alpha", fit.alpha)?;
    report.set_item("nonzeros", fit.model.nonzeros().len())?;
    report.set_item("duality_gap", fit.duality_gap)?;
    dict.set_item("report", report)?;
    Ok(dict)
}

/// Sets a solver up, at `start` if there is one, and runs `work` on it.
fn with_solver<T: Send>(
    py: Python<'_>,
    (samples, options, run): (&Samples<'_>, &Options, &Run),
    start: Option<Coefficients<'_>>,
    work: impl FnOnce(&mut Solver<'_>) -> dasyflexa::Result<T> + Send,
) -> Result<T> {
    let data = samples.borrow()?;
    let start = start.map(|start| start.model(options.loss)).transpose()?;
    run.solve(py, |settings| {
        let mut solver = Solver::new(&data, options, settings)?;
        start.map_or(Ok(()), |start| solver.warm_start(&start))?;
        work(&mut solver)
    })
}

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    samples: Samples<'py>,
    objective: Objective<'py>,
    run: Run,
    start: Option<Coefficients<'py>>,
) -> Result<Bound<'py, PyDict>> {
    let problem = (&samples, &objective.options()?, &run);
    Ok(fit_dict(
        py,
        &with_solver(py, problem, start, |solver| solver.solve())?,
    )?)
}

#[pyfunction]
pub fn path<'py>(
    py: Python<'py>,
    samples: Samples<'py>,
    objective: Objective<'py>,
    run: Run,
    grid: Grid,
    start: Option<Coefficients<'py>>,
) -> Result<Vec<Bound<'py, PyDict>>> {
    let (problem, ratio) = ((&samples, &objective.options()?, &run), objective.l1_ratio);
    let fits = with_solver(py, problem, start, |solver| {
        let alphas = grid.values(solver, ratio, ratio)?;
        solver.path(&alphas)
    })?;
    fits.iter().map(|fit| Ok(fit_dict(py, fit)?)).collect()
}

/// The values of α, and at each of them every fold's mean loss.
type Curve = (Vec<f64>, Vec<Vec<f64>>);

/// A curve for each of `l1_ratios`.
#[pyfunction]
pub fn cross_validate<'py>(
    py: Python<'py>,
    samples: Samples<'py>,
    objective: Objective<'py>,
    run: Run,
    grid: Grid,
    l1_ratios: Vec<f64>,
    fold_ids: Indices<'py>,
) -> Result<Vec<Curve>> {
    let (mut options, own) = (objective.options()?, objective.l1_ratio);
    (options.alpha, options.fold_ids) = (Alpha::CrossValidated, Some(fold_ids.to_vec()?));
    let curves = with_solver(py, (&samples, &options, &run), None, |solver| {
        let path = |&ratio: &f64| Ok((ratio, grid.values(solver, own, ratio)?));
        let paths: Vec<_> = l1_ratios
            .iter()
            .map(path)
            .collect::<dasyflexa::Result<_>>()?;
        solver.cross_validate(&paths)
    })?;
    Ok((curves
        .into_iter()
        .map(|curve| (curve.alphas, curve.fold_errors)))
    .collect())
}
