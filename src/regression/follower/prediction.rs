//! How a solve starts: from the last solutions, the point and the working set that the next α should have.

use super::rule::Member;
use super::{Aim, Follower, Solve};
use crate::Result;
use crate::engine::Team;

/// Where α falls below this share of the last, the last correlations say little of the next support.
const LONG_STEP: f64 = 0.7;
/// Once this share of the coefficients is not zero, all join the working set.
const CROWDED: f64 = 0.45;

/// The α of the last two solutions, the later first, and the length of the move before theirs.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    alphas: [Option<f64>; 2],
    earlier_move: f64,
}

impl Follower<'_> {
    /// Readies the working set and the point for a solve at α.
    pub(super) fn begin(&mut self, alpha: f64, tolerance: f64, team: &Team) -> Result<()> {
        if self.concave_rest.take().is_some() {
            // The path is the LASSO's, so that a concave fit starts as it would at this α alone.
            self.members.iter_mut().for_each(|m| m.value = m.past[0]);
            self.loss = f64::INFINITY;
        }
        self.rules.alpha = alpha;
        for member in &mut self.members {
            member.rule = (self.rules).of(member.feature, self.smooth.scale(member.feature));
        }
        let ratio = self.history.alphas[0].map_or(0.0, |last| alpha / last);
        let is_short = (LONG_STEP..=1.0).contains(&ratio);
        // The strong rule: a correlation seldom moves faster than its threshold.
        // One that it misses costs a second solve, so where few features are out, it errs towards them.
        let coefficients = self.point.design.matrix.cols() * self.point.datafit.targets.classes;
        let support = self.members.iter().filter(|m| m.value != 0.0).count();
        let caution = (1.0 - (support as f64 / coefficients as f64 / CROWDED).powi(2)).max(0.0);
        let strong = caution * (2.0 - ratio.recip());
        if is_short {
            self.smooth.revise(&mut self.members, self.rules, strong);
        }
        self.solve = Solve {
            tolerance,
            aim: Aim {
                target: if is_short { tolerance } else { f64::INFINITY },
                ..Aim::default()
            },
            near: if is_short {
                caution * (2.0 * ratio - 1.0).min(0.95)
            } else {
                0.85
            },
            decrease: f64::INFINITY,
            best: (f64::INFINITY, f64::INFINITY),
            ..Solve::default()
        };
        let prediction = self.predict();
        if self.loss.is_infinite() {
            self.evaluate(team)?;
        }
        match prediction {
            // A quadratic's model is the same wherever it is built, so it need not be evaluated there.
            Some(goal) if is_short && self.point.datafit.is_quadratic() => {
                (self.members.iter_mut().zip(goal)).for_each(|(m, goal)| m.lead = goal - m.value);
            }
            Some(goal) => _ = self.search(&goal, 1, team)?,
            None => {}
        }
        Ok(())
    }

    /// Goes on along the line through the last two solutions. The LASSO's path is linear in α between
    /// its kinks; other losses' may be as straight as that in ln α, so their last moves decide.
    fn predict(&mut self) -> Option<Vec<f64>> {
        let ([last, before], alpha) = (self.history.alphas, self.rules.alpha);
        let (last, before) = last
            .zip(before)
            .filter(|&(last, before)| before > last && last > alpha)?;
        let mut stride = (last - alpha) / (before - last);
        let moves = self
            .members
            .iter()
            .map(|m| ((m.past[0] - m.past[1]) * m.norm).powi(2));
        let (length, logarithm) = (moves.sum::<f64>().sqrt(), (before / last).ln());
        let earlier = std::mem::replace(&mut self.history.earlier_move, length / logarithm);
        if !self.point.datafit.is_quadratic() && alpha > 0.0 {
            let longest = (last / alpha).ln() / logarithm;
            stride = (longest * (length / logarithm / earlier).min(1.0)).max(stride);
        }
        let ahead = |m: &Member| match m.past {
            [0.0, _] => 0.0,
            [last, before] => m.rule.stop(last, last + stride * (last - before)),
        };
        (length > 0.0).then(|| self.members.iter().map(ahead).collect())
    }

    /// Notes the present point as the solution at its α.
    pub(super) fn remember(&mut self) {
        self.history.alphas = [Some(self.rules.alpha), self.history.alphas[0]];
        (self.members.iter_mut()).for_each(|m| (m.past, m.lead) = ([m.value, m.past[0]], 0.0));
    }
}
