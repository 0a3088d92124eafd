//! A fitted low-rank model, and its predictions.

use std::ops::Range;

use super::scaling::ColumnScales;
use super::{Entries, Options, Seen};
use crate::engine::check_memory;
use crate::{Error, Result};

/// The factors and biases of the rows, or of the columns.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Factors {
    /// One factor after another, each of the model's rank.
    pub values: Vec<f64>,
    pub biases: Vec<f64>,
}

impl Factors {
    /// Adds zeros, or drops the last.
    pub fn resize(&mut self, count: usize, rank: usize) {
        self.values.resize(count * rank, 0.0);
        self.biases.resize(count, 0.0);
    }

    pub fn copy(&mut self, target: usize, (from, source): (&Self, usize), rank: usize) {
        self.values[target * rank..][..rank].copy_from_slice(&from.values[source * rank..][..rank]);
        self.biases[target] = from.biases[source];
    }

    fn select(&self, places: &[usize], rank: usize) -> Self {
        let mut chosen = Self::default();
        chosen.resize(places.len(), rank);
        for (target, &source) in places.iter().enumerate() {
            if source < self.biases.len() {
                chosen.copy(target, (self, source), rank);
            }
        }
        chosen
    }
}

/// A low-rank model, in the data's own units:
/// a prediction is offset + row bias + column bias + the dot product of the two factors.
///
/// A row or column that had no entries has a zero factor and a zero bias, unless it is a column
/// under a [`Scale`](super::Scale).
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(crate) rank: usize,
    pub(crate) offset: f64,
    pub(crate) rows: Factors,
    pub(crate) cols: Factors,
    pub(crate) options: Options,
    /// Predictions do not need them, as they are folded into the factors and biases.
    pub(crate) scales: Option<ColumnScales>,
    /// For an implicit model, the share of the fitted rows that has each column. Otherwise empty.
    pub(crate) popularity: Vec<f64>,
}

impl Model {
    /// The length of each factor.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows.biases.len(), self.cols.biases.len())
    }

    /// The options that repeat the fit, with every automatic choice filled in.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The rows' factors, one after another: rows × rank.
    pub fn row_factors(&self) -> &[f64] {
        &self.rows.values
    }

    /// The columns' factors, one after another: columns × rank.
    pub fn col_factors(&self) -> &[f64] {
        &self.cols.values
    }

    /// Each row's bias.
    pub fn row_biases(&self) -> &[f64] {
        &self.rows.biases
    }

    /// Each column's bias.
    pub fn col_biases(&self) -> &[f64] {
        &self.cols.biases
    }

    /// The constant in every prediction.
    pub fn offset(&self) -> f64 {
        self.offset
    }

    /// The prediction for one entry. A row or column outside the model adds nothing, so an id
    /// that training never saw is predicted from the biases that there are.
    pub fn predict(&self, row: usize, col: usize) -> f64 {
        match (self.rows.biases.get(row), self.cols.biases.get(col)) {
            (Some(row_bias), Some(col_bias)) => {
                let x = &self.rows.values[row * self.rank..][..self.rank];
                let y = &self.cols.values[col * self.rank..][..self.rank];
                self.offset + row_bias + col_bias + dot(x, y)
            }
            (row_bias, col_bias) => self.offset + row_bias.or(col_bias).unwrap_or(&0.0),
        }
    }

    /// The root mean squared error over `entries`, unweighted. It is NaN if there are none.
    /// An implicit model's targets are 1 for a count above zero, and 0 otherwise; to judge one, see
    /// [`ranking`](Self::ranking).
    pub fn rmse(&self, entries: &Entries<'_>) -> f64 {
        (self.squared_error(entries, 0..entries.len()) / entries.len() as f64).sqrt()
    }

    /// A model of these rows and columns, in this order, such as to start a fit to other data from.
    /// An index past the last gives a row or column of zeros.
    ///
    /// # Errors
    /// If the model would not fit in memory.
    pub fn select(&self, rows: &[usize], cols: &[usize]) -> Result<Self> {
        let numbers = (rows.len() as u128 + cols.len() as u128) * (self.rank as u128 + 1);
        check_memory(numbers * size_of::<f64>() as u128, "the model")?;
        Ok(self.selected(rows, cols))
    }

    pub(crate) fn selected(&self, rows: &[usize], cols: &[usize]) -> Self {
        let pick = |from: &[f64], unknown: f64| {
            (cols.iter().map(|&col| *from.get(col).unwrap_or(&unknown))).collect()
        };
        Self {
            rank: self.rank,
            offset: self.offset,
            rows: self.rows.select(rows, self.rank),
            cols: self.cols.select(cols, self.rank),
            options: self.options.clone(),
            popularity: match self.options.implicit {
                true => pick(&self.popularity, 0.0),
                false => Vec::new(),
            },
            scales: self.scales.as_ref().map(|scales| ColumnScales {
                sizes: pick(&scales.sizes, 1.0),
                centres: pick(&scales.centres, 0.0),
                ..*scales
            }),
        }
    }

    /// The pairs of `entries` that recommendations should leave out.
    pub(crate) fn seen_in(&self, entries: &Entries<'_>) -> Result<Seen> {
        match self.options.implicit {
            true => Seen::of_counts(entries),
            false => Seen::new(entries),
        }
    }

    /// The range of what was fitted, for values in `range`.
    pub(crate) fn target_range(&self, range: [f64; 2]) -> [f64; 2] {
        if self.options.implicit {
            [0.0, 1.0]
        } else {
            range
        }
    }

    /// Refuses to start a problem of another shape or rank.
    pub(super) fn check_start(&self, shape: (usize, usize), rank: usize) -> Result<()> {
        if (self.shape(), self.rank) == (shape, rank) {
            return Ok(());
        }
        let describe = |(rows, cols), rank| format!("{rows} × {cols} at rank {rank}");
        let (given, needed) = (describe(self.shape(), self.rank), describe(shape, rank));
        Err(Error::input(format!(
            "the starting model is {given}, but the problem is {needed}"
        )))
    }

    pub(crate) fn squared_error(&self, entries: &Entries<'_>, range: Range<usize>) -> f64 {
        let predict =
            |at: usize| self.predict(entries.rows[at] as usize, entries.cols[at] as usize);
        let target = |at: usize| match self.options.implicit {
            true => f64::from(entries.values.get(at) > 0.0),
            false => entries.values.get(at),
        };
        range.map(|at| (predict(at) - target(at)).powi(2)).sum()
    }
}

/// With four running sums, which the compiler may not introduce by itself.
fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x_fours, x_rest), (y_fours, y_rest)) = (x.as_chunks::<4>(), y.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (x, y) in x_fours.iter().zip(y_fours) {
        sums = std::array::from_fn(|lane| sums[lane] + x[lane] * y[lane]);
    }
    x_rest
        .iter()
        .zip(y_rest)
        .map(|(x, y)| x * y)
        .chain(sums)
        .sum()
}
