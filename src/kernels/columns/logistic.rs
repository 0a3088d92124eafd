//! The logistic loss of many margins at once, and many exponentials. The library's `exp` and `ln_1p` do not vectorise,
//! and on tall data they would take longer than the passes over the matrix.

use std::f64::consts::LOG2_E;

use crate::kernels::{Isa, Kernel, Simd, entry_points};

/// Replaces each margin m by the probability of the other label, 1/(1 + eᵐ), and writes the loss
/// ln(1 + e⁻ᵐ).
pub(crate) fn logistic_terms(simd: Simd, margins: &mut [f64], losses: &mut [f64]) {
    struct Terms<'a>(&'a mut [f64], &'a mut [f64]);
    impl Kernel for Terms<'_> {
        type Output = ();
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, _: I) {
            for (margin, loss) in self.0.iter_mut().zip(self.1) {
                let (odds, is_wrong) = (exp(-margin.abs()), *margin < 0.0);
                // Written so that a NaN margin gives a NaN loss.
                *loss = ln_1p(odds) + 0.5 * (margin.abs() - *margin);
                *margin = if is_wrong { 1.0 } else { odds } / (1.0 + odds);
            }
        }
    }
    simd.run(Terms(margins, losses));
}

/// Replaces each value by its exponential, kept between e⁻⁶⁰⁰ and e⁶⁰⁰.
pub(crate) fn exponentials(simd: Simd, values: &mut [f64]) {
    struct Exponentials<'a>(&'a mut [f64]);
    impl Kernel for Exponentials<'_> {
        type Output = ();
        entry_points!();

        #[inline(always)]
        fn run<I: Isa>(self, _: I) {
            for value in self.0 {
                *value = exp(if *value < 600.0 { *value } else { 600.0 });
            }
        }
    }
    simd.run(Exponentials(values));
}

/// eˣ for x ≤ 600, and no less than e⁻⁶⁰⁰, so that nothing that follows is subnormal.
#[inline(always)]
fn exp(x: f64) -> f64 {
    /// Adding 1.5·2⁵² leaves the nearest integer in the low bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    /// ln 2 in two parts, the first so short that its multiples are exact.
    const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    const TAYLOR: [f64; 14] = {
        let (mut terms, mut k) = ([1.0; 14], 1);
        while k < terms.len() {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let x = if x > -600.0 { x } else { -600.0 };
    let shifted = x * LOG2_E + ROUNDER;
    let whole = shifted - ROUNDER;
    let power_of_two = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    polynomial(&TAYLOR, (x - whole * LN_2[0]) - whole * LN_2[1]) * power_of_two
}

/// ln(1 + x) for x in [0, 1], as 2·atanh(x/(2 + x)).
#[inline(always)]
fn ln_1p(x: f64) -> f64 {
    const SERIES: [f64; 16] = {
        let (mut terms, mut k) = ([0.0; 16], 0);
        while k < terms.len() {
            terms[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    let ratio = x / (2.0 + x);
    // The floor keeps the powers from becoming subnormal, which is slow.
    let floored = if ratio > 1e-9 { ratio } else { 1e-9 };
    ratio * polynomial(&SERIES, floored * floored)
}

/// Even and odd powers are summed apart, which halves the chain of dependent operations.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let (mut even, mut odd, square) = (0.0, 0.0, x * x);
    for pair in (0..N / 2).rev() {
        even = even * square + coefficients[2 * pair];
        odd = odd * square + coefficients[2 * pair + 1];
    }
    even + odd * x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_library_to_rounding() {
        let margins: Vec<f64> = (-8000..8000)
            .map(|i| (f64::from(i) * 1e-3).powi(3))
            .collect();
        for simd in Simd::available() {
            let (mut chances, mut losses) = (margins.clone(), vec![0.0; margins.len()]);
            let mut powers = margins.clone();
            exponentials(simd, &mut powers);
            assert!(
                (powers.iter().zip(&margins))
                    .all(|(power, x)| (power / x.exp() - 1.0).abs() < 2e-15)
            );
            logistic_terms(simd, &mut chances, &mut losses);
            for ((margin, chance), loss) in margins.iter().zip(chances).zip(losses) {
                assert!(
                    (chance * (1.0 + margin.exp()) - 1.0).abs() < 2e-15,
                    "{margin}"
                );
                assert!(
                    (loss / (-margin).exp().ln_1p() - 1.0).abs() < 2e-15,
                    "{margin}"
                );
            }
        }
    }
}
