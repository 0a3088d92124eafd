//! Forward-mode automatic differentiation.
//!
//! It is written here, and not taken from a crate, because the type is in our public interface: a
//! crate's next breaking release would be one of ours.

use std::array::from_fn;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

/// A number that carries its derivatives by `N` inputs through arithmetic.
///
/// It mixes with `f64`, and its methods are those of `f64`. Branch on [`value`](Self::value).
#[derive(Clone, Copy, Debug)]
pub struct Dual<const N: usize> {
    value: f64,
    derivatives: [f64; N],
}

/// A method for each `name: |x| (value, slope)`.
macro_rules! functions {
    ($($name:ident: |$x:ident| $body:expr;)*) => {$(
        #[doc = concat!("As [`f64::", stringify!($name), "`].")]
        #[inline(always)]
        #[must_use]
        pub fn $name(self) -> Self {
            let $x = self.value;
            let (value, slope) = $body;
            self.chain(value, slope)
        }
    )*};
}

impl<const N: usize> Dual<N> {
    #[inline(always)]
    pub(super) fn variables(x: &[f64]) -> [Self; N] {
        from_fn(|input| Self {
            value: x[input],
            derivatives: from_fn(|k| f64::from(k == input)),
        })
    }

    #[inline(always)]
    pub(super) fn derivatives(self) -> [f64; N] {
        self.derivatives
    }

    /// The number itself.
    #[inline(always)]
    pub fn value(self) -> f64 {
        self.value
    }

    /// Applies a function of your own, given its value and its slope at this number.
    #[inline(always)]
    #[must_use]
    pub fn chain(self, value: f64, slope: f64) -> Self {
        let derivatives = from_fn(|k| slope * self.derivatives[k]);
        Self { value, derivatives }
    }

    #[inline(always)]
    fn combine(self, other: Self, value: f64, by_self: f64, by_other: f64) -> Self {
        let derivatives =
            from_fn(|k| by_self * self.derivatives[k] + by_other * other.derivatives[k]);
        Self { value, derivatives }
    }

    functions! {
        abs: |x| (x.abs(), x.signum());
        sqrt: |x| (x.sqrt(), 0.5 / x.sqrt());
        exp: |x| (x.exp(), x.exp());
        ln: |x| (x.ln(), x.recip());
        ln_1p: |x| (x.ln_1p(), (1.0 + x).recip());
        sin: |x| (x.sin(), x.cos());
        cos: |x| (x.cos(), -x.sin());
        tan: |x| (x.tan(), 1.0 + x.tan().powi(2));
        asin: |x| (x.asin(), (1.0 - x * x).sqrt().recip());
        acos: |x| (x.acos(), -(1.0 - x * x).sqrt().recip());
        atan: |x| (x.atan(), (1.0 + x * x).recip());
        tanh: |x| (x.tanh(), 1.0 - x.tanh().powi(2));
    }

    /// As [`f64::sin_cos`].
    #[inline(always)]
    pub fn sin_cos(self) -> (Self, Self) {
        let (sin, cos) = self.value.sin_cos();
        (self.chain(sin, cos), self.chain(cos, -sin))
    }

    /// As [`f64::powi`].
    #[inline(always)]
    #[must_use]
    pub fn powi(self, power: i32) -> Self {
        let slope = match power {
            0 => 0.0,
            _ => f64::from(power) * self.value.powi(power.saturating_sub(1)),
        };
        self.chain(self.value.powi(power), slope)
    }

    /// As [`f64::powf`].
    #[inline(always)]
    #[must_use]
    pub fn powf(self, power: f64) -> Self {
        let slope = if power == 0.0 {
            0.0
        } else {
            power * self.value.powf(power - 1.0)
        };
        self.chain(self.value.powf(power), slope)
    }

    /// As [`f64::hypot`]. At the origin, where it has no gradient, it rises along `self`, so that
    /// two points that start together can part.
    #[inline(always)]
    #[must_use]
    pub fn hypot(self, other: Self) -> Self {
        match self.value.hypot(other.value) {
            0.0 => self,
            length => self.combine(other, length, self.value / length, other.value / length),
        }
    }

    /// As [`f64::atan2`].
    #[inline(always)]
    #[must_use]
    pub fn atan2(self, other: Self) -> Self {
        let (y, x) = (self.value, other.value);
        let square = x * x + y * y;
        self.combine(other, y.atan2(x), x / square, -y / square)
    }
}

/// A constant.
impl<const N: usize> From<f64> for Dual<N> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        let derivatives = [0.0; N];
        Self { value, derivatives }
    }
}

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.chain(-self.value, -1.0)
    }
}

impl<const N: usize> Sum for Dual<N> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.0.into(), Add::add)
    }
}

/// An operator in all its forms, from `|a, b| (value, slope by a, slope by b)`.
macro_rules! operator {
    ($trait:ident $method:ident, $assign_trait:ident $assign:ident, $rule:expr) => {
        impl<const N: usize> $trait for Dual<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let (value, by_self, by_other) = $rule(self.value, other.value);
                self.combine(other, value, by_self, by_other)
            }
        }

        impl<const N: usize> $trait<f64> for Dual<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                let (value, slope, _) = $rule(self.value, other);
                self.chain(value, slope)
            }
        }

        impl<const N: usize> $trait<Dual<N>> for f64 {
            type Output = Dual<N>;

            #[inline(always)]
            fn $method(self, other: Dual<N>) -> Dual<N> {
                let (value, _, slope) = $rule(self, other.value);
                other.chain(value, slope)
            }
        }

        impl<const N: usize, T> $assign_trait<T> for Dual<N>
        where
            Self: $trait<T, Output = Self>,
        {
            #[inline(always)]
            fn $assign(&mut self, other: T) {
                *self = $trait::$method(*self, other);
            }
        }
    };
}

operator!(Add add, AddAssign add_assign, |a: f64, b: f64| (a + b, 1.0, 1.0));
operator!(Sub sub, SubAssign sub_assign, |a: f64, b: f64| (a - b, 1.0, -1.0));
operator!(Mul mul, MulAssign mul_assign, |a: f64, b: f64| (a * b, b, a));
operator!(Div div, DivAssign div_assign, |a: f64, b: f64| (a / b, b.recip(), -a / b / b));
