//! The working set's Hessian, kept while it serves and extended as members join.

use std::iter::repeat_n;

use super::Aim;
use super::active_set::{ActiveSet, Quadratic, Square, refill};
use super::products::{Weighted, products};
use super::rule::{Member, Rule};
use crate::Result;
use crate::engine::Team;
use crate::kernels::Simd;
use crate::regression::loss::Residuals;
use crate::regression::point::Point;

/// A member stays at zero while its violation is below this share of the target, times its threshold.
const SLACK: f64 = 0.01;

/// A feature, or else the intercept, and a class.
type Key = (Option<usize>, usize);

#[derive(Default)]
pub(super) struct Hessian {
    /// What each row and column is of, unless it is vacant. The intercepts come first.
    slots: Vec<Option<Key>>,
    intercepts: usize,
    matrix: Square,
    exact: Exact,
    /// The square roots of the curvatures that it was built from, and their couplings.
    roots: Vec<f64>,
    couplings: Vec<f64>,
    /// The work of the models that a fresh Hessian might have saved.
    regret: f64,
}

impl Hessian {
    pub fn prepare(
        &mut self,
        point: &Point<'_>,
        fitted: &Residuals,
        members: &mut [Member],
        aim: &Aim,
        team: &Team,
    ) -> Result<()> {
        let (datafit, size) = (&point.datafit, members.len() as f64);
        let rows = point.design.matrix.rows() as f64;
        if aim.models > 0 {
            let entries = members
                .iter()
                .map(|m| (2.0 * f64::from(m.entries)).min(0.6 * rows));
            self.regret +=
                entries.sum::<f64>() + 15.0 * fitted.scores.len() as f64 + 1.5 * size * size;
        }
        let cost = rows * size * (1.5 + size / 35.0) + size.powi(3) / 80.0;
        let is_stale = !datafit.is_quadratic() && (aim.has_misled || self.regret > cost);
        let mut new = Vec::new();
        if self.roots.is_empty() || is_stale {
            self.roots = datafit
                .curvatures(fitted)
                .iter()
                .map(|d| d.sqrt())
                .collect();
            (self.couplings, self.regret) = (datafit.couplings(fitted), 0.0);
            // Centring already parts the intercept from a quadratic loss. Of several, one is redundant.
            let is_coupled = datafit.has_intercept && !datafit.is_quadratic();
            self.intercepts = usize::from(is_coupled) * (datafit.targets.classes - 1).max(1);
            self.slots = (0..self.intercepts)
                .map(|class| Some((None, class)))
                .collect();
            new.extend(0..self.intercepts);
            self.exact.active_set.clear();
            members.iter_mut().for_each(|member| member.slot = None);
        }
        let used = self.slots.len() - new.len();
        let mut is_vacant = vec![true; self.slots.len()];
        is_vacant[..self.intercepts].fill(false);
        (members.iter().filter_map(|member| member.slot))
            .for_each(|slot| is_vacant[slot as usize] = false);
        (self.exact.active_set).release(point.design.simd, |slot| is_vacant[slot]);
        let mut vacant: Vec<usize> = (0..is_vacant.len())
            .rev()
            .filter(|&slot| is_vacant[slot])
            .collect();
        vacant.iter().for_each(|&slot| self.slots[slot] = None);
        for member in members.iter_mut().filter(|member| member.slot.is_none()) {
            let slot = vacant.pop().unwrap_or(self.slots.len());
            self.slots.resize(self.slots.len().max(slot + 1), None);
            (self.slots[slot], member.slot) = (
                Some((Some(member.feature), member.class)),
                Some(slot as u32),
            );
            new.push(slot);
        }
        self.matrix.reserve(used, self.slots.len());
        (self.exact).prepare([self.slots.len(), self.intercepts], members);
        self.fill(point, &new, team)
    }

    /// Computes the rows and columns of some slots, which ascend.
    fn fill(&mut self, point: &Point<'_>, new: &[usize], team: &Team) -> Result<()> {
        let rows = point.design.matrix.rows();
        let old = (0..self.slots.len()).filter(|slot| new.binary_search(slot).is_err());
        let keyed = new
            .iter()
            .copied()
            .chain(old)
            .filter_map(|slot| Some((slot, self.slots[slot]?)));
        let keyed: Vec<(usize, Key)> = keyed.collect();
        let mut write = |keyed: &[(usize, Key)], multipliers: &[f64], sign: f64| -> Result<()> {
            let count = keyed
                .iter()
                .take_while(|(slot, _)| new.binary_search(slot).is_ok())
                .count();
            let column = |&(_, (feature, class)): &(usize, Key)| Weighted {
                feature,
                multipliers: &multipliers[class * rows..][..rows],
            };
            let columns: Vec<_> = keyed.iter().map(column).collect();
            let products = products(&point.design, &columns, count, None, team)?;
            for (j, products) in products.chunks_exact(keyed.len().max(1)).enumerate() {
                for (&(slot, _), product) in keyed.iter().zip(products).skip(j) {
                    *self.matrix.at(slot, keyed[j].0) = sign * product;
                    *self.matrix.at(keyed[j].0, slot) = sign * product;
                }
            }
            Ok(())
        };
        if !self.couplings.is_empty() {
            write(&keyed, &self.couplings, -1.0)?;
        }
        for class in 0..point.datafit.targets.classes {
            let own: Vec<_> = keyed
                .iter()
                .copied()
                .filter(|(_, key)| key.1 == class)
                .collect();
            write(&own, &self.roots, 1.0)?;
        }
        Ok(())
    }

    pub fn minimise(&mut self, simd: Simd, members: &[Member], aim: &Aim, goal: &mut [f64]) {
        self.exact.minimise(simd, &self.matrix, members, aim, goal);
    }
}

/// Minimises the members' model exactly, given its Hessian.
#[derive(Default)]
pub(super) struct Exact {
    active_set: ActiveSet,
    /// For each slot.
    rules: Vec<Rule>,
    values: Vec<f64>,
    correlations: Vec<f64>,
}

impl Exact {
    /// Takes a model that has `size` slots, the first of them intercepts.
    pub fn prepare(&mut self, [size, intercepts]: [usize; 2], members: &[Member]) {
        self.active_set.reserve(size);
        // A vacant slot's bounds hold it at zero.
        refill(&mut self.rules, repeat_n(Rule::default(), size));
        refill(&mut self.values, repeat_n(0.0, size));
        refill(&mut self.correlations, repeat_n(0.0, size));
        self.rules[..intercepts].fill(Rule::FREE);
        for member in members {
            let at = slot_of(member);
            (self.rules[at], self.values[at]) = (member.rule, member.value);
            self.correlations[at] = member.correlation;
        }
    }

    /// Writes the members' values at the minimum to `goal`.
    pub fn minimise(
        &mut self,
        simd: Simd,
        hessian: &Square,
        members: &[Member],
        aim: &Aim,
        goal: &mut [f64],
    ) {
        let mut model = Quadratic {
            hessian,
            rules: &self.rules,
            values: &mut self.values,
            correlations: &mut self.correlations,
        };
        (self.active_set).minimise(simd, &mut model, (SLACK * aim.target).min(1e-6));
        for (goal, member) in goal.iter_mut().zip(members) {
            *goal = member.rule.clamp(self.values[slot_of(member)]);
        }
    }
}

fn slot_of(member: &Member) -> usize {
    member.slot.expect("every member has been given a slot") as usize
}
