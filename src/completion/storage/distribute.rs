//! Deals a side's rows, with all their entries, to the processes. "Row" stands for a column too.
//!
//! Rows keep their numbers. A process's index is simply empty outside the rows that it owns.

use std::ops::Range;

use super::index::Index;
use crate::Result;
use crate::engine::{Message, Peers, Reader};
use crate::kernels::{Entry, Real};

/// A row's fixed work, counted in entries.
const ROW_COST: usize = 24;

/// Some consecutive rows of one process's index.
struct Part<'a, T: Real> {
    /// Counted from any origin.
    starts: &'a [usize],
    entries: &'a [Entry<T>],
    weights: &'a [f64],
}

impl<'a, T: Real> Part<'a, T> {
    fn of(index: &'a Index<T>, rows: &Range<usize>) -> Self {
        let span = index.span(rows.clone());
        Self {
            starts: &index.starts[rows.start..=rows.end],
            entries: &span.entries[..span.len],
            weights: span.weights.map_or(&[], |weights| &weights[..span.len]),
        }
    }

    fn write(&self, message: &mut Message) {
        message.put(self.starts);
        message.put(self.weights);
        message.put(self.entries);
    }

    fn read(mut message: Reader<'a>) -> Self {
        Self {
            starts: message.take(),
            weights: message.take(),
            entries: message.take(),
        }
    }
}

/// From an index of the entries that this process was given, makes one of the rows that it owns.
/// Also returns every process's blocks, `each` to a process and of about equal work. Some may be empty.
pub(super) fn deal<T: Real>(
    given: Index<T>,
    each: usize,
    peers: &Peers,
) -> Result<(Index<T>, Vec<Range<usize>>)> {
    if peers.is_alone() {
        let blocks = cut(&given.starts, each);
        return Ok((given, blocks));
    }
    // A sum of starts is a start of the whole matrix, and f64 holds it exactly.
    let mut sums: Vec<f64> = given.starts.iter().map(|&start| start as f64).collect();
    peers.sum(&mut sums)?;
    let mut starts: Vec<usize> = sums.into_iter().map(|start| start as usize).collect();
    let mut blocks = cut(&starts, each * peers.size());
    blocks.resize(each * peers.size(), given.rows()..given.rows());

    let own = &blocks[each * peers.rank()..][..each];
    let (first, last) = (starts[own[0].start], starts[own[each - 1].end]);
    for start in &mut starts {
        *start = (*start).clamp(first, last) - first;
    }
    let mut owned = Index::zeroed(starts, given.weights.is_some());
    // A block at a time, so that the messages stay small beside the index.
    for (number, rows) in own.iter().enumerate() {
        let mut messages = peers.messages();
        for peer in peers.others() {
            Part::of(&given, &blocks[each * peer + number]).write(&mut messages[peer]);
        }
        let received = peers.exchange(messages)?;
        let part = |(process, message)| match process == peers.rank() {
            true => Part::of(&given, rows),
            false => Part::read(Message::reader(message)),
        };
        let parts: Vec<_> = received.iter().enumerate().map(part).collect();
        merge(&parts, rows, &mut owned);
    }
    Ok((owned, blocks))
}

#[inline(never)]
fn merge<T: Real>(parts: &[Part<'_, T>], rows: &Range<usize>, index: &mut Index<T>) {
    let mut at = index.starts[rows.start];
    for row in 0..rows.len() {
        for part in parts {
            let from = part.starts[row] - part.starts[0]..part.starts[row + 1] - part.starts[0];
            let to = at..at + from.len();
            at = to.end;
            if let Some(weights) = &mut index.weights {
                weights[to.clone()].copy_from_slice(&part.weights[from.clone()]);
            }
            index.entries[to].copy_from_slice(&part.entries[from]);
        }
    }
}

/// Cuts rows into at most `parts` runs of about equal work, none of them empty.
fn cut(starts: &[usize], parts: usize) -> Vec<Range<usize>> {
    let work_before = |row: usize| starts[row] + ROW_COST * row;
    let (rows, mut blocks, mut start) = (starts.len() - 1, Vec::new(), 0);
    while start < rows {
        // Dividing what is left keeps the later blocks even after one very long row.
        let share = (work_before(rows) - work_before(start)).div_ceil(parts - blocks.len());
        let middle_of = |row: usize| (work_before(row) + work_before(row + 1)) / 2;
        let (mut end, mut beyond) = (start + 1, rows);
        while end < beyond {
            let row = (end + beyond) / 2;
            if middle_of(row) <= work_before(start) + share {
                end = row + 1
            } else {
                beyond = row
            }
        }
        blocks.push(start..end);
        start = end;
    }
    blocks
}
