//! Runs one of a follower's solves on the engine, for its limits, progress and report.

use std::time::Instant;

use super::Follower;
use crate::engine::{Baton, Measure, Plan, Problem, Run, Tally, Team, Turn};
use crate::regression::certificate::DEFAULT_TOLERANCE;
use crate::regression::solver::Hooks;
use crate::regression::{Fit, Model, default_max_sweeps};
use crate::{Result, Settings};

/// A sweep minimises one model.
const DEFAULT_MAX_SWEEPS: u64 = 5_000;

impl<'p> Follower<'p> {
    /// Solves at α. The tuning hook is not used.
    pub fn run(
        &mut self,
        alpha: f64,
        settings: &Settings,
        team: &Team,
        hooks: Hooks<'_>,
    ) -> Result<Fit> {
        let started = Instant::now();
        self.begin(alpha, settings.tolerance.unwrap_or(DEFAULT_TOLERANCE), team)?;
        let (period, mut sink) = hooks.checkpoint.unzip();
        let save = &mut |problem: &Following<'_, 'p>| {
            let model = problem.saved.as_ref().zip(sink.as_mut());
            model.map_or(Ok(()), |(model, sink)| sink(model, alpha))
        };
        let mut problem = Following {
            saved: period.map(|_| self.model()),
            follower: Baton::new(&mut *self),
            measure: None,
            max_sweeps: default_max_sweeps(settings, DEFAULT_MAX_SWEEPS),
        };
        let run = Run::new(settings, team, started).progress(hooks.progress);
        let run = run.checkpoints(period.map(|period| (period, save as _)));
        let report = run.solve(&mut problem, &mut [()])?;
        drop(problem);
        if self.concave_rest.is_none() {
            self.remember();
        }
        Ok(Fit {
            model: self.model(),
            alpha,
            duality_gap: self
                .solve
                .certificate
                .and_then(|certificate| certificate.gap),
            validation: None,
            report,
        })
    }
}

/// One solve, as the engine sees it: a single block, whose update minimises a model.
struct Following<'f, 'p> {
    follower: Baton<&'f mut Follower<'p>>,
    /// The last measure, and whether a model and a stall followed it.
    measure: Option<(Measure, bool, bool)>,
    /// The point at the last global step, if checkpoints are wanted.
    saved: Option<Model>,
    max_sweeps: u64,
}

impl Following<'_, '_> {
    fn record(&mut self, measure: Measure) -> Measure {
        let follower = self.follower.take();
        let measure = follower.point.datafit.reported(measure);
        self.measure = Some((
            measure,
            follower.solve.is_modelled,
            follower.solve.is_stalled,
        ));
        self.saved = self.saved.take().map(|_| follower.model());
        measure
    }
}

impl Problem for Following<'_, '_> {
    type Workspace = ();

    fn plan(&self) -> Plan {
        Plan {
            blocks: 1,
            phase_ends: Vec::new(),
            caches_gradients: false,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: self.max_sweeps,
        }
    }

    fn read(&self, _: Turn, (): &mut ()) {}

    fn respond(&self, _: Turn, (): &mut ()) -> Result<Tally> {
        self.follower.take().minimise();
        Ok(Tally::default())
    }

    fn publish(&self, _: Turn, (): &mut ()) {}

    fn observe(&self, _: &Tally) -> Measure {
        self.measure
            .expect("a global step comes before the first sweep")
            .0
    }

    fn sweeps_until_global_step(&self, _: u64) -> Option<u64> {
        Some(
            self.measure
                .map_or(0, |(_, is_modelled, _)| is_modelled.into()),
        )
    }

    fn global_step(&mut self, _: u64, team: &Team, _: &mut [()]) -> Result<Option<Measure>> {
        let (measure, is_whole) = self.follower.take().advance(team)?;
        Ok(Some(self.record(measure)).filter(|_| is_whole))
    }

    fn certify(&mut self, team: &Team, _: &mut [()]) -> Result<Measure> {
        let mut follower = self.follower.take();
        follower.settle(team)?;
        follower.bend();
        let certificate = follower.certify(team)?;
        drop(follower);
        Ok(self.record(certificate.measure))
    }

    fn is_stalled(&self) -> bool {
        self.measure.is_some_and(|(.., is_stalled)| is_stalled)
    }
}
