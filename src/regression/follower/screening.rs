//! Finds the large correlations of one class without a pass over the whole matrix.
//!
//! Along a path the residuals stay near the plane through two earlier ones, whose correlations are
//! all known. What lies outside the plane moves a correlation by at most its norm times the
//! column's, so most columns are proved to be below their thresholds without being read.

use super::rule::{Member, Rules};
use crate::Result;
use crate::engine::{Team, parallel};
use crate::kernels::columns::{add_scaled, dot, total};
use crate::regression::point::Point;

/// Two references that differ by less than this share of their squared norms count as one.
const DEPENDENT: f64 = 1e-8;
/// The share of the combined references' norms that rounding may add to a correlation.
const ROUNDING: f64 = 1e-12;

/// Residuals, and every correlation with them. One that was not worth taking is NaN.
#[derive(Default)]
struct Reference {
    residuals: Vec<f64>,
    correlations: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Screen {
    /// The later first.
    references: [Reference; 2],
    /// The columns whose reach is above `least_reach`. In text they are few.
    reaching: Vec<u32>,
    least_reach: f64,
    /// Since the last whole pass: the scans, and the columns that they read, with that pass's.
    scans: usize,
    read: usize,
}

/// One class's part of a point.
pub(super) struct Class<'c> {
    pub residuals: &'c [f64],
    pub weighted_residuals: &'c [f64],
    pub members: &'c [Member],
    pub is_member: &'c [bool],
}

impl Screen {
    /// The features outside the working set whose correlations are above the `near` share of their
    /// thresholds. A correlation above its threshold is exact; any other may be an estimate.
    pub fn scan(
        &mut self,
        point: &Point<'_>,
        class: &Class<'_>,
        (rules, near): (Rules<'_>, f64),
        team: &Team,
    ) -> Result<Vec<(usize, f64)>> {
        let design = &point.design;
        let largest =
            (point.datafit.counted(class.residuals)).fold(f64::MIN_POSITIVE, |most, r| {
                if r.abs() > most { r.abs() } else { most }
            });
        let harmless_reach = (near * rules.alpha * rules.options.l1_ratio / largest).min(f64::MAX);
        let is_open = |j: usize| (design.reaches.get(j) > harmless_reach) & !class.is_member[j];
        let is_near = |&(j, c): &(usize, f64)| c.abs() > near * rules.threshold(j);
        let sum = total(class.weighted_residuals);
        let correlation = |j: usize| design.correlation(j, class.weighted_residuals, sum);
        let (features, cost) = (
            design.matrix.cols(),
            design.work() / design.matrix.cols().max(1),
        );

        if self.scans == 0 || harmless_reach < self.least_reach {
            self.least_reach = 0.7 * harmless_reach;
            let reaches = |&j: &u32| design.reaches.get(j as usize) > self.least_reach;
            self.reaching = (0..features as u32).filter(reaches).collect();
        }
        if let Some(([a, b], outside)) = self.project(point, class) {
            let [later, earlier] = self.references.each_ref().map(|r| &r.correlations[..]);
            let earlier = if b == 0.0 { later } else { earlier };
            let (mut found, mut doubtful, mut len) =
                (Vec::new(), vec![0; self.reaching.len() + 1], 0);
            for j in self.reaching.iter().map(|&j| j as usize) {
                let estimate = a * later[j] + b * earlier[j];
                let is_safe = estimate.abs() + outside * design.norm(j) <= rules.threshold(j);
                doubtful[len] = j as u32;
                len += usize::from(is_open(j) & !is_safe);
                if is_near(&(j, estimate)) & is_safe & is_open(j) {
                    found.push((j, estimate));
                }
            }
            // The doubtful grow with each scan, so a whole pass is due once they exceed the mean.
            if len * self.scans <= self.read {
                (self.scans, self.read) = (self.scans + 1, self.read + len);
                let parts = parallel::ranges(team, len * cost, len, |range| {
                    let fresh = doubtful[range]
                        .iter()
                        .map(|&j| (j as usize, correlation(j as usize)));
                    fresh.filter(is_near).collect::<Vec<_>>()
                })?;
                found.extend(parts.concat());
                return Ok(found);
            }
        }

        self.references.swap(0, 1);
        let Reference {
            residuals,
            correlations,
        } = &mut self.references[0];
        class.residuals.clone_into(residuals);
        correlations.resize(features, 0.0);
        let piece = features
            .div_ceil(parallel::pieces(team, design.work()))
            .max(1);
        let pieces = correlations.chunks_mut(piece).enumerate().collect();
        let parts = parallel::deal(team, design.work(), pieces, |(index, correlations)| {
            let (mut found, mut read) = (Vec::new(), 0);
            for (j, entry) in (index * piece..).zip(correlations) {
                *entry = f64::NAN;
                if is_open(j) {
                    (*entry, read) = (correlation(j), read + 1);
                    found.extend(Some((j, *entry)).filter(is_near));
                }
            }
            (found, read)
        })?;
        (class.members.iter()).for_each(|member| correlations[member.feature] = member.correlation);
        (self.scans, self.read) = (1, parts.iter().map(|part| part.1).sum());
        Ok(parts.into_iter().flat_map(|part| part.0).collect())
    }

    /// The combination of the references that is nearest to the residuals, and a bound on the
    /// weighted norm of the rest.
    fn project(&self, point: &Point<'_>, class: &Class<'_>) -> Option<([f64; 2], f64)> {
        let (simd, weights) = (point.design.simd, &point.datafit.weights);
        let [later, earlier] = self.references.each_ref().map(|r| &r.residuals[..]);
        if later.is_empty() {
            return None;
        }
        let weigh = |r: &[f64]| -> Vec<f64> { r.iter().zip(weights).map(|(r, w)| r * w).collect() };
        let (first, second) = (weigh(later), weigh(earlier));
        let (aa, ab, bb) = (
            dot(simd, &first, later),
            dot(simd, &second, later),
            dot(simd, &second, earlier),
        );
        let [ar, br] = [later, earlier].map(|r| dot(simd, r, class.weighted_residuals));
        let determinant = aa * bb - ab * ab;
        let [a, b] = match determinant > DEPENDENT * aa * bb {
            true => [ar * bb - br * ab, br * aa - ar * ab].map(|x| x / determinant),
            false => [ar / aa, 0.0],
        };
        let mut rest = class.residuals.to_vec();
        add_scaled(simd, -a, later, &mut rest);
        add_scaled(simd, -b, earlier, &mut rest);
        let rounding = ROUNDING * (a.abs() * aa.sqrt() + b.abs() * bb.sqrt());
        let outside = dot(simd, &weigh(&rest), &rest).sqrt() + rounding;
        outside.is_finite().then_some(([a, b], outside))
    }
}
