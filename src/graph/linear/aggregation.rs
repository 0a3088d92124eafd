//! Coarsens a matrix by joining strongly coupled rows in pairs, and those pairs in pairs.
//!
//! A coarse unknown moves all the rows of its aggregate by the same amount, so a coarse entry is a
//! sum of fine ones. That is cheap enough to redo whenever the set of free rows changes.

use std::ops::Range;

use super::matrix::{Matrix, Rows, cut};
use crate::engine::Helpers;
use crate::graph::terms::lists::Lists;

/// In place of an aggregate or a coarse entry: there is none.
pub(super) const NONE: u32 = u32::MAX;
/// In place of a coarse entry: the diagonal.
const DIAGONAL: u32 = u32::MAX - 1;

/// A coupling is strong if it is this share of its row's strongest.
const STRONG: f64 = 0.25;
/// Smoothing alone deals with a row whose diagonal is this many times the sum of its couplings.
const DOMINANT: f64 = 5.0;
/// Fewer rows than this are not worth handing to another thread.
const LEAST_CHUNK: usize = 768;

/// How one level's rows make up the next one's.
pub(super) struct Aggregation {
    /// Each row's aggregate.
    pub aggregates: Vec<u32>,
    /// For each coarse chunk, the fine chunks whose aggregates it holds.
    pub families: Vec<Range<usize>>,
    /// For each entry of each fine chunk, the coarse entry that it adds to.
    targets: Vec<Vec<u32>>,
}

impl Aggregation {
    /// Also returns the coarse pattern and its rows' kinds. Only rows of one kind are joined.
    pub fn new(helpers: Helpers, fine: &Matrix, kinds: &[u8]) -> (Self, Matrix, Vec<u8>) {
        let mut aggregates = vec![0; fine.len()];
        let counts = helpers.map(fine.with(&mut aggregates), |(rows, aggregates)| {
            aggregate(rows, &fine.diagonal[rows.range()], kinds, aggregates)
        });
        let mut firsts = vec![0];
        counts
            .iter()
            .for_each(|count| firsts.push(firsts[firsts.len() - 1] + count));
        let mut coarse_kinds = vec![0; firsts[counts.len()]];
        let parts = fine.with(&mut aggregates).zip(&firsts);
        let parts = parts.zip(cut(&mut coarse_kinds, counts.iter().copied()));
        helpers.map(parts, |(((rows, aggregates), &first), coarse_kinds)| {
            for (aggregate, &kind) in aggregates.iter_mut().zip(&kinds[rows.range()]) {
                if *aggregate != NONE {
                    coarse_kinds[*aggregate as usize] = kind;
                    *aggregate += first as u32;
                }
            }
        });

        let families = families(&firsts);
        let built = helpers.map(families.iter().cloned(), |family| {
            let rows = firsts[family.start]..firsts[family.end];
            coarse_pattern(&fine.chunks[family], &aggregates, rows)
        });
        let (chunks, targets): (Vec<_>, Vec<_>) = built.into_iter().unzip();
        let aggregation = Self {
            aggregates,
            families,
            targets: targets.into_iter().flatten().collect(),
        };
        (aggregation, Matrix::new(chunks), coarse_kinds)
    }

    /// Sums the entries among the rows that `is_free` accepts into `coarse`.
    pub fn sum(
        &self,
        helpers: Helpers,
        fine: &Matrix,
        is_free: impl Fn(usize) -> bool + Sync,
        coarse: &mut Matrix,
    ) {
        let lengths: Vec<_> = coarse
            .chunks
            .iter()
            .map(|rows| rows.range().len())
            .collect();
        let parts = coarse.chunks.iter_mut().zip(&self.families);
        let parts = parts.zip(cut(&mut coarse.diagonal, lengths.into_iter()));
        helpers.map(parts, |((coarse, family), diagonal)| {
            let (first, sums) = (coarse.first, &mut coarse.values[..]);
            sums.fill(0.0);
            diagonal.fill(0.0);
            for (rows, targets) in fine.chunks[family.clone()]
                .iter()
                .zip(&self.targets[family.clone()])
            {
                for (local, &aggregate) in self.aggregates[rows.range()].iter().enumerate() {
                    if aggregate == NONE || !is_free(rows.first + local) {
                        continue;
                    }
                    let mut own = fine.diagonal[rows.first + local];
                    let mut targets = targets[rows.span(local)].iter();
                    rows.row(local).for_each(|column, value| {
                        let target = targets.next().map_or(NONE, |&target| target);
                        let value = if is_free(column) { value } else { 0.0 };
                        if let Some(sum) = sums.get_mut(target as usize) {
                            *sum += value;
                        } else if target == DIAGONAL {
                            own += value;
                        }
                    });
                    diagonal[aggregate as usize - first] += own;
                }
            }
        });
    }
}

/// Runs of fine chunks with enough aggregates, given where each one's aggregates start.
fn families(firsts: &[usize]) -> Vec<Range<usize>> {
    let (mut families, mut start, chunks) = (Vec::new(), 0, firsts.len() - 1);
    for end in 1..=chunks {
        let (taken, left) = (firsts[end] - firsts[start], firsts[chunks] - firsts[end]);
        if end == chunks || taken.min(left) >= LEAST_CHUNK {
            families.push(std::mem::replace(&mut start, end)..end);
        }
    }
    families
}

/// Numbers a chunk's aggregates from zero, and counts them.
fn aggregate(rows: &Rows, diagonal: &[f64], kinds: &[u8], aggregates: &mut [u32]) -> usize {
    // Only a negative entry makes two unknowns move alike.
    let couplings = |local: usize| {
        let entries = rows.row(local).entries();
        let alike = entries.filter(move |&(column, value)| {
            value < 0.0 && kinds[column] == kinds[rows.first + local]
        });
        alike.map(|(column, value)| (column.wrapping_sub(rows.first), -value))
    };
    let needs_aggregate: Vec<bool> = (rows.iter().zip(diagonal))
        .map(|(row, &own)| own < DOMINANT * row.values.iter().map(|value| value.abs()).sum::<f64>())
        .collect();
    let pairs = pair_up(aggregates, |local, found| {
        for (other, weight) in couplings(local) {
            if needs_aggregate.get(other) != Some(&false) {
                found.push((other, weight));
            }
        }
        needs_aggregate[local]
    });

    let members = members(aggregates, 0..pairs);
    let mut joined = vec![NONE; pairs];
    let count = pair_up(&mut joined, |pair, found| {
        for local in members.of(pair) {
            for (other, weight) in couplings(local) {
                match aggregates.get(other) {
                    None => found.push((usize::MAX, weight)),
                    Some(&other) if other == NONE || other as usize == pair => {}
                    Some(&other) => {
                        // A hub has too many neighbours to search, and few repeats among them.
                        let mut recent = found.iter_mut().rev().take(16);
                        match recent.find(|(seen, _)| *seen == other as usize) {
                            Some((_, sum)) => *sum += weight,
                            None => found.push((other as usize, weight)),
                        }
                    }
                }
            }
        }
        true
    });
    for aggregate in aggregates.iter_mut().filter(|pair| **pair != NONE) {
        *aggregate = joined[*aggregate as usize];
    }
    count
}

/// Pairs each node with its strongest neighbour that is still single, and counts the pairs.
/// `list` gives a node's neighbours with their weights, and says whether it wants a pair at all.
/// Neighbours beyond the end of `pairs` belong to other chunks.
fn pair_up(pairs: &mut [u32], list: impl Fn(usize, &mut Vec<(usize, f64)>) -> bool) -> usize {
    pairs.fill(NONE);
    let (mut sizes, mut found) = (Vec::<u8>::new(), Vec::new());
    for node in 0..pairs.len() {
        found.clear();
        if pairs[node] != NONE || !list(node, &mut found) {
            continue;
        }
        let strongest = found.iter().fold(0.0, |most: f64, next| most.max(next.1));
        let best = |is_open: &dyn Fn(u32) -> bool| {
            // Near ties go to the first, which keeps a regular grid's aggregates regular.
            let (mut best, mut least) = (None, STRONG * strongest);
            for &(other, weight) in &found {
                if weight > least && pairs.get(other).is_some_and(|&pair| is_open(pair)) {
                    (best, least) = (Some(other), 1.1 * weight);
                }
            }
            best
        };
        let single = best(&|pair| pair == NONE);
        // A node left over joins a pair, or a graph with hubs would hardly shrink.
        let has_room = |pair: u32| sizes.get(pair as usize).is_some_and(|&size| size < 3);
        if let Some(other) = single.map_or_else(|| best(&has_room), |_| None) {
            pairs[node] = pairs[other];
            sizes[pairs[node] as usize] += 1;
        } else {
            pairs[node] = sizes.len() as u32;
            pairs[single.unwrap_or(node)] = sizes.len() as u32;
            sizes.push(1 + u8::from(single.is_some()));
        }
    }
    sizes.len()
}

/// The rows of each aggregate in a range, which is counted from its start.
fn members(aggregates: &[u32], range: Range<usize>) -> Lists {
    let joined = aggregates.iter().enumerate().filter(|(_, of)| **of != NONE);
    Lists::from_pairs(
        range.len(),
        joined.map(|(row, &of)| (of as usize - range.start, row)),
    )
}

/// The coarse rows that some fine chunks make, and where each fine entry goes in them.
fn coarse_pattern(
    family: &[Rows],
    aggregates: &[u32],
    range: Range<usize>,
) -> (Rows, Vec<Vec<u32>>) {
    let mut coarse = Rows::with_capacity(range.start, range.len(), 4 * range.len());
    let mut entries = Vec::new();
    let build = |rows: &Rows| {
        let own = &aggregates[rows.range()];
        let first = coarse.range().end;
        let last = own.iter().filter(|&&of| of != NONE).max();
        let range = first..last.map_or(first, |&last| last as usize + 1);
        let members = members(own, range.clone());
        let mut targets = vec![NONE; rows.columns.len()];
        for aggregate in range {
            let spans = members.of(aggregate - first).map(|local| rows.span(local));
            entries.clear();
            for at in spans.clone().flatten() {
                targets[at] = match aggregates[rows.columns[at] as usize] {
                    other if other as usize == aggregate => DIAGONAL,
                    other => other,
                };
                entries.extend((targets[at] < DIAGONAL).then_some((targets[at], 0.0)));
            }
            let start = coarse.columns.len();
            coarse.push(&mut entries);
            for at in spans.flatten() {
                if targets[at] < DIAGONAL {
                    let before =
                        coarse.columns[start..].partition_point(|&other| other < targets[at]);
                    targets[at] = (start + before) as u32;
                }
            }
        }
        targets
    };
    let targets = family.iter().map(build).collect();
    (coarse, targets)
}
