//! V and the stopping test at the point on the board, from fresh values, for both methods.

use super::rows::descent::{StepRule, descend};
use super::rows::tiles::{BothSides, TiledGradients};
use super::rows::workspace::Workspace;
use super::storage::state::State;
use crate::Result;
use crate::engine::{Measure, Tally, Team};
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::{Buffer, Real, zeroed_vec};

/// Scattering into more than this misses the cache so often that a second pass costs less.
const MAX_SCATTERED_BYTES: usize = 4 << 20;
/// The most that all workers' scattered sums may take, for each entry of the matrix.
const SCATTERED_BYTES_PER_ENTRY: usize = 4;
/// Scattered sums take their terms one at a time, and so round worse. They are trusted only for an
/// optimality of this many times the precision.
const TRUSTED_EPSILONS: f64 = 1e3;

/// The measure of the point.
#[inline(never)]
pub(super) fn certify<T: Real>(
    state: &State<T>,
    is_offset_free: bool,
    team: &Team,
    mut workspaces: Vec<&mut Workspace<T>>,
) -> Result<Measure> {
    let measure = |shares: Vec<Tally>| -> Result<Measure> {
        let mut sum = Tally::default();
        shares.into_iter().for_each(|share| sum += share);
        let mut sum = sum.of_all(&state.peers)?;
        if is_offset_free {
            sum.residual += sum.scale * sum.scale / state.entries as f64;
        }
        Ok(state.measure(&sum))
    };
    if suits_one_pass(state, workspaces.len()) {
        let rough = measure(in_one_pass(state, team, &mut workspaces)?)?;
        if rough.optimality > TRUSTED_EPSILONS * T::EPSILON {
            return Ok(rough);
        }
    }
    measure(in_two_passes(state, team, &mut workspaces)?)
}

pub(super) fn suits_one_pass<T: Real>(state: &State<T>, workers: usize) -> bool {
    let [longer, shorter] = state.sides.each_ref().map(|side| side.index.rows());
    let bytes = shorter * state.layout.lines * size_of::<T::Line>();
    state.peers.is_alone()
        && state.sides[1].has_snapshots
        && 4 * shorter <= longer
        && bytes <= MAX_SCATTERED_BYTES
        && workers * bytes <= SCATTERED_BYTES_PER_ENTRY * state.entries
}

/// Each side reads its own entries.
pub(super) fn in_two_passes<T: Real>(
    state: &State<T>,
    team: &Team,
    workspaces: &mut [&mut Workspace<T>],
) -> Result<Vec<Tally>> {
    let workers = workspaces.len();
    team.map_with(workspaces.iter_mut().collect(), |worker, workspace| {
        let mut sum = Tally::default();
        workspace.invalidate();
        for block in state.home_blocks(worker, workers) {
            workspace.read(state, block, 0, false);
            sum += descend(state, block, StepRule::NONE, None, workspace);
        }
        workspace.invalidate();
        sum
    })
}

/// The longer side's pass also sums the shorter side's gradients, so that nothing reads the longer
/// side's factors out of order.
pub(super) fn in_one_pass<T: Real>(
    state: &State<T>,
    team: &Team,
    workspaces: &mut [&mut Workspace<T>],
) -> Result<Vec<Tally>> {
    let (workers, lines) = (workspaces.len(), state.layout.lines);
    let blocks_of = |worker, side| {
        (state.home_blocks(worker, workers)).filter(move |&block| state.locate(block).0 == side)
    };
    let shares = team.map_with(workspaces.iter_mut().collect(), |worker, workspace| {
        let mut own = zeroed_vec(state.block_lines());
        let mut others = zeroed_vec(state.sides[1].index.rows() * lines);
        let mut sum = Tally::default();
        workspace.invalidate();
        for block in blocks_of(worker, 0) {
            workspace.read(state, block, 0, false);
            let (factors, table) = (&workspace.factors[..], workspace.neighbours[0].table(lines));
            let own = &mut own[..state.rows_of(block).1.len() * lines];
            bytemuck::fill_zeroes(own);
            let others = &mut others[..];
            sum.objective += state.simd.run(BothSides {
                state,
                block,
                factors,
                table,
                own,
                others,
            }) / 2.0;
            sum += descend(
                state,
                block,
                StepRule::NONE,
                Some(TiledGradients::all(own)),
                workspace,
            );
        }
        (sum, others)
    })?;
    let (mut tallies, scattered): (Vec<_>, Vec<Buffer<_>>) = shares.into_iter().unzip();
    tallies.extend(
        team.map_with(workspaces.iter_mut().collect(), |worker, workspace| {
            let mut sum = Tally::default();
            for block in blocks_of(worker, 1) {
                let rows = state.rows_of(block).1;
                let mut gradients = zeroed_vec(rows.len() * lines);
                for share in &scattered {
                    let parts = lanes::<T>(&share[rows.start * lines..]);
                    for (total, &part) in lanes_mut::<T>(&mut gradients).iter_mut().zip(parts) {
                        *total += part;
                    }
                }
                workspace.read_own(state, block, 0);
                sum += descend(
                    state,
                    block,
                    StepRule::NONE,
                    Some(TiledGradients::all(&gradients)),
                    workspace,
                );
            }
            workspace.invalidate();
            sum
        })?,
    );
    Ok(tallies)
}
