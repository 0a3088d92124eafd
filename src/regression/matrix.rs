//! A borrowed design matrix: one row for each sample, one column for each feature.

use std::ops::Range;

use bytemuck::cast_slice;

use crate::kernels::columns::{Column, Numbers};
use crate::{Error, ErrorKind, Result};

/// The most rows or columns. It leaves the sign bit clear, so negative indices are out of range.
pub(crate) const MAX_SIDE: usize = i32::MAX as usize;

/// A matrix's values: a slice or vector of `f32` or `f64`.
#[derive(Clone, Copy, Debug)]
pub struct Values<'a>(Numbers<'a>);

/// Row indices: a slice or vector of `u32` or `i32`.
#[derive(Clone, Copy, Debug)]
pub struct Indices<'a>(&'a [u32]);

/// Where each column starts, and the last ends: a slice or vector of 32- or 64-bit integers.
#[derive(Clone, Copy, Debug)]
pub struct Offsets<'a>(Starts<'a>);

#[derive(Clone, Copy, Debug)]
enum Starts<'a> {
    Narrow(&'a [u32]),
    Wide(&'a [u64]),
}

macro_rules! borrows {
    ($wrapper:ident, $wrap:expr, $($item:ty),*) => {$(
        impl<'a> From<&'a [$item]> for $wrapper<'a> {
            fn from(items: &'a [$item]) -> Self {
                Self($wrap(cast_slice(items)))
            }
        }

        impl<'a> From<&'a Vec<$item>> for $wrapper<'a> {
            fn from(items: &'a Vec<$item>) -> Self {
                items.as_slice().into()
            }
        }

        impl<'a, const N: usize> From<&'a [$item; N]> for $wrapper<'a> {
            fn from(items: &'a [$item; N]) -> Self {
                items.as_slice().into()
            }
        }
    )*};
}
borrows!(Values, Numbers::Single, f32);
borrows!(Values, Numbers::Double, f64);
borrows!(Indices, std::convert::identity, u32, i32);
borrows!(Offsets, Starts::Narrow, u32, i32);
borrows!(Offsets, Starts::Wide, u64, i64);
#[cfg(target_pointer_width = "64")]
borrows!(Offsets, Starts::Wide, usize);
#[cfg(target_pointer_width = "32")]
borrows!(Offsets, Starts::Narrow, usize);

impl Starts<'_> {
    fn len(self) -> usize {
        match self {
            Self::Narrow(starts) => starts.len(),
            Self::Wide(starts) => starts.len(),
        }
    }

    #[inline(always)]
    fn get(self, column: usize) -> u64 {
        match self {
            Self::Narrow(starts) => starts[column].into(),
            Self::Wide(starts) => starts[column],
        }
    }

    fn first_descent(self) -> Option<usize> {
        match self {
            Self::Narrow(starts) if starts.is_sorted() => None,
            Self::Wide(starts) if starts.is_sorted() => None,
            _ => (1..self.len()).position(|end| self.get(end) < self.get(end - 1)),
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Layout<'a> {
    Dense {
        stride: usize,
    },
    Sparse {
        starts: Starts<'a>,
        rows: &'a [u32],
        base: u32,
    },
}

/// A view of the caller's arrays, by columns. Nothing is copied.
///
/// The constructors check the shape. Row indices and values are checked by whatever first reads
/// them, so that the check costs no pass of its own.
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a> {
    rows: usize,
    cols: usize,
    values: Numbers<'a>,
    layout: Layout<'a>,
}

impl<'a> Matrix<'a> {
    /// A dense matrix in column-major order.
    pub fn dense(rows: usize, cols: usize, values: impl Into<Values<'a>>) -> Result<Self> {
        let values = values.into();
        if rows.checked_mul(cols) != Some(values.0.len()) {
            let count = values.0.len();
            let message = format!("a {rows} x {cols} matrix cannot have {count} values");
            return Err(Error::input(message));
        }
        Self::dense_with_stride(rows, cols, rows, values)
    }

    /// A dense matrix whose columns start `stride` values apart: BLAS's leading dimension.
    pub fn dense_with_stride(
        rows: usize,
        cols: usize,
        stride: usize,
        values: impl Into<Values<'a>>,
    ) -> Result<Self> {
        check_sides(rows, cols)?;
        let values = values.into().0;
        let needed =
            (cols.checked_sub(1)).map_or(0, |last| last as u128 * stride as u128 + rows as u128);
        if stride < rows || (values.len() as u128) < needed {
            return Err(Error::input(format!(
                "{} values with a stride of {stride} cannot hold a {rows} x {cols} matrix",
                values.len()
            )));
        }
        Ok(Self {
            rows,
            cols,
            values,
            layout: Layout::Dense { stride },
        })
    }

    /// Compressed sparse columns, counted from 0. Column `j` has the entries
    /// `starts[j]..starts[j + 1]`, in any order, with no row twice.
    pub fn sparse(
        rows: usize,
        starts: impl Into<Offsets<'a>>,
        indices: impl Into<Indices<'a>>,
        values: impl Into<Values<'a>>,
    ) -> Result<Self> {
        Self::compressed(rows, starts.into().0, indices.into().0, values.into().0, 0)
    }

    /// As [`sparse`](Self::sparse), with offsets and rows counted from 1, as in Fortran.
    pub fn sparse_one_based(
        rows: usize,
        starts: impl Into<Offsets<'a>>,
        indices: impl Into<Indices<'a>>,
        values: impl Into<Values<'a>>,
    ) -> Result<Self> {
        Self::compressed(rows, starts.into().0, indices.into().0, values.into().0, 1)
    }

    fn compressed(
        rows: usize,
        starts: Starts<'a>,
        indices: &'a [u32],
        values: Numbers<'a>,
        base: u32,
    ) -> Result<Self> {
        let refuse = |message: String| Err(Error::input(message));
        let Some(cols) = starts.len().checked_sub(1) else {
            return refuse("the column offsets are empty, but n columns need n + 1".into());
        };
        check_sides(rows, cols)?;
        let (first, last, entries) = (starts.get(0), starts.get(cols), values.len());
        if indices.len() != entries {
            let count = indices.len();
            return refuse(format!(
                "there are {count} row indices for {entries} values"
            ));
        }
        let end = entries as u64 + u64::from(base);
        if first != u64::from(base) || last != end {
            return refuse(format!(
                "the column offsets run from {first} to {last}, but must run from {base} to {end}"
            ));
        }
        if let Some(column) = starts.first_descent() {
            let column = column + base as usize;
            return refuse(format!("column {column} ends before it starts"));
        }
        Ok(Self {
            rows,
            cols,
            values,
            layout: Layout::Sparse {
                starts,
                rows: indices,
                base,
            },
        })
    }

    /// The number of samples.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of features.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The number of stored values.
    pub fn entries(&self) -> usize {
        match self.layout {
            Layout::Dense { .. } => self.rows * self.cols,
            Layout::Sparse { starts, .. } => (starts.get(self.cols) - starts.get(0)) as usize,
        }
    }

    pub(crate) fn is_dense(&self) -> bool {
        matches!(self.layout, Layout::Dense { .. })
    }

    pub(crate) fn bytes(&self) -> usize {
        let index = if self.is_dense() { 0 } else { size_of::<u32>() };
        self.entries() * (self.values.width() + index)
    }

    #[inline(always)]
    pub(crate) fn column(&self, column: usize) -> Column<'a> {
        match self.layout {
            Layout::Dense { stride } => Column {
                values: (self.values).slice(column * stride..column * stride + self.rows),
                rows: None,
                base: 0,
            },
            Layout::Sparse { starts, rows, base } => {
                let offset = |column| (starts.get(column) - u64::from(base)) as usize;
                let range: Range<usize> = offset(column)..offset(column + 1);
                Column {
                    values: self.values.slice(range.clone()),
                    rows: Some(&rows[range]),
                    base,
                }
            }
        }
    }

    /// Finds what is wrong with a column, if anything. It is slow, so callers first look for signs.
    #[cold]
    pub(crate) fn check_column(&self, index: usize) -> Result<()> {
        let column = self.column(index);
        let base = column.base as usize;
        let refuse = |cause| Err(Error::input(format!("column {} {cause}", index + base)));
        let mut rows = column.rows.unwrap_or_default().to_vec();
        rows.sort_unstable();
        let is_outside = |row: &&u32| row.wrapping_sub(column.base) as usize >= self.rows;
        if let Some(&row) = rows.iter().find(is_outside) {
            let (row, count) = (row.cast_signed(), self.rows);
            return refuse(format!(
                "names row {row}, but there are {count}, counted from {base}"
            ));
        }
        if let Some(pair) = rows.windows(2).find(|pair| pair[0] == pair[1]) {
            return refuse(format!("names row {} twice", pair[0]));
        }
        let mut fault = None;
        column.for_each(|row, value| {
            if !is_usable(value) {
                fault.get_or_insert((row + base, value));
            }
        });
        fault.map_or(Ok(()), |(row, value)| {
            refuse(format!("holds {value:e} in row {row}, but {USABLE}"))
        })
    }
}

pub(crate) const USABLE: &str = "values must be finite and smaller than 1e140";

/// Whether sums of the value's square stay finite.
pub(crate) fn is_usable(value: f64) -> bool {
    value.abs() < 1e140
}

pub(super) fn check_sides(rows: usize, cols: usize) -> Result<()> {
    if rows.max(cols) <= MAX_SIDE {
        return Ok(());
    }
    let message = format!("the matrix is {rows} x {cols}, but no side may exceed {MAX_SIDE}");
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// What to fit a model to. A solver borrows the matrix for `'a`, and copies the rest.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a, 't> {
    pub(crate) matrix: Matrix<'a>,
    pub(crate) targets: &'t [f64],
    pub(crate) weights: Option<&'t [f64]>,
    pub(crate) offsets: Option<&'t [f64]>,
    /// The columns' numbers among those of all ranks, ascending, unless they follow rank by rank.
    pub(crate) numbers: Option<&'t [u32]>,
}

impl<'a, 't> Data<'a, 't> {
    /// One target for each row. For the logistic loss they take two values, and the model gives
    /// the probability of the larger. For the multinomial loss each distinct value is a class, and
    /// the classes are numbered from 0 in ascending order.
    pub fn new(matrix: Matrix<'a>, targets: &'t [f64]) -> Self {
        Self {
            matrix,
            targets,
            weights: None,
            offsets: None,
            numbers: None,
        }
    }

    /// Adds a known number to each sample's score. For the Poisson loss it is the logarithm of an
    /// exposure. The multinomial loss takes none.
    #[must_use]
    pub fn with_offsets(self, offsets: &'t [f64]) -> Self {
        Self {
            offsets: Some(offsets),
            ..self
        }
    }

    /// Weights the mean loss. Only their ratios matter, and a zero leaves its sample out.
    #[must_use]
    pub fn with_weights(self, weights: &'t [f64]) -> Self {
        Self {
            weights: Some(weights),
            ..self
        }
    }
}
