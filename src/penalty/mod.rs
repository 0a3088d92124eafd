//! Penalties and constraint sets, and their proximal operators.
//!
//! A [`Penalty`] is the convex function g of one block, together with the [`Set`] that the block
//! must stay in.
//!
//! ```
//! use dasyflexa::penalty::{Penalty, Set};
//!
//! let penalty = Penalty::l1(1.0).within(Set::interval(-1.0, 1.0));
//! let mut x = [0.5, -1.5, 7.0];
//! penalty.prox(&mut x, 1.0)?;
//! assert_eq!(x, [0.0, -0.5, 1.0]);
//! # Ok::<(), dasyflexa::Error>(())
//! ```

mod set;

use std::fmt;
use std::sync::Arc;

pub use set::Set;

use crate::error::check_not_negative;
use crate::{Error, ErrorKind, Result};

/// Why a user's callback failed. `?` and `"text".into()` both make one.
pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Your own convex penalty, constraint set, or both.
pub trait Prox: Send + Sync {
    /// g(x), for an `x` in the set up to rounding. For a set alone it is zero.
    fn value(&self, x: &[f64]) -> Result<f64, Failure>;

    /// Replaces `x` by the minimiser over the set of step·g(z) + ½‖z − x‖². The step is positive;
    /// the solver projects a point by passing the smallest one there is.
    fn prox(&self, x: &mut [f64], step: f64) -> Result<(), Failure>;
}

#[derive(Clone)]
struct Custom(Arc<dyn Prox>);

impl PartialEq for Custom {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Custom {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Custom")
    }
}

/// A convex penalty on one block, and the set that the block lies in. Clones are cheap.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Penalty {
    l1: f64,
    l2: f64,
    squared_l2: f64,
    set: Set,
    custom: Option<Custom>,
}

impl Penalty {
    /// No penalty and no constraint.
    pub fn none() -> Self {
        Self::default()
    }

    /// weight·‖x‖₁.
    pub fn l1(weight: f64) -> Self {
        Self::elastic_net(weight, 0.0)
    }

    /// weight·‖x‖₂, which sets whole blocks to zero.
    pub fn l2(weight: f64) -> Self {
        Self {
            l2: weight,
            ..Self::default()
        }
    }

    /// (weight/2)·‖x‖₂².
    pub fn squared_l2(weight: f64) -> Self {
        Self::elastic_net(0.0, weight)
    }

    /// l1·‖x‖₁ + (squared_l2/2)·‖x‖₂².
    pub fn elastic_net(l1: f64, squared_l2: f64) -> Self {
        Self {
            l1,
            squared_l2,
            ..Self::default()
        }
    }

    /// Your own penalty and set.
    pub fn custom(prox: impl Prox + 'static) -> Self {
        Self {
            custom: Some(Custom(Arc::new(prox))),
            ..Self::default()
        }
    }

    /// The same penalty on `set`, in place of any earlier set.
    ///
    /// A pair whose prox has no closed form is refused when it is used. Those are ℓ2 with a
    /// simplex or with a bound other than 0 and ±∞; ℓ1, ℓ2 or elastic net with a ball that is not
    /// centred on the origin; and a custom penalty with any set.
    #[must_use]
    pub fn within(self, set: Set) -> Self {
        Self { set, ..self }
    }

    /// g(x). It does not test whether `x` lies in the set.
    pub fn value(&self, x: &[f64]) -> Result<f64> {
        self.validate(x.len())?;
        self.value_unchecked(x)
    }

    /// Replaces `x` by the minimiser over the set of step·g(z) + ½‖z − x‖².
    /// A step of zero projects onto the set.
    pub fn prox(&self, x: &mut [f64], step: f64) -> Result<()> {
        self.validate(x.len())?;
        check_not_negative("the step", step)?;
        if let Some(at) = x.iter().position(|value| !value.is_finite()) {
            return Err(Error::input(format!("coordinate {at} is {}", x[at])));
        }
        self.prox_unchecked(x, step)
    }

    /// Checks that this can apply to a block of `size` coordinates.
    pub(crate) fn validate(&self, size: usize) -> Result<()> {
        for weight in [self.l1, self.l2, self.squared_l2] {
            check_not_negative("the penalty's weight", weight)
                .map_err(|error| Error::input(error.to_string()))?;
        }
        self.set.validate(size)?;
        let inexact = if self.custom.is_some() && !self.set.is_everything() {
            "a custom penalty within a set"
        } else if self.l2 > 0.0 && !(self.set.is_cone(size) || self.set.is_centred_ball()) {
            "an l2 penalty within this set"
        } else if self.l1 > 0.0 && self.set.is_ball() && !self.set.is_centred_ball() {
            "an l1 penalty within a ball that is not centred on the origin"
        } else {
            return Ok(());
        };
        Err(Error::input(format!(
            "{inexact} has no exact prox; give one for the pair with Penalty::custom"
        )))
    }

    pub(crate) fn is_none(&self) -> bool {
        self.is_separable() && self.l1 == 0.0 && self.squared_l2 == 0.0 && self.set.is_everything()
    }

    /// Whether each coordinate has a prox of its own, and so may take a step of its own.
    #[inline]
    pub(crate) fn is_separable(&self) -> bool {
        self.custom.is_none() && self.l2 == 0.0 && self.set.is_box()
    }

    /// Whether a point that the prox leaves alone may yet be unable to move freely.
    pub(crate) fn has_faces_everywhere(&self) -> bool {
        self.set.is_simplex() || self.l1 + self.l2 + self.squared_l2 > 0.0
    }

    /// Bounds that hold for a coordinate throughout the set.
    #[inline]
    pub(crate) fn bounds(&self, coordinate: usize) -> (f64, f64) {
        self.set.bounds_of(coordinate)
    }

    #[inline]
    pub(crate) fn weights(&self) -> Weights {
        Weights {
            l1: self.l1,
            squared_l2: self.squared_l2,
        }
    }

    #[inline]
    pub(crate) fn value_unchecked(&self, x: &[f64]) -> Result<f64> {
        if let Some(Custom(custom)) = &self.custom {
            return match custom.value(x) {
                Ok(value) if value.is_finite() => Ok(value),
                Ok(value) => Err(callback_error(format!("the penalty's value is {value}"))),
                Err(cause) => Err(callback_error(format!("the penalty failed: {cause}"))),
            };
        }
        let separable: f64 = x.iter().map(|&x| self.weights().value(x)).sum();
        let group = if self.l2 > 0.0 { norm(x) } else { 0.0 };
        Ok(separable + self.l2 * group)
    }

    pub(crate) fn prox_unchecked(&self, x: &mut [f64], step: f64) -> Result<()> {
        if let Some(Custom(custom)) = &self.custom {
            custom
                .prox(x, step.max(f64::MIN_POSITIVE))
                .map_err(|cause| callback_error(format!("the prox failed: {cause}")))?;
            return match x.iter().find(|value| !value.is_finite()) {
                Some(value) => Err(callback_error(format!("the prox returned {value}"))),
                None => Ok(()),
            };
        }
        if self.set.is_simplex() {
            // The l1 norm is constant on a simplex.
            let scale = 1.0 / (1.0 + step * self.squared_l2);
            x.iter_mut().for_each(|x| *x *= scale);
        } else {
            x.iter_mut()
                .for_each(|x| *x = self.weights().shrink(*x, step));
        }
        if self.l2 > 0.0 {
            // The l2 prox only rescales: it comes after a cone's projection and before a ball's.
            if self.set.is_box() {
                self.set.project(x);
            }
            let (length, cut) = (norm(x), step * self.l2);
            let scale = if length > cut {
                1.0 - cut / length
            } else {
                0.0
            };
            x.iter_mut().for_each(|x| *x *= scale);
        }
        self.set.project(x);
        Ok(())
    }
}

/// The part of a penalty that applies to each coordinate by itself.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Weights {
    pub l1: f64,
    pub squared_l2: f64,
}

impl Weights {
    #[inline]
    pub fn value(self, x: f64) -> f64 {
        self.l1 * x.abs() + 0.5 * self.squared_l2 * x * x
    }

    #[inline]
    pub fn prox(self, x: f64, step: f64, (lower, upper): (f64, f64)) -> f64 {
        clamp(self.shrink(x, step), lower, upper)
    }

    #[inline]
    fn shrink(self, x: f64, step: f64) -> f64 {
        if self.l1 + self.squared_l2 == 0.0 {
            return x;
        }
        (x - clamp(x, -step * self.l1, step * self.l1)) * (1.0 + step * self.squared_l2).recip()
    }
}

impl From<Set> for Penalty {
    fn from(set: Set) -> Self {
        Self::none().within(set)
    }
}

fn callback_error(message: String) -> Error {
    Error::new(ErrorKind::Callback, message)
}

/// `f64::clamp` without its assertion, so that it is two instructions.
#[inline]
pub(crate) fn clamp(x: f64, lower: f64, upper: f64) -> f64 {
    let x = if x < lower { lower } else { x };
    if x > upper { upper } else { x }
}

fn norm(x: &[f64]) -> f64 {
    length(x.iter().copied())
}

/// The Euclidean norm, also of vectors whose squares overflow or underflow.
fn length(x: impl Iterator<Item = f64> + Clone) -> f64 {
    let squares: f64 = x.clone().map(|x| x * x).sum();
    if squares.is_normal() {
        squares.sqrt()
    } else {
        x.fold(0.0, f64::hypot)
    }
}
