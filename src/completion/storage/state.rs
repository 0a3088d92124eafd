//! What both methods share: the entries, the factors on the board, and how they are cut into blocks.
//!
//! With biases a factor has two more lanes: its own bias, and a constant 1 that meets the other
//! side's bias. A prediction is then one dot product, and the kernels know nothing of biases.

use std::ops::Range;

use super::distribute::deal;
use super::implicit::Implicit;
use super::index;
use super::normalisation::Normalisation;
use super::ridge::Ridge;
use super::side::{FactorLayout, Routes, Side, connect, is_worth_packing};
use crate::Result;
use crate::completion::{Bias, Entries, Options, Weighting};
use crate::engine::{Board, Measure, Peers, Tally, Team, check_memory};
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::{Entry, Real, Simd, pack};

/// Any larger penalty also gives zero factors, and could overflow f32.
const MAX_PENALTY: f64 = 1e10;
/// The stopping test is relative to 2V plus this share of the zero model's, so that it can be met
/// when V falls to zero.
const ENERGY_SHARE: f64 = 1e-4;

pub(in crate::completion) struct State<T: Real> {
    /// In the order of their updates: the longer side first.
    pub sides: [Side<T>; 2],
    /// Whether `sides` starts with the columns.
    pub is_transposed: bool,
    pub layout: FactorLayout,
    pub units: Normalisation,
    /// What is added to `units.centre`, as held.
    pub offset: f64,
    /// μ, as held.
    pub bias_lambda: f64,
    /// Whether the point is a random start that no solve has moved yet.
    pub is_random: bool,
    pub options: Options,
    pub simd: Simd,
    pub peers: Peers,
    /// How many there are on all processes.
    pub entries: usize,
    pub implicit: Option<Implicit<T>>,
}

impl<T: Real> State<T> {
    /// The factors start at zero, and so do the penalties.
    pub fn new(
        entries: &Entries<'_>,
        options: &Options,
        rank: usize,
        blocks_per_side: usize,
        team: &Team,
        peers: &Peers,
    ) -> Result<Self> {
        let has_bias = options.bias == Bias::Full;
        let used = (rank + if has_bias { 2 } else { 0 }).next_multiple_of(4);
        let layout = FactorLayout {
            rank,
            used,
            lines: used.div_ceil(T::LANES),
            width: used.next_multiple_of(T::LANES),
        };
        check_size::<T>(entries, layout)?;
        let simd = Simd::detect()?;

        let mut boards = <[usize; 2]>::from(entries.shape).map(|rows| {
            let packed = is_worth_packing::<T>(rows, layout)
                .then(|| Board::untouched(rows * layout.width / 2));
            (Board::untouched(rows * layout.width), packed)
        });
        let pages =
            (boards.iter_mut()).flat_map(|(board, packed)| std::iter::once(board).chain(packed));
        let pages = pages.map(Board::bytes_mut).collect();
        let (mut indices, mut units) =
            index::build::<T>(entries, options.bias, pages, team, peers)?;
        let is_transposed = entries.shape.1 > entries.shape.0;
        if is_transposed {
            indices.reverse();
            boards.reverse();
        }
        let mut bias_lanes = rank..;
        let mut boards = boards.into_iter();
        let [first, second] = indices.map(|index| -> Result<_> {
            let (index, blocks) = deal(index, blocks_per_side, peers)?;
            let each = blocks.len() / peers.size();
            let (board, packed) = boards.next().expect("there are two sides");
            Ok(Side {
                own: each * peers.rank()..each * (peers.rank() + 1),
                routes: Routes::default(),
                weight_sums: index.weight_sums(team)?,
                board,
                packed,
                blocks,
                index,
                lambda: 0.0,
                bias_lane: bias_lanes.next().filter(|_| has_bias),
            })
        });
        let options = Options {
            rank: Some(rank),
            counts: (options.implicit).then(|| options.counts.unwrap_or_default()),
            ..options.clone()
        };
        let mut sides = [first?, second?];
        let shape = (layout, is_transposed);
        let implicit = (options.implicit)
            .then(|| Implicit::new(&mut sides, shape, (&options, &mut units), team, peers))
            .transpose()?;
        connect(&mut sides, peers)?;
        let mut state = Self {
            sides,
            is_transposed,
            layout,
            units,
            offset: 0.0,
            bias_lambda: 0.0,
            is_random: false,
            options,
            simd,
            peers: peers.clone(),
            entries: match &implicit {
                Some(implicit) => implicit.census.pairs,
                None => peers.total(entries.len())?,
            },
            implicit,
        };
        state.set_confidence(state.options.confidence.unwrap_or(1.0));
        Ok(state)
    }

    /// Takes λ, ξ and μ in the data's own units.
    pub fn set_penalties(&mut self, lambda: f64, xi: f64, bias_lambda: f64) {
        (
            self.options.lambda,
            self.options.xi,
            self.options.bias_lambda,
        ) = (Some(lambda), Some(xi), Some(bias_lambda));
        let Normalisation { scale, weight, .. } = self.units;
        let conversion = self.options.weighting.of(weight) / (scale * weight);
        for (side, lambda) in self.matrix_order().into_iter().zip([lambda, xi]) {
            self.sides[side].lambda = (lambda * conversion).min(MAX_PENALTY);
        }
        self.bias_lambda = (bias_lambda / weight).min(MAX_PENALTY);
    }

    /// Where the rows and the columns are in `sides`.
    pub fn matrix_order(&self) -> [usize; 2] {
        if self.is_transposed { [1, 0] } else { [0, 1] }
    }

    /// This process's blocks, which are those that the engine sees.
    pub fn blocks(&self) -> usize {
        self.sides[0].own.len() + self.sides[1].own.len()
    }

    pub fn phase_ends(&self) -> Vec<usize> {
        vec![self.sides[0].own.len(), self.blocks()]
    }

    /// A block's side, and its number there.
    pub fn locate(&self, block: usize) -> (usize, usize) {
        let (side, number) = block
            .checked_sub(self.sides[0].own.len())
            .map_or((0, block), |number| (1, number));
        (side, self.sides[side].own.start + number)
    }

    /// A block's side and rows.
    pub fn rows_of(&self, block: usize) -> (usize, Range<usize>) {
        let (side, number) = self.locate(block);
        (side, self.sides[side].blocks[number].clone())
    }

    /// The blocks that are at home on `worker`.
    pub fn home_blocks(
        &self,
        worker: usize,
        workers: usize,
    ) -> impl Iterator<Item = usize> + use<T> {
        (worker..self.blocks()).step_by(workers)
    }

    /// Lines enough for any block's factors.
    pub fn block_lines(&self) -> usize {
        let rows = self
            .sides
            .iter()
            .flat_map(|side| &side.blocks[side.own.clone()])
            .map(Range::len)
            .max();
        rows.unwrap_or(0) * self.layout.lines
    }

    /// Copies a block's factors to the start of `buffer`, and returns that part.
    pub fn load<'a>(&self, block: usize, buffer: &'a mut [T::Line]) -> &'a mut [T::Line] {
        let (side, rows) = self.rows_of(block);
        let factors = &mut buffer[..rows.len() * self.layout.lines];
        self.sides[side]
            .board
            .load(rows.start * self.layout.width, lanes_mut::<T>(factors));
        factors
    }

    /// Publishes a block's factors from the start of `buffer`.
    pub fn store(&self, block: usize, buffer: &[T::Line]) {
        let (side, rows) = self.rows_of(block);
        let factors = lanes::<T>(&buffer[..rows.len() * self.layout.lines]);
        self.sides[side]
            .board
            .store(rows.start * self.layout.width, factors);
        if let Some(packed) = &self.sides[side].packed {
            let first = rows.start * self.layout.lines / 2;
            for (stored, pair) in (first..).zip(bytemuck::cast_slice(factors)) {
                packed.store(stored * T::LANES, bytemuck::cast_slice(&pack(pair)));
            }
        }
    }

    /// The penalty's curvature in each lane of a row's factor.
    #[inline(always)]
    pub fn penalty_of(&self, side: usize, weight_sum: f64) -> Ridge {
        Ridge {
            factor: self.sides[side].lambda * self.options.weighting.of(weight_sum),
            bias: self.bias_lambda,
            bias_lane: self.sides[side].bias_lane,
            rank: self.layout.rank,
        }
    }

    /// Whether the penalty is a fixed multiple of the weight sum, in every lane.
    pub fn is_penalty_proportional(&self, side: usize) -> bool {
        let has_bias_penalty = self.sides[side].bias_lane.is_some() && self.bias_lambda > 0.0;
        !has_bias_penalty
            && self.implicit.is_none()
            && (self.options.weighting == Weighting::Count || self.sides[side].lambda == 0.0)
    }

    /// The relative rise of V that rounding can explain.
    pub fn noise() -> f64 {
        (10.0 * T::EPSILON).max(1e-12)
    }

    /// The measure for a tally of held values.
    pub fn measure(&self, tally: &Tally) -> Measure {
        let scale = 2.0 * tally.objective + ENERGY_SHARE * self.units.energy;
        Measure {
            objective: tally.objective * self.units.objective(),
            merit: tally.merit,
            optimality: if tally.residual == 0.0 {
                0.0
            } else {
                (tally.residual.abs() / scale).sqrt()
            },
        }
    }

    /// ‖step‖² in the data's own units, from its held square and its held bias.
    #[inline(always)]
    pub fn merit_of(&self, square: f64, bias_step: f64) -> f64 {
        let scale = self.units.scale;
        (square - bias_step * bias_step).max(0.0) * scale + (bias_step * scale).powi(2)
    }
}

fn check_size<T: Real>(entries: &Entries<'_>, layout: FactorLayout) -> Result<()> {
    /// Starts, cursors, the weight sum and the bias.
    const BOOKKEEPING: usize = 32;
    let (rows, cols) = entries.shape;
    let per_row = layout.width * size_of::<T>() + layout.rank * size_of::<f64>() + BOOKKEEPING;
    let per_entry =
        2 * (size_of::<Entry<T>>() + entries.weights.as_ref().map_or(0, |_| size_of::<f64>()));
    let bytes =
        (rows as u128 + cols as u128) * per_row as u128 + entries.len() as u128 * per_entry as u128;
    check_memory(
        bytes,
        &format!("a rank-{} model of a {rows} × {cols} matrix", layout.rank),
    )
}
