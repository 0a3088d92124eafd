//! The traffic between ranks while their workers run. The monitor's thread carries it.
//!
//! Every rank has a schedule of the same shape. An update message tells one peer how far this
//! rank's frontier has come, and brings the ghosts of the blocks that it has passed, and the tally
//! of each sweep that it has finished. So one message does three jobs:
//!
//! - **Ghosts.** They are read off the board when the message is made, and a message is made only
//!   when the last has left. So newer values replace unsent ones, and no queue grows.
//! - **Flow control.** No ticket starts more than a *lead* beyond the frontier of the slowest peer,
//!   as last heard. That makes D1 and D2 hard across ranks; `bounds` has the arithmetic.
//! - **Reduction.** Each rank adds up a sweep's tallies when the last of them arrives, in the order
//!   of the ranks. So all monitors see the same samples, and nobody waits for them.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Idle, Link, Message, Peers, Reader};
use crate::Result;
use crate::engine::Tally;
use crate::engine::schedule::Schedule;
use crate::engine::tallies::Tallies;

/// While the workers have tickets to take, what arrives can wait this long. A commit wakes the
/// monitor sooner.
const UNHURRIED: Duration = Duration::from_micros(500);

/// The slots of a problem's board that are copies of other ranks' slots.
pub(crate) trait Ghosts {
    fn peers(&self) -> &Peers;

    /// Appends what `peer` reads of all that one of this rank's blocks publishes.
    fn export(&self, block: usize, peer: usize, message: &mut Message);

    /// Stores what `peer` exported of its block of that number.
    fn import(&self, block: usize, peer: usize, message: &mut Reader<'_>);
}

/// Brings every ghost of the first `blocks` blocks up to date, with all workers stopped.
pub(crate) fn refresh_ghosts(ghosts: &dyn Ghosts, blocks: usize) -> Result<()> {
    /// Several rounds keep the messages small beside the board.
    const BYTES_PER_ROUND: u64 = 1 << 20;
    let peers = ghosts.peers();
    if peers.is_alone() {
        return Ok(());
    }
    let (mut exported, mut imported) = (0, vec![0; peers.size()]);
    while peers.others().any(|peer| imported[peer] < blocks) || exported < blocks {
        let (mut messages, first) = (peers.messages(), exported);
        while exported < blocks
            && messages.iter().map(Message::bytes).sum::<u64>() < BYTES_PER_ROUND
        {
            (peers.others()).for_each(|peer| ghosts.export(exported, peer, &mut messages[peer]));
            exported += 1;
        }
        let count = (exported - first) as u64;
        messages.iter_mut().for_each(|message| message.push(count));
        let mut received = peers.exchange(messages)?;
        for peer in peers.others() {
            let count = received[peer].words.pop().unwrap_or(0) as usize;
            let mut reader = received[peer].reader();
            for block in imported[peer]..imported[peer] + count {
                ghosts.import(block, peer, &mut reader);
            }
            imported[peer] += count;
        }
    }
    Ok(())
}

/// Where one rank stands, as this one knows it.
#[derive(Clone, Default)]
struct Peer {
    /// Its frontier as last heard, and ours as last told to it.
    heard: u64,
    told: u64,
    /// Its tallies of the sweeps that have not been added up, and ours that it has not been sent.
    tallies: VecDeque<Tally>,
    unsent: Vec<Tally>,
    /// Whether its last message of this stretch has come, and whether ours has gone.
    has_left: bool,
    is_dismissed: bool,
}

pub(in crate::engine) struct Relay {
    peers: Peers,
    ranks: Vec<Peer>,
    blocks: u64,
    /// The sweeps of this rank whose tallies are queued.
    tallied: u64,
    /// The sweeps that every rank is known to have finished.
    pub sweeps: u64,
    idle: Idle,
    is_sending: bool,
}

impl Relay {
    pub fn new(peers: &Peers, blocks: usize) -> Self {
        Self {
            peers: peers.clone(),
            ranks: vec![Peer::default(); peers.size()],
            blocks: blocks as u64,
            tallied: 0,
            sweeps: 0,
            idle: Idle::new(),
            is_sending: false,
        }
    }

    /// Sleeps until there may be something to send or receive.
    pub fn sleep(&self, schedule: &Schedule, frontier: u64) {
        let pause = match self.is_sending || schedule.is_held_back() {
            true => self.idle.pause(),
            false => self.idle.pause().max(UNHURRIED),
        };
        schedule.wake_beyond(frontier);
        schedule.sleep(pause);
    }

    /// Whether a peer has stopped its workers before `end` sweeps, so that this rank must too.
    pub fn is_deserted(&self, end: u64) -> bool {
        let end = end.saturating_mul(self.blocks);
        (self.ranks.iter()).any(|peer| peer.has_left && peer.heard < end)
    }

    /// The sum of the next sweep's tallies, once all are in.
    pub fn next_sweep(&mut self) -> Option<Tally> {
        if self.ranks.iter().any(|rank| rank.tallies.is_empty()) {
            return None;
        }
        let mut sum = Tally::default();
        let tallies = self.ranks.iter_mut().flat_map(|r| r.tallies.pop_front());
        tallies.for_each(|tally| sum += tally);
        self.sweeps += 1;
        Some(sum)
    }

    /// Sends and receives what it can without waiting. Returns the frontier that it saw.
    pub fn pump(
        &mut self,
        ghosts: &dyn Ghosts,
        schedule: &Schedule,
        tallies: &Tallies,
        is_leaving: bool,
    ) -> u64 {
        let (peers, frontier) = (self.peers.clone(), schedule.frontier());
        let Some(mut link) = peers.link() else {
            return frontier;
        };
        while self.tallied < frontier / self.blocks {
            let tally = tallies.sum(self.tallied);
            self.ranks[peers.rank()].tallies.push_back(tally);
            (peers.others()).for_each(|peer| self.ranks[peer].unsent.push(tally));
            self.tallied += 1;
        }
        self.is_sending = false;
        for peer in peers.others() {
            let Peer {
                told, is_dismissed, ..
            } = self.ranks[peer];
            if (told < frontier || is_leaving) && !is_dismissed && link.transport.is_sent(peer) {
                // Workers that were halted may have committed tickets beyond the frontier.
                let end = if is_leaving {
                    schedule.committed_end()
                } else {
                    frontier
                };
                self.tell(&mut link, ghosts, peer, [frontier, end], is_leaving);
            }
        }
        for peer in peers.others() {
            while !self.ranks[peer].has_left
                && let Some(words) = link.transport.try_receive(peer)
            {
                self.hear(ghosts, peer, &Message { words });
            }
            self.is_sending |= !link.transport.is_sent(peer);
        }
        let slowest = peers.others().map(|peer| self.ranks[peer].heard).min();
        schedule.hear(slowest.unwrap_or(frontier));
        frontier
    }

    /// Ends a stretch, once this rank's workers have left. Afterwards every ghost is fresh, every
    /// rank has the same tallies, and no message is under way.
    pub fn drain(&mut self, ghosts: &dyn Ghosts, schedule: &Schedule, tallies: &Tallies) {
        loop {
            self.pump(ghosts, schedule, tallies, true);
            let is_done = |peer: usize| self.ranks[peer].has_left && self.ranks[peer].is_dismissed;
            if !self.is_sending && self.peers.others().all(is_done) {
                break;
            }
            self.idle.wait();
        }
        for peer in &mut self.ranks {
            (peer.has_left, peer.is_dismissed) = (false, false);
        }
    }

    /// The blocks of the tickets from `start` to `end`, each once.
    fn blocks_of(&self, start: u64, end: u64) -> impl Iterator<Item = usize> + use<> {
        let blocks = self.blocks;
        (start.max(end.saturating_sub(blocks))..end).map(move |ticket| (ticket % blocks) as usize)
    }

    fn tell(
        &mut self,
        link: &mut Link,
        ghosts: &dyn Ghosts,
        to: usize,
        [frontier, end]: [u64; 2],
        is_leaving: bool,
    ) {
        let blocks = self.blocks_of(self.ranks[to].told, end);
        let peer = &mut self.ranks[to];
        let mut words = vec![frontier, end, is_leaving.into()];
        for tally in peer.unsent.drain(..) {
            words.extend(<[f64; 4]>::from(tally).map(f64::to_bits));
        }
        let mut message = Message { words };
        let header = message.bytes();
        blocks.for_each(|block| ghosts.export(block, to, &mut message));
        link.traffic.ghost_bytes += message.bytes() - header;
        link.send(to, message);
        (peer.told, peer.is_dismissed, self.idle) = (frontier, is_leaving, Idle::new());
    }

    fn hear(&mut self, ghosts: &dyn Ghosts, from: usize, message: &Message) {
        let mut reader = message.reader();
        let [frontier, end, is_leaving] = [(); 3].map(|()| reader.word());
        let blocks = self.blocks_of(self.ranks[from].heard, end);
        let peer = &mut self.ranks[from];
        for _ in peer.heard / self.blocks..frontier / self.blocks {
            let parts = [(); 4].map(|()| f64::from_bits(reader.word()));
            peer.tallies.push_back(parts.into());
        }
        blocks.for_each(|block| ghosts.import(block, from, &mut reader));
        debug_assert!(reader.is_empty());
        (peer.heard, peer.has_left, self.idle) = (frontier, is_leaving != 0, Idle::new());
    }
}
