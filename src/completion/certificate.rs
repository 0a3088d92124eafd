//! V and the stopping test at the point on the board, from fresh values, for both methods.

use super::rows::descent::{StepRule, descend};
use super::rows::tiles::{BothSides, TiledGradients};
use super::rows::workspace::Workspace;
use super::storage::state::State;
use crate::Result;
use crate::engine::{Measure, Tally, Team, parallel};
use crate::kernels::dense::{lanes, lanes_mut};
use crate::kernels::{Real, zeroed_vec};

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
    workspaces
        .iter_mut()
        .for_each(|workspace| workspace.invalidate());
    let states = workspaces.iter_mut().collect();
    let tallies = parallel::jobs_with(team, states, state.blocks(), |workspace, block| {
        workspace.read(state, block, 0, false);
        descend(state, block, StepRule::NONE, None, workspace)
    });
    workspaces
        .iter_mut()
        .for_each(|workspace| workspace.invalidate());
    tallies
}

/// The longer side's pass also sums the shorter side's gradients, so that nothing reads the longer
/// side's factors out of order.
pub(super) fn in_one_pass<T: Real>(
    state: &State<T>,
    team: &Team,
    workspaces: &mut [&mut Workspace<T>],
) -> Result<Vec<Tally>> {
    let (lines, first_side) = (state.layout.lines, state.sides[0].own.len());
    workspaces
        .iter_mut()
        .for_each(|workspace| workspace.invalidate());
    // A worker has sums once it takes a block. It keeps their memory, as fresh pages cost more
    // than clearing does.
    let mut scattered: Vec<_> = workspaces.iter().map(|_| None).collect();
    let states = workspaces.iter_mut().zip(&mut scattered).collect();
    let mut tallies =
        parallel::jobs_with(team, states, first_side, |(workspace, others), block| {
            let others = others.get_or_insert_with(|| {
                let mut sums = std::mem::take(&mut workspace.scattered);
                bytemuck::fill_zeroes(&mut sums);
                match sums.is_empty() {
                    true => zeroed_vec(state.sides[1].index.rows() * lines),
                    false => sums,
                }
            });
            let mut own = zeroed_vec(state.rows_of(block).1.len() * lines);
            workspace.read(state, block, 0, false);
            let loss = state.simd.run(BothSides {
                state,
                block,
                factors: &workspace.factors,
                table: state.sides[1].table(lines, false),
                own: &mut own,
                others,
            });
            let known = Some(TiledGradients::all(&own));
            let mut tally = descend(state, block, StepRule::NONE, known, workspace);
            tally.objective += loss / 2.0;
            tally
        })?;
    let (states, second_side) = (workspaces.iter_mut().collect(), state.blocks() - first_side);
    tallies.extend(parallel::jobs_with(
        team,
        states,
        second_side,
        |workspace, number| {
            let block = first_side + number;
            let rows = state.rows_of(block).1;
            let mut gradients = zeroed_vec(rows.len() * lines);
            for share in scattered.iter().flatten() {
                let parts = lanes::<T>(&share[rows.start * lines..]);
                for (total, &part) in lanes_mut::<T>(&mut gradients).iter_mut().zip(parts) {
                    *total += part;
                }
            }
            workspace.read(state, block, 0, false);
            let known = Some(TiledGradients::all(&gradients));
            descend(state, block, StepRule::NONE, known, workspace)
        },
    )?);
    for (workspace, sums) in workspaces.iter_mut().zip(scattered) {
        workspace.invalidate();
        if let Some(sums) = sums {
            workspace.scattered = sums;
        }
    }
    Ok(tallies)
}
