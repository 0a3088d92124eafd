//! Jacobians from central differences, with a step that adapts to each input's own scale.
//!
//! The first step assumes that an input varies on the scale of max(|x|, 1). That fails for map
//! coordinates, which are huge but matter to the metre, and for tiny or huge units. The second
//! difference shows when the step is too long, and a change lost in rounding when it is too short.

use super::scratch::with_zeros;
use crate::penalty::Failure;

/// About the cube root of ε, which balances truncation against rounding.
const RELATIVE_STEP: f64 = 6e-6;
/// A second difference above this share of the first means an error of about its square.
const MOST_BEND: f64 = 1e-4;
/// A change below this share of the outputs has lost half its digits.
const LEAST_CHANGE: f64 = 1e-8;
const MOST_TRIALS: usize = 5;

/// Writes the derivative of output r by input k to `jacobian[r * x.len() + k]`. `centre` holds the
/// outputs at `x`. Where `function` fails or is not finite is taken to be outside its domain.
pub(super) fn differentiate(
    x: &[f64],
    centre: &[f64],
    jacobian: &mut [f64],
    mut function: impl FnMut(&[f64], &mut [f64]) -> Result<(), Failure>,
) {
    with_zeros(x.len() + 2 * centre.len(), |scratch| {
        let (moved, scratch) = scratch.split_at_mut(x.len());
        let (near, far) = scratch.split_at_mut(centre.len());
        moved.copy_from_slice(x);
        for input in 0..x.len() {
            let mut probe = |offset: f64, outputs: &mut [f64]| {
                moved[input] = x[input] + offset;
                let is_inside = function(moved, outputs).is_ok();
                moved[input] = x[input];
                is_inside && outputs.iter().all(|output| output.is_finite())
            };
            let column = &mut jacobian[input..];
            column
                .iter_mut()
                .step_by(x.len())
                .for_each(|slope| *slope = f64::NAN);
            let shortest = 4.0 * f64::EPSILON * x[input].abs();
            let (mut step, mut last_second) =
                (RELATIVE_STEP * x[input].abs().max(1.0), f64::INFINITY);
            for _ in 0..MOST_TRIALS {
                // A step that x can take exactly.
                step = (x[input].abs() + step.max(shortest)) - x[input].abs();
                let Some(stencil) = Stencil::measure(step, near, far, &mut probe) else {
                    step *= 1e-3;
                    continue;
                };
                let differences =
                    || (0..centre.len()).map(|r| stencil.differences(centre[r], near[r], far[r]));
                let first = largest(differences().map(|pair| pair.0));
                let second = largest(differences().map(|pair| pair.1));
                if second > 0.1 * last_second {
                    // It should have fallen with the step, so this is noise.
                    break;
                }
                for (slope, (first, _)) in column.iter_mut().step_by(x.len()).zip(differences()) {
                    *slope = first / step;
                }
                let size = largest(centre.iter().copied());
                if second > MOST_BEND * first && second > 1e4 * f64::EPSILON * size {
                    step *= (RELATIVE_STEP * first / second).max(1e-3);
                    last_second = second;
                } else if last_second.is_infinite()
                    && first > 0.0
                    && first < LEAST_CHANGE * size
                    && second <= MOST_BEND * first + 4.0 * f64::EPSILON * size
                {
                    step *= 100.0;
                } else {
                    break;
                }
            }
        }
    });
}

/// Where the two probes lie.
#[derive(Clone, Copy)]
enum Stencil {
    /// One step ahead and one behind.
    Central,
    /// One step and two, in the direction of this sign.
    OneSided(f64),
}

impl Stencil {
    fn measure(
        step: f64,
        near: &mut [f64],
        far: &mut [f64],
        mut probe: impl FnMut(f64, &mut [f64]) -> bool,
    ) -> Option<Self> {
        let sign = match (probe(step, near), probe(-step, far)) {
            (true, true) => return Some(Self::Central),
            (false, false) => return None,
            (true, false) => 1.0,
            (false, true) => {
                near.copy_from_slice(far);
                -1.0
            }
        };
        probe(2.0 * sign * step, far).then_some(Self::OneSided(sign))
    }

    /// Estimates of step·f′ and step²·f″.
    fn differences(self, centre: f64, near: f64, far: f64) -> (f64, f64) {
        let (near, far) = (near - centre, far - centre);
        match self {
            Self::Central => (0.5 * (near - far), near + far),
            Self::OneSided(sign) => (sign * (2.0 * near - 0.5 * far), far - 2.0 * near),
        }
    }
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.map(f64::abs).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slope(x: f64, function: impl Fn(f64) -> f64) -> f64 {
        let mut jacobian = [0.0];
        differentiate(&[x], &[function(x)], &mut jacobian, |x, output| {
            output[0] = function(x[0]);
            Ok(())
        });
        jacobian[0]
    }

    #[test]
    fn the_step_suits_any_origin_and_unit() {
        for (origin, unit) in [(0.0, 1.0), (5e6, 1.0), (0.0, 1e-9), (0.0, 1e6), (-3e8, 1e3)] {
            for at in [0.0, 0.3, -2.0] {
                let x = origin + unit * at;
                let offset = |x: f64| (x - origin) / unit - 1.0;
                let found = unit * slope(x, |x| offset(x).hypot(2.0));
                let exact = offset(x) / offset(x).hypot(2.0);
                assert!(
                    (found - exact).abs() < 1e-7,
                    "{origin} {unit} {at}: {found}"
                );
            }
        }
    }

    #[test]
    fn it_copes_with_edges_jumps_and_flat_spots() {
        let within = |x: f64| {
            if (0.0..=1.0).contains(&x) {
                x.exp()
            } else {
                f64::NAN
            }
        };
        assert!((slope(0.0, within) - 1.0).abs() < 1e-8);
        assert!((slope(1.0, within) - 1_f64.exp()).abs() < 1e-8);
        assert!((slope(1e-8, f64::ln) / 1e8 - 1.0).abs() < 1e-6);
        assert!((slope(0.5 - 1e-6, |x| x - x.round()) - 1.0).abs() < 1e-6);
        assert!(slope(0.0, f64::cos).abs() < 1e-7);
        assert!(slope(0.0, |x| (x + 0.1 - 0.1).cos() - 1.0).abs() < 1e-7);
        assert!(slope(0.0, |x| if x == 0.0 { 1.0 } else { f64::NAN }).is_nan());
    }
}
