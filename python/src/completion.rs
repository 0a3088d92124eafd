//! Low-rank models: fitting, using and saving them.

use std::path::PathBuf;

use dasyflexa::completion::{
    self, Bias, Counts, Entries, Hooks, Model, Options, Precision, Recommendation, Scale, Values,
    Weighting,
};
use dasyflexa::io::SavedCompletion;
use numpy::{PyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{Result, named};
use crate::regression::{Floats, Indices, Numbers};
use crate::solving::{Run, dict, report_dict};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// `dasyflexa._lowrank.Triplets`.
#[derive(FromPyObject)]
pub struct Triplets<'py> {
    shape: (usize, usize),
    rows: Indices<'py>,
    cols: Indices<'py>,
    values: Numbers<'py>,
    weights: Option<Floats<'py>>,
}

impl Triplets<'_> {
    fn borrow(&self) -> Result<Entries<'_>> {
        let values: Values<'_> = match &self.values {
            Numbers::Double(values) => values.as_slice()?.into(),
            Numbers::Single(values) => values.as_slice()?.into(),
        };
        let entries = Entries::new(
            self.shape,
            self.rows.as_slice()?,
            self.cols.as_slice()?,
            values,
        )?;
        Ok(match &self.weights {
            Some(weights) => entries.with_weights(weights.as_slice()?)?,
            None => entries,
        })
    }
}

/// `dasyflexa._lowrank.Objective`.
#[derive(FromPyObject)]
pub struct Objective {
    rank: Option<usize>,
    alpha: Option<f64>,
    penalty: String,
    nonnegative: bool,
    precision: String,
    bias: bool,
    bias_alpha: Option<f64>,
    scale: String,
    implicit: bool,
    confidence: Option<f64>,
    counts: Option<String>,
}

impl Objective {
    fn options(&self) -> Result<Options> {
        let weightings = [Weighting::Plain, Weighting::Count, Weighting::Sqrt];
        let scales = [Scale::None, Scale::Auto, Scale::Columns, Scale::Both];
        let counts = |name| {
            named(
                name,
                &[Counts::Linear, Counts::Log, Counts::Binary],
                Counts::name,
            )
        };
        let mut options = Options::default();
        (options.rank, options.lambda, options.bias_lambda) =
            (self.rank, self.alpha, self.bias_alpha);
        options.weighting = named(&self.penalty, &weightings, Weighting::name)?;
        options.nonnegative = self.nonnegative;
        options.precision = if self.precision == "f64" {
            Precision::F64
        } else {
            Precision::F32
        };
        options.bias = if self.bias { Bias::Full } else { Bias::None };
        options.scale = named(&self.scale, &scales, Scale::name)?;
        (options.implicit, options.confidence) = (self.implicit, self.confidence);
        options.counts = self.counts.as_deref().map(counts).transpose()?;
        Ok(options)
    }
}

/// The pairs that recommendations leave out.
#[pyclass(frozen)]
pub struct Seen(completion::Seen);

#[pymethods]
impl Seen {
    #[new]
    fn new(py: Python<'_>, pairs: Triplets<'_>) -> Result<Self> {
        let entries = pairs.borrow()?;
        Ok(Self(py.detach(|| completion::Seen::new(&entries))?))
    }
}

/// The bounds on the values that fill a table.
#[pyclass(frozen)]
pub struct Bounds(completion::Bounds);

#[pymethods]
impl Bounds {
    #[new]
    fn new(py: Python<'_>, known: Triplets<'_>, model: &Factorization) -> Result<Self> {
        let (entries, scale) = (known.borrow()?, model.0.options().scale);
        Ok(Self(py.detach(|| completion::Bounds::of(&entries, scale))?))
    }

    /// Bounds the `predictions` for some cells in the rows of `known`, in place.
    fn apply(
        &self,
        known: Triplets<'_>,
        rows: Indices<'_>,
        cols: Indices<'_>,
        mut predictions: PyReadwriteArray1<'_, f64>,
    ) -> Result<()> {
        let bound = self.0.for_rows(&known.borrow()?);
        let cells = rows.as_slice()?.iter().zip(cols.as_slice()?);
        for (prediction, (&row, &col)) in predictions.as_slice_mut()?.iter_mut().zip(cells) {
            *prediction = bound(row as usize, col as usize, *prediction);
        }
        Ok(())
    }
}

/// A fitted model.
#[pyclass(frozen)]
pub struct Factorization(Model);

/// The lengths of some lists, then their columns and their predictions, end to end.
type Lists<'py> = (Array<'py, usize>, Array<'py, usize>, Array<'py, f64>);

fn flattened(py: Python<'_>, lists: Vec<Vec<Recommendation>>) -> Lists<'_> {
    let all = || lists.iter().flatten();
    (
        PyArray1::from_iter(py, lists.iter().map(Vec::len)),
        PyArray1::from_iter(py, all().map(|best| best.col)),
        PyArray1::from_iter(py, all().map(|best| best.prediction)),
    )
}

fn widened(indices: &Indices<'_>) -> Result<Vec<usize>> {
    Ok(indices.as_slice()?.iter().map(|&at| at as usize).collect())
}

#[pymethods]
impl Factorization {
    /// The fields of the `Objective` that was fitted, with every choice made.
    fn objective<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let options = self.0.options();
        let dict = dict!(py; options: nonnegative, implicit, confidence);
        dict.set_item("rank", self.0.rank())?;
        dict.set_item("alpha", options.lambda)?;
        dict.set_item("penalty", options.weighting.name())?;
        dict.set_item(
            "precision",
            if options.precision == Precision::F64 {
                "f64"
            } else {
                "f32"
            },
        )?;
        dict.set_item("bias", options.bias == Bias::Full)?;
        dict.set_item("bias_alpha", options.bias_lambda)?;
        dict.set_item("scale", options.scale.name())?;
        dict.set_item("counts", options.counts.map(Counts::name))?;
        Ok(dict)
    }

    fn offset(&self) -> f64 {
        self.0.offset()
    }

    /// A copy of the rows' factors, or of the columns'.
    fn factors<'py>(&self, py: Python<'py>, of_rows: bool) -> Array<'py, f64> {
        PyArray1::from_slice(
            py,
            if of_rows {
                self.0.row_factors()
            } else {
                self.0.col_factors()
            },
        )
    }

    fn biases<'py>(&self, py: Python<'py>, of_rows: bool) -> Array<'py, f64> {
        PyArray1::from_slice(
            py,
            if of_rows {
                self.0.row_biases()
            } else {
                self.0.col_biases()
            },
        )
    }

    fn select(&self, rows: Indices<'_>, cols: Indices<'_>) -> Result<Self> {
        Ok(Self(self.0.select(&widened(&rows)?, &widened(&cols)?)?))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        rows: Indices<'py>,
        cols: Indices<'py>,
    ) -> Result<Array<'py, f64>> {
        let cells = rows.as_slice()?.iter().zip(cols.as_slice()?);
        let predict = |(&row, &col): (&u32, &u32)| self.0.predict(row as usize, col as usize);
        Ok(PyArray1::from_vec(
            py,
            py.detach(|| cells.map(predict).collect()),
        ))
    }

    fn fold_in(&self, py: Python<'_>, known: Triplets<'_>, run: Run) -> Result<Self> {
        let (entries, settings) = (known.borrow()?, run.settings());
        Ok(Self(py.detach(|| self.0.fold_in(&entries, &settings))?))
    }

    fn recommend<'py>(
        &self,
        py: Python<'py>,
        rows: Indices<'py>,
        top: usize,
        seen: Option<&Seen>,
        run: Run,
    ) -> Result<Lists<'py>> {
        let (rows, seen, settings) = (widened(&rows)?, seen.map(|seen| &seen.0), run.settings());
        Ok(flattened(
            py,
            py.detach(|| self.0.recommend(&rows, top, seen, &settings))?,
        ))
    }

    fn similar<'py>(
        &self,
        py: Python<'py>,
        cols: Indices<'py>,
        top: usize,
        run: Run,
    ) -> Result<Lists<'py>> {
        let (cols, settings) = (widened(&cols)?, run.settings());
        Ok(flattened(
            py,
            py.detach(|| self.0.similar(&cols, top, &settings))?,
        ))
    }

    /// Of lists of 10, for a model that was fitted to the pairs in `seen`.
    fn ndcg(&self, py: Python<'_>, seen: &Seen, test: Triplets<'_>, run: Run) -> Result<f64> {
        let (test, settings, shape) = (test.borrow()?, run.settings(), self.0.shape());
        let of_row = |row: usize| seen.0.of_row(row).iter().map(move |&col| (row as u32, col));
        let ranking = py.detach(|| {
            let (rows, cols): (Vec<u32>, Vec<u32>) = (0..shape.0).flat_map(of_row).unzip();
            let ones = vec![1.0_f32; rows.len()];
            self.0.ranking(
                &Entries::new(shape, rows, cols, ones)?,
                &test,
                10,
                &settings,
            )
        })?;
        Ok(ranking.model.ndcg)
    }

    /// Without `ids`, the rows and columns are numbered from 0.
    fn save(
        &self,
        path: PathBuf,
        ids: Option<(Vec<String>, Vec<String>)>,
        seen: Option<&Seen>,
        value_range: Option<[f64; 2]>,
        bounds: Option<&Bounds>,
    ) -> Result<()> {
        let mut saved = SavedCompletion::new(self.0.clone());
        if let Some(ids) = ids {
            (saved.row_ids, saved.col_ids) = ids;
        }
        saved.seen = seen.map(|seen| seen.0.clone()).unwrap_or_default();
        (saved.value_range, saved.bounds) = (value_range, bounds.map(|bounds| bounds.0.clone()));
        Ok(saved.save(path)?)
    }
}

#[pyfunction]
pub fn load_completion(py: Python<'_>, path: PathBuf) -> Result<Bound<'_, PyDict>> {
    let saved = SavedCompletion::load(path)?;
    let dict = dict!(py; saved: row_ids, col_ids, value_range);
    dict.set_item("model", Factorization(saved.model))?;
    dict.set_item("seen", Seen(saved.seen))?;
    dict.set_item("bounds", saved.bounds.map(Bounds))?;
    Ok(dict)
}

#[pyfunction]
pub fn complete<'py>(
    py: Python<'py>,
    known: Triplets<'py>,
    objective: Objective,
    run: Run,
    start: Option<&Factorization>,
) -> Result<(Factorization, Bound<'py, PyDict>)> {
    let (entries, options) = (known.borrow()?, objective.options()?);
    let fit = run.solve(py, |settings| {
        let mut hooks = Hooks::default();
        hooks.start = start.map(|start| &start.0);
        completion::complete_with(&entries, &options, settings, hooks)
    })?;
    let report = report_dict(py, &fit.report)?;
    report.set_item("train_rmse", fit.train_rmse)?;
    if let Some(tuning) = fit.tuning {
        report
            .update(dict!(py; tuning: held_out_rmse, biases_only_rmse, error_ratio).as_mapping())?;
        if let Some(ranking) = tuning.ranking {
            report.set_item("held_out_ndcg", ranking.model.ndcg)?;
            report.set_item("held_out_popular_ndcg", ranking.popular.ndcg)?;
        }
    }
    Ok((Factorization(fit.model), report))
}
