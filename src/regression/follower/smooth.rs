//! What a follower needs of a loss, however that is held.

use super::rule::{Member, Rules};
use crate::Result;
use crate::engine::Team;
use crate::regression::loss::Residuals;

/// The loss, as a function of the working set's coefficients.
pub(super) trait Smooth: Send {
    /// The root mean square of the residuals at w = 0.
    fn null_residual(&self) -> f64;

    /// A column's factor, which takes its coefficient to the data's units.
    fn scale(&self, feature: usize) -> f64;

    /// Moves to the members' values, and returns the loss there.
    fn evaluate(&mut self, members: &[Member], team: &Team) -> Result<f64>;

    /// How much rounding can have changed the loss.
    fn noise(&self) -> f64;

    /// Takes the correlations that are missing.
    fn correlate(&self, members: &mut [Member], team: &Team) -> Result<()>;

    /// The loss's share of the duality gap, at a scale of the residuals.
    fn gap(&self, scale: f64) -> f64;

    /// The coefficients outside the working set that violate their conditions. It notes those
    /// whose correlations are above the `near` share of their thresholds.
    fn scan(
        &mut self,
        members: &[Member],
        rules: Rules<'_>,
        near: f64,
        team: &Team,
    ) -> Result<Vec<Member>>;

    /// Drops the members that will stay zero, and adds those noted by the last scan, as judged by
    /// this share of their thresholds. Returns how many joined.
    fn revise(&mut self, members: &mut Vec<Member>, rules: Rules<'_>, share: f64) -> usize;

    /// Builds a quadratic model at the present point, and makes room for minimising it.
    fn prepare(&mut self, members: &mut [Member], aim: &Aim, team: &Team) -> Result<()>;

    /// Writes the members' values at the model's minimum to `goal`. It is called once for each
    /// model, as the engine's update, and so must not allocate or lock.
    fn minimise(&mut self, members: &[Member], aim: &Aim, goal: &mut [f64]);

    /// The intercepts in the data's units.
    fn intercepts(&self, members: &[Member]) -> Vec<f64>;

    /// What is known of the samples that have no weight in the fit.
    fn held_out(&self, members: &[Member]) -> HeldOut<'_>;
}

/// How the present point fits the held-out samples.
pub(in crate::regression) enum HeldOut<'f> {
    MeanLoss(f64),
    Samples(&'f Residuals),
}

/// How well a model must be minimised, and what came before it.
#[derive(Clone, Copy, Default)]
pub(super) struct Aim {
    /// The optimality that is wanted, and the present one.
    pub target: f64,
    pub optimality: f64,
    pub loss: f64,
    pub penalty: f64,
    pub has_gap: bool,
    /// Whether only an exact minimum can confirm the point.
    pub wants_exact: bool,
    /// The earlier models at this α.
    pub models: u32,
    /// Whether the last model was of little use, or overshot.
    pub has_misled: bool,
    /// How many models in a row have gained nothing.
    pub fruitless: u32,
}
