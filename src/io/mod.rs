//! Data files and model files.

pub(crate) mod errors;
pub(crate) mod ids;
mod limits;
pub(crate) mod matrix;
pub(crate) mod model;
pub(crate) mod numpy;
mod options;
pub(crate) mod output;
pub(crate) mod samples;
pub(crate) mod source;
pub(crate) mod text;

pub use matrix::{Matrix, read_matrix};
pub use model::completion::SavedCompletion;
pub use model::regression::SavedRegression;
pub use options::{Decimal, Layout, ReadOptions, Separator};
pub use samples::data::{Purpose, Samples, Schema};
pub use samples::read_samples;
