//! Predicts which rows will leave their bounds.
//!
//! Only the rows at the edge of a region of contact feel the pull of the free rows, so an active
//! set method frees one layer a step, and its steps grow with the grid. But a row that is freed
//! passes its force on to the rows behind it, and frees those whose bounds hold them with less.
//! Following that force until it is spent is Newton's method for the position of the edge.

use super::matrix::Matrix;

/// Frees the rows that `forces` will reach from those in `layer`, which have just been freed.
/// `direction` says which way a row can leave its bound: +1, −1, or 0 if it cannot.
pub(super) fn spread(
    matrix: &Matrix,
    direction: impl Fn(usize) -> f64,
    mut layer: Vec<u32>,
    forces: &mut [f64],
    free: &mut [bool],
) {
    let (mut reached, mut held) = (Vec::new(), Vec::new());
    while !layer.is_empty() {
        for row in layer.drain(..) {
            let force = forces[row as usize];
            let follows = |&(other, value): &(usize, f64)| {
                !free[other] && value < 0.0 && direction(other) * force > 0.0
            };
            held.clear();
            let mut total = 0.0;
            for entry in matrix.row(row as usize).entries().filter(follows) {
                held.push(entry);
                total += entry.1;
            }
            let share = force / total;
            for &(other, value) in &held {
                forces[other] += share * value;
                reached.push(other);
            }
        }
        for row in reached.drain(..) {
            if !free[row] && direction(row) * forces[row] > 0.0 {
                free[row] = true;
                layer.push(row as u32);
            }
        }
    }
}
