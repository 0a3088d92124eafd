//! The limits that the known values show, and that a person expects a filled cell to keep.

use super::profile::{Extent, Profile};
use crate::completion::{Entries, Scale};
use crate::engine::Team;
use crate::{Peers, Result};

/// Scales of ratings and answers go in whole or half steps, within these ends.
const STEPPED_ENDS: [f64; 2] = [-5.0, 10.0];
/// A scale that ends at one of these need not have had all its steps used.
const USUAL_TOPS: [f64; 3] = [5.0, 7.0, 10.0];
/// Shares, percentages and continuous ratings come close to one of these, and stay within it.
const ROUND_LIMITS: [f64; 4] = [1.0, 5.0, 10.0, 100.0];
/// Fewer values show no steps. Fewer than the second show no other limit, but for a matrix's sign.
const FEWEST_STEPPED: f64 = 8.0;
const FEWEST_LIMITED: f64 = 20.0;

const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// Which half steps occur, a bit for each. `None` once any other value has.
#[derive(Clone, Copy)]
struct Steps(Option<u32>);

impl Steps {
    fn add(&mut self, value: f64) {
        let step = 2.0 * (value - STEPPED_ENDS[0]);
        let is_step = (STEPPED_ENDS[0]..=STEPPED_ENDS[1]).contains(&value) && step.fract() == 0.0;
        self.0 = self
            .0
            .filter(|_| is_step)
            .map(|seen| seen | 1 << step as u32);
    }

    /// Whether the values are answers on a scale. Its steps recur, unlike the small whole numbers
    /// of a worked example, whose answer may well lie beyond them.
    fn form_a_scale(self, extent: Extent) -> bool {
        let Some(seen) = self.0 else { return false };
        let levels = f64::from(seen.count_ones());
        let is_unbroken = levels > extent.most - extent.least;
        extent.count >= FEWEST_STEPPED
            && extent.count > 1.5 * levels
            && (is_unbroken || USUAL_TOPS.contains(&extent.most))
    }
}

/// Keeps the predictions that fill a table within what its known values allow, such as the ends of a
/// scale of ratings, or a sign.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    /// For each column: its two ends, and then its least value if it is never negative, or else −∞.
    pub(crate) cols: Vec<[f64; 3]>,
}

impl Bounds {
    /// The bounds for a model of `entries` that was fitted under `scale`.
    ///
    /// # Errors
    /// If an entry is not finite, or lies outside the matrix.
    pub fn of(entries: &Entries<'_>, scale: Scale) -> Result<Self> {
        entries.validate(&Team::inline())?;
        let profile = Profile::of(entries, &Team::inline(), &Peers::default())?;
        let (mut all_steps, mut steps) = (Steps(Some(0)), vec![Steps(Some(0)); entries.shape.1]);
        for (_, col, value) in entries.iter() {
            all_steps.add(value);
            steps[col].add(value);
        }
        let (all, has_own_units) = (
            profile.all,
            scale == Scale::Columns && profile.has_unlike_units(),
        );
        let shared = limits(all, all_steps);
        let is_telling = |col: &Extent| profile.is_dense() && col.count >= FEWEST_LIMITED;
        let of_col = |(col, &steps): (&Extent, &Steps)| match () {
            () if col.count == 0.0 => shared,
            // Other columns then say nothing about what this one can hold.
            () if has_own_units => [col.least, col.most],
            () if is_telling(col) && shared == UNBOUNDED && steps.form_a_scale(*col) => {
                [col.least, col.most]
            }
            () => shared,
        };
        let with_floor = |(col, steps): (&Extent, &Steps)| {
            let [least, most] = of_col((col, steps));
            let has_floor = all.least >= 0.0 || (is_telling(col) && col.least >= 0.0);
            [
                least,
                most,
                if has_floor {
                    col.least
                } else {
                    f64::NEG_INFINITY
                },
            ]
        };
        Ok(Self {
            cols: profile.cols.iter().zip(&steps).map(with_floor).collect(),
        })
    }

    /// A function from a row of `entries`, a column and the prediction there to the value to fill in.
    /// The entries are those that the bounds are of, or new rows with the same columns.
    pub fn for_rows(&self, entries: &Entries<'_>) -> impl Fn(usize, usize, f64) -> f64 + use<'_> {
        let mut row_floors = vec![f64::INFINITY; entries.shape.0];
        for (row, _, value) in entries.iter().filter(|entry| entry.2 >= 0.0) {
            if let Some(floor) = row_floors.get_mut(row) {
                *floor = floor.min(value);
            }
        }
        move |row, col, prediction| {
            let Some(&[least, most, floor]) = self.cols.get(col) else {
                return prediction;
            };
            let bounded = prediction.clamp(least, most);
            if bounded >= 0.0 || floor < 0.0 {
                return bounded;
            }
            // Zero would be as strange as a negative value in data that is always positive.
            let floor = row_floors.get(row).map_or(floor, |own| own.min(floor));
            if floor.is_finite() { floor } else { 0.0 }
        }
    }
}

/// The ends of the scale that all the values share, if they show one.
fn limits(all: Extent, steps: Steps) -> [f64; 2] {
    if steps.form_a_scale(all) || all.count >= FEWEST_STEPPED && all.least == all.most {
        return [all.least, all.most];
    }
    let is_neared = |limit: &f64| (0.95 * limit..=*limit).contains(&all.most);
    let limit = ROUND_LIMITS
        .into_iter()
        .find(is_neared)
        .filter(|_| all.count >= FEWEST_LIMITED);
    match limit {
        Some(limit) if all.least >= 0.0 => [f64::NEG_INFINITY, limit],
        Some(limit) if (-limit..=-0.95 * limit).contains(&all.least) => [-limit, limit],
        _ => UNBOUNDED,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What becomes of −1000 and 1000 in a matrix of these values, four to a row.
    fn ends(values: &[f64]) -> [f64; 2] {
        let (rows, cols): (Vec<u32>, Vec<u32>) =
            (0..values.len() as u32).map(|at| (at / 4, at % 4)).unzip();
        let entries = Entries::new((values.len().div_ceil(4), 4), rows, cols, values).unwrap();
        let bounds = Bounds::of(&entries, Scale::None).unwrap();
        [-1000.0, 1000.0].map(|prediction| bounds.for_rows(&entries)(0, 0, prediction))
    }

    #[test]
    fn only_scales_and_signs_that_the_values_show_are_kept() {
        let spread = |low: f64, high: f64| -> Vec<f64> {
            (0..30)
                .map(|at| low + (high - low) * f64::from(at) / 29.0)
                .collect()
        };
        assert_eq!(ends(&[3.0, 5.0, 2.0, 5.0, 4.0, 2.0, 4.0, 1.0]), [1.0, 5.0]);
        assert_eq!(ends(&[0.5, 5.0, 3.5, 5.0, 3.5, 0.5, 4.0, 4.0]), [0.5, 5.0]);
        // A multiplication table, which lacks its 9.
        assert_eq!(
            ends(&[1.0, 2.0, 3.0, 2.0, 4.0, 6.0, 3.0, 6.0]),
            [1.0, 1000.0]
        );
        assert_eq!(ends(&spread(2.5, 99.0)), [2.5, 100.0]);
        assert_eq!(ends(&spread(-9.9, 9.8)), [-10.0, 10.0]);
        assert_eq!(ends(&spread(-3.3, 9.8)), [-1000.0, 1000.0]);
    }
}
