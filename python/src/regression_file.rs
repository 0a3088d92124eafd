//! The model files of linear models.

use std::path::PathBuf;

use dasyflexa::io::{self, Decimal, Purpose, ReadOptions, SavedRegression, Schema, Separator};
use dasyflexa::regression::Alpha;
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::Result;
use crate::regression::{Coefficients, Objective, model_dict};

#[pyfunction]
pub fn is_regression(path: PathBuf) -> Result<bool> {
    Ok(SavedRegression::is_in(path)?)
}

#[pyfunction]
pub fn save_regression(
    path: PathBuf,
    coefficients: Coefficients<'_>,
    objective: Objective<'_>,
    names: Option<Vec<String>>,
    classes: Vec<String>,
) -> Result<()> {
    let options = objective.options()?;
    let model = coefficients.model(options.loss)?;
    let schema = Schema::new(model.features(), names, classes);
    Ok(SavedRegression::new(model, Some(schema), options)?.save(path)?)
}

/// Saves the model at `source` again with these coefficients, and with all that Python has no name for.
#[pyfunction]
pub fn copy_regression(
    source: PathBuf,
    path: PathBuf,
    coefficients: Coefficients<'_>,
) -> Result<()> {
    let saved = SavedRegression::load(source)?;
    let model = coefficients.model(saved.model.loss())?;
    Ok(SavedRegression::new(model, Some(saved.schema), saved.options)?.save(path)?)
}

#[pyfunction]
pub fn load_regression(py: Python<'_>, path: PathBuf) -> Result<Bound<'_, PyDict>> {
    let saved = SavedRegression::load(path)?;
    let (dict, options) = (model_dict(py, &saved.model)?, &saved.options);
    let alpha = match options.alpha {
        Alpha::Value(alpha) => Some(alpha),
        _ => None,
    };
    dict.set_item("loss", options.loss.name())?;
    dict.set_item("alpha", alpha)?;
    dict.set_item("l1_ratio", options.l1_ratio)?;
    dict.set_item("fit_intercept", options.intercept)?;
    dict.set_item("positive", options.positive)?;
    dict.set_item("groups", &options.groups)?;
    dict.set_item("names", saved.schema.names())?;
    dict.set_item("classes", saved.schema.classes())?;
    dict.set_item("offset_column", saved.schema.offset_column())?;
    Ok(dict)
}

/// The scores, class by class, of a table that pandas wrote, which is read as the model's training
/// table was; and the reader's warnings.
#[pyfunction]
pub fn score_table(
    py: Python<'_>,
    model: PathBuf,
    table: PathBuf,
) -> Result<(Bound<'_, PyArray1<f64>>, Vec<String>)> {
    let (scores, warnings) = py.detach(|| -> dasyflexa::Result<_> {
        let saved = SavedRegression::load(model)?;
        let mut options = ReadOptions::default();
        options.separator = Some(Separator::Byte(b','));
        (options.decimal, options.header) = (Some(Decimal::Point), Some(true));
        let samples = io::read_samples(table, Purpose::Prediction(&saved.schema), &options)?;
        let mut scores = saved.model.scores(&samples.matrix()?)?;
        (scores.iter_mut().zip(samples.offsets())).for_each(|(score, offset)| *score += offset);
        Ok((scores, samples.warnings))
    })?;
    Ok((PyArray1::from_vec(py, scores), warnings))
}
