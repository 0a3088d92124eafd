//! The entry points.

use std::time::{Duration, Instant};

use super::global::instance::Instance;
use super::groups::layout::Layout;
use super::groups::partition::Partition;
use super::iteration::{Iteration, Memory};
use super::options::ResolvedOptions;
use super::terms::structure::{Structure, catch_panic};
use super::theory::{Guarantee, stepsize_bound};
use super::update::agent::Workspace;
use super::update::sweep::Sweep;
use super::{Options, Problem, Stepsize};
use crate::engine::{Helpers, Run, Team};
use crate::{Peers, Progress, Report, Result, Settings};

/// A cheap term takes about 20 µs for this many inputs, which pays for handing a group over.
const INPUTS_PER_GROUP: usize = 2_000;
const GROUPS_PER_WORKER: usize = 8;
/// With fewer agents, a pass over them takes less time than waking the team.
const MANY_AGENTS: usize = 20_000;

/// Where a solve ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// All the blocks, one after another. It is finite and lies in the sets.
    pub point: Vec<f64>,
    /// How the solve went. Its blocks, gaps and delays count groups of agents.
    pub report: Report,
    /// Whether the run lay inside the paper's theorem.
    pub guarantee: Guarantee,
    /// The Newton corrections that were kept.
    pub corrections: u64,
    /// The time spent on corrections, their Hessians included.
    pub correction_seconds: f64,
    /// What you may want to change, such as a term Hessian that the options ignore.
    pub warnings: Vec<String>,
    starts: Vec<u32>,
}

impl Solution {
    /// One block of the point.
    ///
    /// # Panics
    /// If there is no such block.
    #[track_caller]
    pub fn block(&self, block: usize) -> &[f64] {
        &self.point[self.starts[block] as usize..self.starts[block + 1] as usize]
    }
}

/// Solves a problem from its own start. Use a [`Solver`] to solve again, to watch the progress,
/// or to get the last finite point after an error.
pub fn solve<P: Problem + ?Sized>(
    problem: &P,
    options: &Options,
    settings: &Settings,
) -> Result<Solution> {
    Solver::new(problem, options, settings)?.solve()
}

/// A problem with its threads, its layout and its current point. Each solve starts where the last
/// one ended. `P` may be a reference.
///
/// With [`Settings::peers`], every rank describes the whole problem and makes the same calls. A
/// rank evaluates only its own agents' terms, and each gets the whole solution.
pub struct Solver<P> {
    problem: P,
    core: Core,
}

impl<P: Problem> Solver<P> {
    /// Checks the problem and the settings, then groups the agents and starts the threads.
    pub fn new(problem: P, options: &Options, settings: &Settings) -> Result<Self> {
        let core = (settings.peers).together(|| Core::new(&problem, options, settings))?;
        Ok(Self { problem, core })
    }

    /// Iterates from the current point.
    pub fn solve(&mut self) -> Result<Solution> {
        self.core.solve(&self.problem, None)
    }

    /// As [`solve`](Self::solve), showing each of the monitor's samples to `progress`.
    pub fn solve_with(&mut self, progress: Progress) -> Result<Solution> {
        self.core.solve(&self.problem, Some(progress))
    }

    /// The current point. After an error, it is the last finite one; other ranks' blocks are then
    /// as they were before the solve.
    pub fn point(&self) -> Vec<f64> {
        self.core.point()
    }

    /// Starts the next solve from `point`, projected onto the sets.
    pub fn set_point(&mut self, point: &[f64]) -> Result<()> {
        self.core.instance.structure.check_point(point)?;
        let Core { team, instance, .. } = &self.core;
        share(team, &instance.structure, &instance.peers, |helpers| {
            instance.set_point(helpers, point)
        });
        self.core.memory.falls.since_start = 0.0;
        Ok(())
    }

    /// Takes the tolerance, the limits and the cancel token from `settings`. The threads, the
    /// method and the schedule stay as they were.
    pub fn set_limits(&mut self, settings: &Settings) -> Result<()> {
        self.core.settings.take_limits(settings)
    }

    /// The problem.
    pub fn problem(&self) -> &P {
        &self.problem
    }

    /// The problem, to change its data, penalties or sets for the next solve. The solver keeps
    /// the blocks, owners and neighbours that it was made with.
    pub fn problem_mut(&mut self) -> &mut P {
        self.core.is_stale = true;
        &mut self.problem
    }
}

/// Runs a pass over the point: on the team if that pays, and unless a fork has left it behind.
fn share<R: Send>(
    team: &Team,
    structure: &Structure,
    peers: &Peers,
    pass: impl Fn(Helpers) -> R + Sync,
) -> R {
    let shared = (structure.agents >= MANY_AGENTS)
        .then(|| team.lead(team.len(), peers, |helpers| Ok(pass(helpers))));
    shared
        .and_then(Result::ok)
        .unwrap_or_else(|| pass(Helpers::NONE))
}

/// The part of a solver that does not depend on the problem's type.
struct Core {
    instance: Instance,
    team: Team,
    workspaces: Vec<Workspace>,
    memory: Memory,
    options: Options,
    settings: Settings,
    lipschitz: Option<f64>,
    /// ρ, once the theory has needed it.
    neighbourhood: Option<usize>,
    /// Whether the penalties and the Lipschitz constant must be asked for again.
    is_stale: bool,
    /// Set-up time that no report has counted yet.
    setup: Duration,
}

impl Core {
    fn new(problem: &dyn Problem, options: &Options, settings: &Settings) -> Result<Self> {
        let started = Instant::now();
        settings.validate()?;
        let lipschitz = catch_panic("the problem's Lipschitz constant", || {
            Ok(problem.lipschitz())
        })?;
        // The bound needs the groups, and they need the team. This checks the rest before it starts.
        let rule = ResolvedOptions::new(options, settings.method, lipschitz, |_, _| 1.0)?;
        // The team's size depends on the inputs. Most agents have several, which is enough to go by.
        let agents = catch_panic("the problem's description", || Ok(problem.agents()))?;
        let is_shared =
            agents >= MANY_AGENTS && settings.peers.is_alone() && !settings.deterministic;
        let early = match is_shared {
            true => Team::for_work(settings, agents / INPUTS_PER_GROUP / 2, false)?,
            false => Team::inline(),
        };
        let (structure, start) = early.lead(early.len(), &settings.peers, |helpers| {
            let structure = Structure::with_helpers(helpers, problem)?;
            let start = structure.start(helpers, problem)?;
            Ok((structure, start))
        })?;

        let (peers, ranks) = (&settings.peers, settings.peers.size());
        let sizes = (
            structure.agents,
            structure.coordinates(),
            structure.total_inputs,
        );
        peers.require_same("numbers of agents, coordinates and inputs", &sizes)?;
        peers.require_same("options", options)?;

        // Groups and workers are counted for one rank.
        let most_groups = (structure.agents / ranks).clamp(1, settings.most_blocks(true));
        let worthwhile = (structure.total_inputs / ranks / INPUTS_PER_GROUP).min(most_groups);
        let team = match Some(early)
            .filter(|early| is_shared && early.len() == Team::size(settings, worthwhile / 4))
        {
            Some(team) => team,
            None => Team::for_rank(settings, worthwhile / 4, worthwhile < 8)?,
        };
        let own_workers = team.len().min(most_groups);
        let workers = peers.largest(own_workers)?;
        let fewest = if workers * ranks == 1 {
            1
        } else {
            (2 * workers).min(most_groups)
        };
        let groups = worthwhile.clamp(fewest, GROUPS_PER_WORKER * workers);
        let mut settings = settings.clone();
        if options.stepsize == Stepsize::Guaranteed {
            // The least that lets every worker run: D enters the bound squared.
            let delay = if workers * ranks == 1 {
                groups - 1
            } else {
                groups * ranks + 3 * (workers * ranks - 1)
            };
            settings.delay_bound.get_or_insert(delay as u64);
        }

        let workspaces = team.map_with(vec![(); own_workers], |_, ()| {
            Workspace::new(&structure, options.surrogate)
        })?;
        let instance = team.lead(own_workers, peers, |helpers| {
            let mut partition = match ranks {
                1 => Partition::by_locality(helpers, &structure, groups),
                _ => Partition::among(helpers, &structure, ranks, groups),
            };
            if 2 * workers * partition.phase_ends.len() > groups {
                // Keeping such short phases apart would leave workers idle.
                partition.phase_ends.clear();
            }
            let layout = Layout::new(helpers, &structure, partition);
            let instance = Instance::new(helpers, structure, layout, rule, peers);
            if start.iter().any(|&x| x != 0.0) {
                instance.set_point(helpers, &start);
            }
            Ok(instance)
        })?;
        let mut core = Self {
            instance,
            team,
            workspaces: workspaces.into_iter().collect::<Result<_>>()?,
            memory: Memory::default(),
            options: options.clone(),
            settings,
            lipschitz,
            neighbourhood: None,
            is_stale: false,
            setup: Duration::ZERO,
        };
        core.choose_rule()?;
        core.setup = started.elapsed();
        Ok(core)
    }

    fn point(&self) -> Vec<f64> {
        let instance = &self.instance;
        share(
            &self.team,
            &instance.structure,
            &instance.peers,
            |helpers| instance.point(helpers),
        )
    }

    fn choose_rule(&mut self) -> Result<()> {
        if self.lipschitz.is_some() && self.neighbourhood.is_none() {
            self.neighbourhood = Some(self.instance.structure.largest_neighbourhood());
        }
        let delay = self.in_agent_updates(self.settings.delay_bound.unwrap_or(0));
        let bound =
            |lipschitz, tau| stepsize_bound(tau, lipschitz, self.neighbourhood.unwrap_or(1), delay);
        self.instance.rule =
            ResolvedOptions::new(&self.options, self.settings.method, self.lipschitz, bound)?;
        Ok(())
    }

    /// A bound, in updates of agents, on a delay in updates of groups.
    fn in_agent_updates(&self, delay: u64) -> u64 {
        let sizes = self
            .instance
            .layout
            .groups
            .iter()
            .map(|group| group.agents.len());
        let largest = sizes.max().unwrap_or(1) as u64;
        delay.saturating_add(1).saturating_mul(largest) - 1
    }

    fn ignored_hessian(&self, problem: &dyn Problem) -> Option<String> {
        let Instance {
            structure, rule, ..
        } = &self.instance;
        let is_ignored = structure.has_term_hessian && rule.tau.is_some() && !problem.is_built_in();
        let warning = || "the term Hessian is ignored by the updates, because tau is fixed".into();
        is_ignored.then(warning)
    }

    fn solve(&mut self, problem: &dyn Sweep, progress: Option<Progress>) -> Result<Solution> {
        let peers = self.instance.peers.clone();
        peers.together(|| self.iterate(problem, progress))
    }

    fn iterate(&mut self, problem: &dyn Sweep, progress: Option<Progress>) -> Result<Solution> {
        let started = Instant::now();
        if self.is_stale {
            self.lipschitz = catch_panic("the problem's description", || {
                self.instance
                    .structure
                    .read_penalties(Helpers::NONE, problem)?;
                Ok(problem.lipschitz())
            })?;
            self.instance
                .layout
                .take_penalties(Helpers::NONE, &self.instance.structure);
            self.choose_rule()?;
            self.is_stale = false;
        }
        let (settings, team, workspaces) = (&self.settings, &self.team, &mut self.workspaces);
        let memory = std::mem::take(&mut self.memory);
        let mut iteration =
            Iteration::new(problem, &self.instance, settings, team, workspaces, memory)?;
        let run = Run::new(settings, team, started).progress(progress);
        let outcome = run.solve(&mut iteration, workspaces);
        let mut report = outcome.inspect_err(|_| iteration.recover())?;
        let mut warnings = Vec::from_iter(iteration.warning());
        self.memory = iteration.into_memory();
        warnings.extend(self.ignored_hessian(problem));
        self.instance.fetch_point()?;
        report.seconds.setup += std::mem::take(&mut self.setup).as_secs_f64();
        let delay = self.in_agent_updates(report.asynchrony.max_delay);
        Ok(Solution {
            warnings,
            point: self.point(),
            report,
            guarantee: Guarantee::new(
                &self.instance.rule,
                self.lipschitz.zip(self.neighbourhood),
                delay,
            ),
            corrections: self.memory.corrector.count,
            correction_seconds: self.memory.corrector.time.as_secs_f64(),
            starts: self.instance.structure.starts().to_vec(),
        })
    }
}
