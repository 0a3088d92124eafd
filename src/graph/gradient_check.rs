//! Compares a problem's gradients with finite differences of its values.

use std::fmt;

use super::Problem;
use super::terms::serial::Serial;
use super::terms::structure::Structure;
use super::terms::term::Term;
use crate::Result;

/// A derivative passes if some step's difference is this close to it, relatively.
const AGREEMENT: f64 = 1e-5;
/// Steps, as powers of ten times max(|x|, 1). No one step suits every scale.
const STEP_EXPONENTS: [i32; 12] = [-5, -4, -6, -3, -7, -2, -8, -1, -9, -10, -12, -14];

/// How many units in the last place a term may lose, in its inputs and in its value.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// A derivative that disagrees with finite differences.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mismatch {
    /// The agent whose term was differentiated.
    pub agent: usize,
    /// The block that it was differentiated by.
    pub block: usize,
    /// The coordinate within that block.
    pub coordinate: usize,
    /// What [`Problem::evaluate`] gave.
    pub given: f64,
    /// What the differences gave; NaN if the term is not finite on either side of the point.
    pub estimated: f64,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "agent {}: the derivative by coordinate {} of block {} is {:.6e}, but finite differences give {:.6e}",
            self.agent, self.coordinate, self.block, self.given, self.estimated
        )
    }
}

/// Checks every derivative of every term at `point`, projected onto the sets, and returns those
/// that are wrong. Choose a point with no zeros or symmetry for a mistake to hide behind.
pub fn check_gradients(problem: &dyn Problem, point: &[f64]) -> Result<Vec<Mismatch>> {
    let structure = Structure::new(problem)?;
    structure.check_point(point)?;
    let serial = Serial {
        problem,
        structure: &structure,
    };
    let mut mismatches = Vec::new();
    serial.for_each_term(&serial.project(point)?, |term, x| {
        let (mut gradient, mut scratch) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        let value = term.evaluate_finite(x, &mut gradient)?;
        let noise = Noise::measure(term, x, value, &gradient)?;
        for (input, bounds) in term.bounds().enumerate() {
            let mut line = Line {
                term,
                x,
                input,
                bounds,
                scratch: &mut scratch,
                noise: &noise,
            };
            if let Some(estimated) = line.disagreement(value, gradient[input])? {
                let (block, coordinate) = term.locate(input);
                mismatches.push(Mismatch {
                    agent: term.agent,
                    block,
                    coordinate,
                    given: gradient[input],
                    estimated,
                });
            }
        }
        Ok(())
    })?;
    Ok(mismatches)
}

/// What rounding alone can do to a term. Near a minimum its value and gradient are what is left of
/// a cancellation, so their own sizes say nothing of their errors. The inputs' sizes do.
struct Noise {
    value: f64,
    gradient: Vec<f64>,
}

impl Noise {
    /// Adds up the effects of a rounding error in each input.
    fn measure(term: &Term, x: &mut [f64], value: f64, gradient: &[f64]) -> Result<Self> {
        let mut noise = Self {
            value: ROUNDING * value.abs(),
            gradient: vec![0.0; x.len()],
        };
        let mut moved = vec![0.0; x.len()];
        for (input, (lower, upper)) in term.bounds().enumerate() {
            let centre = x[input];
            noise.value += ROUNDING * (centre * gradient[input]).abs();
            // The term's own constants, such as π, are rounded even where the input is 0.
            let error = ROUNDING * centre.abs().max(1.0);
            let is_allowed = |x: &f64| (lower..=upper).contains(x);
            x[input] = [centre + error, centre - error]
                .into_iter()
                .find(is_allowed)
                .unwrap_or(centre);
            if term.speculate(x, &mut moved)?.is_finite() {
                for ((sum, moved), given) in noise.gradient.iter_mut().zip(&moved).zip(gradient) {
                    *sum += (moved - given).abs();
                }
            }
            x[input] = centre;
        }
        Ok(noise)
    }
}

/// A term as a function of one input.
struct Line<'a> {
    term: &'a Term<'a>,
    x: &'a mut [f64],
    input: usize,
    bounds: (f64, f64),
    scratch: &'a mut [f64],
    noise: &'a Noise,
}

impl Line<'_> {
    /// The most trustworthy difference, unless it or another precise one agrees with `given`.
    fn disagreement(&mut self, value: f64, given: f64) -> Result<Option<f64>> {
        if self.bounds.0 == self.bounds.1 {
            return Ok(None);
        }
        let mut estimates = Vec::new();
        for exponent in STEP_EXPONENTS {
            let step = 10_f64.powi(exponent) * self.x[self.input].abs().max(1.0);
            let (coarse, fine) = (
                self.difference(value, step)?,
                self.difference(value, 0.5 * step)?,
            );
            let allowed = AGREEMENT * given.abs();
            if given != 0.0 && (fine - given).abs() <= allowed {
                return Ok(None);
            }
            let rounding = self.noise.value / step;
            // A zero from a step too short to change the value is no evidence against a longer one.
            let is_blind = fine == 0.0 && !estimates.is_empty() && exponent < -5;
            let error = (coarse - fine).abs() + rounding;
            if error.is_finite() && !is_blind {
                estimates.push((exponent, fine, error));
            }
        }
        estimates.sort_by_key(|estimate| estimate.0);
        let (mut best, mut least_error) = (f64::NAN, f64::INFINITY);
        for (at, &(_, slope, error)) in estimates.iter().enumerate() {
            // Two long steps can agree by chance, as on a sine. The next shorter one shows it.
            let (_, shorter, its_error) = estimates[at.saturating_sub(1)];
            let error = error.max((slope - shorter).abs() - its_error);
            if error < least_error {
                (best, least_error) = (slope, error);
            }
        }
        let doubt = least_error + self.noise.gradient[self.input];
        let agrees = (best - given).abs() <= AGREEMENT * given.abs() + 4.0 * doubt;
        Ok((!agrees).then_some(best))
    }

    /// A second-order difference: serial if both sides are allowed, one-sided if not.
    fn difference(&mut self, value: f64, step: f64) -> Result<f64> {
        let (ahead, behind) = (self.value_at(step)?, self.value_at(-step)?);
        if ahead.is_finite() && behind.is_finite() {
            return Ok((ahead - behind) / (2.0 * step));
        }
        let (near, step) = if ahead.is_finite() {
            (ahead, step)
        } else {
            (behind, -step)
        };
        let slope = (4.0 * near - 3.0 * value - self.value_at(2.0 * step)?) / (2.0 * step);
        Ok(if slope.is_finite() { slope } else { f64::NAN })
    }

    fn value_at(&mut self, offset: f64) -> Result<f64> {
        let centre = self.x[self.input];
        if !(self.bounds.0..=self.bounds.1).contains(&(centre + offset)) {
            return Ok(f64::INFINITY);
        }
        self.x[self.input] = centre + offset;
        let value = self.term.speculate(self.x, self.scratch);
        self.x[self.input] = centre;
        value
    }
}
