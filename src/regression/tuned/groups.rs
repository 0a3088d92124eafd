//! The best response of a group: exact in the eigenvectors of its curvature where that is cheap,
//! and otherwise a proximal step.

use faer::{Mat, Side};

use super::gram;
use crate::regression::cache::Cache;
use crate::regression::penalty::ElasticNet;

/// Beyond this size the eigenvectors cost more than the passes that they save.
const LARGEST_EXACT: usize = 96;
const POWER_ITERATIONS: usize = 12;

/// The second derivative of the model within one group.
pub(super) enum Curvature {
    /// Eigenvalues, and the eigenvectors one after another.
    Exact(Vec<f64>, Vec<f64>),
    /// About the largest eigenvalue.
    Bounded(f64),
}

impl Curvature {
    /// Column `i` of the group is `lengths[i]` times the copy in `slots[i]`, and `ridges[i]` is
    /// added to its diagonal entry.
    pub fn new(
        cache: &Cache,
        slots: &[usize],
        lengths: &[f64],
        ridges: &[f64],
        positive: bool,
    ) -> Self {
        let size = slots.len();
        if size <= LARGEST_EXACT && !positive {
            let products = gram::products(cache, slots, slots);
            let matrix = Mat::from_fn(size, size, |i, j| {
                let ridge = if i == j { ridges[i] } else { 0.0 };
                f64::from(products[i * size + j]) * lengths[i] * lengths[j] + ridge
            });
            if let Ok(eigen) = matrix.self_adjoint_eigen(Side::Lower) {
                let least = ridges.iter().copied().fold(f64::INFINITY, f64::min);
                let floor = least.max(f64::EPSILON * eigen.S()[size - 1]);
                let values = (0..size).map(|i| eigen.S()[i].max(floor)).collect();
                let vectors = (0..size * size).map(|at| eigen.U()[(at % size, at / size)]);
                return Self::Exact(values, vectors.collect());
            }
        }
        let ridge = ridges.iter().copied().fold(0.0, f64::max);
        Self::Bounded(1.1 * largest_eigenvalue(cache, slots, lengths) + ridge)
    }

    /// Replaces `slope` by the minimiser of the model plus the penalty, with the curvature
    /// multiplied by `damping`. Returns the curvature along the step, times its squared length.
    pub fn respond(
        &self,
        point: &[f64],
        slope: &mut [f64],
        (strength, positive): (ElasticNet, bool),
        damping: f64,
    ) -> f64 {
        let (values, vectors) = match self {
            Self::Exact(values, vectors) => (values, vectors.chunks_exact(point.len())),
            Self::Bounded(bound) => {
                let floor = if positive { 0.0 } else { f64::NEG_INFINITY };
                for (pull, x) in slope.iter_mut().zip(point) {
                    *pull = (*pull + damping * bound * x).max(floor);
                }
                let shrinkage = strength.shrinkage(dot(slope, slope).sqrt(), damping * bound);
                slope.iter_mut().for_each(|pull| *pull *= shrinkage);
                let steps = slope
                    .iter()
                    .zip(point)
                    .map(|(new, old)| (new - old).powi(2));
                return bound * steps.sum::<f64>();
            }
        };
        let [mut old, mut pulls, mut curvatures] = [[0.0; LARGEST_EXACT]; 3];
        for (i, vector) in vectors.clone().enumerate() {
            old[i] = dot(vector, point);
            pulls[i] = damping * values[i] * old[i] + dot(vector, slope);
            curvatures[i] = damping * values[i] + strength.l2;
        }
        let ridge = implied_ridge(&pulls[..point.len()], &curvatures, strength.l1);
        slope.fill(0.0);
        let mut bend = 0.0;
        for (i, vector) in vectors.enumerate() {
            let new = pulls[i] / (curvatures[i] + ridge);
            slope
                .iter_mut()
                .zip(vector)
                .for_each(|(x, v)| *x += new * v);
            bend += values[i] * (new - old[i]).powi(2);
        }
        bend
    }
}

/// l1/‖w‖ at the minimiser of Σ (curvature/2·w² − pull·w) + l1·‖w‖, which is infinite if that is
/// zero. The norm t solves Σ pull²/(curvature·t + l1)² = 1. The sum's inverse square root is
/// concave in t, so Newton's method rises to the root from zero.
fn implied_ridge(pulls: &[f64], curvatures: &[f64], l1: f64) -> f64 {
    let pull_norm = dot(pulls, pulls).sqrt();
    if l1 <= f64::EPSILON * pull_norm {
        return 0.0;
    } else if pull_norm <= l1 {
        return f64::INFINITY;
    }
    let mut norm = 0.0;
    for _ in 0..50 {
        let (mut sum, mut derivative) = (0.0, 0.0);
        for (pull, curvature) in pulls.iter().zip(curvatures) {
            let inverse = (curvature * norm + l1).recip();
            sum += (pull * inverse).powi(2);
            derivative += (pull * inverse).powi(2) * curvature * inverse;
        }
        let step = sum * (sum.sqrt() - 1.0) / derivative;
        norm += step.max(0.0);
        if step <= 1e-9 * norm {
            break;
        }
    }
    l1 / norm
}

fn largest_eigenvalue(cache: &Cache, slots: &[usize], lengths: &[f64]) -> f64 {
    let mut rng = crate::random::stream(0, 0);
    let mut vector: Vec<f64> = slots.iter().map(|_| 0.5 + rng.f64()).collect();
    let longest = lengths.iter().copied().fold(0.0, f64::max);
    let columns =
        || (slots.iter().zip(lengths)).map(|(&s, length)| (&cache.slots[s], length / longest));
    let mut value = dot(&vector, &vector).sqrt();
    for _ in 0..POWER_ITERATIONS {
        let (mut image, mut mean) = (vec![0.0; cache.padded_rows], 0.0);
        for ((slot, length), x) in columns().zip(&vector) {
            let factor = (length * x / value) as f32;
            cache.column(slot).add_to(cache.simd, factor, &mut image);
            mean += factor * slot.mean;
        }
        for ((slot, length), x) in columns().zip(&mut vector) {
            *x = length * f64::from(cache.column(slot).dot(cache.simd, &image) - slot.mean * mean);
        }
        value = dot(&vector, &vector).sqrt().max(f64::MIN_POSITIVE);
    }
    value * longest * longest
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
