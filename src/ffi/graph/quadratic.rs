//! A sparse quadratic from compressed arrays.

use std::sync::Arc;

use super::solver::with_graph;
use super::source::Source;
use super::structure::{read_block_sizes, read_starts};
use crate::ffi::arrays::{self, check_finite, expect_count, slice};
use crate::ffi::boundary::Refusal;
use crate::ffi::solver::Solver;
use crate::graph::Quadratic;

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_quadratic(
    solver: Option<&Solver>,
    size: i32,
    starts: *const i32,
    indices: *const i32,
    values: *const f64,
    linear: *const f64,
    blocks: i32,
    block_sizes: *const i32,
) -> i32 {
    with_graph(solver, |graph, base| {
        let size = arrays::size("size", size)?;
        // SAFETY: the header's contract.
        let starts = unsafe { read_starts(starts, size, base)? };
        let count = starts[size] as usize;
        // SAFETY: the header's contract.
        let (indices, values, linear, block_sizes) = unsafe {
            (
                base.positions("indices", slice("indices", indices, count)?, size)?,
                slice("values", values, count)?,
                slice("linear", linear, size)?,
                read_block_sizes(block_sizes, blocks, base)?,
            )
        };
        check_finite("values", values, base)?;
        check_finite("linear", linear, base)?;
        let entries = (0..size).flat_map(|row| {
            let indices = &indices;
            (starts[row] as usize..starts[row + 1] as usize)
                .map(move |at| (row, indices[at] as usize, values[at]))
        });
        // Other solvers take one triangle for the whole, and here that would halve its entries.
        let has = |side| {
            (entries.clone()).any(|(row, column, value)| row.cmp(&column) == side && value != 0.0)
        };
        if has(std::cmp::Ordering::Less) != has(std::cmp::Ordering::Greater) {
            return Err(Refusal::input(
                "Q has entries in one triangle only; give all of it",
            ));
        }
        let mut quadratic = Quadratic::new(entries, linear)?;
        if !block_sizes.is_empty() {
            let sizes: Vec<_> = block_sizes.iter().map(|&size| size as usize).collect();
            quadratic = quadratic.with_blocks(&sizes)?;
        }
        graph.replace_source(Source::Quadratic(Arc::new(quadratic)), size);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_linear(
    solver: Option<&Solver>,
    count: i32,
    linear: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        let (count, coordinates) = (arrays::size("count", count)?, graph.coordinates()?);
        expect_count("linear", count, coordinates)?;
        // SAFETY: the header's contract.
        let linear = unsafe { slice("linear", linear, count)? };
        check_finite("linear", linear, base)?;
        match &mut graph.problem_mut().source {
            Source::Quadratic(quadratic) => Ok(Arc::make_mut(quadratic).set_linear(linear)?),
            other => Err(other.is_not_from("dfx_graph_set_quadratic")),
        }
    })
}
