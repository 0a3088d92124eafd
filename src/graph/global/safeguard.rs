//! The tuned method's global steps, every few sweeps.
//!
//! They make V fall from one to the next: a stretch of sweeps that raised it is undone, and τ is
//! doubled. While all goes well they extrapolate with Nesterov's weights, which cuts the sweeps
//! that an ill-conditioned problem needs to about their square root.

use super::certificate::{EvaluateAt, Evaluation};
use super::instance::{GlobalPass, GroupView};
use crate::Result;
use crate::graph::terms::term::RUNAWAY;

const LONGEST_STRETCH: u64 = 8;
const MOST_DAMPING: f64 = 1e30;
const MOST_PATIENCE: u32 = 1024;
/// V has no lower bound if it is below this,
const BOTTOM: f64 = -1e200;
/// or if it keeps falling at the same rate for ten to this power times the last stretch's move.
const RAY_DECADES: i32 = 11;

/// A relative step this small may be all rounding.
const ROUNDING: f64 = 1e-14;

const ITERATE: EvaluateAt = EvaluateAt::Iterate { curvatures: false };
const REMEASURE: EvaluateAt = EvaluateAt::Iterate { curvatures: true };

pub(crate) struct Safeguard {
    tolerance: f64,
    /// Of the groups' checkpoints.
    best: Evaluation,
    /// The factor on every τ.
    pub damping: f64,
    /// Sweeps until the next global step.
    pub stretch: u64,
    /// Full stretches since extrapolation last restarted. Above zero, this one was extrapolated.
    streak: u32,
    last_fall: f64,
    /// Good stretches since the damping last changed, and how many must pass before it is halved.
    calm: u32,
    patience: u32,
    was_relaxed: bool,
}

impl Safeguard {
    /// `start` evaluates the groups' checkpoints, with fresh curvatures.
    pub fn new(start: Evaluation, tolerance: f64) -> Self {
        Self {
            tolerance,
            best: start,
            damping: 1.0,
            stretch: 0,
            streak: 0,
            last_fall: f64::INFINITY,
            calm: 0,
            patience: 2,
            was_relaxed: false,
        }
    }

    pub fn best(&self) -> &Evaluation {
        &self.best
    }

    /// Returns an evaluation of the point that it leaves, if it has one.
    pub fn step(&mut self, pass: &mut GlobalPass) -> Result<Option<Evaluation>> {
        if self.stretch == 0 {
            self.stretch = 1;
            return Ok(Some(self.best));
        }
        let mut now = pass.evaluate(ITERATE, self.damping)?;
        if self.is_worse(&now) {
            self.back_off(true);
            self.best = self.restore(pass)?;
            return Ok(Some(self.best));
        }
        if now.optimality() <= self.tolerance {
            // A curvature that has fallen since it was measured would flatter the point.
            now = pass.evaluate(REMEASURE, self.damping)?;
        }
        let fall = self.best.objective - now.objective;
        if self.is_unbounded(pass, &now, fall)? {
            now.objective = f64::NEG_INFINITY;
            return Ok(Some(now));
        }
        self.review(&now, fall, pass.instance.rule.gamma);
        (self.best, self.last_fall) = (now, fall);
        if self.streak > 0 && now.optimality() > self.tolerance {
            return self.extrapolate(pass);
        }
        pass.move_to(|view| advance(view, 0.0))?;
        Ok(Some(now))
    }

    /// Evaluates the point at the end of a solve, after going back if the checkpoint is better.
    pub fn certify(&mut self, pass: &mut GlobalPass) -> Result<Evaluation> {
        let now = pass.evaluate(REMEASURE, self.damping)?;
        if self.is_worse(&now) {
            self.restore(pass)
        } else {
            Ok(now)
        }
    }

    fn is_worse(&self, now: &Evaluation) -> bool {
        let rise = now.objective - self.best.objective;
        if rise.abs() <= self.best.noise {
            now.rise > 0.0 && now.energy() > self.best.energy() && now.optimality() > ROUNDING
        } else {
            rise > 0.0 || rise.is_nan()
        }
    }

    fn restore(&self, pass: &mut GlobalPass) -> Result<Evaluation> {
        pass.move_to(return_to_checkpoint)?;
        pass.evaluate(REMEASURE, self.damping)
    }

    /// Blames the extrapolation if there was one, and τ otherwise.
    fn back_off(&mut self, rose: bool) {
        if std::mem::take(&mut self.streak) > 0 {
            return;
        }
        self.damping = (2.0 * self.damping).min(MOST_DAMPING);
        if std::mem::take(&mut self.was_relaxed) {
            self.patience = (4 * self.patience).min(MOST_PATIENCE);
        }
        self.calm = 0;
        if rose {
            self.stretch = self.stretch.div_ceil(2);
        }
    }

    /// Adapts to a stretch that did not raise V.
    fn review(&mut self, now: &Evaluation, fall: f64, gamma: f64) {
        let expected = gamma * now.energy().min(self.best.energy()) / self.damping;
        // On the edge of stability the point swings to and fro, and V neither rises nor falls.
        if expected > 100.0 * now.noise && fall < 0.05 * expected {
            return self.back_off(false);
        }
        let keeps_going = self.stretch == LONGEST_STRETCH && now.alignment >= 0.0;
        self.streak = if keeps_going {
            self.streak.saturating_add(1)
        } else {
            0
        };
        self.stretch = (2 * self.stretch).min(LONGEST_STRETCH);
        self.calm = self.calm.saturating_add(1);
        if self.damping > 1.0 && self.calm >= self.patience {
            if std::mem::replace(&mut self.was_relaxed, true) {
                self.patience = self.patience.div_ceil(2);
            }
            (self.damping, self.calm) = (0.5 * self.damping, 0);
        }
    }

    fn extrapolate(&mut self, pass: &mut GlobalPass) -> Result<Option<Evaluation>> {
        let weight = f64::from(self.streak) / (f64::from(self.streak) + 3.0);
        pass.move_to(|view| advance(view, weight))?;
        if pass.refresh(EvaluateAt::Guess)?.objective.is_finite() {
            return Ok(None);
        }
        self.streak = 0;
        self.restore(pass).map(Some)
    }

    /// Leaves the point, and its gradients, as it found them.
    fn is_unbounded(&self, pass: &mut GlobalPass, now: &Evaluation, fall: f64) -> Result<bool> {
        if now.objective < BOTTOM || now.squares > RUNAWAY.powi(2) / 1e10 {
            return Ok(true);
        }
        // Drifting down a flat valley is too slow to reach those limits, so look ahead.
        let is_due = self.streak >= 8 && self.streak.is_power_of_two();
        if !is_due || fall < self.last_fall.max(now.noise) {
            return Ok(false);
        }
        let mut keeps_falling = true;
        for decade in 1..=RAY_DECADES {
            let distance = 10_f64.powi(decade);
            pass.move_to(|view| {
                let state = &mut *view.state;
                for ((x, here), behind) in state
                    .x
                    .iter_mut()
                    .zip(state.launch.iter_mut())
                    .zip(state.checkpoint.iter())
                {
                    if decade == 1 {
                        *here = *x;
                    }
                    *x = *here + distance * (*here - behind);
                }
                view.project()
            })?;
            keeps_falling =
                pass.refresh(EvaluateAt::Guess)?.objective < now.objective - 0.5 * distance * fall;
            if !keeps_falling {
                break;
            }
        }
        pass.move_to(|view| {
            view.state.x[..view.group.own].copy_from_slice(&view.state.launch);
            Ok(())
        })?;
        pass.refresh(ITERATE)?;
        Ok(keeps_falling)
    }
}

/// Makes the point the checkpoint, and goes on by `weight` times the way from the last one.
pub(crate) fn advance(view: &mut GroupView, weight: f64) -> Result<()> {
    for (x, checkpoint) in view
        .state
        .x
        .iter_mut()
        .zip(view.state.checkpoint.iter_mut())
    {
        (*x, *checkpoint) = (*x + weight * (*x - *checkpoint), *x);
    }
    view.state
        .checkpoint_slope
        .copy_from_slice(&view.state.slope);
    if weight > 0.0 {
        view.project()?;
    }
    view.state
        .launch
        .copy_from_slice(&view.state.x[..view.group.own]);
    Ok(())
}

pub(crate) fn return_to_checkpoint(view: &mut GroupView) -> Result<()> {
    view.state.x[..view.group.own].copy_from_slice(&view.state.checkpoint);
    view.state.launch.copy_from_slice(&view.state.checkpoint);
    Ok(())
}
