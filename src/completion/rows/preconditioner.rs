//! One curvature for all the rows of a side: G, the mean of y yᵀ over a sample of its entries.
//!
//! A row's Hessian is about weight_sum·G + penalty. Rebalancing leaves G nearly diagonal, and its
//! diagonal then serves as well, at a cost linear in the rank. Otherwise rows of similar weight sum
//! share one inverse.

use super::quadratic::{Inversion, Inverter, jitter};
use crate::completion::storage::ridge::Ridge;
use crate::completion::storage::state::State;
use crate::kernels::dense::{apply, lanes, lanes_mut};
use crate::kernels::products::{OuterProducts, RUN, mirror};
use crate::kernels::{Buffer, Entry, Isa, Real, Row, SLACK, zeroed_vec};

/// Class c holds the weight sums from 4^c up to 4^(c + 1), and the last all above.
const WEIGHT_CLASSES: usize = 8;
/// A sample costs about as much as `rank` / 4 entries, so this keeps sampling near 3% of a sweep.
const ENTRIES_PER_SAMPLE_AND_LANE: usize = 8;
/// The diagonal stands for a matrix whose eigenvalues it gives to within this share.
const NEARLY_DIAGONAL: f64 = 0.5;
const POWER_ITERATIONS: usize = 5;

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

/// How the rows of a class are preconditioned.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Undecided,
    Diagonal,
    Inverse,
}

pub(in crate::completion) struct Preconditioner<T: Real> {
    pub gram: Buffer<T::Line>,
    /// G's diagonal, and infinity in the lanes that are not free.
    diagonal: Buffer<T::Line>,
    jitter: f64,
    inverses: Buffer<T::Line>,
    forms: [Form; WEIGHT_CLASSES],
    has_classes: bool,
    room: Inverter,
    sample: Sample<T>,
    /// Room for a run of factors.
    run: Buffer<T::Line>,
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
            diagonal: zeroed_vec(layout.lines),
            jitter: 0.0,
            inverses: zeroed_vec(WEIGHT_CLASSES * layout.used * layout.lines),
            forms: [Form::Undecided; WEIGHT_CLASSES],
            has_classes: false,
            room: Inverter::new(layout),
            sample: Sample::new(samples),
            run: zeroed_vec(RUN * layout.lines),
        }
    }

    /// Estimates G for the rows of `side`.
    pub fn refresh(&mut self, state: &State<T>, side: usize, phase: u64) {
        self.forms.fill(Form::Undecided);
        self.has_classes = !state.is_penalty_proportional(side);
        self.sample_gram(state, side, phase);
        let (gram, width) = (lanes::<T>(&self.gram), state.layout.width);
        let (diagonal, free) = (
            lanes_mut::<T>(&mut self.diagonal),
            state.penalty_of(side, 1.0),
        );
        self.jitter = jitter::<T>(gram, width, free);
        diagonal.fill(T::from_f64(f64::INFINITY));
        for (lane, _) in free.lanes() {
            diagonal[lane] = gram[lane * (width + 1)] + T::from_f64(self.jitter);
        }
    }

    fn sample_gram(&mut self, state: &State<T>, side: usize, phase: u64) {
        let (index, board) = (&state.sides[side].index, &state.sides[1 - side].board);
        let (lines, width) = (state.layout.lines, state.layout.width);
        let len = self.sample.entries.len() - SLACK;
        let sample = self.sample.draw(index.span(0..index.rows()), len, phase);
        bytemuck::fill_zeroes(&mut self.gram);
        for start in (0..len).step_by(RUN) {
            let piece = sample.piece(start, RUN);
            let factors = &mut self.run[..piece.len * lines];
            for (at, y) in lanes_mut::<T>(factors).chunks_exact_mut(width).enumerate() {
                board.table(lines).prefetch(&piece.entries[at + RUN..][..1]);
                board.load(piece.entries[at].other() * width, y);
                if let Some(weights) = piece.weights {
                    let root = T::from_f64(weights[at].sqrt());
                    y.iter_mut().for_each(|y| *y *= root);
                }
            }
            state.simd.run(OuterProducts::<T> {
                lines,
                factors,
                gram: &mut self.gram,
            });
        }
        mirror::<T>(&mut self.gram, lines);
        // Weights are held with mean 1, so the sample's weight sum is about its length.
        let share = T::from_f64((len as f64).recip());
        (lanes_mut::<T>(&mut self.gram).iter_mut()).for_each(|value| *value *= share);
    }

    /// Writes −P⁻¹·`gradient` to `downhill`, for a row with this `penalty`. If it `is_exact`, as a
    /// certificate must be, P keeps all of G.
    #[inline(always)]
    pub fn solve<I: Isa>(
        &mut self,
        isa: I,
        (state, side): (&State<T>, usize),
        (weight_sum, penalty): (f64, Ridge),
        is_exact: bool,
        gradient: &[T::Line],
        downhill: &mut [T::Line],
    ) {
        let class = if self.has_classes {
            ((weight_sum as u64 | 1).ilog2() as usize / 2).min(WEIGHT_CLASSES - 1)
        } else {
            0
        };
        if self.forms[class] == Form::Undecided {
            self.decide(state, side, class, is_exact);
        }
        if self.forms[class] == Form::Inverse {
            let inverse = &self.inverses[class * self.gram.len()..][..self.gram.len()];
            let scale = T::from_f64(-weight_sum.recip());
            return apply(isa, scale, gradient, inverse, downhill);
        }
        let (gradient, downhill) = (lanes::<T>(gradient), lanes_mut::<T>(downhill));
        let (diagonal, times) = (lanes::<T>(&self.diagonal), T::from_f64(-weight_sum));
        let on_factor = T::from_f64(penalty.factor);
        for ((downhill, &slope), &diagonal) in downhill.iter_mut().zip(gradient).zip(diagonal) {
            *downhill = slope / (times * diagonal - on_factor);
        }
        if let Some(lane) = penalty.bias_lane {
            downhill[lane] = gradient[lane] / (times * diagonal[lane] - T::from_f64(penalty.bias));
        }
    }

    /// Chooses the form of a class, and if need be inverts G + penalty / weight_sum.
    #[inline(never)]
    fn decide(&mut self, state: &State<T>, side: usize, class: usize, is_exact: bool) {
        let weight_sum = f64::from(2_u32 << (2 * class));
        let (layout, penalty) = (state.layout, state.penalty_of(side, weight_sum));
        if !is_exact && self.is_nearly_diagonal(layout.width, weight_sum, penalty) {
            self.forms[class] = Form::Diagonal;
            return;
        }
        self.forms[class] = Form::Inverse;
        state.simd.run(Inversion::<T> {
            room: &mut self.room,
            layout,
            gram: &self.gram,
            penalty,
            weight_sum,
            inverse: &mut self.inverses[class * self.gram.len()..][..self.gram.len()],
        });
    }

    /// Whether P, scaled to a unit diagonal, is as close to the identity as the sample can tell.
    /// The distance is a spectral norm, from a few steps of the power method.
    fn is_nearly_diagonal(&mut self, width: usize, weight_sum: f64, penalty: Ridge) -> bool {
        let (gram, diagonal) = (lanes::<T>(&self.gram), lanes::<T>(&self.diagonal));
        let room = &mut lanes_mut::<T>(&mut self.run)[..3 * width];
        room.fill(T::ZERO);
        let (scales, room) = room.split_at_mut(width);
        let (vector, image) = room.split_at_mut(width);
        let (mut size, mut sampled) = (0.0, 0.0);
        for (lane, ridge) in penalty.lanes() {
            let whole = diagonal[lane].to_f64() + ridge / weight_sum;
            scales[lane] = T::from_f64(whole.sqrt().recip());
            // Any start will do that has no pattern.
            vector[lane] = T::from_f64((lane as f64 * 0.618).fract() - 0.3);
            sampled += (diagonal[lane].to_f64() / whole).powi(2);
        }
        for _ in 0..POWER_ITERATIONS {
            image.fill(T::ZERO);
            let length = |v: &[T]| v.iter().map(|&v| v * v).sum::<T>().to_f64().sqrt();
            let shrink = T::from_f64(length(vector).max(1e-10).recip());
            for (lane, _) in penalty.lanes() {
                let (share, own) = (vector[lane] * shrink * scales[lane], image[lane]);
                let pairs = image.iter_mut().zip(&gram[lane * width..]);
                pairs.for_each(|(image, &gram)| *image += share * gram);
                image[lane] = own;
            }
            for ((vector, &image), &scale) in vector.iter_mut().zip(&*image).zip(&*scales) {
                *vector = image * scale;
            }
            size = length(vector);
        }
        // The edge of the Marchenko-Pastur law.
        let ratio = sampled / (self.sample.entries.len() - SLACK) as f64;
        let noise = 2.0 * ratio.sqrt() + ratio;
        size < NEARLY_DIAGONAL + noise
    }
}
