//! The current point in double precision, on the caller's own values. Both methods move it, and
//! every certificate is of it.

use super::design::Design;
use super::loss::{Datafit, Residuals};
use super::ranks::Split;
use super::{Data, Model, Options};
use crate::engine::parallel;
use crate::engine::{Board, Peers, Team};
use crate::kernels::columns::dot;
use crate::{Error, Result};

/// A step that does not lower the objective after this many halvings is given up.
const MAX_HALVINGS: usize = 40;
/// A zero group whose correlation is above this share of its threshold may soon be needed.
const NEARLY_VIOLATING: f64 = 0.9;
/// A scan sifts this many groups at a time.
const SCAN_BATCH: usize = 512;

/// A zero group that violates its optimality condition, or nearly does.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub group: usize,
    /// The correlation's excess over the threshold, over the root mean square of the columns'
    /// norms.
    pub violation: f64,
}

/// The coefficients, how they fit, and what is known of the correlations there.
pub(super) struct Point<'a> {
    pub design: Design<'a>,
    pub datafit: Datafit,
    pub split: Split,
    pub alpha: f64,
    /// For the scaled columns. Few are ever written, so they take few pages.
    pub coefficients: Vec<f64>,
    /// The groups that are not zero, ascending.
    pub support: Vec<usize>,
    pub fitted: Residuals,
    spare: Residuals,
    /// The root mean square of the residuals at w = 0.
    pub null_residual: f64,
    /// A typical second derivative of a sample's loss, which scales the merit.
    pub null_curvature: f64,
    /// Each feature's correlation, when its group was last evaluated.
    pub correlations: Board<f64>,
    /// The length of the path that the residuals have travelled.
    odometer: f64,
    /// The odometer when each group was last evaluated. A correlation has since moved by at most
    /// the distance travelled times its column's norm.
    evaluated_at: Board<f64>,
}

impl<'a> Point<'a> {
    /// w = 0.
    pub fn new(data: &Data<'a, '_>, options: &Options, team: &Team) -> Result<Self> {
        options.validate(data.matrix.cols())?;
        let datafit = Datafit::new(data, options)?;
        let fitted = datafit.null_fit();
        let (design, correlations) = Design::survey(
            data.matrix,
            options,
            &datafit,
            &fitted.weighted_residuals[..data.matrix.rows()],
            team,
        )?;
        Ok(Self {
            split: Split::alone(data.matrix.cols(), design.penalty.has_free_groups()),
            alpha: 0.0,
            coefficients: vec![0.0; data.matrix.cols()],
            support: Vec::new(),
            null_residual: dot(design.simd, &fitted.weighted_residuals, &fitted.residuals).sqrt(),
            null_curvature: datafit.typical_curvature(&fitted),
            spare: fitted.clone(),
            fitted,
            correlations,
            odometer: 0.0,
            evaluated_at: Board::zeroed(design.penalty.count()),
            design,
            datafit,
        })
    }

    pub fn set_targets(&mut self, targets: &[f64]) -> Result<()> {
        self.datafit.set_targets(targets)?;
        self.spare = self.datafit.null_fit();
        self.null_residual = dot(
            self.design.simd,
            &self.spare.weighted_residuals,
            &self.spare.residuals,
        )
        .sqrt();
        self.null_curvature = self.datafit.typical_curvature(&self.spare);
        if !self.support.is_empty() {
            self.spare.scores.copy_from_slice(&self.fitted.scores);
            self.datafit.evaluate(&mut self.spare);
        }
        self.adopt_spare();
        Ok(())
    }

    /// Moves to a model's coefficients, projected on the constraint.
    pub fn start_from(&mut self, model: &Model, team: &Team) -> Result<()> {
        let design = &self.design;
        let mut scaled = vec![0.0; self.coefficients.len()];
        let own =
            (model.nonzeros.iter()).filter_map(|&(j, value)| Some((self.split.own(j)?, value)));
        for (feature, value) in own.filter(|(j, _)| design.norm(*j) > 0.0) {
            scaled[feature] = design.penalty.feasible(value / design.scale(feature));
        }
        self.jump(|feature| scaled[feature], team)?;
        if !self
            .objective_of(self.fitted.loss, &self.support)?
            .is_finite()
        {
            self.jump(|_| 0.0, team)?;
            return Err(Error::input(
                "the objective overflows at the model to start from",
            ));
        }
        Ok(())
    }

    /// Moves to the given scaled coefficients, whatever that does to the objective.
    pub fn jump(&mut self, coefficient: impl Fn(usize) -> f64, team: &Team) -> Result<()> {
        for (feature, value) in self.coefficients.iter_mut().enumerate() {
            *value = coefficient(feature);
        }
        self.support = self.nonzero_among(0..self.design.penalty.count());
        self.score(&self.terms(), team)?;
        self.spare.intercepts[0] = 0.0;
        self.datafit.evaluate(&mut self.spare);
        self.adopt_spare();
        Ok(())
    }

    /// Moves towards new values of some features, as far as lowers the objective. `groups` must
    /// ascend, and hold those features and the support. Returns the share of the step taken.
    pub fn step(&mut self, groups: &[usize], goal: &[(usize, f64)], team: &Team) -> Result<f64> {
        let noisy_loss = self.fitted.loss + self.datafit.noise(&self.fitted);
        let ceiling = self.objective_of(noisy_loss, &self.support)? * (1.0 + 32.0 * f64::EPSILON);
        let terms: Vec<_> = goal.iter().copied().filter(|term| term.1 != 0.0).collect();
        self.score(&terms, team)?;
        let start: Vec<f64> = goal.iter().map(|&(j, _)| self.coefficients[j]).collect();
        for &(feature, value) in goal {
            self.coefficients[feature] = value;
        }
        let mut share = 1.0;
        for _ in 0..MAX_HALVINGS {
            self.spare.intercepts[0] = self.fitted.intercepts[0];
            self.datafit.evaluate(&mut self.spare);
            if self.objective_of(self.spare.loss, groups)? <= ceiling {
                self.support = self.nonzero_among(groups.iter().copied());
                self.adopt_spare();
                return Ok(share);
            }
            share *= 0.5;
            for (score, old) in self.spare.scores.iter_mut().zip(&self.fitted.scores) {
                *score = score.midpoint(*old);
            }
            for (&(feature, _), &old) in goal.iter().zip(&start) {
                self.coefficients[feature] = self.coefficients[feature].midpoint(old);
            }
        }
        for (&(feature, _), &old) in goal.iter().zip(&start) {
            self.coefficients[feature] = old;
        }
        Ok(0.0)
    }

    /// Sets the spare scores from every rank's scaled coefficients.
    fn score(&mut self, terms: &[(usize, f64)], team: &Team) -> Result<()> {
        self.design.multiply(terms, team, &mut self.spare.scores)?;
        self.split.peers.sum(&mut self.spare.scores)
    }

    fn adopt_spare(&mut self) {
        let distance = self.datafit.distance(&self.fitted, &self.spare);
        if distance != 0.0 {
            // Rounded up, so that no move is lost.
            self.odometer = (self.odometer + distance).next_up();
        }
        std::mem::swap(&mut self.fitted, &mut self.spare);
    }

    fn nonzero_among(&self, groups: impl Iterator<Item = usize>) -> Vec<usize> {
        let features = |group| self.design.penalty.features(group);
        let is_nonzero = |group: &usize| features(*group).any(|j| self.coefficients[j] != 0.0);
        groups.filter(is_nonzero).collect()
    }

    /// The nonzero scaled coefficients.
    pub fn terms(&self) -> Vec<(usize, f64)> {
        let features = (self.support.iter()).flat_map(|&group| self.design.penalty.features(group));
        let terms = features.map(|feature| (feature, self.coefficients[feature]));
        terms.filter(|term| term.1 != 0.0).collect()
    }

    /// Rank 0's `loss`, plus the penalty on every rank's `groups`.
    fn objective_of(&self, loss: f64, groups: &[usize]) -> Result<f64> {
        let penalty = &self.design.penalty;
        let norm = |group| penalty.norm(group, |feature| self.coefficients[feature]);
        let value = |&group: &usize| penalty.strength(group, self.alpha).value(norm(group));
        let (peers, own) = (&self.split.peers, groups.iter().map(value).sum::<f64>());
        peers.sum_of(if peers.rank() == 0 { loss + own } else { own })
    }

    /// Takes scaled coefficients, and the intercept of the centred columns, to the data's units.
    pub fn model_of(&self, mut nonzeros: Vec<(usize, f64)>, mut intercept: f64) -> Model {
        for (feature, value) in &mut nonzeros {
            *value *= self.design.scale(*feature);
            intercept -= *value * self.design.mean(*feature);
        }
        nonzeros.sort_unstable_by_key(|&(feature, _)| feature);
        Model {
            loss: self.datafit.loss,
            features: self.coefficients.len(),
            nonzeros,
            intercepts: vec![intercept + self.datafit.targets.shift],
        }
    }

    /// The norm of the part of a group's recorded correlation that it could follow from zero.
    #[inline(always)]
    pub fn correlation_norm(&self, group: usize) -> f64 {
        let penalty = &self.design.penalty;
        penalty.norm(group, |feature| {
            penalty.feasible(self.correlations.get(feature))
        })
    }

    #[inline(always)]
    fn refresh(&self, group: usize, residual_sum: f64) {
        if self.evaluated_at.get(group) != self.odometer {
            for feature in self.design.penalty.features(group) {
                let correlation =
                    self.design
                        .correlation(feature, &self.fitted.weighted_residuals, residual_sum);
                self.correlations.set(feature, correlation);
            }
            self.evaluated_at.set(group, self.odometer);
        }
    }

    /// The least α·ρ at which the present correlations would move no penalised group from zero.
    pub fn largest_correlation(&self, team: &Team) -> Result<f64> {
        let (penalty, residual_sum) = (
            &self.design.penalty,
            self.fitted.weighted_residuals.iter().sum(),
        );
        let parts = parallel::ranges(team, self.design.work(), penalty.count(), |groups| {
            let mut largest_correlation = 0.0;
            for group in groups.filter(|&group| penalty.l1_weight(group) > 0.0) {
                self.refresh(group, residual_sum);
                if self.correlation_norm(group) > largest_correlation * penalty.l1_weight(group) {
                    largest_correlation = self.correlation_norm(group) / penalty.l1_weight(group);
                }
            }
            largest_correlation
        })?;
        (self.split.peers).largest(parts.into_iter().fold(0.0, f64::max))
    }

    /// Makes fresh the correlations of the support and of every group that might violate its
    /// condition, and lists the candidates in ascending order. A group is skipped only if a bound
    /// proves that its correlation is below its threshold.
    pub fn scan(&self, team: &Team) -> Result<Vec<Candidate>> {
        let (design, penalty) = (&self.design, &self.design.penalty);
        let residual_sum = self.fitted.weighted_residuals.iter().sum();
        let counted = self.fitted.residuals.iter().zip(&self.datafit.weights);
        let largest_residual = (counted.filter(|(_, weight)| **weight > 0.0))
            .fold(f64::MIN_POSITIVE, |most, (residual, _)| {
                most.max(residual.abs())
            });
        let harmless_reach = (self.alpha * penalty.l1_ratio / largest_residual).min(f64::MAX);
        let parts = parallel::ranges(team, design.work(), penalty.count(), |groups| {
            let before = |end: usize| self.support.partition_point(|&group| group < end);
            let support = &self.support[before(groups.start)..before(groups.end)];
            support
                .iter()
                .for_each(|&group| self.refresh(group, residual_sum));
            let (mut support, mut candidates) = (support.iter().peekable(), Vec::new());
            let [mut first, mut second] = [[0; SCAN_BATCH]; 2];
            for start in groups.clone().step_by(SCAN_BATCH) {
                let reaching = sift(
                    &mut first,
                    start..groups.end.min(start + SCAN_BATCH),
                    |group| design.reaches.get(group) > harmless_reach,
                );
                for &group in sift(&mut second, reaching.iter().copied(), |u| {
                    self.may_violate(u)
                }) {
                    self.refresh(group, residual_sum);
                    while support.next_if(|&&other| other < group).is_some() {}
                    if support.peek() != Some(&&group) {
                        candidates.extend(self.as_candidate(group));
                    }
                }
            }
            candidates
        })?;
        Ok(parts.concat())
    }

    /// Whether a group's correlation could be above its threshold or, if it is fresh, is near it.
    #[inline(always)]
    fn may_violate(&self, group: usize) -> bool {
        let (design, penalty) = (&self.design, &self.design.penalty);
        let travelled = self.odometer - self.evaluated_at.get(group);
        let drift = travelled * penalty.norm(group, |feature| design.norm(feature));
        let share = if travelled > 0.0 {
            1.0
        } else {
            NEARLY_VIOLATING
        };
        self.correlation_norm(group) + drift > share * penalty.strength(group, self.alpha).l1
    }

    #[inline(always)]
    fn as_candidate(&self, group: usize) -> Option<Candidate> {
        let (design, penalty) = (&self.design, &self.design.penalty);
        let (correlation_norm, threshold) = (
            self.correlation_norm(group),
            penalty.strength(group, self.alpha).l1,
        );
        (correlation_norm > NEARLY_VIOLATING * threshold).then(|| {
            let norm =
                penalty.norm(group, |j| design.norm(j)) / (penalty.size(group) as f64).sqrt();
            let violation = (correlation_norm - threshold) / norm;
            Candidate { group, violation }
        })
    }
}

/// The point across ranks.
impl Point<'_> {
    /// Makes the point, which must be zero, one rank's part of a larger one.
    pub fn join(&mut self, data: &Data<'_, '_>, options: &Options, peers: &Peers) -> Result<()> {
        if peers.is_alone() {
            self.split.peers = peers.clone();
            return Ok(());
        }
        let shared = Options {
            groups: None,
            penalty_weights: None,
            ..options.clone()
        };
        peers.require_same("options", &shared)?;
        peers.require_same("number of samples", &data.matrix.rows())?;
        let widths = peers.gather(&[data.matrix.cols()])?.concat();
        let (first, features) = (widths[..peers.rank()].iter().sum(), widths.iter().sum());
        super::matrix::check_sides(data.matrix.rows(), features)?;
        let in_turn = || (first..).take(data.matrix.cols()).map(|j: usize| j as u32);
        self.split = Split {
            peers: peers.clone(),
            features,
            has_free_groups: peers.any(self.split.has_free_groups)?,
            numbers: Some((data.numbers).map_or_else(|| in_turn().collect(), <[u32]>::to_vec)),
        };
        Ok(())
    }

    /// Refuses ranks that would each solve another problem.
    pub fn check_agreement(&self) -> Result<()> {
        let peers = &self.split.peers;
        if peers.is_alone() {
            return Ok(());
        }
        let values = (self
            .datafit
            .targets
            .values
            .iter()
            .chain(&self.datafit.weights))
        .chain(&self.datafit.offsets);
        let mix = |sum: u64, value: &f64| {
            (sum.rotate_left(23) ^ value.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        };
        let checksum = values.fold(self.datafit.targets.shift.to_bits(), mix);
        peers.require_same("checksum of the targets and weights", &checksum)?;
        peers.require_same("alpha", &self.alpha)
    }

    /// The point in the data's units, with the features of all ranks.
    pub fn model(&self) -> Result<Model> {
        let Split { peers, numbers, .. } = &self.split;
        let Some(numbers) = numbers else {
            return Ok(self.model_of(self.terms(), self.fitted.intercepts[0]));
        };
        let intercept = match peers.rank() {
            0 => self.fitted.intercepts[0],
            _ => -self.datafit.targets.shift,
        };
        let own = self.model_of(self.terms(), intercept);
        let encode = |&(j, value): &(usize, f64)| [numbers[j].into(), value.to_bits()];
        let pairs: Vec<[u64; 2]> = own.nonzeros.iter().map(encode).collect();
        let mut pairs = peers.gather(&pairs)?.concat();
        pairs.sort_unstable();
        let decode = |[feature, bits]: [u64; 2]| (feature as usize, f64::from_bits(bits));
        Ok(Model {
            features: self.split.features,
            nonzeros: pairs.into_iter().map(decode).collect(),
            intercepts: vec![peers.sum_of(own.intercept())?],
            ..own
        })
    }
}

/// Lists in `room` the groups that pass a test. It does not branch on the test, which on text
/// would be mispredicted for about every third column.
#[inline]
fn sift(
    room: &mut [usize],
    groups: impl Iterator<Item = usize>,
    passes: impl Fn(usize) -> bool,
) -> &[usize] {
    let mut len = 0;
    for group in groups {
        room[len] = group;
        len += usize::from(passes(group));
    }
    &room[..len]
}
