//! Ridge penalties on many features, by truncated Newton steps.
//!
//! No coefficient is zero under a ridge penalty, so a working set saves nothing, and coordinate steps
//! crawl among many correlated columns. Each step here is a global one, whose products the workers share.

mod curvature;
mod newton;
mod products;

use std::time::Instant;

use newton::Newton;

use super::certificate::DEFAULT_TOLERANCE;
use super::point::Point;
use super::{Fit, Hooks, Model, Options};
use crate::engine::{Measure, Plan, Problem, Run, Tally, Team, Turn};
use crate::{Method, Result, Settings};

/// The other methods are faster with fewer coefficients than this under the multinomial loss…
const MANY_COEFFICIENTS: usize = 2_500;
/// …and under any other loss, unless the matrix is sparse and has this many columns.
const MANY_COLUMNS: usize = 10_000;
/// A sweep is one Newton step. A problem that needs more is too ill conditioned for conjugate gradients.
const MOST_STEPS: u64 = 40;
/// After this many steps that gain nothing, rounding has the last word.
const PATIENCE: u32 = 5;
/// The last step aims at this share of the tolerance.
const TOLERANCE_MARGIN: f64 = 0.3;

/// Whether the problem is smooth, has a duality gap, and is large enough.
pub(super) fn suits(point: &Point<'_>, options: &Options, alpha: f64, settings: &Settings) -> bool {
    let matrix = &point.design.matrix;
    let is_large = match point.datafit.targets.classes {
        1 => !matrix.is_dense() && matrix.cols() >= MANY_COLUMNS,
        classes => matrix.cols().saturating_mul(classes) >= MANY_COEFFICIENTS,
    };
    let is_constrained = options.positive || options.has_bounds();
    options.l1_ratio == 0.0
        && alpha.is_normal()
        && !(is_constrained || options.groups.is_some() || point.split.has_free_groups)
        && is_large
        && settings.method == Method::Tuned
        && settings.peers.is_alone()
}

/// Solves at α from `start`, or gives up as stalled. `point` gives the problem, and is not moved.
pub(super) fn solve(
    point: &Point<'_>,
    (alpha, start): (f64, &Model),
    (settings, team): (&Settings, &Team),
    hooks: &mut Hooks<'_>,
) -> Result<Fit> {
    let started = Instant::now();
    let mut problem = Ridge {
        newton: Newton::new(point, alpha, start, team)?,
        point,
        settings,
        started,
        best: (f64::INFINITY, f64::INFINITY),
        fruitless: 0,
    };
    let (period, mut sink) = hooks
        .checkpoint
        .as_mut()
        .map(|(period, sink)| (*period, sink))
        .unzip();
    let save = &mut |ridge: &Ridge<'_>| {
        sink.as_mut()
            .map_or(Ok(()), |sink| sink(&ridge.newton.model(), alpha))
    };
    let run =
        Run::new(settings, team, started).progress(hooks.progress.as_mut().map(|show| show as _));
    let run = run.checkpoints(period.map(|period| (period, save as _)));
    let report = run.solve(&mut problem, &mut [()])?;
    Ok(Fit {
        model: problem.newton.model(),
        alpha,
        duality_gap: problem.newton.certificate.gap,
        validation: None,
        report,
    })
}

/// One solve, as the engine sees it: a block with nothing to do, and a global step after each sweep.
struct Ridge<'p> {
    newton: Newton<'p>,
    point: &'p Point<'p>,
    settings: &'p Settings,
    started: Instant,
    /// The least objective and optimality so far, and how many steps have lowered neither.
    best: (f64, f64),
    fruitless: u32,
}

impl Ridge<'_> {
    fn measure(&self) -> Measure {
        self.point.datafit.reported(self.newton.certificate.measure)
    }
}

impl Problem for Ridge<'_> {
    type Workspace = ();

    fn plan(&self) -> Plan {
        Plan {
            blocks: 1,
            phase_ends: Vec::new(),
            caches_gradients: false,
            default_tolerance: DEFAULT_TOLERANCE,
            default_max_sweeps: MOST_STEPS,
        }
    }

    fn read(&self, _: Turn, (): &mut ()) {}

    fn respond(&self, _: Turn, (): &mut ()) -> Result<Tally> {
        Ok(Tally::default())
    }

    fn publish(&self, _: Turn, (): &mut ()) {}

    fn observe(&self, _: &Tally) -> Measure {
        self.measure()
    }

    fn sweeps_until_global_step(&self, _: u64) -> Option<u64> {
        Some(1)
    }

    fn global_step(&mut self, sweeps: u64, team: &Team, _: &mut [()]) -> Result<Option<Measure>> {
        let (settings, before) = (self.settings, self.newton.certificate.measure);
        let tolerance = settings.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        if before.optimality > tolerance && !self.is_stalled() {
            let is_late = |limit| self.started.elapsed() > limit;
            let must_stop =
                || settings.cancel.is_cancelled() || settings.time_limit.is_some_and(is_late);
            (self.newton).step(
                TOLERANCE_MARGIN * tolerance * before.objective,
                must_stop,
                team,
            )?;
            let Measure {
                objective,
                optimality,
                ..
            } = self.newton.certificate.measure;
            let gains =
                objective < self.best.0 - self.newton.noise() || optimality < 0.9 * self.best.1;
            self.best = (self.best.0.min(objective), self.best.1.min(optimality));
            self.fruitless = match gains {
                _ if sweeps >= MOST_STEPS => PATIENCE,
                true => 0,
                false => self.fruitless + 1,
            };
        }
        Ok(Some(self.measure()))
    }

    /// Every step ends with a certificate.
    fn certify(&mut self, _: &Team, _: &mut [()]) -> Result<Measure> {
        Ok(self.measure())
    }

    fn is_stalled(&self) -> bool {
        self.fruitless >= PATIENCE
    }
}
