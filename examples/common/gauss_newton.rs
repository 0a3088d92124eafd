//! Centralised solves with faer's sparse Cholesky. They differentiate numerically, so they share no
//! derivative with the problem that they check.

use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Col, Side};

use super::Outcome;

/// Residual m is `residual(m, x[reads[m]])`. The first `fixed` coordinates are left alone.
pub struct Residuals<'a> {
    pub fixed: usize,
    pub reads: &'a [Vec<usize>],
    pub residual: &'a dyn Fn(usize, &[f64]) -> f64,
}

impl Residuals<'_> {
    pub fn at(&self, x: &[f64]) -> Vec<f64> {
        let inputs = |places: &Vec<usize>| places.iter().map(|&at| x[at]).collect::<Vec<_>>();
        let all = self.reads.iter().map(inputs).enumerate();
        all.map(|(m, inputs)| (self.residual)(m, &inputs)).collect()
    }

    /// The step s that minimises Σ force·(Js) + ½ weight·(Js)² + ½ damping·‖s‖², and each residual's Js.
    fn step(
        &self,
        x: &[f64],
        forces: &[f64],
        weights: &[f64],
        damping: f64,
    ) -> Outcome<(Vec<f64>, Vec<f64>)> {
        const NUDGE: f64 = 1e-5;
        let diagonal = |at| Triplet::new(at, at, damping + f64::from(at < self.fixed));
        let mut normal: Vec<_> = (0..x.len()).map(diagonal).collect();
        let (mut descent, mut rows) = (Col::<f64>::zeros(x.len()), Vec::new());
        for (m, places) in self.reads.iter().enumerate() {
            let nudged = |place: usize, by: f64| {
                let values = places
                    .iter()
                    .map(|&at| x[at] + if at == place { by } else { 0.0 });
                (self.residual)(m, &values.collect::<Vec<_>>())
            };
            let slope = |at: usize| (nudged(at, NUDGE) - nudged(at, -NUDGE)) / (2.0 * NUDGE);
            let free = places.iter().filter(|&&at| at >= self.fixed);
            let row: Vec<_> = free.map(|&at| (at, slope(at))).collect();
            for &(i, a) in &row {
                descent[i] -= a * forces[m];
                let lower = row.iter().filter(|entry| entry.0 <= i);
                normal.extend(lower.map(|&(j, b)| Triplet::new(i, j, weights[m] * a * b)));
            }
            rows.push(row);
        }
        let normal = SparseColMat::try_new_from_triplets(x.len(), x.len(), &normal)?;
        let step = normal.sp_cholesky(Side::Lower)?.solve(&descent);
        let change = |row: &Vec<(usize, f64)>| row.iter().map(|&(at, a)| a * step[at]).sum();
        Ok((
            step.iter().copied().collect(),
            rows.iter().map(change).collect(),
        ))
    }

    /// Minimises half the sum of squares from `x`, by Gauss-Newton.
    pub fn least_squares(&self, mut x: Vec<f64>) -> Outcome<Vec<f64>> {
        for _ in 0..100 {
            let (step, _) = self.step(&x, &self.at(&x), &vec![1.0; self.reads.len()], 0.0)?;
            x.iter_mut().zip(&step).for_each(|(x, step)| *x += step);
            if step.iter().all(|step| step.abs() < 1e-7) {
                return Ok(x);
            }
        }
        Err("Gauss-Newton did not converge".into())
    }

    /// Minimises the sum of Huber's losses from a good `x`, by a primal-dual interior-point method.
    ///
    /// At the minimum each residual is u + a − b. Its force u lies in [−scale, scale], and a and b
    /// are the multipliers of those two bounds. `damping` stands in for the residuals' own curvature,
    /// which is all that holds a coordinate between two outliers.
    pub fn huber(&self, mut x: Vec<f64>, scale: f64, damping: f64) -> Outcome<Vec<f64>> {
        let first = |&r: &f64| [0.0, 1.0 + r.max(0.0), 1.0 - r.min(0.0)];
        let mut duals: Vec<_> = self.at(&x).iter().map(first).collect();
        for _ in 0..200 {
            let gaps = duals
                .iter()
                .map(|[u, a, b]| a * (scale - u) + b * (scale + u));
            let gap = gaps.sum::<f64>() / (2 * duals.len()) as f64;
            if gap < 1e-9 {
                return Ok(x);
            }
            let (target, mut weights, mut forces) = (0.2 * gap, Vec::new(), Vec::new());
            for (r, [u, a, b]) in self.at(&x).iter().zip(&duals) {
                let weight = (1.0 + a / (scale - u) + b / (scale + u)).recip();
                forces.push(u + weight * (r - u - target / (scale - u) + target / (scale + u)));
                weights.push(weight);
            }
            let (step, changes) = self.step(&x, &forces, &weights, damping)?;
            let (mut moves, mut most) = (Vec::new(), 1.0_f64);
            for (m, [u, a, b]) in duals.iter().enumerate() {
                let du = forces[m] + weights[m] * changes[m] - u;
                let (da, db) = (
                    (target + a * du) / (scale - u) - a,
                    (target - b * du) / (scale + u) - b,
                );
                // The share of its distance to a bound that each would use up.
                let shares = [du / (scale - u), -du / (scale + u), -da / a, -db / b];
                most = shares
                    .iter()
                    .fold(most, |most, share| most.max(share / 0.95));
                moves.push([du, da, db]);
            }
            let values = x.iter_mut().chain(duals.as_flattened_mut());
            values
                .zip(step.iter().chain(moves.as_flattened()))
                .for_each(|(value, by)| *value += by / most);
        }
        Err("the interior-point method did not converge".into())
    }
}
