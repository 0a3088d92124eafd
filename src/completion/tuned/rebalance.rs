//! The tuned method's global step. X ← XA, Y ← YA⁻ᵀ changes no prediction, and neither does moving
//! the mean of the biases into the offset, so both are chosen to minimise the penalty.
//! Row by row, the iteration would take many sweeps to find them.

use faer::{Mat, Side};

use super::momentum::Momentum;
use crate::Result;
use crate::completion::Weighting;
use crate::completion::rows::workspace::Workspace;
use crate::completion::storage::state::State;
use crate::engine::{Board, Team, parallel};
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::products::{OuterProducts, Products, RUN};
use crate::kernels::{Buffer, Real, zeroed_vec};

/// Added to each Gram matrix, relative to its trace, so that A stays well conditioned when the
/// factors lose rank.
const RIDGE: f64 = 1e-6;
/// Rows summed in the iteration's precision before they join the total in f64.
const CHUNK: usize = 16 * RUN;

/// Sums over the rows of a side that have entries.
#[derive(Default)]
struct Sums {
    /// The upper triangle of Σ w·x xᵀ, in rows of the layout's width. It is empty for no rows.
    gram: Vec<f64>,
    bias: f64,
    rows: f64,
}

impl Sums {
    fn add_gram(&mut self, part: impl ExactSizeIterator<Item = f64>) {
        self.gram.resize(self.gram.len().max(part.len()), 0.0);
        (self.gram.iter_mut().zip(part)).for_each(|(total, part)| *total += part);
    }
}

#[inline(never)]
pub(super) fn rebalance<T: Real>(
    state: &mut State<T>,
    momentum: &Momentum<T>,
    team: &Team,
    workspaces: &mut [Workspace<T>],
) -> Result<()> {
    let (shared, layout) = (&*state, state.layout);
    let mut shares: Vec<[Sums; 2]> = workspaces.iter().map(|_| Default::default()).collect();
    let states = shares.iter_mut().collect();
    parallel::jobs_with(team, states, shared.blocks(), |sums, block| {
        // The second side's board is a step ahead of the first's, and that is no imbalance.
        let side = shared.locate(block).0;
        let results = momentum.results_of(shared, block).filter(|_| side == 1);
        if let Some(implicit) = &shared.implicit
            && results.is_none()
            && shared.options.weighting == Weighting::Plain
        {
            // The block has published just this sum.
            let [mut room, mut gram] = [0, 1].map(|_| vec![T::ZERO; layout.used * layout.width]);
            let number = shared.locate(block).1;
            implicit.add_shares(side, number..number + 1, &mut room, &mut gram);
            sums[side].rows += 1.0;
            return sums[side].add_gram(gram.into_iter().map(T::to_f64));
        }
        let board = results.unwrap_or(&shared.sides[side].board);
        add_block(shared, block, board, &mut sums[side]);
    })?;
    let mut sums: [Sums; 2] = Default::default();
    for (side, sums) in sums.iter_mut().enumerate() {
        sums.gram = vec![0.0; layout.used * layout.width];
        for share in shares.iter().map(|share| &share[side]) {
            sums.add_gram(share.gram.iter().copied());
            (sums.bias, sums.rows) = (sums.bias + share.bias, sums.rows + share.rows);
        }
        sums.gram.extend([sums.bias, sums.rows]);
        shared.peers.sum(&mut sums.gram)?;
        [sums.rows, sums.bias] = [(); 2].map(|()| sums.gram.pop().unwrap_or(0.0));
    }

    let identity = || [0, 1].map(|_| Mat::identity(layout.rank, layout.rank));
    let mut transforms = transforms(shared, &sums)
        .unwrap_or_else(identity)
        .map(|a| padded(shared, &a));
    for transform in &mut transforms {
        // On another processor, rounding could give an eigenvector the other sign.
        shared.peers.broadcast(lanes_mut::<T>(transform))?;
    }
    let mean_biases = sums.map(|sums| sums.bias / sums.rows);
    workspaces.iter_mut().for_each(Workspace::invalidate);
    let states = workspaces.iter_mut().collect();
    parallel::jobs_with(team, states, shared.blocks(), |workspace, block| {
        let (side, rows) = shared.rows_of(block);
        let change = (&transforms[side][..], mean_biases[side]);
        let factors = &mut workspace.factors[..rows.len() * layout.lines];
        if let Some(results) = momentum.results_of(shared, block) {
            transform_block(shared, block, results, change, factors);
            results.store(rows.start * layout.width, lanes::<T>(factors));
        }
        transform_block(shared, block, &shared.sides[side].board, change, factors);
        workspace.write(shared, block);
    })?;
    state.offset += mean_biases[0] + mean_biases[1];
    state.refresh_ghosts()
}

/// A and A⁻ᵀ, unless no best A exists.
fn transforms<T: Real>(state: &State<T>, sums: &[Sums; 2]) -> Option<[Mat<f64>; 2]> {
    let (rank, width) = (state.layout.rank, state.layout.width);
    let lambdas = match state.sides.each_ref().map(|side| side.lambda) {
        // Without penalties any A is as good, and balanced factors are best conditioned.
        [0.0, 0.0] => [1.0, 1.0],
        lambdas => lambdas,
    };
    let trace = |side: usize| {
        (0..rank)
            .map(|i| lambdas[side] * sums[side].gram[i * (width + 1)])
            .sum::<f64>()
    };
    if !(trace(0).is_normal() && trace(1).is_normal()) {
        return None;
    }
    let [gram_x, gram_y] = [0, 1].map(|side| {
        let ridge = RIDGE * trace(side);
        Mat::from_fn(rank, rank, |i, j| {
            lambdas[side] * sums[side].gram[i.min(j) * width + i.max(j)] + f64::from(i == j) * ridge
        })
    });
    if state.options.nonnegative {
        // Only scaling keeps the signs.
        let scaling = |power: f64| {
            Mat::from_fn(rank, rank, |i, j| {
                f64::from(i == j) * (gram_y[(i, i)] / gram_x[(i, i)]).powf(power)
            })
        };
        return Some([scaling(0.25), scaling(-0.25)]);
    }
    // With G_x = LLᵀ and LᵀG_yL = UΣ²Uᵀ, A = L⁻ᵀUΣ^½ makes both Gram matrices Σ.
    let root = gram_x.llt(Side::Lower).ok()?.L().to_owned();
    let eigen = (root.transpose() * &gram_y * &root)
        .self_adjoint_eigen(Side::Lower)
        .ok()?;
    let least = RIDGE * RIDGE * trace(0) * trace(1);
    let scaled = |power: f64| {
        let scales: Vec<_> = (0..rank)
            .map(|j| eigen.S()[j].max(least).powf(power))
            .collect();
        // Largest first, as users expect of factors.
        Mat::from_fn(rank, rank, |i, j| {
            eigen.U()[(i, rank - 1 - j)] * scales[rank - 1 - j]
        })
    };
    let mut forward = scaled(0.25);
    root.transpose()
        .solve_upper_triangular_in_place(&mut forward);
    Some([forward, &root * scaled(-0.25)])
}

/// `transform` in the factors' layout, leaving the other lanes as they are.
fn padded<T: Real>(state: &State<T>, transform: &Mat<f64>) -> Buffer<T::Line> {
    let layout = state.layout;
    let mut lines = zeroed_vec(layout.used * layout.lines);
    for (i, row) in lanes_mut::<T>(&mut lines)
        .chunks_mut(layout.width)
        .enumerate()
    {
        if i < layout.rank {
            (0..layout.rank).for_each(|j| row[j] = T::from_f64(transform[(i, j)]));
        } else {
            row[i] = T::ONE;
        }
    }
    lines
}

/// Adds the rows of `block`, as `board` holds them, to `sums`.
fn add_block<T: Real>(state: &State<T>, block: usize, board: &Board<T>, sums: &mut Sums) {
    let ((side, rows), layout) = (state.rows_of(block), state.layout);
    let [mut gram, mut run] = [layout.used, RUN].map(|rows| zeroed_vec(rows * layout.lines));
    let (side, lines) = (&state.sides[side], layout.lines);
    for (number, weight_sums) in side.weight_sums[rows.clone()].chunks(RUN).enumerate() {
        let (first, factors) = (
            rows.start + number * RUN,
            &mut run[..weight_sums.len() * lines],
        );
        board.load(first * layout.width, lanes_mut::<T>(factors));
        for (x, &weight_sum) in (lanes_mut::<T>(factors).chunks_mut(layout.width)).zip(weight_sums)
        {
            sums.rows += f64::from(weight_sum > 0.0);
            sums.bias += side.bias_lane.map_or(0.0, |lane| x[lane].to_f64());
            let root = T::from_f64(state.options.weighting.of(weight_sum).sqrt());
            x.iter_mut().for_each(|x| *x *= root);
        }
        state.simd.run(OuterProducts::<T> {
            lines,
            factors,
            gram: &mut gram,
        });
        if ((number + 1) * RUN).is_multiple_of(CHUNK) || first + RUN >= rows.end {
            let parts = lanes_mut::<T>(&mut gram).iter_mut();
            sums.add_gram(parts.map(|part| std::mem::replace(part, T::ZERO).to_f64()));
        }
    }
}

/// Writes the rows of `block`, as `board` holds them, times `transform` and less `mean_bias`.
fn transform_block<T: Real>(
    state: &State<T>,
    block: usize,
    board: &Board<T>,
    (transform, mean_bias): (&[T::Line], f64),
    factors: &mut [T::Line],
) {
    let ((side, rows), layout) = (state.rows_of(block), state.layout);
    let (side, lines) = (&state.sides[side], layout.lines);
    let mut run = zeroed_vec(RUN * lines);
    for (first, products) in rows.step_by(RUN).zip(factors.chunks_mut(RUN * lines)) {
        let before = &mut run[..products.len()];
        board.load(first * layout.width, lanes_mut::<T>(before));
        state.simd.run(Products::<T> {
            lines,
            factors: before,
            matrix: transform,
            products,
        });
        let Some(lane) = side.bias_lane else { continue };
        for (x, &weight_sum) in (products.chunks_mut(lines)).zip(&side.weight_sums[first..]) {
            if weight_sum > 0.0 {
                lanes_mut::<T>(x)[lane] -= T::from_f64(mean_bias);
            }
        }
    }
}
