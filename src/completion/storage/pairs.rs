//! Turns sorted counts into the pairs of an implicit model: each once, with its value above zero.

use std::ops::Range;

use parking_lot::Mutex;

use super::index::Index;
use crate::Result;
use crate::completion::Counts;
use crate::engine::{Team, parallel};
use crate::kernels::{Entry, Real};

/// What the pairs of a side come to.
pub(super) struct Summary {
    /// Each row's sum of values.
    pub sums: Vec<f64>,
    pub least: f64,
    pub most: f64,
}

/// Drops zeros, adds up repeats and applies `counts`, in place. The index holds counts divided by
/// `unit`, its rows point into `others`, and `blocks` cover those that have entries.
pub(super) fn merge<T: Real>(
    index: &mut Index<T>,
    (blocks, others): (&[Range<usize>], usize),
    (counts, unit): (Counts, f64),
    team: &Team,
) -> Result<Summary> {
    let Index {
        starts, entries, ..
    } = index;
    let (rows, mut rest) = (starts.len() - 1, &mut entries[..]);
    let hands = parallel::hands(team, 4 * starts[rows]);
    // No two jobs take the same lock. It only hands each its own part.
    let parts: Vec<_> = (blocks.iter())
        .map(|rows| rest.split_off_mut(..starts[rows.end] - starts[rows.start]))
        .map(|part| Mutex::new(part.unwrap_or_default()))
        .collect();
    let states = vec![Vec::new(); hands];
    let merged = parallel::jobs_with(team, states, blocks.len(), |places, block| {
        let (mut part, first) = (parts[block].lock(), starts[blocks[block].start]);
        let (mut least, mut most) = (f64::INFINITY, 0.0_f64);
        let merge_row = |row: usize| {
            let entries = &mut part[starts[row] - first..starts[row + 1] - first];
            let (len, mut sum) = (merge_repeats(entries, places, others), 0.0);
            for entry in &mut entries[..len] {
                let value = counts.apply(entry.value.to_f64() * unit);
                // Unlike `f64::min`, these are one instruction each.
                least = if value < least { value } else { least };
                most = if value > most { value } else { most };
                (entry.value, sum) = (T::from_f64(value), sum + value);
            }
            (len, sum)
        };
        let rows: Vec<_> = blocks[block].clone().map(merge_row).collect();
        (rows, least, most)
    })?;
    drop(parts);
    let (mut lens, mut sums) = (vec![0; rows], vec![0.0; rows]);
    let (mut least, mut most) = (f64::INFINITY, 0.0_f64);
    for (rows, block) in blocks.iter().zip(merged) {
        (least, most) = (least.min(block.1), most.max(block.2));
        (rows.clone().zip(block.0)).for_each(|(row, merged)| (lens[row], sums[row]) = merged);
    }
    let mut end = 0;
    for (start, len) in starts.iter_mut().zip(lens) {
        if *start != end {
            entries.copy_within(*start..*start + len, end);
        }
        (*start, end) = (end, end + len);
    }
    starts[rows] = end;
    Ok(Summary { sums, least, most })
}

/// Moves a row's distinct pairs to its front, and returns their number. `places` remembers where each
/// of the `others` was last put, and needs no clearing: a place counts only if the pair is there.
fn merge_repeats<T: Real>(row: &mut [Entry<T>], places: &mut Vec<u32>, others: usize) -> usize {
    let is_positive = |entry: &Entry<T>| entry.value > T::ZERO;
    if row.is_sorted_by(|a, b| a.other() < b.other()) && row.iter().all(is_positive) {
        return row.len();
    }
    places.resize(others, 0);
    let mut len = 0;
    for at in 0..row.len() {
        let entry = row[at];
        let place = &mut places[entry.other()];
        match row[..len].get_mut(*place as usize) {
            Some(first) if first.other() == entry.other() => first.value += entry.value,
            _ if is_positive(&entry) => {
                (row[len], *place) = (entry, len as u32);
                len += 1;
            }
            _ => {}
        }
    }
    len
}
