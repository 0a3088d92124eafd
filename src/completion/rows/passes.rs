//! The two passes over a row.

use super::preconditioner::Sample;
use crate::kernels::rows::{Chunk, add_gradient, curvature};
use crate::kernels::{Isa, Real, Row, Table};

/// Smaller samples missed rare large factors often enough to make the iteration diverge.
const LEAST_SAMPLE_LEN: usize = 128;
pub(in crate::completion) const MAX_SAMPLE_LEN: usize = 1024;
const ENTRIES_PER_SAMPLE: usize = 8;
/// The factors of a longer row have left the core's cache by the time its first pass ends.
const WARM_BYTES: usize = 256 << 10;

/// Which rows estimate their curvature from a sample.
#[derive(Clone, Copy, Debug)]
pub(in crate::completion) struct Sampling {
    pub least_len: usize,
    /// Each gives other samples.
    phase: u64,
}

impl Sampling {
    pub const NONE: Self = Self {
        least_len: usize::MAX,
        phase: 0,
    };

    /// Every row for which it saves work.
    pub fn of_long_rows(phase: u64) -> Self {
        Self {
            least_len: 2 * LEAST_SAMPLE_LEN,
            phase,
        }
    }
}

pub(in crate::completion) struct Passes<'a, I, T: Real> {
    pub isa: I,
    /// The other side's factors.
    pub table: Table<'a, T>,
    pub offset: T,
    pub sample: &'a mut Sample<T>,
    pub chunk: &'a mut Chunk<T>,
}

impl<I: Isa, T: Real> Passes<'_, I, T> {
    /// Writes the gradient of the row's loss, and returns twice that loss.
    #[inline(always)]
    pub fn gradient(&mut self, row: Row<'_, T>, x: &[T::Line], gradient: &mut [T::Line]) -> f64 {
        gradient.fill(bytemuck::Zeroable::zeroed());
        add_gradient(
            self.isa,
            row,
            self.table,
            (x, self.offset),
            gradient,
            self.chunk,
        )
    }

    /// The second derivative of the row's loss along `direction`. It follows `gradient` on the
    /// same row. If it is estimated from a sample, it is at least `floor`.
    #[inline(always)]
    pub fn curvature(
        &mut self,
        row: Row<'_, T>,
        direction: &[T::Line],
        sampling: Sampling,
        floor: f64,
    ) -> f64 {
        let phase = (row.len >= sampling.least_len).then_some(sampling.phase);
        let sample_len = (row.len / ENTRIES_PER_SAMPLE).clamp(LEAST_SAMPLE_LEN, MAX_SAMPLE_LEN);
        let read = match phase {
            Some(phase) => self.sample.draw(row, sample_len, phase),
            None => row,
        };
        let is_cold = row.len * self.table.lines * size_of::<T::Line>() > WARM_BYTES;
        let sum = curvature(self.isa, read, self.table, direction, is_cold, self.chunk);
        if phase.is_some() {
            (sum * row.len as f64 / sample_len as f64).max(floor)
        } else {
            sum
        }
    }
}
