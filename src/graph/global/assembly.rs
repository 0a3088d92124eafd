//! Sums the terms' Hessians into one sparse matrix.
//!
//! The pattern holds the entries that have been seen, and grows if a later Hessian has more.
//! Across ranks, each assembles its own terms and every rank gets the whole matrix.

use std::ops::Range;

use super::instance::{GlobalPass, GroupView, Instance};
use crate::Result;
use crate::engine::{Helpers, Peers};
use crate::graph::linear::{Entry, Matrix, Rows, cut, find};
use crate::graph::terms::curvature::WIDEST_EXACT;
use crate::graph::terms::differences::Nudges;
use crate::graph::terms::term::unrolled;

/// In place of the column of a coordinate whose bounds are equal.
const FIXED: u32 = u32::MAX;
const HINTS: usize = 256;

/// The matrix's rows are the groups' own coordinates, one group after another.
pub(super) struct Numbering {
    /// The groups, in the order of their first agents, which keeps neighbours together.
    order: Vec<usize>,
    /// For each group, its rows, and the rows of its halo.
    pub rows: Vec<Range<usize>>,
    halos: Vec<Vec<u32>>,
}

impl Numbering {
    pub fn new(instance: &Instance) -> Self {
        let (groups, borders) = (&instance.layout.groups, &instance.layout.borders);
        let mut order: Vec<usize> = (0..groups.len()).collect();
        order.sort_by_key(|&group| groups[group].agents.first().map(|agent| agent.id));
        let (mut rows, mut end) = (vec![0..0; groups.len()], 0);
        for &group in &order {
            rows[group] = end..end + groups[group].own;
            end = rows[group].end;
        }
        let halos = groups.iter().map(|group| {
            let read = group.as_reader.iter().map(|&at| &borders[at]);
            let rows = read.flat_map(|border| {
                let first = rows[border.owner].start as u32;
                border.exported.iter().map(move |at| first + at)
            });
            rows.collect()
        });
        Self {
            halos: halos.collect(),
            order,
            rows,
        }
    }

    /// The row of one of a group's coordinates.
    #[inline(always)]
    pub fn row(&self, group: usize, at: usize) -> usize {
        let own = &self.rows[group];
        match at.checked_sub(own.len()) {
            None => own.start + at,
            Some(halo) => self.halos[group][halo] as usize,
        }
    }

    pub fn empty_matrix(&self, helpers: Helpers) -> Matrix {
        Matrix::new(helpers.map(&self.order, |&group| Rows::empty(self.rows[group].clone())))
    }

    /// Each row's place in its block.
    pub fn kinds(
        &self,
        Instance {
            structure, layout, ..
        }: &Instance,
    ) -> Vec<u8> {
        if structure.blocks() == structure.coordinates() {
            return vec![0; structure.blocks()];
        }
        let agents = self
            .order
            .iter()
            .flat_map(|&group| &layout.groups[group].agents);
        let blocks = agents.flat_map(|agent| structure.owned.of(agent.id as usize));
        // A long block is usually a stretch of one field, so its coordinates are all of one kind.
        let kinds = |size| (0..size).map(move |place| if size <= 16 { place as u8 } else { 0 });
        blocks
            .flat_map(|block| kinds(structure.range(block).len()))
            .collect()
    }

    /// Of items in the rows' order, those of this rank's groups, in the groups' order.
    pub fn own<S>(&self, instance: &Instance, items: impl Iterator<Item = S>) -> Vec<S> {
        let own = self
            .order
            .iter()
            .zip(items)
            .filter(|(group, _)| instance.own.contains(group));
        let mut own: Vec<_> = own.collect();
        own.sort_unstable_by_key(|(group, _)| **group);
        own.into_iter().map(|(_, item)| item).collect()
    }

    /// Each group's part of a vector, in the rows' order.
    pub fn parts<'a, T>(&self, vector: &'a mut [T]) -> impl Iterator<Item = &'a mut [T]> {
        cut(
            vector,
            self.order.iter().map(|&group| self.rows[group].len()),
        )
    }
}

/// Which terms have their Hessians stored. The others add only their curvatures.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    None,
    /// Those with at most this many inputs.
    UpTo(usize),
}

impl Stored {
    pub fn includes(self, inputs: usize) -> bool {
        matches!(self, Self::UpTo(most) if inputs <= most)
    }
}

/// Where one group puts its terms' entries.
struct Scatter<'a> {
    numbering: &'a Numbering,
    group: usize,
    bounds: &'a [[f64; 2]],
    /// Of its own rows, those that it may write. Across ranks that is none.
    writable: usize,
    rows: &'a mut Rows,
    diagonal: &'a mut [f64],
    /// Entries of its own rows that the pattern lacks, and entries of other rows.
    missing: Vec<Entry>,
    foreign: Vec<Entry>,
    /// The column of each of a term's inputs.
    columns: [u32; WIDEST_EXACT],
    /// Where in their rows recent entries were found.
    hints: [u32; HINTS],
    has_blocks: bool,
}

impl Scatter<'_> {
    fn add_curvature(&mut self, at: usize, value: f64) {
        let row = self.numbering.row(self.group, at) as u32;
        match at < self.writable {
            true => self.diagonal[at] += value,
            false => self.foreign.push(Entry {
                row,
                column: row,
                value,
            }),
        }
    }

    /// Adds a term's Hessian. `places` are its inputs, the first `own` of them its agent's.
    #[inline(always)]
    fn add_hessian(&mut self, places: &[u32], hessian: &[f64], own: usize) {
        let size = places.len();
        let (columns, has_blocks) = (&mut self.columns[..size], self.has_blocks);
        for (column, &at) in columns.iter_mut().zip(places) {
            let [lower, upper] = self.bounds[at as usize];
            *column = if lower == upper {
                FIXED
            } else {
                self.numbering.row(self.group, at as usize) as u32
            };
        }
        // Expecting an entry that is zero for now spares a new pattern when it appears. That is
        // likely within a small term, and for a neighbour along which the term is flat here.
        let is_expected = |k: usize, l: usize| match own {
            1 => k.min(l) == 0 && hessian[k.max(l) * (size + 1)] == 0.0 && size <= 64,
            _ => size <= 6 || (k.min(l) < own && own <= 6 && size <= 64),
        };
        for k in 0..size {
            let (at, row) = (places[k] as usize, columns[k]);
            if row == FIXED {
                continue;
            }
            let (known, sums) = if at < self.writable {
                self.rows.row_mut(at)
            } else {
                Default::default()
            };
            let (mut diagonal, mut next) = (0.0, 0);
            for l in 0..size {
                let (column, value) = (
                    columns[l],
                    0.5 * (hessian[k * size + l] + hessian[l * size + k]),
                );
                if column == row {
                    diagonal += value;
                } else if column != FIXED && (value != 0.0 || is_expected(k, l)) {
                    // A block's rows have one pattern, and its columns follow each other. On a grid,
                    // the last term had this entry in the same place.
                    let hint = &mut self.hints[if has_blocks { l } else { k * size + l } % HINTS];
                    let found = match known.get(*hint as usize) == Some(&column) {
                        true => Some(*hint as usize),
                        false if known.get(next) == Some(&column) => Some(next),
                        false => find(known, column),
                    };
                    match found {
                        Some(found) => {
                            (sums[found], next, *hint) =
                                (sums[found] + value, found + 1, found as u32)
                        }
                        None if at < self.writable => {
                            self.missing.push(Entry { row, column, value })
                        }
                        None => self.foreign.push(Entry { row, column, value }),
                    }
                }
            }
            match at < self.writable {
                true => self.diagonal[at] += diagonal,
                false => self.foreign.push(Entry {
                    row,
                    column: row,
                    value: diagonal,
                }),
            }
        }
    }
}

/// Measures the curvatures, and writes the Hessian: off its diagonal to `matrix`, and on it to
/// `diagonal`. Says whether the pattern grew.
pub(super) fn assemble(
    pass: &mut GlobalPass,
    (numbering, stored, nudges): (&Numbering, Stored, &Nudges),
    matrix: &mut Matrix,
    diagonal: &mut [f64],
) -> Result<bool> {
    let (instance, peers) = (pass.instance, &pass.instance.peers);
    if !peers.is_alone() {
        matrix.chunks.iter_mut().for_each(Rows::clear);
        diagonal.fill(0.0);
    }
    let own = numbering.own(
        instance,
        matrix.chunks.iter_mut().zip(numbering.parts(diagonal)),
    );
    let lists = pass.visit_with(own, |view, (rows, diagonal)| {
        rows.clear();
        diagonal.fill(0.0);
        let rows_are_new = rows.is_empty() && stored != Stored::None;
        let mut scatter = Scatter {
            numbering,
            group: view.index,
            bounds: &view.group.bounds,
            writable: if peers.is_alone() { view.group.own } else { 0 },
            rows,
            diagonal,
            missing: Vec::with_capacity(if rows_are_new {
                2 * view.group.inputs.len()
            } else {
                0
            }),
            foreign: Vec::with_capacity(8 * (view.group.coordinates - view.group.own)),
            columns: [0; WIDEST_EXACT],
            hints: [0; HINTS],
            has_blocks: instance.structure.coordinates() > instance.structure.blocks(),
        };
        scatter_terms(view, &mut scatter, stored, nudges)?;
        // Now, while they are in the cache and their memory can serve the next group.
        let has_grown = !scatter.missing.is_empty();
        if has_grown {
            scatter.rows.extend(&scatter.missing);
        }
        scatter.foreign.sort_unstable_by_key(|entry| entry.row);
        Ok((scatter.foreign, has_grown))
    })?;
    instance.refresh_ghosts()?;
    let (lists, has_grown): (Vec<_>, Vec<_>) = lists.into_iter().unzip();
    let lists = of_all_ranks(lists, peers)?;

    let parts = matrix.chunks.iter_mut().zip(numbering.parts(diagonal));
    let delivered = pass.helpers.map(parts, |(rows, diagonal)| {
        let mut missing = Vec::new();
        for list in &lists {
            let [start, end] = [rows.range().start, rows.range().end]
                .map(|row| list.partition_point(|entry| (entry.row as usize) < row));
            for &entry in &list[start..end] {
                let local = entry.row as usize - rows.first;
                if entry.row == entry.column {
                    diagonal[local] += entry.value;
                } else if !rows.add(local, entry.column, entry.value) {
                    missing.push(entry);
                }
            }
        }
        if !missing.is_empty() {
            rows.extend(&missing);
        }
        !missing.is_empty()
    });
    Ok(has_grown.contains(&true) || delivered.contains(&true))
}

fn scatter_terms(
    view: &mut GroupView,
    scatter: &mut Scatter,
    stored: Stored,
    nudges: &Nudges,
) -> Result<()> {
    let inputs = &view.group.inputs;
    view.probe_terms(
        nudges,
        (stored != Stored::None, 1),
        |agent, hessian, curvature| {
            let places = &inputs[agent.slots()];
            match hessian.filter(|_| stored.includes(places.len())) {
                Some(hessian) => unrolled(
                    places.len(),
                    #[inline(always)]
                    |size| {
                        scatter.add_hessian(
                            &places[..size],
                            &hessian[..size * size],
                            agent.coordinates().len(),
                        )
                    },
                ),
                None => {
                    for (&at, &curvature) in places.iter().zip(curvature) {
                        scatter.add_curvature(at as usize, curvature);
                    }
                }
            }
        },
    )
}

/// Lists of entries in the order of their rows, from every rank.
fn of_all_ranks(lists: Vec<Vec<Entry>>, peers: &Peers) -> Result<Vec<Vec<Entry>>> {
    if peers.is_alone() {
        return Ok(lists);
    }
    let mut own = lists.concat();
    own.sort_by_key(|entry| (entry.row, entry.column));
    let repeats = own.chunk_by(|a, b| (a.row, a.column) == (b.row, b.column));
    let words: Vec<[u64; 2]> = repeats
        .map(|repeats| {
            let (Entry { row, column, .. }, values) =
                (repeats[0], repeats.iter().map(|entry| entry.value));
            [
                u64::from(row) << 32 | u64::from(column),
                values.sum::<f64>().to_bits(),
            ]
        })
        .collect();
    let entry = |[place, value]: [u64; 2]| Entry {
        row: (place >> 32) as u32,
        column: place as u32,
        value: f64::from_bits(value),
    };
    let lists = peers.gather(&words)?.into_iter();
    Ok(lists
        .map(|list| list.into_iter().map(entry).collect())
        .collect())
}
