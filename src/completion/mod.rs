//! Matrix completion: a low-rank model of a partly observed matrix.
//!
//! ```
//! use dasyflexa::Settings;
//! use dasyflexa::completion::{Bias, Entries, Options, complete};
//!
//! // A multiplication table with 3 × 3 missing.
//! let rows = vec![0, 0, 0, 1, 1, 1, 2, 2];
//! let cols = vec![0, 1, 2, 0, 1, 2, 0, 1];
//! let values = vec![1.0, 2.0, 3.0, 2.0, 4.0, 6.0, 3.0, 6.0];
//! let entries = Entries::new((3, 3), &rows, &cols, &values)?;
//!
//! let mut options = Options::default();
//! (options.rank, options.lambda, options.bias) = (Some(1), Some(1e-4), Bias::None);
//! let fit = complete(&entries, &options, &Settings::default())?;
//! assert!((fit.model.predict(2, 2) - 9.0).abs() < 0.01);
//! # Ok::<(), dasyflexa::Error>(())
//! ```

mod certificate;
mod defaults;
pub(crate) mod distributed_entries;
mod entries;
mod fit;
mod fold_in;
mod method;
mod model;
mod options;
pub(crate) mod paper;
mod ranking;
mod recommend;
mod rows;
pub(crate) mod scaling;
mod solver;
mod storage;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod synthetic;
#[cfg(test)]
mod tests;
mod tuned;
mod validation;

pub use entries::{Entries, Values};
pub use fit::{Fit, Hooks, complete, complete_with};
pub use method::Checkpoint;
pub(crate) use model::Factors;
pub use model::Model;
pub use options::{Bias, Counts, Options, Precision, Scale, Weighting};
pub use ranking::{ListQuality, Ranking};
pub(crate) use recommend::group_by_row;
pub use recommend::{Recommendation, Seen};
pub use scaling::bounds::Bounds;
pub use solver::Solver;
pub use validation::Tuning;
