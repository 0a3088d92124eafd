//! The samples of a file, and how the file spelled them.

use std::borrow::Cow;

use super::encode::{Encoder, Encoding};
use crate::io::text::file_order::Runs;
use crate::regression::{Loss, Matrix};
use crate::{Peers, Result};

/// What a column of the training table was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::io) enum Role {
    Feature,
    Target,
    Ignored,
    Offset,
}

/// How a training file spelled its features and classes, so that other files are read alike.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    pub(in crate::io) features: usize,
    /// The index of the first feature in a LIBSVM file.
    pub(in crate::io) index_base: u32,
    /// Empty unless the file was a table with a header.
    pub(in crate::io) names: Vec<String>,
    pub(in crate::io) target: String,
    /// The name of the column of offsets, if there is one and it has a name.
    pub(in crate::io) offset: String,
    /// Empty unless the file was a table.
    pub(in crate::io) roles: Vec<Role>,
    pub(in crate::io) classes: Vec<String>,
    /// One for each column whose role is a feature. If there are none, each feature is a column.
    pub(in crate::io) encoders: Vec<Encoder>,
    /// The codes for gaps that the user gave.
    pub(in crate::io) missing: Vec<String>,
}

impl Schema {
    /// For a model that was fitted to arrays. With `names`, one for each feature, tables are matched by
    /// them. `classes` are the labels, in the order of their targets.
    pub fn new(features: usize, names: Option<Vec<String>>, classes: Vec<String>) -> Self {
        let names = names.unwrap_or_default();
        Self {
            features,
            index_base: 1,
            roles: vec![Role::Feature; names.len()],
            names,
            classes,
            ..Self::default()
        }
    }

    pub(super) fn of_table(
        encoders: Vec<Encoder>,
        roles: Vec<Role>,
        target: String,
        has_names: bool,
    ) -> Self {
        let named = encoders.iter().filter(|_| has_names);
        let names = named.flat_map(|e| (0..e.features()).map(|at| e.feature_name(&e.name, at)));
        Self {
            features: encoders.iter().map(Encoder::features).sum(),
            index_base: 1,
            names: names.collect(),
            target,
            roles,
            encoders,
            ..Self::default()
        }
    }

    /// An encoder for each feature, which takes it as it stands.
    pub(in crate::io) fn plain_encoders(&self) -> Vec<Encoder> {
        let plain = |feature: usize| Encoder {
            name: self.names.get(feature).cloned().unwrap_or_default(),
            encoding: Encoding::Numbers,
            fill: None,
        };
        (0..self.features).map(plain).collect()
    }

    pub(in crate::io) fn has_offsets(&self) -> bool {
        self.roles.contains(&Role::Offset)
    }

    /// The column that holds the offsets, by its name or else its number.
    pub fn offset_column(&self) -> Option<String> {
        let at = self.roles.iter().position(|&role| role == Role::Offset)?;
        Some(if self.offset.is_empty() {
            (at + 1).to_string()
        } else {
            self.offset.clone()
        })
    }

    pub(super) fn has_levels(&self) -> bool {
        self.encoders
            .iter()
            .any(|encoder| !encoder.featured_levels().is_empty())
    }

    /// The places in the training table of the columns that became features.
    pub(in crate::io) fn used_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(|&at| self.roles[at] == Role::Feature)
    }

    /// The roles in a table of this width that is matched by position. It may lack the target, and
    /// then also the columns that were left out.
    pub(super) fn roles_by_position(&self, width: usize) -> Result<Vec<Role>, String> {
        let needed = if self.encoders.is_empty() {
            self.features
        } else {
            self.encoders.len()
        };
        let mut roles = self.roles.clone();
        if width != roles.len() {
            roles.retain(|&role| role != Role::Target);
        }
        match width {
            _ if width == roles.len() => Ok(roles),
            _ if self.has_offsets() => Err(format!(
                "there are {width} columns, but the model needs {}, with its offsets",
                roles.len()
            )),
            _ if width == needed => Ok(vec![Role::Feature; needed]),
            _ => Err(format!(
                "there are {width} columns, but the model needs {needed}"
            )),
        }
    }

    /// The encoder for another table's column: by its name, or by its place if there are no names.
    pub(super) fn encoder_of(&self, at: usize, name: &str) -> Option<&Encoder> {
        match self.names.is_empty() || name.is_empty() {
            true => self
                .encoders
                .get(self.used_columns().position(|used| used == at)?),
            false => self.encoders.iter().find(|encoder| encoder.name == name),
        }
    }

    /// The number of features.
    pub fn features(&self) -> usize {
        self.features
    }

    /// Every feature's [name](Self::name) if the training table had a header, and otherwise none.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// A feature's name from the header, or else its column's number or its LIBSVM index. That
    /// of a category's level is like `zone=north`.
    pub fn name(&self, feature: usize) -> Cow<'_, str> {
        if let Some(name) = self.names.get(feature) {
            return name.into();
        }
        let mut left = feature;
        for (index, at) in self.used_columns().enumerate() {
            let (encoder, name) = (self.encoders.get(index), || format!("column {}", at + 1));
            match left.checked_sub(encoder.map_or(1, Encoder::features)) {
                Some(rest) => left = rest,
                None => {
                    return encoder
                        .map_or_else(name, |e| e.feature_name(&name(), left))
                        .into();
                }
            }
        }
        (feature + self.index_base as usize).to_string().into()
    }

    /// The labels that the targets 0, 1 and so on stand for. Empty if the targets are numbers.
    pub fn classes(&self) -> &[String] {
        &self.classes
    }
}

/// Why a file is read.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Purpose<'p> {
    /// To fit a model. A column is a name from the header, or a number from 1.
    Training {
        /// It says whether the targets are numbers or classes.
        loss: Loss,
        /// The column to predict. A table needs it, and a LIBSVM file has none.
        target: Option<&'p str>,
        /// The columns of a table that are not features.
        ignored: &'p [String],
    },
    /// To score a model, whose features and classes the file must have.
    Scoring(&'p Schema),
    /// To predict with a model. Targets may be absent, and are not read.
    Prediction(&'p Schema),
}

impl<'p> Purpose<'p> {
    pub(in crate::io) fn schema(self) -> Option<&'p Schema> {
        match self {
            Self::Training { .. } => None,
            Self::Scoring(schema) | Self::Prediction(schema) => Some(schema),
        }
    }
}

#[derive(Clone, Debug)]
pub(in crate::io) enum Storage {
    Dense(Vec<f64>),
    /// Offsets, rows and values.
    Sparse(Vec<usize>, Vec<u32>, Vec<f64>),
}

/// What a rank holds of a file's matrix. It has all the targets.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(in crate::io) enum Part {
    Whole,
    Rows(Runs),
    /// These features, ascending.
    Columns(Vec<u32>),
}

impl Part {
    pub fn of_rows(runs: Runs, peers: &Peers) -> Self {
        match peers.is_alone() {
            true => Self::Whole,
            false => Self::Rows(runs),
        }
    }
}

/// How the samples relate to the rows and columns of their file.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(super) struct Origin {
    pub is_table: bool,
    /// The places, among the file's records, of those that had no target. They ascend.
    pub dropped: Vec<usize>,
    /// The columns that the options left as features, before any was judged by its content.
    pub offered: Vec<usize>,
    /// What became of the columns that were not used as they stood.
    pub notes: Vec<String>,
    /// The options that give the same features under a given penalty.
    pub flags: Vec<String>,
    /// The columns that are neither features nor the target, on all ranks' rows.
    pub offsets: Vec<f64>,
    pub weights: Option<Vec<f64>>,
    pub fold_ids: Option<Vec<u32>>,
}

/// The samples of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Samples {
    pub(in crate::io) rows: usize,
    pub(in crate::io) storage: Storage,
    pub(in crate::io) part: Part,
    pub(super) origin: Origin,
    /// Numbers, or places among the schema's classes. Empty if the file was read for prediction.
    pub targets: Vec<f64>,
    /// The file's own if it was read for training, and otherwise the model's.
    pub schema: Schema,
    /// How the file was read, for a summary.
    pub description: String,
    /// What the user should know.
    pub warnings: Vec<String>,
}

impl Samples {
    /// What became of a training table's columns that were not used as they stood, a line for
    /// each treatment.
    pub fn notes(&self) -> &[String] {
        &self.origin.notes
    }

    /// What is added to each sample's score. It is empty unless the schema has a column of offsets.
    pub fn offsets(&self) -> &[f64] {
        &self.origin.offsets
    }

    /// The weights and the fold ids that were read from a table's columns.
    #[doc(hidden)]
    pub fn take_weights_and_folds(&mut self) -> (Option<Vec<f64>>, Option<Vec<u32>>) {
        (self.origin.weights.take(), self.origin.fold_ids.take())
    }

    /// How many of a table's rows were left out because they have no target.
    pub fn dropped_rows(&self) -> usize {
        self.origin.dropped.len()
    }

    /// One row for each sample, and one column for each of the schema's features.
    pub fn matrix(&self) -> Result<Matrix<'_>> {
        let cols = match &self.part {
            Part::Columns(numbers) => numbers.len(),
            _ => self.schema.features,
        };
        match &self.storage {
            Storage::Dense(values) => Matrix::dense(self.rows, cols, values),
            Storage::Sparse(starts, rows, values) => {
                Matrix::sparse(self.rows, starts, rows, values)
            }
        }
    }
}
