//! The softmax cross-entropy, with a score for each class.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

use super::{Datafit, Family, Pointwise, Residuals, Targets};
use crate::engine::check_memory;
use crate::kernels::columns::{add_scaled, dot, exponentials};
use crate::regression::MAX_CLASSES;
use crate::{Error, Result};

const MAX_INTERCEPT_STEPS: usize = 100;
/// The intercepts are the best once each class's residuals sum to less than this…
const BALANCED: f64 = 1e-14;
/// …or, if rounding stops the search, than this. Beyond it the residuals are no dual point.
const NEARLY_BALANCED: f64 = 1e-12;
/// About how many numbers a solve keeps for each sample and class.
const NUMBERS_PER_SCORE: u128 = 16;

pub(super) struct Multinomial;

impl Family for Multinomial {
    /// They become their places among the distinct targets.
    fn encode(&self, datafit: &Datafit, targets: &[f64]) -> Result<Targets> {
        let refuse = |cause: String| Err(Error::input(format!("the multinomial loss {cause}")));
        if !datafit.offsets.is_empty() {
            return refuse("takes no offsets".into());
        }
        let mut labels = targets.to_vec();
        labels.sort_unstable_by(f64::total_cmp);
        labels.dedup();
        let classes = labels.len();
        if !(2..=MAX_CLASSES).contains(&classes) {
            return refuse(format!(
                "needs from 2 to {MAX_CLASSES} classes, but the targets have {classes}"
            ));
        }
        let bytes = NUMBERS_PER_SCORE * 8 * (classes as u128 * targets.len() as u128);
        check_memory(bytes, &format!("a fit of {classes} classes"))?;
        let place = |target: &f64| labels.partition_point(|label| label < target) as f64;
        let places: Vec<f64> = targets.iter().map(place).collect();
        let shares = class_shares(&places, &datafit.weights, classes);
        if let Some(class) = shares.iter().position(|&share| share == 0.0) {
            let label = labels[class];
            return refuse(format!(
                "needs a sample of each class, but none of class {label} has weight"
            ));
        }
        Ok(Targets {
            classes,
            cancelling: 1.0,
            ..Targets::plain(places)
        })
    }

    fn evaluate(&self, datafit: &Datafit, fitted: &mut Residuals) {
        let (rows, labels) = (datafit.weights.len(), &datafit.targets.values);
        let (tops, odds) = (&mut fitted.losses, &mut fitted.residuals);
        let classes = || fitted.scores.chunks_exact(rows).zip(&fitted.intercepts);
        tops.fill(f64::MIN);
        for (scores, intercept) in classes() {
            for (top, score) in tops.iter_mut().zip(scores) {
                let score = score + intercept;
                *top = if score > *top { score } else { *top };
            }
        }
        for (odds, (scores, intercept)) in odds.chunks_exact_mut(rows).zip(classes()) {
            for (odds, (score, top)) in odds.iter_mut().zip(scores.iter().zip(&*tops)) {
                *odds = score + intercept - top;
            }
        }
        exponentials(datafit.simd, odds);
        let (changes, inverses) = balance(datafit, odds, &mut fitted.weighted_residuals);
        add_scaled(datafit.simd, 1.0, &changes, &mut fitted.intercepts);
        for (odds, change) in odds.chunks_exact_mut(rows).zip(&changes) {
            let factor = -change.exp();
            (odds.iter_mut().zip(&inverses)).for_each(|(odds, inverse)| *odds *= factor * inverse);
        }
        for (row, (top, &label)) in tops.iter_mut().zip(labels).enumerate() {
            let (class, at) = (label as usize, label as usize * rows + row);
            odds[at] += 1.0;
            *top =
                (*top - (fitted.scores[at] + fitted.intercepts[class]) - inverses[row].ln()).abs();
        }
        datafit.weigh(fitted);
        fitted.loss = dot(datafit.simd, &datafit.weights, &fitted.losses);
    }

    fn sample_loss(&self, fitted: &Residuals, row: usize) -> f64 {
        fitted.losses[row]
    }

    fn curvatures(&self, datafit: &Datafit, fitted: &Residuals) -> Vec<f64> {
        // A badly misclassified sample has almost none, and would send a Newton step far away.
        let of = |size: f64| size * (1.0 - size).max(1e-4) + 1e-14;
        let mut curvatures = Vec::with_capacity(fitted.residuals.len());
        for residuals in fitted.residuals.chunks_exact(datafit.weights.len()) {
            curvatures
                .extend((residuals.iter().zip(&datafit.weights)).map(|(r, w)| w * of(r.abs())));
        }
        curvatures
    }

    fn gap(&self, datafit: &Datafit, fitted: &Residuals, cut: f64) -> f64 {
        let rows = datafit.weights.len();
        let mut sums =
            (fitted.residuals.chunks_exact(rows)).map(|r| dot(datafit.simd, r, &datafit.weights));
        if datafit.has_intercept && sums.any(|sum| sum.abs() > 2.0 * NEARLY_BALANCED) {
            return f64::INFINITY;
        }
        let labels = datafit.targets.values.iter().enumerate();
        let misses =
            labels.map(|(row, &label)| fitted.residuals[label as usize * rows + row].abs());
        datafit.divergence(fitted, cut, misses.map(|miss| miss / (1.0 - miss)))
    }

    fn pointwise(&self) -> Option<Pointwise> {
        None
    }

    /// The place of the likeliest class.
    fn predict(&self, scores: &[f64]) -> f64 {
        let likelier = |best: usize, class| {
            if scores[class] > scores[best] {
                class
            } else {
                best
            }
        };
        (1..scores.len()).fold(0, likelier) as f64
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    fn has_classes(&self) -> bool {
        true
    }
}

fn class_shares(places: &[f64], weights: &[f64], classes: usize) -> Vec<f64> {
    // Compensated, as the intercepts are only as good as these sums.
    let mut sums = vec![(0.0, 0.0); classes];
    for (&place, weight) in places.iter().zip(weights) {
        let (sum, lost): (f64, f64) = sums[place as usize];
        let next = sum + (weight + lost);
        sums[place as usize] = (next, (weight + lost) - (next - sum));
    }
    sums.into_iter().map(|(sum, _)| sum).collect()
}

/// Newton's method for the changes of the intercepts that give each class its share of the
/// probability. Returns them, and one over each sample's total odds after them. A change only
/// multiplies a class's odds, so the search takes no exponential of a score.
fn balance(datafit: &Datafit, odds: &[f64], room: &mut [f64]) -> (Vec<f64>, Vec<f64>) {
    let (simd, weights, classes) = (datafit.simd, &datafit.weights, datafit.targets.classes);
    let (rows, wanted) = (
        weights.len(),
        class_shares(&datafit.targets.values, weights, classes),
    );
    let (mut changes, mut inverses) = (vec![0.0_f64; classes], vec![0.0; rows]);
    let (mut weighted, mut last, mut longest) = (vec![0.0; rows], f64::INFINITY, 2.0);
    let mut hessian = None;
    for steps_left in (0..MAX_INTERCEPT_STEPS).rev() {
        let factors: Vec<f64> = changes.iter().map(|change| change.exp()).collect();
        inverses.fill(0.0);
        for (odds, &factor) in odds.chunks_exact(rows).zip(&factors) {
            add_scaled(simd, factor, odds, &mut inverses);
        }
        for ((inverse, weighted), weight) in inverses.iter_mut().zip(&mut weighted).zip(weights) {
            *inverse = inverse.recip();
            *weighted = weight * *inverse;
        }
        let class = |k: usize| &odds[k * rows..][..rows];
        let shares = (0..classes).map(|k| factors[k] * dot(simd, class(k), &weighted));
        let shares: Vec<f64> = shares.collect();
        let excess = Mat::from_fn(classes, 1, |k, _| wanted[k] - shares[k]);
        let worst = excess.norm_max();
        let is_settled = worst <= BALANCED || (worst <= NEARLY_BALANCED && worst > 0.5 * last);
        if !datafit.has_intercept || is_settled || worst.is_nan() || steps_left == 0 {
            break;
        }
        if worst > 1e-3 * last || hessian.is_none() {
            for (k, room) in room.chunks_exact_mut(rows).enumerate() {
                let terms = class(k).iter().zip(weighted.iter().zip(&inverses));
                (room.iter_mut().zip(terms)).for_each(|(out, (o, (w, i)))| *out = o * w * i);
            }
            let entry = |k: usize, l: usize| match k >= l {
                // Adding one number to all intercepts changes nothing, hence the excess diagonal.
                true => {
                    f64::from(k == l) * (shares[k] * (1.0 + 1e-12) + 1e-14 * wanted[k])
                        - factors[k] * factors[l] * dot(simd, &room[k * rows..][..rows], class(l))
                }
                false => 0.0,
            };
            hessian = Mat::from_fn(classes, classes, entry).llt(Side::Lower).ok();
        }
        let Some(hessian) = &hessian else { break };
        let step = hessian.solve(&excess);
        let mean = step.sum() / classes as f64;
        let length = (0..classes).fold(0.0, |most: f64, k| most.max((step[(k, 0)] - mean).abs()));
        if worst > last {
            longest = 0.5 * length.min(longest);
        }
        let share = (longest / length).min(1.0);
        (0..classes).for_each(|k| changes[k] += share * (step[(k, 0)] - mean));
        last = worst;
    }
    (changes, inverses)
}

/// √weight times each class's probability.
pub(super) fn couplings(datafit: &Datafit, fitted: &Residuals) -> Vec<f64> {
    let roots: Vec<f64> = datafit.weights.iter().map(|weight| weight.sqrt()).collect();
    let mut couplings = Vec::with_capacity(fitted.residuals.len());
    for (class, residuals) in fitted.residuals.chunks_exact(roots.len()).enumerate() {
        let terms = residuals.iter().zip(&datafit.targets.values).zip(&roots);
        couplings
            .extend(terms.map(|((r, &label), root)| root * (f64::from(label == class as f64) - r)));
    }
    couplings
}

/// Turns a sample's scores into its classes' probabilities.
pub(in crate::regression) fn softmax(scores: &mut [f64]) {
    let top = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|s| *s = (*s - top).exp());
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|odds| *odds /= total);
}
