//! One algorithm on one problem, sampled on its way to a target.

use super::split::Split;
use crate::engine::Tally;
use crate::engine::networked::Networked;
use crate::engine::simulation::clock::cpu_seconds;
use crate::network::clocks::{Clocks, Tick};
use crate::network::post::Post;
use crate::network::{Network, Traffic};
use crate::{Error, Result};

/// Samples are a sweep apart, or this share of the sweeps so far if that is more.
const SAMPLE_SPACING: f64 = 0.05;
/// A run has diverged when V is this many times what it started at.
const RUNAWAY: f64 = 1e5;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The error to reach.
    pub target: f64,
    /// N iterations each.
    pub sweeps: u64,
    /// Of the algorithm's own CPU time. It is checked at each sample.
    pub seconds: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Reached,
    OutOfBudget,
    Diverged,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub iterations: f64,
    pub messages_per_agent: f64,
    /// CPU time in updates and in copying messages, summed over the agents.
    pub seconds: f64,
    pub objective: f64,
    pub error: f64,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub ending: Ending,
    /// From the start to the end.
    pub samples: Vec<Sample>,
    /// A rival's has no packets and no delay.
    pub traffic: Traffic,
    pub point: Vec<f64>,
}

impl Run {
    pub fn last(&self) -> Sample {
        self.samples.last().copied().unwrap_or_default()
    }

    pub fn least_error(&self) -> f64 {
        let errors = self.samples.iter().map(|sample| sample.error);
        errors.fold(f64::INFINITY, f64::min)
    }

    /// Where the error first fell to `error`, taking its fall between samples as geometric.
    pub fn at_error(&self, error: f64) -> Option<Sample> {
        let at = self.samples.iter().position(|s| s.error <= error)?;
        let (before, after) = (self.samples[at.saturating_sub(1)], self.samples[at]);
        if at == 0 || after.error <= 0.0 {
            return Some(after);
        }
        let share = (before.error / error).ln() / (before.error / after.error).ln();
        let between = |of: fn(&Sample) -> f64| of(&before) + share * (of(&after) - of(&before));
        Some(Sample {
            iterations: between(|sample| sample.iterations),
            messages_per_agent: between(|sample| sample.messages_per_agent),
            seconds: between(|sample| sample.seconds),
            objective: after.objective,
            error,
        })
    }
}

pub(super) trait Rival {
    /// Updates an agent, and returns how many scalars that sends.
    fn activate(&mut self, agent: usize) -> usize;

    /// The point that it is judged at.
    fn point(&self) -> Vec<f64>;
}

/// An algorithm with its links.
enum Runner<'a> {
    Dasyflexa(&'a mut dyn Networked, &'a mut Post),
    Rival(&'a mut dyn Rival, Traffic),
}

impl Runner<'_> {
    fn activate(&mut self, tick: Tick) -> Result<()> {
        let agent = tick.turn.block;
        match self {
            Self::Dasyflexa(agents, post) => post.activate(*agents, tick)?,
            Self::Rival(rival, traffic) => traffic.messages[agent] += rival.activate(agent) as u64,
        }
        Ok(())
    }
}

/// A split that the solver's own block code can run on, beside the rivals.
pub trait Runnable: Split {
    /// Sets that code up, and runs it in `session`.
    fn run_dasyflexa(&self, session: &mut Session<'_>) -> Result<()>;
}

/// A run in progress.
pub struct Session<'a> {
    problem: &'a dyn Split,
    network: &'a Network,
    limits: Limits,
    seed: u64,
    clocks: Clocks,
    pub(super) run: Run,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        problem: &'a dyn Split,
        network: &'a Network,
        limits: Limits,
        seed: u64,
    ) -> Result<Self> {
        Ok(Self {
            problem,
            network,
            limits,
            seed,
            clocks: Clocks::new(problem.agents(), network, seed)?,
            run: Run {
                ending: Ending::OutOfBudget,
                samples: Vec::new(),
                traffic: Traffic::default(),
                point: Vec::new(),
            },
        })
    }

    pub(super) fn run_networked(&mut self, agents: &mut dyn Networked) -> Result<()> {
        let mut post = Post::new(agents, self.network, self.seed);
        self.drive(Runner::Dasyflexa(agents, &mut post))
    }

    pub(super) fn run_rival(&mut self, rival: &mut dyn Rival) -> Result<()> {
        if self.network.loss > 0.0 || *self.network.latency.end() > 0.0 {
            let rule = "the rivals run only on links that deliver everything at once";
            return Err(Error::setting("the network", "slow or lossy", rule));
        }
        self.drive(Runner::Rival(rival, Traffic::new(self.problem.agents())))
    }

    fn drive(&mut self, mut runner: Runner<'_>) -> Result<()> {
        let (mut sweeps, mut next_sample, mut seconds) = (0, 0, 0.0);
        loop {
            let (point, traffic) = match &runner {
                Runner::Dasyflexa(agents, post) => (agents.point()?, &post.traffic),
                Runner::Rival(rival, traffic) => (rival.point(), traffic),
            };
            let objective = self.problem.objective(&point);
            if sweeps == next_sample {
                let messages: u64 = traffic.messages.iter().sum();
                self.run.samples.push(Sample {
                    iterations: self.clocks.iterations as f64,
                    messages_per_agent: messages as f64 / self.problem.agents() as f64,
                    seconds,
                    objective,
                    error: self.problem.error(&point, objective),
                });
                if let Some(ending) = self.ending(sweeps) {
                    (self.run.ending, self.run.point) = (ending, point);
                    self.run.traffic = traffic.timed_by(&self.clocks);
                    return Ok(());
                }
                let spacing = ((SAMPLE_SPACING * sweeps as f64) as u64).max(1);
                next_sample = (sweeps + spacing).min(self.limits.sweeps);
            }
            let stretch = match &runner {
                Runner::Dasyflexa(agents, _) => {
                    if self.clocks.take_review() {
                        agents.observe(&Tally {
                            objective,
                            ..Tally::default()
                        });
                    }
                    1
                }
                Runner::Rival(..) => next_sample - sweeps,
            };
            let started = cpu_seconds();
            for _ in 0..stretch * self.problem.agents() as u64 {
                runner.activate(self.clocks.tick())?;
            }
            seconds += cpu_seconds() - started;
            sweeps += stretch;
        }
    }

    fn ending(&self, sweeps: u64) -> Option<Ending> {
        let (first, last) = (self.run.samples[0], self.run.last());
        if last.objective.is_nan() || last.objective > RUNAWAY * first.objective {
            Some(Ending::Diverged)
        } else if last.error <= self.limits.target {
            Some(Ending::Reached)
        } else {
            let is_spent = sweeps >= self.limits.sweeps || last.seconds >= self.limits.seconds;
            is_spent.then_some(Ending::OutOfBudget)
        }
    }
}
