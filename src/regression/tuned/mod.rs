//! The tuned method: proximal Newton steps on working sets.
//!
//! A global step moves the [`Point`] to where the last model led, certifies it, and builds the
//! next model (`quadratic`) on a new `working_set`. In between, the workers minimise that model
//! (`inner`). Across ranks, each has a working set among its own columns, and all share one model.
//! Where columns nearly cancel, a global step also takes an `exact` step on the support.

mod exact;
mod exchange;
mod extrapolation;
mod gram;
mod groups;
mod inner;
mod quadratic;
mod working_set;

use foldhash::HashMap;

pub(super) use exchange::Workspace;
use inner::{Goal, Inner};
use quadratic::Quadratic;
use working_set::WorkingSet;

use super::cache::Cache;
use super::certificate::{Certificate, DEFAULT_TOLERANCE};
use super::point::{Candidate, Point};
use crate::engine::{Ghosts, Measure, Plan, Problem, Tally, Team, Turn};
use crate::{Result, Settings};

const BLOCKS_PER_WORKER: usize = 16;
/// Across ranks even an empty block costs a message, so there are only enough to hide messages.
const BLOCKS_PER_WORKER_OF_RANK: usize = 2;
const DEFAULT_MAX_SWEEPS: u64 = 20_000;
/// A lone block makes many passes in a sweep, and ranks make one.
const DEFAULT_MAX_SWEEPS_OF_RANKS: u64 = 100_000;
/// Curvatures that vary are kept, and the copies with them, until a score has moved this far.
const STALE_SCORE: f64 = 0.3;
/// After this many models that gain nothing, rounding has the last word.
const PATIENCE: u32 = 12;
/// A Gram matrix may take this many bytes however small the data are.
const LEAST_GRAM_BYTES: usize = 1 << 20;
/// A model is expected to take at least this many passes.
const USUAL_PASSES: usize = 10;
/// Columns are nearly dependent if a model takes this many passes, or a solve this many models.
const SLOW_PASSES: usize = 100;
const SLOW_MODELS: usize = 20;
/// A product of an exact step costs this share of a unit of a pass's work.
const PRODUCTS_PER_WORK: usize = 2;
/// So few products are never worth waiting for.
const LEAST_RESCUE: usize = 1 << 18;
/// A test of the gradient is confirmed by exact steps for so many features, or so many products.
const CONFIRMED_FEATURES: usize = 32;
const CONFIRMED_PRODUCTS: usize = 1 << 28;
const MOST_CONFIRMING_STEPS: usize = 6;

// The share of its violation that a model may leave. Solving it well is wasted if the next will
// differ much, and single precision cannot gain more than a few digits from one.
const REDUCTION_IF_PARTIAL: f64 = 0.2;
const REDUCTION_IF_GROWING: f64 = 0.03;
const REDUCTION_IF_SETTLED: f64 = 1e-3;
const REDUCTION_FAR_FROM_QUADRATIC: f64 = 0.1;
const ROUNDING_PER_PASS: f64 = 2e-4;
/// The last model aims at this share of the tolerance.
const TOLERANCE_MARGIN: f64 = 0.3;

/// What the method keeps from one solve to the next.
pub(super) struct Memory {
    inner: Inner,
    blocks: usize,
    gram_bytes: usize,
    /// The scores, with the intercept, at which the curvatures were taken.
    weighed_at: Vec<f64>,
    /// The work spent on passes that a Gram matrix would have shortened.
    regret: usize,
    last_passes: usize,
}

impl Memory {
    /// The copies and their Gram matrix try to stay within `budget_bytes`.
    pub fn new(
        point: &Point<'_>,
        settings: &Settings,
        workers: usize,
        budget_bytes: usize,
    ) -> Result<Self> {
        let cache = Cache::new(
            &point.design,
            point.datafit.has_intercept,
            budget_bytes / 4 * 3,
        );
        let peers = &point.split.peers;
        let blocks = if peers.is_alone() && workers == 1 {
            1
        } else if peers.is_alone() {
            let useful =
                exchange::useful_blocks(point.design.work(), cache.padded_rows, workers, 1);
            useful.min(workers * BLOCKS_PER_WORKER)
        } else {
            peers.largest(workers)? * BLOCKS_PER_WORKER_OF_RANK
        };
        Ok(Self {
            inner: Inner::new(
                Quadratic::new(cache, point.design.penalty.positive, peers),
                workers,
                settings.seed,
            ),
            blocks: blocks.min(settings.most_blocks(false)),
            gram_bytes: (budget_bytes / 8).max(LEAST_GRAM_BYTES),
            weighed_at: Vec::new(),
            regret: 0,
            last_passes: 0,
        })
    }

    /// Takes the curvatures anew, if they have moved.
    fn reweigh(&mut self, point: &Point<'_>) -> Result<()> {
        let scores = (point.fitted.scores.iter()).map(|score| score + point.fitted.intercepts[0]);
        let has_moved = |(new, old): (f64, &f64)| (new - old).abs() > STALE_SCORE;
        let is_stale =
            !point.datafit.is_quadratic() && scores.clone().zip(&self.weighed_at).any(has_moved);
        if (point.split.peers).any(is_stale || self.weighed_at.is_empty())? {
            self.weighed_at = scores.collect();
            (self.inner.model.cache).reweigh(point.datafit.curvatures(&point.fitted));
            self.regret = 0;
        }
        Ok(())
    }

    /// Switches to a Gram matrix once it would have paid for itself. Returns the work of a pass.
    fn choose_form(&mut self, team: &Team) -> Result<usize> {
        let model = &mut self.inner.model;
        let (slots, coordinates) = (model.cache.slots.len(), model.coordinates.len());
        let plain_work = model.work_of(0..coordinates) + model.cache.padded_rows / 2;
        let gram_work = coordinates * (slots / 16 + 20);
        let saving = plain_work.saturating_sub(gram_work);
        // No rank has the columns for another's rows of it.
        let is_apt = 2 * saving > plain_work
            && slots * slots * size_of::<f32>() <= self.gram_bytes
            && model.peers.is_alone();
        let expected = saving * self.last_passes.max(USUAL_PASSES);
        model.uses_gram = is_apt
            && (self.regret + expected) * team.len().min(2)
                >= model.gram.cost_to_extend(&model.cache);
        if !model.uses_gram {
            self.regret += if is_apt { expected } else { 0 };
            return Ok(plain_work);
        }
        self.regret = 0;
        model.gram.extend(&model.cache, team)?;
        Ok(gram_work)
    }
}

/// Where a solve stands.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// There is no model, so a global step comes next.
    Unmodelled,
    Minimising,
    /// No model gains anything. The updates leave the point as it is until a limit ends the solve.
    Stalled,
}

/// One solve.
pub(super) struct Tuned<'s, 'a> {
    pub point: &'s mut Point<'a>,
    memory: &'s mut Memory,
    tolerance: f64,
    max_sweeps: u64,
    stage: Stage,
    groups: Vec<usize>,
    pub certificate: Option<Certificate>,
    /// The least objective and optimality so far, and how many models have lowered neither.
    best: (f64, f64),
    fruitless: u32,
    /// The work of a pass over the present model, and of all passes since the last exact step.
    pass_work: usize,
    spent: usize,
    models: usize,
}

impl<'s, 'a> Tuned<'s, 'a> {
    pub fn new(point: &'s mut Point<'a>, memory: &'s mut Memory, settings: &Settings) -> Self {
        memory.inner.strikes = 0;
        let usual_sweeps = match settings.peers.is_alone() {
            true => DEFAULT_MAX_SWEEPS,
            false => DEFAULT_MAX_SWEEPS_OF_RANKS,
        };
        Self {
            point,
            memory,
            tolerance: settings.tolerance.unwrap_or(DEFAULT_TOLERANCE),
            max_sweeps: super::default_max_sweeps(settings, usual_sweeps),
            stage: Stage::Unmodelled,
            groups: Vec::new(),
            certificate: None,
            best: (f64::INFINITY, f64::INFINITY),
            fruitless: 0,
            pass_work: 0,
            spent: 0,
            models: 0,
        }
    }

    /// Moves the point to where the model has led, and certifies it.
    fn settle(&mut self, team: &Team) -> Result<(Measure, Vec<Candidate>)> {
        if self.stage == Stage::Minimising {
            let (model, course) = (&self.memory.inner.model, self.memory.inner.course.take());
            let features = model.coordinates.iter().map(|c| c.feature);
            let goal: Vec<_> = features
                .zip(course.iterate.current.values.iter().copied())
                .collect();
            self.memory.last_passes = course.passes;
            self.spent += course.passes * self.pass_work;
            if self.point.step(&self.groups, &goal, team)? < 1.0 {
                self.memory.weighed_at.clear();
            }
            self.stage = Stage::Unmodelled;
        }
        let candidates = self.point.scan(team)?;
        let certificate = Certificate::among(self.point, &candidates)?;
        self.certificate = Some(certificate);
        Ok((certificate.measure, candidates))
    }

    fn passes(&self, measure: &Measure) -> bool {
        self.tolerance > 0.0 && measure.optimality <= self.tolerance
    }

    /// Takes an exact step if the passes are slow, and have already cost as much as it would. Says
    /// whether the point moved.
    fn rescue(&mut self, objective: f64, team: &Team) -> Result<bool> {
        let (point, peers) = (&*self.point, &self.point.split.peers);
        let is_slow = self.memory.last_passes >= SLOW_PASSES || self.models >= SLOW_MODELS;
        if !peers.any(self.spent > 0 && (is_slow || self.fruitless > 0))? {
            return Ok(false);
        }
        let members = exact::members(point, &point.support);
        let cost = exact::cost(point.design.matrix.rows(), peers.total(members.len())?);
        let is_due = |cost: usize| {
            cost > 0 && (cost / PRODUCTS_PER_WORK <= self.spent || cost < LEAST_RESCUE)
        };
        if !peers.any(cost.is_some_and(is_due))? {
            return Ok(false);
        }
        self.spent = 0;
        let slack = TOLERANCE_MARGIN * self.tolerance * objective;
        self.take(&exact::step(point, &members, slack)?, team)
    }

    /// With no penalty there is no gap, and a small gradient can lie far from the minimum. So this
    /// takes an exact step in the features that have none, if that would move the scores by more
    /// than the tolerance. Says whether the point moved.
    fn confirm(&mut self, team: &Team) -> Result<bool> {
        let point = &*self.point;
        if self
            .certificate
            .is_some_and(|certificate| certificate.gap.is_some())
        {
            return Ok(false);
        }
        let is_free = |group: &usize| point.alpha * point.design.penalty.weight(*group) == 0.0;
        let free: Vec<usize> = point.support.iter().copied().filter(is_free).collect();
        let members = exact::members(point, &free);
        let count = point.split.peers.total(members.len())?;
        let is_affordable = |cost| count <= CONFIRMED_FEATURES || cost <= CONFIRMED_PRODUCTS;
        if count < 2 || !exact::cost(point.design.matrix.rows(), count).is_some_and(is_affordable) {
            return Ok(false);
        }
        let step = exact::step(point, &members, 0.0)?;
        let negligible = (0.5 * (self.tolerance * point.null_residual).powi(2))
            .max(point.datafit.noise(&point.fitted));
        Ok(point.split.peers.any(step.decrease > negligible)? && self.take(&step, team)?)
    }

    fn take(&mut self, step: &exact::Step, team: &Team) -> Result<bool> {
        let (groups, mut goal) = (self.point.support.clone(), self.point.terms());
        let changed: HashMap<usize, f64> = step.goal.iter().copied().collect();
        for (feature, value) in &mut goal {
            *value = changed.get(feature).copied().unwrap_or(*value);
        }
        Ok(step.decrease.is_finite() && self.point.step(&groups, &goal, team)? > 0.0)
    }

    /// As `settle`, and a point that passes is confirmed.
    fn settle_surely(&mut self, team: &Team) -> Result<(Measure, Vec<Candidate>)> {
        let mut settled = self.settle(team)?;
        for _ in 0..MOST_CONFIRMING_STEPS {
            if !(self.passes(&settled.0) && self.confirm(team)?) {
                break;
            }
            settled = self.settle(team)?;
        }
        Ok(settled)
    }

    fn has_stalled(&mut self, measure: &Measure) -> Result<bool> {
        let noise = self.point.datafit.noise(&self.point.fitted);
        let gains =
            measure.objective < self.best.0 - noise || measure.optimality < 0.99 * self.best.1;
        self.best = (
            self.best.0.min(measure.objective),
            self.best.1.min(measure.optimality),
        );
        self.fruitless = if gains { 0 } else { self.fruitless + 1 };
        (self.point.split.peers).any(self.fruitless >= PATIENCE)
    }

    fn build_model(
        &mut self,
        Measure {
            objective,
            optimality,
            ..
        }: Measure,
        candidates: Vec<Candidate>,
        team: &Team,
        workspaces: &mut [Workspace],
    ) -> Result<()> {
        let (point, memory) = (&*self.point, &mut *self.memory);
        let set = WorkingSet::choose(point, candidates);
        memory.reweigh(point)?;
        let model = &mut memory.inner.model;
        if !model.uses_gram {
            model.gram.clear();
        } else if model.gram.len() > 2 * model.coordinates.len() + 64 {
            // Columns that have left the working set lengthen every row.
            model.cache.clear();
        }
        model.rebuild(point, objective, &set.groups, team)?;
        let pass_work = memory.choose_form(team)?;

        let model = &memory.inner.model;
        let mut sums =
            [set.new_violation, set.old_violation].map(|v| v / model.cache.total_curvature);
        model.peers.sum(&mut sums)?;
        let [new_violation, old_violation] = sums;
        let mut reduction = if model.peers.any(set.is_partial)? {
            REDUCTION_IF_PARTIAL
        } else if new_violation > old_violation {
            REDUCTION_IF_GROWING
        } else {
            REDUCTION_IF_SETTLED
        };
        if !point.datafit.is_quadratic() {
            reduction = reduction.max(optimality.min(REDUCTION_FAR_FROM_QUADRATIC));
        }
        reduction = reduction.max((TOLERANCE_MARGIN * self.tolerance / optimality).min(0.3));
        let goal = Goal {
            start: new_violation + old_violation,
            reduction,
            rounding: if model.uses_gram {
                0.0
            } else {
                ROUNDING_PER_PASS
            },
            max_passes: if model.uses_gram { 2000 } else { 200 },
        };
        memory
            .inner
            .begin(goal, pass_work, memory.blocks, (team, workspaces))?;
        (self.groups, self.pass_work) = (set.groups, pass_work);
        self.models += 1;
        self.stage = Stage::Minimising;
        Ok(())
    }
}

impl Problem for Tuned<'_, '_> {
    type Workspace = Workspace;

    fn plan(&self) -> Plan {
        Plan {
            blocks: self.memory.blocks,
            phase_ends: Vec::new(),
            caches_gradients: false,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: self.max_sweeps,
        }
    }

    fn ghosts(&self) -> Option<&dyn Ghosts> {
        Some(&self.memory.inner)
    }

    fn read(&self, turn: Turn, workspace: &mut Workspace) {
        if self.stage == Stage::Minimising {
            self.memory.inner.read(turn.block, workspace);
        }
    }

    fn respond(&self, turn: Turn, workspace: &mut Workspace) -> Result<Tally> {
        if self.stage == Stage::Minimising {
            self.memory.inner.respond(turn, workspace)?;
        }
        Ok(Tally::default())
    }

    fn publish(&self, turn: Turn, workspace: &mut Workspace) {
        if self.stage == Stage::Minimising {
            self.memory.inner.publish(turn.block, workspace);
        }
    }

    /// The workers see only the model, so the last certificate stands until the next.
    fn observe(&self, _: &Tally) -> Measure {
        let certificate = self
            .certificate
            .expect("a global step comes before the first sweep");
        self.point.datafit.reported(certificate.measure)
    }

    fn sweeps_until_global_step(&self, _: u64) -> Option<u64> {
        match self.stage {
            Stage::Unmodelled => Some(0),
            Stage::Minimising => Some(self.memory.inner.period() as u64),
            Stage::Stalled => None,
        }
    }

    fn global_step(
        &mut self,
        _: u64,
        team: &Team,
        workspaces: &mut [Workspace],
    ) -> Result<Option<Measure>> {
        if self.stage == Stage::Minimising {
            self.memory.inner.regroup(workspaces)?;
            if !self.memory.inner.course.take().is_done {
                return Ok(None);
            }
        }
        let (mut measure, mut candidates) = self.settle_surely(team)?;
        if !self.passes(&measure) && self.rescue(measure.objective, team)? {
            (measure, candidates) = self.settle_surely(team)?;
        }
        if self.passes(&measure) || measure.optimality == 0.0 || self.has_stalled(&measure)? {
            self.stage = Stage::Stalled;
        } else {
            self.build_model(measure, candidates, team, workspaces)?;
        }
        Ok(Some(self.point.datafit.reported(measure)))
    }

    fn certify(&mut self, team: &Team, workspaces: &mut [Workspace]) -> Result<Measure> {
        if self.stage == Stage::Minimising {
            self.memory.inner.regroup(workspaces)?;
        }
        let (measure, _) = match self.stage {
            Stage::Stalled => self.settle(team)?,
            _ => self.settle_surely(team)?,
        };
        self.stage = Stage::Stalled;
        Ok(self.point.datafit.reported(measure))
    }
}
