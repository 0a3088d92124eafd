//! The rank to use when none is given, and where the search for λ starts.

use super::{Bias, Entries, Options, Scale, Weighting};
use crate::engine::{Team, parallel};
use crate::{Peers, Result};

/// `options` with a rank, and without what implicit feedback lacks. Their scale must have been chosen.
///
/// The penalty, not the rank, guards against overfitting. So the rank is as large as the data can
/// support, and fills whole cache lines together with the two lanes of the biases.
pub(super) fn ranked((rows, cols): (usize, usize), entries: usize, options: Options) -> Options {
    if options.implicit {
        // Near the matrix's own rank, a model would give back the pairs and nothing else.
        let usual = match entries {
            ..20_000 => 32,
            20_000..2_000_000 => 64,
            _ => 128,
        };
        return Options {
            rank: options.rank.or(Some(usual.min(rows.min(cols) / 2).max(1))),
            bias: Bias::None,
            bias_lambda: None,
            scale: Scale::None,
            ..options
        };
    }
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
    team: &Team,
    peers: &Peers,
) -> Result<f64> {
    let (rows, cols) = entries.shape();
    let [by_row, by_col] =
        [(rows, &entries.rows), (cols, &entries.cols)].map(|(len, indices)| -> Result<_> {
            let term = |at: usize| (indices[at] as usize, [entries.weight(at)]);
            let weight_sums = entries.sums_by(len, term, team, peers)?;
            let reciprocal = |&[weight_sum]: &[f64; 1]| {
                if weight_sum > 0.0 {
                    weighting.of(weight_sum).recip()
                } else {
                    0.0
                }
            };
            Ok(weight_sums.iter().map(reciprocal).collect::<Vec<_>>())
        });
    let (by_row, by_col) = (by_row?, by_col?);
    let variance = |at: usize| {
        let (row, col) = (entries.rows[at] as usize, entries.cols[at] as usize);
        entries.weight(at).powi(2) * by_row[row] * by_col[col]
    };
    let parts = parallel::ranges(team, entries.len(), entries.len(), |range| {
        range.map(variance).sum::<f64>()
    })?;
    let mut total = [parts.iter().sum()];
    peers.sum(&mut total)?;
    let occupied = |side: &[f64]| side.iter().filter(|&&value| value > 0.0).count() as f64;
    Ok((total[0] / occupied(&by_row)).sqrt() + (total[0] / occupied(&by_col)).sqrt())
}
