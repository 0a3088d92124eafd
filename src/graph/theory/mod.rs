//! The paper's convergence theory, as functions.
//!
//! | Paper | Here |
//! |---|---|
//! | N, ρ | [`Constants::agents`], [`Constants::neighbourhood`] |
//! | L, L_m | [`Constants::lipschitz`], [`Constants::surrogate_lipschitz`] |
//! | B, D | [`Constants::update_bound`], [`Constants::delay_bound`] |
//! | T_ε | [`Constants::iterations`] |
//! | Ṽ | [`Constants::lyapunov`] |

pub(super) mod delays;
pub(super) mod replay;

use std::fmt;

use crate::graph::Problem;
use crate::graph::options::ResolvedOptions;
use crate::graph::terms::serial::Serial;
use crate::graph::terms::structure::Structure;
use crate::{Result, Sample};

/// The theorem holds for γ below 2τ/(L(2 + ρ²D²)).
pub fn stepsize_bound(tau: f64, lipschitz: f64, neighbourhood: usize, delay_bound: u64) -> f64 {
    2.0 * tau / (lipschitz * (2.0 + (neighbourhood as f64 * delay_bound as f64).powi(2)))
}

/// ρ: the most agents that one agent reads or is read by, itself included.
pub fn largest_neighbourhood(problem: &dyn Problem) -> Result<usize> {
    Ok(Structure::new(problem)?.largest_neighbourhood())
}

/// V at a point. It does not test whether the point lies in the sets.
pub fn objective(problem: &dyn Problem, point: &[f64]) -> Result<f64> {
    let structure = Structure::new(problem)?;
    structure.check_point(point)?;
    Ok(Serial {
        problem,
        structure: &structure,
    }
    .evaluate(point)?
    .0)
}

/// ‖x − prox_G(x − ∇F(x))‖₂, which is zero exactly at stationary points.
pub fn prox_residual(problem: &dyn Problem, point: &[f64]) -> Result<f64> {
    let structure = Structure::new(problem)?;
    structure.check_point(point)?;
    Serial {
        problem,
        structure: &structure,
    }
    .prox_residual(point)
}

/// The quantities that the theorem is stated in. Gaps and delays count updates of agents.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constants {
    /// N.
    pub agents: usize,
    /// ρ: see [`largest_neighbourhood`].
    pub neighbourhood: usize,
    /// L. It must be a Lipschitz constant of each ∇_{x_i}f_j, and also of their sum ∇_{x_i}F as a
    /// function of x_i. The paper asks only for the first, but its proof uses both.
    pub lipschitz: f64,
    /// L_m: a Lipschitz constant of each surrogate's gradient in the point that it is built at.
    /// For the linear surrogate, L + τ will do.
    pub surrogate_lipschitz: f64,
    /// τ: the surrogates' modulus of strong convexity.
    pub tau: f64,
    /// γ.
    pub stepsize: f64,
    /// B, at least N.
    pub update_bound: u64,
    /// D, at most B.
    pub delay_bound: u64,
}

impl Constants {
    /// For agents that take turns with no delay, under the linear surrogate with τ = L and half
    /// the bound on γ. Set the fields that differ.
    pub fn new(agents: usize, neighbourhood: usize, lipschitz: f64) -> Self {
        Self {
            agents,
            neighbourhood,
            lipschitz,
            surrogate_lipschitz: 2.0 * lipschitz,
            tau: lipschitz,
            stepsize: 0.5,
            update_bound: agents as u64,
            delay_bound: 0,
        }
    }

    /// See [`stepsize_bound`].
    pub fn stepsize_bound(&self) -> f64 {
        stepsize_bound(
            self.tau,
            self.lipschitz,
            self.neighbourhood,
            self.delay_bound,
        )
    }

    /// Whether the theorem applies. If not, [`c1`](Self::c1) and [`c3`](Self::c3) are infinite.
    pub fn is_inside_theorem(&self) -> bool {
        self.stepsize > 0.0
            && self.stepsize <= 1.0
            && self.stepsize < self.stepsize_bound()
            && self.update_bound >= self.delay_bound.max(self.agents as u64)
    }

    /// γ(τ − γL(2 + ρ²D²)/2). Each update lowers Ṽ by at least this times ‖x̂_i − x_i‖².
    pub fn descent(&self) -> f64 {
        self.stepsize * self.tau * (1.0 - self.stepsize / self.stepsize_bound())
    }

    /// Ṽ, from V(x^k) and the squared moves ‖x^{l+1} − x^l‖² so far, oldest first.
    /// The last D of them count, with weights 1 to D.
    pub fn lyapunov(&self, objective: f64, squared_moves: &[f64]) -> f64 {
        let weighted = (1..=self.delay_bound).rev().zip(squared_moves.iter().rev());
        let memory: f64 = weighted
            .map(|(weight, squared)| weight as f64 * squared)
            .sum();
        let rho = self.neighbourhood as f64;
        objective + 0.5 * self.delay_bound as f64 * self.lipschitz * rho * rho * memory
    }

    /// C₁ = C₃(B + D). The paper has B + D − 1, one short of the terms that its sum telescopes to.
    pub fn c1(&self) -> f64 {
        self.c3() * (self.update_bound as f64 + self.delay_bound as f64)
    }

    /// C₂ = 3γ²(B + 2D − N + 1)ρ(L_m² + (ρ − 1)L²)/τ².
    pub fn c2(&self) -> f64 {
        let spare = self.update_bound as f64 - self.agents as f64;
        3.0 * (spare + 2.0 * self.delay_bound as f64 + 1.0) * self.sensitivity()
    }

    /// C₃ = 4(2(NC₂ + 1) + NDC₂/(3(B + 2D − N + 1)))/(γ(2τ − γL(2 + ρ²D²))).
    /// The paper drops the second N, which comes from a sum over the agents.
    pub fn c3(&self) -> f64 {
        if !self.is_inside_theorem() {
            return f64::INFINITY;
        }
        let agents = self.agents as f64;
        let staleness = agents * self.delay_bound as f64 * self.sensitivity();
        2.0 * (2.0 * (agents * self.c2() + 1.0) + staleness) / self.descent()
    }

    /// T_ε: M_V is at most `epsilon` within this many updates, if V(x⁰) − min V is `gap`.
    pub fn iterations(&self, gap: f64, epsilon: f64) -> f64 {
        (self.c1() * gap / epsilon).ceil()
    }

    fn sensitivity(&self) -> f64 {
        let rho = self.neighbourhood as f64;
        let squares = self.surrogate_lipschitz.powi(2) + (rho - 1.0) * self.lipschitz.powi(2);
        (self.stepsize / self.tau).powi(2) * rho * squares
    }
}

/// A fit of error ≈ c·rateᵏ.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinearRate {
    /// The factor by which the error shrinks in one step.
    pub rate: f64,
    /// The share of the variance of log(error) that the fit explains: 1 if the rate is linear.
    pub r_squared: f64,
}

impl LinearRate {
    /// Fits (step, error) pairs by least squares on log(error), skipping errors that are not
    /// positive and finite. It needs two different steps.
    pub fn fit(errors: impl IntoIterator<Item = (f64, f64)>) -> Option<Self> {
        let logs = errors.into_iter().map(|(step, error)| (step, error.ln()));
        let points: Vec<_> = logs
            .filter(|(x, y)| x.is_finite() && y.is_finite())
            .collect();
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(x, y)| of(x, y)).sum::<f64>() / points.len() as f64
        };
        let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
        let xx = mean(&|x, _| (x - mean_x).powi(2));
        let xy = mean(&|x, y| (x - mean_x) * (y - mean_y));
        let yy = mean(&|_, y| (y - mean_y).powi(2));
        (xx > 0.0).then(|| Self {
            rate: (xy / xx).exp(),
            r_squared: if yy > 0.0 { xy * xy / (xx * yy) } else { 1.0 },
        })
    }

    /// The rate per sweep at which √M_V falls in a report's trace.
    pub fn of_trace(trace: &[Sample]) -> Option<Self> {
        Self::fit(
            trace
                .iter()
                .map(|sample| (sample.sweeps as f64, sample.merit.sqrt())),
        )
    }
}

/// Where a run lay with respect to the theorem. Most fast runs lie outside it; their certificate
/// holds all the same.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Guarantee {
    /// Whether τ was fixed, L was known, and γ was below the bound. The two surrogates that keep
    /// the curvature of f_i also need it to be convex in the agent's own coordinates.
    pub inside_theorem: bool,
    /// The γ that was used.
    pub stepsize: f64,
    /// The bound on γ for `delay`, if τ was fixed and L known.
    pub stepsize_bound: Option<f64>,
    /// A bound on the delays that occurred, in updates of agents.
    pub delay: u64,
}

impl Guarantee {
    pub(crate) fn new(
        rule: &ResolvedOptions,
        lipschitz_and_rho: Option<(f64, usize)>,
        delay: u64,
    ) -> Self {
        let known = rule.tau.zip(lipschitz_and_rho);
        let bound = known.map(|(tau, (lipschitz, rho))| stepsize_bound(tau, lipschitz, rho, delay));
        Self {
            inside_theorem: bound.is_some_and(|bound| rule.gamma < bound),
            stepsize: rule.gamma,
            stepsize_bound: bound,
            delay,
        }
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(bound) = self.stepsize_bound else {
            return formatter.write_str(
                "outside the theorem, which needs a fixed tau and a Lipschitz constant",
            );
        };
        let side = if self.inside_theorem {
            "inside"
        } else {
            "outside"
        };
        write!(
            formatter,
            "{side} the theorem: stepsize {:.3e}, bound {bound:.3e} for delays up to {}",
            self.stepsize, self.delay
        )
    }
}
