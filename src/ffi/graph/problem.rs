//! What the solver is given: the caller's terms, with the caller's penalties and sets.

use std::sync::Arc;

use super::penalties::Penalties;
use super::source::{Source, with_problem};
use crate::graph::{Failure, Problem};
use crate::penalty::Penalty;

#[derive(Clone, Default)]
pub(super) struct Described {
    pub source: Source,
    pub penalties: Arc<Penalties>,
    pub lipschitz: Option<f64>,
}

/// Methods that the source answers.
macro_rules! forward {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        fn $name(&self, $($argument: $type),*) -> $result {
            with_problem!(&self.source, problem => problem.$name($($argument),*))
        }
    )*};
}

impl Problem for Described {
    forward! {
        agents() -> usize;
        blocks() -> usize;
        block_size(block: usize) -> usize;
        owner(block: usize) -> usize;
        neighbours(agent: usize) -> Vec<usize>;
        evaluate(agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure>;
        hessian(agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<bool, Failure>;
        is_built_in() -> bool;
        has_term_hessian() -> bool;
        term_hessian(agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<(), Failure>;
        curvature(agent: usize, x: &[f64], curvature: &mut [f64]) -> Result<bool, Failure>;
        best_response(agent: usize, x: &[f64], linear: &[f64], tau: f64, response: &mut [f64])
            -> Result<bool, Failure>;
    }

    fn penalty(&self, block: usize) -> Penalty {
        self.penalties.of(block)
    }

    fn lipschitz(&self) -> Option<f64> {
        (self.lipschitz).or_else(|| with_problem!(&self.source, problem => problem.lipschitz()))
    }
}
