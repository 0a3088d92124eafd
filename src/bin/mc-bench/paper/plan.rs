//! The instances of each scale, and the parameters of each algorithm.

use clap::ValueEnum;
use dasyflexa::Result;
use dasyflexa::bench::paper::{
    Algorithm, Completion, CompletionShape, Lasso, LassoShape, Runnable,
};
use dasyflexa::front::grouped;

pub const LASSO_TARGET: f64 = 1e-6;
const COMPLETION_TARGET: f64 = 1e-5;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Scale {
    /// Takes seconds
    Small,
    /// The paper's sizes; takes about half an hour
    Full,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// With λ, if it is not a tenth of λ_max.
    Lasso(LassoShape, Option<f64>),
    Completion(CompletionShape),
}

/// The most sweeps of a run. They do not depend on the machine, so every count can be reproduced.
#[derive(Clone, Copy)]
pub struct Budget {
    /// For DAsyFLEXA and the tuned rivals.
    pub sweeps: u64,
    /// For a rival with the paper's parameters, which may never get anywhere.
    pub untuned_sweeps: u64,
}

impl Budget {
    pub const AMPLE: Self = Self::new(20_000, 20_000);

    const fn new(sweeps: u64, untuned_sweeps: u64) -> Self {
        Self {
            sweeps,
            untuned_sweeps,
        }
    }
}

pub struct Experiment {
    pub name: &'static str,
    pub title: String,
    pub shape: Shape,
    /// The instance that the rivals are tuned on, and the most sweeps of a trial.
    pub tuning: (Shape, u64),
    pub budget: Budget,
    /// Whether it is the one experiment that stands for its problem.
    pub is_main: bool,
}

fn lasso_shape(rows: usize, agents: usize) -> LassoShape {
    LassoShape {
        rows,
        cols: 2 * rows,
        agents,
        density: 0.05,
        band: None,
    }
}

/// An agent's rows then touch only its own block and the two beside it.
fn banded(shape: LassoShape) -> LassoShape {
    LassoShape {
        density: 0.2,
        band: Some(shape.rows / shape.agents),
        ..shape
    }
}

impl Scale {
    pub fn name(self) -> &'static str {
        match self {
            Self::Small => "small",
            Self::Full => "full",
        }
    }

    pub fn realisations(self) -> usize {
        match self {
            Self::Small => 3,
            Self::Full => 10,
        }
    }

    /// The LASSO for slow and lossy links.
    pub fn delayed_lasso(self) -> LassoShape {
        match self {
            Self::Small => lasso_shape(150, 10),
            Self::Full => lasso_shape(500, 50),
        }
    }

    pub fn lasso(self) -> Vec<Experiment> {
        let (shape, reduced, trial) = match self {
            Self::Small => (lasso_shape(150, 10), lasso_shape(150, 10), 8000),
            Self::Full => (lasso_shape(15_000, 50), lasso_shape(1500, 50), 3200),
        };
        let experiment = |name, kind: &str, [shape, tuning]: [LassoShape; 2], lambda| Experiment {
            name,
            title: format!("{} × {}, {kind}", grouped(shape.rows), grouped(shape.cols)),
            shape: Shape::Lasso(shape, lambda),
            tuning: (Shape::Lasso(tuning, lambda), trial),
            budget: match (self, name) {
                (Self::Small, _) => Budget::AMPLE,
                (Self::Full, "banded") => Budget::new(600, 100),
                (Self::Full, "reduced") => Budget::new(4000, 4000),
                (Self::Full, _) => Budget::new(4000, 60),
            },
            is_main: name == "dense",
        };
        let mut experiments = vec![
            experiment("dense", "λ = 0.1 λmax", [shape, reduced], None),
            experiment("lambda-1", "the paper's λ = 1", [shape, reduced], Some(1.0)),
            experiment("banded", "banded", [shape, reduced].map(banded), None),
        ];
        if shape != reduced {
            experiments.push(experiment("reduced", "λ = 0.1 λmax", [reduced; 2], None));
        }
        experiments
    }

    pub fn completion(self) -> Vec<Experiment> {
        // The tuning instance has as many entries in a row, and so the same curvatures.
        let (sizes, agents_per_side, trial, budget) = match self {
            Self::Small => ([(60, 0.3); 2], 3, 4000, Budget::AMPLE),
            Self::Full => ([(2200, 0.1), (275, 0.8)], 11, 1200, Budget::new(4000, 1000)),
        };
        let experiment = |name, kind: &str, is_planted| {
            let [shape, tuning] = sizes.map(|(size, density)| {
                Shape::Completion(CompletionShape {
                    size,
                    density,
                    agents_per_side,
                    is_planted,
                })
            });
            Experiment {
                name,
                title: format!("{0} × {0}, {kind}", grouped(sizes[0].0)),
                shape,
                tuning: (tuning, trial),
                budget,
                is_main: is_planted,
            }
        };
        vec![
            experiment("planted", "rank 4 plus noise", true),
            experiment("gaussian", "the paper's Gaussian entries", false),
        ]
    }
}

impl Shape {
    pub fn problem(self) -> &'static str {
        match self {
            Self::Lasso(..) => "lasso",
            Self::Completion(_) => "completion",
        }
    }

    pub fn target(self) -> f64 {
        match self {
            Self::Lasso(..) => LASSO_TARGET,
            Self::Completion(_) => COMPLETION_TARGET,
        }
    }

    /// Whether the two differ at most in λ.
    pub fn has_data_of(self, other: Self) -> bool {
        matches!((self, other), (Self::Lasso(a, _), Self::Lasso(b, _)) if a == b)
    }

    pub fn generate(self, seed: u64) -> Result<Instance> {
        let mut instance = match self {
            Self::Lasso(shape, _) => Instance::Lasso(Lasso::generate(shape, seed)?),
            Self::Completion(shape) => Instance::Completion(Completion::generate(shape, seed)?),
        };
        instance.take_lambda_of(self)?;
        Ok(instance)
    }
}

pub enum Instance {
    Lasso(Lasso),
    Completion(Completion),
}

impl Instance {
    pub fn split(&self) -> &dyn Runnable {
        match self {
            Self::Lasso(lasso) => lasso,
            Self::Completion(completion) => completion,
        }
    }

    pub fn take_lambda_of(&mut self, shape: Shape) -> Result<()> {
        match (self, shape) {
            (Self::Lasso(lasso), Shape::Lasso(_, Some(lambda))) if lasso.lambda() != lambda => {
                lasso.set_lambda(lambda)
            }
            _ => Ok(()),
        }
    }

    pub fn describe(&self) -> String {
        let agents = format!("{} agents", self.split().agents());
        match self {
            Self::Lasso(lasso) => format!(
                "{agents}; the first instance has λmax = {:.3} and {} nonzeros at its optimum",
                lasso.largest_lambda,
                grouped(lasso.nonzeros)
            ),
            Self::Completion(_) => agents,
        }
    }
}

/// An algorithm's name in JSON and CSV, its name in text, and its parameters.
pub fn spell(algorithm: Algorithm) -> (&'static str, &'static str, String) {
    match algorithm {
        Algorithm::Dasyflexa => ("dasyflexa", "DAsyFLEXA", "gamma=0.9".into()),
        Algorithm::PrimalDual { alpha, eta } => (
            "primal-dual",
            "PrimalDual",
            format!("alpha={alpha} eta={eta}"),
        ),
        Algorithm::AsyBadmm { rho, gamma } => {
            ("asybadmm", "AsyBADMM", format!("rho={rho} gamma={gamma}"))
        }
        Algorithm::Arock { eta, gamma } => ("arock", "ARock", format!("eta={eta} gamma={gamma}")),
    }
}
