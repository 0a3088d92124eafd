//! The borders between groups on different ranks.

use std::ops::Range;

use super::instance::Instance;
use crate::Result;
use crate::engine::{Ghosts, Message, Peers, Reader, refresh_ghosts};

impl Instance {
    /// Brings every border with another rank up to date, with the workers stopped.
    pub fn refresh_ghosts(&self) -> Result<()> {
        refresh_ghosts(self, self.own.len())
    }

    /// Copies the coordinates of other ranks' groups, so that `point` is whole.
    pub fn fetch_point(&self) -> Result<()> {
        refresh_ghosts(&Coordinates(self), self.own.len())
    }

    /// The board slots that a group writes for the groups of one rank.
    fn slots(&self, writer: usize, rank: usize) -> impl Iterator<Item = Range<usize>> {
        let (group, borders) = (&self.layout.groups[writer], &self.layout.borders);
        let is_there = move |group: usize| group / self.own.len() == rank;
        let read = group.as_owner.iter().map(|&at| &borders[at]);
        let reading = group.as_reader.iter().map(|&at| &borders[at]);
        let values = read.filter(move |border| is_there(border.reader));
        let gradients = reading.filter(move |border| is_there(border.owner));
        (values.map(|border| border.values.clone()))
            .chain(gradients.map(|border| border.gradients.start..border.curvatures.end))
    }
}

impl Ghosts for Instance {
    fn peers(&self) -> &Peers {
        &self.peers
    }

    fn export(&self, block: usize, peer: usize, message: &mut Message) {
        for slots in self.slots(self.own.start + block, peer) {
            self.board.export(slots.start, slots.len(), message);
        }
    }

    fn import(&self, block: usize, peer: usize, message: &mut Reader<'_>) {
        for slots in self.slots(peer * self.own.len() + block, self.peers.rank()) {
            self.board.import(slots.start, slots.len(), message);
        }
    }
}

/// Treats every group's own coordinates as ghosts on every rank.
struct Coordinates<'a>(&'a Instance);

impl Ghosts for Coordinates<'_> {
    fn peers(&self) -> &Peers {
        &self.0.peers
    }

    fn export(&self, block: usize, _: usize, message: &mut Message) {
        let (group, state) = self.0.block(block);
        message.put(&state.x[..group.own]);
    }

    fn import(&self, block: usize, peer: usize, message: &mut Reader<'_>) {
        let (state, x) = (
            &self.0.states[peer * self.0.own.len() + block],
            message.take(),
        );
        state.take().x[..x.len()].copy_from_slice(x);
    }
}
