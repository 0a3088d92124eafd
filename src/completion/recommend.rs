//! The best columns for each row, leaving out those that the row has seen.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::ranking::most_popular_first;
use super::{Entries, Factors, Model, Options};
use crate::engine::{Team, check_memory, parallel};
use crate::kernels::{Isa, Kernel, Simd, entry_points};
use crate::{Error, Result, Settings};

/// Scores are made for this many rows and columns at a time, and are sifted while in the cache.
const BLOCK_ROWS: usize = 96;
const TILE_COLS: usize = 512;
/// Scores are compared with the worst one kept this many at a time, without a branch.
const SIFT_WIDTH: usize = 16;

/// Which columns each row has entries in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seen {
    /// Where each row starts in `cols`, and where the last ends.
    pub(crate) starts: Vec<usize>,
    /// Rising within each row.
    pub(crate) cols: Vec<u32>,
}

impl Default for Seen {
    fn default() -> Self {
        Self {
            starts: vec![0],
            cols: Vec::new(),
        }
    }
}

impl Seen {
    /// The pairs that `entries` holds.
    ///
    /// # Errors
    /// If an entry lies outside the matrix's shape.
    pub fn new(entries: &Entries<'_>) -> Result<Self> {
        check_indices(entries)?;
        let (starts, mut cols) = group_by_row(entries, |at| entries.cols[at]);
        let mut seen = Self {
            starts: vec![0],
            cols: Vec::with_capacity(cols.len()),
        };
        for ends in starts.windows(2) {
            seen.push_row(&mut cols[ends[0]..ends[1]]);
        }
        Ok(seen)
    }

    /// The pairs whose count in `entries` is above zero, which is what an implicit model has seen.
    ///
    /// # Errors
    /// If an entry lies outside the matrix's shape.
    pub fn of_counts(entries: &Entries<'_>) -> Result<Self> {
        Self::new(&*entries.above_zero()?)
    }

    /// Those of `cols` that `row` has not seen.
    pub(super) fn unseen_among(&self, row: usize, cols: &[usize]) -> impl Iterator<Item = usize> {
        let seen = self.of_row(row);
        (cols.iter().copied()).filter(move |&col| seen.binary_search(&(col as u32)).is_err())
    }

    /// The columns that `row` has seen, rising. A row past the last has seen none.
    pub fn of_row(&self, row: usize) -> &[u32] {
        match self.starts.get(row..) {
            Some(&[start, end, ..]) => &self.cols[start..end],
            _ => &[],
        }
    }

    pub(crate) fn push_row(&mut self, cols: &mut [u32]) {
        cols.sort_unstable();
        self.cols
            .extend(cols.chunk_by(u32::eq).map(|equal| equal[0]));
        self.starts.push(self.cols.len());
    }
}

pub(super) fn check_indices(entries: &Entries<'_>) -> Result<()> {
    let (rows, cols) = entries.shape;
    match entries
        .iter()
        .position(|(row, col, _)| row >= rows || col >= cols)
    {
        Some(at) => Err(Error::input(format!(
            "entry {at} lies outside the {rows} × {cols} matrix"
        ))),
        None => Ok(()),
    }
}

/// `item` of each entry's position, sorted by row, and where each row starts.
pub(crate) fn group_by_row<T: Copy + Default>(
    entries: &Entries<'_>,
    item: impl Fn(usize) -> T,
) -> (Vec<usize>, Vec<T>) {
    let mut starts = vec![0; entries.shape.0 + 1];
    for &row in entries.rows.iter() {
        starts[row as usize + 1] += 1;
    }
    for row in 0..entries.shape.0 {
        starts[row + 1] += starts[row];
    }
    let (mut next, mut items) = (starts.clone(), vec![T::default(); entries.len()]);
    for (at, &row) in entries.rows.iter().enumerate() {
        items[next[row as usize]] = item(at);
        next[row as usize] += 1;
    }
    (starts, items)
}

/// A column, and the model's prediction for it in some row.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recommendation {
    /// The column's index.
    pub col: usize,
    /// The prediction.
    pub prediction: f64,
}

impl Model {
    /// For each of `rows`, the `top` columns with the highest predictions, best first, leaving out
    /// those in `seen`. A list is shorter if fewer columns are left. Of equal predictions the lower
    /// column comes first. Only the threads and the pinning of `settings` apply.
    ///
    /// An implicit model gives the most popular columns to a row that it knows nothing of: one past
    /// its last, or with a zero factor. The prediction is then the share of the rows that has the column.
    ///
    /// # Errors
    /// If a row is not in a model of ratings, or the lists would not fit in memory.
    pub fn recommend(
        &self,
        rows: &[usize],
        top: usize,
        seen: Option<&Seen>,
        settings: &Settings,
    ) -> Result<Vec<Vec<Recommendation>>> {
        settings.validate()?;
        let team = match rows.len().div_ceil(BLOCK_ROWS) {
            0 | 1 => Team::inline(),
            blocks => Team::for_work(settings, blocks, true)?,
        };
        self.recommend_on(rows, top, seen, &team)
    }

    /// For each of `cols`, the `top` other columns most like it, best first. The likeness, given as
    /// the prediction, is the cosine between the two factors, or 0 if either is zero.
    ///
    /// # Errors
    /// If a column is not in the model, or the lists would not fit in memory.
    pub fn similar(
        &self,
        cols: &[usize],
        top: usize,
        settings: &Settings,
    ) -> Result<Vec<Vec<Recommendation>>> {
        let (count, rank) = (self.shape().1, self.rank);
        if let Some(col) = cols.iter().find(|&&col| col >= count) {
            return Err(Error::input(format!(
                "there is no column {col} in a model of {count} columns"
            )));
        }
        let mut directions = self.cols.values.clone();
        for factor in directions.chunks_mut(rank.max(1)) {
            let length = factor.iter().map(|y| y * y).sum::<f64>().sqrt();
            (factor.iter_mut()).for_each(|y| *y = if length > 0.0 { *y / length } else { 0.0 });
        }
        let chosen = cols
            .iter()
            .flat_map(|col| &directions[col * rank..][..rank]);
        let factors = |values, count| Factors {
            values,
            biases: vec![0.0; count],
        };
        let cosines = Model {
            rank,
            offset: 0.0,
            rows: factors(chosen.copied().collect(), cols.len()),
            cols: factors(directions, count),
            options: Options::default(),
            scales: None,
            popularity: Vec::new(),
        };
        let themselves = Seen {
            starts: (0..=cols.len()).collect(),
            cols: cols.iter().map(|&col| col as u32).collect(),
        };
        cosines.recommend(
            &Vec::from_iter(0..cols.len()),
            top,
            Some(&themselves),
            settings,
        )
    }

    pub(super) fn recommend_on(
        &self,
        rows: &[usize],
        top: usize,
        seen: Option<&Seen>,
        team: &Team,
    ) -> Result<Vec<Vec<Recommendation>>> {
        let (row_count, col_count) = self.shape();
        let has_fallback = !self.popularity.is_empty();
        if let Some(row) = rows.iter().find(|&&row| row >= row_count && !has_fallback) {
            return Err(Error::input(format!(
                "there is no row {row} in a model of {row_count} rows"
            )));
        }
        let top = top.min(col_count);
        let listed = rows.len() as u128 * top as u128;
        check_memory(
            listed * size_of::<Recommendation>() as u128,
            "the list of recommendations",
        )?;
        if listed == 0 {
            return Ok(vec![Vec::new(); rows.len()]);
        }
        let is_known = |&row: &usize| {
            let factor = self.rows.values.chunks(self.rank.max(1)).nth(row);
            !has_fallback || factor.is_some_and(|factor| factor.iter().any(|&x| x != 0.0))
        };
        let known: Vec<usize> = rows.iter().copied().filter(is_known).collect();
        let ranker = Ranker {
            model: self,
            seen,
            top,
            simd: Simd::detect()?,
        };
        let (blocks, states): (Vec<_>, _) = (
            known.chunks(BLOCK_ROWS).collect(),
            vec![Vec::new(); team.len()],
        );
        let ranked = parallel::jobs_with(team, states, blocks.len(), |scores, block| {
            let mut lists = vec![Vec::new(); blocks[block].len()];
            scores.resize(lists.len() * TILE_COLS, 0.0);
            ranker.rank_block(blocks[block], &mut lists, scores);
            lists
        })?;
        let (mut ranked, nothing) = (ranked.into_iter().flatten(), Seen::default());
        let popular = std::cell::LazyCell::new(|| most_popular_first(&self.popularity));
        let list_of = |row: &usize| {
            if is_known(row) {
                return ranked.next().unwrap_or_default();
            }
            let cols = seen
                .unwrap_or(&nothing)
                .unseen_among(*row, &popular)
                .take(top);
            cols.map(|col| Recommendation {
                col,
                prediction: self.popularity[col],
            })
            .collect()
        };
        Ok(rows.iter().map(list_of).collect())
    }
}

struct Ranker<'a> {
    model: &'a Model,
    seen: Option<&'a Seen>,
    top: usize,
    simd: Simd,
}

impl Ranker<'_> {
    fn rank_block(&self, rows: &[usize], lists: &mut [Vec<Recommendation>], scores: &mut [f64]) {
        let (model, rank) = (self.model, self.model.rank);
        let factors = Mat::from_fn(rank, rows.len(), |k, at| {
            model.rows.values[rows[at] * rank + k]
        });
        let new_shortlist = |&row: &usize| Shortlist {
            kept: BinaryHeap::with_capacity(self.top),
            top: self.top,
            bar: f64::NEG_INFINITY,
            seen: self.seen.map_or(&[], |seen| seen.of_row(row)),
        };
        let mut shortlists: Vec<Shortlist<'_>> = rows.iter().map(new_shortlist).collect();
        let tiles = model.cols.values.chunks(TILE_COLS * rank);
        for (tile, (tile_factors, biases)) in
            tiles.zip(model.cols.biases.chunks(TILE_COLS)).enumerate()
        {
            let scores = &mut scores[..biases.len() * rows.len()];
            let product = MatMut::from_column_major_slice_mut(scores, biases.len(), rows.len());
            let tile_factors = MatRef::from_row_major_slice(tile_factors, biases.len(), rank);
            matmul(
                product,
                Accum::Replace,
                tile_factors,
                &factors,
                1.0,
                Par::Seq,
            );
            self.simd.run(Sift {
                scores,
                biases,
                first_col: tile * TILE_COLS,
                shortlists: &mut shortlists,
            });
        }
        for ((shortlist, list), &row) in shortlists.into_iter().zip(lists).zip(rows) {
            let base = model.offset + model.rows.biases[row];
            let best_first = shortlist.kept.into_sorted_vec().into_iter();
            list.extend(best_first.map(|Candidate { col, score }| Recommendation {
                col,
                prediction: base + score,
            }));
        }
    }
}

/// Ordered so that the worse is the greater, and so the top of a heap.
#[derive(PartialEq)]
struct Candidate {
    score: f64,
    col: usize,
}

impl Eq for Candidate {}

impl Ord for Candidate {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.score.total_cmp(&self.score)).then(self.col.cmp(&other.col))
    }
}

impl PartialOrd for Candidate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// One row's best columns so far.
struct Shortlist<'a> {
    kept: BinaryHeap<Candidate>,
    top: usize,
    /// The score to beat.
    bar: f64,
    /// The seen columns that no offer has passed yet. Offers come in rising order.
    seen: &'a [u32],
}

impl Shortlist<'_> {
    fn offer(&mut self, col: usize, score: f64) {
        let passed = self
            .seen
            .iter()
            .take_while(|&&seen| (seen as usize) < col)
            .count();
        self.seen = &self.seen[passed..];
        if score <= self.bar || self.seen.first() == Some(&(col as u32)) {
            return;
        }
        if self.kept.len() < self.top {
            self.kept.push(Candidate { score, col });
        } else if let Some(mut worst) = self.kept.peek_mut() {
            *worst = Candidate { score, col };
        }
        if self.kept.len() == self.top {
            self.bar = self.kept.peek().map_or(self.bar, |worst| worst.score);
        }
    }
}

/// Offers each row the scores of a tile that beat its bar. Very few do.
struct Sift<'a, 's> {
    scores: &'a [f64],
    biases: &'a [f64],
    first_col: usize,
    shortlists: &'a mut [Shortlist<'s>],
}

impl Kernel for Sift<'_, '_> {
    type Output = ();
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let (bias_groups, _) = self.biases.as_chunks::<SIFT_WIDTH>();
        for (scores, shortlist) in self.scores.chunks(self.biases.len()).zip(self.shortlists) {
            let (groups, rest) = scores.as_chunks::<SIFT_WIDTH>();
            for (group, (group_scores, biases)) in groups.iter().zip(bias_groups).enumerate() {
                let mut winners = 0_u32;
                for lane in 0..SIFT_WIDTH {
                    winners |= u32::from(group_scores[lane] + biases[lane] > shortlist.bar) << lane;
                }
                while winners != 0 {
                    let at = group * SIFT_WIDTH + winners.trailing_zeros() as usize;
                    shortlist.offer(self.first_col + at, scores[at] + self.biases[at]);
                    winners &= winners - 1;
                }
            }
            for (at, score) in (scores.len() - rest.len()..).zip(rest) {
                shortlist.offer(self.first_col + at, score + self.biases[at]);
            }
        }
    }
}
