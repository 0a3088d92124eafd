//! One solve: stretches of asynchronous updates, the global steps between them, and the certificate.

use std::time::{Duration, Instant};

use super::bounds::Bounds;
use super::monitor::{Checkpoint, Monitor, Verdict};
use super::peers::relay::Relay;
use super::schedule::Schedule;
use super::simulation::play_updates;
use super::tallies::Tallies;
use super::worker::{self, Log};
use super::{
    Asynchrony, Measure, Peers, Problem, Progress, Report, Seconds, Settings, Status, Team,
};
use crate::Result;
use crate::kernels::Simd;

/// A solve that is about to start.
pub(crate) struct Run<'a, 'p, 'c, P> {
    settings: &'a Settings,
    team: &'a Team,
    setup_started: Instant,
    progress: Option<Progress<'p>>,
    checkpoint: Option<Checkpoint<'c, P>>,
}

impl<'a, 'p, 'c, P: Problem> Run<'a, 'p, 'c, P> {
    /// The time from `setup_started` to the first update is reported as set-up.
    pub fn new(settings: &'a Settings, team: &'a Team, setup_started: Instant) -> Self {
        Self {
            settings,
            team,
            setup_started,
            progress: None,
            checkpoint: None,
        }
    }

    pub fn progress(self, progress: Option<Progress<'p>>) -> Self {
        Self { progress, ..self }
    }

    pub fn checkpoints(self, checkpoint: Option<Checkpoint<'c, P>>) -> Self {
        Self { checkpoint, ..self }
    }

    /// Iterates from the point on the problem's board, with one workspace for each worker.
    /// Across ranks, call it inside [`Peers::together`].
    pub fn solve(self, problem: &mut P, workspaces: &mut [P::Workspace]) -> Result<Report> {
        self.settings.validate()?;
        let (plan, settings, workers) = (problem.plan(), self.settings, workspaces.len());
        let peers = peers_of(problem);
        let bounds = if peers.is_alone() {
            Bounds::new(&plan, settings, workers)?
        } else {
            let limits = (settings.tolerance, settings.max_sweeps);
            peers.require_same("tolerance and sweep limit", &limits)?;
            peers.require_same("use of checkpoints", &self.checkpoint.is_some())?;
            Bounds::among(
                &plan,
                settings,
                workers,
                peers.largest(workers)?,
                peers.size() as u64,
            )?
        };
        let report = self.solve_within(bounds, problem, workspaces)?;
        report.of_all(&peers)
    }

    pub(super) fn solve_within(
        self,
        bounds: Bounds,
        problem: &mut P,
        workspaces: &mut [P::Workspace],
    ) -> Result<Report> {
        let Self { settings, team, .. } = self;
        let plan = problem.plan();
        let tolerance = settings.tolerance.unwrap_or(plan.default_tolerance);
        let simd = Simd::detect()?.name();
        let threads = workspaces.len();
        let started = Instant::now();
        let peers = peers_of(problem);
        let mut iteration = Iteration {
            settings,
            team,
            problem,
            workspaces,
            schedule: Schedule::new(bounds.rules).among(peers.size() as u64 - 1, bounds.lead),
            relay: (!peers.is_alone()).then(|| Relay::new(&peers, plan.blocks)),
            peers,
            tallies: Tallies::new(plan.blocks),
            monitor: Monitor::new(settings, tolerance, self.progress, self.checkpoint),
            log: Log::default(),
            updating: Duration::ZERO,
            stops: 0,
            is_stopped: false,
            seconds: Seconds::default(),
        };
        let (status, certificate) =
            iteration.run(settings.max_sweeps.unwrap_or(plan.default_max_sweeps))?;

        let sweeps = iteration.sweeps();
        let Iteration {
            monitor,
            log,
            updating,
            stops,
            seconds,
            ..
        } = iteration;
        let offered = updating.as_secs_f64() * threads as f64;
        Ok(Report {
            status,
            objective: certificate.objective,
            merit: certificate.merit,
            optimality: certificate.optimality,
            tolerance,
            sweeps,
            threads,
            pinned: team.pinned().min(threads),
            cpus: team.cpus().iter().copied().take(threads).collect(),
            simd,
            seconds: Seconds {
                setup: (started - self.setup_started).as_secs_f64(),
                solve: started.elapsed().as_secs_f64(),
                monitor: monitor.busy.as_secs_f64(),
                ..seconds
            },
            asynchrony: Asynchrony {
                blocks: plan.blocks,
                update_bound: bounds.update,
                max_update_gap: log.worst.gap,
                delay_bound: bounds.delay,
                max_delay: log.worst.delay,
                global_steps: stops,
                wait_share: if offered > 0.0 {
                    (1.0 - log.busy.as_secs_f64() / offered).max(0.0)
                } else {
                    0.0
                },
            },
            ranks: Vec::new(),
            trace: monitor.trace.into_samples(),
        })
    }
}

struct Iteration<'a, 'p, 'c, P: Problem> {
    settings: &'a Settings,
    team: &'a Team,
    problem: &'a mut P,
    workspaces: &'a mut [P::Workspace],
    schedule: Schedule,
    peers: Peers,
    /// Present if there are several ranks.
    relay: Option<Relay>,
    tallies: Tallies,
    monitor: Monitor<'a, 'p, 'c, P>,
    log: Log,
    updating: Duration,
    /// Global steps and certificates with no update between them are one stop.
    stops: u64,
    is_stopped: bool,
    seconds: Seconds,
}

impl<P: Problem> Iteration<'_, '_, '_, P> {
    fn run(&mut self, max_sweeps: u64) -> Result<(Status, Measure)> {
        let mut next_global_step = self.next_global_step();
        // Of the point that is on the board now.
        let mut certificate: Option<Measure> = None;
        let stopped_by = loop {
            let sweeps = self.sweeps();
            let judged = certificate.and_then(|fresh| self.judge(&fresh));
            let stop = judged.or_else(|| self.monitor.limit_reached());
            // Nothing may fail between this joint step and the updates, which expect every rank.
            if let Some(status) = Status::agree(stop, &self.peers)? {
                break status;
            } else if sweeps >= next_global_step {
                certificate = self.global_step()?;
                next_global_step = self.next_global_step();
            } else if sweeps >= max_sweeps {
                break Status::SweepLimit;
            } else {
                certificate = None;
                match self.update_until(next_global_step.min(max_sweeps))? {
                    Some(Verdict::Stop(status)) => break status,
                    Some(Verdict::LooksConverged) => certificate = Some(self.certify()?),
                    None => {}
                }
            }
        };
        let certificate = certificate.map_or_else(|| self.certify(), Ok)?;
        let status = match stopped_by {
            Status::SweepLimit | Status::TimeLimit => {
                self.judge(&certificate).unwrap_or(stopped_by)
            }
            _ => stopped_by,
        };
        Ok((status, certificate))
    }

    /// The sweeps that every rank has completed.
    fn sweeps(&self) -> u64 {
        (self.relay.as_ref()).map_or_else(|| self.schedule.sweeps(), |relay| relay.sweeps)
    }

    /// The only source of `Converged`, and it is given certificates alone.
    fn judge(&self, certificate: &Measure) -> Option<Status> {
        if !certificate.objective.is_finite() {
            return Some(Status::Diverged);
        }
        if self.monitor.passes(certificate) {
            return Some(Status::Converged);
        }
        self.problem.is_stalled().then_some(Status::Stalled)
    }

    /// Runs the workers until `end` sweeps are complete or the monitor stops them.
    fn update_until(&mut self, end: u64) -> Result<Option<Verdict>> {
        self.is_stopped = false;
        let (shared, monitor) = ((&mut self.schedule, &self.tallies), &mut self.monitor);
        if let Some(played) = play_updates(self.problem, self.workspaces, shared, monitor, end) {
            return played;
        }
        // The monitor must act at fixed points to be deterministic, and cannot act beside a
        // worker that shares its thread. It then takes its turn after every sweep.
        let takes_turns = self.settings.deterministic || self.team.is_inline();
        let end = if takes_turns {
            self.schedule.sweeps() + 1
        } else {
            end
        };
        self.schedule.open(end);
        let (problem, schedule, tallies) = (&*self.problem, &self.schedule, &self.tallies);
        let mut across = self.relay.as_mut().zip(problem.ghosts());
        if !takes_turns && across.is_none() {
            self.monitor.grant(schedule);
        }

        let mut verdict = Ok(None);
        let started = Instant::now();
        let logs = self.team.map_beside(
            self.workspaces.iter_mut().collect(),
            |worker, workspace| {
                let on_failure = HaltOnDrop(schedule);
                let log = worker::work(worker, problem, workspace, schedule, tallies)?;
                std::mem::forget(on_failure);
                Ok(log)
            },
            &mut || {
                if !takes_turns {
                    let _on_leaving = HaltOnDrop(schedule);
                    verdict = match &mut across {
                        Some((relay, ghosts)) => self.monitor.watch_among(
                            (problem, *ghosts),
                            relay,
                            (schedule, tallies),
                            end,
                        ),
                        None => self.monitor.watch(problem, schedule, tallies, end),
                    };
                }
            },
        );
        if let Some((relay, ghosts)) = across {
            // Even after a failure, or the peers would wait for ever.
            relay.drain(ghosts, schedule, tallies);
        }
        self.updating += started.elapsed();
        for log in logs? {
            let Log { busy, worst } = (log as Result<Log>)?;
            self.log.add(busy, worst);
        }
        if let Some(relay) = &mut self.relay {
            let verdict = verdict?.or(self.monitor.assess_arrivals(problem, relay)?);
            if self.peers.total(self.monitor.is_checkpoint_due().into())? > 0 {
                self.monitor.save(problem)?;
            }
            return Verdict::agree(verdict, &self.peers);
        }
        match verdict? {
            None => self.monitor.sample(problem, tallies, schedule.sweeps()),
            verdict => Ok(verdict),
        }
    }

    fn next_global_step(&self) -> u64 {
        let sweeps = self.sweeps();
        let wait = self.problem.sweeps_until_global_step(sweeps);
        wait.map_or(u64::MAX, |wait| sweeps.saturating_add(wait))
    }

    fn note_stop(&mut self) -> Instant {
        self.stops += u64::from(!std::mem::replace(&mut self.is_stopped, true));
        Instant::now()
    }

    fn global_step(&mut self) -> Result<Option<Measure>> {
        let (started, sweeps) = (self.note_stop(), self.sweeps());
        let certificate = self
            .problem
            .global_step(sweeps, self.team, self.workspaces)?;
        self.seconds.global_steps += started.elapsed().as_secs_f64();
        if let Some(certificate) = &certificate {
            self.monitor.record(sweeps, certificate)?;
        }
        Ok(certificate)
    }

    fn certify(&mut self) -> Result<Measure> {
        let started = self.note_stop();
        let certificate = self.problem.certify(self.team, self.workspaces)?;
        self.seconds.certificates += started.elapsed().as_secs_f64();
        self.monitor.record(self.sweeps(), &certificate)?;
        Ok(certificate)
    }
}

fn peers_of(problem: &impl Problem) -> Peers {
    (problem.ghosts()).map_or_else(Peers::default, |ghosts| ghosts.peers().clone())
}

/// A thread that fails or panics would leave the others waiting for it, so it halts them.
struct HaltOnDrop<'a>(&'a Schedule);

impl Drop for HaltOnDrop<'_> {
    fn drop(&mut self) {
        self.0.halt();
    }
}
