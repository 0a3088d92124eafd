//! What a simulated run cost.

use super::clocks::Clocks;

/// The counts of a simulated run. An iteration is one update of one agent.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// The updates of all agents.
    pub iterations: u64,
    /// The simulated time that they took, in the clocks' units.
    pub time: f64,
    /// Each agent's updates.
    pub updates: Vec<u64>,
    /// The messages that each agent sent, one for each scalar, whether they arrived or not.
    pub messages: Vec<u64>,
    /// The packets that carried them.
    pub packets: u64,
    /// The packets that were lost.
    pub lost_packets: u64,
    /// The packets that arrived after a later one on their link.
    pub overtaken_packets: u64,
    /// The B that occurred: any B iterations in a row updated every agent.
    pub max_update_gap: u64,
    /// The D that occurred, in iterations: the greatest age of a coordinate that an update used,
    /// directly or through a neighbour's gradient.
    pub max_delay: u64,
}

impl Traffic {
    pub(crate) fn new(agents: usize) -> Self {
        Self {
            messages: vec![0; agents],
            ..Self::default()
        }
    }

    /// With the counts that the clocks keep.
    pub(crate) fn timed_by(&self, clocks: &Clocks) -> Self {
        Self {
            iterations: clocks.iterations,
            time: clocks.time,
            updates: clocks.updates.clone(),
            max_update_gap: clocks.max_update_gap(),
            ..self.clone()
        }
    }
}
