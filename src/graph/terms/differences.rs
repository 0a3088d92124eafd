//! A term's second derivatives, from differences of its gradient.

use super::term::{Term, is_finite};
use crate::Result;
use crate::penalty::clamp;

/// Chooses the steps of the differences, whatever the origin and the units of the coordinates.
///
/// A coordinate's natural length is the move that costs a typical energy. A step lies between that
/// length and the coordinate's rounding, so that neither spoils the difference.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Nudges {
    /// The typical energy of a coordinate, or zero if none has been seen.
    energy: f64,
    /// The length of a coordinate whose curvature is not known.
    length: f64,
    /// The mean curvature when the energy was last chosen.
    curvature: f64,
}

impl Default for Nudges {
    fn default() -> Self {
        Self {
            energy: 0.0,
            length: 1.0,
            curvature: 0.0,
        }
    }
}

impl Nudges {
    /// Takes the mean energy and curvature of a coordinate.
    pub fn adapt(&mut self, energy: f64, curvature: f64) {
        // The energy may vanish at the solution. Steps that followed it would drown in rounding,
        // and they need not shrink once the curvature has settled.
        let has_settled = (curvature - self.curvature).abs() <= 0.1 * self.curvature;
        let least = match has_settled {
            true => self.energy,
            false => 1e-8 * curvature * self.length.powi(2),
        };
        let energy = energy.max(least);
        if (energy / curvature).is_normal() {
            (self.energy, self.length) = (energy, (energy / curvature).sqrt());
            self.curvature = if has_settled {
                self.curvature
            } else {
                curvature
            };
        }
    }

    /// A power of two, which most coordinates take without rounding.
    #[inline(always)]
    pub fn step(&self, x: f64, slope: f64, curvature: f64) -> f64 {
        let (mut length, mut size) = (self.length, x.abs() + 1e-2);
        if curvature > 0.0 && self.energy > 0.0 {
            let compliance = curvature.recip();
            length = rough_root(self.energy * compliance);
            size += clamp(slope.abs() * compliance, 0.0, length);
        }
        let balanced = rough_root(16.0 * f64::EPSILON * (x.abs() + length) * length);
        let step = clamp(balanced, 4e-12 * x.abs() + 1e-140, 1e-7 * size);
        f64::from_bits(step.to_bits() & EXPONENT)
    }
}

const EXPONENT: u64 = 0x7ff << 52;

/// Within 7% of the square root of a positive number: halves the exponent.
#[inline(always)]
fn rough_root(x: f64) -> f64 {
    f64::from_bits((x.to_bits() >> 1) + (1023 << 51))
}

/// How far to nudge an input, and the bounds that it must keep.
pub(crate) type Room = (f64, (f64, f64));

/// The two points that an input may be nudged to, the one with more room first.
#[inline(always)]
pub(crate) fn sides(x: f64, (step, (lower, upper)): Room) -> [f64; 2] {
    let [up, down] = [x + step, x - step].map(|side| clamp(side, lower, upper));
    if up < upper || up - x >= x - down {
        [up, down]
    } else {
        [down, up]
    }
}

/// As `hessian_by_differences`, for all the inputs, and says whether every nudged point was in the
/// term's domain. No evaluation waits for the one before, so the processor overlaps them.
#[inline(always)]
pub(crate) fn hessian_at_once(
    term: &Term,
    (x, gradient): (&mut [f64], &[f64]),
    room: &impl Fn(usize, f64) -> Room,
    hessian: &mut [f64],
    nudged: &mut [f64],
) -> Result<bool> {
    let size = x.len();
    for at in 0..size {
        nudged[at] = sides(x[at], room(at, x[at]))[0];
    }
    let mut values = 0.0;
    for at in 0..size {
        let (row, centre) = (&mut hessian[at * size..][..size], x[at]);
        if nudged[at] == centre {
            row.copy_from_slice(gradient);
            continue;
        }
        x[at] = nudged[at];
        let value = term.call(x, row);
        x[at] = centre;
        values += value?;
    }
    let mut are_finite = true;
    for at in 0..size {
        let (row, step) = (&mut hessian[at * size..][..size], nudged[at] - x[at]);
        let per_step = if step == 0.0 { 0.0 } else { step.recip() };
        (row.iter_mut().zip(gradient))
            .for_each(|(entry, slope)| *entry = (*entry - slope) * per_step);
        are_finite &= is_finite(values, row);
    }
    Ok(are_finite)
}

/// Writes the first `count` rows and columns of the Hessian to `hessian`. `x` is restored.
pub(crate) fn hessian_by_differences(
    term: &Term,
    (x, gradient): (&mut [f64], &[f64]),
    mut room: impl FnMut(usize, f64) -> Room,
    count: usize,
    hessian: &mut [f64],
    moved: &mut [f64],
) -> Result<()> {
    for at in 0..count {
        let (centre, mut per_step) = (x[at], 0.0);
        for side in sides(centre, room(at, centre)) {
            if side != centre {
                x[at] = side;
                let value = term.speculate(x, moved);
                x[at] = centre;
                if value?.is_finite() {
                    per_step = (side - centre).recip();
                    break;
                }
            }
        }
        let row = &mut hessian[at * count..][..count];
        for ((entry, moved), slope) in row.iter_mut().zip(&*moved).zip(gradient) {
            *entry = if per_step == 0.0 {
                0.0
            } else {
                (moved - slope) * per_step
            };
        }
    }
    Ok(())
}

/// Writes the Hessian's product with `direction`, which is zero in inputs that have no room.
/// The scratch holds two vectors.
pub(crate) fn product_by_differences(
    term: &Term,
    (x, gradient): (&[f64], &[f64]),
    room: impl Fn(usize, f64) -> Room,
    direction: &[f64],
    product: &mut [f64],
    scratch: &mut [f64],
) -> Result<()> {
    product.fill(0.0);
    let reach = |at: usize| {
        let (step, (lower, upper)) = room(at, x[at]);
        // Neighbours in a smooth direction differ little, so these steps are longer than usual.
        (16.0 * step).min(0.5 * (upper - lower)) / direction[at].abs()
    };
    let moving = (0..x.len()).filter(|&at| direction[at] != 0.0);
    let length = moving.map(reach).fold(f64::INFINITY, f64::min);
    if !length.is_normal() {
        return Ok(());
    }
    let (point, moved) = scratch[..2 * x.len()].split_at_mut(x.len());
    // Inputs that would leave their bounds go backwards, in a difference of their own.
    for sign in [1.0, -1.0] {
        let mut is_moved = false;
        for (at, point) in point.iter_mut().enumerate() {
            let (step, (_, (lower, upper))) = (length * direction[at], room(at, x[at]));
            let is_mine = step != 0.0 && (lower..=upper).contains(&(x[at] + step)) == (sign > 0.0);
            *point = if is_mine { x[at] + sign * step } else { x[at] };
            is_moved |= is_mine;
        }
        if is_moved && term.speculate(point, moved)?.is_finite() {
            for ((product, moved), slope) in product.iter_mut().zip(&*moved).zip(gradient) {
                *product += (moved - slope) * (sign / length);
            }
        }
    }
    Ok(())
}
