//! The pairs of a matrix whose entries are shared among processes, row by row.

use super::Entries;
use super::recommend::group_by_row;
use super::storage::index::split;
use crate::Result;
use crate::engine::{Message, Peers};

/// Several rounds keep the messages small beside the entries.
const ROUNDS: usize = 8;

impl Entries<'_> {
    /// This process's slice of entries that every process holds whole.
    #[cfg(feature = "cli")]
    pub(crate) fn share(&self, peers: &Peers) -> Entries<'static> {
        let own: Vec<usize> = split(self.len(), peers.size(), peers.rank()).collect();
        self.select(&own)
    }

    /// Shows each row's columns, from all processes, to one process, in ascending order of rows and with
    /// the round. In each round the next rows are cut into a slice for each process.
    pub(crate) fn visit_rows(
        &self,
        peers: &Peers,
        visit: &mut dyn FnMut(usize, &mut [u32]),
    ) -> Result<()> {
        let (starts, cols) = group_by_row(self, |at| self.cols[at]);
        let (size, mut whole) = (peers.size(), Vec::new());
        for round in 0..ROUNDS {
            let rows_of =
                |process: usize| split(self.shape.0, ROUNDS * size, round * size + process);
            let mut messages = peers.messages();
            for (message, rows) in messages.iter_mut().zip((0..size).map(rows_of)) {
                message.put(&starts[rows.start..=rows.end]);
                message.put(&cols[starts[rows.start]..starts[rows.end]]);
            }
            let received = peers.exchange(messages)?;
            let readers = received.iter().map(Message::reader);
            let parts: Vec<(&[usize], &[u32])> =
                readers.map(|mut part| (part.take(), part.take())).collect();
            for row in 0..rows_of(peers.rank()).len() {
                whole.clear();
                for (starts, cols) in &parts {
                    whole.extend(&cols[starts[row] - starts[0]..starts[row + 1] - starts[0]]);
                }
                visit(round, &mut whole);
            }
        }
        Ok(())
    }
}

/// The pairs that all processes hold, as a [`Seen`](super::Seen) that stays spread over them.
#[cfg(feature = "cli")]
pub(crate) struct SharedSeen {
    /// Where each row starts among all the pairs, and where the last ends.
    pub starts: Vec<usize>,
    /// The columns of this process's slice of each round.
    slices: Vec<Vec<u32>>,
}

#[cfg(feature = "cli")]
impl SharedSeen {
    pub fn new(entries: &Entries<'_>, peers: &Peers) -> Result<Self> {
        let mut slices = vec![super::Seen::default(); ROUNDS];
        entries.visit_rows(peers, &mut |round, cols| slices[round].push_row(cols))?;
        let mut starts = vec![0];
        for slice in &slices {
            for ends in peers.gather(&slice.starts[1..])? {
                let before = starts[starts.len() - 1];
                starts.extend(ends.iter().map(|end| before + end));
            }
        }
        let slices = slices.into_iter().map(|slice| slice.cols).collect();
        Ok(Self { starts, slices })
    }

    /// Brings the slices to process 0 one at a time, in order. Every process must go through them all.
    pub fn stream<'s>(&'s self, peers: &'s Peers) -> impl Iterator<Item = Result<Vec<u32>>> + 's {
        (0..ROUNDS * peers.size()).map(|turn| {
            let (mut lists, holder) = (vec![Vec::new(); peers.size()], turn % peers.size());
            if holder == peers.rank() {
                lists[0].clone_from(&self.slices[turn / peers.size()]);
            }
            Ok(peers.exchange_lists(&lists)?.swap_remove(holder))
        })
    }
}
