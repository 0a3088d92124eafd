//! One agent's view of the problem: calls to the user's code, with their results checked.

use std::cell::Cell;
use std::fmt::{self, Display};
use std::ops::Range;

use super::structure::Structure;
use crate::error::catch_panic;
use crate::graph::Problem;
use crate::penalty::{Failure, Penalty};
use crate::{Error, ErrorKind, Result};

/// A coordinate beyond this has run away.
pub(crate) const RUNAWAY: f64 = 1e60;
/// Beyond this, a NaN is put down to overflow on the way to infinity and not to the callback.
const OVERFLOWING: f64 = 1e30;

#[derive(Clone, Copy)]
pub(crate) struct Term<'a> {
    pub problem: &'a dyn Problem,
    pub structure: &'a Structure,
    pub agent: usize,
}

impl<'a> Term<'a> {
    /// f_i and its gradient. The gradient is finite if the value is; the value is never NaN.
    #[inline(always)]
    pub fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let value = self.call(x, gradient)?;
        if is_finite(value, gradient) {
            Ok(value)
        } else {
            self.judge(value, x, gradient)
        }
    }

    /// Like `evaluate`, at a point of the solver's own invention, where NaN counts as +∞.
    #[inline(always)]
    pub fn speculate(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let value = self.call(x, gradient)?;
        let usable = is_finite(value, gradient);
        Ok(if usable { value } else { f64::INFINITY })
    }

    /// Like `evaluate`, where an infinite value is an error.
    pub fn evaluate_finite(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        match self.evaluate(x, gradient)? {
            value if value.is_finite() => Ok(value),
            value => Err(self.error(format!("its value is {value}"))),
        }
    }

    #[inline(always)]
    pub fn call(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        gradient.fill(0.0);
        let value = self.problem.evaluate(self.agent, x, gradient);
        value.map_err(|cause| self.failure("evaluate", &cause))
    }

    /// Decides what a value or gradient that is not finite means: an infinite value, or an error.
    #[cold]
    pub fn judge(&self, value: f64, x: &[f64], gradient: &[f64]) -> Result<f64> {
        if value.is_infinite() {
            return Ok(value);
        }
        if value.abs() > RUNAWAY || x.iter().any(|x| x.abs() > OVERFLOWING) {
            return Ok(f64::INFINITY);
        }
        if value.is_nan() {
            return Err(self.error("its value is NaN"));
        }
        let Some(input) = gradient.iter().position(|slope| !slope.is_finite()) else {
            return Ok(f64::INFINITY);
        };
        let (block, coordinate) = self.locate(input);
        Err(self.error(format!(
            "its derivative by coordinate {coordinate} of block {block} is {}",
            gradient[input]
        )))
    }

    #[inline(always)]
    pub fn hessian(&self, x: &[f64], hessian: &mut [f64]) -> Result<()> {
        hessian.fill(0.0);
        let outcome = self.problem.term_hessian(self.agent, x, hessian);
        self.check("term_hessian", outcome.map(|()| true), hessian)
            .map(drop)
    }

    /// Checks what an optional callback wrote, and passes on whether it wrote anything.
    #[inline(always)]
    pub fn check(&self, name: &str, outcome: Result<bool, Failure>, out: &[f64]) -> Result<bool> {
        let given = outcome.map_err(|cause| self.failure(name, &cause))?;
        if !given || out.iter().fold(true, |all, value| all & value.is_finite()) {
            return Ok(given);
        }
        match out.iter().find(|value| !value.is_finite()) {
            Some(value) => Err(self.error(format!("{name} returned {value}"))),
            None => Ok(given),
        }
    }

    #[cold]
    pub fn failure(&self, callback: &str, cause: &Failure) -> Error {
        self.error(format!("{callback} failed: {cause}"))
    }

    #[cold]
    pub fn error(&self, cause: impl Display) -> Error {
        let message = format!("agent {}: {cause}", self.agent);
        Error::new(ErrorKind::Callback, message)
    }

    /// The block and coordinate of an input.
    pub fn locate(&self, input: usize) -> (usize, usize) {
        let place = self.places().nth(input);
        place.expect("the input is one of the agent's")
    }

    /// Bounds on each input.
    pub fn bounds(&self) -> impl Iterator<Item = (f64, f64)> + 'a {
        let structure = self.structure;
        self.places()
            .map(|(block, coordinate)| structure.penalty(block).bounds(coordinate))
    }

    fn places(&self) -> impl Iterator<Item = (usize, usize)> + 'a {
        let structure = self.structure;
        structure.input_blocks(self.agent).flat_map(|block| {
            (0..structure.range(block).len()).map(move |coordinate| (block, coordinate))
        })
    }

    /// Each own block's place among the own coordinates, and its penalty.
    #[inline]
    pub fn parts(&self) -> impl Iterator<Item = (Range<usize>, &'a Penalty)> + 'a {
        let structure = self.structure;
        let mut end = 0;
        structure.owned.of(self.agent).map(move |block| {
            let start = end;
            end += structure.range(block).len();
            (start..end, structure.penalty(block))
        })
    }

    /// The penalties of the own blocks.
    #[inline]
    pub fn penalty_value(&self, x: &[f64]) -> Result<f64> {
        let mut total = 0.0;
        for (part, penalty) in self.parts() {
            let value = penalty.value_unchecked(&x[part]);
            total += value.map_err(|error| self.error(error))?;
        }
        Ok(total)
    }

    pub fn project(&self, x: &mut [f64]) -> Result<()> {
        self.parts().try_for_each(|(part, penalty)| {
            let projected = penalty.prox_unchecked(&mut x[part], 0.0);
            projected.map_err(|error| self.error(error))
        })
    }

    /// Minimises ⟨slope, z⟩ + ½ Σ metric_k (z_k − x_k)² + g(z) over the sets. `z` arrives holding
    /// the slope. In a block whose prox does not separate, `metric` is raised to its largest entry.
    #[inline]
    pub fn prox_step(&self, x: &[f64], metric: &mut [f64], z: &mut [f64]) -> Result<()> {
        for (part, penalty) in self.parts() {
            let (x, metric, z) = (&x[part.clone()], &mut metric[part.clone()], &mut z[part]);
            if penalty.is_separable() {
                for (at, ((z, x), weight)) in z.iter_mut().zip(x).zip(metric).enumerate() {
                    let step = weight.recip();
                    *z = penalty
                        .weights()
                        .prox(x - step * *z, step, penalty.bounds(at));
                }
            } else {
                let weight = metric.iter().copied().fold(0.0, f64::max);
                metric.fill(weight);
                z.iter_mut().zip(x).for_each(|(z, x)| *z = x - *z / weight);
                let moved = penalty.prox_unchecked(z, weight.recip());
                moved.map_err(|error| self.error(error))?;
            }
        }
        Ok(())
    }
}

/// Calls `body` with `size`, which for the usual sizes is a constant, so that its loops unroll.
#[inline(always)]
pub(crate) fn unrolled<T>(size: usize, body: impl FnOnce(usize) -> T) -> T {
    match size {
        2 => body(2),
        3 => body(3),
        4 => body(4),
        6 => body(6),
        _ => body(size),
    }
}

#[inline(always)]
pub(crate) fn is_finite(value: f64, gradient: &[f64]) -> bool {
    gradient
        .iter()
        .fold(value, |sum, slope| sum + slope)
        .is_finite()
}

/// Runs `work`, which keeps the cell set to the agent that it is calling, and turns a panic into
/// an error that names that agent.
pub(crate) fn guarded<T>(work: impl FnOnce(&Cell<usize>) -> Result<T>) -> Result<T> {
    struct Culprit(Cell<usize>);

    impl Display for Culprit {
        fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(formatter, "agent {}: a callback", self.0.get())
        }
    }

    let culprit = Culprit(Cell::new(0));
    catch_panic(ErrorKind::Callback, &culprit, || work(&culprit.0))
}
