//! The units that the iteration works in: values centred and scaled to about 1, so that f32
//! neither overflows nor underflows and every default suits any data.

use std::ops::Range;

use crate::completion::{Bias, Entries, Values};
use crate::engine::Peers;
use crate::{Error, Result};

/// A value this many standard deviations out can give a factor as much curvature as the shortest
/// row that is sampled.
const OUTLIER_DEVIATIONS: f64 = 16.0;

/// Sums over values, each less the first one so that a large mean does not cancel the variance.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::completion) struct Moments {
    weight: f64,
    sum: f64,
    squares: f64,
    /// The largest square.
    peak: f64,
}

impl Moments {
    pub fn of(entries: &Entries<'_>, range: Range<usize>) -> Self {
        let pivot = pivot(entries);
        match (&entries.values, &entries.weights) {
            (Values::F32(values), None) => Self::unweighted(&values[range], pivot),
            (Values::F64(values), None) => Self::unweighted(&values[range], pivot),
            (values, Some(weights)) => range.fold(Self::default(), |total, at| {
                let (weight, value) = (weights.get(at), values.get(at) - pivot);
                total.plus(Self {
                    weight,
                    sum: weight * value,
                    squares: weight * value * value,
                    peak: value * value,
                })
            }),
        }
    }

    fn unweighted<V: Copy + Into<f64>>(values: &[V], pivot: f64) -> Self {
        let [mut sums, mut squares, mut peaks] = [[0.0; 8]; 3];
        let (chunks, rest) = values.as_chunks::<8>();
        let last: [f64; 8] =
            std::array::from_fn(|lane| rest.get(lane).map_or(pivot, |&value| value.into()));
        for chunk in chunks
            .iter()
            .map(|chunk| chunk.map(Into::into))
            .chain([last])
        {
            for lane in 0..8 {
                let square = (chunk[lane] - pivot).powi(2);
                sums[lane] += chunk[lane] - pivot;
                squares[lane] += square;
                // Unlike `f64::max`, this is one instruction.
                peaks[lane] = if square > peaks[lane] {
                    square
                } else {
                    peaks[lane]
                };
            }
        }
        Self {
            weight: values.len() as f64,
            sum: sums.iter().sum(),
            squares: squares.iter().sum(),
            peak: peaks.into_iter().fold(0.0, f64::max),
        }
    }

    /// The moments of all processes' entries, with the value that they are taken about and their count.
    fn of_all(self, entries: &Entries<'_>, peers: &Peers) -> Result<(Self, f64, f64)> {
        if !self.squares.is_finite() {
            return Err(unusable_value(entries));
        }
        let own = [
            entries.len() as f64,
            pivot(entries),
            self.weight,
            self.sum,
            self.squares,
            self.peak,
        ];
        let mut parts = peers.gather(&[own])?.concat();
        parts.retain(|[count, ..]| *count > 0.0);
        let common = parts.first().map_or(0.0, |[_, pivot, ..]| *pivot);
        let (mut all, mut total) = (Self::default(), 0.0);
        for [count, pivot, weight, sum, squares, peak] in parts {
            let shift = pivot - common;
            all = all.plus(Self {
                weight,
                sum: sum + weight * shift,
                squares: squares + shift * (2.0 * sum + weight * shift),
                peak,
            });
            total += count;
        }
        Ok((all, common, total))
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            weight: self.weight + other.weight,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares,
            peak: self.peak.max(other.peak),
        }
    }
}

/// A value z is held as (z − centre) / scale, a factor x as x / √scale, and a weight as its ratio
/// to the mean weight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::completion) struct Normalisation {
    pub centre: f64,
    pub scale: f64,
    pub weight: f64,
    /// Σ weight·value² as held: twice the objective of the zero model.
    pub energy: f64,
    /// The mean value as held.
    pub mean: f64,
    /// Whether a sample of a row could miss what matters, as some values or weights stand out.
    pub has_outliers: bool,
}

impl Normalisation {
    pub fn new(entries: &Entries<'_>, moments: Moments, bias: Bias, peers: &Peers) -> Result<Self> {
        let (
            Moments {
                weight,
                sum,
                squares,
                peak,
            },
            pivot,
            count,
        ) = moments.of_all(entries, peers)?;
        if weight == 0.0 {
            return Err(Error::input("every entry has weight zero"));
        }
        let mean = pivot + sum / weight;
        let centre = if bias == Bias::Full { mean } else { 0.0 };
        let variance = squares / weight - (sum / weight).powi(2);
        let mean_square = variance.max(0.0) + (mean - centre).powi(2);
        if !(variance.is_finite() && (mean_square * weight).is_finite()) {
            return Err(unusable_value(entries));
        }
        let is_flat = mean_square < f64::MIN_POSITIVE;
        let scale = if is_flat { 1.0 } else { mean_square.sqrt() };
        let has_outliers =
            entries.weights.is_some() || peak > OUTLIER_DEVIATIONS.powi(2) * variance;
        let energy = if is_flat { 0.0 } else { count };
        Ok(Self {
            centre,
            scale,
            weight: weight / count,
            energy,
            mean: (mean - centre) / scale,
            has_outliers,
        })
    }

    /// The units `held`, with the energy and mean that this data has in them.
    pub fn seen_from(&self, held: &Self) -> Self {
        let energy = self.energy
            * ((self.scale / held.scale).powi(2)
                + ((self.centre - held.centre) / held.scale).powi(2));
        Self {
            energy,
            mean: (self.centre + self.mean * self.scale - held.centre) / held.scale,
            has_outliers: self.has_outliers,
            ..*held
        }
    }

    /// What one unit of the held objective is worth.
    pub fn objective(&self) -> f64 {
        self.scale * self.scale * self.weight
    }
}

fn pivot(entries: &Entries<'_>) -> f64 {
    entries.iter().next().map_or(0.0, |(_, _, value)| value)
}

fn unusable_value(entries: &Entries<'_>) -> Error {
    // NaN sorts above infinity, and the first of equals is the one to name.
    let size = |at: &usize| entries.values.get(*at).abs();
    let at = (0..entries.len())
        .rev()
        .max_by(|a, b| size(a).total_cmp(&size(b)));
    at.map_or_else(
        || Error::input("the sum of squares overflows"),
        |at| entries.fault_at(at),
    )
}
