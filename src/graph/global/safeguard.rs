//! The tuned method's global steps, every few sweeps.
//!
//! They make V fall from one to the next: a stretch of sweeps that raised it is undone, and the
//! steps are shortened. While all goes well they speed the sweeps up, by a Newton correction or by
//! extrapolation.

use super::cadence::{Cadence, SOFT};
use super::certificate::{Prospect, StoppingTest};
use super::correction::Corrector;
use super::evaluation::{EvaluateAt, Evaluation, Value};
use super::instance::GlobalPass;
use super::nesterov::Nesterov;
use super::omissions::check_for_omissions;
use crate::Result;
use crate::engine::Measure;
use crate::graph::linear::SMALL;
use crate::graph::terms::term::RUNAWAY;

const LONGEST_STRETCH: u64 = 8;
/// About this many terms are enough to judge whether a problem is ill-conditioned.
const SAMPLE: usize = 8_000;
const MOST_DAMPING: f64 = 1e30;
const MOST_PATIENCE: u32 = 1024;
/// V has no lower bound if it is below this.
const BOTTOM: f64 = -1e200;
/// Extrapolation overshoots if a stretch shrinks the fall by more than this.
const FAST: f64 = 0.2;

/// What the global steps work with, beside the groups.
pub(crate) struct Tools<'a> {
    pub test: &'a mut StoppingTest,
    pub corrector: &'a mut Corrector,
}

pub(crate) struct Safeguard {
    /// Of the groups' checkpoints.
    best: Evaluation,
    /// The last certificate.
    pub measure: Measure,
    /// The factor on every τ.
    pub damping: f64,
    /// The sweeps before the last global step, how many may follow it, and how many may in all.
    sweeps: u64,
    stretch: u64,
    max_sweeps: u64,
    is_started: bool,
    /// Good stretches since the damping last changed, and how many must pass before it is halved.
    calm: u32,
    patience: u32,
    was_eased: bool,
    cadence: Cadence,
    nesterov: Nesterov,
}

impl Safeguard {
    /// Measures the start, which has been refreshed, and makes it the checkpoint.
    pub fn new(
        pass: &mut GlobalPass,
        corrector: &mut Corrector,
        start: Value,
        max_sweeps: u64,
    ) -> Result<Self> {
        let (structure, rule) = (&pass.instance.structure, &pass.instance.rule);
        // Hessians that were given, for a problem that suits a factor, are meant to be used.
        let suits_factor =
            structure.coordinates() <= SMALL || structure.coordinates() >= 2 * structure.blocks();
        let is_expected = corrector.count > 0 || (structure.has_term_hessian && suits_factor);
        let mut is_correcting = rule.corrects && is_expected;
        corrector.begin_solve();
        let spacing = (structure.agents / SAMPLE).max(1);
        let mut stiffness = 1.0;
        if !(is_correcting && structure.has_term_hessian) {
            stiffness = pass.probe_stiffness(&corrector.nudges, spacing)?;
            is_correcting |= rule.corrects && stiffness < SOFT;
        }
        // A small warm start is often the solution, and then needs no Hessian.
        if is_correcting && (structure.has_term_hessian || spacing > 1) {
            corrector.assemble(pass)?;
        } else if spacing > 1 {
            pass.probe(&corrector.nudges)?;
        }
        let best = pass.measure(start, 1.0)?;
        pass.keep()?;
        Ok(Self {
            best,
            measure: Measure {
                objective: best.objective(),
                merit: best.merit,
                optimality: f64::INFINITY,
            },
            damping: 1.0,
            sweeps: 0,
            stretch: 1,
            max_sweeps,
            is_started: false,
            calm: 0,
            patience: 2,
            was_eased: false,
            cadence: Cadence::new(
                structure.coordinates(),
                rule.relaxes,
                is_correcting,
                stiffness,
            ),
            nesterov: Nesterov::default(),
        })
    }

    pub fn is_correcting(&self) -> bool {
        self.cadence.is_correcting
    }

    pub fn relaxation(&self) -> f64 {
        self.cadence.relaxation
    }

    pub fn sweeps_until_step(&self, sweeps: u64) -> u64 {
        match self.cadence.is_correcting && sweeps < self.max_sweeps {
            _ if !self.is_started => 0,
            true => self
                .stretch
                .min(self.cadence.next_correction.saturating_sub(sweeps)),
            false => self.stretch,
        }
    }

    /// Reviews the sweeps since the last step or, if there were none, takes a correction. Returns
    /// the certificate of the point that it leaves, if it has one.
    pub fn step(
        &mut self,
        pass: &mut GlobalPass,
        tools: &mut Tools,
        sweeps: u64,
    ) -> Result<Option<Measure>> {
        let length = sweeps - std::mem::replace(&mut self.sweeps, sweeps);
        let is_first = !std::mem::replace(&mut self.is_started, true);
        let mut extrapolates = None;
        if length > 0 {
            extrapolates = self.review_stretch(pass, tools, length)?;
        } else if !is_first {
            self.correct(pass, tools)?;
        }
        if self.best.objective() < BOTTOM || self.best.squares > RUNAWAY.powi(2) / 1e10 {
            self.best.value.objective = f64::NEG_INFINITY;
        }
        tools.corrector.adapt_nudges(pass, &self.best);
        self.test(pass, tools, is_first)?;

        let corrects = pass.instance.rule.corrects
            && self
                .cadence
                .wants_correction(sweeps, tools.test.has_hidden_gap);
        let is_over = tools.test.ends(&self.measure);
        let Some(fall) = extrapolates.filter(|_| !corrects && !is_over) else {
            self.nesterov.streak = 0;
            return pass.keep().map(|()| Some(self.measure));
        };
        if self.nesterov.extrapolate(pass, fall)? {
            return Ok(None);
        }
        self.nesterov.streak = 0;
        self.restore(pass, tools.corrector)?;
        Ok(Some(self.measure))
    }

    /// Measures the point at the end of a solve, after going back if the checkpoint is better.
    pub fn certify(&mut self, pass: &mut GlobalPass, tools: &mut Tools) -> Result<Measure> {
        let now = pass.evaluate(EvaluateAt::Iterate, self.damping)?;
        if self.is_worse(&now) {
            self.restore(pass, tools.corrector)?;
        } else {
            self.accept(tools, now, 0);
            pass.keep()?;
        }
        self.nesterov.streak = 0;
        self.test(pass, tools, false)?;
        if self.measure.objective.is_finite() {
            tools.test.has_still = check_for_omissions(pass, &tools.corrector.nudges)?;
        }
        Ok(self.measure)
    }

    fn test(&mut self, pass: &mut GlobalPass, tools: &mut Tools, is_measured: bool) -> Result<()> {
        let is_correcting = self.cadence.is_correcting;
        let ahead = (self.sweeps / 4).max(LONGEST_STRETCH) as f64;
        let is_sweeping = !is_correcting && self.cadence.rate > 0.0;
        let prospect = Prospect {
            is_correcting,
            shrinkage: if is_sweeping {
                self.cadence.rate.powf(-ahead)
            } else {
                0.0
            },
        };
        let curvatures = (is_measured, self.damping);
        self.measure =
            (tools.test).apply(pass, tools.corrector, &mut self.best, curvatures, prospect)?;
        Ok(())
    }

    fn correct(
        &mut self,
        pass: &mut GlobalPass,
        Tools { test, corrector }: &mut Tools,
    ) -> Result<()> {
        let attempt = corrector.correct(pass, &self.best, self.damping)?;
        // Only sweeps move the blocks that the model holds still.
        let has_tied = attempt.now.tied > 0.0;
        let may_repeat = !has_tied && pass.instance.peers.any(corrector.is_direct())?;
        self.cadence
            .note_correction(self.sweeps, &attempt, self.best.step, may_repeat);
        test.note(&attempt.now, LONGEST_STRETCH as f64, attempt.fall);
        self.best = attempt.now;
        if attempt.is_newtonian && self.damping == 1.0 {
            self.stretch = self.stretch.max(4);
        }
        Ok(())
    }

    /// Accepts or undoes the last `length` sweeps. Returns their fall if it is worth extrapolating.
    fn review_stretch(
        &mut self,
        pass: &mut GlobalPass,
        tools: &mut Tools,
        length: u64,
    ) -> Result<Option<f64>> {
        let mut now = pass.evaluate(EvaluateAt::Iterate, self.damping)?;
        if self.is_worse(&now) {
            self.back_off(true);
            self.restore(pass, tools.corrector)?;
            tools.test.note(&self.best, length as f64, 0.0);
            return Ok(None);
        }
        let is_aligned = self.nesterov.is_aligned(pass)?;
        let expected = pass.instance.rule.gamma * now.step.min(self.best.step) / self.damping;
        if self
            .nesterov
            .sees_no_bottom(pass, &now, now.fall_since(&self.best))?
        {
            now.value.objective = f64::NEG_INFINITY;
        }
        let fall = self.accept(tools, now, length);
        // On the edge of stability the point swings to and fro, and V neither rises nor falls.
        // The first sweeps cannot know yet where a term bends.
        if self.sweeps > 3 && expected > 50.0 * now.noise() && fall < 0.1 * expected {
            self.back_off(false);
            return Ok(None);
        }
        self.cadence
            .note_stretch(length, fall, self.nesterov.streak == 0);
        self.ease();
        let is_slow = self.nesterov.streak > 0 || self.cadence.rate.powi(length as i32) > FAST;
        Ok((length == LONGEST_STRETCH && is_aligned && is_slow).then_some(fall))
    }

    /// Returns how far V fell.
    fn accept(&mut self, tools: &mut Tools, now: Evaluation, length: u64) -> f64 {
        let fall = now.fall_since(&self.best);
        tools.test.note(&now, length as f64, fall);
        tools.corrector.note_sweeps(fall, &now);
        self.best = now;
        fall
    }

    fn is_worse(&self, now: &Evaluation) -> bool {
        let (best, rise) = (&self.best, now.objective() - self.best.objective());
        if rise.abs() <= best.noise() {
            let is_confirmed = now.step > best.step || rise > best.value.noise + best.jitter;
            now.rise > 0.0 && is_confirmed && now.step > 1e3 * now.floor
        } else {
            rise > 0.0 || rise.is_nan()
        }
    }

    fn restore(&mut self, pass: &mut GlobalPass, corrector: &mut Corrector) -> Result<()> {
        pass.move_to(|view| view.return_to_checkpoint())?;
        let value = pass.refresh(EvaluateAt::Iterate)?;
        corrector.is_current = false;
        pass.probe(&corrector.nudges)?;
        self.best = pass.measure(value, self.damping)?;
        Ok(())
    }

    /// Blames the extrapolation if there was one, then the over-relaxation, and τ last.
    fn back_off(&mut self, rose: bool) {
        if std::mem::take(&mut self.nesterov.streak) > 0 || self.cadence.blame_relaxation() {
            return;
        }
        self.damping = (2.0 * self.damping).min(MOST_DAMPING);
        if std::mem::take(&mut self.was_eased) {
            self.patience = (4 * self.patience).min(MOST_PATIENCE);
        }
        self.calm = 0;
        if rose {
            self.stretch = self.stretch.div_ceil(2);
        }
    }

    /// Lengthens the stretches and the steps after a good stretch.
    fn ease(&mut self) {
        self.stretch = (2 * self.stretch).min(LONGEST_STRETCH);
        self.calm = self.calm.saturating_add(1);
        if self.damping > 1.0 && self.calm >= self.patience {
            if std::mem::replace(&mut self.was_eased, true) {
                self.patience = self.patience.div_ceil(2);
            }
            (self.damping, self.calm) = (0.5 * self.damping, 0);
        }
    }
}
