//! The duality gap and, where there is none, the test of the first-order conditions.

use super::point::{Candidate, Point};
use crate::Result;
use crate::engine::Measure;

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-6;

/// How good a point is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Certificate {
    pub measure: Measure,
    pub gap: Option<f64>,
}

impl Certificate {
    /// `candidates` must come from a scan at this point and α.
    pub fn new(point: &Point<'_>, candidates: &[Candidate]) -> Self {
        let has_gap = point.alpha > 0.0 && !point.split.has_free_groups;
        Self::of(point, Terms::of(point, candidates, has_gap), has_gap)
    }

    /// As `new`, when other ranks hold more columns.
    pub fn among(point: &Point<'_>, candidates: &[Candidate]) -> Result<Self> {
        let peers = &point.split.peers;
        if peers.is_alone() {
            return Ok(Self::new(point, candidates));
        }
        let has_gap = point.alpha > 0.0 && !point.split.has_free_groups;
        let mut terms = Terms::of(point, candidates, has_gap);
        peers.sum(&mut terms.sums)?;
        for [scale, violation] in peers.gather(&[[terms.scale, terms.violation]])?.concat() {
            (terms.scale, terms.violation) =
                (terms.scale.min(scale), terms.violation.max(violation));
        }
        let Self { mut measure, gap } = Self::of(point, terms, has_gap);
        let mut first = [measure.objective, measure.optimality, gap.unwrap_or(0.0)];
        peers.broadcast(&mut first)?;
        [measure.objective, measure.optimality, _] = first;
        let gap = gap.map(|_| first[2]);
        Ok(Self { measure, gap })
    }

    /// The dual point is the weighted residuals, which sum to zero if there is an intercept, scaled
    /// down until no correlation exceeds its threshold. With a ridge term they are feasible
    /// unscaled too, and the better of the two counts. The gap is summed from Fenchel–Young terms,
    /// none of them negative, so it loses no digits to the size of the objective.
    fn of(point: &Point<'_>, terms: Terms, has_gap: bool) -> Self {
        let ([penalty, alignment, conjugate, merit], scale) = (terms.sums, terms.scale);
        let objective = point.fitted.loss + penalty;
        let gap = has_gap.then(|| {
            let scaled = point.datafit.gap(&point.fitted, scale) + penalty - scale * alignment;
            scaled.min(penalty + conjugate - alignment).max(0.0)
        });
        let (error, size) = gap.map_or((terms.violation, point.null_residual), |gap| {
            (gap, objective)
        });
        let measure = Measure {
            objective,
            merit,
            optimality: if error == 0.0 { 0.0 } else { error / size },
        };
        Self { measure, gap }
    }
}

/// What the groups contribute to a certificate.
struct Terms {
    /// The penalty, ⟨w, correlations⟩, the penalty's conjugate at the correlations, and the merit.
    sums: [f64; 4],
    /// What the weighted residuals must be multiplied by for no correlation to exceed its
    /// threshold.
    scale: f64,
    /// The largest violation, if there is no gap.
    violation: f64,
}

impl Terms {
    fn of(point: &Point<'_>, candidates: &[Candidate], has_gap: bool) -> Self {
        // Every other group is zero and satisfies its condition, so it adds nothing to any measure.
        let violators = candidates.iter().filter(|c| c.violation > 0.0);
        let (penalty, mut terms) = (
            &point.design.penalty,
            Self {
                sums: [0.0; 4],
                scale: 1.0,
                violation: 0.0,
            },
        );
        let [value, alignment, conjugate, merits] = &mut terms.sums;
        for group in (point.support.iter().copied()).chain(violators.map(|c| c.group)) {
            let (strength, correlation_norm) = (
                penalty.strength(group, point.alpha),
                point.correlation_norm(group),
            );
            if correlation_norm > strength.l1 {
                terms.scale = terms.scale.min(strength.l1 / correlation_norm);
                *conjugate += (correlation_norm - strength.l1).powi(2) / (2.0 * strength.l2);
            }
            *value += strength.value(penalty.norm(group, |j| point.coefficients[j]));
            for feature in penalty.features(group) {
                *alignment += point.coefficients[feature] * point.correlations.get(feature);
            }
            *merits += merit(point, group);
            if !has_gap {
                terms.violation = terms.violation.max(violation(point, group));
            }
        }
        terms
    }
}

/// The distance from a group's correlation to the subdifferential of its penalty, with each
/// feature's part divided by its column's norm.
pub(super) fn violation(point: &Point<'_>, group: usize) -> f64 {
    let (design, penalty) = (&point.design, &point.design.penalty);
    let strength = penalty.strength(group, point.alpha);
    let size = penalty.norm(group, |feature| point.coefficients[feature]);
    let unopposed = if size > 0.0 {
        1.0
    } else {
        (1.0 - strength.l1 / point.correlation_norm(group)).max(0.0)
    };
    penalty.norm(group, |feature| {
        let (coefficient, correlation) =
            (point.coefficients[feature], point.correlations.get(feature));
        let excess = if coefficient == 0.0 {
            unopposed * penalty.feasible(correlation)
        } else {
            correlation - coefficient / size * strength.l1 - coefficient * strength.l2
        };
        if excess == 0.0 {
            0.0
        } else {
            excess / design.norm(feature)
        }
    })
}

/// ‖x̂ − x‖² for one group, in the data's units, where x̂ is its proximal gradient step.
fn merit(point: &Point<'_>, group: usize) -> f64 {
    let (design, penalty) = (&point.design, &point.design.penalty);
    let norm = penalty.norm(group, |feature| design.norm(feature));
    let curvature = point.null_curvature * norm * norm;
    let pull = |j| penalty.feasible(curvature * point.coefficients[j] + point.correlations.get(j));
    let strength = penalty.strength(group, point.alpha);
    let shrinkage = strength.shrinkage(penalty.norm(group, pull), curvature);
    let step = |j| (shrinkage * pull(j) - point.coefficients[j]) * design.scale(j);
    penalty.norm(group, step).powi(2)
}
