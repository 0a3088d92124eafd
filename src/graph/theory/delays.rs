//! Step S.1 of Algorithm 1: who updates next, and how old each thing that they read is.

use crate::random::{self, Rng};
use crate::{Error, Result};

/// One value that an update reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Read {
    /// k, the number of updates before this one.
    pub iteration: u64,
    /// i, the agent that is updating.
    pub agent: usize,
    /// j, the agent whose term is being differentiated.
    pub term: usize,
    /// l, the agent whose blocks that term reads.
    pub source: usize,
}

enum Choices {
    Random(Rng),
    WorstCase,
    Given(Vec<usize>, Box<dyn FnMut(Read) -> u64 + Send>),
}

/// A sequence of agents and delays in which every agent updates within any B updates, and
/// nothing read is more than D updates old.
pub struct Schedule {
    pub(super) update_bound: u64,
    pub(super) delay_bound: u64,
    choices: Choices,
}

impl Schedule {
    /// Agents at random as far as B allows, and delays uniform from 0 to D.
    pub fn random(update_bound: u64, delay_bound: u64, seed: u64) -> Self {
        Self {
            update_bound,
            delay_bound,
            choices: Choices::Random(random::stream(seed, 0)),
        }
    }

    /// Every delay is D. Agents take turns, and the last then repeats until the first is due.
    pub fn worst_case(update_bound: u64, delay_bound: u64) -> Self {
        Self {
            update_bound,
            delay_bound,
            choices: Choices::WorstCase,
        }
    }

    /// The given agents, over and over, with the delay d^k_l(i, j) from `delay`.
    /// It is not asked about an agent's own blocks in its own term, which are always current.
    pub fn given(
        update_bound: u64,
        delay_bound: u64,
        agents: Vec<usize>,
        delay: impl FnMut(Read) -> u64 + Send + 'static,
    ) -> Self {
        Self {
            update_bound,
            delay_bound,
            choices: Choices::Given(agents, Box::new(delay)),
        }
    }

    pub(super) fn validate(&self, agents: usize) -> Result<()> {
        let bound = self.update_bound;
        if bound < agents as u64 {
            let rule = format!("it must be at least the number of agents, {agents}");
            return Err(Error::setting("the update bound", bound, &rule));
        }
        if self.delay_bound > bound {
            let rule = format!("it must be at most the update bound, {bound}");
            return Err(Error::setting("the delay bound", self.delay_bound, &rule));
        }
        let Choices::Given(order, _) = &self.choices else {
            return Ok(());
        };
        if let Some(agent) = order.iter().find(|&&agent| agent >= agents) {
            return Err(Error::input(format!(
                "the schedule names agent {agent}, but there are {agents} agents"
            )));
        }
        // Twice round covers the gaps that span the join.
        let (mut seen_until, mut longest) = (vec![0; agents], vec![0; agents]);
        for (done, &agent) in (1_u64..).zip(order.iter().chain(order)) {
            longest[agent] = longest[agent].max(done - seen_until[agent]);
            seen_until[agent] = done;
        }
        match longest.iter().position(|&gap| gap == 0 || gap > bound) {
            Some(agent) => Err(Error::input(format!(
                "the schedule does not update agent {agent} within every {bound} updates"
            ))),
            None => Ok(()),
        }
    }

    /// `deadlines` holds the last iteration at which each agent may next update. They all differ,
    /// so at most one agent is ever due.
    pub(super) fn next_agent(&mut self, iteration: u64, deadlines: &[u64]) -> usize {
        match &mut self.choices {
            Choices::Random(rng) => {
                let due = deadlines.iter().position(|&last| last == iteration);
                due.unwrap_or_else(|| rng.usize(..deadlines.len()))
            }
            Choices::WorstCase => {
                (iteration % self.update_bound).min(deadlines.len() as u64 - 1) as usize
            }
            Choices::Given(order, _) => order[(iteration % order.len() as u64) as usize],
        }
    }

    pub(super) fn delay(&mut self, read: Read) -> Result<u64> {
        let delay = match &mut self.choices {
            _ if read.agent == read.term && read.agent == read.source => 0,
            Choices::Random(rng) => rng.u64(..=self.delay_bound),
            Choices::WorstCase => self.delay_bound,
            Choices::Given(_, delay) => delay(read),
        };
        if delay > self.delay_bound {
            let rule = format!("the delay bound is {}", self.delay_bound);
            return Err(Error::setting(
                &format!("a delay of update {}", read.iteration),
                delay,
                &rule,
            ));
        }
        Ok(delay)
    }
}
