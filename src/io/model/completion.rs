//! A completion model with its ids, as its file holds it.

use std::path::Path;

use super::completion_arrays::{
    Parts, cannot_save, read_bounds, read_model, read_seen, read_value_range,
};
use crate::completion::{Bounds, Model, Seen};
use crate::io::ids::positions;
use crate::io::matrix::Matrix;
use crate::io::numpy::npz::NpzReader;
use crate::{Error, Peers, Result, Settings};

/// All that a completion model's file holds.
///
/// ```no_run
/// use dasyflexa::io::SavedCompletion;
///
/// let saved = SavedCompletion::load("model.npz")?;
/// let best = saved.model.recommend(&[0], 10, Some(&saved.seen), &Default::default())?;
/// println!("{} may like {}", saved.row_ids[0], saved.col_ids[best[0][0].col]);
/// # Ok::<(), dasyflexa::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SavedCompletion {
    /// The model.
    pub model: Model,
    /// Each row's id. No two are the same.
    pub row_ids: Vec<String>,
    /// Each column's id. No two are the same.
    pub col_ids: Vec<String>,
    /// The pairs that were known, which recommendations leave out.
    pub seen: Seen,
    /// The least and the greatest of the values that it was fitted to, if they are known.
    pub value_range: Option<[f64; 2]>,
    /// The bounds on the values that fill a table, if the model is to fill new ones.
    pub bounds: Option<Bounds>,
}

impl SavedCompletion {
    /// A model whose ids are its indices, `0`, `1` and so on, and whose rows have seen nothing.
    pub fn new(model: Model) -> Self {
        let indices = |count: usize| (0..count).map(|index| index.to_string()).collect();
        let (rows, cols) = model.shape();
        Self {
            model,
            row_ids: indices(rows),
            col_ids: indices(cols),
            seen: Seen::default(),
            value_range: None,
            bounds: None,
        }
    }

    /// A model that was fitted to `matrix`, with that matrix's ids and pairs.
    ///
    /// # Errors
    /// If the two have different shapes.
    pub fn with_ids(model: Model, matrix: &Matrix) -> Result<Self> {
        let saved = Self {
            seen: model.seen_in(&matrix.entries)?,
            value_range: value_range(matrix, &Peers::default())?
                .map(|range| model.target_range(range)),
            bounds: None,
            model,
            row_ids: matrix.row_ids.clone(),
            col_ids: matrix.col_ids.clone(),
        };
        saved.check().map_err(Error::input).map(|()| saved)
    }

    /// Writes a NumPy `.npz` file, whole or not at all.
    ///
    /// # Errors
    /// If the ids do not suit the model, a number is not finite, or the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.check_seen()
            .map_err(|cause| cannot_save(path.as_ref(), cause))?;
        let mut cols = self.seen.cols.iter().map(|&col| Ok(col));
        self.parts()
            .save(path.as_ref(), &self.seen.starts, &mut cols)
    }

    /// Reads a file that this release or an earlier one saved.
    ///
    /// # Errors
    /// If the file is damaged, or holds another kind of model.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let npz = &mut NpzReader::open(path.as_ref())?;
        let saved = Self {
            model: read_model(npz)?,
            row_ids: npz.strings("row_ids")?,
            col_ids: npz.strings("col_ids")?,
            seen: read_seen(npz)?,
            value_range: read_value_range(npz)?,
            bounds: read_bounds(npz)?,
        };
        saved
            .check()
            .map_err(|cause| npz.error(cause))
            .map(|()| saved)
    }

    /// The model with the rows and columns of `matrix`, matched by id, to start a fit from.
    /// Those that it does not know are zero.
    pub fn aligned_with(&self, matrix: &Matrix) -> Model {
        let places = |ids: &[String], known: &[String]| -> Vec<usize> {
            let found = positions(ids, known).into_iter();
            found
                .map(|place| place.map_or(usize::MAX, |at| at as usize))
                .collect()
        };
        (self.model).selected(
            &places(&matrix.row_ids, &self.row_ids),
            &places(&matrix.col_ids, &self.col_ids),
        )
    }

    /// Fits the rows of `matrix` with [`Model::fold_in`] and adds them. A row whose id the model
    /// already has is replaced. Returns where each row now is, and how many entries were ignored
    /// because the model does not have their columns.
    ///
    /// # Errors
    /// As [`Model::fold_in`]. The model is then unchanged.
    pub fn fold_in(&mut self, matrix: &Matrix, settings: &Settings) -> Result<(Vec<usize>, usize)> {
        let (entries, ignored) = matrix.renumbered(&matrix.row_ids, &self.col_ids);
        let (fitted, new_seen) = (
            self.model.fold_in(&entries, settings)?,
            self.model.seen_in(&entries)?,
        );
        let mut rows = Vec::new();
        for (position, id) in positions(&matrix.row_ids, &self.row_ids)
            .into_iter()
            .zip(&matrix.row_ids)
        {
            rows.push(position.map_or(self.row_ids.len(), |row| row as usize));
            self.row_ids.extend(position.is_none().then(|| id.clone()));
        }
        self.model.rows.resize(self.row_ids.len(), fitted.rank);
        let mut added = vec![&[][..]; self.row_ids.len()];
        for (at, &row) in rows.iter().enumerate() {
            self.model.rows.copy(row, (&fitted.rows, at), fitted.rank);
            added[row] = new_seen.of_row(at);
        }
        let old_seen = std::mem::take(&mut self.seen);
        for (row, added) in added.into_iter().enumerate() {
            let mut cols = [old_seen.of_row(row), added].concat();
            cols.retain(|&col| (col as usize) < self.col_ids.len());
            self.seen.push_row(&mut cols);
        }
        Ok((rows, ignored))
    }

    fn parts(&self) -> Parts<'_> {
        Parts {
            model: &self.model,
            row_ids: &self.row_ids,
            col_ids: &self.col_ids,
            value_range: self.value_range,
            bounds: self.bounds.as_ref(),
        }
    }

    /// What a file must satisfy, so that nothing is saved that would not load.
    fn check(&self) -> Result<(), String> {
        self.parts().check().and(self.check_seen())
    }

    fn check_seen(&self) -> Result<(), String> {
        let is_outside = |&col: &u32| col as usize >= self.col_ids.len();
        if self.seen.starts.len() > self.row_ids.len() + 1 || self.seen.cols.iter().any(is_outside)
        {
            return Err("a seen pair lies outside the model".into());
        }
        Ok(())
    }
}

/// The least and the greatest value among every rank's entries.
pub(crate) fn value_range(matrix: &Matrix, peers: &Peers) -> Result<Option<[f64; 2]>> {
    let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
    for (_, _, value) in matrix.entries.iter() {
        (least, most) = (least.min(value), most.max(value));
    }
    let (least, most) = (-peers.largest(-least)?, peers.largest(most)?);
    Ok((least <= most).then_some([least, most]))
}
