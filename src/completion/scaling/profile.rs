//! What one pass over the entries shows about their scales, and so which are worth a trial.

use super::sizes;
use crate::completion::{Entries, Scale};
use crate::engine::Team;
use crate::{Peers, Result};

/// A table is dense if this share of its cells is known, and thin up to this many columns.
const DENSE: f64 = 1.0 / 3.0;
const THIN_COLS: usize = 64;
/// A thin table as full as this, with this many rows and this many for each column, is samples by
/// variables. It gains from the refit that comes with a scaling, even in a single unit.
const NEARLY_FULL: f64 = 0.75;
const TALL_ROWS: usize = 50;
const TALL_ROWS_PER_COL: usize = 4;
/// A column is narrow if the range of all values is this many times its own. A trial costs little
/// on a thin table, while among the many columns of a sparse one some are narrow by chance.
const NARROW_IF_THIN: f64 = 2.5;
const NARROW_IF_DENSE: f64 = 4.0;
const VERY_NARROW: f64 = 16.0;
/// The share of the entries in narrow columns that earns a trial.
const TRIAL_SHARE: f64 = 0.005;
/// The share in very narrow ones that rules out leaving the values unscaled.
const DECISIVE_SHARE: f64 = 0.25;
/// A sparse matrix needs most of its entries in columns this long for their ranges to mean much.
const LONG_COLUMN: f64 = 20.0;
/// Standard deviations of the logarithm of the rows' sizes: for a trial, and to need none.
const UNLIKE_ROWS: f64 = 0.8;
const VERY_UNLIKE_ROWS: f64 = 1.8;
/// The rows' sizes must explain this many times the variance that they leave.
const EXPLAINED: f64 = 4.0;
const ROUGH_ROUNDS: usize = 3;

/// How many values there are, and their range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extent {
    pub count: f64,
    pub least: f64,
    pub most: f64,
}

impl Extent {
    pub const EMPTY: Self = Self {
        count: 0.0,
        least: f64::INFINITY,
        most: f64::NEG_INFINITY,
    };

    #[inline]
    pub fn add(&mut self, value: f64) {
        self.join(Self {
            count: 1.0,
            least: value,
            most: value,
        });
    }

    #[inline]
    fn join(&mut self, other: Self) {
        self.count += other.count;
        // Unlike `f64::min`, these are one instruction each.
        self.least = if other.least < self.least {
            other.least
        } else {
            self.least
        };
        self.most = if other.most > self.most {
            other.most
        } else {
            self.most
        };
    }

    fn range(self) -> f64 {
        self.most - self.least
    }
}

/// The extent of each column and of the whole matrix, over all processes.
pub(crate) struct Profile {
    pub cols: Vec<Extent>,
    pub all: Extent,
    rows: usize,
}

impl Profile {
    /// The entries must have been validated.
    pub fn of(entries: &Entries<'_>, team: &Team, peers: &Peers) -> Result<Self> {
        let mut shares = entries.in_shares(entries.shape.1, team, |range| {
            let mut cols = vec![Extent::EMPTY; entries.shape.1];
            range.for_each(|at| cols[entries.cols[at] as usize].add(entries.values.get(at)));
            cols
        })?;
        let mut cols = shares.pop().unwrap_or_default();
        for share in shares {
            (cols.iter_mut().zip(share)).for_each(|(col, part)| col.join(part));
        }
        if !peers.is_alone() {
            let own: Vec<_> = cols
                .iter()
                .map(|col| [col.count, col.least, col.most])
                .collect();
            cols.fill(Extent::EMPTY);
            for part in peers.gather(&own)? {
                for (col, [count, least, most]) in cols.iter_mut().zip(part) {
                    col.join(Extent { count, least, most });
                }
            }
        }
        let mut all = Extent::EMPTY;
        cols.iter().for_each(|&col| all.join(col));
        Ok(Self {
            cols,
            all,
            rows: entries.shape.0,
        })
    }

    pub fn is_dense(&self) -> bool {
        is_dense(self.all.count, (self.rows, self.cols.len()))
    }

    fn share(&self, test: impl Fn(&Extent) -> bool) -> f64 {
        let passing = self.cols.iter().filter(|col| test(col));
        passing.map(|col| col.count).sum::<f64>() / self.all.count
    }

    fn narrow_share(&self, ratio: f64) -> f64 {
        self.share(|col| {
            // A few equal values may be chance.
            let least_count = match (self.is_dense(), col.range() > 0.0) {
                (false, _) => LONG_COLUMN,
                (true, false) => 8.0,
                (true, true) => 3.0,
            };
            col.count >= least_count && ratio * col.range() < self.all.range()
        })
    }

    /// Whether the columns are plainly in different units.
    pub fn has_unlike_units(&self) -> bool {
        self.is_dense() && self.narrow_share(VERY_NARROW) >= DECISIVE_SHARE
    }

    /// The scalings worth a trial, the simplest first. Ratings get none but [`Scale::None`].
    pub(in crate::completion) fn candidates(
        &self,
        entries: &Entries<'_>,
        team: &Team,
        peers: &Peers,
    ) -> Result<Vec<Scale>> {
        let is_dense = self.is_dense();
        let is_measurable = is_dense || self.share(|col| col.count >= LONG_COLUMN) >= 0.9;
        // Squares that overflow are the solver's to report.
        if !is_measurable || !(self.all.range().powi(2) * self.all.count).is_normal() {
            return Ok(vec![Scale::None]);
        }
        let row_spread = self.row_spread(entries, team, peers)?;
        if is_dense && row_spread >= VERY_UNLIKE_ROWS {
            return Ok(vec![Scale::Both]);
        }
        let narrow = match (is_dense, self.cols.len() <= THIN_COLS) {
            (true, true) => NARROW_IF_THIN,
            (true, false) => NARROW_IF_DENSE,
            (false, _) => VERY_NARROW,
        };
        let (rows, cols) = (self.rows, self.cols.len());
        let holds_samples = cols <= THIN_COLS
            && rows >= TALL_ROWS.max(TALL_ROWS_PER_COL * cols)
            && self.all.count >= NEARLY_FULL * (rows * cols) as f64;
        let trials = [
            (Scale::None, !self.has_unlike_units()),
            (
                Scale::Columns,
                holds_samples || self.narrow_share(narrow) >= TRIAL_SHARE,
            ),
            (Scale::Both, row_spread >= UNLIKE_ROWS),
        ];
        Ok(trials
            .into_iter()
            .filter(|trial| trial.1)
            .map(|trial| trial.0)
            .collect())
    }

    /// The standard deviation of the logarithm of the rows' sizes, or 0 if those explain little.
    fn row_spread(&self, entries: &Entries<'_>, team: &Team, peers: &Peers) -> Result<f64> {
        let is_signed = self.all.least < -0.01 * self.all.most;
        // The logarithms are dear, so a cheaper pass rules most matrices out.
        let may_differ = match is_signed {
            true => {
                self.is_dense()
                    && sizes::share_of_small_rows(entries, VERY_NARROW, team, peers)?
                        >= DECISIVE_SHARE
            }
            false => {
                let is_small = |value: f64| value > 0.0 && value < self.all.most / VERY_NARROW;
                let any = |range: std::ops::Range<usize>| {
                    range.map(|at| entries.values.get(at)).any(is_small)
                };
                peers.any(entries.in_shares(1, team, any)?.contains(&true))?
            }
        };
        if !may_differ {
            return Ok(0.0);
        }
        let fit = sizes::geometric(entries, ROUGH_ROUNDS, peers)?;
        let is_explained = fit.row_variance >= EXPLAINED * fit.residual_variance;
        // With one or two entries a row, its size explains anything.
        let is_testable = self.all.count >= 2.5 * self.rows as f64;
        Ok(if is_explained && is_testable {
            fit.row_variance.sqrt()
        } else {
            0.0
        })
    }
}

fn is_dense(count: f64, (rows, cols): (usize, usize)) -> bool {
    count >= DENSE * rows as f64 * cols as f64
}

impl Entries<'_> {
    /// The scaling that these entries need beyond doubt, with no trial. It may be none.
    #[doc(hidden)]
    pub fn evident_scale(&self, peers: &Peers) -> Result<Scale> {
        // A sparse matrix always leaves a doubt, and so costs no pass.
        if !is_dense(peers.total(self.len())? as f64, self.shape) {
            return Ok(Scale::None);
        }
        let team = &Team::inline();
        self.validate(team)?;
        Ok(Profile::of(self, team, peers)?.candidates(self, team, peers)?[0])
    }
}
