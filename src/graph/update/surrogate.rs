//! The best response x̂_i under each of the three surrogates.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::{MatMut, Par};

use super::prox_gradient::{self, Effort};
use crate::Result;
use crate::engine::check_memory;
use crate::graph::Surrogate;
use crate::graph::terms::differences::{Nudges, hessian_by_differences};
use crate::graph::terms::structure::Structure;
use crate::graph::terms::term::Term;

/// One agent's subproblem, and memory to solve it in. Each vector is as long as any agent needs.
pub(crate) struct Subproblem {
    surrogate: Surrogate,
    effort: Effort,
    /// The agent's inputs, and the gradient of f_i there.
    pub x: Vec<f64>,
    pub gradient: Vec<f64>,
    /// The sum of the other terms' gradients by the own coordinates.
    pub linear: Vec<f64>,
    /// The proximal weight of each own coordinate. Solving may raise it.
    pub tau: Vec<f64>,
    /// A guess at the curvature of f_i along each own coordinate, or zero.
    pub curvature: Vec<f64>,
    pub nudges: Nudges,
    /// The result, x̂_i.
    pub response: Vec<f64>,
    slope: Vec<f64>,
    metric: Vec<f64>,
    moved_x: Vec<f64>,
    moved_gradient: Vec<f64>,
    scratch: Vec<f64>,
    hessian: Vec<f64>,
    factor: Vec<f64>,
    factor_scratch: MemBuffer,
}

impl Subproblem {
    pub fn new(structure: &Structure, surrogate: Surrogate, effort: Effort) -> Result<Self> {
        let (inputs, own) = (structure.most_inputs, structure.most_own);
        let order = if surrogate == Surrogate::SecondOrder {
            own
        } else {
            0
        };
        check_memory(
            order.saturating_pow(2).saturating_mul(16),
            "an agent's Hessian",
        )?;
        let request =
            llt::factor::cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default());
        Ok(Self {
            surrogate,
            effort,
            x: vec![0.0; inputs],
            gradient: vec![0.0; inputs],
            linear: vec![0.0; own],
            tau: vec![0.0; own],
            curvature: vec![0.0; own],
            nudges: Nudges::default(),
            response: vec![0.0; own],
            slope: vec![0.0; own],
            metric: vec![0.0; own],
            moved_x: vec![0.0; inputs],
            moved_gradient: vec![0.0; inputs],
            scratch: vec![0.0; prox_gradient::SCRATCH_VECTORS * own],
            hessian: vec![0.0; order * order],
            factor: vec![0.0; order * order],
            factor_scratch: MemBuffer::new(request),
        })
    }

    /// Finds `response`, for an agent with `own` ≥ 1 own coordinates among its `inputs`.
    #[inline]
    pub fn solve(&mut self, term: &Term, own: usize, inputs: usize) -> Result<()> {
        match self.surrogate {
            Surrogate::Linear => {
                let response = &mut self.response[..own];
                add(&self.gradient, &self.linear, response);
                term.prox_step(&self.x, &mut self.tau, response)
            }
            Surrogate::SecondOrder => self.solve_second_order(term, own, inputs),
            Surrogate::PartiallyConvex => self.solve_partially_convex(term, own, inputs),
        }
    }

    /// dᵀMd, for the last solve's move d and its surrogate's Hessian M. The partially convex
    /// surrogate has none: it is f_i itself, so it cannot underrate f_i.
    #[inline]
    pub fn curvature_along(&self, step: &[f64]) -> Option<f64> {
        match self.surrogate {
            Surrogate::Linear => Some(step.iter().zip(&self.tau).map(|(d, tau)| tau * d * d).sum()),
            Surrogate::SecondOrder => {
                let rows = self.hessian.chunks_exact(step.len()).zip(step);
                Some(rows.map(|(row, d)| d * dot(row, step)).sum())
            }
            Surrogate::PartiallyConvex => None,
        }
    }

    fn solve_second_order(&mut self, term: &Term, own: usize, inputs: usize) -> Result<()> {
        let (x, hessian) = (&mut self.x[..inputs], &mut self.hessian[..own * own]);
        hessian.fill(0.0);
        let outcome = term.problem.hessian(term.agent, x, hessian);
        if !term.check("hessian", outcome, hessian)? {
            let moved = &mut self.moved_gradient[..inputs];
            let mut bounds = term.bounds();
            let room = |at: usize, x| {
                let step = self.nudges.step(x, self.gradient[at], self.curvature[at]);
                (step, bounds.next().expect("every input has bounds"))
            };
            hessian_by_differences(term, (x, &self.gradient), room, own, hessian, moved)?;
        }
        for k in 0..own {
            for l in 0..k {
                let mean = 0.5 * (hessian[k * own + l] + hessian[l * own + k]);
                (hessian[k * own + l], hessian[l * own + k]) = (mean, mean);
            }
            // A concave direction is mirrored, which keeps the step at the problem's own scale.
            hessian[k * own + k] = hessian[k * own + k].abs() + self.tau[k];
        }
        self.factorise(term, own)?;

        let (slope, response) = (&mut self.slope[..own], &mut self.response[..own]);
        add(&self.gradient, &self.linear, slope);
        let (centre, hessian) = (&self.x[..own], &self.hessian[..own * own]);
        if term.parts().all(|(_, penalty)| penalty.is_none()) {
            substitute(&self.factor[..own * own], slope);
            (0..own).for_each(|k| response[k] = centre[k] - slope[k]);
            return Ok(());
        }
        (0..own).for_each(|k| self.metric[k] = hessian[k * own + k]);
        let step = &mut self.moved_x[..own];
        let mut differentiate = |z: &[f64], slope: &mut [f64]| {
            (0..own).for_each(|k| step[k] = z[k] - centre[k]);
            for (k, row) in hessian.chunks_exact(own).enumerate() {
                slope[k] = self.gradient[k] + self.linear[k] + dot(row, step);
            }
            Ok(true)
        };
        let (metric, scratch) = (&self.metric, &mut self.scratch);
        prox_gradient::minimise(
            term,
            self.effort,
            centre,
            metric,
            slope,
            response,
            scratch,
            &mut differentiate,
        )
    }

    /// Takes the Cholesky factor of `hessian`, after raising its diagonal until there is one.
    fn factorise(&mut self, term: &Term, own: usize) -> Result<()> {
        let (hessian, factor) = (
            &mut self.hessian[..own * own],
            &mut self.factor[..own * own],
        );
        let mut growth = 1e-3_f64;
        while hessian.iter().all(|entry| entry.is_finite()) {
            factor.copy_from_slice(hessian);
            let factored = llt::factor::cholesky_in_place(
                MatMut::from_column_major_slice_mut(factor, own, own),
                Default::default(),
                Par::Seq,
                MemStack::new(&mut self.factor_scratch),
                Default::default(),
            );
            if factored.is_ok() {
                return Ok(());
            }
            hessian
                .iter_mut()
                .step_by(own + 1)
                .for_each(|entry| *entry *= 1.0 + growth);
            growth *= 4.0;
        }
        Err(term.error("its Hessian overflows"))
    }

    fn solve_partially_convex(&mut self, term: &Term, own: usize, inputs: usize) -> Result<()> {
        let (x, linear, tau) = (&self.x[..inputs], &self.linear[..own], &self.tau[..own]);
        let response = &mut self.response[..own];
        let largest = tau.iter().copied().fold(0.0, f64::max);
        response.copy_from_slice(&x[..own]);
        let outcome = term
            .problem
            .best_response(term.agent, x, linear, largest, response);
        if term.check("best_response", outcome, response)? {
            return term.project(response);
        }
        let (slope, metric) = (&mut self.slope[..own], &mut self.metric[..own]);
        add(&self.gradient, linear, slope);
        add(&self.curvature, tau, metric);
        let (point, gradient) = (
            &mut self.moved_x[..inputs],
            &mut self.moved_gradient[..inputs],
        );
        point.copy_from_slice(x);
        let mut differentiate = |z: &[f64], slope: &mut [f64]| {
            point[..own].copy_from_slice(z);
            let value = term.evaluate(point, gradient)?;
            (0..own).for_each(|k| slope[k] = gradient[k] + linear[k] + tau[k] * (z[k] - x[k]));
            Ok(value.is_finite())
        };
        let (centre, scratch) = (&x[..own], &mut self.scratch);
        prox_gradient::minimise(
            term,
            self.effort,
            centre,
            metric,
            slope,
            response,
            scratch,
            &mut differentiate,
        )
    }
}

#[inline]
fn add(a: &[f64], b: &[f64], sum: &mut [f64]) {
    for ((sum, a), b) in sum.iter_mut().zip(a).zip(b) {
        *sum = a + b;
    }
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Solves LLᵀz = b in place, for a lower triangle stored by columns.
fn substitute(factor: &[f64], b: &mut [f64]) {
    let columns = factor.chunks_exact(b.len()).enumerate();
    for (k, column) in columns.clone() {
        b[k] /= column[k];
        (k + 1..b.len()).for_each(|l| b[l] -= column[l] * b[k]);
    }
    for (k, column) in columns.rev() {
        b[k] = (b[k] - dot(&column[k + 1..], &b[k + 1..])) / column[k];
    }
}
