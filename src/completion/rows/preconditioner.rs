//! One curvature for all the rows of a side: G, the mean of y yᵀ over a sample of its entries.
//!
//! A row's Hessian is about weight_sum·G + penalty. Rebalancing leaves G nearly diagonal, and its
//! diagonal then serves as well, at a cost linear in the rank. Otherwise rows of similar weight sum
//! share one inverse. Implicit feedback adds the other side's Gram matrix K, and there the weights
//! are those that the pairs have beyond 1.

use super::quadratic::{Constrained, Inversion, Inverter, distance_from_diagonal, jitter};
use crate::completion::storage::implicit::Implicit;
use crate::completion::storage::ridge::Ridge;
use crate::completion::storage::state::State;
use crate::kernels::dense::{apply, lanes, lanes_mut};
use crate::kernels::products::{OuterProducts, RUN, mirror};
use crate::kernels::{Buffer, Entry, Isa, Real, Row, SLACK, zeroed_vec};

/// Class c holds the weight sums from 4^c up to 4^(c + 1), and the last all above.
const WEIGHT_CLASSES: usize = 8;
/// A sample costs about as much as `rank` / 4 entries, so this keeps sampling near 3% of a sweep.
const ENTRIES_PER_SAMPLE_AND_LANE: usize = 8;
/// The most samples for each lane: of one worker, and of all together, as each draws its own.
const MOST_SAMPLES_PER_LANE: [usize; 2] = [128, 2048];
/// The diagonal stands for a matrix whose eigenvalues it gives to within this share.
const NEARLY_DIAGONAL: f64 = 0.5;
/// A short row's own Hessian differs from P by more than this.
const MOST_SLACK: f64 = 3.0;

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
            confidence: row.confidence,
        }
    }
}

/// How the rows of a class are preconditioned.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Undecided,
    Diagonal,
    Inverse,
    /// The matrix itself, for constrained steps.
    Matrix,
}

/// How much of P a step needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::completion) enum Accuracy {
    Exact,
    /// The diagonal, if that is close.
    Close,
    /// The same, but less close for rows whose pairs cost little beside a product with the inverse.
    Thrifty,
    /// Diagonals for all matrices, as little depends on the step.
    Diagonal,
}

/// What the preconditioner needs to know of a row.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    /// Its weight sum in units of the mean weight, which decides its class.
    size: f64,
    /// The multiple of G in its Hessian.
    weight_sum: f64,
    pub penalty: Ridge,
}

impl Profile {
    #[inline(always)]
    pub fn of<T: Real>(state: &State<T>, side: usize, row: usize) -> Self {
        let count = state.sides[side].weight_sums[row];
        let (size, weight_sum) = match &state.implicit {
            Some(implicit) => {
                let values = implicit.value_sums[side][row];
                (values / implicit.census.mean, values * implicit.confidence)
            }
            None => (count, count),
        };
        Self {
            size,
            weight_sum,
            penalty: state.penalty_of(side, count),
        }
    }

    /// The row in the middle of a class.
    fn typical<T: Real>(state: &State<T>, side: usize, class: usize) -> Self {
        let size = f64::from(2_u32 << (2 * class));
        let mean_weight = |own: &Implicit<T>| own.confidence * own.census.mean;
        Self {
            size,
            weight_sum: size * state.implicit.as_ref().map_or(1.0, mean_weight),
            penalty: state.penalty_of(side, size),
        }
    }
}

pub(in crate::completion) struct Preconditioner<T: Real> {
    gram: Buffer<T::Line>,
    /// K as it was when G was sampled, its diagonal, and room for their sum. Only the diagonal is
    /// there without implicit feedback, as zeros. It is infinite in the lanes that are not free.
    background: Buffer<T::Line>,
    background_diagonal: Buffer<T::Line>,
    sum: Buffer<T::Line>,
    /// The means of the two diagonals, and of each class's.
    means: [f64; 2],
    class_means: [f64; WEIGHT_CLASSES],
    /// G's diagonal.
    diagonal: Buffer<T::Line>,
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
        let [own, all] = MOST_SAMPLES_PER_LANE.map(|most| most * layout.used);
        let samples = affordable
            .min(own.min(all / workers))
            .max(256 + 8 * layout.used)
            .min(entries);
        let implicit_lines = layout.used * layout.lines * usize::from(state.implicit.is_some());
        Self {
            gram: zeroed_vec(layout.used * layout.lines),
            diagonal: zeroed_vec(layout.lines),
            background: zeroed_vec(implicit_lines),
            background_diagonal: zeroed_vec(layout.lines),
            sum: zeroed_vec(implicit_lines),
            means: [0.0; 2],
            class_means: [0.0; WEIGHT_CLASSES],
            inverses: zeroed_vec(WEIGHT_CLASSES * layout.used * layout.lines),
            forms: [Form::Undecided; WEIGHT_CLASSES],
            has_classes: false,
            room: Inverter::new(layout),
            sample: Sample::new(samples),
            run: zeroed_vec(RUN * layout.lines),
        }
    }

    /// Estimates G for the rows of `side`. `background` is K, or empty.
    pub fn refresh(&mut self, state: &State<T>, side: usize, phase: u64, background: &[T::Line]) {
        self.forms.fill(Form::Undecided);
        self.has_classes = !state.is_penalty_proportional(side);
        self.sample_gram(state, side, phase);
        self.background.copy_from_slice(background);
        let (width, free) = (state.layout.width, state.penalty_of(side, 1.0));
        // Infinity goes in the one that is never multiplied by a weight of zero.
        lanes_mut::<T>(&mut self.background_diagonal).fill(T::from_f64(f64::INFINITY));
        lanes_mut::<T>(&mut self.diagonal).fill(T::ZERO);
        let pairs = [
            (&self.gram, &mut self.diagonal),
            (&self.background, &mut self.background_diagonal),
        ];
        for ((matrix, diagonal), mean) in pairs.into_iter().zip(&mut self.means) {
            let matrix = lanes::<T>(matrix);
            let jitter = (!matrix.is_empty()).then(|| jitter::<T>(matrix, width, free));
            *mean = 0.0;
            for (lane, _) in free.lanes() {
                let value =
                    jitter.map_or(0.0, |jitter| matrix[lane * (width + 1)].to_f64() + jitter);
                lanes_mut::<T>(diagonal)[lane] = T::from_f64(value);
                *mean += value / free.rank as f64;
            }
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

    /// Writes −P⁻¹·`gradient` to `downhill`.
    #[inline(always)]
    pub(super) fn solve<I: Isa>(
        &mut self,
        isa: I,
        (state, side): (&State<T>, usize),
        (row, accuracy): (Profile, Accuracy),
        gradient: &[T::Line],
        downhill: &mut [T::Line],
    ) {
        let class = self.class_of(row);
        if self.forms[class] == Form::Undecided {
            self.decide(state, side, class, accuracy);
        }
        if self.forms[class] == Form::Inverse {
            let scale = T::from_f64(-self.multiple(row, class).recip());
            return apply(isa, scale, gradient, self.matrix_of(class), downhill);
        }
        let (gradient, downhill) = (lanes::<T>(gradient), lanes_mut::<T>(downhill));
        let (diagonal, times) = (lanes::<T>(&self.diagonal), T::from_f64(-row.weight_sum));
        let diagonals = diagonal.iter().zip(lanes::<T>(&self.background_diagonal));
        let on_factor = T::from_f64(row.penalty.factor);
        for ((downhill, &slope), (&own, &added)) in downhill.iter_mut().zip(gradient).zip(diagonals)
        {
            *downhill = slope / (times * own - added - on_factor);
        }
        if let Some(lane) = row.penalty.bias_lane {
            downhill[lane] =
                gradient[lane] / (times * diagonal[lane] - T::from_f64(row.penalty.bias));
        }
    }

    /// As `solve`, for a step from `x` that keeps the factor nonnegative. It overwrites the
    /// gradient, and returns the step's squared length in P's metric.
    pub(super) fn solve_constrained(
        &mut self,
        (state, side): (&State<T>, usize),
        (row, x): (Profile, &[T::Line]),
        gradient: &mut [T::Line],
        downhill: &mut [T::Line],
    ) -> f64 {
        let (mut gram, mut weight_sum) = (&self.gram[..], row.weight_sum);
        if state.implicit.is_some() {
            let (class, len) = (self.class_of(row), self.gram.len());
            let typical = Profile::typical(state, side, class).weight_sum;
            if std::mem::replace(&mut self.forms[class], Form::Matrix) != Form::Matrix {
                self.add_up(typical);
                self.inverses[class * len..][..len].copy_from_slice(&self.sum);
            }
            let mean = |weight_sum: f64| weight_sum * self.means[0] + self.means[1];
            (gram, weight_sum) = (self.matrix_of(class), mean(row.weight_sum) / mean(typical));
        }
        state.simd.run(Constrained::<T> {
            gram,
            weight_sum,
            penalty: row.penalty,
            x,
            slope: gradient,
            step: downhill,
        })
    }

    #[inline(always)]
    fn class_of(&self, row: Profile) -> usize {
        match self.has_classes {
            true => ((row.size as u64 | 1).ilog2() as usize / 2).min(WEIGHT_CLASSES - 1),
            false => 0,
        }
    }

    #[inline(always)]
    fn matrix_of(&self, class: usize) -> &[T::Line] {
        &self.inverses[class * self.gram.len()..][..self.gram.len()]
    }

    /// The mean of the diagonal of an implicit row's P.
    #[inline(always)]
    fn mean_of(&self, row: Profile) -> f64 {
        row.weight_sum * self.means[0] + self.means[1] + row.penalty.factor
    }

    /// The row's P, over the matrix that its class has inverted.
    #[inline(always)]
    fn multiple(&self, row: Profile, class: usize) -> f64 {
        match self.background.is_empty() {
            true => row.weight_sum,
            false => self.mean_of(row) / self.class_means[class],
        }
    }

    /// Writes `weight_sum`·G + K to `sum`.
    fn add_up(&mut self, weight_sum: f64) {
        let terms = lanes::<T>(&self.gram)
            .iter()
            .zip(lanes::<T>(&self.background));
        for (sum, (&gram, &background)) in lanes_mut::<T>(&mut self.sum).iter_mut().zip(terms) {
            *sum = T::from_f64(weight_sum) * gram + background;
        }
    }

    /// Chooses the form of a class, and if need be inverts its typical P. Without K, it inverts P
    /// over the weight sum.
    #[inline(never)]
    fn decide(&mut self, state: &State<T>, side: usize, class: usize, accuracy: Accuracy) {
        let (layout, row) = (state.layout, Profile::typical(state, side, class));
        self.class_means[class] = self.mean_of(row);
        self.add_up(row.weight_sum);
        let (matrix, weight_sum) = match self.background.is_empty() {
            true => (&self.gram, row.weight_sum),
            false => (&self.sum, 1.0),
        };
        let (penalty, room) = (row.penalty, lanes_mut::<T>(&mut self.run));
        let is_diagonal = match accuracy {
            Accuracy::Exact => false,
            Accuracy::Close | Accuracy::Thrifty => {
                let distance = distance_from_diagonal(
                    lanes::<T>(matrix),
                    layout.width,
                    (penalty, weight_sum),
                    room,
                );
                let slack = match accuracy {
                    Accuracy::Thrifty => (2.0 * layout.rank as f64 / row.size).min(MOST_SLACK),
                    _ => 0.0,
                };
                distance < NEARLY_DIAGONAL + self.sampling_noise(row) + slack
            }
            Accuracy::Diagonal => true,
        };
        if is_diagonal {
            self.forms[class] = Form::Diagonal;
            return;
        }
        self.forms[class] = Form::Inverse;
        state.simd.run(Inversion::<T> {
            room: &mut self.room,
            layout,
            gram: matrix,
            penalty,
            weight_sum,
            inverse: &mut self.inverses[class * matrix.len()..][..matrix.len()],
        });
    }

    /// How far from diagonal the sample alone makes a row's P: the edge of the Marchenko-Pastur law.
    fn sampling_noise(&self, row: Profile) -> f64 {
        let (own, added) = (
            lanes::<T>(&self.diagonal),
            lanes::<T>(&self.background_diagonal),
        );
        let sampled_share = |(lane, ridge): (usize, f64)| {
            let sampled = row.weight_sum * own[lane].to_f64();
            (sampled / (sampled + added[lane].to_f64() + ridge)).powi(2)
        };
        let lanes: f64 = row.penalty.lanes().map(sampled_share).sum();
        let ratio = lanes / (self.sample.entries.len() - SLACK) as f64;
        2.0 * ratio.sqrt() + ratio
    }
}
