//! Closed convex sets and their projections.

use std::sync::Arc;

use super::{clamp, length};
use crate::{Error, Result};

/// A closed convex set for one block. The default is the whole space.
///
/// An empty set, or one of the wrong length, is refused when it is used.
#[derive(Clone, Debug, PartialEq)]
pub struct Set(Shape);

#[derive(Clone, Debug, PartialEq)]
enum Shape {
    Interval(f64, f64),
    Box(Arc<[f64]>, Arc<[f64]>),
    Ball(Option<Arc<[f64]>>, f64),
    Simplex(f64),
}

impl Default for Set {
    fn default() -> Self {
        Self::interval(f64::NEG_INFINITY, f64::INFINITY)
    }
}

impl Set {
    /// The box lower ≤ x_k ≤ upper, the same for every coordinate. A bound may be infinite.
    pub fn interval(lower: f64, upper: f64) -> Self {
        Self(Shape::Interval(lower, upper))
    }

    /// The box lower_k ≤ x_k ≤ upper_k. A bound may be infinite; equal bounds fix a coordinate.
    pub fn bounds(lower: &[f64], upper: &[f64]) -> Self {
        Self(Shape::Box(lower.into(), upper.into()))
    }

    /// x ≥ 0.
    pub fn nonnegative() -> Self {
        Self::interval(0.0, f64::INFINITY)
    }

    /// ‖x‖₂ ≤ radius.
    pub fn ball(radius: f64) -> Self {
        Self(Shape::Ball(None, radius))
    }

    /// ‖x − centre‖₂ ≤ radius.
    pub fn ball_around(centre: &[f64], radius: f64) -> Self {
        Self(Shape::Ball(Some(centre.into()), radius))
    }

    /// x ≥ 0 and Σ x_k = total.
    pub fn simplex(total: f64) -> Self {
        Self(Shape::Simplex(total))
    }

    pub(super) fn validate(&self, size: usize) -> Result<()> {
        let refuse = |cause: String| Err(Error::input(cause));
        let check_length = |what: &str, values: &[f64]| match values.len() {
            len if len == size => Ok(()),
            len => refuse(format!(
                "the {what} has length {len}, but the block has length {size}"
            )),
        };
        let check_bounds = |count: usize| {
            (0..count).try_for_each(|at| match self.bounds_of(at) {
                (low, high) if low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY => {
                    Ok(())
                }
                (low, high) => refuse(format!(
                    "the set is empty: coordinate {at} must lie between {low} and {high}"
                )),
            })
        };
        match &self.0 {
            Shape::Interval(lower, upper) if lower < upper => Ok(()),
            Shape::Interval(..) => check_bounds(1),
            Shape::Box(lower, upper) => {
                check_length("lower bound", lower)?;
                check_length("upper bound", upper)?;
                check_bounds(size)
            }
            Shape::Ball(_, radius) if radius.is_nan() || *radius < 0.0 => {
                refuse(format!("the set is empty: the ball's radius is {radius}"))
            }
            Shape::Ball(Some(centre), _) if centre.iter().any(|x| !x.is_finite()) => {
                refuse("the ball's centre is not finite".into())
            }
            Shape::Ball(Some(centre), _) => check_length("ball's centre", centre),
            Shape::Simplex(total) if !total.is_finite() || *total < 0.0 || size == 0 => refuse(
                format!("the set is empty: {size} nonnegative coordinates must sum to {total}"),
            ),
            Shape::Ball(None, _) | Shape::Simplex(_) => Ok(()),
        }
    }

    pub(super) fn is_everything(&self) -> bool {
        *self == Self::default()
    }

    #[inline]
    pub(super) fn is_box(&self) -> bool {
        matches!(self.0, Shape::Interval(..) | Shape::Box(..))
    }

    pub(super) fn is_cone(&self, size: usize) -> bool {
        let passes = |bound: f64| bound == 0.0 || bound.is_infinite();
        let mut bounds = (0..size).map(|at| self.bounds_of(at));
        self.is_box() && bounds.all(|(lower, upper)| passes(lower) && passes(upper))
    }

    pub(super) fn is_ball(&self) -> bool {
        matches!(self.0, Shape::Ball(..))
    }

    pub(super) fn is_centred_ball(&self) -> bool {
        match &self.0 {
            Shape::Ball(centre, _) => centre.iter().flat_map(|x| x.iter()).all(|&x| x == 0.0),
            _ => false,
        }
    }

    pub(super) fn is_simplex(&self) -> bool {
        matches!(self.0, Shape::Simplex(_))
    }

    #[inline]
    pub(super) fn bounds_of(&self, coordinate: usize) -> (f64, f64) {
        match &self.0 {
            Shape::Interval(lower, upper) => (*lower, *upper),
            Shape::Box(lower, upper) => (lower[coordinate], upper[coordinate]),
            Shape::Ball(..) => (f64::NEG_INFINITY, f64::INFINITY),
            Shape::Simplex(total) => (0.0, *total),
        }
    }

    pub(super) fn project(&self, x: &mut [f64]) {
        match &self.0 {
            Shape::Interval(..) | Shape::Box(..) => {
                for (at, x) in x.iter_mut().enumerate() {
                    let (lower, upper) = self.bounds_of(at);
                    *x = clamp(*x, lower, upper);
                }
            }
            Shape::Ball(centre, radius) => {
                let centre = |at: usize| centre.as_ref().map_or(0.0, |centre| centre[at]);
                let distance = length(x.iter().enumerate().map(|(at, x)| x - centre(at)));
                if distance > *radius {
                    for (at, x) in x.iter_mut().enumerate() {
                        *x = centre(at) + (*x - centre(at)) / distance * radius;
                    }
                }
            }
            Shape::Simplex(total) => project_onto_simplex(x, *total),
        }
    }
}

/// Michelot's method, which needs no sorting and no scratch: raise a threshold until the excess
/// of the coordinates above it is `total`.
fn project_onto_simplex(x: &mut [f64], total: f64) {
    // Measured from the largest coordinate, those that survive are no larger than `total`, so
    // their sum is accurate however far away the point lies.
    let largest = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    x.iter_mut().for_each(|x| *x -= largest);
    let mut threshold = -total;
    loop {
        let above = x.iter().filter(|&&x| x >= threshold);
        let (count, sum) = above.fold((0.0, 0.0), |(count, sum), x| (count + 1.0, sum + x));
        let next = (sum - total) / count;
        if next > threshold {
            threshold = next;
        } else {
            break;
        }
    }
    x.iter_mut().for_each(|x| *x = (*x - threshold).max(0.0));
}
