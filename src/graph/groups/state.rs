//! What a group holds privately, and how it trades with the board.

use super::layout::{Group, Layout};
use crate::engine::Board;
use crate::graph::terms::curvature::Timer;
use crate::kernels::{Buffer, zeroed_vec};

/// A group's private memory. [`Group`] describes how it is indexed.
pub(crate) struct State {
    /// The own coordinates, then the halo.
    pub x: Buffer<f64>,
    /// The last move of each of those, since the gradients were refreshed.
    pub moves: Buffer<f64>,
    /// For each slot, the cached derivative and curvature.
    pub gradients: Buffer<f64>,
    pub curvatures: Buffer<f64>,
    /// For each slot of an agent with one coordinate, how the derivative changed with its last
    /// move, over the agent's own curvature.
    pub couplings: Buffer<f32>,
    /// For each agent, when it next measures its curvature.
    pub timers: Vec<Timer>,
    /// The own coordinates at the last point whose objective is known to be good.
    pub checkpoint: Buffer<f64>,
    /// The slope of V, less its ℓ1 part, at the last evaluation and at the checkpoint. In a block
    /// whose prox does not separate, it is the gradient mapping.
    pub slope: Buffer<f64>,
    pub checkpoint_slope: Buffer<f64>,
    /// The own coordinates as the last global step left them.
    pub launch: Buffer<f64>,
}

impl State {
    /// Pages are first touched by the worker that first uses them.
    pub fn new(group: &Group) -> Self {
        Self {
            x: zeroed_vec(group.coordinates),
            moves: zeroed_vec(group.coordinates),
            gradients: zeroed_vec(group.slots),
            curvatures: zeroed_vec(group.slots),
            couplings: zeroed_vec(group.slots),
            timers: vec![Timer::default(); group.agents.len()],
            checkpoint: zeroed_vec(group.own),
            slope: zeroed_vec(group.own),
            checkpoint_slope: zeroed_vec(group.own),
            launch: zeroed_vec(group.own),
        }
    }

    /// Copies the halo from the board.
    pub fn read_values(&mut self, layout: &Layout, group: &Group, board: &Board<f64>) {
        for border in group.as_reader.iter().map(|&at| &layout.borders[at]) {
            for (at, slot) in border.halo.clone().zip(border.values.clone()) {
                let x = board.get(slot);
                self.moves[at] = x - std::mem::replace(&mut self.x[at], x);
            }
        }
    }

    /// Copies other groups' gradients, and perhaps their curvatures, from the board.
    pub fn read_gradients(
        &mut self,
        layout: &Layout,
        group: &Group,
        board: &Board<f64>,
        curvatures: bool,
    ) {
        for border in group.as_owner.iter().map(|&at| &layout.borders[at]) {
            board.load(
                border.gradients.start,
                &mut self.gradients[border.inbox.clone()],
            );
            if curvatures {
                board.load(
                    border.curvatures.start,
                    &mut self.curvatures[border.inbox.clone()],
                );
            }
        }
    }

    /// Stores the coordinates that other groups read.
    pub fn publish_values(&self, layout: &Layout, group: &Group, board: &Board<f64>) {
        for border in group.as_owner.iter().map(|&at| &layout.borders[at]) {
            for (slot, &at) in border.values.clone().zip(&border.exported) {
                board.set(slot, self.x[at as usize]);
            }
        }
    }

    /// Stores the gradients, and perhaps the curvatures, that other groups need.
    pub fn publish_gradients(
        &self,
        layout: &Layout,
        group: &Group,
        board: &Board<f64>,
        curvatures: bool,
    ) {
        for border in group.as_reader.iter().map(|&at| &layout.borders[at]) {
            for (slot, at) in border.gradients.clone().zip(border.halo.clone()) {
                board.set(slot, group.others(at, &self.gradients));
            }
            if curvatures {
                for (slot, at) in border.curvatures.clone().zip(border.halo.clone()) {
                    board.set(slot, group.others(at, &self.curvatures));
                }
            }
        }
    }
}
