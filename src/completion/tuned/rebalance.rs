//! The tuned method's global step. X ← XA, Y ← YA⁻ᵀ changes no prediction, and neither does moving
//! the mean of the biases into the offset, so both are chosen to minimise the penalty.
//! Row by row, the iteration would take many sweeps to find them.

use faer::{Mat, Side};

use crate::Result;
use crate::completion::rows::workspace::Workspace;
use crate::completion::storage::state::State;
use crate::engine::Team;
use crate::kernels::dense::{apply, lanes, lanes_mut};
use crate::kernels::rows::add_gram;
use crate::kernels::{
    Buffer, Entry, Isa, Kernel, Real, Row, SLACK, Table, entry_points, zeroed_vec,
};

/// Added to each Gram matrix, relative to its trace, so that A stays well conditioned when the
/// factors lose rank.
const RIDGE: f64 = 1e-6;
/// Rows summed in the iteration's precision before they join the total in f64.
const CHUNK: usize = 256;

/// Sums over the rows of a side that have entries.
#[derive(Clone)]
struct Sums {
    /// Σ w·x xᵀ, in rows of the layout's width.
    gram: Vec<f64>,
    bias: f64,
    rows: f64,
}

#[inline(never)]
pub(super) fn rebalance<T: Real>(
    state: &mut State<T>,
    team: &Team,
    workspaces: &mut [Workspace<T>],
) -> Result<()> {
    let (shared, workers, layout) = (&*state, workspaces.len(), state.layout);
    let zero = Sums {
        gram: vec![0.0; layout.used * layout.width],
        bias: 0.0,
        rows: 0.0,
    };
    let shares = team.map_with(workspaces.iter_mut().collect(), |worker, workspace| {
        let mut sums = [zero.clone(), zero.clone()];
        for block in shared.home_blocks(worker, workers) {
            let factors = shared.load(block, &mut workspace.factors);
            shared.simd.run(Summing {
                state: shared,
                block,
                factors,
                sums: &mut sums[shared.locate(block).0],
            });
        }
        sums
    })?;
    let mut sums = [0, 1].map(|side| {
        shares
            .iter()
            .map(|share| &share[side])
            .fold(zero.clone(), |mut total, share| {
                total
                    .gram
                    .iter_mut()
                    .zip(&share.gram)
                    .for_each(|(total, share)| *total += share);
                Sums {
                    bias: total.bias + share.bias,
                    rows: total.rows + share.rows,
                    ..total
                }
            })
    });

    for sums in &mut sums {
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
    team.map_with(workspaces.iter_mut().collect(), |worker, workspace| {
        workspace.invalidate();
        for block in shared.home_blocks(worker, workers) {
            let (side, _) = shared.locate(block);
            let factors = shared.load(block, &mut workspace.factors);
            let (transform, mean_bias) = (&transforms[side][..], mean_biases[side]);
            shared.simd.run(Transforming {
                state: shared,
                block,
                factors,
                transform,
                mean_bias,
            });
            shared.store(block, &workspace.factors);
        }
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
            lambdas[side] * sums[side].gram[i * width + j] + f64::from(i == j) * ridge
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

struct Summing<'a, T: Real> {
    state: &'a State<T>,
    block: usize,
    factors: &'a [T::Line],
    sums: &'a mut Sums,
}

impl<T: Real> Kernel for Summing<'_, T> {
    type Output = ();
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let Self {
            state,
            block,
            factors,
            sums,
        } = self;
        let ((side, rows), layout) = (state.rows_of(block), state.layout);
        let table = Table::<T>::new(factors, layout.lines);
        let mut gram = zeroed_vec(layout.used * layout.lines);
        let (mut entries, mut weights) = (
            [Entry::new(0, T::ZERO); CHUNK + SLACK],
            [0.0; CHUNK + SLACK],
        );
        for (chunk, weight_sums) in state.sides[side].weight_sums[rows]
            .chunks(CHUNK)
            .enumerate()
        {
            for (at, &weight_sum) in weight_sums.iter().enumerate() {
                entries[at] = Entry::new((chunk * CHUNK + at) as u32, T::ZERO);
                weights[at] = state.options.weighting.of(weight_sum);
                sums.rows += f64::from(weight_sum > 0.0);
                sums.bias += state
                    .penalty_of(side, weight_sum)
                    .bias_of::<T>(&factors[entries[at].other() * layout.lines..][..layout.lines]);
            }
            add_gram(
                isa,
                Row {
                    entries: &entries,
                    weights: Some(&weights),
                    len: weight_sums.len(),
                },
                table,
                &mut gram,
            );
            for (total, part) in sums.gram.iter_mut().zip(lanes_mut::<T>(&mut gram)) {
                *total += std::mem::replace(part, T::ZERO).to_f64();
            }
        }
    }
}

struct Transforming<'a, T: Real> {
    state: &'a State<T>,
    block: usize,
    factors: &'a mut [T::Line],
    transform: &'a [T::Line],
    mean_bias: f64,
}

impl<T: Real> Kernel for Transforming<'_, T> {
    type Output = ();
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let (side, rows) = self.state.rows_of(self.block);
        let (side, lines) = (&self.state.sides[side], self.state.layout.lines);
        let mut before = zeroed_vec(lines);
        for (x, &weight_sum) in self
            .factors
            .chunks_exact_mut(lines)
            .zip(&side.weight_sums[rows])
        {
            before.copy_from_slice(x);
            apply(isa, T::ONE, &before, self.transform, x);
            if let Some(lane) = side.bias_lane.filter(|_| weight_sum > 0.0) {
                lanes_mut::<T>(x)[lane] = lanes::<T>(&before)[lane] - T::from_f64(self.mean_bias);
            }
        }
    }
}
