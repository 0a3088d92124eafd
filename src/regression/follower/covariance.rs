//! The squared loss through the products of the columns alone. One pass over a tall matrix then
//! serves a whole path, all its folds and their held-out losses.

use super::active_set::Square;
use super::hessian::Exact;
use super::products::{Folds, Weighted, products};
use super::rule::{Member, Rules};
use super::{Aim, HeldOut, Smooth};
use crate::Result;
use crate::engine::Team;
use crate::kernels::columns::{add_scaled, dot};
use crate::regression::Options;
use crate::regression::point::Point;

/// The share of the terms' sizes that rounding may add to the loss or the gap.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// Below this share of the mean square, a fold's variance is rounding error.
const CONSTANT: f64 = 1e-13;
/// Each fold adds up the others' products, which takes time as their number squared.
const MOST_FOLDS: usize = 32;
/// The products may take this many bytes however small the data are.
const LEAST_BYTES: usize = 1 << 26;

/// For each fold, the weighted products of the features, a column of ones, and the residuals at w = 0.
pub(in crate::regression) struct Moments {
    /// The features that can explain something.
    features: Vec<usize>,
    /// A lower triangle for each fold.
    sums: Vec<f64>,
    null_intercept: f64,
}

impl Moments {
    /// `None` unless they are the cheaper way through paths of so many values.
    pub fn if_cheaper(
        point: &Point<'_>,
        options: &Options,
        values: usize,
        folds: Option<Folds<'_>>,
        team: &Team,
    ) -> Result<Option<Self>> {
        let (design, datafit, count) = (
            &point.design,
            &point.datafit,
            folds.map_or(1, |folds| folds.1),
        );
        let (matrix, width) = (&design.matrix, design.matrix.cols() as f64);
        // In about nanoseconds. A ridge term changes the factor at every α.
        let is_ridged =
            options.l1_ratio < 1.0 || options.l1_ratios.iter().any(|&ratio| ratio < 1.0);
        let each = width * width * (4.0 + if is_ridged { width / 80.0 } else { 0.0 });
        let once = matrix.rows() as f64 * width * (1.0 + width / 40.0) / (count * values) as f64;
        let passes = matrix.entries() as f64 * if matrix.is_dense() { 3.0 } else { 15.0 };
        let bytes = 24.0 * width * width * count as f64;
        let fits = count <= MOST_FOLDS && bytes <= matrix.bytes().max(LEAST_BYTES) as f64;
        if !(datafit.is_quadratic() && fits && once + each < passes) {
            return Ok(None);
        }
        let null = datafit.null_fit();
        let roots: Vec<f64> = datafit.weights.iter().map(|weight| weight.sqrt()).collect();
        let targets: Vec<f64> = roots
            .iter()
            .zip(&null.residuals)
            .map(|(a, b)| a * b)
            .collect();
        let features: Vec<usize> = (0..matrix.cols())
            .filter(|&j| design.norm(j) > 0.0)
            .collect();
        let sources = features
            .iter()
            .map(|&j| (Some(j), &roots))
            .chain([(None, &roots), (None, &targets)]);
        let columns: Vec<_> = sources
            .map(|(feature, multipliers)| Weighted {
                feature,
                multipliers,
            })
            .collect();
        Ok(Some(Self {
            sums: products(design, &columns, columns.len(), folds, team)?,
            features,
            null_intercept: null.intercepts[0] + datafit.targets.shift,
        }))
    }

    fn width(&self) -> usize {
        self.features.len() + 2
    }

    fn folds(&self) -> std::slice::ChunksExact<'_, f64> {
        self.sums.chunks_exact(self.width().pow(2))
    }
}

/// The loss on all folds but one. Every feature is a member, and its slot is its place.
pub(super) struct Covariance<'p> {
    point: &'p Point<'p>,
    moments: &'p Moments,
    fold: Option<usize>,
    /// For the features and then the targets: their means on these samples if there is an intercept,
    /// and what they are multiplied by, beyond the design's.
    means: Vec<f64>,
    factors: Vec<f64>,
    /// Of the features and then the targets, so centred and scaled.
    gram: Square,
    exact: Exact,
    correlations: Vec<f64>,
    loss: f64,
    noise: f64,
}

impl<'p> Covariance<'p> {
    pub fn new(
        point: &'p Point<'p>,
        options: &Options,
        moments: &'p Moments,
        fold: Option<usize>,
    ) -> Self {
        let (width, len) = (moments.width(), moments.features.len());
        let mut sums = vec![0.0_f64; width * width];
        for (_, part) in moments
            .folds()
            .enumerate()
            .filter(|&(index, _)| Some(index) != fold)
        {
            add_scaled(point.design.simd, 1.0, part, &mut sums);
        }
        let inverse = sums[len * width + len].recip();
        let mean = |i: usize, j: usize| sums[i.min(j) * width + i.max(j)] * inverse;
        // The targets come after the ones.
        let place = |at: usize| at + usize::from(at == len);
        let means: Vec<f64> = (0..=len)
            .map(|at| f64::from(options.intercept) * mean(place(at), len))
            .collect();
        let factor = |at: usize| {
            let variance = mean(at, at) - mean(at, len).powi(2);
            match variance > CONSTANT * mean(at, at) {
                true if options.standardize && fold.is_some() => variance.sqrt().recip(),
                false if options.intercept => 0.0,
                _ => 1.0,
            }
        };
        let factors: Vec<f64> = (0..len).map(factor).chain([1.0]).collect();
        let stride = len + 1;
        let mut entries = Vec::with_capacity(stride * stride);
        for j in 0..=len {
            let entry = |i: usize| {
                (mean(place(i), place(j)) - means[i] * means[j]) * (factors[i] * factors[j])
            };
            entries.extend((0..=len).map(entry));
        }
        Self {
            point,
            moments,
            fold,
            means,
            factors,
            gram: Square { entries, stride },
            exact: Exact::default(),
            correlations: Vec::new(),
            loss: 0.0,
            noise: 0.0,
        }
    }

    fn norm(&self, slot: usize) -> f64 {
        self.gram.column(slot)[slot].max(0.0).sqrt()
    }

    fn outsiders(&self, members: &[Member], rules: Rules<'_>) -> Vec<Member> {
        let slots = (0..self.moments.features.len()).filter(|&slot| self.norm(slot) > 0.0);
        let member = |slot: usize| {
            let feature = self.moments.features[slot];
            Member {
                feature,
                class: 0,
                value: 0.0,
                correlation: self.correlations[slot],
                norm: self.norm(slot),
                rule: rules.of(feature, self.scale(feature)),
                past: [0.0; 2],
                lead: 0.0,
                slot: Some(slot as u32),
                entries: 0,
            }
        };
        if members.is_empty() {
            slots.map(member).collect()
        } else {
            Vec::new()
        }
    }

    /// The intercept of the design's columns and the residuals at w = 0.
    fn intercept(&self, members: &[Member]) -> f64 {
        let terms =
            support(members).map(|(slot, value)| value * self.factors[slot] * self.means[slot]);
        self.means[self.means.len() - 1] - terms.sum::<f64>()
    }
}

/// The slots and values of the members that are not zero, ascending.
fn support(members: &[Member]) -> impl Iterator<Item = (usize, f64)> + Clone {
    (members.iter().filter(|m| m.value != 0.0)).filter_map(|m| Some((m.slot? as usize, m.value)))
}

impl Smooth for Covariance<'_> {
    fn null_residual(&self) -> f64 {
        self.norm(self.moments.features.len())
    }

    fn scale(&self, feature: usize) -> f64 {
        let features = &self.moments.features;
        let is_in_place = features.get(feature) == Some(&feature);
        let slot = if is_in_place {
            feature
        } else {
            features.partition_point(|&j| j < feature)
        };
        self.point.design.scale(feature) * self.factors[slot]
    }

    fn evaluate(&mut self, members: &[Member], _: &Team) -> Result<f64> {
        let (targets, mut size) = (self.moments.features.len(), self.null_residual());
        self.gram.column(targets).clone_into(&mut self.correlations);
        for (slot, value) in support(members) {
            add_scaled(
                self.point.design.simd,
                -value,
                self.gram.column(slot),
                &mut self.correlations,
            );
            size += value.abs() * self.norm(slot);
        }
        let explained: f64 = support(members)
            .map(|(slot, value)| value * self.correlations[slot])
            .sum();
        self.loss = 0.5 * (self.correlations[targets] - explained).abs();
        self.noise = ROUNDING * size * size;
        Ok(self.loss)
    }

    fn noise(&self) -> f64 {
        self.noise
    }

    fn correlate(&self, members: &mut [Member], _: &Team) -> Result<()> {
        for member in members {
            member.correlation = member
                .slot
                .map_or(0.0, |slot| self.correlations[slot as usize]);
        }
        Ok(())
    }

    /// The terms of the loss cancel, so the gap allows for their rounding.
    fn gap(&self, scale: f64) -> f64 {
        (1.0 - scale).powi(2) * self.loss + self.noise
    }

    fn scan(
        &mut self,
        members: &[Member],
        rules: Rules<'_>,
        _: f64,
        _: &Team,
    ) -> Result<Vec<Member>> {
        Ok(self.outsiders(members, rules))
    }

    fn revise(&mut self, members: &mut Vec<Member>, rules: Rules<'_>, _: f64) -> usize {
        let joining = self.outsiders(members, rules);
        members.extend(&joining);
        joining.len()
    }

    fn prepare(&mut self, members: &mut [Member], _: &Aim, _: &Team) -> Result<()> {
        (self.exact).prepare([self.moments.features.len(), 0], members);
        Ok(())
    }

    fn minimise(&mut self, members: &[Member], aim: &Aim, goal: &mut [f64]) {
        (self.exact).minimise(self.point.design.simd, &self.gram, members, aim, goal);
    }

    fn intercepts(&self, members: &[Member]) -> Vec<f64> {
        let shift =
            |m: &Member| m.value * self.scale(m.feature) * self.point.design.mean(m.feature);
        vec![
            self.moments.null_intercept + self.intercept(members)
                - members.iter().map(shift).sum::<f64>(),
        ]
    }

    fn held_out(&self, members: &[Member]) -> HeldOut<'_> {
        let (width, ones) = (self.moments.width(), self.moments.features.len());
        let sums = self
            .moments
            .folds()
            .nth(self.fold.unwrap_or(0))
            .unwrap_or_default();
        // The residuals are the columns times these.
        let mut mix = vec![0.0; width];
        support(members).for_each(|(slot, value)| mix[slot] = -value * self.factors[slot]);
        (mix[ones], mix[ones + 1]) = (-self.intercept(members), 1.0);
        let half_square = |(j, column): (usize, &[f64])| match mix[j] {
            0.0 => 0.0,
            x => x * (dot(self.point.design.simd, &column[j..], &mix[j..]) - 0.5 * x * column[j]),
        };
        let total: f64 = sums.chunks_exact(width).enumerate().map(half_square).sum();
        HeldOut::MeanLoss(total.max(0.0) / sums[ones * width + ones])
    }
}
