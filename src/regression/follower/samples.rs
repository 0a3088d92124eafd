//! The loss as a sum over samples: any loss, on any shape of matrix.

use foldhash::HashMap;

use super::descent::Descent;
use super::hessian::Hessian;
use super::rule::{Member, Rules};
use super::screening::{Class, Screen};
use super::{Aim, HeldOut, Smooth};
use crate::engine::{Team, parallel};
use crate::kernels::columns::{dot, total};
use crate::regression::Model;
use crate::regression::loss::Residuals;
use crate::regression::point::Point;
use crate::{Result, random};

/// The fewest coefficients that may join at once, and how many may for each that is not zero.
const LEAST_INTAKE: usize = 100;
const GROWTH: usize = 2;
/// Columns whose signatures agree in all but so many bits are taken for equal.
const ROUNDED_BITS: u32 = 12;
/// A Hessian and its factor may take this many bytes however small the data are.
const LEAST_HESSIAN_BYTES: usize = 1 << 26;
/// A Hessian serves about this many models, if the loss is quadratic and if not.
const MODELS_PER_HESSIAN: [f64; 2] = [30.0, 8.0];
/// What descent is expected to take before it has been tried.
const USUAL_PASSES: f64 = 4.0;

pub(super) struct Samples<'p> {
    point: &'p Point<'p>,
    fitted: Residuals,
    null_residual: f64,
    screens: Vec<Screen>,
    /// For each class and feature.
    is_member: Vec<bool>,
    /// What the last scan noted: a class, a feature and about its correlation.
    near: Vec<(usize, usize, f64)>,
    twins: Twins,
    descent: Descent,
    hessian: Option<Hessian>,
    /// The passes that descent has lately needed for a model, and the most that the next may take.
    passes: f64,
    most_passes: usize,
}

/// Under the ℓ1 penalty one of several equal columns does as well as all, and text has many.
#[derive(Default)]
struct Twins {
    /// Random numbers on the samples that have weight. A column's signature is its product with them.
    probe: Vec<f64>,
    /// The first feature that had each signature.
    first: HashMap<[u64; 2], usize>,
    /// For each feature: whether it is the twin of an earlier one, if that is known.
    is_twin: Vec<Option<bool>>,
    /// Set once a solve is stuck, in case two signatures agreed by chance.
    are_admitted: bool,
}

impl Twins {
    fn excludes(&mut self, point: &Point<'_>, feature: usize) -> bool {
        let design = &point.design;
        if self.probe.is_empty() {
            let mut rng = random::stream(0, 0);
            let weights = point.datafit.weights.iter();
            self.probe = weights
                .map(|&w| f64::from(w > 0.0) * (1.0 + rng.f64()))
                .collect();
            self.is_twin = vec![None; design.matrix.cols()];
        }
        *self.is_twin[feature].get_or_insert_with(|| {
            let product = design.matrix.column(feature).dot(design.simd, &self.probe);
            let signature = (design.scale(feature) * product).to_bits() >> ROUNDED_BITS;
            let key = [signature, design.penalty.weight(feature).to_bits()];
            *self.first.entry(key).or_insert(feature) != feature
        })
    }
}

impl<'p> Samples<'p> {
    pub fn new(point: &'p Point<'p>, seed: u64) -> Self {
        let (fitted, classes) = (point.datafit.null_fit(), point.datafit.targets.classes);
        Self {
            point,
            null_residual: dot(
                point.design.simd,
                &fitted.weighted_residuals,
                &fitted.residuals,
            )
            .sqrt(),
            fitted,
            screens: (0..classes).map(|_| Screen::default()).collect(),
            is_member: vec![false; classes * point.design.matrix.cols()],
            near: Vec::new(),
            twins: Twins::default(),
            descent: Descent::new(point, seed),
            hessian: None,
            passes: USUAL_PASSES,
            most_passes: 0,
        }
    }

    fn member(
        &self,
        (class, feature, correlation): (usize, usize, f64),
        rules: Rules<'_>,
    ) -> Member {
        let design = &self.point.design;
        Member {
            feature,
            class,
            value: 0.0,
            correlation,
            norm: design.norm(feature),
            rule: rules.of(feature, design.scale(feature)),
            past: [0.0; 2],
            lead: 0.0,
            slot: None,
            entries: design.matrix.column(feature).len() as u32,
        }
    }

    /// A model's nonzero coefficients, as a working set.
    pub fn members_of(&mut self, model: &Model, rules: Rules<'_>) -> Vec<Member> {
        let (design, mut members) = (&self.point.design, Vec::new());
        for &(index, value) in &model.nonzeros {
            let (class, feature) = (index / model.features, index % model.features);
            if design.norm(feature) > 0.0 {
                let member = self.member((class, feature, f64::NAN), rules);
                let value = member.rule.clamp(value / design.scale(feature));
                members.push(Member { value, ..member });
                self.is_member[index] = true;
            }
        }
        members
    }

    fn rows(&self) -> usize {
        self.point.design.matrix.rows()
    }

    /// Chooses how to minimise the next model, from costs in about nanoseconds.
    fn prefers_hessian(&mut self, members: &[Member], aim: &Aim) -> bool {
        let (rows, size) = (self.rows() as f64, members.len() as f64);
        let is_quadratic = self.point.datafit.is_quadratic();
        let entries = members
            .iter()
            .map(|m| f64::from(m.entries).min(0.15 * rows) + 15.0);
        let pass = entries.sum::<f64>() + 1.5 * self.fitted.scores.len() as f64;
        let factor = size.powi(3) / 80.0;
        let build = rows * size * (1.5 + size / 35.0) + factor;
        let is_ridged = members.first().is_some_and(|member| member.rule.l2 > 0.0);
        // Each coefficient that leaves costs a solve, and those that join a pass over the others.
        let may_grow = 1.1 * size < self.is_member.len() as f64;
        let growth = rows
            * size
            * if self.point.design.matrix.is_dense() {
                0.2
            } else {
                1.0
            };
        let upkeep = size * size * (1.5 + size / 1000.0)
            + f64::from(may_grow) * growth
            + f64::from(is_ridged) * factor;
        let budget = self.point.design.matrix.bytes().max(LEAST_HESSIAN_BYTES);
        let fits = 16.0 * size * size <= budget as f64;
        // Descent gives up once it has cost as much as the exact way would have.
        let most = if fits {
            (build + upkeep) / pass
        } else {
            f64::INFINITY
        };
        self.most_passes = most.min(2e8 / pass).clamp(10.0, 1000.0) as usize;
        // Descent must copy the columns anew whenever the curvature changes.
        let copying = if is_quadratic { 0.0 } else { 3.0 };
        let models = MODELS_PER_HESSIAN[usize::from(!is_quadratic)];
        let loyalty = if self.hessian.is_some() { 1.5 } else { 1.0 };
        let is_cheaper = loyalty * (self.passes + copying) * pass > upkeep + build / models;
        let is_needed = (aim.wants_exact && build < 1e9) || aim.fruitless > 1;
        fits && (is_cheaper || is_needed)
    }
}

impl Smooth for Samples<'_> {
    fn null_residual(&self) -> f64 {
        self.null_residual
    }

    fn scale(&self, feature: usize) -> f64 {
        self.point.design.scale(feature)
    }

    fn evaluate(&mut self, members: &[Member], team: &Team) -> Result<f64> {
        let rows = self.rows();
        for (class, scores) in self.fitted.scores.chunks_exact_mut(rows).enumerate() {
            let support = of_class(members, class).iter().filter(|m| m.value != 0.0);
            let terms: Vec<_> = support.map(|m| (m.feature, m.value)).collect();
            self.point.design.multiply(&terms, team, scores)?;
        }
        if !self
            .fitted
            .intercepts
            .iter()
            .all(|intercept| intercept.is_finite())
        {
            self.fitted.intercepts.fill(0.0);
        }
        self.point.datafit.evaluate(&mut self.fitted);
        Ok(self.fitted.loss)
    }

    fn noise(&self) -> f64 {
        self.point.datafit.noise(&self.fitted)
    }

    fn correlate(&self, members: &mut [Member], team: &Team) -> Result<()> {
        let design = &self.point.design;
        let classes: Vec<_> = (self.fitted.weighted_residuals.chunks_exact(self.rows()))
            .map(|residuals| (residuals, total(residuals)))
            .collect();
        let stale = members.iter().filter(|member| member.correlation.is_nan());
        let work = stale.map(|member| member.entries as usize / 2).sum();
        let piece = members.len().div_ceil(parallel::pieces(team, work)).max(1);
        parallel::deal(team, work, members.chunks_mut(piece).collect(), |members| {
            for member in members
                .iter_mut()
                .filter(|member| member.correlation.is_nan())
            {
                let (residuals, sum) = classes[member.class];
                member.correlation = design.correlation(member.feature, residuals, sum);
            }
        })?;
        Ok(())
    }

    fn gap(&self, scale: f64) -> f64 {
        self.point.datafit.gap(&self.fitted, scale)
    }

    fn scan(
        &mut self,
        members: &[Member],
        rules: Rules<'_>,
        near: f64,
        team: &Team,
    ) -> Result<Vec<Member>> {
        let (rows, features) = (self.rows(), self.point.design.matrix.cols());
        self.near.clear();
        for (index, screen) in self.screens.iter_mut().enumerate() {
            let class = Class {
                residuals: &self.fitted.residuals[index * rows..][..rows],
                weighted_residuals: &self.fitted.weighted_residuals[index * rows..][..rows],
                members: of_class(members, index),
                is_member: &self.is_member[index * features..][..features],
            };
            let found = screen.scan(self.point, &class, (rules, near), team)?;
            (self.near).extend(found.into_iter().map(|(feature, c)| (index, feature, c)));
        }
        let violators =
            (self.near.iter()).filter(|&&(_, j, c)| rules.pull(j, c) > rules.threshold(j));
        Ok(violators.map(|&found| self.member(found, rules)).collect())
    }

    fn revise(&mut self, members: &mut Vec<Member>, rules: Rules<'_>, share: f64) -> usize {
        let (point, features) = (self.point, self.point.design.matrix.cols());
        let margin = |j: usize, c: f64| rules.pull(j, c) - share * rules.threshold(j);
        members.retain(|m| {
            let stays =
                m.value != 0.0 || m.past[0] != 0.0 || margin(m.feature, m.correlation) > 0.0;
            self.is_member[m.class * features + m.feature] = stays;
            stays
        });
        let options = rules.options;
        let drops_twins =
            options.l1_ratio == 1.0 && !options.has_bounds() && !self.twins.are_admitted;
        let mut near = std::mem::take(&mut self.near);
        near.retain(|&(_, j, c)| {
            margin(j, c) > 0.0 && !(drops_twins && self.twins.excludes(point, j))
        });
        let support = members.iter().filter(|member| member.value != 0.0).count();
        let intake = (GROWTH * support)
            .max(LEAST_INTAKE)
            .max(features.min(self.rows()) / 12);
        if near.len() > intake {
            let urgency = |&(_, j, c): &(usize, usize, f64)| margin(j, c) / point.design.norm(j);
            near.select_nth_unstable_by(intake, |a, b| urgency(b).total_cmp(&urgency(a)));
            near.truncate(intake);
        }
        for &(class, feature, _) in &near {
            self.is_member[class * features + feature] = true;
            members.push(self.member((class, feature, f64::NAN), rules));
        }
        // Loops over columns of one length are predicted, and on short columns that is half the time.
        members.sort_by_key(|member| (member.class, member.entries));
        near.len()
    }

    fn prepare(&mut self, members: &mut [Member], aim: &Aim, team: &Team) -> Result<()> {
        self.twins.are_admitted |= aim.fruitless > 2;
        if !self.prefers_hessian(members, aim) {
            self.hessian = None;
            return self
                .descent
                .prepare(self.point, &self.fitted, members, aim, team);
        }
        let hessian = self.hessian.get_or_insert_default();
        hessian.prepare(self.point, &self.fitted, members, aim, team)
    }

    fn minimise(&mut self, members: &[Member], aim: &Aim, goal: &mut [f64]) {
        if let Some(hessian) = &mut self.hessian {
            return hessian.minimise(self.point.design.simd, members, aim, goal);
        }
        let passes =
            (self.descent).minimise(members, aim, self.null_residual, self.most_passes, goal);
        self.passes = match passes >= self.most_passes {
            true => self.passes.max(2.0 * passes as f64),
            false => 0.7 * self.passes + 0.3 * passes as f64,
        };
    }

    fn intercepts(&self, members: &[Member]) -> Vec<f64> {
        let (design, mut intercepts) = (&self.point.design, self.fitted.intercepts.clone());
        for member in members {
            let feature = member.feature;
            intercepts[member.class] -= member.value * design.scale(feature) * design.mean(feature);
        }
        // Only the differences between classes matter, so their intercepts sum to zero.
        let shift = match intercepts.len() {
            1 => self.point.datafit.targets.shift,
            classes => -intercepts.iter().sum::<f64>() / classes as f64,
        };
        intercepts
            .iter()
            .map(|intercept| intercept + shift)
            .collect()
    }

    fn held_out(&self, _: &[Member]) -> HeldOut<'_> {
        HeldOut::Samples(&self.fitted)
    }
}

/// The members go class by class.
pub(super) fn of_class(members: &[Member], class: usize) -> &[Member] {
    let before = |class: usize| members.partition_point(|member| member.class < class);
    &members[before(class)..before(class + 1)]
}
