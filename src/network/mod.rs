//! Agents that share nothing but messages.
//!
//! [`simulate`] runs a [`graph::Problem`](crate::graph::Problem) on a simulated [`Network`], with
//! the same block code as on threads. It shows how many messages a deployment would need, and how
//! much latency and packet loss it would bear.
//!
//! ```
//! use dasyflexa::graph::{Failure, Options, Problem};
//! use dasyflexa::network::{Network, simulate};
//! use dasyflexa::{Settings, Status};
//!
//! /// Σ ½(x_i − i)² + ½(x_i − x_{i−1})²
//! struct Chain;
//!
//! impl Problem for Chain {
//!     fn agents(&self) -> usize {
//!         3
//!     }
//!
//!     fn block_size(&self, _: usize) -> usize {
//!         1
//!     }
//!
//!     fn neighbours(&self, i: usize) -> Vec<usize> {
//!         i.checked_sub(1).into_iter().collect()
//!     }
//!
//!     fn evaluate(&self, i: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
//!         let (misfit, jump) = (x[0] - i as f64, x.get(1).map_or(0.0, |left| x[0] - left));
//!         gradient[0] = misfit + jump;
//!         gradient[1..].fill(-jump);
//!         Ok(0.5 * (misfit * misfit + jump * jump))
//!     }
//! }
//!
//! let mut network = Network::default();
//! (network.latency, network.loss) = (0.0..=100.0, 0.3);
//! let outcome = simulate(&Chain, &Options::default(), &Settings::default(), &network)?;
//! assert_eq!(outcome.status, Status::Converged);
//! assert!((outcome.point[0] - 0.5).abs() < 1e-8 && outcome.traffic.lost_packets > 0);
//! # Ok::<(), dasyflexa::Error>(())
//! ```

pub(crate) mod clocks;
mod conditions;
mod graph;
pub(crate) mod post;
mod traffic;

pub use conditions::Network;
pub use graph::{Outcome, simulate};
pub use traffic::Traffic;

#[cfg(feature = "mpi")]
pub mod mpi;
