//! One term: the user's function, and the chain rule from it to a gradient and a Hessian.

use std::fmt;

use super::differences::differentiate;
use super::loss::Settling;
use super::scratch::with_zeros;
use super::{Dual, Loss};
use crate::engine::check_memory;
use crate::error::check_not_negative;
use crate::penalty::Failure;
use crate::{Error, Result};

/// From the inputs, writes the outputs and their Jacobian by rows. Both arrive zeroed.
type Function<'a> =
    dyn Fn(&[f64], &mut [f64], &mut [f64]) -> Result<(), Failure> + Send + Sync + 'a;

/// A smooth function of a few blocks.
///
/// A *residual term* gives a vector r, and costs weight·loss(d), where d² = rᵀΩr and Ω is its
/// information matrix. By default that is ½‖r‖². A *plain term* gives its cost itself. Prefer
/// residuals for a sum of squares: they let the solver take Gauss-Newton steps.
///
/// The function is called from many threads at once. Outside its domain, it gives an infinity.
pub struct Term<'a> {
    function: Box<Function<'a>>,
    inputs: usize,
    /// A plain term has one, its value.
    outputs: usize,
    is_plain: bool,
    pub(crate) weighting: Weighting,
    settling: Settling,
}

/// How a term's outputs become its cost.
#[derive(Clone, Debug)]
pub(crate) struct Weighting {
    pub weight: f64,
    pub information: Option<Box<[f64]>>,
    pub loss: Loss,
}

impl<'a> Term<'a> {
    /// `M` residuals of `N` inputs, differentiated automatically.
    pub fn residuals<const N: usize, const M: usize>(
        function: impl Fn([Dual<N>; N]) -> [Dual<N>; M] + Send + Sync + 'a,
    ) -> Self {
        Self::residuals_with_jacobian(N, M, move |x, residuals, jacobian| {
            for (row, residual) in function(Dual::variables(x)).iter().enumerate() {
                residuals[row] = residual.value();
                jacobian[row * N..][..N].copy_from_slice(&residual.derivatives());
            }
            Ok(())
        })
    }

    /// `outputs` residuals with your own derivatives. `function(x, residuals, jacobian)` writes the
    /// derivative of residual r by input k to `jacobian[r * inputs + k]`. Both arrive zeroed.
    pub fn residuals_with_jacobian(
        inputs: usize,
        outputs: usize,
        function: impl Fn(&[f64], &mut [f64], &mut [f64]) -> Result<(), Failure> + Send + Sync + 'a,
    ) -> Self {
        Self {
            function: Box::new(function),
            inputs,
            outputs,
            is_plain: false,
            settling: Settling::default(),
            weighting: Weighting {
                weight: 1.0,
                information: None,
                loss: Loss::Squared,
            },
        }
    }

    /// A plain term of `N` inputs, differentiated automatically.
    pub fn plain<const N: usize>(
        function: impl Fn([Dual<N>; N]) -> Dual<N> + Send + Sync + 'a,
    ) -> Self {
        Self {
            is_plain: true,
            ..Self::residuals(move |x| [function(x)])
        }
    }

    /// A plain term with your own derivatives. `function(x, gradient)` returns the value, and
    /// writes the gradient, which arrives zeroed.
    pub fn plain_with_gradient(
        inputs: usize,
        function: impl Fn(&[f64], &mut [f64]) -> Result<f64, Failure> + Send + Sync + 'a,
    ) -> Self {
        let function = move |x: &[f64], value: &mut [f64], gradient: &mut [f64]| {
            function(x, gradient).map(|found| value[0] = found)
        };
        Self {
            is_plain: true,
            ..Self::residuals_with_jacobian(inputs, 1, function)
        }
    }

    /// Multiplies the cost by `weight`. A weight of 0 switches the term off.
    #[must_use]
    pub fn with_weight(mut self, weight: f64) -> Self {
        self.weighting.weight = weight;
        self
    }

    /// Gives the residuals an information matrix, the inverse of their covariance: all of it, by
    /// rows. It must be symmetric and positive semidefinite.
    #[must_use]
    pub fn with_information(mut self, matrix: &[f64]) -> Self {
        self.weighting.information = Some(matrix.into());
        self
    }

    /// Gives the residuals a robust loss.
    #[must_use]
    pub fn with_loss(mut self, loss: Loss) -> Self {
        self.weighting.loss = loss;
        self
    }

    /// Ignores the function's derivatives, and takes differences of its outputs.
    pub(crate) fn by_differences(self) -> Self {
        let given = self.function;
        let function = move |x: &[f64], outputs: &mut [f64], jacobian: &mut [f64]| {
            given(x, outputs, jacobian)?;
            if outputs.iter().all(|output| output.is_finite()) {
                with_zeros(jacobian.len(), |ignored| {
                    differentiate(x, outputs, jacobian, |x, outputs| {
                        outputs.fill(0.0);
                        given(x, outputs, ignored)
                    });
                });
            }
            Ok(())
        };
        Self {
            function: Box::new(function),
            ..self
        }
    }

    pub(super) fn inputs(&self) -> usize {
        self.inputs
    }

    pub(super) fn has_residuals(&self) -> bool {
        !self.is_plain
    }

    pub(super) fn validate(&self) -> Result<()> {
        if self.outputs == 0 {
            return Err(Error::input("it has no residuals"));
        }
        let numbers = self.outputs.saturating_mul(self.inputs + 2);
        if numbers > 1 << 20 {
            check_memory(numbers.saturating_mul(size_of::<f64>()), "its Jacobian")?;
        }
        self.check(&self.weighting)
    }

    /// Whether this term can take that weighting.
    pub(crate) fn check(&self, weighting: &Weighting) -> Result<()> {
        check_not_negative("the weight", weighting.weight)?;
        weighting.loss.validate()?;
        if self.is_plain && (weighting.information.is_some() || weighting.loss != Loss::Squared) {
            return Err(Error::input(
                "only residuals take an information matrix or a loss",
            ));
        }
        (weighting.information.as_deref())
            .map_or(Ok(()), |matrix| check_information(matrix, self.outputs))
    }

    /// Returns the cost, and adds its derivatives to `sum`. Input k is `x[places[k]]`.
    #[inline]
    pub(super) fn add_to(
        &self,
        x: &[f64],
        places: &[u32],
        sum: &mut impl Sum,
    ) -> Result<f64, Failure> {
        // With constant sizes the loops unroll. These are edges between scalars, between points
        // of the plane or of space, and between planar poses.
        match (self.outputs, self.inputs) {
            _ if self.weighting.weight == 0.0 => Ok(0.0),
            (1, 1) => self.add_sized((1, 1), x, places, sum, &mut [0.0; room(1, 1)]),
            (1, 2) => self.add_sized((1, 2), x, places, sum, &mut [0.0; room(1, 2)]),
            (1, 4) => self.add_sized((1, 4), x, places, sum, &mut [0.0; room(1, 4)]),
            (3, 6) => self.add_sized((3, 6), x, places, sum, &mut [0.0; room(3, 6)]),
            (m, n) => with_zeros(room(m, n), |zeros| {
                self.add_sized((m, n), x, places, sum, zeros)
            }),
        }
    }

    #[inline(always)]
    fn add_sized(
        &self,
        (m, n): (usize, usize),
        x: &[f64],
        places: &[u32],
        sum: &mut impl Sum,
        zeros: &mut [f64],
    ) -> Result<f64, Failure> {
        let (inputs, zeros) = zeros.split_at_mut(n);
        let (outputs, zeros) = zeros.split_at_mut(m);
        let (slopes, jacobian) = zeros.split_at_mut(m);
        let places = &places[..n];
        for (input, &place) in inputs.iter_mut().zip(places) {
            *input = x[place as usize];
        }
        (self.function)(inputs, outputs, jacobian)?;
        let Weighting { weight, loss, .. } = self.weighting;
        let (mut cost, mut scale) = (outputs[0], 1.0);
        if self.is_plain {
            slopes[0] = 1.0;
        } else {
            self.weighting.apply(|row| outputs[row], slopes);
            let square = dot(m, outputs, |row| slopes[row]);
            if square.is_nan() && outputs.iter().any(|output| output.is_infinite()) {
                return Ok(f64::INFINITY);
            }
            (cost, scale) = loss.evaluate(square);
        }
        let linearised = Linearised {
            places,
            inputs,
            outputs,
            jacobian,
            slopes,
            scale: weight * scale,
        };
        sum.add(self, linearised);
        Ok(weight * cost)
    }
}

impl fmt::Debug for Term<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Term"))
            .field("inputs", &self.inputs)
            .field("outputs", &self.outputs)
            .finish_non_exhaustive()
    }
}

/// For the inputs, the outputs, their slopes and the Jacobian.
const fn room(outputs: usize, inputs: usize) -> usize {
    inputs + outputs * (2 + inputs)
}

impl Weighting {
    /// product = Ω·vector.
    #[inline(always)]
    fn apply(&self, vector: impl Fn(usize) -> f64, product: &mut [f64]) {
        let m = product.len();
        let matrix = self.information.as_deref().map(|matrix| &matrix[..m * m]);
        for (row, entry) in product.iter_mut().enumerate() {
            *entry = match matrix {
                Some(matrix) => dot(m, &matrix[row * m..], &vector),
                None => vector(row),
            };
        }
    }
}

fn check_information(matrix: &[f64], m: usize) -> Result<()> {
    /// Relative to the diagonal. An inverse that was computed, or printed, is not exact.
    const SLACK: f64 = 1e-8;
    let refuse = |fault: &str| Err(Error::input(format!("the information matrix {fault}")));
    if Some(matrix.len()) != m.checked_mul(m) {
        return refuse(&format!(
            "has {} entries, but must be {m} by {m}",
            matrix.len()
        ));
    } else if matrix.iter().any(|entry| !entry.is_finite()) {
        return refuse("is not finite");
    }
    // Elimination without square roots, on a slightly raised diagonal, meets no negative pivot.
    with_zeros(m * m, |rest| {
        rest.copy_from_slice(matrix);
        for k in 0..m {
            let pivot = rest[k * m + k] + SLACK * matrix[k * m + k] + f64::MIN_POSITIVE;
            if pivot <= 0.0 || pivot.is_nan() {
                return refuse("is not positive semidefinite");
            }
            for row in k + 1..m {
                let size = matrix[k * m + k].abs().sqrt() * matrix[row * m + row].abs().sqrt();
                if (matrix[row * m + k] - matrix[k * m + row]).abs() > SLACK * size {
                    return refuse("is not symmetric");
                }
                let factor = rest[row * m + k] / pivot;
                (k + 1..m)
                    .for_each(|column| rest[row * m + column] -= factor * rest[k * m + column]);
            }
        }
        Ok(())
    })
}

/// A term at a point. Its gradient is scale·Jᵀ·slopes.
pub(super) struct Linearised<'s> {
    places: &'s [u32],
    inputs: &'s mut [f64],
    outputs: &'s [f64],
    jacobian: &'s [f64],
    slopes: &'s mut [f64],
    scale: f64,
}

/// Derivatives that are summed over an agent's terms.
pub(super) trait Sum {
    fn add(&mut self, term: &Term, at: Linearised);
}

pub(super) struct Gradient<'s>(pub &'s mut [f64]);

impl Sum for Gradient<'_> {
    #[inline(always)]
    fn add(&mut self, _: &Term, at: Linearised) {
        combine_rows(at.jacobian, at.slopes, at.inputs);
        for (&place, slope) in at.places.iter().zip(&*at.inputs) {
            self.0[place as usize] += at.scale * slope;
        }
    }
}

/// In the first `side` of the agent's inputs.
pub(super) struct Hessian<'s> {
    pub side: usize,
    pub hessian: &'s mut [f64],
    /// Whether it is for a Newton step on the whole problem, which a line search guards.
    pub is_whole: bool,
}

impl Hessian<'_> {
    /// Adds `value` at (a, b) and, unless they are equal, at (b, a).
    #[inline(always)]
    fn add_pair(&mut self, a: u32, b: u32, value: f64) {
        let (a, b) = (a as usize, b as usize);
        if a.max(b) < self.side {
            self.hessian[a * self.side + b] += value;
            if a != b {
                self.hessian[b * self.side + a] += value;
            }
        }
    }

    /// Takes away some of the curvature along the residuals, where Huber's loss is a straight line.
    fn flatten(&mut self, term: &Term, scale: f64, at: &mut Linearised) {
        let square = dot(at.outputs.len(), at.outputs, |row| at.slopes[row]);
        let share = term
            .settling
            .share(square.sqrt().copysign(at.outputs[0]), scale);
        if share < 1.0 {
            combine_rows(at.jacobian, at.slopes, at.inputs);
            let factor = at.scale * (share - 1.0) / square;
            for (a, b) in (0..at.places.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                self.add_pair(
                    at.places[a],
                    at.places[b],
                    factor * at.inputs[a] * at.inputs[b],
                );
            }
        }
    }

    fn add_plain(&mut self, term: &Term, at: &Linearised) {
        let n = at.places.len();
        with_zeros(n * n, |second| {
            differentiate(at.inputs, at.jacobian, second, |x, gradient| {
                let mut value = [0.0];
                gradient.fill(0.0);
                (term.function)(x, &mut value, gradient)?;
                if !value[0].is_finite() {
                    gradient[0] = f64::NAN;
                }
                Ok(())
            });
            for (a, b) in (0..n).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                // An input that has no room to move has no curvature to speak of.
                let mean = 0.5 * (second[a * n + b] + second[b * n + a]);
                if mean.is_finite() {
                    self.add_pair(at.places[a], at.places[b], at.scale * mean);
                }
            }
        });
    }
}

impl Sum for Hessian<'_> {
    /// scale·JᵀΩJ. A loss's own curvature is negative, and Cauchy's is left out to keep this
    /// semidefinite.
    #[inline(always)]
    fn add(&mut self, term: &Term, mut at: Linearised) {
        if term.is_plain {
            return self.add_plain(term, &at);
        }
        if let (Loss::Huber(scale), true) = (term.weighting.loss, self.is_whole) {
            self.flatten(term, scale, &mut at);
        }
        // The inputs and the slopes have served, and lend their room.
        let (column, products, n) = (at.slopes, at.inputs, at.places.len());
        for (a, &place) in at.places.iter().enumerate() {
            if place as usize >= self.side {
                continue;
            }
            term.weighting
                .apply(|row| at.scale * at.jacobian[row * n + a], column);
            combine_rows(at.jacobian, column, products);
            let row = &mut self.hessian[place as usize * self.side..][..self.side];
            for (&place, product) in at.places.iter().zip(&*products) {
                if let Some(entry) = row.get_mut(place as usize) {
                    *entry += product;
                }
            }
        }
    }
}

/// sum = matrixᵀ·weights, by whole rows so that it vectorises.
#[inline(always)]
fn combine_rows(matrix: &[f64], weights: &[f64], sum: &mut [f64]) {
    let n = sum.len();
    sum.fill(0.0);
    for (row, weight) in weights.iter().enumerate() {
        for (sum, entry) in sum.iter_mut().zip(&matrix[row * n..][..n]) {
            *sum += weight * entry;
        }
    }
}

/// A plain loop, which is unrolled where an iterator's `sum` may be left as a call.
#[inline(always)]
fn dot(len: usize, a: &[f64], b: impl Fn(usize) -> f64) -> f64 {
    let mut sum = 0.0;
    for (k, a) in a[..len].iter().enumerate() {
        sum += a * b(k);
    }
    sum
}
