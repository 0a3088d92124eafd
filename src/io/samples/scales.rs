//! Whether the features' scales differ enough for one penalty to treat them unfairly.

use super::data::Samples;
use crate::{Peers, Result};

impl Samples {
    /// Whether the file was a table.
    #[doc(hidden)]
    pub fn is_table(&self) -> bool {
        self.origin.is_table
    }

    /// The options that give the same features when the penalty is given.
    #[doc(hidden)]
    pub fn column_flags(&self) -> &[String] {
        &self.origin.flags
    }

    /// The largest standard deviation of a feature over the smallest that is not zero, once the
    /// columns are dealt. It is 1 for a sparse file, whose rare features are meant to be small.
    #[doc(hidden)]
    pub fn scale_ratio(&self, peers: &Peers) -> Result<f64> {
        let matrix = self.matrix()?;
        if !self.origin.is_table && !matrix.is_dense() {
            return Ok(1.0);
        }
        let (rows, mut least, mut greatest) = (matrix.rows() as f64, f64::INFINITY, 0.0_f64);
        for column in (0..matrix.cols()).map(|feature| matrix.column(feature)) {
            // Measured from its first value, a constant column has no rounding error to show.
            let mut origin = (column.len() < matrix.rows()).then_some(0.0);
            let (mut sum, mut squares) = (0.0, 0.0);
            column.for_each(|_, value| {
                let deviation = value - *origin.get_or_insert(value);
                (sum, squares) = (sum + deviation, squares + deviation * deviation);
            });
            let variance: f64 = squares / rows - (sum / rows).powi(2);
            if variance > 0.0 {
                (least, greatest) = (least.min(variance), greatest.max(variance));
            }
        }
        Ok((peers.largest(greatest)? / -peers.largest(-least)?)
            .sqrt()
            .max(1.0))
    }
}
