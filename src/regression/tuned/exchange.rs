//! What the blocks of a shared model exchange, between threads and between ranks.
//!
//! Nobody shares a residual. A *lane* of the board holds what one writer's steps have added to the
//! image since the last global step, which is its cached gradient, and a reader adds up the lanes.
//! Each worker has a lane or, if there are fewer blocks than workers, each block. Every other rank
//! has a ghost lane, which holds the sum of its own.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::quadratic::{Gain, Move, Quadratic};
use crate::engine::parallel;
use crate::engine::{Board, Message, Reader, Versions};
use crate::kernels::columns::add_scaled;
use crate::kernels::{Buffer, Real, zeroed_vec};

const LEAST_BLOCK_WORK: usize = 20_000;
/// Adding up the lanes should stay a small part of a block's update.
const WORK_PER_EXCHANGED_ROW: usize = 4;

/// How many blocks a pass is worth cutting into, if an image has `len` numbers.
pub(super) fn useful_blocks(pass_work: usize, len: usize, workers: usize, ranks: usize) -> usize {
    let least = (WORK_PER_EXCHANGED_ROW * (workers + ranks - 1) * len).max(LEAST_BLOCK_WORK);
    if pass_work / least >= workers {
        return pass_work / least;
    }
    // L blocks that run at once take about pass_work/L + L·len/2, which is least at this L.
    let fastest = (2 * pass_work / len).isqrt();
    fastest.min(pass_work / LEAST_BLOCK_WORK).clamp(1, workers)
}

/// A worker's private memory.
#[derive(Default)]
pub(crate) struct Workspace {
    worker: usize,
    /// The worker's view of the point.
    pub(super) view: Move,
    /// The view's image when the update began.
    before: Buffer<f32>,
    /// A copy of the lane that the update writes.
    own: Buffer<f32>,
    /// The sum of the other lanes' versions that the view reflects.
    seen: Option<u64>,
    pub(super) scratch: Vec<f64>,
    pub(super) order: Vec<u32>,
    pub(super) gain: Gain,
}

impl Workspace {
    pub fn new(worker: usize) -> Self {
        Self {
            worker,
            ..Self::default()
        }
    }

    pub(super) fn fit(&mut self, model: &Quadratic) {
        let len = model.image_len();
        self.view.fit(model);
        self.order.reserve(model.groups.len());
        self.scratch.resize(model.coordinates.len(), 0.0);
        if self.own.len() != len {
            (self.own, self.before) = (zeroed_vec(len), zeroed_vec(len));
        }
    }
}

pub(super) struct Exchange {
    /// The groups of each block.
    pub blocks: Vec<Range<usize>>,
    /// This rank's lanes. Those of the ranks follow them.
    pub lanes: usize,
    is_by_block: bool,
    /// The point's image at the last global step.
    base: Buffer<f32>,
    /// The coordinates; block `b`'s are shifted by `b` cache lines.
    point: Board<f64>,
    contributions: Board<f32>,
    /// A lane whose version is zero counts as empty, whatever it holds.
    versions: Versions,
    /// For each rank, the sum of this one's versions that it has. For this rank, that which its
    /// own ghost lane has. Only the monitor touches them.
    sent: Vec<AtomicU64>,
    /// A cache line for each block: its last violation and, since the global step, its decrease
    /// and its largest violation.
    gains: Board<f64>,
}

impl Exchange {
    pub fn new(model: &Quadratic, blocks: usize, workers: usize) -> Self {
        let (len, lanes, peers) = (model.image_len(), blocks.min(workers), &model.peers);
        let ghosts = if peers.is_alone() { 0 } else { peers.size() };
        let costs = (model.groups.iter()).map(|group| model.work_of(group.coordinates.clone()));
        Self {
            blocks: parallel::balanced(costs, blocks),
            lanes,
            is_by_block: blocks < workers,
            base: zeroed_vec(len),
            point: Board::zeroed(model.coordinates.len() + blocks * f64::LANES),
            contributions: Board::zeroed((lanes + ghosts) * len),
            versions: Versions::new(0),
            sent: (0..ghosts).map(|_| AtomicU64::new(0)).collect(),
            gains: Board::zeroed(blocks * f64::LANES),
        }
    }

    /// Puts a point on the board, and empties the lanes.
    pub fn scatter(&mut self, model: &Quadratic, point: &Move, workspaces: &mut [Workspace]) {
        self.base.copy_from_slice(&point.image);
        self.versions = Versions::new(self.lanes + self.sent.len());
        self.sent.fill_with(AtomicU64::default);
        for (block, groups) in self.blocks.iter().enumerate() {
            let (span, line) = (model.span(groups), block * f64::LANES);
            self.point.store(span.start + line, &point.values[span]);
            self.gains.store(line, &[0.0; 3]);
        }
        workspaces.iter_mut().for_each(|space| space.seen = None);
    }

    /// Adds what this rank's blocks have done to the point that was scattered. Returns the sums
    /// of their `gains`.
    pub fn gather(&self, model: &Quadratic, point: &mut Move, room: &mut Workspace) -> [f64; 3] {
        let mut gains = [0.0; 3];
        for (block, groups) in self.blocks.iter().enumerate() {
            let (span, line) = (model.span(groups), block * f64::LANES);
            self.point.load(span.start + line, &mut point.values[span]);
            (0..3).for_each(|at| gains[at] += self.gains.get(line + at));
        }
        self.add_lanes(model, 0..self.lanes, &mut room.before, &mut point.image);
        gains
    }

    fn add_lanes(
        &self,
        model: &Quadratic,
        lanes: impl Iterator<Item = usize>,
        room: &mut [f32],
        image: &mut [f32],
    ) {
        for lane in lanes.filter(|&lane| self.versions.get(lane) > 0) {
            self.contributions.load(lane * room.len(), room);
            add_scaled(model.cache.simd, 1.0, room, image);
        }
    }

    fn version_of(&self, lanes: impl Iterator<Item = usize>) -> u64 {
        lanes.map(|lane| self.versions.get(lane)).sum()
    }

    fn lane_of(&self, block: usize, workspace: &Workspace) -> usize {
        match self.is_by_block {
            true => block,
            false => workspace.worker,
        }
    }

    pub fn read(&self, model: &Quadratic, block: usize, workspace: &mut Workspace) {
        let (lane, span) = (
            self.lane_of(block, workspace),
            model.span(&self.blocks[block]),
        );
        let Workspace {
            view, before, own, ..
        } = workspace;
        (self.point).load(span.start + block * f64::LANES, &mut view.values[span]);
        if self.versions.get(lane) == 0 {
            own.fill(0.0);
        } else if self.is_by_block {
            self.contributions.load(lane * own.len(), own);
        }
        let others = (0..self.lanes + self.sent.len()).filter(|&other| other != lane);
        let seen = Some(self.version_of(others.clone()));
        if std::mem::replace(&mut workspace.seen, seen) != seen || self.is_by_block {
            view.image.copy_from_slice(&self.base);
            add_scaled(model.cache.simd, 1.0, own, &mut view.image);
            self.add_lanes(model, others, before, &mut view.image);
        }
        before.copy_from_slice(&view.image);
    }

    /// The update's steps went into the view's image multiplied by `stretch`.
    pub fn publish(&self, model: &Quadratic, block: usize, stretch: f64, space: &mut Workspace) {
        let (lane, span) = (self.lane_of(block, space), model.span(&self.blocks[block]));
        let Workspace {
            view,
            before,
            own,
            gain,
            ..
        } = space;
        let (line, gains, simd) = (block * f64::LANES, &self.gains, model.cache.simd);
        self.point.store(span.start + line, &view.values[span]);
        gains.set(line, gain.violation);
        gains.set(line + 1, gains.get(line + 1) + gain.decrease);
        gains.set(line + 2, gains.get(line + 2).max(gain.violation));
        add_scaled(simd, -1.0, &view.image, before);
        add_scaled(simd, -stretch.recip() as f32, before, own);
        self.contributions.store(lane * own.len(), own);
        self.versions.bump(lane);
        if stretch != 1.0 {
            space.seen = None;
        }
    }

    /// Appends the sum of this rank's lanes, unless `peer` has it already.
    pub fn export(&self, model: &Quadratic, peer: usize, message: &mut Message) {
        let (version, len) = (self.version_of(0..self.lanes), self.base.len());
        let is_news = |rank: usize| self.sent[rank].swap(version, Relaxed) != version;
        if !is_news(peer) {
            return message.push(0);
        }
        // This lane's version stays zero, so the workers do not count the sum twice.
        let start = (self.lanes + model.peers.rank()) * len;
        if is_news(model.peers.rank()) {
            let [mut room, mut sum] = [(); 2].map(|()| vec![0.0; len]);
            self.add_lanes(model, 0..self.lanes, &mut room, &mut sum);
            self.contributions.store(start, &sum);
        }
        message.push(1);
        self.contributions.export(start, len, message);
    }

    pub fn import(&self, peer: usize, message: &mut Reader<'_>) {
        if message.word() != 0 {
            let (lane, len) = (self.lanes + peer, self.base.len());
            self.contributions.import(lane * len, len, message);
            self.versions.bump(lane);
        }
    }
}
