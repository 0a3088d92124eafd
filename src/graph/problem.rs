//! The trait that users implement.

use crate::penalty::{Failure, Penalty};

/// A problem min Σ f_i + Σ g_b(x_b), with each block x_b in its set.
///
/// Agent `i` knows the smooth term f_i and moves the blocks that it owns. By default there is one
/// block to an agent, and agent `i` owns block `i`.
///
/// An agent's *inputs* are one flat slice: its own blocks in ascending order, then its
/// [`neighbours`](Self::neighbours) in the order listed. Its *own coordinates* are the first part.
///
/// The methods that describe the structure are called when a solver is made. All may be called
/// from many threads at once, and must give the same result for the same arguments. If one
/// fails, panics or gives NaN, the solve ends with an error that names the agent. The exception is
/// NaN at a point that the solver only guessed at, which it then drops.
#[allow(unused_variables)]
pub trait Problem: Sync {
    /// The number of agents.
    fn agents(&self) -> usize;

    /// The number of coordinates in a block.
    fn block_size(&self, block: usize) -> usize;

    /// The blocks of other agents that f_i depends on. They need not list this agent in return,
    /// and a block may be listed more than once.
    fn neighbours(&self, agent: usize) -> Vec<usize>;

    /// Returns f_i at the inputs `x`, and writes its derivative by each input to `gradient`,
    /// which arrives zeroed. Outside the domain of f_i, return `f64::INFINITY`.
    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure>;

    /// The block's penalty and set. The default is neither.
    fn penalty(&self, block: usize) -> Penalty {
        Penalty::none()
    }

    /// Writes the block's starting value to `x`, which arrives zeroed. The solver projects it
    /// onto the block's set.
    fn start(&self, block: usize, x: &mut [f64]) {}

    /// The number of blocks, if it is not the number of agents.
    fn blocks(&self) -> usize {
        self.agents()
    }

    /// The agent that moves the block. An agent may own several blocks, or none.
    fn owner(&self, block: usize) -> usize {
        block
    }

    /// Writes the Hessian of f_i in the agent's n own coordinates to the zeroed n × n `hessian`,
    /// and returns true. If it returns false, as by default, the second-order surrogate takes
    /// differences of the gradient. No other surrogate calls it; the default options use
    /// [`term_hessian`](Self::term_hessian).
    fn hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<bool, Failure> {
        Ok(false)
    }

    /// Whether the problem gives [`term_hessian`](Self::term_hessian). If not, as by default, the
    /// solver takes differences of each term's gradient.
    fn has_term_hessian(&self) -> bool {
        false
    }

    /// Adds the Hessian of f_i in all its n inputs to the zeroed n × n `hessian`. An approximation
    /// such as Gauss-Newton's will do, and from a poor start it often does better.
    fn term_hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<(), Failure> {
        Err("has_term_hessian is true, but term_hessian is not implemented".into())
    }

    /// Writes to `response` the own coordinates z that minimise
    /// f_i(z, neighbours) + ⟨linear, z⟩ + (tau/2)‖z − x_own‖² + g(z) over the sets, and returns
    /// true. If it returns false, as by default, the partially convex surrogate runs an inner
    /// solver.
    fn best_response(
        &self,
        agent: usize,
        x: &[f64],
        linear: &[f64],
        tau: f64,
        response: &mut [f64],
    ) -> Result<bool, Failure> {
        Ok(false)
    }

    /// Writes a bound on the curvature of f_i along each input to the zeroed `curvature`, and
    /// returns true. If it returns false, as by default, the solver takes differences of the
    /// gradient now and then.
    ///
    /// The bounds on the own coordinates, as a diagonal matrix, should dominate that part of the
    /// Hessian; likewise those on the neighbours' coordinates.
    fn curvature(&self, agent: usize, x: &[f64], curvature: &mut [f64]) -> Result<bool, Failure> {
        Ok(false)
    }

    /// The theorem's constant L, if you know it: see [`Constants`](super::theory::Constants).
    /// Only the theory uses it.
    fn lipschitz(&self) -> Option<f64> {
        None
    }

    /// Whether its Hessians are the library's own, so that leaving them unused needs no warning.
    #[doc(hidden)]
    fn is_built_in(&self) -> bool {
        false
    }
}

/// Lets a solver borrow its problem, and lets `&dyn Problem` be one.
impl<P: Problem + ?Sized> Problem for &P {
    fn agents(&self) -> usize {
        (**self).agents()
    }

    fn block_size(&self, block: usize) -> usize {
        (**self).block_size(block)
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        (**self).neighbours(agent)
    }

    #[inline(always)]
    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        (**self).evaluate(agent, x, gradient)
    }

    fn penalty(&self, block: usize) -> Penalty {
        (**self).penalty(block)
    }

    fn start(&self, block: usize, x: &mut [f64]) {
        (**self).start(block, x);
    }

    fn blocks(&self) -> usize {
        (**self).blocks()
    }

    fn owner(&self, block: usize) -> usize {
        (**self).owner(block)
    }

    fn hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<bool, Failure> {
        (**self).hessian(agent, x, hessian)
    }

    fn has_term_hessian(&self) -> bool {
        (**self).has_term_hessian()
    }

    fn term_hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<(), Failure> {
        (**self).term_hessian(agent, x, hessian)
    }

    fn best_response(
        &self,
        agent: usize,
        x: &[f64],
        linear: &[f64],
        tau: f64,
        response: &mut [f64],
    ) -> Result<bool, Failure> {
        (**self).best_response(agent, x, linear, tau, response)
    }

    fn curvature(&self, agent: usize, x: &[f64], curvature: &mut [f64]) -> Result<bool, Failure> {
        (**self).curvature(agent, x, curvature)
    }

    fn lipschitz(&self) -> Option<f64> {
        (**self).lipschitz()
    }

    fn is_built_in(&self) -> bool {
        (**self).is_built_in()
    }
}
