//! Predicts which rows will leave their bounds.
//!
//! Only the rows at the edge of a region of contact feel the pull of the free rows, so an active
//! set method frees one layer a step, and its steps grow with the grid. But a row that is freed
//! passes its force on to the rows behind it, and frees those whose bounds hold them with less.
//! Following that force until it is spent is Newton's method for the position of the edge.

use super::matrix::Matrix;
use crate::engine::Helpers;

/// The rows of a layer that one thread takes at a time.
const ROWS_PER_TASK: usize = 256;

/// Frees the rows that `forces` will reach from those in `layer`, which have just been freed.
/// `ways` says which way each row can leave its bound: +1, −1, or 0 if it cannot or has left it.
pub(super) fn spread(
    helpers: Helpers,
    matrix: &Matrix,
    mut layer: Vec<(u32, f64)>,
    (ways, forces): (&mut [i8], &mut [f64]),
    free: &mut [bool],
) {
    while !layer.is_empty() {
        let pulls = helpers.map(layer.chunks(ROWS_PER_TASK), |rows| {
            pass_on(matrix, rows, ways)
        });
        let pulls = || {
            pulls
                .iter()
                .flatten()
                .map(|&(row, pull)| (row as usize, pull))
        };
        pulls().for_each(|(row, pull)| forces[row] += pull);
        layer.clear();
        for (row, _) in pulls() {
            if f64::from(ways[row]) * forces[row] > 0.0 {
                (ways[row], free[row]) = (0, true);
                layer.push((row as u32, forces[row]));
            }
        }
    }
}

/// Shares each row's force among the held rows that can follow it.
fn pass_on(matrix: &Matrix, rows: &[(u32, f64)], ways: &[i8]) -> Vec<(u32, f64)> {
    let (mut pulls, mut chunk) = (Vec::with_capacity(2 * rows.len()), &matrix.chunks[0]);
    for &(row, force) in rows {
        let (row, first, mut total) = (row as usize, pulls.len(), 0.0);
        if !chunk.range().contains(&row) {
            chunk = matrix.chunk_of(row);
        }
        for (other, value) in chunk.row(row - chunk.first).entries() {
            if value < 0.0 && f64::from(ways[other]) * force > 0.0 {
                pulls.push((other as u32, value));
                total += value;
            }
        }
        let share = force / total;
        pulls[first..].iter_mut().for_each(|pull| pull.1 *= share);
    }
    pulls
}
