//! The rivals' grids, and the search for the best parameters in them.

use std::cmp::Ordering;

use dasyflexa::Result;
use dasyflexa::bench::paper::{self, Algorithm, Ending, Limits, Runnable, Sample};
use dasyflexa::network::Network;

use super::plan::Shape;

const LASSO_ALPHAS: &[f64] = &[0.2, 0.45, 0.9, 1.3, 1.8, 2.5, 3.6, 5.0, 7.0, 10.0];
const LASSO_ETAS: &[f64] = &[0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.7];
const COMPLETION_ALPHAS: &[f64] = &[
    0.002, 0.004, 0.007, 0.012, 0.02, 0.035, 0.06, 0.1, 0.17, 0.3, 0.5, 0.8,
];
const COMPLETION_ETAS: &[f64] = &[0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3];
/// What AsyBADMM pushes has a limit as ρ tends to 0.
const ASYBADMM_RHOS: &[f64] = &[0.0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
const ASYBADMM_GAMMAS: &[f64] = &[
    0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 20.0, 28.0, 40.0,
];
const AROCK_ETAS: &[f64] = &[0.5, 0.9, 1.3, 1.7, 1.9, 2.1, 2.4, 2.8];
const AROCK_GAMMAS: &[f64] = &[0.1, 0.3, 1.0, 3.0, 10.0];

/// The best of the heats run again, this many times as long: steps that lead early can stall later.
const FINALISTS: usize = 4;
const FINAL_LENGTH: u64 = 8;

/// A rival with the paper's parameters, and the grid that it is tuned over.
pub struct Rival {
    make: fn(f64, f64) -> Algorithm,
    paper: (f64, f64),
    grid: [&'static [f64]; 2],
    /// Whether short runs pick the points that get a long one.
    has_heats: bool,
}

#[derive(Clone)]
pub struct Trial {
    pub algorithm: Algorithm,
    /// Whether the grid stops here, though the parameters could go further.
    pub is_on_edge: bool,
    pub ending: Ending,
    pub last: Sample,
}

impl Trial {
    /// Reaching the target sooner is best, and then ending nearer to it.
    fn rank(&self, other: &Self) -> Ordering {
        let score = |trial: &Self| match trial.ending {
            Ending::Reached => (0, trial.last.iterations),
            Ending::OutOfBudget => (1, trial.last.error),
            Ending::Diverged => (2, -trial.last.iterations),
        };
        let (ours, theirs) = (score(self), score(other));
        ours.0.cmp(&theirs.0).then(ours.1.total_cmp(&theirs.1))
    }
}

impl Rival {
    /// Those that the paper runs on a problem.
    pub fn both(shape: Shape) -> [Self; 2] {
        let primal_dual = |grid| Self {
            make: |alpha, eta| Algorithm::PrimalDual { alpha, eta },
            paper: (0.9, 1.5),
            grid,
            has_heats: true,
        };
        match shape {
            Shape::Lasso(..) => [
                primal_dual([LASSO_ALPHAS, LASSO_ETAS]),
                Self {
                    make: |rho, gamma| Algorithm::AsyBadmm { rho, gamma },
                    paper: (50.0, 0.06),
                    grid: [ASYBADMM_RHOS, ASYBADMM_GAMMAS],
                    // Its best parameters trail for the first fifth of a run.
                    has_heats: false,
                },
            ],
            Shape::Completion(_) => [
                primal_dual([COMPLETION_ALPHAS, COMPLETION_ETAS]),
                Self {
                    make: |eta, gamma| Algorithm::Arock { eta, gamma },
                    paper: (0.9, 10.0),
                    grid: [AROCK_ETAS, AROCK_GAMMAS],
                    has_heats: true,
                },
            ],
        }
    }

    pub fn as_in_paper(&self) -> Algorithm {
        (self.make)(self.paper.0, self.paper.1)
    }

    /// Every point of the grid, best first.
    pub fn rank(
        &self,
        problem: &dyn Runnable,
        mut limits: Limits,
        seed: u64,
    ) -> Result<Vec<Trial>> {
        let attempt = |algorithm, is_on_edge, limits: &mut Limits| -> Result<Trial> {
            let run = paper::run(problem, algorithm, &Network::default(), *limits, seed)?;
            let (ending, mut last) = (run.ending, run.last());
            if ending == Ending::Reached {
                // Whatever needs longer has lost.
                limits.sweeps = run.traffic.iterations / problem.agents() as u64;
                last = run.at_error(limits.target).unwrap_or(last);
            }
            Ok(Trial {
                algorithm,
                is_on_edge,
                ending,
                last,
            })
        };
        let (final_limits, mut trials) = (limits, Vec::new());
        if self.has_heats {
            limits.sweeps /= FINAL_LENGTH;
        }
        let is_end = |value, of: &[f64]| value != 0.0 && [of[0], of[of.len() - 1]].contains(&value);
        for &first in self.grid[0] {
            for &second in self.grid[1] {
                let is_on_edge = is_end(first, self.grid[0]) || is_end(second, self.grid[1]);
                trials.push(attempt(
                    (self.make)(first, second),
                    is_on_edge,
                    &mut limits,
                )?);
            }
        }
        trials.sort_by(Trial::rank);
        if self.has_heats && trials[0].ending == Ending::OutOfBudget {
            limits = final_limits;
            for trial in trials.iter_mut().take(FINALISTS) {
                *trial = attempt(trial.algorithm, trial.is_on_edge, &mut limits)?;
            }
            trials.sort_by(Trial::rank);
        }
        Ok(trials)
    }
}
