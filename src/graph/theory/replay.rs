//! Algorithm 1 to the letter, on one thread, with the asynchrony given by a schedule.

use std::collections::VecDeque;

use super::delays::{Read, Schedule};
use super::{Constants, stepsize_bound};
use crate::graph::options::ResolvedOptions;
use crate::graph::terms::lists::Lists;
use crate::graph::terms::serial::Serial;
use crate::graph::terms::structure::{Structure, catch_panic};
use crate::graph::terms::term::guarded;
use crate::graph::update::agent::blend;
use crate::graph::update::prox_gradient::Effort;
use crate::graph::update::surrogate::Subproblem;
use crate::graph::{Options, Problem};
use crate::{Error, Method, Result};

/// One update of a [`Replay`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The agent that moved.
    pub agent: usize,
    /// ‖x̂_i − x_i‖², the squared distance to its best response.
    pub squared_response: f64,
    /// ‖x^{k+1} − x^k‖².
    pub squared_move: f64,
}

/// An update's agent, and its own coordinates just before.
struct Undo {
    agent: usize,
    before: Vec<f64>,
}

/// A reproducible run of the paper's algorithm, one update at a time.
///
/// Every gradient is evaluated at just the delayed point that the schedule names, so an update
/// costs an evaluation for each neighbour. It is for tests and for study, not for speed.
pub struct Replay<'a> {
    problem: &'a dyn Problem,
    structure: Structure,
    /// For each agent, the others whose terms read its blocks.
    readers: Lists,
    rule: ResolvedOptions,
    tau: f64,
    lipschitz: Option<f64>,
    schedule: Schedule,
    subproblem: Subproblem,
    point: Vec<f64>,
    /// The last D updates, newest first.
    history: VecDeque<Undo>,
    deadlines: Vec<u64>,
    iteration: u64,
}

impl<'a> Replay<'a> {
    /// Starts from the problem's start. The options must fix τ, or ask for the guaranteed stepsize.
    pub fn new(problem: &'a dyn Problem, options: &Options, schedule: Schedule) -> Result<Self> {
        let structure = Structure::new(problem)?;
        schedule.validate(structure.agents)?;
        let lipschitz = catch_panic("the problem's Lipschitz constant", || {
            Ok(problem.lipschitz())
        })?;
        let rule = ResolvedOptions::new(options, Method::Paper, lipschitz, |lipschitz, tau| {
            stepsize_bound(
                tau,
                lipschitz,
                structure.largest_neighbourhood(),
                schedule.delay_bound,
            )
        })?;
        let Some(tau) = rule.tau else {
            return Err(Error::setting(
                "tau",
                "not given",
                "a replay needs it fixed",
            ));
        };
        let mut edges: Vec<_> = structure
            .edges()
            .map(|(reader, owner)| (owner, reader))
            .collect();
        edges.sort_unstable();
        edges.dedup();
        let first_deadline = schedule.update_bound - structure.agents as u64;
        let serial = Serial {
            problem,
            structure: &structure,
        };
        Ok(Self {
            problem,
            readers: Lists::from_pairs(structure.agents, edges.iter().copied()),
            rule,
            tau,
            lipschitz,
            schedule,
            subproblem: Subproblem::new(&structure, rule.surrogate, Effort::EXACT)?,
            point: serial.project(&structure.start(crate::engine::Helpers::NONE, problem)?)?,
            history: VecDeque::new(),
            deadlines: (first_deadline..).take(structure.agents).collect(),
            iteration: 0,
            structure,
        })
    }

    /// Steps S.1 to S.4. After an error the point is as it was.
    pub fn step(&mut self) -> Result<Step> {
        let agent = self.schedule.next_agent(self.iteration, &self.deadlines);
        let own = self.respond(agent, true)?;
        let (before, response) = (&self.subproblem.x[..own], &self.subproblem.response[..own]);
        let mut step = Step {
            agent,
            squared_response: 0.0,
            squared_move: 0.0,
        };
        for ((at, &x), &response) in self.structure.inputs(agent).zip(before).zip(response) {
            self.point[at] = blend(x, response, self.rule.gamma);
            step.squared_response += (response - x).powi(2);
            step.squared_move += (self.point[at] - x).powi(2);
        }
        self.history.push_front(Undo {
            agent,
            before: before.to_vec(),
        });
        self.history
            .truncate(usize::try_from(self.schedule.delay_bound).unwrap_or(usize::MAX));
        self.deadlines[agent] = self.iteration.saturating_add(self.schedule.update_bound);
        self.iteration += 1;
        Ok(step)
    }

    /// k, the number of updates so far.
    pub fn iteration(&self) -> u64 {
        self.iteration
    }

    /// x^k.
    pub fn point(&self) -> &[f64] {
        &self.point
    }

    /// V(x^k).
    pub fn objective(&self) -> Result<f64> {
        let serial = Serial {
            problem: self.problem,
            structure: &self.structure,
        };
        Ok(serial.evaluate(&self.point)?.0)
    }

    /// M_V(x^k): the squared distance to every agent's best response without delays.
    pub fn merit(&mut self) -> Result<f64> {
        let mut merit = 0.0;
        for agent in 0..self.structure.agents {
            let own = self.respond(agent, false)?;
            let Subproblem { x, response, .. } = &self.subproblem;
            merit += (0..own).map(|k| (response[k] - x[k]).powi(2)).sum::<f64>();
        }
        Ok(merit)
    }

    /// The theorem's constants for this run, if the problem gives L. L_m is L + τ, which is right
    /// for the linear and the partially convex surrogates, and for any surrogate of a quadratic.
    pub fn constants(&self) -> Option<Constants> {
        self.lipschitz.map(|lipschitz| Constants {
            agents: self.structure.agents,
            neighbourhood: self.structure.largest_neighbourhood(),
            lipschitz,
            surrogate_lipschitz: lipschitz + self.tau,
            tau: self.tau,
            stepsize: self.rule.gamma,
            update_bound: self.schedule.update_bound,
            delay_bound: self.schedule.delay_bound,
        })
    }

    /// Step S.2, in the subproblem. Returns the number of the agent's own coordinates.
    fn respond(&mut self, agent: usize, is_delayed: bool) -> Result<usize> {
        let own = self.structure.own_size(agent);
        if own == 0 {
            return Ok(0);
        }
        self.subproblem.linear.fill(0.0);
        self.subproblem.tau.fill(self.tau);
        // The agent's own term comes last, and so stays in the subproblem.
        let terms: Vec<usize> = self.readers.of(agent).chain([agent]).collect();
        guarded(|current| {
            for index in terms {
                current.set(index);
                let inputs = self.gather(agent, index, is_delayed)?;
                let (structure, subproblem) = (&self.structure, &mut self.subproblem);
                let term = Serial {
                    problem: self.problem,
                    structure,
                }
                .term(index);
                term.evaluate_finite(&subproblem.x[..inputs], &mut subproblem.gradient[..inputs])?;
                if index == agent {
                    subproblem.solve(&term, own, inputs)?;
                    if subproblem.response[..own].iter().any(|z| !z.is_finite()) {
                        return Err(term.error("its best response overflows"));
                    }
                    break;
                }
                let mut slopes = subproblem.gradient.iter();
                for block in structure.input_blocks(index) {
                    let slopes = slopes.by_ref().take(structure.range(block).len());
                    if structure.owner(block) == agent {
                        let linear = &mut subproblem.linear[offset_in_owner(structure, block)..];
                        slopes.zip(linear).for_each(|(slope, sum)| *sum += slope);
                    } else {
                        slopes.for_each(drop);
                    }
                }
            }
            Ok(own)
        })
    }

    /// Puts the inputs of `term`, as `agent` sees them, in the subproblem. Returns their number.
    fn gather(&mut self, agent: usize, term: usize, is_delayed: bool) -> Result<usize> {
        let mut delays: Vec<(usize, u64)> = Vec::new();
        let mut inputs = 0;
        for block in self.structure.input_blocks(term) {
            let (source, range) = (self.structure.owner(block), self.structure.range(block));
            let delay = match delays.iter().find(|(known, _)| *known == source) {
                Some(&(_, delay)) => delay,
                None if is_delayed => self.schedule.delay(Read {
                    iteration: self.iteration,
                    agent,
                    term,
                    source,
                })?,
                None => 0,
            };
            delays.push((source, delay));
            let undone = self.history.iter().take(delay as usize);
            let values = match undone.rev().find(|undo| undo.agent == source) {
                Some(undo) => {
                    &undo.before[offset_in_owner(&self.structure, block)..][..range.len()]
                }
                None => &self.point[range],
            };
            self.subproblem.x[inputs..][..values.len()].copy_from_slice(values);
            inputs += values.len();
        }
        Ok(inputs)
    }
}

/// Where a block starts among its owner's own coordinates.
fn offset_in_owner(structure: &Structure, block: usize) -> usize {
    let earlier = structure
        .owned
        .of(structure.owner(block))
        .take_while(|&other| other != block);
    earlier.map(|other| structure.range(other).len()).sum()
}
