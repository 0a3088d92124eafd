//! What implicit feedback adds to the state.
//!
//! The loss over all cells is ½Σ(x·y)² over all of them, plus a correction for each pair. For a row
//! the first part is ½xᵀ(YᵀY)x, so each block publishes its share of its side's Gram matrix beside
//! its factors, and the other side adds the shares up.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::index::Index;
use super::normalisation::Normalisation;
use super::pairs;
use super::side::{FactorLayout, Side};
use super::state::State;
use crate::completion::Options;
use crate::engine::{Board, Message, Peers, Reader, Team};
use crate::kernels::Real;
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::products::{OuterProducts, mirror};
use crate::{Error, Result};

/// A value this many times the mean could be missed by a sample, and matter.
const OUTLIER: f64 = 16.0;
/// Values that differ by less are the same but for rounding.
const SAME: f64 = 1.0 + 1e-5;

/// The pairs of all processes, with their values as the objective has them.
#[derive(Clone, Copy, Debug)]
pub(in crate::completion) struct PairCensus {
    pub pairs: usize,
    pub mean: f64,
    pub is_uniform: bool,
}

pub(in crate::completion) struct Implicit<T: Real> {
    pub confidence: f64,
    pub census: PairCensus,
    /// For each side, each row's sum of values.
    pub value_sums: [Vec<f64>; 2],
    /// The share of the matrix's rows that has each column.
    pub popularity: Vec<f64>,
    /// For each side, the upper triangle of each block's Gram matrix.
    shares: [Board<T>; 2],
    /// How often a share of each side has been stored.
    stores: [AtomicU64; 2],
    share_len: usize,
}

impl<T: Real> Implicit<T> {
    /// Merges the `sides`' entries into pairs, and puts `units` in step with them.
    pub(super) fn new(
        sides: &mut [Side<T>; 2],
        (layout, is_transposed): (FactorLayout, bool),
        (options, units): (&Options, &mut Normalisation),
        team: &Team,
        peers: &Peers,
    ) -> Result<Self> {
        let lens = sides.each_ref().map(|side| side.index.rows());
        let values = (options.counts.unwrap_or_default(), units.scale);
        let [first, second] = [0, 1].map(|number| -> Result<_> {
            let side = &mut sides[number];
            let blocks = (&side.blocks[side.own.clone()], lens[1 - number]);
            let summary = pairs::merge(&mut side.index, blocks, values, team)?;
            side.weight_sums = side.index.weight_sums(team)?;
            Ok(summary)
        });
        let (first, second) = (first?, second?);
        let Index { starts, .. } = &sides[0].index;
        let pairs = peers.total(starts[lens[0]])?;
        if pairs == 0 {
            return Err(Error::input(
                "every count is zero, so there is nothing to fit",
            ));
        }
        let (least, most) = (-peers.largest(-first.least)?, peers.largest(first.most)?);
        let mean = peers.sum_of(first.sums.iter().sum::<f64>())? / pairs as f64;
        // Predictions are about 1 whatever the counts.
        (units.scale, units.mean, units.has_outliers) = (1.0, 0.0, most > OUTLIER * mean);

        let [rows, cols] = [is_transposed, !is_transposed].map(|side| &sides[usize::from(side)]);
        let occupied = peers.total(rows.weight_sums.iter().filter(|&&len| len > 0.0).count())?;
        let mut popularity = cols.weight_sums.clone();
        peers.sum(&mut popularity)?;
        (popularity.iter_mut()).for_each(|count| *count /= occupied as f64);
        let share_len = layout.used * layout.width;
        Ok(Self {
            confidence: 0.0,
            census: PairCensus {
                pairs,
                mean,
                is_uniform: most <= SAME * least,
            },
            value_sums: [first.sums, second.sums],
            popularity,
            shares: (sides.each_ref()).map(|side| Board::zeroed(side.blocks.len() * share_len)),
            stores: Default::default(),
            share_len,
        })
    }

    /// It changes whenever the Gram matrix of `side` does. Call it before [`State::load_gram`].
    pub fn version(&self, side: usize) -> u64 {
        // Acquire: whoever sees a version then loads shares at least that new.
        self.stores[side].load(Ordering::Acquire)
    }

    /// Appends the share of a side's block to a message for another process.
    pub fn export(&self, side: usize, number: usize, message: &mut Message) {
        self.shares[side].export(number * self.share_len, self.share_len, message);
    }

    pub fn import(&self, side: usize, number: usize, message: &mut Reader<'_>) {
        self.shares[side].import(number * self.share_len, self.share_len, message);
        // Release: see `version`.
        self.stores[side].fetch_add(1, Ordering::Release);
    }

    /// Adds the shares of some of a side's blocks to `sum`. `room` has the size of one.
    pub fn add_shares(&self, side: usize, numbers: Range<usize>, room: &mut [T], sum: &mut [T]) {
        for number in numbers {
            self.shares[side].load(number * self.share_len, room);
            (sum.iter_mut().zip(&*room)).for_each(|(sum, &share)| *sum += share);
        }
    }
}

impl<T: Real> State<T> {
    /// Takes A. It has no effect without implicit feedback.
    pub fn set_confidence(&mut self, confidence: f64) {
        let Some(implicit) = &mut self.implicit else {
            return;
        };
        (implicit.confidence, self.options.confidence) = (confidence, Some(confidence));
        self.units.energy = self.entries as f64 * (1.0 + confidence * implicit.census.mean);
        for side in &mut self.sides {
            side.index.confidence = Some(T::from_f64(confidence));
        }
    }

    /// Publishes the share of a block whose factors start `buffer`. `room` has the size of one.
    pub fn store_gram(&self, block: usize, buffer: &[T::Line], room: &mut [T::Line]) {
        let Some(implicit) = &self.implicit else {
            return;
        };
        let ((side, number), lines) = (self.locate(block), self.layout.lines);
        bytemuck::fill_zeroes(room);
        let factors = &buffer[..self.rows_of(block).1.len() * lines];
        // A fresh start has only zeros on its first side.
        if lanes::<T>(factors).iter().any(|&x| x != T::ZERO) {
            self.simd.run(OuterProducts::<T> {
                lines,
                factors,
                gram: room,
            });
        }
        implicit.shares[side].store(number * implicit.share_len, lanes::<T>(room));
        // Release: see `version`.
        implicit.stores[side].fetch_add(1, Ordering::Release);
    }

    /// Writes the Gram matrix of all the factors of `side`. `room` has its size.
    pub fn load_gram(&self, side: usize, room: &mut [T::Line], gram: &mut [T::Line]) {
        bytemuck::fill_zeroes(gram);
        if let Some(implicit) = &self.implicit {
            let all = 0..self.sides[side].blocks.len();
            implicit.add_shares(side, all, lanes_mut::<T>(room), lanes_mut::<T>(gram));
        }
        mirror::<T>(gram, self.layout.lines);
    }
}
