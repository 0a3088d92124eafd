//! The whole problem on one thread, with no caches: what the theory and the replay measure with.

use super::structure::Structure;
use super::term::{Term, guarded};
use crate::Result;
use crate::graph::Problem;

#[derive(Clone, Copy)]
pub(crate) struct Serial<'a> {
    pub problem: &'a dyn Problem,
    pub structure: &'a Structure,
}

impl<'a> Serial<'a> {
    pub fn term(&self, agent: usize) -> Term<'a> {
        Term {
            problem: self.problem,
            structure: self.structure,
            agent,
        }
    }

    /// Calls `visit` with each agent's term, and its inputs at `point`.
    pub fn for_each_term(
        &self,
        point: &[f64],
        mut visit: impl FnMut(&Term, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        guarded(|current| {
            let mut x = Vec::new();
            (0..self.structure.agents).try_for_each(|agent| {
                current.set(agent);
                x.clear();
                x.extend(self.structure.inputs(agent).map(|at| point[at]));
                visit(&self.term(agent), &mut x)
            })
        })
    }

    /// V and ∇F.
    pub fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (mut objective, mut total) = (0.0, vec![0.0; point.len()]);
        let mut gradient = vec![0.0; self.structure.most_inputs];
        self.for_each_term(point, |term, x| {
            objective += term.evaluate(x, &mut gradient[..x.len()])? + term.penalty_value(x)?;
            let places = self.structure.inputs(term.agent);
            places
                .zip(&gradient)
                .for_each(|(at, slope)| total[at] += slope);
            Ok(())
        })?;
        Ok((objective, total))
    }

    pub fn prox_residual(&self, point: &[f64]) -> Result<f64> {
        let (objective, gradient) = self.evaluate(point)?;
        if !objective.is_finite() {
            return Ok(f64::INFINITY);
        }
        let mut squares = 0.0;
        self.for_each_term(point, |term, x| {
            let own = self
                .structure
                .inputs(term.agent)
                .take(self.structure.own_size(term.agent));
            let mut target: Vec<f64> = own.map(|at| gradient[at]).collect();
            term.prox_step(x, &mut vec![1.0; target.len()], &mut target)?;
            squares += target
                .iter()
                .zip(&*x)
                .map(|(z, x)| (z - x).powi(2))
                .sum::<f64>();
            Ok(())
        })?;
        Ok(squares.sqrt())
    }

    pub fn project(&self, point: &[f64]) -> Result<Vec<f64>> {
        let mut projected = vec![0.0; point.len()];
        self.for_each_term(point, |term, x| {
            term.project(x)?;
            let own = &x[..self.structure.own_size(term.agent)];
            self.structure
                .inputs(term.agent)
                .zip(own)
                .for_each(|(at, x)| projected[at] = *x);
            Ok(())
        })?;
        Ok(projected)
    }
}
