//! The first half of the counting sort: where each worker's entries of each row will go.

use std::ops::Range;

use crate::Result;
use crate::completion::Entries;
use crate::completion::entries::keys;
use crate::engine::Team;
use crate::kernels::{Buffer, zeroed_vec};

/// With fewer entries than this for each cursor, it pays to look for the rows that a share spans.
const ENTRIES_PER_CURSOR: usize = 16;
/// A hand-over to the team costs as much as this many counts.
const WORTH_SHARING: usize = 1 << 18;

/// For one share of the entries and the rows from `first` on: how many entries each row has, and
/// later where its next one goes.
pub(super) struct Cursors {
    pub first: usize,
    pub positions: Buffer<usize>,
}

impl Cursors {
    /// Counts the entries in `range` by their index on `side`.
    #[inline(never)]
    pub fn count(entries: &Entries<'_>, side: usize, range: Range<usize>) -> Result<Self> {
        let rows = <[usize; 2]>::from(entries.shape)[side];
        let keys = &keys(entries, side).0[range.clone()];
        let between = |low: u32, high: u32| {
            (low.min(high) as usize).min(rows)..(high as usize).saturating_add(1).min(rows)
        };
        let span = match *keys {
            _ if keys.len() >= ENTRIES_PER_CURSOR * rows => 0..rows,
            [] => 0..0,
            // Sorted input gives each share few rows, however many workers there are.
            [first, ..] => match Self::within(keys, between(first, keys[keys.len() - 1])) {
                Ok(cursors) => return Ok(cursors),
                Err(_) => {
                    let widen = |(low, high): (u32, u32), &key: &u32| (low.min(key), high.max(key));
                    let (low, high) = keys.iter().fold((u32::MAX, 0), widen);
                    between(low, high)
                }
            },
        };
        Self::within(keys, span).map_err(|at| entries.fault_at(range.start + at))
    }

    /// Counts `keys`, or returns the place of the first that is outside `span`.
    fn within(keys: &[u32], span: Range<usize>) -> std::result::Result<Self, usize> {
        let mut positions = zeroed_vec::<usize>(span.len());
        let counts = &mut positions[..];
        // Sorted input would make each increment wait for the last, so runs of one key count at once.
        for (chunk, start) in keys.chunks(8).zip((0..).step_by(8)) {
            let is_run = <[u32; 8]>::try_from(chunk).is_ok_and(|keys| keys == [keys[0]; 8]);
            let (chunk, step) = if is_run { (&chunk[..1], 8) } else { (chunk, 1) };
            for (offset, &key) in chunk.iter().enumerate() {
                let count = counts.get_mut((key as usize).wrapping_sub(span.start));
                *count.ok_or(start + offset)? += step;
            }
        }
        Ok(Self {
            first: span.start,
            positions,
        })
    }
}

/// Some consecutive rows, for one worker to turn into positions.
struct Stripe<'a> {
    ends: &'a mut [usize],
    /// The counts of each share that has any of the rows, from an offset into `ends`.
    counts: Vec<(usize, &'a mut [usize])>,
}

/// Turns each share's counts into its first position in each row, and returns the rows' starts.
pub(super) fn counts_to_cursors(
    shares: Vec<&mut Cursors>,
    rows: usize,
    team: &Team,
) -> Result<Vec<usize>> {
    let (inline, counts) = (
        Team::inline(),
        shares.iter().map(|share| share.positions.len()),
    );
    let team = if rows + counts.sum::<usize>() < WORTH_SHARING {
        &inline
    } else {
        team
    };
    let (mut starts, len) = (vec![0; rows + 1], rows.div_ceil(team.len()));
    let stripe = |ends| Stripe {
        ends,
        counts: Vec::new(),
    };
    let mut stripes: Vec<_> = starts[1..].chunks_mut(len).map(stripe).collect();
    for share in shares {
        let (mut row, mut rest) = (share.first, &mut share.positions[..]);
        while !rest.is_empty() {
            let (counts, taken);
            taken = rest.len().min(len - row % len);
            (counts, rest) = rest.split_at_mut(taken);
            stripes[row / len].counts.push((row % len, counts));
            row += taken;
        }
    }

    let totals = team.map_with(stripes.iter_mut().collect(), |_, stripe| {
        for (offset, counts) in &stripe.counts {
            let pairs = stripe.ends[*offset..].iter_mut().zip(counts.iter());
            pairs.for_each(|(total, count)| *total += count);
        }
        stripe.ends.iter().sum::<usize>()
    })?;
    team.map_with(stripes, |worker, Stripe { ends, counts }| {
        let mut start: usize = totals[..worker].iter().sum();
        for end in ends.iter_mut() {
            start += std::mem::replace(end, start);
        }
        for (offset, counts) in counts {
            for (end, count) in ends[offset..].iter_mut().zip(counts) {
                *end += std::mem::replace(count, *end);
            }
        }
    })?;
    Ok(starts)
}
