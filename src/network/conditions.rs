//! The clocks and links of a simulated network.

use std::ops::RangeInclusive;

use crate::random::Rng;
use crate::{Error, Result};

/// Sums and products of times below this stay finite in any run.
const LONGEST: f64 = 1e100;

/// How agents wake and how their packets travel. The default is the paper's model: clocks of 5 to
/// 50 units, and links that deliver everything at once.
///
/// After each update an agent sends one packet to each neighbour, holding all that this neighbour
/// needs of it. Nothing is sent twice: the next packet replaces a lost one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Network {
    /// An agent waits for a time drawn uniformly from this range before each of its updates.
    pub clock: RangeInclusive<f64>,
    /// Agents, each with a factor on its waits.
    pub slow_agents: Vec<(usize, f64)>,
    /// Each packet travels for a time drawn uniformly from this range, so one can overtake another.
    pub latency: RangeInclusive<f64>,
    /// The chance that a packet is lost, from 0 to 1.
    pub loss: f64,
    /// Whether a packet that has been overtaken still replaces what the receiver holds, as it
    /// would on a link without sequence numbers.
    pub accepts_overtaken: bool,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            clock: 5.0..=50.0,
            slow_agents: Vec::new(),
            latency: 0.0..=0.0,
            loss: 0.0,
            accepts_overtaken: false,
        }
    }
}

impl Network {
    pub(crate) fn validate(&self, agents: usize) -> Result<()> {
        for (name, range) in [("the clock", &self.clock), ("the latency", &self.latency)] {
            if !(0.0 <= *range.start() && range.start() <= range.end() && *range.end() <= LONGEST) {
                let rule = "it must be an ascending range of times from 0 to 1e100";
                return Err(Error::setting(name, format!("{range:?}"), rule));
            }
        }
        if *self.clock.end() == 0.0 {
            return Err(Error::setting("the clock", 0, "time must pass"));
        }
        if !(0.0..=1.0).contains(&self.loss) {
            let rule = "it must be between 0 and 1";
            return Err(Error::setting("the packet loss", self.loss, rule));
        }
        for &(agent, factor) in &self.slow_agents {
            if agent >= agents {
                let rule = format!("the problem has {agents} agents, counted from 0");
                return Err(Error::setting("a slow agent", agent, &rule));
            }
            if !(factor > 0.0 && factor <= LONGEST) {
                let name = format!("the slow-down of agent {agent}");
                let rule = "it must be positive and at most 1e100";
                return Err(Error::setting(&name, factor, rule));
            }
        }
        Ok(())
    }
}

pub(crate) fn draw(range: &RangeInclusive<f64>, rng: &mut Rng) -> f64 {
    range.start() + (range.end() - range.start()) * rng.f64()
}
