//! The minimisation of one model: the block updates that the workers run.
//!
//! A large working set is cut into blocks, which meet on an [`Exchange`], and so is every working
//! set that ranks share. A small or tightly coupled one is a single block, whose response is many
//! passes.

use std::ops::Range;

use super::exchange::{Exchange, Workspace, useful_blocks};
use super::extrapolation::Iterate;
use super::quadratic::{Move, Quadratic, Stiffness};
use crate::engine::parallel;
use crate::engine::{Baton, Ghosts, Message, Peers, Reader, Team, Turn};
use crate::{Result, random};

/// A lone block's update returns after this much work, so that limits are noticed.
const WORK_PER_UPDATE: usize = 5_000_000;
/// The surrogate starts this much flatter than the model.
const OVER_RELAXATION: f64 = 1.2;
/// Passes between extrapolations: for a lone block, for many, and across ranks.
const LONE_PERIOD: usize = 2;
const SHARED_PERIOD: usize = 3;
const RANKS_PERIOD: usize = 4;
/// A shorter pass gains less from sharing than its global steps cost: in all, and for each row.
const LEAST_SHARED_WORK: usize = 250_000;
const LEAST_SHARED_WORK_PER_ROW: usize = 16;
/// Workers that together gain less than this share of what each expected are in each other's way.
const LEAST_EFFICIENCY: f64 = 0.4;
/// τ grows by this factor when they are…
const DAMPING_GROWTH: f64 = 1.5;
/// …and falls by this from one model to the next. So does the stretch, when ranks together gain
/// more than they expected.
const EASING: f64 = 0.9;
/// After so many models on which τ cancelled what sharing gains, the solve keeps to one block.
const MOST_STRIKES: usize = 2;
/// Times the number of blocks on all ranks, this stretch is safe at any delay.
const SAFE_STRETCH: f64 = 2.0;

/// How far the minimisation has come.
#[derive(Default)]
pub(super) struct Course {
    pub iterate: Iterate,
    pub passes: usize,
    pub is_done: bool,
    order: Vec<u32>,
    goal: Goal,
}

impl Course {
    /// Counts some passes, given the squared violation that the first and the last of them met.
    fn advance(&mut self, passes: usize, first: f64, last: f64) {
        if self.passes == 0 {
            // Correlated columns share a violation, and a pass meets it only once.
            self.goal.start = self.goal.start.min(first);
        }
        self.passes += passes;
        let reduction = self
            .goal
            .reduction
            .max(self.goal.rounding * self.passes as f64);
        let is_reached = last <= reduction * reduction * self.goal.start;
        self.is_done = is_reached || self.passes >= self.goal.max_passes;
    }
}

/// When the minimisation of a model ends.
#[derive(Clone, Copy, Default)]
pub(super) struct Goal {
    /// The squared violation at the start.
    pub start: f64,
    /// The share of the violation that may remain.
    pub reduction: f64,
    /// The share that each pass adds in rounding errors.
    pub rounding: f64,
    pub max_passes: usize,
}

pub(super) struct Inner {
    pub model: Quadratic,
    /// Whichever worker holds the lone block takes it.
    pub course: Baton<Course>,
    exchange: Option<Exchange>,
    workers: usize,
    stiffness: Stiffness,
    /// How many of this solve's models the workers could not share.
    pub strikes: usize,
    pass_work: usize,
    /// Seeds the order of each pass. It changes with every model.
    seed: u64,
}

impl Inner {
    pub fn new(model: Quadratic, workers: usize, seed: u64) -> Self {
        Self {
            model,
            seed,
            course: Baton::new(Course::default()),
            exchange: None,
            workers,
            stiffness: Stiffness {
                damping: 1.0 / OVER_RELAXATION,
                stretch: 1.0,
            },
            strikes: 0,
            pass_work: 0,
        }
    }

    /// Sweeps between global steps.
    pub fn period(&self) -> usize {
        match self.exchange {
            None => 1,
            Some(_) if self.model.peers.is_alone() => SHARED_PERIOD,
            Some(_) => RANKS_PERIOD,
        }
    }

    /// Starts on the model, which must have just been rebuilt, in at most `most_blocks` blocks.
    pub fn begin(
        &mut self,
        goal: Goal,
        pass_work: usize,
        most_blocks: usize,
        (team, workspaces): (&Team, &mut [Workspace]),
    ) -> Result<()> {
        let (model, mut course) = (&self.model, self.course.take());
        course.iterate.restart(model);
        course.order.reserve(model.groups.len());
        self.seed = self.seed.wrapping_add(1);
        (course.passes, course.is_done) = (0, false);
        (course.goal, self.pass_work) = (goal, pass_work);
        drop(course);

        let (len, peers) = (model.image_len(), &model.peers);
        let blocks = useful_blocks(pass_work, len, self.workers, peers.size())
            .min(most_blocks)
            .min(model.groups.len().max(1));
        let blocks = blocks - blocks % self.workers.min(blocks);
        let is_worth_sharing = blocks > 1
            && !model.uses_gram
            && self.strikes < MOST_STRIKES
            && pass_work >= LEAST_SHARED_WORK.max(LEAST_SHARED_WORK_PER_ROW * len);
        self.exchange = (is_worth_sharing || !peers.is_alone())
            .then(|| Exchange::new(model, blocks, self.workers));
        // The next model of many lanes will need about the τ that the last did.
        let is_wide = self
            .exchange
            .as_ref()
            .is_some_and(|shared| shared.lanes > 2);
        let kept = if is_wide {
            EASING * self.stiffness.damping
        } else {
            0.0
        };
        self.stiffness.damping = kept.max(1.0 / OVER_RELAXATION);
        if self.exchange.is_some() {
            let work = self.workers * (len + model.coordinates.len());
            match parallel::hands(team, work) {
                1 => workspaces.iter_mut().for_each(|space| space.fit(model)),
                _ => _ = parallel::each(team, workspaces.iter_mut().collect(), |s| s.fit(model))?,
            }
        }
        self.scatter(workspaces);
        Ok(())
    }

    /// Puts the iterate on the board.
    fn scatter(&mut self, workspaces: &mut [Workspace]) {
        if let Some(exchange) = &mut self.exchange {
            exchange.scatter(&self.model, &self.course.take().iterate.current, workspaces);
        }
    }

    /// The global step of a shared model: gathers the point, extrapolates, and applies the τ rule.
    pub fn regroup(&mut self, workspaces: &mut [Workspace]) -> Result<()> {
        let Some(exchange) = &self.exchange else {
            return Ok(());
        };
        let (model, peers, mut course) = (&self.model, &self.model.peers, self.course.take());
        let mut gains = [0.0; 3];
        let current = std::slice::from_mut(&mut course.iterate.current);
        Move::change_together(current, peers, |current| {
            gains = exchange.gather(model, &mut current[0], &mut workspaces[0]);
        })?;
        let [last, expected, first] = gains;
        let mut sums = [last, expected, first, exchange.blocks.len() as f64];
        peers.sum(&mut sums)?;
        let [last, expected, first, blocks] = sums;
        let decrease = course.iterate.extrapolate(model)?;
        course.advance(self.period(), first, last);
        // A move that was undone has not reached the goal, whatever its passes met.
        course.is_done &= decrease > 0.0 || expected <= 0.0;
        let is_efficient = decrease >= LEAST_EFFICIENCY * expected;
        let Stiffness { damping, stretch } = &mut self.stiffness;
        if !peers.is_alone() {
            if !is_efficient {
                // At a safe stretch only rounding can undo a move, and a new model is the cure.
                course.is_done |= *stretch >= SAFE_STRETCH * blocks;
                *stretch = (2.0 * *stretch).min(SAFE_STRETCH * blocks);
            } else if decrease > expected {
                *stretch = (EASING * *stretch).max(1.0);
            }
        } else if !is_efficient && !course.is_done {
            *damping *= DAMPING_GROWTH;
            if 2.0 * *damping > exchange.lanes as f64 {
                // Steps this short would gain nothing over a single block.
                (self.exchange, self.strikes) = (None, self.strikes + 1);
                *damping = 1.0 / OVER_RELAXATION;
            }
        }
        drop(course);
        self.scatter(workspaces);
        Ok(())
    }

    fn exchange_of(&self, block: usize) -> Option<&Exchange> {
        (self.exchange.as_ref()).filter(|exchange| block < exchange.blocks.len())
    }

    pub fn read(&self, block: usize, workspace: &mut Workspace) {
        if let Some(exchange) = self.exchange_of(block) {
            exchange.read(&self.model, block, workspace);
        }
    }

    /// In a fixed order, columns with a common factor, such as frequent words, can need ten times
    /// the passes.
    fn shuffle(&self, groups: Range<usize>, pass: u64, order: &mut Vec<u32>) {
        order.clear();
        order.extend(groups.start as u32..groups.end as u32);
        random::stream(self.seed, pass << 32 | groups.start as u64).shuffle(order);
    }

    pub fn respond(&self, Turn { block, sweep }: Turn, workspace: &mut Workspace) -> Result<()> {
        if let Some(exchange) = self.exchange_of(block) {
            let (view, order) = (&mut workspace.view, &mut workspace.order);
            self.shuffle(exchange.blocks[block].clone(), sweep, order);
            workspace.gain = (self.model).pass(order, self.stiffness, view, &mut workspace.scratch);
        } else if block == 0 {
            self.respond_alone(&mut self.course.take())?;
        }
        Ok(())
    }

    fn respond_alone(&self, course: &mut Course) -> Result<()> {
        let model = &self.model;
        for _ in 0..WORK_PER_UPDATE.div_ceil(self.pass_work.max(1)) {
            if course.is_done {
                break;
            }
            let Iterate {
                current, scratch, ..
            } = &mut course.iterate;
            self.shuffle(
                0..model.groups.len(),
                course.passes as u64,
                &mut course.order,
            );
            let gain = model.pass(&course.order, self.stiffness, current, scratch);
            course.advance(1, gain.violation, gain.violation);
            if course.passes.is_multiple_of(LONE_PERIOD) && !course.is_done {
                // A lone block's passes cannot raise the model, unless rounding has taken over.
                let has_fallen = course.iterate.extrapolate(model)? > 0.0;
                course.is_done = !has_fallen;
            }
        }
        Ok(())
    }

    pub fn publish(&self, block: usize, workspace: &mut Workspace) {
        if let Some(exchange) = self.exchange_of(block) {
            exchange.publish(&self.model, block, self.stiffness.stretch, workspace);
        }
    }
}

/// Every block of a rank adds to the same ghost. Either all ranks have an exchange, or none has.
impl Ghosts for Inner {
    fn peers(&self) -> &Peers {
        &self.model.peers
    }

    fn export(&self, _: usize, peer: usize, message: &mut Message) {
        if let Some(exchange) = &self.exchange {
            exchange.export(&self.model, peer, message);
        }
    }

    fn import(&self, _: usize, peer: usize, message: &mut Reader<'_>) {
        if let Some(exchange) = &self.exchange {
            exchange.import(peer, message);
        }
    }
}
