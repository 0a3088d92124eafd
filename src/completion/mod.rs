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

mod agents;
mod balance;
mod certificate;
mod cursors;
mod curvature;
mod dealing;
mod defaults;
mod descent;
mod entries;
mod fit;
mod fold_in;
mod ghosts;
mod gradients;
mod index;
#[cfg(feature = "cli")]
pub(crate) mod messages;
mod model;
mod neighbours;
mod options;
mod paper;
mod passes;
mod preconditioner;
mod recommend;
mod relaxation;
mod ridge;
pub(crate) mod shares;
mod side;
mod solver;
mod state;
mod steepest;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod synthetic;
#[cfg(test)]
mod tests;
mod transfer;
mod tuned;
mod tuning;
mod units;
mod variant;
mod workspace;

pub use entries::{Entries, Values};
pub use fit::{Fit, Hooks, complete, complete_with};
pub(crate) use model::Factors;
pub use model::Model;
pub use options::{Bias, Options, Precision, Weighting};
pub(crate) use recommend::group_by_row;
pub use recommend::{Recommendation, Seen};
pub use solver::Solver;
pub use tuning::Tuning;
pub use variant::Checkpoint;
