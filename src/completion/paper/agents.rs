//! The paper's split of the data: each entry belongs to the agent of its row or of its column.

use std::ops::Range;

use crate::completion::storage::index::Index;
use crate::completion::storage::side::within;
use crate::completion::storage::state::State;
use crate::kernels::{Entry, Real};
use crate::{Result, random};

/// The owner of one block, and of about half of the entries that touch it.
pub(super) struct Agent<T: Real> {
    /// Its own entries, by row of its block. Their other ends are positions in `touched`.
    pub samples: Index<T>,
    /// The rows of the other side that its f_i depends on, ascending.
    pub touched: Vec<u32>,
    /// Where its cached gradients start on their board, counted in factors: one for each of `touched`.
    pub first_slot: usize,
}

impl<T: Real> Agent<T> {
    pub fn new(state: &State<T>, block: usize, seed: u64) -> Self {
        let (side, rows) = state.rows_of(block);
        let index = &state.sides[side].index;
        let (mut starts, mut owned) = (vec![0], Vec::new());
        for row in rows {
            let is_owned = |at: &usize| {
                let other = index.entries[*at].other();
                let (first, second) = if side == 0 {
                    (row, other)
                } else {
                    (other, row)
                };
                // Both ends toss the same coin.
                usize::from(random::stream(seed, (first as u64) << 32 | second as u64).bool())
                    == side
            };
            owned.extend((index.starts[row]..index.starts[row + 1]).filter(is_owned));
            starts.push(owned.len());
        }
        let mut touched: Vec<_> = owned
            .iter()
            .map(|&at| index.entries[at].other() as u32)
            .collect();
        touched.sort_unstable();
        touched.dedup();
        touched.shrink_to_fit();

        let mut samples = Index::zeroed(starts, index.weights.is_some());
        for (position, &at) in owned.iter().enumerate() {
            let entry = index.entries[at];
            let local = touched.partition_point(|&other| (other as usize) < entry.other());
            samples.entries[position] = Entry::new(local as u32, entry.value);
            if let Some((own, all)) = samples.weights.as_mut().zip(index.weights.as_ref()) {
                own[position] = all[at];
            }
        }
        Self {
            samples,
            touched,
            first_slot: 0,
        }
    }

    /// The positions in `touched` of those in `rows`.
    pub fn touching(&self, rows: &Range<usize>) -> Range<usize> {
        within(&self.touched, rows)
    }
}

/// Adds other processes' agents after this process's own, block by block and process by process. They have no
/// entries, and touch only this process's rows.
pub(super) fn add_foreign_agents<T: Real>(
    state: &State<T>,
    agents: &mut Vec<Agent<T>>,
) -> Result<()> {
    let peers = &state.peers;
    for block in 0..state.blocks() {
        let (other, touched) = (
            &state.sides[1 - state.locate(block).0],
            &agents[block].touched,
        );
        let mut lists = vec![Vec::new(); peers.size()];
        for peer in peers.others() {
            lists[peer] = touched[within(touched, &other.rows_of_process(peer))].to_vec();
        }
        agents.extend(
            peers
                .exchange_lists(&lists)?
                .into_iter()
                .map(|touched| Agent {
                    samples: Index::zeroed(vec![0], false),
                    touched,
                    first_slot: 0,
                }),
        );
    }
    Ok(())
}
