//! Follows a path on one worker: proximal Newton steps from a predicted point.
//!
//! It solves ordinary paths and folds, and all models that the tuned method cannot: the multinomial
//! loss, bounds, MCP and SCAD. The loss is seen through its `samples` or, if it is quadratic and the
//! features are few, through its `covariance` alone. A quadratic model is minimised by coordinate
//! `descent`, or exactly by an `active_set` method on its `hessian`, whichever is cheaper.

mod active_set;
mod covariance;
mod descent;
mod following;
mod hessian;
mod prediction;
mod products;
mod rule;
mod samples;
mod screening;
mod smooth;
#[cfg(test)]
mod tests;

use covariance::Covariance;
pub(super) use covariance::Moments;
use prediction::History;
use rule::{Evidence, Member, Rules, penalty_of};
use samples::Samples;
pub(super) use smooth::HeldOut;
use smooth::{Aim, Smooth};

use super::certificate::Certificate;
use super::point::Point;
use super::{Model, Options, Penalty};
use crate::Result;
use crate::engine::{Measure, Team};

const MAX_HALVINGS: usize = 40;
/// After this many models that gain nothing, rounding has the last word.
const PATIENCE: u32 = 8;
/// A point is accepted without a step only at this optimality.
const UNTRIED: f64 = 1e-4;
/// While a certificate is worse than this, the working set is solved only so much better than it.
const ROUGH: f64 = 0.03;

pub(super) struct Follower<'p> {
    point: &'p Point<'p>,
    smooth: Box<dyn Smooth + 'p>,
    rules: Rules<'p>,
    members: Vec<Member>,
    /// The members' values at the last model's minimum.
    goal: Vec<f64>,
    history: History,
    /// The loss where it was last evaluated.
    loss: f64,
    /// Whether the ℓ1 weights follow a concave penalty, and what then completes that penalty.
    concave_rest: Option<f64>,
    solve: Solve,
}

/// Where a solve stands.
#[derive(Default)]
struct Solve {
    tolerance: f64,
    aim: Aim,
    /// The share of its threshold above which a correlation may pass it at the next α.
    near: f64,
    /// Whether the follower's `goal` is still to be tried.
    has_goal: bool,
    is_modelled: bool,
    is_stalled: bool,
    /// How far the last step lowered the objective, beyond rounding.
    decrease: f64,
    /// The least objective and optimality so far.
    best: (f64, f64),
    certificate: Option<Certificate>,
}

impl<'p> Follower<'p> {
    /// Starts at zero. Only the design and the datafit of `point` are used, and it must have no
    /// groups. `moments` are those of its samples, with the fold to leave out.
    pub fn new(
        point: &'p Point<'p>,
        options: &'p Options,
        moments: Option<(&'p Moments, Option<usize>)>,
        seed: u64,
    ) -> Self {
        let smooth: Box<dyn Smooth> = match moments {
            Some((moments, fold)) => Box::new(Covariance::new(point, options, moments, fold)),
            None => Box::new(Samples::new(point, seed)),
        };
        Self {
            point,
            smooth,
            rules: Rules {
                options,
                alpha: 0.0,
            },
            members: Vec::new(),
            goal: Vec::new(),
            history: History::default(),
            loss: f64::INFINITY,
            concave_rest: None,
            solve: Solve::default(),
        }
    }

    /// As `new` on the samples, but starts at a model's coefficients, within the bounds.
    pub fn starting_at(
        point: &'p Point<'p>,
        options: &'p Options,
        model: &Model,
        seed: u64,
    ) -> Self {
        let (rules, mut samples) = (
            Rules {
                options,
                alpha: 0.0,
            },
            Samples::new(point, seed),
        );
        Self {
            members: samples.members_of(model, rules),
            smooth: Box::new(samples),
            ..Self::new(point, options, None, seed)
        }
    }

    pub fn loss(&self) -> f64 {
        self.loss
    }

    pub fn held_out(&self) -> HeldOut<'_> {
        self.smooth.held_out(&self.members)
    }

    /// The least α·ρ at which the present correlations would move no penalised feature from zero.
    pub fn largest_correlation(&mut self, team: &Team) -> Result<f64> {
        let rules = Rules {
            alpha: 0.0,
            ..self.rules
        };
        let outside = self.smooth.scan(&self.members, rules, 1.0, team)?;
        let ratio = |m: &Member| {
            let weight = self.point.design.penalty.weight(m.feature);
            (weight > 0.0).then(|| rules.pull(m.feature, m.correlation) / weight)
        };
        Ok((outside.iter().chain(&self.members).filter_map(ratio)).fold(0.0, f64::max))
    }

    fn model(&self) -> Model {
        let features = self.point.design.matrix.cols();
        let term = |m: &Member| {
            // Scaling there and back must not take a coefficient off its bound, or past it.
            let [lower, upper] = self.rules.bounds(m.feature);
            let value = match m.value {
                x if x >= m.rule.upper => upper,
                x if x <= m.rule.lower => lower,
                x => (x * self.smooth.scale(m.feature)).clamp(lower, upper),
            };
            (m.class * features + m.feature, value)
        };
        let support = self.members.iter().filter(|member| member.value != 0.0);
        let mut nonzeros: Vec<_> = support.map(term).collect();
        nonzeros.sort_unstable_by_key(|&(index, _)| index);
        Model {
            loss: self.point.datafit.loss,
            features,
            nonzeros,
            intercepts: self.smooth.intercepts(&self.members),
        }
    }

    fn evaluate(&mut self, team: &Team) -> Result<()> {
        self.members
            .iter_mut()
            .for_each(|m| m.correlation = f64::NAN);
        self.loss = self.smooth.evaluate(&self.members, team)?;
        Ok(())
    }

    /// Moves towards `goal` as far as lowers the objective, in at most so many tries. Returns the
    /// decrease beyond rounding, and whether the first try served.
    fn search(&mut self, goal: &[f64], tries: usize, team: &Team) -> Result<(f64, bool)> {
        let before = self.loss + penalty_of(&self.members);
        let noise = self.smooth.noise() + 32.0 * f64::EPSILON * before;
        let start: Vec<f64> = self.members.iter().map(|member| member.value).collect();
        self.members.iter_mut().for_each(|member| member.lead = 0.0);
        (self.members.iter_mut().zip(goal)).for_each(|(member, &value)| member.value = value);
        for tried in 0..tries {
            self.evaluate(team)?;
            let decrease = before - (self.loss + penalty_of(&self.members));
            if decrease >= -noise {
                return Ok(((decrease - noise).max(0.0), tried == 0));
            }
            (self.members.iter_mut().zip(&start))
                .for_each(|(m, &old)| m.value = m.value.midpoint(old));
        }
        (self.members.iter_mut().zip(start)).for_each(|(member, old)| member.value = old);
        self.evaluate(team)?;
        Ok((0.0, false))
    }

    fn has_gap(&self) -> bool {
        self.concave_rest.is_none() && self.rules.alpha > 0.0 && !self.point.split.has_free_groups
    }

    /// The certificate of the working set and `outside`, whose correlations must be fresh.
    fn measure(&self, outside: &[Member]) -> Certificate {
        let (loss_gap, null_residual) =
            (|scale| self.smooth.gap(scale), self.smooth.null_residual());
        let evidence = Evidence {
            rest: self.loss + self.concave_rest.unwrap_or(0.0),
            loss_gap: self.has_gap().then_some(&loss_gap),
            null_residual,
        };
        let mut certificate = rule::certify([&self.members, outside], evidence);
        let optimality = &mut certificate.measure.optimality;
        if self.wants_exact() && *optimality > 0.0 {
            // A small gradient can lie far from the minimum, so the last step must be small too.
            *optimality =
                optimality.max(((2.0 * self.solve.decrease).sqrt() / null_residual).min(1.0));
        }
        certificate
    }

    fn wants_exact(&self) -> bool {
        !self.has_gap() && self.concave_rest.is_none()
    }

    /// The engine's update: minimises the model, if one is waiting.
    fn minimise(&mut self) {
        if self.solve.is_modelled && !self.solve.has_goal {
            (self.smooth).minimise(&self.members, &self.solve.aim, &mut self.goal);
            self.solve.has_goal = true;
        }
    }

    /// Takes the step that the last model proposed, and makes the members' correlations fresh.
    fn settle(&mut self, team: &Team) -> Result<()> {
        self.solve.is_modelled = false;
        if std::mem::take(&mut self.solve.has_goal) {
            let goal = std::mem::take(&mut self.goal);
            let (decrease, is_whole) = self.search(&goal, MAX_HALVINGS, team)?;
            (self.solve.decrease, self.solve.aim.has_misled) = (decrease, !is_whole);
            self.solve.aim.models += 1;
            self.goal = goal;
        }
        if let Some(rest) = &mut self.concave_rest {
            *rest = self.rules.reweigh(&mut self.members);
        }
        self.smooth.correlate(&mut self.members, team)
    }

    /// The certificate of all coefficients.
    fn certify(&mut self, team: &Team) -> Result<Certificate> {
        let outside = (self.smooth).scan(&self.members, self.rules, self.solve.near, team)?;
        let mut certificate = self.measure(&outside);
        let merit = |m: &Member| {
            let curvature = m.norm * m.norm * self.point.null_curvature;
            let pull = m.correlation + curvature * m.value;
            let step = m.rule.respond(pull, (curvature + m.rule.l2).recip()) - m.value;
            (step * self.smooth.scale(m.feature)).powi(2)
        };
        certificate.measure.merit = self.members.iter().chain(&outside).map(merit).sum();
        self.solve.certificate = Some(certificate);
        Ok(certificate)
    }

    /// Turns from the LASSO to a concave penalty, if there is one and that is still to do.
    fn bend(&mut self) -> bool {
        let is_due = self.rules.options.penalty != Penalty::L1 && self.concave_rest.is_none();
        if is_due {
            self.remember();
            self.concave_rest = Some(self.rules.reweigh(&mut self.members));
            (self.solve.best, self.solve.aim.fruitless) = ((f64::INFINITY, f64::INFINITY), 0);
        }
        is_due
    }

    fn count_progress(
        &mut self,
        Measure {
            objective,
            optimality,
            ..
        }: Measure,
    ) {
        let Solve { best, aim, .. } = &mut self.solve;
        let gains = objective < best.0 - self.smooth.noise() || optimality < 0.99 * best.1;
        *best = (best.0.min(objective), best.1.min(optimality));
        aim.fruitless = if gains { 0 } else { aim.fruitless + 1 };
    }

    /// A global step: settles, certifies if that may succeed, and otherwise builds the next model.
    /// Returns a measure, and whether it is of all coefficients.
    fn advance(&mut self, team: &Team) -> Result<(Measure, bool)> {
        self.settle(team)?;
        let mut measure = self.measure(&[]).measure;
        self.count_progress(measure);
        let Solve { tolerance, aim, .. } = self.solve;
        let is_stuck = aim.fruitless >= PATIENCE || measure.optimality == 0.0;
        // A loose tolerance would pass the last solution, though one step gains digits.
        let is_untried = aim.models == 0 && aim.target.is_finite();
        let target = if is_untried {
            aim.target.min(UNTRIED)
        } else {
            aim.target
        };
        let is_whole = measure.optimality <= target || is_stuck || !measure.objective.is_finite();
        if is_whole {
            let own = measure.optimality;
            measure = self.certify(team)?.measure;
            let enough = if aim.models == 0 {
                tolerance.min(UNTRIED)
            } else {
                tolerance
            };
            let passes = measure.optimality <= enough || !measure.objective.is_finite();
            let share = 0.5 + 0.5 * self.solve.near;
            let joined = !passes && self.smooth.revise(&mut self.members, self.rules, share) > 0;
            if passes || (is_stuck && !(joined && measure.optimality > own)) {
                self.smooth.correlate(&mut self.members, team)?;
                if self.bend() {
                    self.solve.aim.target = tolerance;
                    return self.advance(team);
                }
                self.solve.is_stalled = true;
                return Ok((measure, true));
            }
            let Solve { aim, best, .. } = &mut self.solve;
            aim.target = match measure.optimality {
                rough if rough > ROUGH => tolerance.max(ROUGH * rough.min(1.0)),
                // Only the twins of members are out, and they follow them in.
                _ if !joined => tolerance.min(0.5 * own),
                _ => tolerance,
            };
            if joined && measure.optimality > own {
                (best.1, aim.fruitless) = (f64::INFINITY, 0);
            }
            self.smooth.correlate(&mut self.members, team)?;
        }
        let aim = self.solve.aim;
        self.solve.aim = Aim {
            has_misled: aim.has_misled
                || (aim.models > 0 && !is_whole && measure.optimality > 0.5 * aim.optimality),
            optimality: measure.optimality,
            loss: self.loss,
            penalty: penalty_of(&self.members),
            has_gap: self.has_gap(),
            wants_exact: self.wants_exact(),
            ..aim
        };
        if self.concave_rest.is_some() {
            // The weights move with every step, so slow progress is no fault of the model's.
            self.solve.aim.has_misled = aim.has_misled || aim.models % 4 == 3;
            self.solve.aim.target = aim.target.min(tolerance);
        }
        self.smooth
            .prepare(&mut self.members, &self.solve.aim, team)?;
        self.goal.resize(self.members.len(), 0.0);
        self.solve.is_modelled = true;
        // The solve goes on, so the engine must not see a certificate that passes.
        Ok((measure, is_whole && measure.optimality > tolerance))
    }
}
