//! The paper's experiments: its two problems, DAsyFLEXA and the three rivals. It serves
//! `mc-bench paper` and the tests, and is not a stable interface.
//!
//! The rivals run only on the paper's links, which deliver everything at once. A cached value is
//! then the sender's current one, so they read each other's memory and count what they would send.

mod arock;
mod asybadmm;
mod completion;
mod lasso;
mod mixing;
mod primal_dual;
mod session;
mod share;
mod split;
#[cfg(test)]
mod tests;

pub use completion::{Completion, CompletionShape};
pub use lasso::{Lasso, LassoShape};
pub use session::{Ending, Limits, Run, Runnable, Sample};
pub use split::Split;

use crate::Result;
use crate::network::Network;
use arock::Arock;
use asybadmm::AsyBadmm;
use primal_dual::PrimalDual;
use session::Session;

/// An algorithm and its parameters, under the names that its authors use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algorithm {
    /// With γ = 0.9 and the τ rule.
    Dasyflexa,
    PrimalDual {
        alpha: f64,
        eta: f64,
    },
    AsyBadmm {
        rho: f64,
        gamma: f64,
    },
    Arock {
        eta: f64,
        gamma: f64,
    },
}

/// Runs an algorithm from the problem's start. `seed` sets the clocks and the links.
///
/// # Errors
/// If the network is invalid, or a rival is asked to run on links with latency or loss.
pub fn run(
    problem: &dyn Runnable,
    algorithm: Algorithm,
    network: &Network,
    limits: Limits,
    seed: u64,
) -> Result<Run> {
    let mut session = Session::new(problem, network, limits, seed)?;
    match algorithm {
        Algorithm::Dasyflexa => problem.run_dasyflexa(&mut session),
        Algorithm::PrimalDual { alpha, eta } => {
            session.run_rival(&mut PrimalDual::new(problem, alpha, eta))
        }
        Algorithm::AsyBadmm { rho, gamma } => {
            session.run_rival(&mut AsyBadmm::new(problem, rho, gamma, seed))
        }
        Algorithm::Arock { eta, gamma } => session.run_rival(&mut Arock::new(problem, eta, gamma)),
    }?;
    Ok(session.run)
}
