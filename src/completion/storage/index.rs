//! The entries in both orders, by row and by column, built by a parallel counting sort.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::counting_sort::{Cursors, counts_to_cursors};
use super::normalisation::{Moments, Normalisation};
use crate::completion::entries::keys;
use crate::completion::{Bias, Entries, Values};
use crate::engine::{Peers, Team, parallel};
use crate::kernels::{Buffer, Entry, Pager, Real, Row, SLACK, as_atomics, prefetch, zeroed_vec};
use crate::{Error, Result};

/// How many entries ahead the sort asks for the line that it will write.
const PREFETCH_DISTANCE: usize = 24;

/// A small team cuts the input into about this many shares, so that a slow worker takes fewer.
const SHARES_OF_SMALL_TEAM: usize = 16;

/// The entries of each row, or of each column. "Row" below stands for either.
pub(in crate::completion) struct Index<T: Real> {
    pub starts: Vec<usize>,
    pub entries: Buffer<Entry<T>>,
    pub weights: Option<Buffer<f64>>,
    /// As in [`Row`].
    pub confidence: Option<T>,
}

impl<T: Real> Index<T> {
    pub fn zeroed(starts: Vec<usize>, is_weighted: bool) -> Self {
        let len = starts[starts.len() - 1] + SLACK;
        Self {
            starts,
            entries: zeroed_vec(len),
            weights: is_weighted.then(|| zeroed_vec(len)),
            confidence: None,
        }
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> Row<'_, T> {
        self.span(row..row + 1)
    }

    /// The entries of several rows, as one.
    #[inline(always)]
    pub fn span(&self, rows: Range<usize>) -> Row<'_, T> {
        let start = self.starts[rows.start];
        Row {
            entries: &self.entries[start..],
            weights: self.weights.as_ref().map(|weights| &weights[start..]),
            len: self.starts[rows.end] - start,
            confidence: self.confidence,
        }
    }

    /// Each row's sum of weights, which is its count if there are none.
    pub fn weight_sums(&self, team: &Team) -> Result<Vec<f64>> {
        let mut weight_sums = vec![0.0; self.rows()];
        let stripe = self.rows().div_ceil(team.len()).max(1);
        team.map_with(
            weight_sums.chunks_mut(stripe).collect(),
            |worker, weight_sums| {
                for (row, weight_sum) in (worker * stripe..).zip(weight_sums) {
                    let Row { weights, len, .. } = self.row(row);
                    *weight_sum = weights.map_or(len as f64, |weights| weights[..len].iter().sum());
                }
            },
        )?;
        Ok(weight_sums)
    }
}

/// A share of the input, and for each side where its next entry of each row goes.
struct Share {
    range: Range<usize>,
    cursors: [Cursors; 2],
}

/// Sorts `entries` by row and by column. Within a row they keep their order, whatever the team.
/// The pages of `other_zeros` are touched along with the indices'. A slow fault holds up any job,
/// so they all go in one.
#[inline(never)]
pub(in crate::completion) fn build<T: Real>(
    entries: &Entries<'_>,
    bias: Bias,
    other_zeros: Vec<&mut [u8]>,
    team: &Team,
    peers: &Peers,
) -> Result<([Index<T>; 2], Normalisation)> {
    let (rows, cols) = entries.shape;
    // Every share has a cursor for every row and column, which must stay small beside the entries.
    let affordable = entries.len() / (2 * (rows + cols));
    let shares = match team.len() {
        1 => 1,
        workers => (workers * (SHARES_OF_SMALL_TEAM.min(affordable / 4) / workers).max(1))
            .min(affordable)
            .max(1),
    };
    let ranges = (0..shares)
        .map(|share| split(entries.len(), shares, share))
        .collect();
    let counted = parallel::each(team, ranges, |range: Range<usize>| {
        let cursors = [
            Cursors::count(entries, 0, range.clone())?,
            Cursors::count(entries, 1, range.clone())?,
        ];
        Ok((
            Moments::of(entries, range.clone()),
            Share { range, cursors },
        ))
    })?;
    let (moments, mut shares): (Vec<_>, Vec<_>) = counted.into_iter().collect::<Result<_>>()?;
    let units = Normalisation::new(
        entries,
        moments.into_iter().fold(Moments::default(), Moments::plus),
        bias,
        peers,
    )?;

    let mut allocate = |side: usize| -> Result<Index<T>> {
        let counts = shares
            .iter_mut()
            .map(|share| &mut share.cursors[side])
            .collect();
        Ok(Index::zeroed(
            counts_to_cursors(counts, [rows, cols][side], team)?,
            entries.weights.is_some(),
        ))
    };
    let mut indices = [allocate(0)?, allocate(1)?];
    fault_in(&mut indices, other_zeros, team)?;
    let targets = indices.each_mut().map(|index| Target {
        entries: as_atomics(&mut index.entries),
        weights: index.weights.as_mut().map(|weights| as_atomics(weights)),
    });
    parallel::each(team, shares, |mut share| {
        for (side, (target, cursors)) in targets.iter().zip(&mut share.cursors).enumerate() {
            let range = share.range.clone();
            match &entries.values {
                Values::F32(values) => {
                    target.fill::<T, _>(entries, side, values, range, &units, cursors)
                }
                Values::F64(values) => {
                    target.fill::<T, _>(entries, side, values, range, &units, cursors)
                }
            }
        }
    })?;
    Ok((indices, units))
}

/// Shares out each index's pages in runs, which also spreads them over NUMA nodes.
#[inline(never)]
fn fault_in<T: Real>(
    indices: &mut [Index<T>; 2],
    mut others: Vec<&mut [u8]>,
    team: &Team,
) -> Result<()> {
    let runs = 4 * team.len();
    let stripes = indices.iter_mut().flat_map(|index| {
        let weights = (index.weights.iter_mut()).flat_map(|weights| Pager::stripes(weights, runs));
        Pager::stripes(&mut index.entries, runs).chain(weights)
    });
    // These are read at random, and so go first, while huge pages are still being asked for.
    let others = others
        .iter_mut()
        .flat_map(|zeros| Pager::stripes(zeros, runs));
    let all = others.chain(stripes).collect();
    let pager = Pager::default();
    parallel::each(team, all, |stripe| pager.fault_in(stripe)).map(drop)
}

/// Replaces the values in both orders, or changes nothing if the entries are in other places.
pub(in crate::completion) fn replace_values<T: Real>(
    indices: [&mut Index<T>; 2],
    entries: &Entries<'_>,
    units: &Normalisation,
) -> Result<()> {
    let shape = (indices[0].rows(), indices[1].rows());
    let mut cursors = indices[0].starts.clone();
    let is_in_place = |(row, col, _): (usize, usize, f64)| {
        row < shape.0 && cursors[row] < indices[0].starts[row + 1] && {
            cursors[row] += 1;
            indices[0].entries[cursors[row] - 1].other() == col
        }
    };
    if (entries.shape, entries.len()) != (shape, indices[0].starts[shape.0])
        || !entries.iter().all(is_in_place)
    {
        return Err(Error::input(
            "new values must come with the solver's own rows and columns, in their order",
        ));
    }
    for (side, index) in indices.into_iter().enumerate() {
        cursors.clone_from(&index.starts);
        for (at, &row) in keys(entries, side).0.iter().enumerate() {
            let cursor = &mut cursors[row as usize];
            index.entries[*cursor].value =
                T::from_f64((entries.values.get(at) - units.centre) / units.scale);
            *cursor += 1;
        }
    }
    Ok(())
}

/// Part `part` of `0..len` cut into `parts`.
pub(in crate::completion) fn split(len: usize, parts: usize, part: usize) -> Range<usize> {
    let edge = |part: usize| (len as u128 * part as u128 / parts as u128) as usize;
    edge(part)..edge(part + 1)
}

/// An index while workers fill it. No two write the same place, and the end of their job orders
/// the relaxed stores before any read.
struct Target<'a> {
    entries: &'a [AtomicU64],
    weights: Option<&'a [AtomicU64]>,
}

impl Target<'_> {
    #[inline(never)]
    fn fill<T: Real, V: Copy + Into<f64>>(
        &self,
        entries: &Entries<'_>,
        side: usize,
        values: &[V],
        range: Range<usize>,
        units: &Normalisation,
        cursors: &mut Cursors,
    ) {
        let (first, cursors) = (cursors.first, &mut cursors.positions[..]);
        let words = size_of::<Entry<T>>() / 8;
        let (keys, others) = keys(entries, side);
        let (target, centre, shrink) = (self.entries, units.centre, units.scale.recip());
        let weights = self.weights.zip(entries.weights.as_ref());
        let share_keys = &keys[..range.end];
        let triplets = keys[range.clone()]
            .iter()
            .zip(&others[range.clone()])
            .zip(&values[range.clone()]);
        for (((&key, &other), &value), at) in triplets.zip(range) {
            if let Some(&coming) = share_keys.get(at + PREFETCH_DISTANCE) {
                prefetch(target, cursors[coming as usize - first] * words);
            }
            let position = cursors[key as usize - first];
            cursors[key as usize - first] = position + 1;
            let entry = Entry::new(other, T::from_f64((value.into() - centre) * shrink));
            for (word, bytes) in bytemuck::bytes_of(&entry).chunks_exact(8).enumerate() {
                target[position * words + word]
                    .store(bytemuck::pod_read_unaligned(bytes), Ordering::Relaxed);
            }
            if let Some((target, weights)) = weights {
                target[position].store(
                    (weights.get(at) / units.weight).to_bits(),
                    Ordering::Relaxed,
                );
            }
        }
    }
}
