//! A problem Σ f_i(x) + G(x), split among agents, as the algorithms see it.

use std::ops::Range;

use crate::kernels::{Isa, Kernel, Simd, columns};
use crate::regression::Matrix;

/// A point, with its [`Split::scores`] for one agent.
#[derive(Clone, Copy)]
pub struct At<'a> {
    pub(super) x: &'a [f64],
    pub(super) scores: &'a [f64],
}

/// Every vector has all the problem's variables.
pub trait Split {
    /// N.
    fn agents(&self) -> usize;

    /// The x⁰ of every algorithm.
    fn start(&self) -> &[f64];

    /// The variables that an agent owns.
    fn block(&self, agent: usize) -> Range<usize>;

    /// The blocks that f_i depends on, ascending.
    fn blocks_read(&self, agent: usize) -> &[usize];

    /// The matrix A, if f_i depends on x only through its [`rows`](Self::rows) of the *scores* Ax.
    /// Keeping those up to date is cheaper than working them out for each gradient.
    fn scoring(&self) -> Option<Matrix<'_>> {
        None
    }

    /// An agent's rows of A. Together they cover it in order.
    fn rows(&self, _agent: usize) -> Range<usize> {
        0..0
    }

    /// An agent's rows of Ax.
    fn scores(&self, _agent: usize, _x: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    /// Adds `scale`·∇f_i to `sum`, on some blocks. The others may change too.
    fn add_gradient(
        &self,
        agent: usize,
        at: At<'_>,
        blocks: Range<usize>,
        scale: f64,
        sum: &mut [f64],
    );

    /// ∇f_i(x).
    fn gradient(&self, agent: usize, x: &[f64]) -> Vec<f64> {
        let (scores, mut gradient) = (&self.scores(agent, x), vec![0.0; x.len()]);
        self.add_gradient(
            agent,
            At { x, scores },
            0..self.agents(),
            1.0,
            &mut gradient,
        );
        gradient
    }

    /// Applies the proximal operator of `step`·G to any run of variables.
    fn prox(&self, step: f64, x: &mut [f64]);

    /// Moves `x` to the minimiser of f_i + G/N + ⟨linear, ·⟩ + (weight/2)‖·‖², or towards it.
    fn minimise(&self, agent: usize, linear: &[f64], weight: f64, x: &mut [f64]);

    /// V.
    fn objective(&self, x: &[f64]) -> f64;

    /// What the figures plot, given V(x).
    fn error(&self, x: &[f64], objective: f64) -> f64;
}

/// For each agent, those whose blocks it reads or who read its block, ascending.
pub(super) fn neighbours(problem: &dyn Split) -> Vec<Vec<usize>> {
    let agents = 0..problem.agents();
    let reads = |reader, owner| problem.blocks_read(reader).binary_search(&owner).is_ok();
    let of = |i| {
        let is_neighbour = |&j: &usize| j != i && (reads(i, j) || reads(j, i));
        agents.clone().filter(is_neighbour).collect()
    };
    agents.clone().map(of).collect()
}

pub(super) fn mean(copies: &[Vec<f64>]) -> Vec<f64> {
    let (mut mean, share) = (vec![0.0; copies[0].len()], 1.0 / copies.len() as f64);
    for copy in copies {
        add_scaled(share, copy, &mut mean);
    }
    mean
}

pub(super) fn simd() -> Simd {
    Simd::detect().unwrap_or(Simd::Portable)
}

/// sum += scale·term, over the length of `term`.
pub(super) fn add_scaled(scale: f64, term: &[f64], sum: &mut [f64]) {
    columns::add_scaled(simd(), scale, term, sum);
}

/// Compiles plain loops for the instruction set that the solver's kernels use, so that a rival is
/// not timed on a narrower one. `body` must be `#[inline(always)]`.
#[inline(always)]
pub(super) fn vectorised<R>(body: impl FnOnce() -> R) -> R {
    struct Body<F>(F);

    impl<R, F: FnOnce() -> R> Kernel for Body<F> {
        type Output = R;

        #[inline(always)]
        fn run<I: Isa>(self, _: I) -> R {
            self.0()
        }
    }

    simd().run(Body(body))
}
