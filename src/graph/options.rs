//! The choices that are particular to problems on graphs.

use crate::{Error, Method, Result};

/// The strongly convex model of f_i that an agent minimises. Each has the term (τ/2)‖z − x_i‖².
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Surrogate {
    /// The tangent of f_i: a proximal gradient step.
    #[default]
    Linear,
    /// The second-order expansion of f_i in the agent's own coordinates, shifted if it is not
    /// convex.
    SecondOrder,
    /// f_i itself, with the neighbours held still.
    PartiallyConvex,
}

/// γ, the share of the way to its best response that an agent moves.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Stepsize {
    /// 1, or 0.9 under [`Method::Paper`].
    #[default]
    Automatic,
    /// This value, in (0, 1].
    Fixed(f64),
    /// Just inside the theorem's bound, which is usually tiny. It needs
    /// [`Problem::lipschitz`](super::Problem::lipschitz), and fixes τ at L unless τ is given.
    Guaranteed,
}

/// How agents update.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The model that each agent minimises.
    pub surrogate: Surrogate,
    /// The weight τ of the proximal term. `None` adapts it for each block. With a value the solver
    /// runs the bare iteration, with no safeguard and no extrapolation.
    pub tau: Option<f64>,
    /// The stepsize γ.
    pub stepsize: Stepsize,
    /// Whether the solver may take Newton corrections between sweeps, where it finds that they pay.
    /// It never does under [`Method::Paper`], or with a τ or a stepsize that you have set.
    pub correction: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            surrogate: Surrogate::default(),
            tau: None,
            stepsize: Stepsize::default(),
            correction: true,
        }
    }
}

impl Options {
    pub(crate) fn validate(&self) -> Result<()> {
        if let Some(tau) = self.tau.filter(|tau| !(tau.is_normal() && *tau > 0.0)) {
            return Err(Error::setting("tau", tau, "it must be finite and positive"));
        }
        match self.stepsize {
            Stepsize::Fixed(gamma) if !(gamma > 0.0 && gamma <= 1.0) => Err(Error::setting(
                "the stepsize",
                gamma,
                "it must be above 0 and at most 1",
            )),
            _ => Ok(()),
        }
    }
}

/// [`Options`] with every choice made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ResolvedOptions {
    pub surrogate: Surrogate,
    pub tau: Option<f64>,
    pub gamma: f64,
    pub corrects: bool,
    /// Whether steps may be over-relaxed.
    pub relaxes: bool,
}

impl ResolvedOptions {
    /// `bound(L, τ)` is the theorem's bound on γ for the run.
    pub fn new(
        options: &Options,
        method: Method,
        lipschitz: Option<f64>,
        bound: impl FnOnce(f64, f64) -> f64,
    ) -> Result<Self> {
        options.validate()?;
        if let Some(lipschitz) = lipschitz.filter(|l| !(l.is_finite() && *l > 0.0)) {
            return Err(Error::input(format!(
                "the Lipschitz constant is {lipschitz}, but it must be finite and positive"
            )));
        }
        let (tau, gamma) = match (options.stepsize, lipschitz) {
            (Stepsize::Automatic, _) if method == Method::Paper => (options.tau, 0.9),
            (Stepsize::Automatic, _) => (options.tau, 1.0),
            (Stepsize::Fixed(gamma), _) => (options.tau, gamma),
            (Stepsize::Guaranteed, Some(lipschitz)) => {
                let tau = options.tau.unwrap_or(lipschitz);
                (Some(tau), (0.9 * bound(lipschitz, tau)).min(1.0))
            }
            (Stepsize::Guaranteed, None) => {
                let rule = "the problem gives no Lipschitz constant";
                return Err(Error::setting("the stepsize", "Guaranteed", rule));
            }
        };
        let is_free =
            method != Method::Paper && tau.is_none() && options.stepsize == Stepsize::Automatic;
        Ok(Self {
            corrects: is_free && options.correction,
            relaxes: is_free && options.surrogate == Surrogate::Linear,
            surrogate: options.surrogate,
            tau,
            gamma,
        })
    }
}
