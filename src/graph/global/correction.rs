//! The Newton correction: minimise the quadratic model, project, and search the line.
//!
//! The model is damped as in the method of Levenberg and Marquardt, but only as far as an
//! indefinite Hessian or a failed search demands. The same model tells the stopping test how much
//! is left to gain.

use std::time::{Duration, Instant};

use super::evaluation::{EvaluateAt, Evaluation, Value};
use super::instance::GlobalPass;
use super::model::QuadraticModel;
use crate::Result;
use crate::graph::linear::{Goal, Outcome, SMALL};
use crate::graph::terms::differences::Nudges;

/// Enough for a factor of a singular Hessian to survive rounding.
const LEAST_DAMPING: f64 = 1e-13;
/// For a problem that has shown modes softer than that.
const FAINT_DAMPING: f64 = 1e-15;
/// A mode that is softer than the damping gains more than the damped model says, by up to this
/// factor: any softer one is lost in the rounding of the Hessian.
const DAMPED_MODES: f64 = 1e4;
/// Below this, damping would hardly change a step that has failed.
const FIRST_DAMPING: f64 = 1e-8;
/// With this much, the correction is no better than a few sweeps.
const HOPELESS_DAMPING: f64 = 0.1;
const MOST_DAMPING: f64 = 1.0;
/// Errors of differences can make a singular Hessian this indefinite.
const NOISE_DAMPING: f64 = 1e-6;
const MOST_HALVINGS: i32 = 7;
const USUAL_ITERATIONS: usize = 25;
const MOST_ITERATIONS: usize = 400;

/// What came of a correction.
pub(super) struct Attempt {
    /// The point that it leaves, which is the checkpoint again if no step lowered V.
    pub now: Evaluation,
    pub fall: f64,
    /// Whether it took the model's whole step, and V fell much as the model said.
    pub is_newtonian: bool,
    /// Whether the Hessian is so far from positive that damping leaves nothing of the Newton step.
    pub is_hopeless: bool,
    /// Whether it showed V to be quadratic.
    pub is_quadratic: bool,
    /// What it cost, in sweeps.
    pub cost: f64,
}

/// It outlives a solve, so that the next has the pattern, the ordering and the hierarchy.
#[derive(Default)]
pub(crate) struct Corrector {
    model: Option<QuadraticModel>,
    pub nudges: Nudges,
    /// Whether the model's Hessian, and the measured curvatures, are good for the current point.
    pub is_current: bool,
    /// Whether the last step showed V to be quadratic.
    is_quadratic: bool,
    /// Whether the point has moved since the Hessian was taken.
    has_moved: bool,
    /// By what share the last step's fall differed from the model's.
    misfit: f64,
    damping: f64,
    /// Whether even the least damping has cut a step short.
    has_soft_modes: bool,
    /// The last step's fall, and how many steps in a row fitted the model and gained nearly as much
    /// as the one before. Their linear solves must have ended too soon.
    last_fall: f64,
    crawls: i32,
    /// How often the limit on iterations has been doubled.
    doublings: u32,
    /// The corrections that this solve has kept, and the time of all that it tried.
    pub count: u64,
    pub time: Duration,
}

impl Corrector {
    pub fn begin_solve(&mut self) {
        (self.is_current, self.damping, self.count, self.time) = (false, 0.0, 0, Duration::ZERO);
        (self.misfit, self.has_soft_modes) = (1.0, false);
        (self.last_fall, self.crawls) = (f64::INFINITY, 0);
    }

    pub fn adapt_nudges(&mut self, pass: &GlobalPass, now: &Evaluation) {
        let count = pass.instance.structure.coordinates() as f64;
        self.nudges
            .adapt((now.stress + now.step) / count, now.curvature / count);
    }

    pub fn is_direct(&self) -> bool {
        self.model.as_ref().is_some_and(QuadraticModel::is_direct)
    }

    /// Takes the Hessian, and with it the curvatures, at the point that has been refreshed.
    pub fn assemble(&mut self, pass: &mut GlobalPass) -> Result<()> {
        let started = Instant::now();
        self.take_hessian(pass, true)?;
        self.time += started.elapsed();
        Ok(())
    }

    fn take_hessian(&mut self, pass: &mut GlobalPass, stores: bool) -> Result<&mut QuadraticModel> {
        let model = match self.model.take().filter(|model| model.stores() || !stores) {
            Some(model) => model,
            None => {
                self.is_current = false;
                QuadraticModel::new(pass, stores)?
            }
        };
        let model = self.model.insert(model);
        if !self.is_current {
            model.assemble(pass, &self.nudges)?;
            self.has_moved = false;
        }
        self.is_current = true;
        Ok(model)
    }

    /// Notes that sweeps have moved the point, and lowered V by `fall`.
    pub fn note_sweeps(&mut self, fall: f64, now: &Evaluation) {
        self.is_current &= self.is_stored() && (self.is_quadratic || fall <= 1e-6 * now.stress);
        self.has_moved = true;
    }

    fn minimise(
        &mut self,
        pass: &mut GlobalPass,
        damping: f64,
        limits: (Goal, usize),
    ) -> Result<Outcome> {
        let model = self.model.as_mut().expect("the Hessian has been taken");
        let least = if self.has_soft_modes {
            FAINT_DAMPING
        } else {
            LEAST_DAMPING
        };
        model.minimise(pass, &self.nudges, damping.max(least), limits)
    }

    /// A bound on what the model can gain, if its condition number is at most `condition`. The work
    /// stops once the bound is known to be above or below `most`.
    ///
    /// An indefinite model has no bound, unless it is only slightly so and `forgives_noise`.
    pub fn bound_gain(
        &mut self,
        pass: &mut GlobalPass,
        (most, condition): (f64, f64),
        (stores, forgives_noise): (bool, bool),
        patience: usize,
    ) -> Result<f64> {
        let is_small = pass.instance.structure.coordinates() <= SMALL;
        self.take_hessian(pass, stores || is_small)?
            .linearise(pass)?;
        let mut damping = LEAST_DAMPING;
        loop {
            let condition = condition.min(damping.recip());
            let limits = (
                Goal::Bound { most, condition },
                patience.max(4 * USUAL_ITERATIONS),
            );
            let outcome = self.minimise(pass, damping, limits)?;
            if !outcome.is_indefinite || !forgives_noise || damping >= NOISE_DAMPING {
                let hidden = DAMPED_MODES * LEAST_DAMPING * self.length_of_step(pass);
                return Ok(outcome.gain + hidden + condition * outcome.remainder);
            }
            damping = (30.0 * damping).clamp(1e-10, NOISE_DAMPING);
        }
    }

    /// Corrects the checkpoint, which is the current point and is described by `then`.
    pub(super) fn correct(
        &mut self,
        pass: &mut GlobalPass,
        then: &Evaluation,
        tau_damping: f64,
    ) -> Result<Attempt> {
        let started = Instant::now();
        let structure = &pass.instance.structure;
        let probing = (structure.total_inputs / structure.agents).min(16) as f64;
        let is_old = self.is_current && self.has_moved;
        let mut cost = if self.is_current { 1.0 } else { 1.0 + probing };
        self.take_hessian(pass, true)?.linearise(pass)?;
        let (outcome, is_flat) = self.find_step(pass, &mut cost)?;
        let is_hopeless = self.damping > HOPELESS_DAMPING;
        let mut attempt = Attempt {
            now: *then,
            fall: 0.0,
            is_newtonian: false,
            is_quadratic: false,
            is_hopeless,
            cost,
        };
        // A step that is all rounding, or comes from an old Hessian, is not worth shortening.
        let most_halvings = if is_old || outcome.gain <= then.floor {
            0
        } else {
            MOST_HALVINGS
        };
        let is_unbounded = is_flat && self.has_no_bottom(pass, then, outcome.gain)?;
        let found = match is_unbounded {
            true => None,
            false => self.search(pass, then, (outcome.gain, most_halvings), tau_damping)?,
        };
        if let Some((now, fall, halvings)) = found {
            // A short step with a factor of the user's own Hessian still beats sweeps by far.
            let is_trusted =
                structure.has_term_hessian && pass.instance.peers.any(self.is_direct())?;
            let is_good = is_trusted || (halvings == 0 && fall > 0.25 * outcome.gain);
            self.has_soft_modes |= is_flat && halvings == 0 && fall > 1.5 * outcome.gain;
            self.learn(&now, fall, outcome.gain, halvings);
            attempt = Attempt {
                now,
                fall,
                is_newtonian: is_good && !is_flat && !outcome.is_indefinite && self.damping <= 1e-4,
                is_quadratic: self.is_quadratic,
                cost: cost + f64::from(halvings),
                is_hopeless,
            };
        } else {
            if !is_old {
                self.damp_more(if is_flat { 1e-3 } else { 1e-6 });
            }
            (self.is_current, self.is_quadratic, attempt.is_newtonian) = (false, false, is_old);
            pass.move_to(|view| view.return_to_checkpoint())?;
            attempt.now = pass.evaluate(EvaluateAt::Iterate, tau_damping)?;
        }
        if is_unbounded {
            attempt.now.value.objective = f64::NEG_INFINITY;
        } else if is_hopeless {
            self.damping = 1e-4;
        }
        self.time += started.elapsed();
        Ok(attempt)
    }

    /// Learns from a step that led to `now` whether the Hessian still serves, and how far to damp.
    fn learn(&mut self, now: &Evaluation, fall: f64, gain: f64, halvings: i32) {
        self.misfit = if halvings == 0 {
            (fall / gain - 1.0).abs()
        } else {
            1.0
        };
        self.is_quadratic = self.misfit < 1e-6 || (self.is_quadratic && fall < 1e3 * now.noise());
        let last_fall = std::mem::replace(&mut self.last_fall, fall);
        let is_crawling = self.misfit < 0.01 && fall > 0.3 * last_fall;
        self.crawls = (self.crawls + if is_crawling { 1 } else { -1 }).clamp(0, 6);
        // Once steps are small, a new Hessian would be the old one.
        let is_settled = self.misfit < 0.3 && fall <= 1e-6 * now.stress;
        self.is_current = self.is_stored() && (self.is_quadratic || is_settled);
        match halvings {
            0 if self.damping > FIRST_DAMPING => self.damping *= 0.1,
            0 => self.damping = 0.0,
            MOST_HALVINGS => self.damp_more(FIRST_DAMPING),
            _ => {}
        }
        (self.count, self.has_moved) = (self.count + 1, true);
    }

    fn length_of_step(&self, pass: &GlobalPass) -> f64 {
        (self.model.as_ref()).map_or(0.0, |model| model.length_of_step(pass))
    }

    fn is_stored(&self) -> bool {
        self.model.as_ref().is_some_and(|model| !model.is_partial)
    }

    /// Whether V falls in a straight line along a step that only damping has kept finite.
    fn has_no_bottom(&self, pass: &mut GlobalPass, then: &Evaluation, gain: f64) -> Result<bool> {
        let model = self.model.as_ref().expect("the Hessian has been taken");
        for length in [1e-3, 1.0, 1e3, 1e6] {
            model.move_along(pass, length)?;
            let Value { objective, noise } = pass.refresh(EvaluateAt::Guess)?;
            let slack = if length < 1.0 { 0.0 } else { noise };
            if !objective.is_finite() || objective - slack > then.objective() - length * gain {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn damp_more(&mut self, least: f64) {
        self.damping = (30.0 * self.damping).clamp(least, MOST_DAMPING);
    }

    /// Minimises the model, damped until that gains. Also says whether only damping bounded the step.
    fn find_step(&mut self, pass: &mut GlobalPass, cost: &mut f64) -> Result<(Outcome, bool)> {
        // A rough minimum will do for a model that is itself rough.
        let share = if self.is_quadratic {
            1e-3
        } else {
            self.misfit.clamp(0.01, 0.1)
        };
        let settling = if self.is_quadratic {
            1e-5
        } else if self.count == 0 {
            1e-2
        } else {
            share
        };
        let share = share * 0.1_f64.powi(self.crawls);
        let goal = Goal::Step { share, settling };
        loop {
            let limit = (USUAL_ITERATIONS << self.doublings).min(MOST_ITERATIONS);
            let outcome = self.minimise(pass, self.damping, (goal, limit))?;
            *cost += 2.0 * outcome.iterations as f64;
            self.doublings += u32::from(outcome.is_unfinished && limit < MOST_ITERATIONS);
            if outcome.is_indefinite && outcome.gain == 0.0 && self.damping < MOST_DAMPING {
                if !std::mem::take(&mut self.has_soft_modes) {
                    self.damp_more(FIRST_DAMPING);
                }
                continue;
            }
            let length = self.length_of_step(pass);
            return Ok((outcome, LEAST_DAMPING * length > 0.9 * outcome.gain));
        }
    }

    /// Halves the step until V falls. Returns the point, the fall and the number of halvings.
    fn search(
        &self,
        pass: &mut GlobalPass,
        then: &Evaluation,
        (gain, most_halvings): (f64, i32),
        tau_damping: f64,
    ) -> Result<Option<(Evaluation, f64, i32)>> {
        let Some(model) = self
            .model
            .as_ref()
            .filter(|_| gain > 0.0 && gain.is_finite())
        else {
            return Ok(None);
        };
        for halvings in 0..=most_halvings {
            let length = 0.5_f64.powi(halvings);
            model.move_along(pass, length)?;
            let value = pass.refresh(EvaluateAt::Guess)?;
            let seen = then.objective() - value.objective;
            if seen < -then.noise() {
                continue;
            }
            let now = pass.measure(value, tau_damping)?;
            // The slopes say more than the values if those are blurred and the slopes fit the model.
            let expected = gain * length * (2.0 - length);
            let fits_model = (now.rise + expected).abs() <= 0.5 * expected;
            let noise = if fits_model {
                then.noise()
            } else {
                then.value.noise + then.jitter
            };
            let fall = if seen.abs() <= noise { -now.rise } else { seen };
            if fall > 1e-3 * expected {
                return Ok(Some((now, fall, halvings)));
            }
        }
        Ok(None)
    }
}
