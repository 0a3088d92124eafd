//! The tuned best response of a block: for each row, a few steps of preconditioned conjugate
//! gradients, each with a line search.

use std::ops::Range;

use super::gram_term::GramTerm;
use super::passes::{Passes, Sampling};
use super::preconditioner::{Accuracy, Preconditioner, Profile};
use super::tiles::TiledGradients;
use super::workspace::Workspace;
use crate::completion::storage::ridge::Ridge;
use crate::completion::storage::state::State;
use crate::engine::Tally;
use crate::kernels::dense::{add_scaled, dot, lanes, lanes_mut, multiply};
use crate::kernels::products::RUN;
use crate::kernels::rows::Chunk;
use crate::kernels::{Isa, Kernel, Real, Row, Vector, entry_points};

/// A sampled curvature is not believed below this share of the preconditioner's.
const LEAST_SHARE_OF_EXPECTED: f64 = 0.8;
/// A row is solved well enough once a step has cut its residual by this factor.
const SOLVED: f64 = 0.03;
/// More than the preconditioner can be wrong by. A longer step means that a square underflowed.
const MAX_LENGTH: f64 = 1e6;
/// A row with this many entries is so like the preconditioner's sample that one step solves it.
const TYPICAL_ENTRIES_PER_LANE: usize = 16;

/// How far each row moves.
#[derive(Clone, Copy, Debug)]
pub(in crate::completion) struct StepRule {
    /// The most conjugate-gradient steps. With none, the block is only measured.
    pub steps: usize,
    /// A row goes on only while its loss curves this many times as much as its penalty. Otherwise
    /// the penalty keeps it well conditioned, and one step is nearly as good as several.
    pub least_stiffness: f64,
    pub accuracy: Accuracy,
    /// The multiple of their sum to take. Any below 2 lowers V.
    pub relaxation: f64,
    pub sampling: Sampling,
}

impl StepRule {
    pub const NONE: Self = Self {
        steps: 0,
        least_stiffness: 0.0,
        accuracy: Accuracy::Close,
        relaxation: 1.0,
        sampling: Sampling::NONE,
    };
}

/// Measures and moves the block that `workspace` has read.
///
/// The tallies of a sweep add up to V halfway through it: the second side counts every loss and
/// its own penalty before it moves, and the first counts its penalty after. `scale` carries the
/// derivative by the offset. If the gradients of the rows' losses are `known`, the tally leaves
/// those losses out.
pub(in crate::completion) fn descend<T: Real>(
    state: &State<T>,
    block: usize,
    rule: StepRule,
    known: Option<TiledGradients<'_, T>>,
    workspace: &mut Workspace<T>,
) -> Tally {
    let (side, rows) = state.rows_of(block);
    macro_rules! update {
        ($lines:literal) => {
            state.simd.run(BlockUpdate::<T, $lines> {
                state,
                side,
                rows,
                rule,
                known,
                workspace,
            })
        };
    }
    // Short factors gain much from unrolled loops. In f64 that is not worth the compile time.
    if const { size_of::<T>() == 4 } {
        match state.layout.lines {
            1 => return update!(1),
            2 => return update!(2),
            _ => {}
        }
    }
    update!(0)
}

/// `LINES` is the length of a factor, or 0 if it is only known at run time.
struct BlockUpdate<'a, T: Real, const LINES: usize> {
    state: &'a State<T>,
    side: usize,
    rows: Range<usize>,
    rule: StepRule,
    known: Option<TiledGradients<'a, T>>,
    workspace: &'a mut Workspace<T>,
}

impl<T: Real, const LINES: usize> Kernel for BlockUpdate<'_, T, LINES> {
    type Output = Tally;
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> Tally {
        let Self {
            state,
            side,
            rows,
            rule,
            known,
            workspace,
        } = self;
        let lines = if LINES > 0 { LINES } else { state.layout.lines };
        let Workspace {
            factors,
            may_round,
            preconditioner,
            gram_term,
            dense,
            sample,
            vectors,
            mask,
            ..
        } = workspace;
        let (gradient, rest) = vectors.split_at_mut(lines);
        let (downhill, rest) = rest.split_at_mut(lines);
        let (direction, rest) = rest.split_at_mut(lines);
        let (moved, rest) = rest.split_at_mut(lines);
        let (bent, rest) = rest.split_at_mut(lines);
        let gram_term = state.implicit.as_ref().map(|_| &*gram_term);
        let mut solver = RowSolver {
            isa,
            state,
            side,
            rule,
            is_constrained: state.options.nonnegative,
            passes: Passes {
                isa,
                table: state.sides[1 - side].table(lines, *may_round),
                offset: T::from_f64(state.offset),
                sample,
                chunk: &mut Chunk::new(),
            },
            preconditioner,
            mask: &mask[..lines],
            gradient,
            downhill,
            direction,
            moved,
            gram_term,
            bent,
            scratch: &mut rest[..lines],
        };
        let (own, mut tally) = (&state.sides[side], Tally::default());
        let factors = &mut factors[..rows.len() * lines];
        for (local, index) in rows.enumerate() {
            if let Some(gram_term) = gram_term.filter(|_| local % RUN == 0) {
                let run = &factors[local * lines..factors.len().min((local + RUN) * lines)];
                gram_term.gradients(isa, state, *may_round, run, &mut dense[..run.len()]);
            }
            let (row, weight_sum) = (own.index.row(index), own.weight_sums[index]);
            if weight_sum == 0.0 {
                continue;
            }
            let known = match known {
                Some(known) if row.len >= known.least_len => {
                    Some(&known.gradients[local * lines..][..lines])
                }
                _ => None,
            };
            let (x, dense) = (
                &mut factors[local * lines..][..lines],
                &mut dense[local % RUN * lines..][..lines],
            );
            solver.solve(
                (row, Profile::of(state, side, index)),
                known,
                dense,
                x,
                &mut tally,
            );
        }
        tally
    }
}

/// What the rows of a block share. Each slice has the length of a factor.
struct RowSolver<'a, I, T: Real> {
    isa: I,
    state: &'a State<T>,
    side: usize,
    rule: StepRule,
    is_constrained: bool,
    passes: Passes<'a, I, T>,
    preconditioner: &'a mut Preconditioner<T>,
    mask: &'a [T::Line],
    gradient: &'a mut [T::Line],
    /// The preconditioned negative gradient.
    downhill: &'a mut [T::Line],
    direction: &'a mut [T::Line],
    /// The sum of the row's steps.
    moved: &'a mut [T::Line],
    gram_term: Option<&'a GramTerm<T>>,
    /// The Gram matrix times `direction`.
    bent: &'a mut [T::Line],
    scratch: &'a mut [T::Line],
}

impl<I: Isa, T: Real> RowSolver<'_, I, T> {
    /// Measures and moves one row's factor `x`. The gradient of its loss may be `known`. Under
    /// implicit feedback, `dense` is that of the Gram term.
    #[inline(always)]
    fn solve(
        &mut self,
        (row, profile): (Row<'_, T>, Profile),
        known: Option<&[T::Line]>,
        dense: &mut [T::Line],
        x: &mut [T::Line],
        tally: &mut Tally,
    ) {
        let (isa, state, rule, mask) = (self.isa, self.state, self.rule, self.mask);
        let penalty = profile.penalty;
        self.moved.fill(bytemuck::Zeroable::zeroed());
        let (mut first_descent, mut last_descent) = (0.0, f64::INFINITY);
        let steps = if row.len > TYPICAL_ENTRIES_PER_LANE * state.layout.used {
            1
        } else {
            rule.steps.max(1)
        };
        for step in 0..steps {
            let mut loss = match known {
                Some(known) if step == 0 => {
                    self.gradient.copy_from_slice(known);
                    0.0
                }
                _ => self.passes.gradient(row, x, self.gradient),
            };
            if self.gram_term.is_some() {
                add_scaled::<I, T>(isa, T::ONE, dense, self.gradient);
                loss += dot::<I, T>(isa, dense, x);
            }
            if step == 0 && self.side == 1 {
                tally.objective +=
                    (loss + penalised::<I, T>(isa, penalty, mask, x, self.scratch)) / 2.0;
                tally.scale += penalty.bias_of::<T>(self.gradient);
            }
            add_penalty_gradient::<I, T>(isa, penalty, mask, x, self.gradient);

            let constrained_length = self.precondition(profile, x);
            let descent = -dot::<I, T>(isa, self.gradient, self.downhill);
            if step == 0 {
                first_descent = descent;
                tally.residual += constrained_length.unwrap_or(descent);
                tally.merit += state.merit_of(
                    dot::<I, T>(isa, self.downhill, self.downhill),
                    penalty.bias_of::<T>(self.downhill),
                );
            }
            if rule.steps == 0 || descent <= (SOLVED * first_descent).max(T::EPSILON.powi(4)) {
                break;
            }
            let slope = self.choose_direction(descent, (step > 0).then_some(last_descent));
            last_descent = descent;
            let Some((length, is_stiff)) = self.search_line(row, penalty, slope, descent) else {
                break;
            };
            add_scaled::<I, T>(isa, length, self.direction, x);
            add_scaled::<I, T>(isa, length, self.direction, self.moved);
            if !is_stiff {
                break;
            }
            if self.gram_term.is_some() {
                add_scaled::<I, T>(isa, length, self.bent, dense);
            }
        }
        if rule.steps > 0 {
            let (relaxation, nonnegative) = match self.is_constrained {
                true => (rule.relaxation.min(1.0), penalty.rank),
                false => (rule.relaxation, 0),
            };
            add_scaled::<I, T>(isa, T::from_f64(relaxation - 1.0), self.moved, x);
            flush_tiny::<T>(x, nonnegative);
        }
        if self.side == 0 {
            tally.objective += penalised::<I, T>(isa, penalty, mask, x, self.scratch) / 2.0;
        }
    }

    /// Writes `downhill`. Under constraints, also returns its squared length in the model's metric.
    #[inline(always)]
    fn precondition(&mut self, row: Profile, x: &[T::Line]) -> Option<f64> {
        let place = (self.state, self.side);
        if self.is_constrained {
            self.scratch.copy_from_slice(self.gradient);
            let (gradient, downhill) = (&mut *self.scratch, &mut *self.downhill);
            return Some((self.preconditioner).solve_constrained(
                place,
                (row, x),
                gradient,
                downhill,
            ));
        }
        // A certificate of ratings is in one metric, whatever the basis of the factors.
        let accuracy = match self.rule {
            StepRule { steps: 0, .. } if self.gram_term.is_none() => Accuracy::Exact,
            rule => rule.accuracy,
        };
        (self.preconditioner).solve(
            self.isa,
            place,
            (row, accuracy),
            self.gradient,
            self.downhill,
        );
        None
    }

    /// Writes the next conjugate `direction`, and returns how steeply V falls along it.
    #[inline(always)]
    fn choose_direction(&mut self, descent: f64, last_descent: Option<f64>) -> f64 {
        let mut slope = descent;
        // The last direction might leave the feasible set, so constraints do without it.
        if let Some(last_descent) = last_descent
            && !self.is_constrained
        {
            let share = T::from_f64(descent / last_descent);
            add_scaled::<I, T>(self.isa, share, self.direction, self.downhill);
            // The same in exact arithmetic, but not once the gradient is rounding noise.
            slope = -dot::<I, T>(self.isa, self.gradient, self.downhill);
        }
        self.direction.copy_from_slice(self.downhill);
        slope
    }

    /// How far along `direction` V is least, unless rounding has left no answer, and whether
    /// the row is stiff enough to go on.
    #[inline(always)]
    fn search_line(
        &mut self,
        row: Row<'_, T>,
        penalty: Ridge,
        slope: f64,
        descent: f64,
    ) -> Option<(T, bool)> {
        let mut of_penalty =
            penalised::<I, T>(self.isa, penalty, self.mask, self.direction, self.scratch);
        if let Some(gram_term) = self.gram_term {
            gram_term.bend(
                self.isa,
                self.rule.accuracy == Accuracy::Diagonal && !self.is_constrained,
                self.direction,
                self.bent,
            );
            of_penalty += dot::<I, T>(self.isa, self.direction, self.bent);
        }
        let floor = LEAST_SHARE_OF_EXPECTED * (descent - of_penalty);
        let of_loss = (self.passes).curvature(row, self.direction, self.rule.sampling, floor);
        let length = slope / (of_penalty + of_loss);
        let longest = if self.is_constrained { 1.0 } else { MAX_LENGTH };
        let is_stiff = of_loss >= self.rule.least_stiffness * of_penalty;
        (length.is_finite()).then_some((T::from_f64(length.clamp(0.0, longest)), is_stiff))
    }
}

/// vᵀ·penalty·v.
#[inline(always)]
fn penalised<I: Isa, T: Real>(
    isa: I,
    penalty: Ridge,
    mask: &[T::Line],
    v: &[T::Line],
    scratch: &mut [T::Line],
) -> f64 {
    multiply::<I, T>(isa, mask, v, scratch);
    penalty.factor * dot::<I, T>(isa, scratch, v) + penalty.bias * penalty.bias_of::<T>(v).powi(2)
}

#[inline(always)]
fn add_penalty_gradient<I: Isa, T: Real>(
    isa: I,
    penalty: Ridge,
    mask: &[T::Line],
    x: &[T::Line],
    gradient: &mut [T::Line],
) {
    let factor = T::Vector::<I>::splat(isa, T::from_f64(penalty.factor));
    for ((mask, x), gradient) in mask.iter().zip(x).zip(gradient.iter_mut()) {
        let pull = factor.mul(Vector::load(isa, mask));
        *gradient = pull
            .mul_add(Vector::load(isa, x), Vector::load(isa, gradient))
            .line();
    }
    if let Some(lane) = penalty.bias_lane {
        lanes_mut::<T>(gradient)[lane] += T::from_f64(penalty.bias) * lanes::<T>(x)[lane];
    }
}

/// Zeroes what is tiny, because unneeded directions decay for ever and would reach the slow
/// subnormal numbers; and what rounding has made negative in the first `nonnegative` lanes.
#[inline(always)]
pub(in crate::completion) fn flush_tiny<T: Real>(x: &mut [T::Line], nonnegative: usize) {
    let tiny = T::from_f64(T::EPSILON * T::EPSILON * 1e3);
    for value in lanes_mut::<T>(x) {
        *value = if value.abs() < tiny { T::ZERO } else { *value };
    }
    for value in &mut lanes_mut::<T>(x)[..nonnegative] {
        *value = if *value < T::ZERO { T::ZERO } else { *value };
    }
}
