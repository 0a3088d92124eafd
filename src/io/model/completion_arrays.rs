//! Writes, checks and reads the arrays of a completion model's file.

use std::io;
use std::path::Path;

use foldhash::HashSet;

use crate::completion::scaling::ColumnScales;
use crate::completion::{
    Bias, Bounds, Counts, Factors, Model, Options, Precision, Scale, Seen, Weighting,
};
use crate::io::errors::excerpt;
use crate::io::numpy::npz::{self, NpzReader, NpzWriter};
use crate::{Error, Result};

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

pub(super) fn cannot_save(path: &Path, cause: String) -> Error {
    Error::input(format!("cannot save {}: {cause}", path.display()))
}

/// All of a model's file but the seen pairs, borrowed.
pub(crate) struct Parts<'a> {
    pub model: &'a Model,
    pub row_ids: &'a [String],
    pub col_ids: &'a [String],
    pub value_range: Option<[f64; 2]>,
    pub bounds: Option<&'a Bounds>,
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

    pub(super) fn check(&self) -> Result<(), String> {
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
        if self
            .bounds
            .is_some_and(|bounds| bounds.cols.len() != self.col_ids.len())
        {
            return Err("its 'fill_bounds' must have a row for each column".into());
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
        if let Some(Bounds { cols }) = self.bounds {
            npz.floats("fill_bounds", &[cols.len(), 3], cols.as_flattened())?;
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

fn name_of<T: PartialEq>(names: &[(&'static str, T)], value: T) -> &'static str {
    names
        .iter()
        .find(|known| known.1 == value)
        .map_or("", |known| known.0)
}

pub(super) fn read_model(npz: &mut NpzReader) -> Result<Model> {
    let is_implicit = npz.kind()? == IMPLICIT_KIND;
    if !is_implicit {
        npz.expect_kind(KIND)?;
    }
    let ((rows, rank), (cols, col_rank)) = (read_factors(npz, "row")?, read_factors(npz, "col")?);
    if rank != col_rank {
        return Err(npz.error(format!("its factors have ranks {rank} and {col_rank}")));
    }
    let (offset, options) = (npz.float("offset")?, read_options(npz, rank, is_implicit)?);
    Ok(Model {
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
    })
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

pub(super) fn read_value_range(npz: &mut NpzReader) -> Result<Option<[f64; 2]>> {
    if !npz.has("value_range") {
        return Ok(None);
    }
    let range = npz.floats("value_range")?.0.try_into();
    range
        .map(Some)
        .map_err(|_| npz.error("'value_range' must hold two numbers"))
}

pub(super) fn read_bounds(npz: &mut NpzReader) -> Result<Option<Bounds>> {
    if !npz.has("fill_bounds") {
        return Ok(None);
    }
    let numbers = npz.unbounded_floats("fill_bounds")?;
    let is_sound = |&[least, most, _]: &[f64; 3]| {
        least <= most && least < f64::INFINITY && most > f64::NEG_INFINITY
    };
    match numbers.as_chunks() {
        (cols, []) if cols.iter().all(is_sound) => Ok(Some(Bounds {
            cols: cols.to_vec(),
        })),
        _ => Err(npz
            .error("each row of 'fill_bounds' must hold two ends, the lesser first, and a floor")),
    }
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

pub(super) fn read_seen(npz: &mut NpzReader) -> Result<Seen> {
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
