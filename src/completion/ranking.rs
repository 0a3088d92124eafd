//! How well a model's lists find the pairs that it was not shown.

use super::{Entries, Model, Recommendation, Seen};
use crate::engine::Team;
use crate::{Error, Peers, Result, Settings};

/// Lists are made and scored about this many recommendations at a time, to bound the memory.
const BATCH: usize = 1 << 20;

/// The quality of lists of `top` columns, averaged over the rows that have test pairs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ListQuality {
    /// Normalised discounted cumulative gain: a hit in place k is worth 1 / log₂(k + 1), and the
    /// sum is divided by that of a perfect list.
    pub ndcg: f64,
    /// The share of a row's test pairs that are in its list.
    pub recall: f64,
    /// The row's hits, over `top`.
    pub precision: f64,
}

/// What [`Model::ranking`] returns.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranking {
    /// That of the model's lists.
    pub model: ListQuality,
    /// That of the columns which most training rows have.
    pub popular: ListQuality,
    /// The length of a list.
    pub top: usize,
    /// How many rows were scored. If there are none, every quality is zero.
    pub rows: usize,
}

impl Model {
    /// Scores each row's `top` [recommendations](Self::recommend) against its entries in `test` that
    /// are above zero. Pairs that `training` has are left out of both. A test pair in a column past
    /// the model's last is a miss.
    ///
    /// With [`Settings::peers`], each rank passes any share of the entries.
    ///
    /// # Errors
    /// If `top` is zero, an entry lies outside its own matrix, or a test row is not in a model of ratings.
    pub fn ranking(
        &self,
        training: &Entries<'_>,
        test: &Entries<'_>,
        top: usize,
        settings: &Settings,
    ) -> Result<Ranking> {
        if top == 0 {
            return Err(Error::setting("top", top, "it must be at least 1"));
        }
        settings.peers.together(|| {
            let examiner = Examiner::new(training, test, top, &settings.peers)?;
            let useful_workers = examiner.rows.len().div_ceil(100);
            examiner.score(self, &Team::for_rank(settings, useful_workers, true)?)
        })
    }
}

/// The test pairs of the rows that this process scores, and all that those rows have seen.
pub(super) struct Examiner {
    seen: Seen,
    wanted: Seen,
    rows: Vec<usize>,
    /// The columns, from the one that most rows have.
    by_popularity: Vec<usize>,
    top: usize,
    peers: Peers,
}

impl Examiner {
    pub fn new(
        training: &Entries<'_>,
        test: &Entries<'_>,
        top: usize,
        peers: &Peers,
    ) -> Result<Self> {
        let (seen, tested) = (whole_rows(training, peers)?, whole_rows(test, peers)?);
        let mut wanted = Seen::default();
        for row in 0..test.shape.0 {
            let mut cols = tested.of_row(row).to_vec();
            cols.retain(|col| seen.of_row(row).binary_search(col).is_err());
            wanted.push_row(&mut cols);
        }
        let mut counts = vec![0.0; training.shape.1];
        seen.cols
            .iter()
            .for_each(|&col| counts[col as usize] += 1.0);
        peers.sum(&mut counts)?;
        Ok(Self {
            rows: (0..test.shape.0)
                .filter(|&row| !wanted.of_row(row).is_empty())
                .collect(),
            by_popularity: most_popular_first(&counts),
            seen,
            wanted,
            top,
            peers: peers.clone(),
        })
    }

    /// Whether no process has a row to score.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.peers.total(self.rows.len())? == 0)
    }

    pub fn score(&self, model: &Model, team: &Team) -> Result<Ranking> {
        let mut sums = [[0.0; 3]; 2];
        for rows in self.rows.chunks((BATCH / self.top).max(1)) {
            let lists = model.recommend_on(rows, self.top, Some(&self.seen), team)?;
            for (&row, list) in rows.iter().zip(lists) {
                let own = list.iter().map(|best: &Recommendation| best.col);
                self.add(row, own, &mut sums[0]);
                self.add(
                    row,
                    self.seen.unseen_among(row, &self.by_popularity),
                    &mut sums[1],
                );
            }
        }
        self.peers.sum(sums.as_flattened_mut())?;
        let rows = self.peers.total(self.rows.len())?;
        let [model, popular] = sums.map(|sums| {
            let [ndcg, recall, precision] = sums.map(|sum| sum / rows.max(1) as f64);
            ListQuality {
                ndcg,
                recall,
                precision,
            }
        });
        Ok(Ranking {
            model,
            popular,
            top: self.top,
            rows,
        })
    }

    /// Adds the NDCG, the recall and the precision of one row's `list`.
    fn add(&self, row: usize, list: impl Iterator<Item = usize>, sums: &mut [f64; 3]) {
        let wanted = self.wanted.of_row(row);
        let worth = |place: usize| (place as f64 + 2.0).log2().recip();
        let (mut gain, mut hits) = (0.0, 0.0);
        for (place, col) in list.take(self.top).enumerate() {
            if wanted.binary_search(&(col as u32)).is_ok() {
                (gain, hits) = (gain + worth(place), hits + 1.0);
            }
        }
        sums[0] += gain / (0..wanted.len().min(self.top)).map(worth).sum::<f64>();
        sums[1] += hits / wanted.len() as f64;
        sums[2] += hits / self.top as f64;
    }
}

/// The columns in order of `popularity`, and the lower of equals first.
pub(super) fn most_popular_first(popularity: &[f64]) -> Vec<usize> {
    let mut cols: Vec<usize> = (0..popularity.len()).collect();
    cols.sort_by(|&a, &b| popularity[b].total_cmp(&popularity[a]));
    cols
}

/// The pairs above zero, with each row's on one process.
fn whole_rows(entries: &Entries<'_>, peers: &Peers) -> Result<Seen> {
    if peers.is_alone() {
        return Seen::of_counts(entries);
    }
    super::recommend::check_indices(entries)?;
    let mut lists = vec![Vec::new(); peers.size()];
    for (row, col, _) in entries.iter().filter(|entry| entry.2 > 0.0) {
        lists[row % peers.size()].push([row as u32, col as u32]);
    }
    let pairs = peers.exchange_lists(&lists)?.concat();
    let [rows, cols] = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).collect::<Vec<_>>());
    Seen::new(&Entries::new(
        entries.shape,
        rows,
        cols,
        vec![1_f32; pairs.len()],
    )?)
}
