//! The penalty on one row's factor and bias.

use crate::kernels::Real;
use crate::kernels::dense::lanes;

/// A diagonal penalty on one row. It also says which lanes are free to move.
#[derive(Clone, Copy, Debug)]
pub(in crate::completion) struct Ridge {
    pub factor: f64,
    pub bias: f64,
    pub bias_lane: Option<usize>,
    pub rank: usize,
}

impl Ridge {
    /// Each free lane, with its curvature.
    #[inline(always)]
    pub fn lanes(self) -> impl Iterator<Item = (usize, f64)> {
        (0..self.rank)
            .map(move |lane| (lane, self.factor))
            .chain(self.bias_lane.map(|lane| (lane, self.bias)))
    }

    #[inline(always)]
    pub fn bias_of<T: Real>(&self, vector: &[T::Line]) -> f64 {
        self.bias_lane
            .map_or(0.0, |lane| lanes::<T>(vector)[lane].to_f64())
    }
}
