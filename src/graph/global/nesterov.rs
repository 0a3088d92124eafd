//! Extrapolation between stretches of sweeps, with Nesterov's weights. It cuts the sweeps that an
//! ill-conditioned problem needs to about their square root, where no correction does better.

use super::evaluation::{EvaluateAt, Evaluation};
use super::instance::{GlobalPass, GroupView};
use crate::Result;

/// V has no lower bound if it keeps falling at the same rate for ten to this power times the last
/// stretch's move.
const RAY_DECADES: i32 = 11;

#[derive(Default)]
pub(super) struct Nesterov {
    /// Stretches since it last restarted. Above zero, the current one was extrapolated.
    pub streak: u32,
    last_fall: f64,
}

impl Nesterov {
    /// Whether the last stretch went on in the direction of the extrapolation before it.
    pub fn is_aligned(&self, pass: &mut GlobalPass) -> Result<bool> {
        if self.streak == 0 {
            return Ok(true);
        }
        let parts = pass.visit(|view| {
            let mut sum = 0.0;
            view.for_each_coordinate(|state, at, forces, _| {
                sum += forces.metric
                    * (forces.x - state.launch[at])
                    * (forces.x - state.checkpoint[at]);
            })?;
            Ok(sum)
        })?;
        Ok(pass.instance.peers.sum_of(parts.iter().sum::<f64>())? >= 0.0)
    }

    /// Makes the point the checkpoint, and goes on along the way from the last one. Says whether V
    /// is finite there.
    pub fn extrapolate(&mut self, pass: &mut GlobalPass, fall: f64) -> Result<bool> {
        (self.streak, self.last_fall) = (self.streak.saturating_add(1), fall);
        let weight = f64::from(self.streak) / (f64::from(self.streak) + 3.0);
        pass.move_to(|view| {
            view.state.launch.copy_from_slice(&view.state.checkpoint);
            view.keep();
            let state = &mut *view.state;
            for (x, behind) in state.x.iter_mut().zip(state.launch.iter()) {
                *x += weight * (*x - behind);
            }
            view.project()?;
            view.state
                .launch
                .copy_from_slice(&view.state.x[..view.group.own]);
            Ok(())
        })?;
        Ok(pass.refresh(EvaluateAt::Guess)?.objective.is_finite())
    }

    /// Drifting down a flat valley is too slow to overflow, so this looks ahead now and then. It
    /// leaves the point, and its gradients, as it found them.
    pub fn sees_no_bottom(
        &self,
        pass: &mut GlobalPass,
        now: &Evaluation,
        fall: f64,
    ) -> Result<bool> {
        let is_due = self.streak >= 8 && self.streak.is_power_of_two();
        if !is_due || fall < self.last_fall.max(now.noise()) {
            return Ok(false);
        }
        let mut keeps_falling = true;
        for decade in 1..=RAY_DECADES {
            let distance = 10_f64.powi(decade);
            pass.move_to(|view| look_ahead(view, distance, decade == 1))?;
            let objective = pass.refresh(EvaluateAt::Guess)?.objective;
            keeps_falling = objective < now.objective() - 0.5 * distance * fall;
            if !keeps_falling {
                break;
            }
        }
        pass.move_to(|view| {
            view.state.x[..view.group.own].copy_from_slice(&view.state.launch);
            Ok(())
        })?;
        pass.refresh(EvaluateAt::Iterate)?;
        pass.measure_forces(now.value)?;
        Ok(keeps_falling)
    }
}

/// The launch holds the point itself meanwhile.
fn look_ahead(view: &mut GroupView, distance: f64, is_first: bool) -> Result<()> {
    let state = &mut *view.state;
    if is_first {
        state.launch.copy_from_slice(&state.x[..view.group.own]);
    }
    for ((x, here), behind) in state
        .x
        .iter_mut()
        .zip(state.launch.iter())
        .zip(state.checkpoint.iter())
    {
        *x = here + distance * (here - behind);
    }
    view.project()
}
