//! A user's graph problem on the simulated network.

use std::time::Instant;

use super::clocks::Clocks;
use super::post::Post;
use super::{Network, Traffic};
use crate::engine::networked::{self, Channel, Networked};
use crate::engine::{Board, Helpers, Measure, Problem as _, Tally, Team, Turn};
use crate::graph::global::instance::{GlobalPass, Instance};
use crate::graph::groups::layout::Layout;
use crate::graph::groups::partition::Partition;
use crate::graph::iteration::Iteration;
use crate::graph::options::ResolvedOptions;
use crate::graph::terms::structure::{Structure, catch_panic};
use crate::graph::theory::stepsize_bound;
use crate::graph::update::agent::Workspace;
use crate::graph::{Options, Problem, Stepsize};
use crate::{Error, Method, Result, Settings, Status};

/// Where a simulated run ended, and what it cost. Its measures are from fresh values.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// All the blocks, one after another, as their owners hold them.
    pub point: Vec<f64>,
    /// How the run ended.
    pub status: Status,
    /// The objective V.
    pub objective: f64,
    /// The measure that was compared with the tolerance, as in [`graph::solve`](crate::graph::solve).
    pub optimality: f64,
    /// Iterations, messages, and the B and D that occurred.
    pub traffic: Traffic,
}

/// Runs the paper's method with each agent on a node of its own. The same seed gives the same run.
///
/// Of `settings` it takes the tolerance, the two limits, the seed and the cancel token. Once a
/// sweep, an observer that sends no messages tests the point. Unless `options` fix τ, it also gives
/// V to the τ rule, at most once in a mean round trip. An adapting τ makes agents send a curvature
/// with each derivative.
///
/// Nothing holds an agent back to keep a bound on the delay. [`Stepsize::Guaranteed`] takes
/// [`Settings::delay_bound`] as D, to be compared with [`Traffic::max_delay`] afterwards.
///
/// # Errors
/// If the problem, an option or the network is invalid, or one of the problem's callbacks fails.
pub fn simulate(
    problem: &dyn Problem,
    options: &Options,
    settings: &Settings,
    network: &Network,
) -> Result<Outcome> {
    let started = Instant::now();
    settings.validate()?;
    let settings = Settings {
        method: Method::Paper,
        ..settings.clone()
    };
    // Measuring a point refreshes every cache, so the observer has an instance of its own.
    let instance = one_agent_a_group(problem, options, &settings)?;
    let observed = one_agent_a_group(problem, options, &settings)?;
    let mut clocks = Clocks::new(instance.structure.agents, network, settings.seed)?;
    let mut agents = Agents::new(&problem, &instance, &settings)?;
    let mut observer = Agents::new(&problem, &observed, &settings)?;
    let mut post = Post::new(&agents, network, settings.seed);

    let plan = agents.iteration.plan();
    let tolerance = settings.tolerance.unwrap_or(plan.default_tolerance);
    let max_sweeps = settings.max_sweeps.unwrap_or(plan.default_max_sweeps);
    let is_late = || (settings.time_limit).is_some_and(|limit| started.elapsed() >= limit);
    loop {
        let measure = observer.measure(problem, &instance)?;
        let seen = if clocks.take_review() {
            agents.observe(&Tally {
                objective: measure.objective,
                merit: measure.merit,
                ..Tally::default()
            })
        } else {
            measure
        };
        let status = if !seen.objective.is_finite() {
            Status::Diverged
        } else if tolerance > 0.0 && measure.optimality <= tolerance {
            Status::Converged
        } else if observer.iteration.is_stalled() {
            Status::Stalled
        } else if settings.cancel.is_cancelled() {
            Status::Interrupted
        } else if clocks.iterations / plan.blocks as u64 >= max_sweeps {
            Status::SweepLimit
        } else if is_late() {
            Status::TimeLimit
        } else {
            for _ in 0..plan.blocks {
                post.activate(&mut agents, clocks.tick())?;
            }
            continue;
        };
        return Ok(Outcome {
            point: agents.point()?,
            status,
            objective: measure.objective,
            optimality: measure.optimality,
            traffic: post.traffic.timed_by(&clocks),
        });
    }
}

fn one_agent_a_group(
    problem: &dyn Problem,
    options: &Options,
    settings: &Settings,
) -> Result<Instance> {
    if options.stepsize == Stepsize::Guaranteed && settings.delay_bound.is_none() {
        let rule = "the guaranteed stepsize needs it on a network";
        return Err(Error::setting("the delay bound", "not given", rule));
    }
    let lipschitz = catch_panic("the problem's Lipschitz constant", || {
        Ok(problem.lipschitz())
    })?;
    let structure = Structure::new(problem)?;
    let rule = ResolvedOptions::new(options, settings.method, lipschitz, |lipschitz, tau| {
        let delay = settings.delay_bound.unwrap_or(0);
        stepsize_bound(tau, lipschitz, structure.largest_neighbourhood(), delay)
    })?;
    let partition = Partition::of((0..structure.agents).map(|agent| vec![agent]));
    let (start, layout) = (
        structure.start(Helpers::NONE, problem)?,
        Layout::new(Helpers::NONE, &structure, partition),
    );
    let instance = Instance::new(
        Helpers::NONE,
        structure,
        layout,
        rule,
        &crate::Peers::default(),
    );
    instance.set_point(Helpers::NONE, &start);
    Ok(instance)
}

struct Agents<'a> {
    instance: &'a Instance,
    iteration: Iteration<'a>,
    workspaces: [Workspace; 1],
}

impl<'a> Agents<'a> {
    fn new(
        problem: &'a &'a dyn Problem,
        instance: &'a Instance,
        settings: &Settings,
    ) -> Result<Self> {
        let mut workspaces = [Workspace::new(
            &instance.structure,
            instance.rule.surrogate,
        )?];
        Ok(Self {
            iteration: Iteration::new(
                problem,
                instance,
                settings,
                &Team::inline(),
                &mut workspaces,
                Default::default(),
            )?,
            instance,
            workspaces,
        })
    }

    /// Moves to the point of `other`, and certifies it.
    fn measure(&mut self, problem: &dyn Problem, other: &Instance) -> Result<Measure> {
        let team = Team::inline();
        let mut pass = GlobalPass {
            problem,
            instance: self.instance,
            helpers: Helpers::NONE,
            workspaces: &mut self.workspaces,
        };
        pass.move_to(|view| {
            let (agent, own) = (view.group.agents[0].id as usize, view.group.own);
            view.state.x[..own].copy_from_slice(&other.block(agent).1.x[..own]);
            Ok(())
        })?;
        self.iteration.certify(&team, &mut self.workspaces)
    }
}

impl Networked for Agents<'_> {
    fn agents(&self) -> usize {
        self.instance.structure.agents
    }

    fn channels(&self) -> Vec<Channel> {
        let layout = &self.instance.layout;
        let mut owners = vec![0; layout.borders.len()];
        for (owner, group) in layout.groups.iter().enumerate() {
            group.as_owner.iter().for_each(|&at| owners[at] = owner);
        }
        let mut channels = Vec::new();
        for (reader, group) in layout.groups.iter().enumerate() {
            for (border, owner) in
                (group.as_reader.iter()).map(|&at| (&layout.borders[at], owners[at]))
            {
                let derivatives = |slots| Channel {
                    writer: reader,
                    reader: owner,
                    board: 0,
                    slots,
                    is_derivative: true,
                };
                channels.push(Channel {
                    writer: owner,
                    reader,
                    board: 0,
                    slots: border.values.clone(),
                    is_derivative: false,
                });
                channels.push(derivatives(border.gradients.clone()));
                if self.instance.rule.tau.is_none() {
                    channels.push(derivatives(border.curvatures.clone()));
                }
            }
        }
        channels
    }

    fn board(&self, _: usize) -> &Board<f64> {
        &self.instance.board
    }

    fn update(&mut self, turn: Turn) -> Result<()> {
        networked::update(&self.iteration, turn, &mut self.workspaces[0])
    }

    fn observe(&self, sweep: &Tally) -> Measure {
        self.iteration.observe(sweep)
    }

    fn point(&self) -> Result<Vec<f64>> {
        Ok(self.instance.point(Helpers::NONE))
    }
}
