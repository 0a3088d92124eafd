//! What a network needs to know about a problem: who writes which board slots, and who reads them.

use std::ops::Range;

use super::{Board, Measure, Problem, Tally, Turn};
use crate::Result;

/// A problem whose blocks are agents, with the workspace that updates them.
pub(crate) trait Networked {
    fn agents(&self) -> usize;

    /// All that one agent reads of what another writes.
    fn channels(&self) -> Vec<Channel>;

    fn board(&self, index: usize) -> &Board<f64>;

    /// One whole update, from whatever the boards hold. See [`update`].
    fn update(&mut self, turn: Turn) -> Result<()>;

    /// As [`Problem::observe`].
    fn observe(&self, sweep: &Tally) -> Measure;

    /// Every agent's own coordinates, in the data's units.
    fn point(&self) -> Result<Vec<f64>>;
}

/// A run of board slots that one agent writes and another reads.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    pub writer: usize,
    pub reader: usize,
    pub board: usize,
    pub slots: Range<usize>,
    /// Whether they hold derivatives of the writer's term, and not its coordinates.
    pub is_derivative: bool,
}

/// The four steps of an update, as a worker takes them.
pub(crate) fn update<P: Problem>(
    problem: &P,
    turn: Turn,
    workspace: &mut P::Workspace,
) -> Result<()> {
    problem.read(turn, workspace);
    problem.respond(turn, workspace)?;
    problem.publish(turn, workspace);
    Ok(())
}
