//! The samples of a file, and how the file spelled them.

use std::borrow::Cow;

use crate::io::text::file_order::Runs;
use crate::regression::{Loss, Matrix};
use crate::{Peers, Result};

/// What a column of the training table was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::io) enum Role {
    Feature,
    Target,
    Ignored,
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
    /// Empty unless the file was a table.
    pub(in crate::io) roles: Vec<Role>,
    pub(in crate::io) classes: Vec<String>,
}

impl Schema {
    /// The number of features.
    pub fn features(&self) -> usize {
        self.features
    }

    /// A feature's name from the header, or else its column's number or its LIBSVM index.
    pub fn name(&self, feature: usize) -> Cow<'_, str> {
        if let Some(name) = self.names.get(feature) {
            return name.into();
        }
        let mut columns = (1..)
            .zip(&self.roles)
            .filter(|(_, role)| **role == Role::Feature);
        match columns.nth(feature) {
            Some((number, _)) => format!("column {number}").into(),
            None => (feature + self.index_base as usize).to_string().into(),
        }
    }

    /// The labels that the targets 0 and 1 stand for. Empty for the squared loss.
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
        /// With the logistic loss, the labels are two classes.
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

/// The samples of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Samples {
    pub(in crate::io) rows: usize,
    pub(in crate::io) storage: Storage,
    pub(in crate::io) part: Part,
    /// Numbers, or 0 and 1 for the schema's classes. Empty if the file was read for prediction.
    pub targets: Vec<f64>,
    /// The file's own if it was read for training, and otherwise the model's.
    pub schema: Schema,
    /// How the file was read, for a summary.
    pub description: String,
    /// What the user should know.
    pub warnings: Vec<String>,
}

impl Samples {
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
