//! Sparse linear, logistic, Poisson and multinomial regression: the LASSO, the elastic net, the group
//! LASSO, MCP and SCAD.
//!
//! ```
//! use dasyflexa::regression::{self, Alpha, Data, Matrix, Options};
//! use dasyflexa::{Settings, Status};
//!
//! // Four samples of two features, column by column. Only the first matters.
//! let matrix = Matrix::dense(4, 2, &[1.0, 2.0, 3.0, 4.0, 1.0, -1.0, -1.0, 1.0])?;
//! let targets = [3.0, 5.0, 7.0, 9.0];
//! let mut options = Options::default();
//! options.alpha = Alpha::Ratio(0.01);
//!
//! let fit = regression::fit(&Data::new(matrix, &targets), &options, &Settings::default())?;
//! assert_eq!(fit.report.status, Status::Converged);
//! let [(0, slope)] = fit.model.nonzeros() else { panic!() };
//! assert!((slope - 1.98).abs() < 1e-4);
//! # Ok::<(), dasyflexa::Error>(())
//! ```

mod cache;
mod certificate;
mod design;
mod follower;
mod loss;
mod matrix;
mod model;
mod options;
pub(crate) mod paper;
mod path;
mod penalty;
mod point;
mod ranks;
mod ridge;
mod solver;
pub(crate) mod synthetic;
mod tuned;

pub(crate) use design::BYTES_PER_FEATURE;
pub use matrix::{Data, Indices, Matrix, Offsets, Values};
pub(crate) use matrix::{MAX_SIDE, USABLE, is_usable};
pub use model::{Fit, Model};
pub use options::{Alpha, Criterion, Loss, Options, Penalty, Selection};
pub use path::{Validation, area_under_curve};
pub use solver::{Checkpoint, Hooks, Solver, fit};

use crate::Settings;

/// More distinct targets than this are measurements, and not classes.
pub(crate) const MAX_CLASSES: usize = 1000;

/// A method's usual sweep limit, unless the caller runs to a time limit instead.
fn default_max_sweeps(settings: &Settings, usual: u64) -> u64 {
    let runs_to_the_clock = settings.tolerance == Some(0.0) && settings.time_limit.is_some();
    if runs_to_the_clock { u64::MAX } else { usual }
}
