//! What an update learns about its term for free, from the gradients that it evaluates anyway.
//!
//! A measured curvature holds only near the point. A term such as Huber's can look flat, and curve
//! sharply a short step away; the coordinates that it reads then swing to and fro across the bend.
//! The change of its gradient over those swings shows the curvature that they need.

use std::array::from_fn;

/// Curvatures within this factor of a secant are left alone.
const SLACK: f64 = 1.05;
/// Couplings that hold to this share from one move to the next are trusted.
const AGREEMENT: f32 = 0.02;

/// One input of a term, since the term's gradient was cached.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub x: f64,
    pub step: f64,
    pub before: f64,
    pub after: f64,
}

/// Raises `curvatures` if the term curved more than they say along the inputs' moves, and says
/// whether it did. The excess is shared out as a rank-one update's diagonal, which stays bounded
/// even for an input that hardly moved.
#[inline(always)]
pub(super) fn raise(change: impl Fn(usize) -> Change, curvatures: &mut [f64]) -> bool {
    let (mut seen, mut expected) = (0.0, 0.0);
    for (k, curvature) in curvatures.iter().enumerate() {
        let Change {
            step,
            before,
            after,
            ..
        } = change(k);
        seen += (after - before) * step;
        expected += curvature * step * step;
    }
    if seen <= SLACK * expected {
        return false;
    }
    let (mut noise, mut total) = (0.0, 0.0);
    let surprise = |k: usize, curvature: f64| {
        let Change {
            step,
            before,
            after,
            ..
        } = change(k);
        let surprise = after - before - curvature * step;
        if surprise * step > 0.0 { surprise } else { 0.0 }
    };
    for (k, &curvature) in curvatures.iter().enumerate() {
        let Change { x, step, after, .. } = change(k);
        noise += (1e-10 * after.abs() + 1e-14 * curvature * x.abs()) * step.abs();
        total += surprise(k, curvature) * step;
    }
    let share = (seen - expected) / total;
    if seen - expected <= noise || !(share / total).is_finite() {
        return false;
    }
    for (k, curvature) in curvatures.iter_mut().enumerate() {
        let surprise = surprise(k, *curvature);
        *curvature += share * surprise * (surprise / total);
    }
    true
}

/// Stores how a gradient changed with a move of the first input, over `change`, which is that move
/// times its curvature. Says whether that is as the couplings foretold.
#[inline(always)]
pub(super) fn couple<const N: usize>(
    couplings: &mut [f32; N],
    [before, after]: [&[f64; N]; 2],
    change: f64,
) -> bool {
    let per_change = change.recip();
    let secants: [f32; N] = from_fn(|k| ((after[k] - before[k]) * per_change) as f32);
    if !secants.iter().sum::<f32>().is_finite() {
        return false;
    }
    let old = std::mem::replace(couplings, secants);
    (0..N).fold(true, |holds, k| {
        holds & ((secants[k] - old[k]).abs() <= AGREEMENT * old[k].abs())
    })
}
