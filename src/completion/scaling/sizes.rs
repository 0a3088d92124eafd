//! Estimates the sizes of rows and columns, over the entries of all processes.

use super::{ColumnScales, Scales};
use crate::completion::Entries;
use crate::engine::Team;
use crate::{Error, Peers, Result};

/// Rows and columns take turns until no logarithm moves by more than this.
const SETTLED: f64 = 1e-3;
pub(super) const MOST_ROUNDS: usize = 50;
/// A deviation this small beside its mean is rounding.
const LEAST_DEVIATION: f64 = 1e-12;

/// For each of `len` groups, the sum of the weights and the weighted sum of the values.
fn sums(
    len: usize,
    terms: impl Iterator<Item = (usize, f64, f64)>,
    peers: &Peers,
) -> Result<Vec<[f64; 2]>> {
    let mut sums = vec![[0.0; 2]; len];
    for (group, weight, value) in terms {
        sums[group] = [sums[group][0] + weight, sums[group][1] + weight * value];
    }
    peers.sum(sums.as_flattened_mut())?;
    Ok(sums)
}

fn quotient([weight, sum]: [f64; 2]) -> f64 {
    if weight > 0.0 { sum / weight } else { 0.0 }
}

/// Each column's weighted mean of `term`, a function of the column and the value.
fn by_column(
    entries: &Entries<'_>,
    team: &Team,
    peers: &Peers,
    term: impl Fn(usize, f64) -> f64 + Sync,
) -> Result<Vec<[f64; 2]>> {
    let terms = |at: usize| {
        let (col, weight) = (entries.cols[at] as usize, entries.weight(at));
        (col, [weight, weight * term(col, entries.values.get(at))])
    };
    entries.sums_by(entries.shape.1, terms, team, peers)
}

pub(super) fn mean(entries: &Entries<'_>, peers: &Peers) -> Result<f64> {
    let terms = (0..entries.len()).map(|at| (0, entries.weight(at), entries.values.get(at)));
    Ok(quotient(sums(1, terms, peers)?[0]))
}

/// The share of the rows whose mean absolute value is `ratio` times below the mean of those.
pub(super) fn share_of_small_rows(
    entries: &Entries<'_>,
    ratio: f64,
    team: &Team,
    peers: &Peers,
) -> Result<f64> {
    let terms = |at: usize| {
        (
            entries.rows[at] as usize,
            [1.0, entries.values.get(at).abs()],
        )
    };
    let mut sizes: Vec<f64> = entries
        .sums_by(entries.shape.0, terms, team, peers)?
        .into_iter()
        .map(quotient)
        .collect();
    sizes.retain(|&size| size > 0.0);
    let usual = sizes.iter().sum::<f64>() / sizes.len() as f64;
    Ok(sizes.iter().filter(|&&size| ratio * size < usual).count() as f64 / sizes.len() as f64)
}

impl Entries<'_> {
    /// Each column's mean, or the mean of all entries where it has none.
    pub(in crate::completion) fn column_means(
        &self,
        team: &Team,
        peers: &Peers,
    ) -> Result<Vec<f64>> {
        let sums = by_column(self, team, peers, |_, value| value)?;
        let all = (sums.iter()).fold([0.0; 2], |all, sums| [all[0] + sums[0], all[1] + sums[1]]);
        let own_or_all = |own: [f64; 2]| quotient(if own[0] > 0.0 { own } else { all });
        Ok(sums.into_iter().map(own_or_all).collect())
    }
}

/// Each column's root mean square, about its mean if `is_centred`.
pub(super) fn standardising(
    entries: &Entries<'_>,
    is_centred: bool,
    peers: &Peers,
) -> Result<Scales> {
    let team = &Team::inline();
    let centres = match is_centred {
        true => entries.column_means(team, peers)?,
        false => vec![0.0; entries.shape.1],
    };
    let squares = by_column(entries, team, peers, |col, value| {
        (value - centres[col]).powi(2)
    })?;
    let size = |(col, (squares, centre)): (usize, ([f64; 2], &f64))| match quotient(squares).sqrt()
    {
        size if !size.is_finite() => Err(Error::input(format!(
            "the values in column {col} are so large that their sum of squares overflows"
        ))),
        size if size > LEAST_DEVIATION * centre.abs() => Ok(size),
        // A constant column is all zeros once it is centred, whatever its size.
        _ => Ok(if centre.is_normal() {
            centre.abs()
        } else {
            1.0
        }),
    };
    let sizes = squares.into_iter().zip(&centres).enumerate().map(size);
    Ok(Scales {
        rows: vec![1.0; entries.shape.0],
        cols: ColumnScales {
            sizes: sizes.collect::<Result<_>>()?,
            centres,
            level: 0.0,
            damping: 0.0,
        },
    })
}

/// The fit of ln |value| by a term for the row plus a term for the column.
pub(super) struct Geometric {
    pub scales: Scales,
    /// The variance of the rows' terms, and that of what neither term explains.
    pub row_variance: f64,
    pub residual_variance: f64,
}

/// An entry's row and column, and the logarithm of its size.
type Logarithm = ([u32; 2], f64);

/// Zeros have none.
fn logarithms<'e>(entries: &'e Entries<'_>) -> impl Iterator<Item = Logarithm> + 'e {
    let counts = |&(at, (.., value)): &(usize, (usize, usize, f64))| {
        value.is_normal() && entries.weight(at) > 0.0
    };
    (entries.iter().enumerate().filter(counts))
        .map(|(_, (row, col, value))| ([row as u32, col as u32], value.abs().ln()))
}

/// Alternated geometric means. Each is damped by the ratio of the noise to its side's variance, so
/// that a row or a column with few entries does not take their noise for its size.
pub(super) fn geometric(entries: &Entries<'_>, rounds: usize, peers: &Peers) -> Result<Geometric> {
    let logs: Vec<_> = logarithms(entries).collect();
    let mean_of = |term: &dyn Fn(&Logarithm) -> f64| -> Result<f64> {
        Ok(quotient(
            sums(1, logs.iter().map(|log| (0, 1.0, term(log))), peers)?[0],
        ))
    };
    let mean = mean_of(&|log| log.1)?;
    let mut terms = [vec![0.0; entries.shape.0], vec![0.0; entries.shape.1]];
    let (mut variances, mut dampings, mut residual_variance) = ([0.0; 2], [0.0; 2], 0.0);
    for _ in 0..rounds {
        let mut moved = 0.0_f64;
        for side in [1, 0] {
            let rests = logs.iter().map(|(cell, log)| {
                (
                    cell[side] as usize,
                    1.0,
                    log - mean - terms[1 - side][cell[1 - side] as usize],
                )
            });
            let sums = sums(terms[side].len(), rests, peers)?;
            let mut squares = [0.0; 2];
            for (term, [count, sum]) in terms[side].iter_mut().zip(sums) {
                let next = quotient([count + dampings[side], sum]);
                moved = moved.max((next - std::mem::replace(term, next)).abs());
                squares = [squares[0] + count, squares[1] + count * next * next];
            }
            variances[side] = quotient(squares);
        }
        residual_variance = mean_of(&|&([row, col], log)| {
            (log - mean - terms[0][row as usize] - terms[1][col as usize]).powi(2)
        })?;
        dampings =
            variances.map(|variance| quotient([variance + residual_variance, residual_variance]));
        if peers.largest(moved)? < SETTLED {
            break;
        }
    }
    let [rows, cols] = terms;
    let scales = Scales {
        rows: rows.into_iter().map(f64::exp).collect(),
        cols: ColumnScales {
            centres: vec![0.0; cols.len()],
            sizes: cols.into_iter().map(|term| (mean + term).exp()).collect(),
            level: 0.0,
            damping: dampings[0],
        },
    };
    Ok(Geometric {
        scales,
        row_variance: variances[0],
        residual_variance,
    })
}

/// The sizes that [`geometric`] would give these rows beside the columns' own.
pub(super) fn of_rows(entries: &Entries<'_>, cols: &ColumnScales) -> Vec<f64> {
    let mut sums = vec![[cols.damping, 0.0]; entries.shape.0];
    for ([row, col], log) in logarithms(entries) {
        if let Some(size) = cols.sizes.get(col as usize) {
            let [count, sum] = &mut sums[row as usize];
            (*count, *sum) = (*count + 1.0, *sum + log - size.ln());
        }
    }
    sums.into_iter().map(|sums| quotient(sums).exp()).collect()
}
