//! Paths of decreasing α, and choosing α on them by cross-validation.

mod curve;
mod folds;
mod lanes;
mod validation;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

pub use curve::{Validation, area_under_curve};
use lanes::Lanes;
use parking_lot::Mutex;
pub(super) use validation::workers_for_folds;

use super::follower::{Follower, Moments};
use super::{Alpha, Fit, Hooks, Solver};
use crate::engine::Team;
use crate::{Method, Result, Settings, Status};

/// A path is worth another worker for each so much work in a pass over its matrix…
const WORK_PER_LANE: usize = 4_000;
/// …up to so many.
const MOST_LANES: usize = 25;
/// With fewer lanes than this, and more workers, sharing each solve is faster.
const FEW_LANES: usize = 4;
/// So it is if a dense support may grow beyond this, as each lane would keep a factor of it.
const LARGEST_DENSE_SUPPORT: usize = 1500;
const LEAST_FOLLOWED_VALUES: usize = 4;

/// How many workers a path can use, if a pass over its matrix takes this much work.
fn useful_lanes(work: usize) -> usize {
    (1 + work / WORK_PER_LANE).min(MOST_LANES)
}

impl Solver<'_> {
    /// The values of the default path: evenly spaced in logarithm, down from the largest α.
    pub fn alphas(&mut self) -> Result<Vec<f64>> {
        let (largest, matrix) = (self.largest_alpha()?, self.point.design.matrix);
        let usual_end = if self.point.split.features > matrix.rows() {
            1e-2
        } else {
            1e-4
        };
        let (end, len) = (
            self.options.path_end.unwrap_or(usual_end),
            self.options.path_length,
        );
        let alpha = |index: usize| largest * end.powf(index as f64 / (len - 1).max(1) as f64);
        Ok((0..len).map(alpha).collect())
    }

    /// Solves at each α, from the solutions before it. Descending values are fastest, and the workers
    /// then share them. The next solve starts from the last fit.
    ///
    /// The time limit covers the whole path. A fit that it or a cancellation stops is the last.
    pub fn path(&mut self, alphas: &[f64]) -> Result<Vec<Fit>> {
        self.path_with(alphas, Hooks::default())
    }

    /// As [`path`](Self::path). Of the hooks it uses `tuning`, which is told how many values are solved.
    pub fn path_with(&mut self, alphas: &[f64], hooks: Hooks<'_>) -> Result<Vec<Fit>> {
        self.together(|solver| solver.descend(alphas, hooks.tuning))
    }

    /// Whether a [`Follower`] should solve a path. The tuned method has groups, ranks, and exact
    /// steps for features without a penalty.
    fn is_followed(&self, alphas: &[f64]) -> bool {
        let (settings, options) = (&self.settings, &self.options);
        let suits = settings.method == Method::Tuned
            && settings.peers.is_alone()
            && settings.tolerance != Some(0.0)
            && options.groups.is_none()
            && alphas.len() >= LEAST_FOLLOWED_VALUES
            && alphas.is_sorted_by(|a, b| a >= b);
        suits || options.follower_only().is_some()
    }

    fn descend(
        &mut self,
        alphas: &[f64],
        mut tuning: Option<&mut dyn FnMut(usize, usize)>,
    ) -> Result<Vec<Fit>> {
        (alphas.iter()).try_for_each(|&alpha| Alpha::Value(alpha).validate())?;
        let started = Instant::now();
        let mut show = tuning
            .as_mut()
            .map(|tuning| |done| tuning(done, alphas.len()));
        let followed = match self.is_followed(alphas) {
            true => self.follow(alphas, started, show.as_mut().map(|show| show as _))?,
            false => Vec::new(),
        };
        let (is_followed, mut fits) = (!followed.is_empty(), Vec::new());
        let mut followed = followed.into_iter();
        for &alpha in alphas {
            let fit = match followed.next() {
                Some(fit) if !self.needs_second_try(&fit) => fit,
                found => {
                    if let Some(found) = found {
                        self.start = found.report.objective.is_finite().then_some(found.model);
                    }
                    show.iter_mut().for_each(|show| show(fits.len()));
                    self.run(
                        alpha,
                        &remaining(&self.settings, started),
                        Hooks::default(),
                        None,
                    )?
                }
            };
            let is_last = is_stopped(&fit);
            fits.push(fit);
            if is_last {
                break;
            }
        }
        if let Some(last) = fits
            .last()
            .filter(|last| is_followed && last.report.objective.is_finite())
        {
            self.start = Some(last.model.clone());
        }
        Ok(fits)
    }

    /// Whether a follower's fit should be solved again on its own, from the samples and, where the
    /// tuned method applies, with its exact steps.
    fn needs_second_try(&self, fit: &Fit) -> bool {
        match fit.report.status {
            Status::Stalled | Status::Diverged => true,
            Status::SweepLimit => self.settings.max_sweeps.is_none(),
            Status::Converged => {
                fit.duality_gap.is_none() && self.options.follower_only().is_none()
            }
            Status::TimeLimit | Status::Interrupted => false,
        }
    }

    /// The fits up to the first that was stopped, or none if the solves are better shared.
    fn follow(
        &mut self,
        alphas: &[f64],
        started: Instant,
        show: Option<&mut dyn FnMut(usize)>,
    ) -> Result<Vec<Fit>> {
        self.employ(useful_lanes(self.point.design.work()))?;
        let (point, options, settings, team) =
            (&self.point, &self.options, &self.settings, &self.team);
        let moments = Moments::if_cheaper(point, options, alphas.len(), None, team)?;
        let lanes = Lanes::new(1, alphas.len(), team.len());
        let is_narrow = lanes.per_fold < team.len().min(FEW_LANES);
        let matrix = &point.design.matrix;
        let is_bulky = matrix.is_dense()
            && point.datafit.is_quadratic()
            && matrix.rows().min(matrix.cols()) > LARGEST_DENSE_SUPPORT;
        if (is_narrow || is_bulky) && moments.is_none() && options.follower_only().is_none() {
            return Ok(Vec::new());
        }
        let setup = started.elapsed();
        let (fits, done) = (Mutex::new(vec![None; alphas.len()]), AtomicUsize::new(0));
        let source = moments.as_ref().map(|moments| (moments, None));
        let solve = |follower: &mut Follower<'_>, _, index: usize, team: &Team| {
            let fit = follower.run(
                alphas[index],
                &remaining(settings, started),
                team,
                Hooks::default(),
            )?;
            if is_stopped(&fit) {
                lanes.end_at(index + 1);
            }
            fits.lock()[index] = Some(fit);
            // The count guards no data.
            done.fetch_add(1, Ordering::Relaxed);
            Ok(())
        };
        let mut progress = show.map(|show| || show(done.load(Ordering::Relaxed)));
        let start = |_, _: &Team| Ok(Follower::new(point, options, source, settings.seed));
        lanes.run(
            (team, false),
            start,
            solve,
            progress.as_mut().map(|show| show as _),
        )?;
        let mut fits: Vec<Fit> = fits
            .into_inner()
            .into_iter()
            .take(lanes.end())
            .flatten()
            .collect();
        for fit in &mut fits {
            (fit.report.threads, fit.report.pinned) = (team.len(), team.pinned());
        }
        if let Some(first) = fits.first_mut() {
            first.report.seconds.setup +=
                (setup + std::mem::take(&mut self.unreported)).as_secs_f64();
        }
        Ok(fits)
    }
}

/// The settings, with what is left of their time limit.
pub(super) fn remaining(settings: &Settings, started: Instant) -> Settings {
    Settings {
        time_limit: (settings.time_limit).map(|limit| limit.saturating_sub(started.elapsed())),
        ..settings.clone()
    }
}

fn is_stopped(fit: &Fit) -> bool {
    matches!(fit.report.status, Status::TimeLimit | Status::Interrupted)
}
