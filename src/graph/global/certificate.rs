//! The stopping test.
//!
//! The tolerance bounds the gap, which is how far V can still fall, as a share of the stress. Both
//! are energies, so the test depends on no origin, no units and no constant in V. The gap is what
//! the quadratic model can gain. Finding it costs a linear solve, so a cheaper condition comes
//! first: the forces on the coordinates must balance, to the same tolerance.

use super::correction::Corrector;
use super::evaluation::Evaluation;
use super::instance::GlobalPass;
use super::omissions::check_for_omissions;
use crate::Result;
use crate::engine::Measure;

/// The gap is at most the step's energy times the condition number, which is taken to be below this.
const CONDITION: f64 = 1e12;
/// The sweeps without progress after which an iteration is stuck, unless it has run for long.
const PATIENCE: f64 = 24.0;

/// How far V has fallen. It gives a scale where the stress gives none, or a false one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Falls {
    /// Since the caller last chose the point.
    pub since_start: f64,
    /// The most that `since_start` has been.
    largest: f64,
}

/// What the iteration knows that bears on the test.
#[derive(Clone, Copy, Default)]
pub(crate) struct Prospect {
    /// Corrections are being taken, so the Hessian is stored and rounding is no obstacle yet.
    pub is_correcting: bool,
    /// The factor by which a little more sweeping should shrink the step's energy, or zero.
    pub shrinkage: f64,
}

/// Watches for the end of all progress.
#[derive(Default)]
struct Progress {
    /// In sweeps: all the work, and that since the last sign of progress.
    work: f64,
    idle: f64,
    /// The step's energy and V at that sign, and what the slopes say has been gained since.
    mark: Option<(f64, f64)>,
    gained: f64,
    /// How often in a row patience has run out.
    strikes: u32,
}

impl Progress {
    fn note(&mut self, now: &Evaluation, work: f64, fall: f64) {
        (self.work, self.idle, self.gained) =
            (self.work + work, self.idle + work, self.gained + fall);
        // Noise in the slopes seems to gain about one step's energy in every sweep.
        let has_advanced = self.mark.is_none_or(|(step, objective)| {
            now.step < 0.5 * step
                || now.objective() < objective - now.noise()
                || self.gained > 10.0 * self.idle * step.max(now.step).max(now.floor)
        });
        if has_advanced {
            (self.idle, self.gained, self.strikes) = (0.0, 0.0, 0);
            self.mark = Some((now.step, now.objective()));
        }
    }

    fn has_run_out(&mut self) -> bool {
        let has_run_out = self.idle >= PATIENCE.max(0.25 * self.work);
        if has_run_out {
            (self.idle, self.gained, self.strikes) = (0.0, 0.0, self.strikes + 1);
        }
        has_run_out
    }
}

pub(crate) struct StoppingTest {
    tolerance: f64,
    pub falls: Falls,
    progress: Progress,
    /// After a bound on the gap has failed, the step's energy at which to try again.
    retry_below: f64,
    /// Whether the forces balanced at the last test, but the gap was too large.
    pub has_hidden_gap: bool,
    pub is_stalled: bool,
    /// Whether V depends on a coordinate that every gradient leaves out.
    pub has_still: bool,
}

impl StoppingTest {
    pub fn new(tolerance: f64, falls: Falls) -> Self {
        Self {
            tolerance,
            falls,
            progress: Progress::default(),
            retry_below: f64::INFINITY,
            has_hidden_gap: false,
            is_stalled: false,
            has_still: false,
        }
    }

    /// Notes that `work` sweeps' worth has lowered V by `fall`, and led to `now`.
    pub fn note(&mut self, now: &Evaluation, work: f64, fall: f64) {
        if fall.is_finite() {
            self.falls.since_start = (self.falls.since_start + fall).max(0.0);
            self.falls.largest = self.falls.largest.max(self.falls.since_start);
            self.progress.note(now, work, fall);
        }
    }

    /// Whether the solve ends with this certificate.
    pub fn ends(&self, measure: &Measure) -> bool {
        let passes = self.tolerance > 0.0 && measure.optimality <= self.tolerance;
        passes || self.is_stalled || !measure.objective.is_finite()
    }

    /// The net forces, as a share of those that cancel. Where a solution has no stress, the net
    /// forces are all there is, and must be negligible beside the fall.
    pub fn imbalance(&self, now: &Evaluation) -> f64 {
        match now.excess {
            _ if !now.objective().is_finite() => f64::INFINITY,
            0.0 => 0.0,
            excess => (excess / (now.stress + excess))
                .min((excess / self.falls.since_start).sqrt())
                .min(1.0)
                .sqrt(),
        }
    }

    /// Tests the point that `now` describes. With `is_measured`, its curvatures are fresh; otherwise
    /// they may be measured, and `now` brought up to date.
    pub fn apply(
        &mut self,
        pass: &mut GlobalPass,
        corrector: &mut Corrector,
        now: &mut Evaluation,
        (is_measured, damping): (bool, f64),
        prospect: Prospect,
    ) -> Result<Measure> {
        let is_stuck = self.progress.has_run_out();
        let is_due = |test: &Self, now: &Evaluation| {
            test.tolerance > 0.0
                && now.objective().is_finite()
                && (is_stuck || test.imbalance(now) <= test.tolerance)
        };
        self.has_hidden_gap = false;
        if is_due(self, now) && !is_measured && !corrector.is_current {
            // A curvature that has fallen since it was measured would flatter the point.
            match prospect.is_correcting {
                true => corrector.assemble(pass)?,
                false => pass.probe(&corrector.nudges)?,
            }
            *now = pass.measure(now.value, damping)?;
        }
        let mut optimality = self.imbalance(now);
        if is_due(self, now) {
            let gap = self.weigh_gap(pass, corrector, now, is_stuck, prospect)?;
            optimality = if is_stuck && gap <= self.tolerance {
                gap
            } else {
                optimality.max(gap)
            };
            let strikes = if now.step <= 1e4 * now.floor { 2 } else { 6 };
            self.is_stalled = optimality > self.tolerance && self.progress.strikes >= strikes;
            if optimality <= self.tolerance || is_stuck {
                self.has_still = check_for_omissions(pass, &corrector.nudges)?;
            }
        }
        Ok(Measure {
            objective: now.objective(),
            merit: now.merit,
            optimality,
        })
    }

    /// The tolerance times a bound on the gap, over the largest gap that may pass.
    fn weigh_gap(
        &mut self,
        pass: &mut GlobalPass,
        corrector: &mut Corrector,
        now: &Evaluation,
        is_stuck: bool,
        prospect: Prospect,
    ) -> Result<f64> {
        let (tolerance, is_rounding) = (self.tolerance, now.step <= now.floor);
        let is_at_end = is_stuck || is_rounding;
        let (most, is_unstressed) = self.largest_gap(now, is_stuck, is_rounding);
        let weigh = |gap: f64| {
            if gap == 0.0 {
                0.0
            } else {
                (tolerance * (gap / most)).min(f64::MAX)
            }
        };
        // The model holds these blocks still, so it cannot speak for them.
        let tied = now.tied * if is_unstressed { 1.0 } else { CONDITION };
        let crude = CONDITION * now.step + now.landing + tied;
        let can_wait = now.step > self.retry_below || crude <= most * prospect.shrinkage;
        if crude <= most || tied > most || (can_wait && !is_stuck) {
            return Ok(weigh(crude));
        }
        // A loose tolerance would save nothing if its residual had to be as small as a tight one's.
        let condition = (1e6 / tolerance).clamp(1e8, CONDITION);
        let effort = (prospect.is_correcting, is_at_end);
        let gain = corrector.bound_gain(
            pass,
            (most - tied, condition),
            effort,
            self.progress.work as usize,
        )?;
        self.has_hidden_gap = gain + tied > most || gain.is_nan();
        self.retry_below = if prospect.is_correcting {
            f64::INFINITY
        } else {
            0.1 * now.step
        };
        Ok(weigh(crude.min(gain + tied)))
    }

    /// Also says whether the stress is only rounding.
    fn largest_gap(&self, now: &Evaluation, is_stuck: bool, is_rounding: bool) -> (f64, bool) {
        let (
            tolerance,
            Falls {
                since_start,
                largest,
            },
        ) = (self.tolerance, self.falls);
        let of_stress = tolerance * now.stress;
        // Linear parts that cancel between terms swell the stress. The fall does not have them.
        let mut most = (tolerance * largest).min(of_stress.max(tolerance.powi(3) * since_start));
        if is_stuck || is_rounding {
            // A start that is the solution leaves no fall, and rounding excuses it.
            let excused = if is_stuck {
                of_stress
            } else {
                of_stress.min(now.floor)
            };
            most = most.max(excused).max(tolerance.powi(2) * since_start);
        }
        // The point is then the minimiser to the last bits. That excuses it from the tolerance only
        // if there is no scale to hold it to.
        let scale = largest.min(now.objective().abs());
        let has_scale = 100.0 * now.floor < scale && tolerance * largest < 4.0 * now.floor;
        let is_unstressed = is_rounding && now.stress <= 4.0 * now.floor && !has_scale;
        (
            most.max(if is_unstressed { 4.0 * now.floor } else { 0.0 }),
            is_unstressed,
        )
    }
}
