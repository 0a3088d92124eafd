//! Products of centred, scaled and weighted columns with each other, in double precision.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use crate::Result;
use crate::engine::{Team, parallel};
use crate::kernels::columns::{Column, Numbers, add_scaled};
use crate::regression::design::Design;

/// A panel has about this many numbers, so that it stays in cache, and between so many rows.
const PANEL: usize = 1 << 16;
const PANEL_ROWS: [usize; 2] = [256, 2048];
/// The jobs' sums may take this many numbers in all.
const MOST_PARTIAL_SUMS: usize = 1 << 25;

/// A column: a feature's, or else all ones, times a number for each row.
#[derive(Clone, Copy)]
pub(super) struct Weighted<'w> {
    pub feature: Option<usize>,
    pub multipliers: &'w [f64],
}

/// A fold for each row, and the number of folds. A row of no fold counts for nothing.
pub(super) type Folds<'f> = (&'f [usize], usize);

/// For each fold, or for all rows, the matrix whose column j has the products of `columns[j]` with
/// all `columns`, for j below `new`. Of its first `new` rows, only the lower triangle is filled.
pub(super) fn products(
    design: &Design<'_>,
    columns: &[Weighted<'_>],
    new: usize,
    folds: Option<Folds<'_>>,
    team: &Team,
) -> Result<Vec<f64>> {
    let (rows, width, count) = (
        design.matrix.rows(),
        columns.len(),
        folds.map_or(1, |folds| folds.1),
    );
    let (size, sorted) = (width * new, sorted_copies(design, columns));
    if size == 0 {
        return Ok(Vec::new());
    }
    let height = (PANEL / width).clamp(PANEL_ROWS[0], PANEL_ROWS[1]) * count.min(3);
    let work = rows * width * (1 + new / 32);
    let hands = parallel::hands(team, work);
    let jobs = if hands == 1 { 1 } else { hands.max(8) };
    let jobs = jobs
        .min(rows / (count * new).max(PANEL_ROWS[0]))
        .max(hands.min(2));
    let jobs = jobs.min(MOST_PARTIAL_SUMS / (count * size)).max(1);
    let mut parts = parallel::jobs(team, work, jobs, |job| {
        let (own, mut sums) = (
            rows * job / jobs..rows * (job + 1) / jobs,
            vec![0.0; count * size],
        );
        // An odd number of cache lines, so that the columns do not fall in one cache set.
        let stride = height.min(own.len()).next_multiple_of(16) + 8;
        let (mut panel, mut room) = (vec![0.0; stride * width], vec![0.0; stride]);
        for start in own.clone().step_by(height) {
            let range = start..own.end.min(start + height);
            let (order, ends) = arrange(folds, range.clone());
            for ((column, sorted), out) in columns
                .iter()
                .zip(&sorted)
                .zip(panel.chunks_exact_mut(stride))
            {
                let written = if folds.is_some() {
                    &mut room[..]
                } else {
                    &mut *out
                };
                write(
                    design,
                    column,
                    sorted,
                    range.clone(),
                    &mut written[..range.len()],
                );
                (out.iter_mut().zip(&order)).for_each(|(out, &row)| *out = room[row]);
            }
            let panel =
                MatRef::from_column_major_slice_with_stride(&panel, range.len(), width, stride);
            for (ends, sums) in ends.windows(2).zip(sums.chunks_exact_mut(size)) {
                let sums = MatMut::from_column_major_slice_mut(sums, width, new);
                accumulate(panel.subrows(ends[0], ends[1] - ends[0]), sums);
            }
        }
        sums
    })?;
    let (total, others) = parts.split_first_mut().expect("there is a job");
    let piece = total.len().div_ceil(jobs);
    let pieces = total.chunks_mut(piece).enumerate().collect();
    parallel::deal(
        team,
        others.len() * count * size,
        pieces,
        |(index, sums): (usize, &mut [f64])| {
            (others.iter()).for_each(|part| {
                add_scaled(design.simd, 1.0, &part[index * piece..][..sums.len()], sums)
            });
        },
    )?;
    Ok(parts.swap_remove(0))
}

fn accumulate(panel: MatRef<'_, f64>, sums: MatMut<'_, f64>) {
    let count = sums.ncols();
    let ((new, old), (top, bottom)) = (panel.split_at_col(count), sums.split_at_row_mut(count));
    let whole = BlockStructure::Rectangular;
    for (sums, shape, left) in [
        (top, BlockStructure::TriangularLower, new),
        (bottom, whole, old),
    ] {
        triangular::matmul(
            sums,
            shape,
            Accum::Add,
            left.transpose(),
            whole,
            new,
            whole,
            1.0,
            Par::Seq,
        );
    }
}

/// The places of a range's rows fold by fold, if there are folds, and where each fold's end.
fn arrange(folds: Option<Folds<'_>>, range: Range<usize>) -> (Vec<usize>, Vec<usize>) {
    let Some((fold_of, count)) = folds else {
        return (Vec::new(), vec![0, range.len()]);
    };
    let (fold_of, mut order, mut ends) = (&fold_of[range], Vec::new(), vec![0]);
    for fold in 0..count {
        order.extend((0..fold_of.len()).filter(|&row| fold_of[row] == fold));
        ends.push(order.len());
    }
    (order, ends)
}

/// The rows and values of a sparse column whose rows do not ascend, in order.
type Sorted = Option<(Vec<u32>, Vec<f64>)>;

fn sorted_copies(design: &Design<'_>, columns: &[Weighted<'_>]) -> Vec<Sorted> {
    let copy = |weighted: &Weighted<'_>| {
        let column = design.matrix.column(weighted.feature?);
        column.rows.filter(|rows| !rows.is_sorted())?;
        let mut entries = Vec::new();
        column.for_each(|row, value| entries.push((row as u32, value)));
        entries.sort_unstable_by_key(|entry| entry.0);
        Some(entries.into_iter().unzip())
    };
    columns.iter().map(copy).collect()
}

fn write(
    design: &Design<'_>,
    weighted: &Weighted<'_>,
    sorted: &Sorted,
    rows: Range<usize>,
    out: &mut [f64],
) {
    let multipliers = &weighted.multipliers[rows.clone()];
    let Some(feature) = weighted.feature else {
        return out.copy_from_slice(multipliers);
    };
    let column = sorted
        .as_ref()
        .map_or(design.matrix.column(feature), |(rows, values)| Column {
            values: Numbers::Double(values),
            rows: Some(rows),
            base: 0,
        });
    let map = [design.mean(feature), design.scale(feature)];
    column
        .within(rows)
        .spread(design.simd, map, multipliers, out);
}
