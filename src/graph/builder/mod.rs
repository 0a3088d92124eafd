//! Describes a problem term by term, with no agents, offsets or derivatives to work out.
//!
//! Add blocks of variables to a [`Builder`], then [`Term`]s that each name the blocks they read.
//! [`Builder::build`] gives a [`Problem`](super::Problem).
//!
//! ```
//! use dasyflexa::graph::builder::{Builder, Dual, Term};
//! use dasyflexa::graph::{self, Options};
//!
//! // Where is the point at these distances from three beacons?
//! let mut builder = Builder::new();
//! let point = builder.add_block(&[1.0, 1.0])?;
//! for (east, north, range) in [(0.0, 0.0, 5.0), (3.0, 0.0, 4.0), (0.0, 4.0, 3.0)] {
//!     let misfit = move |[x, y]: [Dual<2>; 2]| [(x - east).hypot(y - north) - range];
//!     builder.add_term(&[point], Term::residuals(misfit))?;
//! }
//! let solution = graph::solve(&builder.build(), &Options::default(), &Default::default())?;
//! assert!((solution.point[0] - 3.0).abs() < 1e-4 && (solution.point[1] - 4.0).abs() < 1e-4);
//! # Ok::<(), dasyflexa::Error>(())
//! ```

mod agents;
mod built;
mod description;
mod differences;
mod dual;
mod loss;
mod scratch;
mod term;

pub use built::Built;
pub use description::Builder;
pub use dual::Dual;
pub use loss::Loss;
pub use term::Term;
pub(crate) use term::Weighting;
