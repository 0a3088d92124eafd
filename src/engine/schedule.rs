//! Who updates which block when: a window that slides along one shared order.
//!
//! Ticket t is update number t / N of block t % N. The *frontier* is the first ticket that is not
//! committed, and only the W tickets from the frontier on may be claimed. So a ticket starts after
//! all those W or more before it have committed, and commits before any W or more after it start.
//! That one rule makes D1 and D2 hard (`bounds` has the arithmetic) and, as W ≤ N, gives each
//! block one writer at a time.
//!
//! Across ranks a second rule applies: a ticket starts only after every peer's tickets that are a
//! *lead* or more before it have arrived. There is then no shared clock, so gaps and delays are
//! counted from the least and the most updates that the peers can have made.

use std::ops::Range;
use std::time::Duration;

use super::gate::Gate;
use super::sync::{AtomicBool, AtomicU64, CachePadded, Ordering, fence};

/// The first steps are long. Taken against a phase that is half done they overshoot, and can throw
/// a nonconvex problem into a poor valley, so in these sweeps a phase waits for the one before.
const PHASED_SWEEPS: u64 = 2;

/// How tickets are dealt to workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Assignment {
    /// Whoever is free takes a home block near the front, or else the most overdue one.
    Asynchronous,
    /// Everyone updates their home blocks, in rounds with a barrier after each. If blocks of one
    /// round may read each other, a second barrier holds back publishing until all have read.
    InRounds { blocks_interact: bool },
}

/// The fixed part of a schedule.
#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub workers: usize,
    /// W.
    pub window: u64,
    /// Ends of the runs of blocks that a worker never looks beyond for a home block; the last is N.
    pub phase_ends: Vec<usize>,
    pub assignment: Assignment,
    pub caches_gradients: bool,
}

/// The right to update one block once.
#[derive(Debug)]
pub(super) struct Ticket {
    pub block: usize,
    pub sweep: u64,
    number: u64,
    /// Updates committed before this one began to read.
    read_at: u64,
    /// Updates committed before the oldest thing that it can read was computed.
    oldest: u64,
    /// The slowest peer's frontier, when this one began to read.
    heard: u64,
}

/// What one update contributes to the largest gap and delay.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Lag {
    pub gap: u64,
    pub delay: u64,
}

#[derive(Default)]
struct Slot {
    claims: AtomicU64,
    commits: AtomicU64,
    /// The clock just after the block's last commit. Only the block's holder touches it.
    committed_at: AtomicU64,
}

/// The state that workers and the monitor share.
pub(super) struct Schedule {
    rules: Rules,
    slots: Box<[CachePadded<Slot>]>,
    /// For each block, the `read_at` of the update that cached its gradients.
    cached_at: Box<[AtomicU64]>,
    /// The paper's iteration counter k.
    clock: CachePadded<AtomicU64>,
    frontier: CachePadded<AtomicU64>,
    /// A hint: every ticket below it is claimed.
    cursor: CachePadded<AtomicU64>,
    /// In rounds: how many tickets have finished reading.
    responses: CachePadded<AtomicU64>,
    /// Workers leave when every ticket below this is claimed.
    end: u64,
    /// Workers wait at this ticket, so that they never run far ahead of the monitor.
    lease: AtomicU64,
    /// The monitor is woken when the frontier reaches this.
    alarm: AtomicU64,
    halted: AtomicBool,
    /// The number of other ranks, and how far this one may run ahead of them.
    peers: u64,
    lead: u64,
    /// The slowest peer's frontier, as far as its updates are on this rank's board.
    heard: AtomicU64,
    workers_gate: Gate,
    monitor_gate: Gate,
}

impl Schedule {
    pub fn new(rules: Rules) -> Self {
        let blocks = rules.phase_ends.last().copied().unwrap_or(0);
        Self {
            rules,
            slots: (0..blocks).map(|_| CachePadded::default()).collect(),
            cached_at: (0..blocks).map(|_| AtomicU64::new(0)).collect(),
            clock: CachePadded::default(),
            frontier: CachePadded::default(),
            cursor: CachePadded::default(),
            responses: CachePadded::default(),
            end: 0,
            lease: AtomicU64::new(0),
            alarm: AtomicU64::new(0),
            halted: AtomicBool::new(false),
            peers: 0,
            lead: u64::MAX,
            heard: AtomicU64::new(0),
            workers_gate: Gate::default(),
            monitor_gate: Gate::default(),
        }
    }

    /// The schedule of a rank with `peers` others.
    pub fn among(self, peers: u64, lead: u64) -> Self {
        Self {
            peers,
            lead,
            ..self
        }
    }

    /// Prepares to run until `sweeps` are complete. `&mut` proves that no worker is running.
    pub fn open(&mut self, sweeps: u64) {
        self.end = self.tickets_in(sweeps);
        self.lease = AtomicU64::new(self.end);
        self.alarm = AtomicU64::new(u64::MAX);
        self.halted = AtomicBool::new(false);
    }

    /// Complete sweeps. The caller sees all that their updates wrote.
    pub fn sweeps(&self) -> u64 {
        self.frontier() / self.blocks()
    }

    /// The caller sees all that the tickets before the frontier wrote.
    pub fn frontier(&self) -> u64 {
        self.frontier.load(Ordering::Acquire)
    }

    /// The end of the committed tickets, once the workers have left.
    pub fn committed_end(&self) -> u64 {
        let window = self.frontier()..self.frontier() + self.rules.window;
        let last = window.rev().find(|&number| self.is_claimed(number));
        last.map_or(self.frontier(), |number| number + 1)
    }

    /// Every peer's tickets before `frontier` are on the board.
    pub fn hear(&self, frontier: u64) {
        // Release: a worker that this lets through sees those tickets' ghosts.
        if self.heard.swap(frontier, Ordering::Release) != frontier {
            self.workers_gate.notify();
        }
    }

    /// Whether the peers are keeping part of the window shut.
    pub fn is_held_back(&self) -> bool {
        self.frontier() + self.rules.window > self.lead_end()
    }

    /// Asks for the monitor to be woken when the frontier passes `frontier`.
    pub fn wake_beyond(&self, frontier: u64) {
        // As in `grant`.
        self.alarm.store(frontier + 1, Ordering::Relaxed);
    }

    /// The first ticket that must wait for a peer.
    fn lead_end(&self) -> u64 {
        // Acquire: see `hear`.
        let heard = self.heard.load(Ordering::Acquire);
        let end = heard.saturating_add(self.lead);
        if self.peers > 0 {
            end.min(self.phased_end(heard))
        } else {
            end
        }
    }

    /// The first ticket that must wait for the phase of `frontier` to finish, if any must.
    fn phased_end(&self, frontier: u64) -> u64 {
        match self.rules.phase_ends.len() > 1 && frontier < self.tickets_in(PHASED_SWEEPS) {
            true => self.phase_of(frontier).end,
            false => u64::MAX,
        }
    }

    /// The next update for `worker`, once the bounds allow one; `None` when it should leave.
    pub fn claim(&self, worker: usize) -> Option<Ticket> {
        let (gate, halt) = (&self.workers_gate, || self.is_halted().then_some(None));
        let number = match self.rules.assignment {
            Assignment::Asynchronous => {
                gate.wait_for(|| halt().or_else(|| self.try_claim_any(worker)))
            }
            Assignment::InRounds { .. } => {
                gate.wait_in_charge(|| halt().or_else(|| self.try_claim_home(worker)))
            }
        }?;
        // Acquire: the updates that the clock counts were published before they advanced it.
        let read_at = self.clock.load(Ordering::Acquire);
        let (block, sweep) = self.turn_of(number);
        let oldest = self
            .oldest_cache(block)
            .map_or(read_at, |cached| cached.min(read_at));
        Some(Ticket {
            block,
            sweep,
            number,
            read_at,
            oldest,
            // Acquire: see `hear`.
            heard: self.heard.load(Ordering::Acquire),
        })
    }

    /// Waits until the update may be published. False means that the solve has failed meanwhile.
    pub fn may_publish(&self, ticket: &Ticket) -> bool {
        if self.rules.assignment
            != (Assignment::InRounds {
                blocks_interact: true,
            })
        {
            return true;
        }
        // Release and acquire: every read of the round happens before any of its stores.
        self.responses.fetch_add(1, Ordering::Release);
        self.workers_gate.notify();
        let round_end = self.round_of(ticket.number).end;
        self.workers_gate.wait_in_charge(|| {
            let has_read = self.responses.load(Ordering::Acquire) >= round_end;
            (has_read || self.is_halted()).then_some(has_read)
        })
    }

    /// Whether the others have finished all the rest of the window, in the time of this one update.
    /// They would have been quicker without it, if the window has room for three updates of each.
    /// The holder of the last ticket claimed is never told so, and so one worker always goes on.
    pub fn is_holding_up(&self, ticket: &Ticket) -> bool {
        let Rules {
            window,
            workers,
            assignment,
            ..
        } = self.rules;
        // Relaxed: a stale count only says no.
        assignment == Assignment::Asynchronous
            && workers > 1
            && window > 3 * (workers as u64 - 1)
            && self.clock.load(Ordering::Relaxed) + 1 >= ticket.number + window
    }

    /// Parks a worker until a halt or the timeout, or perhaps less long.
    pub fn rest(&self, timeout: Duration) {
        // The workers' own gate would wake it after every update.
        let mut poll = || self.is_halted().then_some(());
        self.monitor_gate.park_unless(&mut poll, Some(timeout));
    }

    /// Counts a published update, and moves the window if it was holding it back.
    pub fn commit(&self, ticket: Ticket) -> Lag {
        let slot = &self.slots[ticket.block];
        // Each release below follows the stores to the board, for whoever acquires that value.
        self.cached_at[ticket.block].store(ticket.read_at, Ordering::Release);
        let before = self.clock.fetch_add(1, Ordering::Release);
        let [oldest, least, most] = self.updates_of_peers(&ticket);
        let previous = slot
            .committed_at
            .swap(before + 1 + least, Ordering::Relaxed);
        slot.commits.store(ticket.sweep + 1, Ordering::Release);
        self.advance_frontier();
        Lag {
            gap: (before + 1 + most).saturating_sub(previous),
            delay: before - ticket.oldest + (most - oldest),
        }
    }

    /// How many updates the peers had made when the oldest thing that `ticket` read was computed,
    /// and the least and the most that they can have made by its commit.
    fn updates_of_peers(&self, ticket: &Ticket) -> [u64; 3] {
        if self.peers == 0 {
            return [0; 3];
        }
        let oldest = match self.rules.caches_gradients {
            true => (ticket.heard + 1).saturating_sub(self.blocks() + self.lead),
            false => ticket.heard,
        };
        [oldest, ticket.heard, self.frontier() + self.lead].map(|each| each * self.peers)
    }

    /// Lets workers run until `lease` sweeps are complete, and asks to be woken after `alarm`.
    pub fn grant(&self, alarm: u64, lease: u64) {
        // Neither value guards data, and the gates' fences order them with the waits.
        self.alarm
            .store(self.tickets_in(alarm).min(self.end), Ordering::Relaxed);
        self.lease
            .store(self.tickets_in(lease).min(self.end), Ordering::Relaxed);
        self.workers_gate.notify();
    }

    /// Parks the monitor until its alarm, a halt or the timeout.
    pub fn sleep(&self, timeout: Duration) {
        let is_due = || self.frontier.load(Ordering::Relaxed) >= self.alarm.load(Ordering::Relaxed);
        let mut poll = || (is_due() || self.is_halted()).then_some(());
        self.monitor_gate.park_unless(&mut poll, Some(timeout));
    }

    /// Makes every worker leave after the update that it is in.
    pub fn halt(&self) {
        // The flag guards no data, and the gates' fences order it with the waits.
        self.halted.store(true, Ordering::Relaxed);
        self.workers_gate.notify();
        self.monitor_gate.notify();
    }

    pub fn is_halted(&self) -> bool {
        self.halted.load(Ordering::Relaxed)
    }

    /// Whether the window would make an asynchronous `claim` wait, for a simulation that cannot.
    pub fn would_wait(&self) -> bool {
        let frontier = self.frontier.load(Ordering::Relaxed);
        let mut window = frontier..self.open_end(frontier);
        !self.is_halted() && window.end < self.end && window.all(|number| self.is_claimed(number))
    }

    /// The first ticket that may not be claimed yet.
    fn open_end(&self, frontier: u64) -> u64 {
        let open = (frontier + self.rules.window).min(self.lease.load(Ordering::Relaxed));
        open.min(self.phased_end(frontier)).min(self.lead_end())
    }

    /// `None` to wait, `Some(None)` to leave.
    fn try_claim_any(&self, worker: usize) -> Option<Option<u64>> {
        loop {
            // Acquire: the claimer must see all that the tickets behind the frontier wrote.
            let frontier = self.frontier.load(Ordering::Acquire);
            let mut first = self.cursor.load(Ordering::Relaxed).max(frontier);
            while self.is_claimed(first) {
                first += 1;
            }
            if first >= self.end {
                return Some(None);
            }
            let open = self.open_end(frontier);
            if first >= open {
                return None;
            }
            let home = self.next_home(worker, first);
            let is_near = home < open.min(self.phase_of(first).end);
            let number = if is_near && !self.is_claimed(home) {
                home
            } else {
                first
            };
            if self.take(number) {
                self.cursor.fetch_max(first, Ordering::Relaxed);
                return Some(Some(number));
            }
        }
    }

    /// As `try_claim_any`, for the schedule in rounds.
    fn try_claim_home(&self, worker: usize) -> Option<Option<u64>> {
        if worker >= self.slots.len() {
            return Some(None);
        }
        // Acquire: as in `try_claim_any`.
        let frontier = self.frontier.load(Ordering::Acquire);
        let mut number = self.next_home(worker, frontier);
        while self.is_claimed(number) {
            number = self.next_home(worker, number + 1);
        }
        if number >= self.end {
            return Some(None);
        }
        (frontier >= self.round_of(number).start && self.take(number)).then_some(Some(number))
    }

    // Claims only decide who holds a ticket. The block's data arrives through the frontier.
    fn is_claimed(&self, number: u64) -> bool {
        let (block, sweep) = self.turn_of(number);
        self.slots[block].claims.load(Ordering::Relaxed) > sweep
    }

    fn take(&self, number: u64) -> bool {
        let (block, sweep) = self.turn_of(number);
        let claims = &self.slots[block].claims;
        claims
            .compare_exchange(sweep, sweep + 1, Ordering::Relaxed, Ordering::Relaxed)
            .is_ok()
    }

    fn advance_frontier(&self) {
        // Of two workers that commit at once, at least one must see the other's commit.
        fence(Ordering::SeqCst);
        let start = self.frontier.load(Ordering::Acquire);
        let is_committed = |number| {
            let (block, sweep) = self.turn_of(number);
            // Acquire, so that the release below passes on what this ticket wrote.
            self.slots[block].commits.load(Ordering::Acquire) > sweep
        };
        let mut frontier = start;
        while is_committed(frontier) {
            frontier += 1;
        }
        if frontier > start {
            self.frontier.fetch_max(frontier, Ordering::Release);
            // The fence in `notify` also orders that store before the load of the alarm.
            self.workers_gate.notify();
            if frontier >= self.alarm.load(Ordering::Relaxed) {
                self.monitor_gate.notify();
            }
        }
    }

    /// When the oldest gradient that another block has cached was read for, if any are cached.
    fn oldest_cache(&self, reader: usize) -> Option<u64> {
        if !self.rules.caches_gradients {
            return None;
        }
        // The blocks that are due next are those updated longest ago.
        let frontier = self.frontier.load(Ordering::Acquire);
        (frontier..=frontier + self.rules.window.min(self.blocks() - 1))
            .map(|number| self.turn_of(number).0)
            .filter(|&block| block != reader)
            // Acquire: the gradients read afterwards are at least this new.
            .map(|block| self.cached_at[block].load(Ordering::Acquire))
            .min()
    }

    /// The first ticket at or after `from` whose block is at home on `worker`, or the start of the
    /// next sweep plus `worker` if this sweep has none left.
    fn next_home(&self, worker: usize, from: u64) -> u64 {
        let (block, sweep) = self.turn_of(from);
        let workers = self.rules.workers;
        let home = block + (worker + workers - block % workers) % workers;
        if home < self.slots.len() {
            self.tickets_in(sweep) + home as u64
        } else {
            self.tickets_in(sweep + 1) + worker as u64
        }
    }

    fn phase_of(&self, number: u64) -> Range<u64> {
        let (block, sweep) = self.turn_of(number);
        let ends = &self.rules.phase_ends;
        let phase = ends.partition_point(|&end| end <= block);
        let start = phase.checked_sub(1).map_or(0, |before| ends[before]);
        self.tickets_in(sweep) + start as u64..self.tickets_in(sweep) + ends[phase] as u64
    }

    /// A phase is cut into rounds no longer than the window.
    fn round_of(&self, number: u64) -> Range<u64> {
        let phase = self.phase_of(number);
        let start = number - (number - phase.start) % self.rules.window;
        start..phase.end.min(start + self.rules.window)
    }

    fn turn_of(&self, number: u64) -> (usize, u64) {
        ((number % self.blocks()) as usize, number / self.blocks())
    }

    fn tickets_in(&self, sweeps: u64) -> u64 {
        sweeps.saturating_mul(self.blocks())
    }

    fn blocks(&self) -> u64 {
        self.slots.len() as u64
    }
}
