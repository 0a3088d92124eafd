//! A problem built from blocks and terms.

use std::ffi::c_void;
use std::sync::Arc;

use super::callbacks::{Context, EvaluateFn, succeeded};
use super::solver::{Graph, explain, with_graph};
use super::source::Source;
use crate::engine::check_memory;
use crate::ffi::arrays::{self, Base, check_finite, slice};
use crate::ffi::boundary::{Outcome, Refusal, decode, flag, required};
use crate::ffi::codes::{DFX_ROBUST_CAUCHY, DFX_ROBUST_HUBER, DFX_ROBUST_NONE};
use crate::ffi::solver::Solver;
use crate::graph::builder::{Builder, Loss, Term, Weighting};

type ResidualFn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        item: i32,
        inputs: i32,
        x: *const f64,
        outputs: i32,
        residuals: *mut f64,
        jacobian: *mut f64,
    ) -> i32,
>;

fn builder_of(graph: &mut Graph) -> Outcome<&mut Builder<'static>> {
    match &mut graph.problem_mut().source {
        Source::Built(built) => {
            let built = Arc::get_mut(built).expect("copies last only as long as a call");
            Ok(&mut built.builder)
        }
        other => Err(other.is_not_from("dfx_graph_add_blocks")),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_add_blocks(
    solver: Option<&Solver>,
    count: i32,
    size: i32,
    start: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        let (count, size) = (arrays::size("count", count)?, arrays::size("size", size)?);
        let len = count.saturating_mul(size);
        if size == 0 || len.saturating_add(graph.coordinates) > i32::MAX as usize {
            return Err(Refusal::input(format!(
                "size is {size}, but it must be at least 1, with fewer than 2^31 coordinates in all"
            )));
        }
        let zeros;
        let start = if start.is_null() {
            check_memory(len.saturating_mul(4 * size_of::<f64>()), "the blocks")?;
            zeros = vec![0.0; len];
            &zeros
        } else {
            // SAFETY: the header's contract.
            unsafe { slice("start", start, len)? }
        };
        check_finite("start", start, base)?;
        if matches!(&graph.problem().source, Source::Callbacks(callbacks) if callbacks.is_empty()) {
            graph.replace_source(Source::Built(Arc::new(Builder::new().build())), 0);
        }
        let builder = builder_of(graph)?;
        for block in start.chunks(size) {
            builder.add_block(block)?;
        }
        graph.extend_point(start);
        Ok(())
    })
}

/// Adds `count` terms, or none. `make` is given each one's number in this call.
///
/// # Safety
/// `blocks` is null, or leads to `count * arity` values.
unsafe fn add_terms(
    (graph, base): (&mut Graph, Base),
    (count, arity, blocks): (i32, i32, *const i32),
    has_derivatives: bool,
    make: impl Fn(i32) -> Term<'static>,
) -> Outcome {
    let (count, arity) = (arrays::size("count", count)?, arrays::size("arity", arity)?);
    if arity == 0 {
        return Err(Refusal::input("arity is 0, but a term must read a block"));
    }
    let builder = builder_of(graph)?;
    // SAFETY: the caller's.
    let blocks = unsafe { slice("blocks", blocks, count.saturating_mul(arity))? };
    let blocks = base.positions("blocks", blocks, builder.blocks())?;
    let (before, mut reads) = (builder.terms.len(), Vec::new());
    builder.terms.reserve(count);
    for (item, blocks) in blocks.chunks(arity).enumerate() {
        reads.clear();
        reads.extend(blocks.iter().map(|&block| block as usize));
        let term = make(base.number(item));
        let term = if has_derivatives {
            term
        } else {
            term.by_differences()
        };
        if let Err(error) = builder.add_term(&reads, term) {
            builder.truncate_terms(before);
            return Err(explain(error, base));
        }
    }
    graph.release();
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_add_residuals(
    solver: Option<&Solver>,
    count: i32,
    arity: i32,
    blocks: *const i32,
    inputs: i32,
    outputs: i32,
    residual: ResidualFn,
    has_jacobian: i32,
    context: *mut c_void,
) -> i32 {
    with_graph(solver, |graph, base| {
        let (callback, context) = (required(residual, "residual")?, Context(context));
        let (n, m) = (
            arrays::size("inputs", inputs)?,
            arrays::size("outputs", outputs)?,
        );
        let make = |item| {
            Term::residuals_with_jacobian(n, m, move |x, residuals, jacobian| {
                let (x, residuals, jacobian) =
                    (x.as_ptr(), residuals.as_mut_ptr(), jacobian.as_mut_ptr());
                // SAFETY: the caller gave this function with this context, and the lengths are as promised.
                let code = unsafe {
                    callback(
                        context.pointer(),
                        item,
                        inputs,
                        x,
                        outputs,
                        residuals,
                        jacobian,
                    )
                };
                succeeded(code).map(drop)
            })
        };
        let has_jacobian = flag("has_jacobian", has_jacobian)?;
        // SAFETY: the header's contract.
        unsafe { add_terms((graph, base), (count, arity, blocks), has_jacobian, make) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_add_terms(
    solver: Option<&Solver>,
    count: i32,
    arity: i32,
    blocks: *const i32,
    inputs: i32,
    evaluate: EvaluateFn,
    has_gradient: i32,
    context: *mut c_void,
) -> i32 {
    with_graph(solver, |graph, base| {
        let (callback, context) = (required(evaluate, "evaluate")?, Context(context));
        let n = arrays::size("inputs", inputs)?;
        let make = |item| {
            Term::plain_with_gradient(n, move |x, gradient| {
                let (x, gradient, mut value) = (x.as_ptr(), gradient.as_mut_ptr(), f64::NAN);
                // SAFETY: the caller gave this function with this context, and the lengths are as promised.
                let code = unsafe {
                    callback(context.pointer(), item, inputs, x, &raw mut value, gradient)
                };
                succeeded(code).map(|_| value)
            })
        };
        let has_gradient = flag("has_gradient", has_gradient)?;
        // SAFETY: the header's contract.
        unsafe { add_terms((graph, base), (count, arity, blocks), has_gradient, make) }
    })
}

/// Changes the weighting of `count` terms, or of none. `change` is given each one's position.
fn reweight(
    (graph, base): (&mut Graph, Base),
    (first, count): (i32, i32),
    change: impl Fn(usize, &mut Weighting),
) -> Outcome {
    let terms = &mut builder_of(graph)?.terms;
    let range = base.run("term", first, count, terms.len())?;
    let mut revised = Vec::with_capacity(range.len());
    for number in range.clone() {
        let mut weighting = terms[number].weighting.clone();
        change(revised.len(), &mut weighting);
        terms[number].check(&weighting).map_err(|error| {
            let mut refusal = Refusal::from(error);
            refusal.message = format!("term {}: {}", base.number(number), refusal.message);
            refusal
        })?;
        revised.push(weighting);
    }
    for (term, weighting) in terms[range].iter_mut().zip(revised) {
        term.weighting = weighting;
    }
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_term_weights(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    weights: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        // SAFETY: the header's contract.
        let weights = unsafe { slice("weights", weights, arrays::size("count", count)?)? };
        reweight((graph, base), (first, count), |at, term| {
            term.weight = weights[at]
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_term_information(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    outputs: i32,
    matrices: *const f64,
) -> i32 {
    with_graph(solver, |graph, base| {
        let each = arrays::size("outputs", outputs)?.saturating_pow(2);
        let len = arrays::size("count", count)?.saturating_mul(each);
        // SAFETY: the header's contract.
        let matrices = unsafe { slice("matrices", matrices, len)? };
        reweight((graph, base), (first, count), |at, term| {
            term.information = Some(matrices[at * each..][..each].into());
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_term_loss(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    loss: i32,
    scale: f64,
) -> i32 {
    let choices = [
        (DFX_ROBUST_NONE, Loss::Squared),
        (DFX_ROBUST_HUBER, Loss::Huber(scale)),
        (DFX_ROBUST_CAUCHY, Loss::Cauchy(scale)),
    ];
    with_graph(solver, |graph, base| {
        let loss = decode("loss", loss, "a DFX_ROBUST_ code", &choices)?;
        reweight((graph, base), (first, count), |_, term| term.loss = loss)
    })
}
