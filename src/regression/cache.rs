//! Single-precision copies of the working set's columns, kept from one model to the next.
//!
//! With curvatures d and v = √(d/Σd), a column x is stored as v∘x over its norm. A dense copy is
//! centred as it is stored. A sparse one keeps its product with v instead, so it stays sparse.

use foldhash::HashMap;

use crate::Result;
use crate::engine::parallel;
use crate::engine::{Team, check_memory};
use crate::kernels::columns::{Packed, Packing};
use crate::kernels::{Buffer, Real, Simd, zeroed_vec};
use crate::regression::design::Design;

/// A column with an entry in one row of this many is faster dense…
const DENSE_IF_FASTER: usize = 5;
/// …and with one in this many, it is no larger dense.
const DENSE_IF_SMALLER: usize = 2;
/// The copies may take this many words however small the matrix is.
const LEAST_BUDGET: usize = 200_000;

/// Where a column's copy is, and what is known of it.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    feature: usize,
    start: usize,
    pub packing: Packing,
    /// The copy's product with v; zero if it needs no centring.
    pub mean: f32,
    /// The copy's squared norm, before centring.
    pub squares: f32,
}

impl Slot {
    /// The cost of one product with the column and one update by it.
    pub fn work(&self) -> usize {
        match self.packing {
            Packing::Dense(rows) => rows as usize / 10 + 20,
            Packing::Narrow(entries) | Packing::Wide(entries) => entries as usize + 20,
        }
    }
}

pub(super) struct Cache {
    pub simd: Simd,
    /// The number of rows, in whole cache lines.
    pub padded_rows: usize,
    pub slots: Vec<Slot>,
    /// Σd.
    pub total_curvature: f64,
    slot_of: HashMap<usize, usize>,
    words: Buffer<f32>,
    used: usize,
    /// Columns that have left the working set are kept while everything fits in this many words.
    budget: usize,
    /// d/Σd.
    shares: Vec<f64>,
    /// v.
    roots: Vec<f64>,
    narrow_roots: Vec<f32>,
    is_centred: bool,
}

impl Cache {
    pub fn new(design: &Design<'_>, is_centred: bool, budget_bytes: usize) -> Self {
        Self {
            simd: design.simd,
            padded_rows: design.matrix.rows().next_multiple_of(f32::LANES),
            slots: Vec::new(),
            total_curvature: 0.0,
            slot_of: HashMap::default(),
            words: Buffer::default(),
            used: 0,
            budget: (budget_bytes / size_of::<f32>()).max(LEAST_BUDGET),
            shares: Vec::new(),
            roots: Vec::new(),
            narrow_roots: Vec::new(),
            is_centred,
        }
    }

    /// Changes d. Every copy is dropped.
    pub fn reweigh(&mut self, mut curvatures: Vec<f64>) {
        self.clear();
        self.total_curvature = curvatures.iter().sum();
        let inverse = self.total_curvature.recip();
        curvatures.iter_mut().for_each(|share| *share *= inverse);
        self.shares = curvatures;
        self.roots = self.shares.iter().map(|share| share.sqrt()).collect();
        self.narrow_roots = self.roots.iter().map(|&root| root as f32).collect();
    }

    /// Whether it would copy a column densely.
    pub fn is_dense(design: &Design<'_>, entries: usize) -> bool {
        entries * DENSE_IF_FASTER >= design.matrix.rows()
    }

    /// v, in single precision.
    pub fn roots(&self) -> &[f32] {
        &self.narrow_roots
    }

    pub fn clear(&mut self) {
        self.slots.clear();
        self.slot_of.clear();
        self.used = 0;
    }

    #[inline]
    pub fn column(&self, slot: &Slot) -> Packed<'_> {
        slot.packing.read(self.words_of(slot))
    }

    #[inline]
    pub fn words_of(&self, slot: &Slot) -> &[f32] {
        &self.words[slot.start..]
    }

    /// Copies those of `features` that are missing, and returns the slot of each. The first
    /// `pinned` slots keep their columns unless room runs out, and the flag says whether they did.
    pub fn admit(
        &mut self,
        features: &[usize],
        pinned: usize,
        design: &Design<'_>,
        team: &Team,
    ) -> Result<(Vec<usize>, bool)> {
        let (mut missing, mut is_wanted) = (Vec::new(), vec![false; self.slots.len()]);
        for feature in features {
            match self.slot_of.get(feature) {
                Some(&slot) => is_wanted[slot] = true,
                None => missing.push(*feature),
            }
        }
        // Fresh pages cost more than filling them does, so dense copies take over idle slots.
        let is_idle = |&slot: &usize| !is_wanted[slot] && self.slots[slot].packing.is_dense();
        let idle: Vec<usize> = (pinned..self.slots.len()).filter(is_idle).collect();
        let (mut idle, mut places) = (idle.into_iter(), Vec::new());
        missing.retain(|&feature| {
            let heir = is_dense(design, feature, DENSE_IF_FASTER).then(|| idle.next());
            let Some(slot) = heir.flatten() else {
                return true;
            };
            (self.slot_of).remove(&std::mem::replace(&mut self.slots[slot].feature, feature));
            places.push(slot);
            false
        });
        let (mut added, mut end) = lay_out(&missing, design, self.used, DENSE_IF_FASTER);
        if end > self.words.len() {
            places.clear();
            (added, end) = self.start_again(features, design)?;
        }
        let has_kept = !self.slots.is_empty();
        places.extend(self.slots.len()..self.slots.len() + added.len());
        self.slots.append(&mut added);
        self.used = end;
        let mut written: Vec<Slot> = places.iter().map(|&place| self.slots[place]).collect();
        self.fill(&mut written, design, team)?;
        for (place, slot) in places.into_iter().zip(written) {
            self.slots[place] = slot;
            self.slot_of.insert(slot.feature, place);
        }
        Ok((features.iter().map(|j| self.slot_of[j]).collect(), has_kept))
    }

    /// Drops every copy, and makes room for `features`.
    fn start_again(
        &mut self,
        features: &[usize],
        design: &Design<'_>,
    ) -> Result<(Vec<Slot>, usize)> {
        self.clear();
        let (mut slots, mut end) = lay_out(features, design, 0, DENSE_IF_FASTER);
        if end > self.budget {
            (slots, end) = lay_out(features, design, 0, DENSE_IF_SMALLER);
        }
        if end > self.words.len() {
            check_memory(end as u128 * 4, "the copy of the working set")?;
            self.words = Buffer::default();
            // Pages that are never written take no memory.
            self.words = zeroed_vec(self.budget.max(end + end / 4));
        }
        Ok((slots, end))
    }

    /// Writes the copies of slots whose starts ascend.
    fn fill(&mut self, slots: &mut [Slot], design: &Design<'_>, team: &Team) -> Result<()> {
        let costs = slots
            .iter()
            .map(|slot| 2 * design.column_work(slot.feature));
        let work = costs.clone().sum();
        let ranges = parallel::balanced(costs, parallel::pieces(team, work));
        let (mut words, mut slots, mut parts) = (&mut self.words[..], slots, Vec::new());
        for range in ranges.into_iter().rev().filter(|range| !range.is_empty()) {
            let (offset, own_words, own_slots);
            offset = slots[range.start].start;
            (words, own_words) = words.split_at_mut(offset);
            (slots, own_slots) = slots.split_at_mut(range.start);
            parts.push((own_slots, own_words, offset));
        }
        let (simd, is_centred) = (self.simd, self.is_centred);
        let (shares, roots, narrow_roots) = (&self.shares, &self.roots, &self.narrow_roots);
        parallel::deal(team, work, parts, |(slots, words, offset)| {
            for slot in slots {
                let feature = slot.feature;
                let (column, packing) = (design.matrix.column(feature), slot.packing);
                let words = &mut words[slot.start - offset..][..packing.words()];
                let is_shifted = is_centred && packing.is_dense();
                let shift = if is_shifted {
                    column.dot(simd, shares)
                } else {
                    0.0
                };
                let factor = design.scale(feature) / design.norm(feature);
                packing.write(simd, column, [shift, factor], roots, words);
                let copy = packing.read(words);
                slot.squares = crate::kernels::columns::dot(simd, copy.values(), copy.values());
                if is_centred && !is_shifted {
                    slot.mean = copy.dot(simd, narrow_roots);
                }
            }
        })?;
        Ok(())
    }
}

fn is_dense(design: &Design<'_>, feature: usize, dense_from: usize) -> bool {
    design.matrix.column(feature).len() * dense_from >= design.matrix.rows()
}

/// Places columns one after another from `start`. Returns their slots and where they end.
fn lay_out(
    features: &[usize],
    design: &Design<'_>,
    start: usize,
    dense_from: usize,
) -> (Vec<Slot>, usize) {
    let (rows, mut end) = (design.matrix.rows(), start);
    let place = |&feature: &usize| {
        let entries = design.matrix.column(feature).len();
        let (packing, start) = if is_dense(design, feature, dense_from) {
            (
                Packing::Dense(rows as u32),
                end.next_multiple_of(f32::LANES),
            )
        } else {
            (Packing::sparse(entries, rows), end)
        };
        end = start + packing.words();
        Slot {
            feature,
            start,
            packing,
            mean: 0.0,
            squares: 0.0,
        }
    };
    (features.iter().map(place).collect(), end)
}
