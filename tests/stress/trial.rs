//! The conditions of one solve, and the checks that apply to every problem.

use std::ops::ControlFlow;
use std::time::Duration;

use dasyflexa::{ErrorKind, Method, Pinning, Report, Result, Sample, Settings, Status};
use fastrand::Rng;

/// What the progress callback does at one of its first samples.
#[derive(Clone, Copy, PartialEq)]
enum Disturbance {
    None,
    Stall,
    Break,
    CancelFromAnotherThread,
    Panic,
}

pub struct Trial {
    pub rng: Rng,
    pub settings: Settings,
    /// Whether rounding may forbid the tolerance.
    pub may_stall: bool,
    disturbance: Disturbance,
    samples_before: u32,
}

impl Trial {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut settings = Settings::default();
        settings.threads = Some([1, 2, 2, 3, 4, 5, 8, 16, 33, 64][rng.usize(..10)]);
        settings.method = if rng.u8(..3) == 0 {
            Method::Paper
        } else {
            Method::Tuned
        };
        (settings.seed, settings.tolerance, settings.max_sweeps) = (seed, Some(1e-6), Some(400));
        settings.deterministic = rng.u8(..8) == 0;
        settings.pinning = if rng.u8(..4) == 0 {
            Pinning::Off
        } else {
            Pinning::Inherited
        };
        settings.update_bound = rng.bool().then(|| rng.u64(2..40));
        settings.delay_bound = rng.bool().then(|| rng.u64(1..24));
        settings.straggler_factor = (rng.u8(..4) == 0).then(|| 1.0 + 20.0 * rng.f64());
        settings.time_limit = (rng.u8(..20) == 0).then(|| Duration::from_micros(rng.u64(..2000)));
        let disturbance = match rng.u8(..16) {
            0 => Disturbance::Stall,
            1 => Disturbance::Break,
            2 => Disturbance::CancelFromAnotherThread,
            3 => Disturbance::Panic,
            _ => Disturbance::None,
        };
        Self {
            samples_before: rng.u32(..4),
            rng,
            settings,
            may_stall: false,
            disturbance,
        }
    }

    pub fn progress(&self) -> impl FnMut(&Sample) -> ControlFlow<()> + use<> {
        let (disturbance, cancel) = (self.disturbance, self.settings.cancel.clone());
        let mut script = (0..self.samples_before)
            .map(|_| Disturbance::None)
            .chain([disturbance]);
        move |_| {
            match script.next().unwrap_or(Disturbance::None) {
                Disturbance::None => {}
                Disturbance::Stall => std::thread::sleep(Duration::from_millis(3)),
                Disturbance::Break => return ControlFlow::Break(()),
                Disturbance::CancelFromAnotherThread => {
                    let cancel = cancel.clone();
                    std::thread::spawn(move || cancel.cancel());
                }
                // Unlike `panic!`, this prints nothing.
                Disturbance::Panic => std::panic::resume_unwind(Box::new("on purpose")),
            }
            ControlFlow::Continue(())
        }
    }

    /// Checks how the solve ended, and names that. `inspect` gives the report, and the objective
    /// and whether the point is stationary as worked out independently.
    pub fn judge<T>(
        &self,
        result: Result<T>,
        inspect: impl FnOnce(T) -> (Report, f64, bool),
    ) -> &'static str {
        let (report, objective, is_stationary) = match result {
            Ok(outcome) => inspect(outcome),
            Err(error)
                if error.kind() == ErrorKind::Callback
                    && error.to_string().contains("on purpose") =>
            {
                return "callback failed";
            }
            Err(error) => panic!("{error}"),
        };
        assert!(
            (report.objective - objective).abs() <= 1e-9 * objective.abs().max(1.0),
            "{objective} {report:?}"
        );
        let seen = report.asynchrony;
        assert!(
            seen.max_update_gap <= self.settings.update_bound.unwrap_or(seen.update_bound),
            "{seen:?}"
        );
        assert!(
            seen.max_delay <= self.settings.delay_bound.unwrap_or(seen.delay_bound),
            "{seen:?}"
        );
        match report.status {
            Status::Converged => assert!(is_stationary, "false convergence"),
            Status::SweepLimit => assert_eq!(Some(report.sweeps), self.settings.max_sweeps),
            Status::TimeLimit => assert!(self.settings.time_limit.is_some()),
            Status::Interrupted => {
                assert!(
                    [Disturbance::Break, Disturbance::CancelFromAnotherThread]
                        .contains(&self.disturbance)
                );
            }
            Status::Stalled if self.may_stall => {}
            status => panic!("{status} on a bounded problem"),
        }
        report.status.name()
    }
}
