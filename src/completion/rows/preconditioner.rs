//! One curvature for all the rows of a side: G, the mean of y yᵀ over a sample of its entries.
//!
//! A row's Hessian is about weight_sum·G + penalty. Rows of similar weight sum share one inverse.

use super::quadratic::{Inversion, Inverter};
use crate::completion::storage::state::State;
use crate::kernels::rows::add_gram;
use crate::kernels::{Buffer, Entry, Isa, Kernel, Real, Row, SLACK, zeroed_vec};

/// Class c holds the weight sums from 4^c up to 4^(c + 1), and the last all above.
const WEIGHT_CLASSES: usize = 8;
/// A sample costs about as much as `rank` / 4 entries, so this keeps sampling near 3% of a sweep.
const ENTRIES_PER_SAMPLE_AND_LANE: usize = 8;

/// Evenly spaced entries of a row.
pub(in crate::completion) struct Sample<T: Real> {
    entries: Vec<Entry<T>>,
    weights: Vec<f64>,
}

impl<T: Real> Sample<T> {
    pub fn new(len: usize) -> Self {
        Self {
            entries: vec![Entry::new(0, T::ZERO); len + SLACK],
            weights: vec![0.0; len + SLACK],
        }
    }

    /// Takes `len` entries of `row`. Each `phase` gives other ones.
    #[inline(always)]
    pub fn draw(&mut self, row: Row<'_, T>, len: usize, phase: u64) -> Row<'_, T> {
        // Fixed point, so that the sample spans the row whatever the two lengths.
        let stride = ((row.len as u64) << 16) / len as u64;
        let first = (stride * (phase.wrapping_mul(40_503) & 0xFFFF)) >> 16;
        let position = |k: usize| ((first + k as u64 * stride) >> 16) as usize;
        for (k, entry) in self.entries[..len].iter_mut().enumerate() {
            *entry = row.entries[position(k)];
        }
        // What an earlier sample left there may point into the other side.
        self.entries[len..len + SLACK].fill(Entry::new(0, T::ZERO));
        if let Some(weights) = row.weights {
            for (k, weight) in self.weights[..len].iter_mut().enumerate() {
                *weight = weights[position(k)];
            }
        }
        Row {
            entries: &self.entries,
            weights: row.weights.map(|_| &self.weights[..]),
            len,
        }
    }
}

pub(in crate::completion) struct Preconditioner<T: Real> {
    pub gram: Buffer<T::Line>,
    inverses: Buffer<T::Line>,
    is_inverted: [bool; WEIGHT_CLASSES],
    has_classes: bool,
    room: Inverter,
    sample: Sample<T>,
}

impl<T: Real> Preconditioner<T> {
    pub fn new(state: &State<T>, workers: usize) -> Self {
        let layout = state.layout;
        let (entries, workers) = (state.entries, workers * state.peers.size());
        let affordable = entries / (workers * layout.used * ENTRIES_PER_SAMPLE_AND_LANE);
        let samples = affordable
            .min(128 * layout.used)
            .max(256 + 8 * layout.used)
            .min(entries);
        Self {
            gram: zeroed_vec(layout.used * layout.lines),
            inverses: zeroed_vec(WEIGHT_CLASSES * layout.used * layout.lines),
            is_inverted: [false; WEIGHT_CLASSES],
            has_classes: false,
            room: Inverter::new(layout),
            sample: Sample::new(samples),
        }
    }

    /// Estimates G for the rows of `side`.
    pub fn refresh(&mut self, state: &State<T>, side: usize, phase: u64) {
        self.is_inverted.fill(false);
        self.has_classes = !state.is_penalty_proportional(side);
        let index = &state.sides[side].index;
        let len = self.sample.entries.len() - SLACK;
        let sample = self.sample.draw(index.span(0..index.rows()), len, phase);
        state.simd.run(MeanGram {
            state,
            side,
            sample,
            gram: &mut self.gram,
        });
    }

    /// About the inverse of G + penalty / weight_sum.
    #[inline(always)]
    pub fn inverse(&mut self, state: &State<T>, side: usize, weight_sum: f64) -> &[T::Line] {
        let class = if self.has_classes {
            ((weight_sum as u64 | 1).ilog2() as usize / 2).min(WEIGHT_CLASSES - 1)
        } else {
            0
        };
        let inverse = &mut self.inverses[class * self.gram.len()..][..self.gram.len()];
        if !std::mem::replace(&mut self.is_inverted[class], true) {
            let weight_sum = f64::from(2_u32 << (2 * class));
            let (layout, penalty) = (state.layout, state.penalty_of(side, weight_sum));
            state.simd.run(Inversion::<T> {
                room: &mut self.room,
                layout,
                gram: &self.gram,
                penalty,
                weight_sum,
                inverse,
            });
        }
        inverse
    }
}

struct MeanGram<'a, T: Real> {
    state: &'a State<T>,
    side: usize,
    sample: Row<'a, T>,
    gram: &'a mut [T::Line],
}

impl<T: Real> Kernel for MeanGram<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let Self {
            state,
            side,
            sample,
            gram,
        } = self;
        bytemuck::fill_zeroes(gram);
        let table = state.sides[1 - side].table(state.layout.lines, false);
        add_gram(isa, sample, table, gram);
        // Weights are held with mean 1, so the sample's weight sum is about its length.
        let share = T::from_f64((sample.len as f64).recip());
        for value in crate::kernels::dense::lanes_mut::<T>(gram) {
            *value *= share;
        }
    }
}
