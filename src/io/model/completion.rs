//! A completion model with its ids, and its file.

use std::io;
use std::path::Path;

use foldhash::HashSet;

use crate::completion::scaling::ColumnScales;
use crate::completion::{Bias, Counts, Factors, Model, Options, Precision, Scale, Seen, Weighting};
use crate::io::errors::excerpt;
use crate::io::ids::positions;
use crate::io::matrix::Matrix;
use crate::io::numpy::npz::{self, NpzReader, NpzWriter};
use crate::{Error, Peers, Result, Settings};

const KIND: &str = "completion";
/// A kind of its own, so that a reader which knows no implicit feedback refuses the file. It would
/// otherwise fit rows to the model as if to ratings.
const IMPLICIT_KIND: &str = "implicit";
const COUNTS: [(&str, Counts); 3] = [
    ("linear", Counts::Linear),
    ("log", Counts::Log),
    ("binary", Counts::Binary),
];
const WEIGHTINGS: [(&str, Weighting); 3] = [
    ("plain", Weighting::Plain),
    ("count", Weighting::Count),
    ("sqrt", Weighting::Sqrt),
];
const BIASES: [(&str, Bias); 2] = [("none", Bias::None), ("full", Bias::Full)];
const PRECISIONS: [(&str, Precision); 2] = [("f32", Precision::F32), ("f64", Precision::F64)];
const SCALES: [(&str, Scale); 3] = [
    ("none", Scale::None),
    ("columns", Scale::Columns),
    ("both", Scale::Both),
];

/// The array that holds λ. The first release knows no scales: it predicts rightly from a scaled
/// model and, finding no `lambda`, does not fit rows to it under the wrong objective.
fn lambda_key(scale: Scale) -> &'static str {
    if scale == Scale::None {
        "lambda"
    } else {
        "scaled_lambda"
    }
}

/// The same for ξ.
fn xi_key(scale: Scale) -> &'static str {
    if scale == Scale::None {
        "xi"
    } else {
        "scaled_xi"
    }
}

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
        let is_implicit = npz.kind()? == IMPLICIT_KIND;
        if !is_implicit {
            npz.expect_kind(KIND)?;
        }
        let ((rows, rank), (cols, col_rank)) =
            (read_factors(npz, "row")?, read_factors(npz, "col")?);
        if rank != col_rank {
            return Err(npz.error(format!("its factors have ranks {rank} and {col_rank}")));
        }
        let (offset, options) = (npz.float("offset")?, read_options(npz, rank, is_implicit)?);
        let saved = Self {
            model: Model {
                rank,
                offset,
                rows,
                popularity: match is_implicit {
                    true => npz.floats("col_popularity")?.0,
                    false => Vec::new(),
                },
                scales: read_scales(npz, &options, cols.biases.len())?,
                cols,
                options,
            },
            row_ids: npz.strings("row_ids")?,
            col_ids: npz.strings("col_ids")?,
            seen: read_seen(npz)?,
            value_range: read_value_range(npz)?,
        };
        saved
            .check()
            .map_err(|cause| npz.error(cause))
            .map(|()| saved)
    }

    /// The model with the rows and columns of `matrix`, matched by id, to start a fit from.
    /// Those that it does not know are zero.
    pub fn aligned_with(&self, matrix: &Matrix) -> Model {
        let (model, rank) = (&self.model, self.model.rank);
        let align = |from: &Factors, known: &[String], ids: &[String]| {
            let mut to = Factors::default();
            resize(&mut to, ids.len(), rank);
            for (at, position) in positions(ids, known).into_iter().enumerate() {
                if let Some(position) = position {
                    copy_factor((from, position as usize), (&mut to, at), rank);
                }
            }
            to
        };
        let places = positions(&matrix.col_ids, &self.col_ids);
        let pick = |from: &[f64], unknown: f64| {
            let known = |place: &Option<u32>| place.map_or(unknown, |at| from[at as usize]);
            places.iter().map(known).collect()
        };
        Model {
            rank,
            offset: model.offset,
            rows: align(&model.rows, &self.row_ids, &matrix.row_ids),
            cols: align(&model.cols, &self.col_ids, &matrix.col_ids),
            options: model.options.clone(),
            popularity: match model.options.implicit {
                true => pick(&model.popularity, 0.0),
                false => Vec::new(),
            },
            scales: model.scales.as_ref().map(|scales| ColumnScales {
                sizes: pick(&scales.sizes, 1.0),
                centres: pick(&scales.centres, 0.0),
                ..*scales
            }),
        }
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
        resize(&mut self.model.rows, self.row_ids.len(), fitted.rank);
        let mut added = vec![&[][..]; self.row_ids.len()];
        for (at, &row) in rows.iter().enumerate() {
            copy_factor((&fitted.rows, at), (&mut self.model.rows, row), fitted.rank);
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

fn cannot_save(path: &Path, cause: String) -> Error {
    Error::input(format!("cannot save {}: {cause}", path.display()))
}

/// All of a model's file but the seen pairs, borrowed.
pub(crate) struct Parts<'a> {
    pub model: &'a Model,
    pub row_ids: &'a [String],
    pub col_ids: &'a [String],
    pub value_range: Option<[f64; 2]>,
}

impl Parts<'_> {
    /// `starts` and `cols` are the seen pairs, as in [`Seen`]. They need not be in memory at once.
    pub fn save(
        &self,
        path: &Path,
        starts: &[usize],
        cols: &mut dyn Iterator<Item = Result<u32>>,
    ) -> Result<()> {
        self.check().map_err(|cause| cannot_save(path, cause))?;
        let (kind, version) = if self.model.options.implicit {
            (IMPLICIT_KIND, 2)
        } else {
            (KIND, 1)
        };
        npz::save_as(path, kind, version, |npz| {
            self.write(npz)?;
            let (count, mut failure) = (starts[starts.len() - 1], None);
            let mut starts: Vec<i64> = starts.iter().map(|&start| start as i64).collect();
            starts.resize(self.row_ids.len() + 1, count as i64);
            npz.integers("seen_indptr", &starts)?;
            let cols = cols.map_while(|col| col.map_err(|error| failure = Some(error)).ok());
            npz.array("seen_indices", "<u4", &[count], cols.map(u32::to_le_bytes))?;
            failure.map_or(Ok(()), |error| Err(io::Error::other(error)))
        })
    }

    fn check(&self) -> Result<(), String> {
        let model = &self.model;
        for (side, factors, ids) in [
            ("row", &model.rows, self.row_ids),
            ("column", &model.cols, self.col_ids),
        ] {
            if ids.len() != factors.biases.len() {
                return Err(format!(
                    "there are {} {side} ids for {} {side}s",
                    ids.len(),
                    factors.biases.len()
                ));
            }
            let mut met = HashSet::default();
            if let Some(id) = ids
                .iter()
                .find(|&id| !met.insert(id) || id.contains('\0') || id.len() > 4096)
            {
                return Err(format!(
                    "the {side} id {} is repeated, too long or has a zero byte",
                    excerpt(id)
                ));
            }
            let mut numbers = factors
                .values
                .iter()
                .chain(&factors.biases)
                .chain([&model.offset]);
            if !numbers.all(|number| number.is_finite()) {
                return Err(format!("a {side}'s factor or bias is not finite"));
            }
        }
        if self
            .value_range
            .is_some_and(|[least, most]| !(least <= most && least.is_finite() && most.is_finite()))
        {
            return Err("its range of values must be two finite numbers, the lesser first".into());
        }
        let is_sound_if_implicit = model.options.bias == Bias::None
            && model.offset == 0.0
            && model
                .rows
                .biases
                .iter()
                .chain(&model.cols.biases)
                .all(|&bias| bias == 0.0)
            && model.popularity.len() == self.col_ids.len()
            && model.popularity.iter().all(|share| share.is_finite());
        if model.options.implicit && !is_sound_if_implicit {
            return Err("an implicit model must have no biases, and a finite 'col_popularity' for each column".into());
        }
        model
            .options
            .validate_whole()
            .map_err(|error| error.to_string())
    }

    fn write(&self, npz: &mut NpzWriter<'_>) -> io::Result<()> {
        let (model, options) = (&self.model, &self.model.options);
        for (side, factors, ids) in [
            ("row", &model.rows, self.row_ids),
            ("col", &model.cols, self.col_ids),
        ] {
            npz.floats(
                &format!("{side}_factors"),
                &[ids.len(), model.rank],
                &factors.values,
            )?;
            npz.floats(&format!("{side}_bias"), &[ids.len()], &factors.biases)?;
            npz.strings(&format!("{side}_ids"), ids)?;
        }
        npz.float("offset", model.offset)?;
        if let Some(range) = &self.value_range {
            npz.floats("value_range", &[2], range)?;
        }
        for (name, penalty) in [
            (lambda_key(options.scale), options.lambda),
            (xi_key(options.scale), options.xi),
            ("refit", options.refit),
            ("bias_lambda", options.bias_lambda),
            ("confidence", options.confidence),
        ] {
            penalty.map_or(Ok(()), |penalty| npz.float(name, penalty))?;
        }
        if let Some(scales) = &model.scales {
            npz.string("scale", options.scale.name())?;
            npz.floats("col_scale", &[scales.sizes.len()], &scales.sizes)?;
            npz.floats("col_centre", &[scales.centres.len()], &scales.centres)?;
            npz.float("scale_level", scales.level)?;
            npz.float("scale_damping", scales.damping)?;
        }
        if options.implicit {
            npz.string("counts", options.counts.unwrap_or_default().name())?;
            npz.floats(
                "col_popularity",
                &[model.popularity.len()],
                &model.popularity,
            )?;
        }
        npz.string("penalty", name_of(&WEIGHTINGS, options.weighting))?;
        npz.string("bias", name_of(&BIASES, options.bias))?;
        npz.string("precision", name_of(&PRECISIONS, options.precision))?;
        npz.integer("nonnegative", options.nonnegative.into())
    }
}

fn resize(factors: &mut Factors, count: usize, rank: usize) {
    factors.values.resize(count * rank, 0.0);
    factors.biases.resize(count, 0.0);
}

fn copy_factor(
    (from, source): (&Factors, usize),
    (to, target): (&mut Factors, usize),
    rank: usize,
) {
    to.values[target * rank..][..rank].copy_from_slice(&from.values[source * rank..][..rank]);
    to.biases[target] = from.biases[source];
}

fn name_of<T: PartialEq>(names: &[(&'static str, T)], value: T) -> &'static str {
    names
        .iter()
        .find(|known| known.1 == value)
        .map_or("", |known| known.0)
}

fn read_factors(npz: &mut NpzReader, side: &str) -> Result<(Factors, usize)> {
    let (values, shape) = npz.floats(&format!("{side}_factors"))?;
    let (biases, _) = npz.floats(&format!("{side}_bias"))?;
    match shape[..] {
        [count, rank] if count == biases.len() => Ok((Factors { values, biases }, rank)),
        _ => Err(npz.error(format!(
            "'{side}_factors' must have one row for each '{side}_bias'"
        ))),
    }
}

/// The options are not needed to predict, so a file put together in NumPy may leave them out.
fn read_options(npz: &mut NpzReader, rank: usize, implicit: bool) -> Result<Options> {
    fn choice<T: Copy + Default>(npz: &mut NpzReader, key: &str, names: &[(&str, T)]) -> Result<T> {
        // A λ says nothing without the objective that it belongs to.
        if !npz.has(key) && !npz.has("lambda") {
            return Ok(T::default());
        }
        let name = npz.string(key)?;
        let known = names
            .iter()
            .find(|known| known.0 == name)
            .map(|known| known.1);
        known.ok_or_else(|| npz.error(format!("'{key}' is {}, which is unknown", excerpt(&name))))
    }
    let scale = match npz.has("scale") {
        true => choice(npz, "scale", &SCALES)?,
        false => Scale::None,
    };
    let counts = implicit
        .then(|| choice(npz, "counts", &COUNTS))
        .transpose()?;
    let confidence = implicit.then(|| npz.float("confidence")).transpose()?;
    let mut number = |name| npz.has(name).then(|| npz.float(name)).transpose();
    Ok(Options {
        rank: Some(rank),
        lambda: number(lambda_key(scale))?,
        xi: number(xi_key(scale))?,
        scale,
        implicit,
        confidence,
        counts,
        refit: number("refit")?,
        bias_lambda: number("bias_lambda")?,
        nonnegative: number("nonnegative")?.is_some_and(|flag| flag != 0.0),
        weighting: choice(npz, "penalty", &WEIGHTINGS)?,
        bias: choice(npz, "bias", &BIASES)?,
        precision: choice(npz, "precision", &PRECISIONS)?,
    })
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

fn read_value_range(npz: &mut NpzReader) -> Result<Option<[f64; 2]>> {
    if !npz.has("value_range") {
        return Ok(None);
    }
    let range = npz.floats("value_range")?.0.try_into();
    range
        .map(Some)
        .map_err(|_| npz.error("'value_range' must hold two numbers"))
}

fn read_scales(
    npz: &mut NpzReader,
    options: &Options,
    cols: usize,
) -> Result<Option<ColumnScales>> {
    if options.scale == Scale::None {
        return Ok(None);
    }
    let scales = ColumnScales {
        sizes: npz.floats("col_scale")?.0,
        centres: npz.floats("col_centre")?.0,
        level: npz.float("scale_level")?,
        damping: npz.float("scale_damping")?,
    };
    let is_finite = (scales.sizes.iter().chain(&scales.centres))
        .chain([&scales.level, &scales.damping])
        .all(|number| number.is_finite());
    let is_sound = [scales.sizes.len(), scales.centres.len()] == [cols; 2]
        && is_finite
        && scales.sizes.iter().all(|&size| size > 0.0)
        && scales.damping >= 0.0
        && (scales.level == 0.0 || options.rank > Some(1));
    match is_sound {
        true => Ok(Some(scales)),
        false => Err(npz.error("its scales must be finite, with a positive 'col_scale' and a 'col_centre' for each column")),
    }
}

fn read_seen(npz: &mut NpzReader) -> Result<Seen> {
    if !npz.has("seen_indptr") && !npz.has("seen_indices") {
        return Ok(Seen::default());
    }
    let (starts, mut cols) = (npz.integers("seen_indptr")?, npz.indices("seen_indices")?);
    let ends = (starts.first().copied(), starts.last().copied());
    if ends != (Some(0), Some(cols.len() as i64)) || !starts.is_sorted() {
        return Err(npz.error("'seen_indptr' must rise from 0 to the length of 'seen_indices'"));
    }
    let starts: Vec<usize> = starts.into_iter().map(|start| start as usize).collect();
    for ends in starts.windows(2) {
        cols[ends[0]..ends[1]].sort_unstable();
    }
    Ok(Seen { starts, cols })
}
