//! The factors that a process reads and does not own, and how they travel.

use super::side::{Side, within};
use super::state::State;
use crate::Result;
use crate::engine::{Ghosts, Message, Peers, Reader, refresh_ghosts};
use crate::kernels::Real;

impl<T: Real> State<T> {
    /// Brings every ghost up to date, with the workers stopped.
    pub fn refresh_ghosts(&self) -> Result<()> {
        refresh_ghosts(self, self.blocks())
    }

    /// Puts every process's factors on this one's board, and not only those that it reads.
    pub fn fetch_all(&self) -> Result<()> {
        refresh_ghosts(&Everything(self), self.blocks())
    }

    /// The side of a peer's block, and its number in that side's `blocks`.
    fn locate_at(&self, peer: usize, block: usize) -> (&Side<T>, usize) {
        let (side, number) = self.locate(block);
        let side = &self.sides[side];
        (side, side.block_of(peer, number - side.own.start))
    }
}

impl<T: Real> Ghosts for State<T> {
    fn peers(&self) -> &Peers {
        &self.peers
    }

    fn export(&self, block: usize, peer: usize, message: &mut Message) {
        if let Some(implicit) = &self.implicit {
            let (side, number) = self.locate(block);
            implicit.export(side, number, message);
        }
        let (side, rows) = self.rows_of(block);
        let (side, layout) = (&self.sides[side], self.layout);
        let list = &side.routes.exports[peer];
        for &row in &list[within(list, &rows)] {
            (side.board).export(row as usize * layout.width, layout.used, message);
        }
    }

    fn import(&self, block: usize, peer: usize, message: &mut Reader<'_>) {
        let ((side, number), layout) = (self.locate_at(peer, block), self.layout);
        if let Some(implicit) = &self.implicit {
            implicit.import(self.locate(block).0, number, message);
        }
        let list = &side.routes.imports[peer];
        for &row in &list[within(list, &side.blocks[number])] {
            (side.board).import(row as usize * layout.width, layout.used, message);
            side.repack(row as usize..row as usize + 1, layout);
        }
    }
}

/// Treats every row as a ghost on every process.
struct Everything<'a, T: Real>(&'a State<T>);

impl<T: Real> Ghosts for Everything<'_, T> {
    fn peers(&self) -> &Peers {
        &self.0.peers
    }

    fn export(&self, block: usize, _: usize, message: &mut Message) {
        let ((side, rows), width) = (self.0.rows_of(block), self.0.layout.width);
        (self.0.sides[side].board).export(rows.start * width, rows.len() * width, message);
    }

    fn import(&self, block: usize, peer: usize, message: &mut Reader<'_>) {
        let ((side, number), width) = (self.0.locate_at(peer, block), self.0.layout.width);
        let rows = &side.blocks[number];
        (side.board).import(rows.start * width, rows.len() * width, message);
        side.repack(rows.clone(), self.0.layout);
    }
}
