//! One timed solve, and the figures that follow from it.

use std::ops::ControlFlow;

use dasyflexa::completion::{Model, Ranking, Solver};
use dasyflexa::{Report, Result, Sample, Settings, Status, front};

use crate::counters::{Counters, Counts};
use crate::instance::Instance;
use crate::machine::{Memory, MemoryWatch};
use crate::perf::Control;

/// What one line of the table varies.
#[derive(Clone, Copy, PartialEq)]
pub struct Case {
    pub threads: usize,
    pub is_synchronous: bool,
    pub straggler: Option<f64>,
}

impl Case {
    pub fn schedule(&self) -> &'static str {
        match self.is_synchronous {
            true => "synchronous",
            false => "asynchronous",
        }
    }

    pub fn settings(&self, common: &Settings) -> Settings {
        let mut settings = common.clone();
        settings.threads = Some(self.threads);
        settings.deterministic = self.is_synchronous;
        settings.straggler_factor = self.straggler;
        settings
    }
}

pub struct Run {
    pub report: Report,
    pub has_reached_target: bool,
    pub rank: usize,
    pub train_rmse: f64,
    pub test_rmse: Option<f64>,
    /// Of an implicit model, by lists of 10.
    pub test_ranking: Option<Ranking>,
    pub memory: Option<Memory>,
    pub counts: Counts,
}

impl Run {
    /// From triplets in memory to the certified point.
    pub fn seconds(&self) -> f64 {
        self.report.seconds.setup + self.report.seconds.solve
    }

    /// The time that the workers spent on a sweep's updates, or waiting to make them.
    pub fn sweep_seconds(&self) -> Option<f64> {
        let (seconds, sweeps) = (&self.report.seconds, self.report.sweeps);
        let updating = seconds.solve - seconds.global_steps - seconds.certificates;
        (sweeps > 0).then(|| updating / sweeps as f64)
    }
}

/// Times solves.
pub struct Stopwatch {
    /// Stop at this objective instead of the tolerance.
    pub target_objective: Option<f64>,
    pub control: Option<Control>,
    /// Whether perf sees the set-up too.
    pub includes_setup: bool,
}

impl Stopwatch {
    /// Sets up and solves from scratch, with new threads.
    pub fn time(&mut self, instance: &Instance, settings: &Settings) -> Result<(Run, Model)> {
        let (memory, mut counters) = (MemoryWatch::start(), Counters::open());
        if self.includes_setup {
            self.switch(true)?;
            counters.start();
        }
        let mut solver = Solver::new(instance.entries(), &instance.options, settings)?;
        if let Some(start) = &instance.start {
            solver.warm_start(start)?;
        }
        if !self.includes_setup {
            self.switch(true)?;
            counters.start();
        }
        let target = self.target_objective;
        let is_low_enough = |objective: f64| target.is_some_and(|target| objective <= target);
        let mut report = solver.solve_with(&mut |sample: &Sample| match is_low_enough(
            sample.objective,
        ) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        })?;
        let counts = counters.stop();
        self.switch(false)?;
        let memory = memory.read();

        // The monitor's estimate stops the run, but only the certified objective counts.
        let has_reached_target = match target {
            Some(_) => is_low_enough(report.objective),
            None => report.status == Status::Converged,
        };
        if report.status == Status::Interrupted && !settings.cancel.is_cancelled() {
            // Nobody interrupted it: the target limited its sweeps.
            report.status = Status::SweepLimit;
        }
        let model = solver.model()?;
        let run = Run {
            report,
            has_reached_target,
            rank: model.rank(),
            train_rmse: front::rmse(&model, instance.entries(), &settings.peers)?,
            test_rmse: instance
                .test
                .as_ref()
                .map(|test| front::rmse(&model, test, &settings.peers))
                .transpose()?,
            test_ranking: (instance.test.as_ref().filter(|_| instance.options.implicit))
                .map(|test| model.ranking(instance.entries(), test, 10, settings))
                .transpose()?,
            memory,
            counts,
        };
        Ok((run, model))
    }

    fn switch(&mut self, is_on: bool) -> Result<()> {
        (self.control.iter_mut()).try_for_each(|control| control.switch(is_on))
    }
}
