//! Scales for rows and columns of unlike sizes. The solver sees the scaled entries, and the scales
//! are then folded into its factors, so that a model predicts in the data's own units.

pub(super) mod bounds;
mod profile;
mod sizes;

pub(super) use profile::Profile;

use super::{Bias, Entries, Factors, Model, Options, Scale};
use crate::{Peers, Result};

/// What a model keeps of its scales, to fit more rows. A value z in a row of size r is fitted as
/// (z − centre) / (r · size) − level.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ColumnScales {
    pub sizes: Vec<f64>,
    pub centres: Vec<f64>,
    /// Unless it is zero, it takes up the model's last factor.
    pub level: f64,
    /// A row's size is estimated as if it had this many more entries, of size 1.
    pub damping: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Scales {
    rows: Vec<f64>,
    cols: ColumnScales,
}

impl Scales {
    /// The scales that `options` ask for, if any. The entries must have been validated.
    pub fn of(entries: &Entries<'_>, options: &Options, peers: &Peers) -> Result<Option<Self>> {
        // Deviations from a centre have both signs, which nonnegative factors cannot fit.
        let is_centred = options.bias == Bias::Full && !options.nonnegative;
        Ok(match options.scale {
            Scale::None | Scale::Auto => None,
            Scale::Columns => Some(sizes::standardising(entries, is_centred, peers)?),
            Scale::Both => {
                let mut scales = sizes::geometric(entries, sizes::MOST_ROUNDS, peers)?.scales;
                if is_centred && options.rank != Some(1) {
                    scales.cols.level = sizes::mean(&scales.apply(entries), peers)?;
                }
                Some(scales)
            }
        })
    }

    /// The scales of new rows in the columns of `model`, if it has any.
    pub fn of_new_rows(model: &Model, entries: &Entries<'_>) -> Option<Self> {
        let cols = model.scales.clone()?;
        let rows = match model.options.scale {
            Scale::Both => sizes::of_rows(entries, &cols),
            _ => vec![1.0; entries.shape.0],
        };
        Some(Self { rows, cols })
    }

    /// How many of a model's factors the scales take up.
    fn own_factors(&self) -> usize {
        usize::from(self.cols.level != 0.0)
    }

    /// What one unit of the scaled values is worth in a cell.
    pub fn unit(&self, row: usize, col: usize) -> f64 {
        self.rows[row] * self.cols.sizes[col]
    }

    /// The options of the problem in scaled values. Centring stands in for the biases.
    pub fn inner_options(&self, options: &Options) -> Options {
        Options {
            rank: options.rank.map(|rank| rank - self.own_factors()),
            bias: Bias::None,
            bias_lambda: None,
            scale: Scale::None,
            refit: None,
            ..options.clone()
        }
    }

    /// The scaled entries. One that lies outside the scales stays as it is.
    pub fn apply<'e>(&self, entries: &'e Entries<'_>) -> Entries<'e> {
        let scaled = |(row, col, value): (usize, usize, f64)| match self.cols.centres.get(col) {
            Some(centre) if row < self.rows.len() => {
                (value - centre) / self.unit(row, col) - self.cols.level
            }
            _ => value,
        };
        entries.with_values(entries.iter().map(scaled).collect())
    }

    /// The model in the data's units that predicts as `inner` does in scaled ones.
    ///
    /// With t the typical column's size, the level's term r·s is split into t + (r − 1)t + (s − t)
    /// + (r − 1)(s − t), so that the biases alone predict for an unseen row or column.
    pub fn fold(&self, inner: &Model, options: &Options) -> Model {
        let ColumnScales {
            sizes,
            centres,
            level,
            ..
        } = &self.cols;
        let logs = sizes.iter().map(|size| size.ln());
        let offset = level * (logs.sum::<f64>() / sizes.len() as f64).exp();
        let mut cols = self.fold_side(&inner.cols, inner.rank, sizes, |size| level * size - offset);
        cols.biases = (sizes.iter().zip(centres))
            .map(|(size, centre)| centre + level * size - offset)
            .collect();
        let rank = inner.rank + self.own_factors();
        Model {
            popularity: Vec::new(),
            rank,
            offset,
            rows: self.fold_rows(inner, offset),
            cols,
            options: Options {
                rank: Some(rank),
                bias: options.bias,
                scale: options.scale,
                refit: options.refit,
                ..inner.options.clone()
            },
            scales: Some(self.cols.clone()),
        }
    }

    /// The rows of [`fold`](Self::fold), for a model with this `offset`.
    pub fn fold_rows(&self, inner: &Model, offset: f64) -> Factors {
        let mut rows = self.fold_side(&inner.rows, inner.rank, &self.rows, |size| size - 1.0);
        rows.biases = self.rows.iter().map(|size| (size - 1.0) * offset).collect();
        rows
    }

    fn fold_side(
        &self,
        inner: &Factors,
        rank: usize,
        sizes: &[f64],
        last: impl Fn(f64) -> f64,
    ) -> Factors {
        let mut values = Vec::with_capacity(sizes.len() * (rank + self.own_factors()));
        for (factor, &size) in inner.values.chunks(rank).zip(sizes) {
            values.extend(factor.iter().map(|value| value * size));
            values.extend((self.own_factors() > 0).then(|| last(size)));
        }
        Factors {
            values,
            biases: Vec::new(),
        }
    }

    /// The inverse of [`fold`](Self::fold). From a model with other scales, it makes a fair start.
    pub fn unfold(&self, model: &Model) -> Model {
        let rank = model.rank - self.own_factors();
        let side = |factors: &Factors, sizes: &[f64]| {
            let pairs = factors.values.chunks(model.rank).zip(sizes);
            let values: Vec<f64> = pairs
                .flat_map(|(factor, size)| factor[..rank].iter().map(move |value| value / size))
                .collect();
            Factors {
                biases: vec![0.0; values.len() / rank],
                values,
            }
        };
        Model {
            popularity: Vec::new(),
            rank,
            offset: 0.0,
            rows: side(&model.rows, &self.rows),
            cols: side(&model.cols, &self.cols.sizes),
            options: self.inner_options(&model.options),
            scales: None,
        }
    }
}
