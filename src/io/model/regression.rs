//! The model file of a regression.

use std::io;
use std::path::Path;

use foldhash::HashMap;

use crate::io::numpy::npz::{self, NpzReader, NpzWriter};
use crate::io::samples::data::{Role, Schema};
use crate::io::samples::encode::{Encoder, Encoding};
use crate::regression::{Alpha, Loss, Model, Options, Penalty, is_usable};
use crate::{Error, Result};

/// A role's code in the file is its place here.
const ROLES: [Role; 4] = [Role::Feature, Role::Target, Role::Ignored, Role::Offset];

/// A model, with what is needed to read files for it and to go on fitting it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SavedRegression {
    /// The coefficients and the intercept.
    pub model: Model,
    /// The training file's features and classes.
    pub schema: Schema,
    /// What was fitted. α is saved only if it is an [`Alpha::Value`], and the path's and the
    /// cross-validation's options are not.
    pub options: Options,
}

impl SavedRegression {
    /// Without a schema, features are numbered from 1 and the classes from 0.
    pub fn new(model: Model, schema: Option<Schema>, options: Options) -> Result<Self> {
        let classes = usize::from(model.loss().has_classes()) * model.intercepts().len().max(2);
        let schema = schema.unwrap_or_else(|| Schema {
            features: model.features(),
            index_base: 1,
            classes: (0..classes).map(|class| class.to_string()).collect(),
            ..Schema::default()
        });
        let (encoders, features) = (&schema.encoders, model.features());
        let columns = if encoders.is_empty() {
            features
        } else {
            encoders.len()
        };
        let is_consistent = schema.features == model.features()
            && [0, model.features()].contains(&schema.names.len())
            && (schema.roles.is_empty() || schema.used_columns().count() == columns)
            && (encoders.is_empty()
                || encoders.iter().map(Encoder::features).sum::<usize>() == features)
            && schema.classes.len() == classes
            && schema
                .roles
                .iter()
                .filter(|&&role| role == Role::Offset)
                .count()
                <= 1
            && schema.index_base <= 1
            && options.loss == model.loss();
        if !is_consistent {
            let message = "the names, columns, classes or loss do not suit the coefficients";
            return Err(Error::input(message));
        }
        options.validate(model.features())?;
        Ok(Self {
            model,
            schema,
            options,
        })
    }

    /// The oldest format whose readers would use the model rightly.
    fn format_version(&self) -> i64 {
        let mut weights = self.options.penalty_weights.iter().flatten();
        let is_released_loss = match self.model.loss() {
            Loss::Squared | Loss::Logistic => true,
            Loss::Poisson | Loss::Multinomial => false,
        };
        let is_plain = has_plain_columns(&self.schema)
            && is_released_loss
            && !self.schema.has_offsets()
            && self.options.penalty == Penalty::L1
            && !self.options.has_bounds()
            && self.schema.missing.is_empty()
            && weights.all(|weight| weight.is_finite());
        if is_plain { 1 } else { 2 }
    }

    /// Writes a NumPy `.npz` file, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let Self {
            model,
            schema,
            options,
        } = self;
        npz::save_as(path.as_ref(), "regression", self.format_version(), |npz| {
            let (coefficients, features) = (model.coefficients(), model.features());
            if let classes @ 2.. = model.intercepts().len() {
                npz.floats("coef", &[classes, features], &coefficients)?;
                npz.floats("intercept", &[classes], model.intercepts())?;
            } else {
                npz.floats("coef", &[features], &coefficients)?;
                npz.float("intercept", model.intercept())?;
            }
            npz.string("loss", model.loss().name())?;
            npz.integer("index_base", schema.index_base.into())?;
            if !schema.classes.is_empty() {
                npz.strings("classes", &schema.classes)?;
            }
            if !schema.names.is_empty() {
                npz.strings("feature_names", &schema.names)?;
                npz.string("target_name", &schema.target)?;
            }
            if !schema.roles.is_empty() {
                let code = |role| ROLES.iter().take_while(|&known| known != role).count() as u32;
                npz.indices(
                    "column_roles",
                    &schema.roles.iter().map(code).collect::<Vec<_>>(),
                )?;
            }
            if schema.has_offsets() {
                npz.string("offset_name", &schema.offset)?;
            }
            save_encoders(npz, schema)?;
            if let Alpha::Value(alpha) = options.alpha {
                npz.float("alpha", alpha)?;
            }
            npz.float("l1_ratio", options.l1_ratio)?;
            npz.integer("fit_intercept", options.intercept.into())?;
            npz.integer("standardize", options.standardize.into())?;
            npz.integer("positive", options.positive.into())?;
            if let Some(groups) = &options.groups {
                npz.indices("groups", groups)?;
            }
            if options.penalty != Penalty::L1 {
                npz.string("penalty", options.penalty.name())?;
                npz.float("concavity", options.concavity())?;
            }
            for (name, list) in [
                ("penalty_weights", &options.penalty_weights),
                ("lower_bounds", &options.lower_bounds),
                ("upper_bounds", &options.upper_bounds),
            ] {
                list.iter()
                    .try_for_each(|list| npz.floats(name, &[list.len()], list))?;
            }
            Ok(())
        })
    }

    /// Whether a model file holds a regression, and not a completion model.
    pub fn is_in(path: impl AsRef<Path>) -> Result<bool> {
        Ok(NpzReader::open(path.as_ref())?.kind()? == "regression")
    }

    /// Reads a model file. Only `format_version`, `coef` and `intercept` must be in it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let npz = &mut NpzReader::open(path.as_ref())?;
        npz.expect_kind("regression")?;
        let loss = named(npz, "loss", Loss::ALL, Loss::name)?;
        let ((coefficients, shape), (intercepts, _)) =
            (npz.floats("coef")?, npz.floats("intercept")?);
        if loss == Loss::Multinomial && (shape.len() != 2 || shape[0] != intercepts.len()) {
            return Err(npz.error("its coef does not have a row for each intercept"));
        }
        let model = Model::with_intercepts(loss, &coefficients, &intercepts)
            .map_err(|cause| npz.error(cause))?;
        let mut flag = |name, usual| {
            Ok(optional(npz, name, NpzReader::integer)?.map_or(usual, |flag| flag != 0))
        };
        let flags: [Result<bool>; 3] = [
            flag("fit_intercept", true),
            flag("standardize", false),
            flag("positive", false),
        ];
        let [intercept, standardize, positive] = flags;
        let options = Options {
            loss,
            alpha: optional(npz, "alpha", NpzReader::float)?.map_or(Alpha::default(), Alpha::Value),
            l1_ratio: optional(npz, "l1_ratio", NpzReader::float)?.unwrap_or(1.0),
            groups: optional(npz, "groups", NpzReader::indices)?,
            penalty_weights: optional(npz, "penalty_weights", NpzReader::unbounded_floats)?,
            lower_bounds: optional(npz, "lower_bounds", NpzReader::unbounded_floats)?,
            upper_bounds: optional(npz, "upper_bounds", NpzReader::unbounded_floats)?,
            penalty: named(npz, "penalty", Penalty::ALL, Penalty::name)?,
            concavity: optional(npz, "concavity", NpzReader::float)?,
            intercept: intercept?,
            standardize: standardize?,
            positive: positive?,
            ..Options::default()
        };
        let codes = optional(npz, "column_roles", NpzReader::indices)?.unwrap_or_default();
        let roles = codes
            .iter()
            .map(|&code| ROLES.get(code as usize).copied())
            .collect::<Option<_>>();
        let usual = Self::new(model, None, options).map_err(|cause| npz.error(cause))?;
        let mut schema = Schema {
            missing: optional(npz, "missing_codes", NpzReader::strings)?.unwrap_or_default(),
            index_base: optional(npz, "index_base", NpzReader::integer)?
                .map_or(1, |base| u32::try_from(base).unwrap_or(u32::MAX)),
            names: optional(npz, "feature_names", NpzReader::strings)?.unwrap_or_default(),
            target: optional(npz, "target_name", NpzReader::string)?.unwrap_or_default(),
            offset: optional(npz, "offset_name", NpzReader::string)?.unwrap_or_default(),
            roles: roles.ok_or_else(|| npz.error("a column has an unknown role"))?,
            classes: optional(npz, "classes", NpzReader::strings)?.unwrap_or(usual.schema.classes),
            ..usual.schema
        };
        schema.encoders = load_encoders(npz, &schema)?;
        Self::new(usual.model, Some(schema), usual.options).map_err(|cause| npz.error(cause))
    }

    /// The model on another file's features, matched by name or else by index, and how many
    /// nonzero coefficients have no feature there. A multinomial model's classes are matched by name.
    pub fn aligned_with(&self, schema: &Schema) -> Result<(Model, usize)> {
        let places: HashMap<&String, usize> = schema.names.iter().zip(0..).collect();
        let place = |feature: usize| match self.schema.names.get(feature) {
            Some(name) if schema.names.get(feature) == Some(name) => Some(feature),
            Some(name) if !places.is_empty() => places.get(name).copied(),
            _ => {
                (feature + self.schema.index_base as usize).checked_sub(schema.index_base as usize)
            }
        };
        let (model, own) = (&self.model, &self.schema.classes);
        let is_multinomial = model.intercepts().len() > 1;
        let row_of = |class: usize| match is_multinomial {
            true => schema.classes.iter().position(|name| *name == own[class]),
            false => Some(0),
        };
        let rows: Vec<Option<usize>> = (0..model.intercepts().len()).map(row_of).collect();
        let mut intercepts = vec![
            0.0;
            if is_multinomial {
                schema.classes.len()
            } else {
                1
            }
        ];
        for (row, &intercept) in rows.iter().zip(model.intercepts()) {
            row.iter().for_each(|&row| intercepts[row] = intercept);
        }
        let (mut coefficients, mut lost) = (vec![0.0; intercepts.len() * schema.features], 0);
        for &(index, value) in model.nonzeros() {
            let column = place(index % model.features()).filter(|&place| place < schema.features);
            match rows[index / model.features()].zip(column) {
                Some((row, column)) => coefficients[row * schema.features + column] = value,
                None => lost += 1,
            }
        }
        Ok((
            Model::with_intercepts(model.loss(), &coefficients, &intercepts)?,
            lost,
        ))
    }

    /// Whether another file has the same features in the same order.
    #[doc(hidden)]
    pub fn has_features_of(&self, other: &Schema) -> bool {
        let own = &self.schema;
        (own.features, own.index_base, &own.names)
            == (other.features, other.index_base, &other.names)
    }
}

fn has_plain_columns(schema: &Schema) -> bool {
    (schema.encoders.iter()).all(|encoder| encoder.encoding == Encoding::Numbers)
}

fn save_encoders(npz: &mut NpzWriter<'_>, schema: &Schema) -> io::Result<()> {
    if !schema.missing.is_empty() {
        npz.strings("missing_codes", &schema.missing)?;
    }
    let encoders = &schema.encoders;
    if !encoders.is_empty() {
        let fills: Vec<f64> = encoders.iter().map(|e| e.fill.unwrap_or(0.0)).collect();
        npz.floats("fill_values", &[fills.len()], &fills)?;
    }
    if has_plain_columns(schema) {
        return Ok(());
    }
    let (mut codes, mut counts, mut all_levels) = (Vec::new(), Vec::new(), Vec::new());
    for encoder in encoders {
        let (code, levels) = match &encoder.encoding {
            Encoding::Numbers => (0, &[][..]),
            Encoding::WordedNumbers => (1, &[][..]),
            Encoding::Lenient => (2, &[][..]),
            Encoding::Levels(levels) => (3, &levels[..]),
        };
        codes.push(code);
        counts.push(levels.len() as u32);
        all_levels.extend(levels);
    }
    npz.strings(
        "column_names",
        &encoders.iter().map(|e| &e.name).collect::<Vec<_>>(),
    )?;
    npz.indices("column_encodings", &codes)?;
    npz.indices("level_counts", &counts)?;
    npz.strings("levels", &all_levels)
}

fn load_encoders(npz: &mut NpzReader, schema: &Schema) -> Result<Vec<Encoder>> {
    if !npz.has("fill_values") && !npz.has("column_encodings") {
        return Ok(Vec::new());
    }
    let (fills, _) = npz.floats("fill_values")?;
    let unsound = npz.error("its columns' names, encodings, levels and fill values do not agree");
    let mut encoders = schema.plain_encoders();
    if let Some(codes) = optional(npz, "column_encodings", NpzReader::indices)? {
        let (names, counts) = (npz.strings("column_names")?, npz.indices("level_counts")?);
        let mut levels = npz.strings("levels")?.into_iter();
        let total: u64 = counts.iter().map(|&count| u64::from(count)).sum();
        if [names.len(), counts.len()] != [codes.len(); 2] || total != levels.len() as u64 {
            return Err(unsound);
        }
        encoders.clear();
        for ((name, code), count) in names.into_iter().zip(codes).zip(counts) {
            let encoding = match (code, count) {
                (0, 0) => Encoding::Numbers,
                (1, 0) => Encoding::WordedNumbers,
                (2, 0) => Encoding::Lenient,
                (3, 2..) => Encoding::Levels(levels.by_ref().take(count as usize).collect()),
                _ => return Err(unsound),
            };
            encoders.push(Encoder {
                name,
                encoding,
                fill: None,
            });
        }
    }
    if fills.len() != encoders.len() || !fills.iter().all(|&fill| is_usable(fill)) {
        return Err(unsound);
    }
    for (encoder, fill) in encoders.iter_mut().zip(fills) {
        encoder.fill = encoder.featured_levels().is_empty().then_some(fill);
    }
    Ok(encoders)
}

/// One of `all`, by its name. Where the file has none, it is the first.
fn named<T: Copy>(
    npz: &mut NpzReader,
    array: &str,
    all: &[T],
    name: fn(T) -> &'static str,
) -> Result<T> {
    let Some(given) = optional(npz, array, NpzReader::string)? else {
        return Ok(all[0]);
    };
    let names: Vec<_> = all.iter().map(|&known| name(known)).collect();
    let place = names.iter().position(|&known| known == given);
    let refusal = || npz.error(format!("its {array} is none of {}", names.join(", ")));
    place.map(|place| all[place]).ok_or_else(refusal)
}

fn optional<T>(
    npz: &mut NpzReader,
    name: &str,
    read: fn(&mut NpzReader, &str) -> Result<T>,
) -> Result<Option<T>> {
    npz.has(name).then(|| read(npz, name)).transpose()
}
