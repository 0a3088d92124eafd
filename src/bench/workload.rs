//! Solves to time on real and on simulated workers, and the memory traffic that they cause.

use std::ops::ControlFlow;

use super::torsion::Torsion;
use crate::completion::{self, Entries, Precision};
use crate::engine::simulation::simulate;
use crate::regression::synthetic::{Instance, Shape};
use crate::regression::{self, Alpha, Data};
use crate::{Error, ErrorKind, Progress, Report, Result, Sample, Settings, graph};

/// The last-level cache that one worker can use: a chiplet's, on an AMD server.
const CACHE_BYTES: f64 = (32 << 20) as f64;

/// For each node: the set-up clears and writes what the solver holds, a sweep streams its group's
/// arrays, and a certificate stands for half a correction, whose cycles stream the matrix.
const TORSION_BYTES: [f64; 3] = [1200.0, 200.0, 1500.0];

/// A problem to scale.
pub struct Workload<'a>(Kind<'a>);

enum Kind<'a> {
    Completion(&'a Entries<'a>, &'a completion::Options),
    Lasso(Instance, Box<regression::Options>),
    Torsion(Torsion),
}

/// One part of a simulated solve.
#[derive(Clone, Copy, Debug)]
pub struct Stage {
    pub seconds: f64,
    /// An estimate of what it moves to and from main memory.
    pub bytes: f64,
}

/// A solve on simulated workers.
#[derive(Clone, Debug)]
pub struct Simulated {
    /// Its times and its waiting share mean nothing.
    pub report: Report,
    /// The set-up; the updates; the global steps and certificates.
    pub stages: [Stage; 3],
    /// The time in which only one thread worked, outside the updates.
    pub serial_seconds: f64,
    pub wait_share: f64,
    pub max_delay: u64,
}

impl Simulated {
    /// The whole time, if no stage may move more than `bandwidth` bytes a second.
    pub fn seconds(&self, bandwidth: f64) -> f64 {
        let limited = |stage: &Stage| stage.seconds.max(stage.bytes / bandwidth);
        self.stages.iter().map(limited).sum()
    }
}

impl<'a> Workload<'a> {
    /// `options` must give λ.
    pub fn completion(entries: &'a Entries<'a>, options: &'a completion::Options) -> Self {
        Self(Kind::Completion(entries, options))
    }

    /// The paper's LASSO, at any size. Without a ratio, α is cross-validated.
    pub fn lasso(
        (rows, cols): (usize, usize),
        alpha_ratio: Option<f64>,
        seed: u64,
    ) -> Result<Self> {
        let shape = Shape {
            rows,
            cols,
            density: 0.05,
            band: None,
        };
        let options = regression::Options {
            alpha: alpha_ratio.map_or(Alpha::default(), Alpha::Ratio),
            intercept: false,
            ..regression::Options::default()
        };
        Ok(Self(Kind::Lasso(
            Instance::generate(shape, seed)?,
            Box::new(options),
        )))
    }

    /// Elastic-plastic torsion on `side` × `side` nodes.
    pub fn torsion(side: usize) -> Self {
        Self(Kind::Torsion(Torsion { side }))
    }

    /// Sets up and solves on real threads.
    pub fn solve(&self, settings: &Settings) -> Result<Report> {
        let (report, ..) = self.solve_and_keep(settings, &mut |_| ControlFlow::Continue(()))?;
        Ok(report)
    }

    /// Sets up and solves on `settings.threads` simulated workers.
    pub fn simulate(&self, settings: &Settings) -> Result<Simulated> {
        if settings.deterministic {
            return Err(Error::new(
                ErrorKind::InvalidSetting,
                "only the asynchronous schedule can be simulated",
            ));
        }
        // The monitor samples each sweep once, so whatever else it records is a certificate.
        let (mut sampled, mut certificates) = (0, 0.0);
        let mut count = |sample: &Sample| {
            certificates +=
                f64::from(std::mem::replace(&mut sampled, sample.sweeps) == sample.sweeps);
            ControlFlow::Continue(())
        };
        let (solved, ledger) = simulate(|| self.solve_and_keep(settings, &mut count));
        let (report, [setup, sweep, certificate], _solver) = solved?;
        let stages = [
            (ledger.setup, setup),
            (ledger.updates, sweep * report.sweeps as f64),
            (
                ledger.total - ledger.setup - ledger.updates,
                certificate * certificates,
            ),
        ];
        let offered = ledger.updates * report.threads as f64;
        Ok(Simulated {
            stages: stages.map(|(seconds, bytes)| Stage { seconds, bytes }),
            serial_seconds: ledger.serial,
            wait_share: (1.0 - ledger.busy / offered).max(0.0),
            max_delay: ledger.max_delay,
            report,
        })
    }

    /// Also returns the bytes that the set-up, a sweep and a certificate move, and the solver,
    /// since freeing that is no part of a solve's time.
    fn solve_and_keep(
        &self,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<(Report, [f64; 3], Box<dyn Kept + '_>)> {
        match &self.0 {
            Kind::Completion(entries, options) => {
                let mut solver = completion::Solver::new(entries, options, settings)?;
                let report = solver.solve_with(progress)?;
                Ok((
                    report,
                    completion_traffic(entries, options),
                    Box::new(solver),
                ))
            }
            Kind::Lasso(instance, options) => {
                let matrix = instance.matrix()?;
                let data = Data::new(matrix, &instance.targets);
                let mut solver = regression::Solver::new(&data, options, settings)?;
                let hooks = regression::Hooks {
                    progress: Some(progress),
                    ..Default::default()
                };
                let fit = solver.solve_with(hooks)?;
                // A working set holds about twice the support, in 8 bytes or less for each entry.
                let share =
                    (2.0 * fit.model.nonzeros().len() as f64 / matrix.cols() as f64).min(1.0);
                let (sweep, scan) = (8.0 * share * matrix.entries() as f64, matrix.bytes() as f64);
                Ok((fit.report, [scan, sweep, scan], Box::new(solver)))
            }
            Kind::Torsion(torsion) => {
                let mut solver = graph::Solver::new(torsion, &graph::Options::default(), settings)?;
                let report = solver.solve_with(progress)?.report;
                let traffic = TORSION_BYTES.map(|bytes| bytes * torsion.side.pow(2) as f64);
                Ok((report, traffic, Box::new(solver)))
            }
        }
    }
}

trait Kept {}
impl<T> Kept for T {}

fn completion_traffic(entries: &Entries<'_>, options: &completion::Options) -> [f64; 3] {
    let value_bytes = if options.precision == Precision::F64 {
        8
    } else {
        4
    };
    let lanes =
        options.rank.unwrap_or(30) + 2 * usize::from(options.bias == completion::Bias::Full);
    let factor = (lanes * value_bytes).next_multiple_of(64) as f64;
    // An entry is read in each order, with a factor of the other side unless that is cached.
    let missed = |rows: usize| factor * (1.0 - CACHE_BYTES / (rows as f64 * factor)).max(0.0);
    let (both_orders, (rows, cols)) = (4.0 * value_bytes as f64, entries.shape());
    let sweep = both_orders + missed(rows) + missed(cols);
    // The sort reads the triplets three times. Its output is cleared, fetched and written back.
    let setup = 3.0 * 12.0 + 3.0 * both_orders;
    [setup, sweep, sweep].map(|bytes| bytes * entries.len() as f64)
}
