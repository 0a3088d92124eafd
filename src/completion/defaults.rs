//! The rank to use when none is given, and where the search for λ starts.

use super::{Bias, Entries, Options, Scale, Weighting};
use crate::{Peers, Result};

/// `options` with a rank. Their scale must have been chosen.
///
/// The penalty, not the rank, guards against overfitting. So the rank is as large as the data can
/// support, and fills whole cache lines together with the two lanes of the biases.
pub(super) fn ranked((rows, cols): (usize, usize), entries: usize, options: Options) -> Options {
    let lanes = if entries < 20_000 { 16 } else { 32 };
    let rank = match (options.bias, options.scale) {
        (Bias::Full, Scale::None) => lanes - 2,
        _ => lanes,
    };
    Options {
        rank: options.rank.or(Some(rank.min(rows).min(cols).max(1))),
        ..options
    }
}

/// About the λ = ξ below which factors start to fit pure noise of unit size in these places: the
/// spectral norm of a random matrix whose entries are divided by √(w_m·w_n).
///
/// The entries' indices must have been checked.
pub(super) fn noise_edge(
    entries: &Entries<'_>,
    weighting: Weighting,
    peers: &Peers,
) -> Result<f64> {
    let (rows, cols) = entries.shape();
    let [by_row, by_col] =
        [(rows, &entries.rows), (cols, &entries.cols)].map(|(len, indices)| -> Result<_> {
            let mut weight_sums = vec![0.0; len];
            indices
                .iter()
                .enumerate()
                .for_each(|(at, &index)| weight_sums[index as usize] += entries.weight(at));
            peers.sum(&mut weight_sums)?;
            let reciprocal = |&weight_sum: &f64| {
                if weight_sum > 0.0 {
                    weighting.of(weight_sum).recip()
                } else {
                    0.0
                }
            };
            Ok(weight_sums.iter().map(reciprocal).collect::<Vec<_>>())
        });
    let (by_row, by_col) = (by_row?, by_col?);
    let variances = entries
        .iter()
        .enumerate()
        .map(|(at, (row, col, _))| entries.weight(at).powi(2) * by_row[row] * by_col[col]);
    let mut total = [variances.sum()];
    peers.sum(&mut total)?;
    let occupied = |side: &[f64]| side.iter().filter(|&&value| value > 0.0).count() as f64;
    Ok((total[0] / occupied(&by_row)).sqrt() + (total[0] / occupied(&by_col)).sqrt())
}
