//! The observed entries of a matrix, as the caller holds them.

use std::borrow::Cow;
use std::ops::Range;

use parking_lot::Mutex;

use super::storage::index::split;
use crate::engine::{Team, parallel};
use crate::kernels::prefer_huge_pages;
use crate::{Error, Peers, Result};

/// Values in either precision, borrowed or owned. Slices and vectors convert into it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Single precision.
    F32(Cow<'a, [f32]>),
    /// Double precision.
    F64(Cow<'a, [f64]>),
}

macro_rules! values_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl<'a> From<$source> for Values<'a> {
            fn from(values: $source) -> Self {
                Self::$variant(values.into())
            }
        }
    )*};
}
values_from!(&'a [f32] => F32, &'a Vec<f32> => F32, Vec<f32> => F32);
values_from!(&'a [f64] => F64, &'a Vec<f64> => F64, Vec<f64> => F64);

impl Values<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::F32(values) => values.len(),
            Self::F64(values) => values.len(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, position: usize) -> f64 {
        match self {
            Self::F32(values) => f64::from(values[position]),
            Self::F64(values) => values[position],
        }
    }

    fn select(&self, positions: &[usize]) -> Values<'static> {
        match self {
            Self::F32(values) => pick(values, positions).into(),
            Self::F64(values) => pick(values, positions).into(),
        }
    }

    fn without(&self, positions: &[usize], team: &Team) -> Result<Values<'static>> {
        Ok(match self {
            Self::F32(values) => omit(values, positions, team)?.into(),
            Self::F64(values) => omit(values, positions, team)?.into(),
        })
    }
}

/// `items` without those at `positions`, which ascend.
fn omit<T: Copy + Default + Send + Sync>(
    items: &[T],
    positions: &[usize],
    team: &Team,
) -> Result<Vec<T>> {
    const PIECE: usize = 1 << 16;
    let mut kept = vec![T::default(); items.len() - positions.len()];
    prefer_huge_pages(&mut kept);
    let before = |piece: usize| positions.partition_point(|&at| at < piece * PIECE);
    let mut rest = &mut kept[..];
    let pieces: Vec<_> = (items.chunks(PIECE).zip(0..))
        .map(|(source, piece)| {
            let omitted = &positions[before(piece)..before(piece + 1)];
            let target = rest.split_off_mut(..source.len() - omitted.len());
            (source, omitted, Mutex::new(target.unwrap_or_default()))
        })
        .collect();
    parallel::ranges(team, items.len(), pieces.len(), |range| {
        for (source, omitted, target) in &pieces[range] {
            let (mut target, mut start) = (target.lock(), 0);
            let ends = omitted.iter().map(|at| at % PIECE).chain([source.len()]);
            for (skipped, end) in ends.enumerate() {
                target[start - skipped..end - skipped].copy_from_slice(&source[start..end]);
                start = end + 1;
            }
        }
    })?;
    drop(pieces);
    Ok(kept)
}

fn pick<T: Copy>(items: &[T], positions: &[usize]) -> Vec<T> {
    positions.iter().map(|&position| items[position]).collect()
}

/// The observed entries of a matrix, as triplets in any order, with indices from zero.
///
/// A stored zero is an observation. A pair that occurs twice is two observations.
#[derive(Clone, Debug, PartialEq)]
pub struct Entries<'a> {
    pub(crate) shape: (usize, usize),
    pub(crate) rows: Cow<'a, [u32]>,
    pub(crate) cols: Cow<'a, [u32]>,
    pub(crate) values: Values<'a>,
    pub(crate) weights: Option<Values<'a>>,
}

impl<'a> Entries<'a> {
    /// Entries of a matrix of `shape` (rows, columns). Slices are borrowed, not copied.
    ///
    /// # Errors
    /// If the lengths differ. Indices and values are checked when a solver first reads them.
    pub fn new(
        shape: (usize, usize),
        rows: impl Into<Cow<'a, [u32]>>,
        cols: impl Into<Cow<'a, [u32]>>,
        values: impl Into<Values<'a>>,
    ) -> Result<Self> {
        let (rows, cols, values) = (rows.into(), cols.into(), values.into());
        if rows.len() != values.len() || cols.len() != values.len() {
            return Err(Error::input(format!(
                "there are {} row indices, {} column indices and {} values; each entry needs one of each",
                rows.len(),
                cols.len(),
                values.len()
            )));
        }
        if shape.0.max(shape.1) > u32::MAX as usize {
            return Err(Error::input(format!(
                "the matrix is {} × {}, but neither side may exceed {}",
                shape.0,
                shape.1,
                u32::MAX
            )));
        }
        Ok(Self {
            shape,
            rows,
            cols,
            values,
            weights: None,
        })
    }

    /// Weights each entry's squared error.
    ///
    /// # Errors
    /// Unless there is one finite weight, not negative, for each entry.
    pub fn with_weights(mut self, weights: impl Into<Values<'a>>) -> Result<Self> {
        let weights = weights.into();
        if weights.len() != self.len() {
            let (weights, entries) = (weights.len(), self.len());
            return Err(Error::input(format!(
                "there are {weights} weights for {entries} entries"
            )));
        }
        let is_valid = |weight: f64| weight.is_finite() && weight >= 0.0;
        if let Some(entry) = (0..self.len()).find(|&entry| !is_valid(weights.get(entry))) {
            return Err(Error::input(format!(
                "entry {entry} has weight {}, but weights must be finite and not negative",
                weights.get(entry)
            )));
        }
        self.weights = Some(weights);
        Ok(self)
    }

    /// The number of rows and of columns, empty ones included.
    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Each entry's row, column and value.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, usize, f64)> + '_ {
        (0..self.len()).map(|at| {
            (
                self.rows[at] as usize,
                self.cols[at] as usize,
                self.values.get(at),
            )
        })
    }

    /// Splits off a random `fraction` of the entries: (the rest, those held out).
    ///
    /// # Errors
    /// Unless the fraction lies strictly between 0 and 1 and leaves an entry on each side.
    pub fn split(&self, fraction: f64, seed: u64) -> Result<(Entries<'static>, Entries<'static>)> {
        self.split_among(fraction, seed, &Peers::default())
    }

    /// As `split`, for one rank's share of the entries, of which all or none may be held out.
    #[doc(hidden)]
    pub fn split_among(
        &self,
        fraction: f64,
        seed: u64,
        peers: &Peers,
    ) -> Result<(Entries<'static>, Entries<'static>)> {
        let lens = peers.gather(&[self.len()])?.concat();
        let [before, total] = [&lens[..peers.rank()], &lens].map(|lens| lens.iter().sum::<usize>());
        let held_of = |len: usize| (fraction * len as f64).round() as usize;
        if held_of(total) == 0 || held_of(total) >= total {
            let rule = format!("it must hold out some of the {total} entries and keep some");
            return Err(Error::setting("the held-out fraction", fraction, &rule));
        }
        let mut wanted = held_of(before + self.len()) - held_of(before);
        let stream = u64::from_le_bytes(*b"hold out") + peers.rank() as u64;
        let mut rng = crate::random::stream(seed, stream);
        // Selection sampling: an exact count in one pass, and the order of the entries is kept.
        let is_held = |&at: &usize| {
            let is_held = rng.usize(..self.len() - at) < wanted;
            wanted -= usize::from(is_held);
            is_held
        };
        let held: Vec<usize> = (0..self.len()).filter(is_held).collect();
        self.split_at(&held, &Team::inline())
    }

    /// (The rest, the entries at `positions`, which ascend.)
    pub(super) fn split_at(
        &self,
        positions: &[usize],
        team: &Team,
    ) -> Result<(Entries<'static>, Entries<'static>)> {
        let weights = self.weights.as_ref();
        let rest = Entries {
            shape: self.shape,
            rows: omit(&self.rows, positions, team)?.into(),
            cols: omit(&self.cols, positions, team)?.into(),
            values: self.values.without(positions, team)?,
            weights: (weights.map(|weights| weights.without(positions, team))).transpose()?,
        };
        Ok((rest, self.select(positions)))
    }

    /// Without the entries that are not above zero.
    pub(crate) fn above_zero(&self) -> Result<Cow<'_, Self>> {
        let others: Vec<usize> = (0..self.len())
            .filter(|&at| self.values.get(at) <= 0.0)
            .collect();
        Ok(match others.is_empty() {
            true => Cow::Borrowed(self),
            false => Cow::Owned(self.split_at(&others, &Team::inline())?.0),
        })
    }

    /// Runs `job` on ranges that cover the entries. There are few enough for each to keep
    /// something for every one of `groups`.
    pub(super) fn in_shares<R: Send>(
        &self,
        groups: usize,
        team: &Team,
        job: impl Fn(Range<usize>) -> R + Sync,
    ) -> Result<Vec<R>> {
        let hands = parallel::hands(team, self.len());
        let count = (self.len() / (16 * groups).max(1)).clamp(1, 4 * hands - 3);
        parallel::jobs(team, self.len(), count, |share| {
            job(split(self.len(), count, share))
        })
    }

    /// For each of `groups`, the sums over all processes of the terms that `term` gives it from the
    /// entries' positions.
    pub(super) fn sums_by<const N: usize>(
        &self,
        groups: usize,
        term: impl Fn(usize) -> (usize, [f64; N]) + Sync,
        team: &Team,
        peers: &Peers,
    ) -> Result<Vec<[f64; N]>> {
        let add = |sums: &mut [f64], terms: &[f64]| {
            (sums.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += term);
        };
        let mut shares = self.in_shares(groups, team, |range| {
            let mut sums = vec![[0.0; N]; groups];
            range
                .map(&term)
                .for_each(|(group, terms)| add(&mut sums[group], &terms));
            sums
        })?;
        let mut sums = shares.pop().unwrap_or_default();
        for share in shares {
            add(sums.as_flattened_mut(), share.as_flattened());
        }
        peers.sum(sums.as_flattened_mut())?;
        Ok(sums)
    }

    /// Checks that each entry lies in the matrix and is finite.
    pub(super) fn validate(&self, team: &Team) -> Result<()> {
        let is_bad = |&at: &usize| {
            self.rows[at] as usize >= self.shape.0
                || self.cols[at] as usize >= self.shape.1
                || !self.values.get(at).is_finite()
        };
        let faults = self.in_shares(1, team, |mut range| range.find(is_bad))?;
        (faults.into_iter().flatten().next()).map_or(Ok(()), |at| Err(self.fault_at(at)))
    }

    /// Checks that the entries can be the counts of an implicit model.
    pub(super) fn validate_counts(&self, team: &Team) -> Result<()> {
        /// Times any sensible confidence, its square still fits in f32.
        const MOST: f64 = 1e15;
        if self.weights.is_some() {
            return Err(Error::input(
                "implicit feedback takes no weights; a pair's count sets its weight",
            ));
        }
        let is_bad = |&at: &usize| !(0.0..=MOST).contains(&self.values.get(at));
        let faults = self.in_shares(1, team, |mut range| range.find(is_bad))?;
        (faults.into_iter().flatten().next()).map_or(Ok(()), |at| {
            let count = self.values.get(at);
            Err(Error::input(format!(
                "entry {at} has the count {count}, but counts must be from 0 to {MOST:e}"
            )))
        })
    }

    /// What is wrong with entry `at`, which the caller could not use.
    pub(super) fn fault_at(&self, at: usize) -> Error {
        let ((rows, cols), value) = (self.shape, self.values.get(at));
        let (row, col) = (self.rows[at] as usize, self.cols[at] as usize);
        Error::input(match () {
            () if row >= rows => {
                format!("entry {at} is in row {row}, but there are only {rows} rows")
            }
            () if col >= cols => {
                format!("entry {at} is in column {col}, but there are only {cols} columns")
            }
            () if value.is_finite() => {
                format!("entry {at} has value {value:e}, so the sum of squares overflows")
            }
            () => format!("entry {at} has value {value}, but values must be finite"),
        })
    }

    /// An entry's weight, which is 1 if there are none.
    #[inline]
    pub(super) fn weight(&self, at: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights.get(at))
    }

    /// The same cells and weights, with other values.
    pub(super) fn with_values(&self, values: Vec<f64>) -> Entries<'_> {
        Entries {
            shape: self.shape,
            rows: Cow::Borrowed(&self.rows),
            cols: Cow::Borrowed(&self.cols),
            values: values.into(),
            weights: self.weights.as_ref().map(|weights| match weights {
                Values::F32(weights) => weights[..].into(),
                Values::F64(weights) => weights[..].into(),
            }),
        }
    }

    pub(super) fn select(&self, positions: &[usize]) -> Entries<'static> {
        Entries {
            shape: self.shape,
            rows: pick(&self.rows, positions).into(),
            cols: pick(&self.cols, positions).into(),
            values: self.values.select(positions),
            weights: self
                .weights
                .as_ref()
                .map(|weights| weights.select(positions)),
        }
    }
}

/// The indices that `side` is sorted by, and those at the other end.
pub(super) fn keys<'a>(entries: &'a Entries<'_>, side: usize) -> (&'a [u32], &'a [u32]) {
    if side == 0 {
        (&entries.rows, &entries.cols)
    } else {
        (&entries.cols, &entries.rows)
    }
}
