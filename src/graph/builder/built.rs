//! The finished problem, as the solver sees it.

use std::fmt;

use super::agents::Agents;
use super::term::{Gradient, Hessian, Sum};
use super::{Builder, Term};
use crate::Result;
use crate::graph::Problem;
use crate::penalty::{Failure, Penalty};

/// What a [`Builder`] described. Its blocks keep their numbers in the solution.
///
/// It gives the solver Gauss-Newton's Hessian of its residual terms.
pub struct Built<'a> {
    pub(crate) builder: Builder<'a>,
    agents: Agents,
    has_residuals: bool,
}

impl<'a> Builder<'a> {
    /// Assigns the terms to agents.
    pub fn build(self) -> Built<'a> {
        Built {
            agents: Agents::assign(&self),
            has_residuals: self.terms.iter().any(Term::has_residuals),
            builder: self,
        }
    }
}

impl Built<'_> {
    /// As [`Builder::set_penalty`], between two solves.
    pub fn set_penalty(&mut self, block: usize, penalty: impl Into<Penalty>) -> Result<()> {
        self.builder.set_penalty(block, penalty)
    }

    /// The terms of an agent that an error or a [`Mismatch`](crate::graph::Mismatch) names.
    pub fn terms_of(&self, agent: usize) -> Vec<usize> {
        match agent < self.agents.count {
            true => self.agents.terms.of(agent).collect(),
            false => Vec::new(),
        }
    }

    #[inline]
    fn add_terms(&self, agent: usize, x: &[f64], mut sum: impl Sum) -> Result<f64, Failure> {
        let mut total = 0.0;
        for term in self.agents.terms.of(agent) {
            let places = self
                .agents
                .places
                .iter_from(term)
                .next()
                .unwrap_or_default();
            let value = self.builder.terms[term].add_to(x, places, &mut sum);
            total += value.map_err(|cause| format!("term {term}: {cause}"))?;
        }
        Ok(total)
    }
}

impl Problem for Built<'_> {
    fn agents(&self) -> usize {
        self.agents.count
    }

    fn blocks(&self) -> usize {
        self.builder.blocks()
    }

    fn block_size(&self, block: usize) -> usize {
        self.builder.range(block).len()
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        self.agents.neighbours(&self.builder, agent)
    }

    fn penalty(&self, block: usize) -> Penalty {
        (self.builder.penalties.get(block).cloned()).unwrap_or_default()
    }

    fn start(&self, block: usize, x: &mut [f64]) {
        x.copy_from_slice(&self.builder.start[self.builder.range(block)]);
    }

    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        self.add_terms(agent, x, Gradient(gradient))
    }

    fn hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<bool, Failure> {
        if self.has_residuals {
            let side = hessian.len().isqrt();
            self.add_terms(
                agent,
                x,
                Hessian {
                    side,
                    hessian,
                    is_whole: false,
                },
            )?;
        }
        Ok(self.has_residuals)
    }

    fn is_built_in(&self) -> bool {
        true
    }

    fn has_term_hessian(&self) -> bool {
        self.has_residuals
    }

    fn term_hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<(), Failure> {
        let side = x.len();
        self.add_terms(
            agent,
            x,
            Hessian {
                side,
                hessian,
                is_whole: true,
            },
        )
        .map(drop)
    }
}

impl fmt::Debug for Built<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Built").field(&self.builder).finish()
    }
}
