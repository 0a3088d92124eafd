//! Who wakes next.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use super::conditions::{Network, draw};
use crate::Result;
use crate::engine::Turn;
use crate::random::{self, Rng};

/// One activation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    pub turn: Turn,
    /// k, the number of activations before it.
    pub iteration: u64,
    pub time: f64,
}

/// The agents' clocks. They have their own random stream, so every algorithm meets the same
/// activations under one seed, whatever the links do.
pub(crate) struct Clocks {
    /// Times that are not negative sort as their bits do.
    alarms: BinaryHeap<Reverse<(u64, usize)>>,
    wait: RangeInclusive<f64>,
    slowdowns: Vec<f64>,
    rng: Rng,
    /// For each agent, the number of iterations done when it last finished.
    last_done: Vec<u64>,
    longest_closed_gap: u64,
    round_trip: f64,
    next_review: f64,
    pub updates: Vec<u64>,
    pub iterations: u64,
    pub time: f64,
}

impl Clocks {
    pub fn new(agents: usize, network: &Network, seed: u64) -> Result<Self> {
        network.validate(agents)?;
        let mut clocks = Self {
            alarms: BinaryHeap::with_capacity(agents),
            wait: network.clock.clone(),
            slowdowns: vec![1.0; agents],
            rng: random::stream(seed, u64::from_le_bytes(*b"clocking")),
            last_done: vec![0; agents],
            longest_closed_gap: 0,
            round_trip: network.latency.start() + network.latency.end(),
            next_review: 0.0,
            updates: vec![0; agents],
            iterations: 0,
            time: 0.0,
        };
        for &(agent, factor) in &network.slow_agents {
            clocks.slowdowns[agent] = factor;
        }
        (0..agents).for_each(|agent| clocks.wind(agent));
        Ok(clocks)
    }

    fn wind(&mut self, agent: usize) {
        let alarm = self.time + self.slowdowns[agent] * draw(&self.wait, &mut self.rng);
        self.alarms.push(Reverse((alarm.to_bits(), agent)));
    }

    pub fn tick(&mut self) -> Tick {
        let Reverse((alarm, agent)) = self.alarms.pop().expect("every agent has an alarm");
        self.time = f64::from_bits(alarm);
        self.wind(agent);
        let tick = Tick {
            turn: Turn {
                block: agent,
                sweep: self.updates[agent],
            },
            iteration: self.iterations,
            time: self.time,
        };
        self.updates[agent] += 1;
        self.iterations += 1;
        let gap = self.iterations - std::mem::replace(&mut self.last_done[agent], self.iterations);
        self.longest_closed_gap = self.longest_closed_gap.max(gap);
        tick
    }

    /// Whether the τ rule should see V now. A change of τ shows only after a round trip, so a rule
    /// that looked more often would double τ many times for one rise.
    pub fn take_review(&mut self) -> bool {
        let is_due = self.time >= self.next_review;
        if is_due {
            self.next_review = self.time + self.round_trip;
        }
        is_due
    }

    /// The least B such that any B iterations in a row have updated every agent.
    pub fn max_update_gap(&self) -> u64 {
        let open = self.last_done.iter().map(|done| self.iterations + 1 - done);
        open.fold(self.longest_closed_gap, u64::max)
    }
}
