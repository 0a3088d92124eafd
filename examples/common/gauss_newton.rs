//! Centralised Gauss-Newton with faer's sparse Cholesky. It differentiates numerically, so it
//! shares no derivative with the problem that it checks.

use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Col, Side};

use super::Outcome;

/// Minimises ½ Σ residual(m, x[reads[m]])² from `x`, leaving the first `fixed` coordinates alone.
/// Each step weights a residual r by `weight(r)`, which gives a robust loss.
pub fn minimise(
    mut x: Vec<f64>,
    fixed: usize,
    reads: &[Vec<usize>],
    residual: impl Fn(usize, &[f64]) -> f64,
    weight: impl Fn(f64) -> f64,
) -> Outcome<Vec<f64>> {
    const NUDGE: f64 = 1e-5;
    let size = x.len() - fixed;
    for _ in 0..500 {
        let (mut normal, mut gradient) = (Vec::new(), Col::<f64>::zeros(size));
        for (m, places) in reads.iter().enumerate() {
            let nudged = |place: usize, by: f64| {
                let values = places
                    .iter()
                    .map(|&at| x[at] + if at == place { by } else { 0.0 });
                residual(m, &values.collect::<Vec<_>>())
            };
            let slope = |at: usize| (nudged(at, NUDGE) - nudged(at, -NUDGE)) / (2.0 * NUDGE);
            let free = places.iter().filter(|&&at| at >= fixed);
            let row: Vec<_> = free.map(|&at| (at - fixed, slope(at))).collect();
            let misfit = nudged(0, 0.0);
            for &(i, a) in &row {
                let a = weight(misfit) * a;
                gradient[i] += a * misfit;
                normal.extend(row.iter().map(|&(j, b)| Triplet::new(i, j, a * b)));
            }
        }
        let normal = SparseColMat::try_new_from_triplets(size, size, &normal)?;
        let step = normal.sp_cholesky(Side::Lower)?.solve(&gradient);
        x[fixed..]
            .iter_mut()
            .zip(step.iter())
            .for_each(|(x, step)| *x -= step);
        if step.norm_max() < 1e-7 {
            return Ok(x);
        }
    }
    Err("Gauss-Newton did not converge".into())
}
