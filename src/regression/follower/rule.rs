//! The penalty and the bounds of single coefficients, and the certificate that follows from them.

use crate::engine::Measure;
use crate::regression::certificate::Certificate;
use crate::regression::penalty::ElasticNet;
use crate::regression::{Options, Penalty};

/// l1·|x| + (l2/2)·x², for x between two bounds that enclose zero.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rule {
    pub l1: f64,
    pub l2: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Rule {
    /// An intercept's.
    pub const FREE: Self = Self {
        l1: 0.0,
        l2: 0.0,
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
    };

    #[inline]
    pub fn value(self, x: f64) -> f64 {
        x.abs() * (self.l1 + 0.5 * self.l2 * x.abs())
    }

    /// Comparisons, as `f64::clamp` and `f64::max` spend time on NaN.
    #[inline(always)]
    pub fn clamp(self, x: f64) -> f64 {
        let x = if x > self.lower { x } else { self.lower };
        if x < self.upper { x } else { self.upper }
    }

    /// The minimiser of x²/(2·`reach`) − pull·x + the ℓ1 term, within the bounds.
    #[inline(always)]
    pub fn respond(self, pull: f64, reach: f64) -> f64 {
        let held = if pull > -self.l1 { pull } else { -self.l1 };
        let held = if held < self.l1 { held } else { self.l1 };
        self.clamp((pull - held) * reach)
    }

    /// The part of a correlation that the penalty and the bounds do not balance at x.
    #[inline]
    pub fn excess(self, x: f64, correlation: f64) -> f64 {
        let excess = match x == 0.0 {
            true => (correlation.abs() - self.l1).max(0.0).copysign(correlation),
            false => correlation - self.l1.copysign(x) - self.l2 * x,
        };
        if self.blocks(x, excess) { 0.0 } else { excess }
    }

    /// Whether x is at the bound that lies in a direction.
    #[inline]
    pub fn blocks(self, x: f64, direction: f64) -> bool {
        (x >= self.upper && direction > 0.0) || (x <= self.lower && direction < 0.0)
    }

    /// Where a move from x to `goal` ends if it stops at the first kink or bound.
    #[inline]
    pub fn stop(self, x: f64, goal: f64) -> f64 {
        let crosses = x * goal < 0.0 && self.l1 > 0.0;
        if crosses { 0.0 } else { self.clamp(goal) }
    }

    /// The most that correlation·x exceeds the penalty by, for any x within the bounds.
    #[inline]
    fn conjugate(self, correlation: f64) -> f64 {
        let excess = correlation.abs() - self.l1;
        let room = if correlation > 0.0 {
            self.upper
        } else {
            -self.lower
        };
        match excess > 0.0 && room > 0.0 {
            true if excess < room * self.l2 => 0.5 * excess * excess / self.l2,
            true if self.l2 > 0.0 => room * (excess - 0.5 * self.l2 * room),
            true => room * excess,
            false => 0.0,
        }
    }
}

/// A coefficient of the working set, for a scaled column.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    pub feature: usize,
    pub class: usize,
    pub value: f64,
    /// Minus the loss's derivative, or NaN if the point has moved since it was taken.
    pub correlation: f64,
    /// Its column's.
    pub norm: f64,
    pub rule: Rule,
    /// Its values in the last two solutions, the later first.
    pub past: [f64; 2],
    /// Where descent should start, as a change from its value.
    pub lead: f64,
    /// Its place in the Hessian, if it has one.
    pub slot: Option<u32>,
    /// Its column's stored entries.
    pub entries: u32,
}

/// Every feature's rule at one α.
#[derive(Clone, Copy)]
pub(super) struct Rules<'o> {
    pub options: &'o Options,
    pub alpha: f64,
}

impl Rules<'_> {
    #[inline]
    fn weight(self, feature: usize) -> f64 {
        (self.options.penalty_weights.as_ref()).map_or(1.0, |weights| weights[feature])
    }

    /// The correlation above which a feature leaves zero.
    #[inline]
    pub fn threshold(self, feature: usize) -> f64 {
        ElasticNet::new(self.alpha, self.options.l1_ratio, [self.weight(feature); 2]).l1
    }

    /// In the data's units.
    #[inline]
    pub fn bounds(self, feature: usize) -> [f64; 2] {
        let of = |list: &Option<Vec<f64>>, usual| list.as_ref().map_or(usual, |list| list[feature]);
        let lower = of(&self.options.lower_bounds, f64::NEG_INFINITY);
        let lower = if self.options.positive { 0.0 } else { lower };
        [lower, of(&self.options.upper_bounds, f64::INFINITY)]
    }

    /// The size of a correlation that a zero coefficient is free to follow.
    #[inline]
    pub fn pull(self, feature: usize, correlation: f64) -> f64 {
        let bound = self.bounds(feature)[usize::from(correlation > 0.0)];
        if bound == 0.0 { 0.0 } else { correlation.abs() }
    }

    /// The convex rule of a column that is multiplied by `scale`.
    #[inline]
    pub fn of(self, feature: usize, scale: f64) -> Rule {
        let weights = [self.weight(feature); 2];
        let ElasticNet { l1, l2 } = ElasticNet::new(self.alpha, self.options.l1_ratio, weights);
        let [lower, upper] = self.bounds(feature).map(|bound| bound / scale);
        Rule {
            l1,
            l2,
            lower,
            upper,
        }
    }

    /// Gives each member the ℓ1 weight that touches the concave penalty from above at its value.
    /// Returns the sum of the tangents' intercepts, which completes the penalty.
    pub fn reweigh(self, members: &mut [Member]) -> f64 {
        let (penalty, concavity) = (self.options.penalty, self.options.concavity());
        let tangent = |member: &mut Member| {
            let (size, threshold) = (member.value.abs(), self.threshold(member.feature));
            let (slope, intercept) = tangent(penalty, concavity, threshold, size);
            member.rule.l1 = slope;
            intercept
        };
        members.iter_mut().map(tangent).sum()
    }
}

/// The slope and the intercept of a penalty's tangent at a coefficient of this size. Each is linear
/// up to a knee, and then bends to be flat from concavity × threshold on.
fn tangent(penalty: Penalty, concavity: f64, threshold: f64, size: f64) -> (f64, f64) {
    let (knee, bend) = match penalty {
        Penalty::L1 => return (threshold, 0.0),
        Penalty::Mcp => (0.0, concavity),
        Penalty::Scad => (threshold, concavity - 1.0),
    };
    let (flat, beyond) = (bend * threshold, size - knee);
    if beyond <= 0.0 {
        return (threshold, 0.0);
    }
    let lost = if beyond < flat {
        beyond / bend
    } else {
        threshold
    };
    (threshold - lost, lost * (knee + 0.5 * beyond.min(flat)))
}

pub(super) fn penalty_of(members: &[Member]) -> f64 {
    members.iter().map(|m| m.rule.value(m.value)).sum()
}

/// What a certificate needs to know beside the coefficients.
pub(super) struct Evidence<'e> {
    /// The objective, less the members' rules.
    pub rest: f64,
    /// The loss's share of the gap at a scale of the residuals, if there is a gap.
    pub loss_gap: Option<&'e dyn Fn(f64) -> f64>,
    /// The root mean square of the residuals at w = 0.
    pub null_residual: f64,
}

/// The certificate of `members`, if every other coefficient is zero and meets its condition. It has
/// no merit.
///
/// The dual point is the weighted residuals, as they are or scaled down until no correlation exceeds
/// its threshold unless a bound holds it.
pub(super) fn certify(members: [&[Member]; 2], evidence: Evidence<'_>) -> Certificate {
    let members = || members.into_iter().flatten();
    let penalty: f64 = members().map(|m| m.rule.value(m.value)).sum();
    let objective = evidence.rest + penalty;
    let gap = evidence.loss_gap.map(|loss_gap| {
        let (mut scale, mut alignment, mut unscaled) = (1.0, 0.0, 0.0);
        for &Member {
            value,
            correlation,
            rule,
            ..
        } in members()
        {
            alignment += value * correlation;
            unscaled += rule.conjugate(correlation);
            if scale * correlation.abs() > rule.l1 && !rule.blocks(value, correlation) {
                scale = rule.l1 / correlation.abs();
            }
        }
        let held = members().filter(|m| m.rule.blocks(m.value, m.correlation));
        let scaled: f64 = held.map(|m| m.rule.conjugate(scale * m.correlation)).sum();
        let mut gap = loss_gap(scale) + scaled + penalty - scale * alignment;
        if unscaled.is_finite() {
            gap = gap.min(loss_gap(1.0) + unscaled + penalty - alignment);
        }
        // The objective is not negative, so it bounds the gap too.
        gap.min(objective).max(0.0)
    });
    let (error, size) = gap.map(|gap| (gap, objective)).unwrap_or_else(|| {
        let violations = members().map(|m| m.rule.excess(m.value, m.correlation).abs() / m.norm);
        (violations.fold(0.0, f64::max), evidence.null_residual)
    });
    let measure = Measure {
        objective,
        merit: 0.0,
        optimality: if error == 0.0 { 0.0 } else { error / size },
    };
    Certificate { measure, gap }
}
