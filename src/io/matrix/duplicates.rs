//! Counts the entries that have the row and the column of an earlier one.

use crate::completion::{Entries, group_by_row};
use crate::io::text::chunks::on_threads;
use crate::{Peers, Result};

/// A band of this many cells has a bit for each in a core's own cache.
const BAND_BITS: u32 = 22;
/// Entries can be dealt out to this many bands without the writes missing the cache.
const MOST_BANDS: usize = 2048;

/// Counts over all processes. Every index must lie inside the shape.
pub(super) fn count_duplicates(
    entries: &Entries<'_>,
    threads: usize,
    peers: &Peers,
) -> Result<usize> {
    if peers.is_alone() {
        return Ok(count_alone(entries, threads));
    }
    let mut counter = RowCounter::new(entries);
    entries.visit_rows(peers, &mut |_, cols| counter.add_row(cols))?;
    peers.total(counter.repeats)
}

/// Counts the columns that recur within a row, one row after another.
struct RowCounter {
    /// The last row that had each column.
    last_row: Vec<u32>,
    row: u32,
    repeats: usize,
}

impl RowCounter {
    fn new(entries: &Entries<'_>) -> Self {
        Self {
            last_row: vec![u32::MAX; entries.shape.1],
            row: 0,
            repeats: 0,
        }
    }

    fn add_row(&mut self, cols: &[u32]) {
        for &col in cols {
            let last = std::mem::replace(&mut self.last_row[col as usize], self.row);
            self.repeats += usize::from(last == self.row);
        }
        self.row += 1;
    }
}

fn count_alone(entries: &Entries<'_>, threads: usize) -> usize {
    let (rows, cols) = (&*entries.rows, &*entries.cols);
    if is_rising(rows, cols) || is_rising(cols, rows) {
        return 0;
    }
    let cells = entries.shape.0 as u64 * entries.shape.1 as u64;
    let bands = cells.div_ceil(1 << BAND_BITS);
    // Clearing the bits must not cost more than setting them.
    if bands > MOST_BANDS as u64 || cells / 1024 > entries.len() as u64 {
        return count_by_row(entries);
    }
    count_by_band(entries, bands as usize, threads)
}

fn is_rising(major: &[u32], minor: &[u32]) -> bool {
    major.iter().zip(minor).is_sorted_by(|a, b| a < b)
}

fn count_by_row(entries: &Entries<'_>) -> usize {
    let (starts, cols) = group_by_row(entries, |at| entries.cols[at]);
    let mut counter = RowCounter::new(entries);
    for ends in starts.windows(2) {
        counter.add_row(&cols[ends[0]..ends[1]]);
    }
    counter.repeats
}

/// Each thread deals its share of the entries out to the bands, then marks the cells of some bands.
fn count_by_band(entries: &Entries<'_>, bands: usize, threads: usize) -> usize {
    let (share, width) = (entries.len().div_ceil(threads), entries.shape.1 as u64);
    let shares = entries.rows.chunks(share).zip(entries.cols.chunks(share));
    let dealt = on_threads(shares.collect(), |(rows, cols): (&[u32], &[u32])| {
        let expected = rows.len() / bands;
        let mut hands: Vec<Vec<u32>> = (0..bands)
            .map(|_| Vec::with_capacity(2 * expected))
            .collect();
        for (&row, &col) in rows.iter().zip(cols) {
            let cell = u64::from(row) * width + u64::from(col);
            hands[(cell >> BAND_BITS) as usize].push(cell as u32 % (1 << BAND_BITS));
        }
        hands
    });
    let counts = on_threads((0..threads.min(bands)).collect(), |first| {
        let (mut marks, mut repeats) = (vec![0_u64; 1 << BAND_BITS >> 6], 0);
        for band in (first..bands).step_by(threads) {
            marks.fill(0);
            for hands in &dealt {
                for &cell in &hands[band] {
                    let word = &mut marks[cell as usize / 64];
                    repeats += (*word >> (cell % 64) & 1) as usize;
                    *word |= 1 << (cell % 64);
                }
            }
        }
        repeats
    });
    counts.into_iter().sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_counting_agrees_with_a_set() {
        let mut rng = fastrand::Rng::with_seed(4);
        for (side, threads) in [(1, 1), (40, 3), (4000, 1), (4000, 3), (1_000_000, 2)] {
            let mut pairs: Vec<_> = (0..20_000)
                .map(|_| (rng.u32(..side), rng.u32(..side)))
                .collect();
            pairs.extend_from_within(..77);
            let distinct = pairs.iter().collect::<std::collections::HashSet<_>>().len();
            for _ in 0..2 {
                let (rows, cols): (Vec<u32>, Vec<u32>) = pairs.iter().copied().unzip();
                let entries = Entries::new(
                    (side as usize, side as usize),
                    rows,
                    cols,
                    vec![0.0; pairs.len()],
                );
                assert_eq!(
                    count_alone(&entries.unwrap(), threads),
                    pairs.len() - distinct
                );
                pairs.sort_unstable();
            }
        }
    }
}
