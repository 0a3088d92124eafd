//! The built-in problem ½xᵀQx + cᵀx.

use std::ops::Range;

use faer::Index;
use faer::sparse::SparseColMatRef;

use super::Problem;
use crate::penalty::{Failure, Penalty};
use crate::{Error, Result};

/// ½xᵀQx + cᵀx for a sparse Q, convex or not, with a penalty and a set on each block.
///
/// ```
/// use dasyflexa::graph::{self, Options, Quadratic};
/// use dasyflexa::penalty::Set;
///
/// let q = [(0, 0, 2.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, 2.0)];
/// let problem = Quadratic::new(q, &[-2.0, 1.0])?.with_penalty(Set::nonnegative());
/// let solution = graph::solve(&problem, &Options::default(), &Default::default())?;
/// assert!((solution.point[0] - 1.0).abs() < 1e-9 && solution.point[1] == 0.0);
/// # Ok::<(), dasyflexa::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Quadratic {
    /// The lower triangle of (Q + Qᵀ)/2, by rows. An agent's term is the rows of its block.
    entries: Vec<Entry>,
    row_starts: Vec<usize>,
    linear: Vec<f64>,
    block_starts: Vec<usize>,
    /// One for all the blocks, or one each.
    penalties: Vec<Penalty>,
    lipschitz: f64,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    value: f64,
    column: u32,
    /// The column's place among the inputs of the row's agent.
    input: u32,
}

impl Quadratic {
    /// One block for each coordinate, with no penalty. `q` lists (row, column, value) in any order,
    /// and repeats are summed. Give all of Q, not one triangle: if it is not symmetric, only its
    /// symmetric part affects the objective.
    ///
    /// # Errors
    /// If `c` is empty, an entry lies outside a square of its length, or a number is not finite.
    pub fn new(q: impl IntoIterator<Item = (usize, usize, f64)>, c: &[f64]) -> Result<Self> {
        let size = c.len();
        if size == 0 || size > i32::MAX as usize {
            return Err(Error::input(format!(
                "c has length {size}, but it must be from 1 to {}",
                i32::MAX
            )));
        }
        let mut lower = Vec::new();
        for (row, column, value) in q {
            let refuse = |cause| Error::input(format!("row {row}, column {column} of Q {cause}"));
            if row.max(column) >= size {
                return Err(refuse(format!("is out of range: c has length {size}")));
            } else if !value.is_finite() {
                return Err(refuse(format!("is {value}")));
            }
            let share = if row == column { value } else { 0.5 * value };
            lower.push((row.max(column) as u32, row.min(column) as u32, share));
        }
        let mut problem = Self::from_lower_triangle(size, lower);
        problem.set_linear(c)?;
        problem.with_blocks(&vec![1; size])
    }

    /// As [`new`](Self::new), for a matrix of faer 0.24. With another version, pass the matrix's
    /// triplets to `new`.
    pub fn from_faer<I: Index>(q: SparseColMatRef<'_, I, f64>, c: &[f64]) -> Result<Self> {
        let (rows, columns) = (q.nrows(), q.ncols());
        if (rows, columns) != (c.len(), c.len()) {
            return Err(Error::input(format!(
                "Q is {rows} by {columns}, but it must be square, and c has length {}",
                c.len()
            )));
        }
        let entries = (0..columns).flat_map(|column| {
            let entries = q.row_idx_of_col(column).zip(q.val_of_col(column));
            entries.map(move |(row, &value)| (row, column, value))
        });
        Self::new(entries, c)
    }

    fn from_lower_triangle(size: usize, mut lower: Vec<(u32, u32, f64)>) -> Self {
        lower.sort_unstable_by_key(|&(row, column, _)| (row, column));
        let (mut entries, mut row_starts) = (Vec::new(), vec![0; size + 1]);
        let mut row_sums = vec![0.0; size];
        for shares in lower.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (row, column, _) = shares[0];
            let value: f64 = shares.iter().map(|share| share.2).sum();
            entries.push(Entry {
                value,
                column,
                input: 0,
            });
            row_starts[row as usize + 1] += 1;
            row_sums[row as usize] += value.abs();
            if row != column {
                row_sums[column as usize] += value.abs();
            }
        }
        (0..size).for_each(|row| row_starts[row + 1] += row_starts[row]);
        Self {
            entries,
            row_starts,
            linear: vec![0.0; size],
            block_starts: Vec::new(),
            penalties: vec![Penalty::none()],
            lipschitz: row_sums.into_iter().fold(f64::MIN_POSITIVE, f64::max),
        }
    }

    /// Cuts x into consecutive blocks of these sizes.
    pub fn with_blocks(mut self, sizes: &[usize]) -> Result<Self> {
        let total = sizes
            .iter()
            .fold(0_usize, |sum, &size| sum.saturating_add(size));
        if total != self.linear.len() || sizes.contains(&0) {
            return Err(Error::input(format!(
                "the block sizes sum to {total}, but they must be positive and sum to {}",
                self.linear.len()
            )));
        }
        self.block_starts = vec![0];
        for (block, size) in sizes.iter().enumerate() {
            self.block_starts.push(self.block_starts[block] + size);
        }
        if self.penalties.len() > 1 {
            self.check_penalty_count(self.penalties.len())?;
        }
        let mut inputs = vec![0; total];
        for agent in 0..sizes.len() {
            let blocks = [agent].into_iter().chain(self.neighbours(agent));
            for (input, column) in (0..).zip(blocks.flat_map(|block| self.rows(block))) {
                inputs[column] = input;
            }
            let span = self.entry_span(self.rows(agent));
            for entry in &mut self.entries[span] {
                entry.input = inputs[entry.column as usize];
            }
        }
        Ok(self)
    }

    /// Gives every block this penalty, or this set.
    #[must_use]
    pub fn with_penalty(mut self, penalty: impl Into<Penalty>) -> Self {
        self.penalties = vec![penalty.into()];
        self
    }

    /// Gives each block its own penalty. Choose the blocks first.
    pub fn with_penalties(mut self, penalties: Vec<Penalty>) -> Result<Self> {
        self.set_penalties(penalties).map(|()| self)
    }

    /// Replaces each block's penalty, as between two solves.
    pub fn set_penalties(&mut self, penalties: Vec<Penalty>) -> Result<()> {
        self.check_penalty_count(penalties.len())?;
        self.penalties = penalties;
        Ok(())
    }

    /// Replaces c, as between two solves.
    pub fn set_linear(&mut self, c: &[f64]) -> Result<()> {
        if c.len() != self.linear.len() {
            return Err(Error::input(format!(
                "c has length {}, but Q has {} rows",
                c.len(),
                self.linear.len()
            )));
        }
        if let Some(at) = c.iter().position(|value| !value.is_finite()) {
            return Err(Error::input(format!("entry {at} of c is {}", c[at])));
        }
        self.linear.copy_from_slice(c);
        Ok(())
    }

    fn check_penalty_count(&self, count: usize) -> Result<()> {
        if count == self.agents() {
            return Ok(());
        }
        Err(Error::input(format!(
            "there are {count} penalties for {} blocks",
            self.agents()
        )))
    }

    #[inline]
    fn rows(&self, block: usize) -> Range<usize> {
        self.block_starts[block]..self.block_starts[block + 1]
    }

    #[inline]
    fn entry_span(&self, rows: Range<usize>) -> Range<usize> {
        self.row_starts[rows.start]..self.row_starts[rows.end]
    }

    /// (own coordinate, input, value) for each entry of an agent's term.
    #[inline]
    fn term(&self, agent: usize) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        self.rows(agent).enumerate().flat_map(|(own, row)| {
            let entries = self.entries[self.entry_span(row..row + 1)].iter();
            entries.map(move |entry| (own, entry.input as usize, entry.value))
        })
    }
}

impl Problem for Quadratic {
    fn agents(&self) -> usize {
        self.block_starts.len() - 1
    }

    fn block_size(&self, block: usize) -> usize {
        self.rows(block).len()
    }

    fn neighbours(&self, agent: usize) -> Vec<usize> {
        let has_scalar_blocks = self.agents() == self.linear.len();
        let block_of = |column: usize| match has_scalar_blocks {
            true => column,
            false => self.block_starts.partition_point(|&start| start <= column) - 1,
        };
        let entries = self.entries[self.entry_span(self.rows(agent))].iter();
        let blocks = entries.map(|entry| block_of(entry.column as usize));
        let mut blocks: Vec<usize> = blocks.filter(|&block| block != agent).collect();
        blocks.sort_unstable();
        blocks.dedup();
        blocks
    }

    #[inline]
    fn evaluate(&self, agent: usize, x: &[f64], gradient: &mut [f64]) -> Result<f64, Failure> {
        let mut total = 0.0;
        for (own, &c) in self.linear[self.rows(agent)].iter().enumerate() {
            total += c * x[own];
            gradient[own] = c;
        }
        self.term(agent).for_each(|(own, input, value)| {
            let value = if input == own { 0.5 * value } else { value };
            total += value * x[own] * x[input];
            gradient[own] += value * x[input];
            gradient[input] += value * x[own];
        });
        Ok(total)
    }

    fn penalty(&self, block: usize) -> Penalty {
        self.penalties[block % self.penalties.len()].clone()
    }

    fn hessian(&self, agent: usize, _: &[f64], hessian: &mut [f64]) -> Result<bool, Failure> {
        let size = self.block_size(agent);
        for (own, input, value) in self.term(agent).filter(|entry| entry.1 < size) {
            (hessian[own * size + input], hessian[input * size + own]) = (value, value);
        }
        Ok(true)
    }

    fn is_built_in(&self) -> bool {
        true
    }

    fn has_term_hessian(&self) -> bool {
        true
    }

    fn term_hessian(&self, agent: usize, x: &[f64], hessian: &mut [f64]) -> Result<(), Failure> {
        for (own, input, value) in self.term(agent) {
            (
                hessian[own * x.len() + input],
                hessian[input * x.len() + own],
            ) = (value, value);
        }
        Ok(())
    }

    /// Gershgorin's bounds, taken after scaling the block's diagonal to one.
    fn curvature(&self, agent: usize, _: &[f64], curvature: &mut [f64]) -> Result<bool, Failure> {
        let rows = self.rows(agent);
        let diagonal = |own: usize| {
            let row = rows.start + own;
            let last = self.entries[self.entry_span(row..row + 1)].last();
            last.filter(|entry| entry.column as usize == row)
                .map_or(0.0, |entry| entry.value.abs())
        };
        for (own, input, value) in self.term(agent).filter(|entry| entry.1 < rows.len()) {
            let ratio = (diagonal(own) / diagonal(input)).sqrt();
            let ratio = if ratio.is_normal() { ratio } else { 1.0 };
            curvature[own] += value.abs() * ratio;
            if input != own {
                curvature[input] += value.abs() / ratio;
            }
        }
        Ok(true)
    }

    /// The largest absolute row sum, which bounds the norm of Q and of any part of it.
    fn lipschitz(&self) -> Option<f64> {
        Some(self.lipschitz).filter(|bound| bound.is_finite())
    }
}
