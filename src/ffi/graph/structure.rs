//! The calls that list a problem's agents and give their callbacks.

use std::ffi::c_void;
use std::sync::Arc;

use super::callbacks::{
    Callbacks, Context, CurvatureFn, EvaluateFn, HessianFn, ResponseFn, Shape, TermHessianFn,
};
use super::solver::{Graph, with_graph};
use super::source::Source;
use crate::ffi::arrays::{Base, check_each, size, slice};
use crate::ffi::boundary::{Outcome, Refusal, required};
use crate::ffi::solver::Solver;

/// Where each of `lists` lists starts, and where the last ends, counted from 0.
///
/// # Safety
/// `starts` is null, or leads to `lists + 1` values.
pub(super) unsafe fn read_starts(
    starts: *const i32,
    lists: usize,
    base: Base,
) -> Outcome<Vec<u32>> {
    // SAFETY: the caller's.
    let starts = unsafe { slice("starts", starts, lists + 1)? };
    check_each("starts", &starts[..1], base, "the base", |start| {
        start == base.0
    })?;
    if let Some(at) = starts.windows(2).position(|pair| pair[1] < pair[0]) {
        let message = format!(
            "{} is less than the start before it",
            base.element("starts", at + 1)
        );
        return Err(Refusal::input(message));
    }
    Ok(starts
        .iter()
        .map(|start| (start - base.0).cast_unsigned())
        .collect())
}

/// # Safety
/// `sizes` is null, or leads to `blocks` values.
pub(super) unsafe fn read_block_sizes(
    sizes: *const i32,
    blocks: i32,
    base: Base,
) -> Outcome<Vec<u32>> {
    // SAFETY: the caller's.
    let sizes = unsafe { slice("block_sizes", sizes, size("blocks", blocks)?)? };
    check_each("block_sizes", sizes, base, "at least 1", |size| size > 0)?;
    Ok(bytemuck::cast_slice(sizes).to_vec())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_structure(
    solver: Option<&Solver>,
    agents: i32,
    blocks: i32,
    block_sizes: *const i32,
    starts: *const i32,
    neighbours: *const i32,
    owners: *const i32,
) -> i32 {
    with_graph(solver, |graph, base| {
        let agents = size("agents", agents)?;
        // SAFETY: the header's contract.
        let (block_sizes, starts) = unsafe {
            (
                read_block_sizes(block_sizes, blocks, base)?,
                read_starts(starts, agents, base)?,
            )
        };
        let blocks = block_sizes.len();
        // SAFETY: the header's contract.
        let read = |name, array, len| unsafe { slice::<i32>(name, array, len) };
        let neighbours = read("neighbours", neighbours, starts[agents] as usize)?;
        let neighbours = base
            .positions("neighbours", neighbours, blocks)?
            .into_owned();
        let owners = match owners.is_null() {
            false => Some(
                base.positions("owners", read("owners", owners, blocks)?, agents)?
                    .into_owned(),
            ),
            true if agents == blocks => None,
            true => {
                return Err(Refusal::input(format!(
                    "{agents} agents with {blocks} blocks need owners"
                )));
            }
        };
        let coordinates = block_sizes.iter().map(|&size| size as usize).sum();
        let mut callbacks = callbacks_of(graph).cloned().unwrap_or_default();
        callbacks.base = base;
        callbacks.shape = Arc::new(Shape {
            block_sizes,
            owners,
            starts,
            neighbours,
        });
        graph.replace_source(Source::Callbacks(callbacks), coordinates);
        Ok(())
    })
}

fn callbacks_of(graph: &mut Graph) -> Outcome<&mut Callbacks> {
    match &mut graph.problem_mut().source {
        Source::Callbacks(callbacks) => Ok(callbacks),
        other => Err(other.is_not_from("dfx_graph_set_structure")),
    }
}

fn set_callback(solver: Option<&Solver>, change: impl FnOnce(&mut Callbacks)) -> i32 {
    with_graph(solver, |graph, _| {
        change(callbacks_of(graph)?);
        graph.release();
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_evaluate(
    solver: Option<&Solver>,
    evaluate: EvaluateFn,
    context: *mut c_void,
) -> i32 {
    with_graph(solver, |graph, _| {
        callbacks_of(graph)?.evaluate = (Some(required(evaluate, "evaluate")?), Context(context));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_term_hessian(
    solver: Option<&Solver>,
    hessian: TermHessianFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.term_hessian = (hessian, Context(context))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_hessian(
    solver: Option<&Solver>,
    hessian: HessianFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.hessian = (hessian, Context(context))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_curvature(
    solver: Option<&Solver>,
    curvature: CurvatureFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.curvature = (curvature, Context(context))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_response(
    solver: Option<&Solver>,
    response: ResponseFn,
    context: *mut c_void,
) -> i32 {
    set_callback(solver, |callbacks| {
        callbacks.response = (response, Context(context))
    })
}
