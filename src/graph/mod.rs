//! Your own problem on a graph: min Σ f_i(x of a few blocks) + Σ g_i(x_i), with each x_i in a set.
//!
//! Describe it with the [`builder`], take the built-in [`Quadratic`], or implement [`Problem`].
//! Then call [`solve`].
//!
//! ```
//! use dasyflexa::graph::{self, Failure, Options, Problem};
//!
//! /// Σ ½(x_i − y_i)² + ½(x_i − x_{i−1})²
//! struct Smooth(Vec<f64>);
//!
//! impl Problem for Smooth {
//!     fn agents(&self) -> usize {
//!         self.0.len()
//!     }
//!
//!     fn block_size(&self, _: usize) -> usize {
//!         1
//!     }
//!
//!     fn neighbours(&self, i: usize) -> Vec<usize> {
//!         if i == 0 { vec![] } else { vec![i - 1] }
//!     }
//!
//!     fn evaluate(&self, i: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
//!         let (misfit, jump) = (x[0] - self.0[i], x.get(1).map_or(0.0, |left| x[0] - left));
//!         gradient[0] = misfit + jump;
//!         gradient[1..].fill(-jump);
//!         Ok(0.5 * (misfit * misfit + jump * jump))
//!     }
//! }
//!
//! let solution = graph::solve(&Smooth(vec![0.0, 3.0]), &Options::default(), &Default::default())?;
//! assert!((solution.point[0] - 1.0).abs() < 1e-8 && (solution.point[1] - 2.0).abs() < 1e-8);
//! # Ok::<(), dasyflexa::Error>(())
//! ```

pub mod builder;
pub(crate) mod global;
mod gradient_check;
pub(crate) mod groups;
pub(crate) mod iteration;
mod linear;
pub(crate) mod options;
mod problem;
mod quadratic;
mod solver;
pub(crate) mod terms;
pub mod theory;
pub(crate) mod update;

pub use gradient_check::{Mismatch, check_gradients};
pub use options::{Options, Stepsize, Surrogate};
pub use problem::Problem;
pub use quadratic::Quadratic;
pub use solver::{Solution, Solver, solve};
pub use theory::delays::{Read, Schedule};
pub use theory::replay::{Replay, Step};

pub use crate::penalty::Failure;

#[cfg(doctest)]
#[doc = include_str!("../../docs/graph-guide.md")]
struct Guide;

#[cfg(doctest)]
#[doc = include_str!("../../docs/builder.md")]
struct BuilderPage;

#[cfg(doctest)]
#[doc = include_str!("../../docs/theory.md")]
struct Theory;
