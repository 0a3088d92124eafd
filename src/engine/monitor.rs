//! The monitor: it samples V and M_V from the workers' tallies, and decides when to stop.
//!
//! It runs on the thread that called the solver, so callbacks need not be `Send`.

use std::time::{Duration, Instant};

use super::peers::relay::Relay;
use super::schedule::Schedule;
use super::tallies::Tallies;
use super::{Ghosts, Measure, Peers, Problem, Progress, Sample, Settings, Status, Tally};
use crate::error::catch_panic;
use crate::{Error, ErrorKind, Result};

/// A wake-up costs a worker's core about 20 µs, so this spacing keeps the monitor near 2%.
const SAMPLE_PERIOD: Duration = Duration::from_millis(1);
/// However short sweeps are, a step that has become unstable must be caught before it overflows.
const MAX_SWEEPS_BETWEEN_SAMPLES: u64 = 8;
/// How soon a cancellation is noticed during a long sweep.
const POLL_PERIOD: Duration = Duration::from_millis(10);
const MAX_TRACE_LEN: usize = 2048;

/// Why the monitor stops the workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The estimate passes the test, so a certificate is worth its cost.
    LooksConverged,
    Stop(Status),
}

impl Verdict {
    /// The gravest verdict of any rank.
    pub fn agree(own: Option<Self>, peers: &Peers) -> Result<Option<Self>> {
        let stop = match own {
            Some(Self::Stop(status)) => Some(status),
            _ => None,
        };
        Ok(match Status::agree(stop, peers)? {
            Some(status) => Some(Self::Stop(status)),
            None => (peers.total(own.is_some().into())? > 0).then_some(Self::LooksConverged),
        })
    }
}

/// Saves a running problem. It is called on the monitor's thread while the workers go on, or,
/// across ranks, on every rank with the workers stopped.
pub(crate) type Checkpoint<'a, P> = (Duration, &'a mut dyn FnMut(&P) -> Result<()>);

pub(super) struct Monitor<'a, 'p, 'c, P> {
    settings: &'a Settings,
    progress: Option<Progress<'p>>,
    checkpoint: Option<Checkpoint<'c, P>>,
    tolerance: f64,
    started: Instant,
    last_saved: Instant,
    last: Sample,
    sweeps_between_samples: u64,
    /// No certificate is asked for before this sweep.
    trusted_from: u64,
    is_dismissed: bool,
    pub trace: Trace,
    pub busy: Duration,
}

impl<'a, 'p, 'c, P: Problem> Monitor<'a, 'p, 'c, P> {
    pub fn new(
        settings: &'a Settings,
        tolerance: f64,
        progress: Option<Progress<'p>>,
        checkpoint: Option<Checkpoint<'c, P>>,
    ) -> Self {
        let started = Instant::now();
        Self {
            settings,
            progress,
            checkpoint,
            tolerance,
            started,
            last_saved: started,
            last: Sample::default(),
            sweeps_between_samples: 1,
            trusted_from: 0,
            is_dismissed: false,
            trace: Trace::default(),
            busy: Duration::ZERO,
        }
    }

    pub fn passes(&self, measure: &Measure) -> bool {
        self.tolerance > 0.0
            && measure.optimality <= self.tolerance
            && measure.objective.is_finite()
    }

    /// Lets the workers run past the next sample, but not past the one after.
    pub fn grant(&self, schedule: &Schedule) {
        let alarm = self.last.sweeps + self.sweeps_between_samples;
        schedule.grant(alarm, alarm + self.sweeps_between_samples);
    }

    /// Sleeps and samples beside running workers, until `end` sweeps are complete or it has a
    /// reason to stop them.
    pub fn watch(
        &mut self,
        problem: &P,
        schedule: &Schedule,
        tallies: &Tallies,
        end: u64,
    ) -> Result<Option<Verdict>> {
        loop {
            schedule.sleep(POLL_PERIOD);
            let sweeps = schedule.sweeps();
            if schedule.is_halted() || sweeps >= end {
                return Ok(None);
            }
            if let Some(verdict) = self.sample(problem, tallies, sweeps)? {
                return Ok(Some(verdict));
            }
            self.grant(schedule);
        }
    }

    /// Looks at the last complete sweep, if it is new, and at the clock.
    #[inline(never)]
    pub fn sample(
        &mut self,
        problem: &P,
        tallies: &Tallies,
        sweeps: u64,
    ) -> Result<Option<Verdict>> {
        let mut verdict = None;
        if sweeps > self.last.sweeps {
            verdict = self.assess(problem, &tallies.sum(sweeps - 1), sweeps)?;
        }
        if self.is_checkpoint_due() && verdict.is_none() {
            self.save(problem)?;
        }
        Ok(self.limit_reached().map(Verdict::Stop).or(verdict))
    }

    /// As `watch`, on one of several ranks. It also returns when a peer stops its workers, and
    /// for a checkpoint, which takes all ranks.
    pub fn watch_among(
        &mut self,
        (problem, ghosts): (&P, &dyn Ghosts),
        relay: &mut Relay,
        (schedule, tallies): (&Schedule, &Tallies),
        end: u64,
    ) -> Result<Option<Verdict>> {
        let first = relay.sweeps;
        while !schedule.is_halted() && schedule.sweeps() < end {
            let frontier = relay.pump(ghosts, schedule, tallies, false);
            let verdict = self.assess_arrivals(problem, relay)?;
            let verdict = self.limit_reached().map(Verdict::Stop).or(verdict);
            let must_save = relay.sweeps > first && self.is_checkpoint_due();
            if verdict.is_some() || must_save || relay.is_deserted(end) {
                return Ok(verdict);
            }
            relay.sleep(schedule, frontier);
        }
        Ok(None)
    }

    /// Looks at every sweep whose tallies have come from all ranks, so that all adapt alike.
    pub fn assess_arrivals(&mut self, problem: &P, relay: &mut Relay) -> Result<Option<Verdict>> {
        let mut verdict = None;
        while let Some(tally) = relay.next_sweep() {
            verdict = verdict.or(self.assess(problem, &tally, relay.sweeps)?);
        }
        Ok(verdict)
    }

    fn assess(&mut self, problem: &P, tally: &Tally, sweeps: u64) -> Result<Option<Verdict>> {
        let woken = Instant::now();
        let estimate = problem.observe(tally);
        self.pace(sweeps, woken);
        self.record(sweeps, &estimate)?;
        self.busy += woken.elapsed();
        Ok(if !estimate.objective.is_finite() {
            Some(Verdict::Stop(Status::Diverged))
        } else if self.passes(&estimate) && sweeps >= self.trusted_from {
            // Should this certificate fail, they grow rarer, so that their cost stays small.
            self.trusted_from = sweeps + 1 + sweeps / 8;
            Some(Verdict::LooksConverged)
        } else {
            None
        })
    }

    pub fn is_checkpoint_due(&self) -> bool {
        (self.checkpoint.as_ref()).is_some_and(|(period, _)| self.last_saved.elapsed() >= *period)
    }

    pub fn save(&mut self, problem: &P) -> Result<()> {
        if let Some((_, save)) = &mut self.checkpoint {
            save(problem)?;
        }
        self.last_saved = Instant::now();
        Ok(())
    }

    /// Adds a measure to the trace, and shows it to the caller.
    pub fn record(&mut self, sweeps: u64, measure: &Measure) -> Result<()> {
        let Measure {
            objective,
            merit,
            optimality,
        } = *measure;
        let seconds = self.started.elapsed().as_secs_f64();
        self.last = Sample {
            seconds,
            sweeps,
            objective,
            merit,
            optimality,
        };
        self.trace.push(self.last);
        if let Some(progress) = &mut self.progress {
            let show = || Ok::<_, Error>(progress(&self.last));
            let flow = catch_panic(ErrorKind::Callback, "the progress callback", show)?;
            self.is_dismissed |= flow.is_break();
        }
        Ok(())
    }

    pub fn limit_reached(&self) -> Option<Status> {
        if self.is_dismissed || self.settings.cancel.is_cancelled() {
            return Some(Status::Interrupted);
        }
        let is_late = self
            .settings
            .time_limit
            .is_some_and(|limit| self.started.elapsed() >= limit);
        is_late.then_some(Status::TimeLimit)
    }

    fn pace(&mut self, sweeps: u64, now: Instant) {
        let seconds = (now - self.started).as_secs_f64() - self.last.seconds;
        let fitting = SAMPLE_PERIOD.as_secs_f64() / seconds * (sweeps - self.last.sweeps) as f64;
        // Early sweeps change the most, so they are watched more closely.
        let most = MAX_SWEEPS_BETWEEN_SAMPLES.min(1 + sweeps / 8);
        self.sweeps_between_samples = (fitting.ceil() as u64).clamp(1, most);
    }
}

/// Samples, thinned to every second, fourth, … one as they grow many.
#[derive(Default)]
pub(super) struct Trace {
    kept: Vec<Sample>,
    latest: Option<Sample>,
    seen: u64,
    halvings: u32,
}

impl Trace {
    fn push(&mut self, sample: Sample) {
        let Some(previous) = self.latest.replace(sample) else {
            return;
        };
        if self.seen.trailing_zeros() >= self.halvings {
            self.kept.push(previous);
        }
        self.seen += 1;
        if self.kept.len() == MAX_TRACE_LEN {
            self.kept = self.kept.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
    }

    pub fn into_samples(mut self) -> Vec<Sample> {
        self.kept.extend(self.latest);
        self.kept
    }
}
