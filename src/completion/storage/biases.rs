//! Models of biases alone, for several penalties at once: one pass over the entries serves them all.

use super::state::State;
use crate::Result;
use crate::engine::{Team, parallel};
use crate::kernels::Real;

/// How many penalties are fitted together. Their biases fill one cache line.
pub(in crate::completion) const CANDIDATES: usize = 8;
/// A number for each penalty.
pub(in crate::completion) type Each = [f64; CANDIDATES];

/// In the data's own units.
pub(in crate::completion) struct BiasModels {
    pub offsets: Each,
    pub rows: Vec<Each>,
    pub cols: Vec<Each>,
    /// The root mean squared error on the fitted entries.
    pub errors: Each,
}

impl<T: Real> State<T> {
    /// Fits the offset and the biases under each μ of `penalties`, the two sides in turns.
    pub fn fit_biases(&self, penalties: Each, sweeps: u64, team: &Team) -> Result<BiasModels> {
        let penalties = penalties.map(|penalty| penalty / self.units.weight);
        let mut biases = [0, 1].map(|side| vec![[0.0; CANDIDATES]; self.sides[side].index.rows()]);
        let [mut offsets, mut squares] = [[0.0; CANDIDATES]; 2];
        for side in (0..sweeps).flat_map(|_| 0..2) {
            let own = &self.sides[side];
            let blocks = &own.blocks[own.own.clone()];
            let fitted = parallel::jobs(team, self.entries, blocks.len(), |number| {
                let fit = |row| self.fit_bias(side, row, &biases[1 - side], offsets, penalties);
                let (mut totals, mut rows) = ([[0.0; CANDIDATES]; 3], Vec::new());
                for row in blocks[number].clone() {
                    let [bias, square] = fit(row);
                    let count = [f64::from(own.weight_sums[row] > 0.0); CANDIDATES];
                    add(&mut totals, [bias, square, count]);
                    rows.push(bias);
                }
                (rows, totals)
            })?;
            let mut totals = [[0.0; CANDIDATES]; 3];
            // A row is zero wherever it is not owned.
            biases[side].fill([0.0; CANDIDATES]);
            fitted.iter().for_each(|part| add(&mut totals, part.1));
            self.peers.sum(totals.as_flattened_mut())?;
            // Moving the mean bias into the offset lowers the penalty, and changes no prediction.
            let means: Each = std::array::from_fn(|k| totals[0][k] / totals[2][k]);
            for (rows, (fitted, _)) in blocks.iter().zip(fitted) {
                for (row, bias) in rows.clone().zip(fitted) {
                    if own.weight_sums[row] > 0.0 {
                        biases[side][row] = std::array::from_fn(|k| bias[k] - means[k]);
                    }
                }
            }
            self.peers.sum(biases[side].as_flattened_mut())?;
            offsets = std::array::from_fn(|k| offsets[k] + means[k]);
            squares = totals[1];
        }
        let scale = self.units.scale;
        let [rows, cols] = self.matrix_order().map(|side| {
            let mut biases = std::mem::take(&mut biases[side]);
            (biases.as_flattened_mut().iter_mut()).for_each(|bias| *bias *= scale);
            biases
        });
        Ok(BiasModels {
            offsets: offsets.map(|offset| self.units.centre + offset * scale),
            rows,
            cols,
            errors: squares.map(|sum| (sum.max(0.0) / self.entries as f64).sqrt() * scale),
        })
    }

    /// A row's best bias, and the sum of the squared errors that it leaves.
    fn fit_bias(
        &self,
        side: usize,
        row: usize,
        others: &[Each],
        offsets: Each,
        penalties: Each,
    ) -> [Each; 2] {
        let (entries, weight_sum) = (
            self.sides[side].index.row(row),
            self.sides[side].weight_sums[row],
        );
        let [mut sums, mut squares] = [[0.0; CANDIDATES]; 2];
        if weight_sum == 0.0 {
            return [sums, squares];
        }
        for (at, entry) in entries.entries[..entries.len].iter().enumerate() {
            let weight = entries.weights.map_or(1.0, |weights| weights[at]);
            let (value, other) = (entry.value.to_f64(), &others[entry.other()]);
            for k in 0..CANDIDATES {
                let residual = value - offsets[k] - other[k];
                sums[k] += weight * residual;
                squares[k] += weight * residual * residual;
            }
        }
        let bias: Each = std::array::from_fn(|k| sums[k] / (weight_sum + penalties[k]));
        let left = |k: usize| squares[k] - bias[k] * (2.0 * sums[k] - bias[k] * weight_sum);
        [bias, std::array::from_fn(left)]
    }
}

fn add(totals: &mut [Each; 3], terms: [Each; 3]) {
    let pairs = totals
        .as_flattened_mut()
        .iter_mut()
        .zip(terms.as_flattened());
    pairs.for_each(|(total, term)| *total += term);
}
