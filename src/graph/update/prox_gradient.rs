//! Solves an agent's subproblem when it has no closed form, by proximal gradient steps whose
//! length comes from the last secant.

use crate::Result;
use crate::graph::terms::term::Term;

/// How hard to try.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// Stop when a step is this small beside the whole move.
    accuracy: f64,
    most_steps: usize,
}

impl Effort {
    /// For a solve, where the neighbours will have moved by the next update.
    pub const ROUGH: Self = Self {
        accuracy: 1e-2,
        most_steps: 50,
    };
    /// For a replay, which the theorem must hold for.
    pub const EXACT: Self = Self {
        accuracy: 1e-12,
        most_steps: 10_000,
    };
}

/// Writes ∇φ at a point, and says whether φ is finite there.
type Differentiate<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> Result<bool>;

/// The number of vectors that `minimise` needs in its scratch.
pub(crate) const SCRATCH_VECTORS: usize = 3;

/// Moves `z` from `centre` towards the minimiser of φ + g over the agent's sets.
///
/// `slope` arrives as ∇φ(centre), and `metric` is a guess at φ's curvature along each coordinate.
#[allow(clippy::too_many_arguments)]
pub(crate) fn minimise(
    term: &Term,
    effort: Effort,
    centre: &[f64],
    metric: &[f64],
    slope: &mut [f64],
    z: &mut [f64],
    scratch: &mut [f64],
    differentiate: Differentiate,
) -> Result<()> {
    let size = centre.len();
    let mut vectors = scratch.chunks_exact_mut(size);
    let [weights, trial, trial_slope] =
        std::array::from_fn(|_| vectors.next().expect("the scratch holds three vectors"));
    z.copy_from_slice(centre);
    let mut stiffness = 1.0;
    for _ in 0..effort.most_steps {
        for (weight, metric) in weights.iter_mut().zip(metric) {
            *weight = stiffness * metric;
        }
        trial.copy_from_slice(slope);
        term.prox_step(z, weights, trial)?;
        let squared_distance = |from: &[f64]| -> f64 {
            (0..size)
                .map(|k| weights[k] * (trial[k] - from[k]).powi(2))
                .sum()
        };
        let step = squared_distance(z);
        if step <= effort.accuracy.powi(2) * squared_distance(centre) {
            z.copy_from_slice(trial);
            break;
        }
        if !differentiate(trial, trial_slope)? {
            stiffness *= 4.0;
            continue;
        }
        let secant: f64 = (0..size)
            .map(|k| (trial_slope[k] - slope[k]) * (trial[k] - z[k]))
            .sum();
        let ratio = secant / step;
        // Below two, the step lowers a quadratic.
        if ratio <= 1.8 {
            z.copy_from_slice(trial);
            slope.copy_from_slice(trial_slope);
        }
        // Where φ is not convex it may have no minimum, and any descent will do.
        if ratio <= 0.0 || ratio.is_nan() {
            break;
        }
        stiffness *= ratio.clamp(1e-2, 1e6);
    }
    Ok(())
}
