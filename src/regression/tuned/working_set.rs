//! Which groups the next model covers: the support, and the worst violators.

use foldhash::HashSet;

use crate::regression::certificate::violation;
use crate::regression::point::{Candidate, Point};

/// The fewest features that may join at once.
const LEAST_INTAKE: usize = 100;
/// So many may join for each group of the support.
const GROWTH: usize = 2;
/// A scan costs a pass over the matrix however few join, so one may also join for so many columns…
const COLUMNS_PER_INTAKE: usize = 12;
/// …and for so many rows, as a solution needs no more groups than there are rows.
const ROWS_PER_INTAKE: usize = 4;

/// A group that meets its condition by less than this share of the worst violation joins too.
const NEAR: f64 = 0.5;

pub(super) struct WorkingSet {
    /// Ascending.
    pub groups: Vec<usize>,
    /// Whether some violators had to be left out.
    pub is_partial: bool,
    /// The sum of the squared violations of the groups that are new to the support.
    pub new_violation: f64,
    /// The same for the support.
    pub old_violation: f64,
}

impl WorkingSet {
    pub fn choose(point: &Point<'_>, mut candidates: Vec<Candidate>) -> Self {
        let (design, penalty) = (&point.design, &point.design.penalty);
        let of_support = point.support.iter().map(|&group| violation(point, group));
        let (worst, old_violation) =
            of_support.fold((0.0, 0.0), |(worst, sum), v| (v.max(worst), sum + v * v));
        // Slopes are about to move by as much as the worst is out.
        let worst = (candidates.iter()).fold(worst, |worst, c| c.violation.max(worst));
        candidates.retain(|candidate| candidate.violation > -NEAR * worst);
        if penalty.l1_ratio == 1.0 && !penalty.has_groups() {
            drop_twins(point, &mut candidates);
        }
        let (features, ranks) = (design.matrix.cols().max(1), point.split.peers.size());
        let fixed_share = (penalty.count() / COLUMNS_PER_INTAKE)
            .min(design.matrix.rows() / ROWS_PER_INTAKE / ranks);
        let least = (LEAST_INTAKE.div_ceil(ranks) * penalty.count())
            .div_ceil(features)
            .max(fixed_share);
        let intake = (GROWTH * point.support.len()).max(least);
        let mut is_partial = false;
        if candidates.len() > intake {
            let worst_first = |a: &Candidate, b: &Candidate| b.violation.total_cmp(&a.violation);
            is_partial = candidates
                .select_nth_unstable_by(intake, worst_first)
                .1
                .violation
                > 0.0;
            candidates.truncate(intake);
        }
        let mut groups = point.support.clone();
        groups.extend(candidates.iter().map(|candidate| candidate.group));
        groups.sort_unstable();
        Self {
            groups,
            is_partial,
            old_violation,
            new_violation: candidates
                .iter()
                .map(|c| c.violation.max(0.0).powi(2))
                .sum(),
        }
    }
}

/// Under the ℓ1 penalty, one of several equal columns does as well as all of them, and text has
/// many. Equal correlations and norms are taken for equal columns. If they are equal by chance, the
/// next step parts the correlations, and the scan after it lets the other column in.
fn drop_twins(point: &Point<'_>, candidates: &mut Vec<Candidate>) {
    let design = &point.design;
    let signature = |j: usize| {
        [
            point.correlation_norm(j),
            design.norm(j),
            design.penalty.l1_weight(j),
        ]
        .map(f64::to_bits)
    };
    let mut seen = HashSet::default();
    seen.reserve(point.support.len() + candidates.len());
    seen.extend(point.support.iter().map(|&feature| signature(feature)));
    candidates.retain(|candidate| seen.insert(signature(candidate.group)));
}
