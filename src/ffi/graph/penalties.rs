//! The penalties and sets of a graph problem's blocks.

use std::ffi::c_void;

use super::problem::{Context, succeeded};
use super::solver::with_graph;
use crate::ffi::arrays::{self, slice};
use crate::ffi::boundary::{Outcome, Refusal, required};
use crate::ffi::solver::Solver;
use crate::penalty::{Failure, Penalty, Prox, Set};

type PenaltyFn = Option<
    unsafe extern "C" fn(context: *mut c_void, size: i32, x: *const f64, value: *mut f64) -> i32,
>;
type ProxFn =
    Option<unsafe extern "C" fn(context: *mut c_void, size: i32, x: *mut f64, step: f64) -> i32>;

struct Custom {
    penalty: unsafe extern "C" fn(*mut c_void, i32, *const f64, *mut f64) -> i32,
    prox: unsafe extern "C" fn(*mut c_void, i32, *mut f64, f64) -> i32,
    context: Context,
}

impl Prox for Custom {
    fn value(&self, x: &[f64]) -> Result<f64, Failure> {
        let mut value = f64::NAN;
        // SAFETY: the caller gave this function with this context, and the length is as promised.
        let code =
            unsafe { (self.penalty)(self.context.0, x.len() as i32, x.as_ptr(), &raw mut value) };
        succeeded(code).map(|_| value)
    }

    fn prox(&self, x: &mut [f64], step: f64) -> Result<(), Failure> {
        // SAFETY: as in `value`.
        succeeded(unsafe { (self.prox)(self.context.0, x.len() as i32, x.as_mut_ptr(), step) })
            .map(drop)
    }
}

/// Gives `count` blocks the penalty, the set or both that `make` returns.
fn assign(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    make: impl FnOnce() -> Outcome<(Option<Penalty>, Option<Set>)>,
) -> i32 {
    with_graph(solver, |graph, base| {
        let (sizes, count) = (&graph.shape()?.block_sizes, arrays::size("count", count)?);
        let first = base.position("first", first, sizes.len())?;
        let Some(sizes) = sizes[first..].get(..count) else {
            let (left, first) = (sizes.len() - first, base.number(first));
            return Err(Refusal::input(format!(
                "count is {count}, but only {left} blocks start at block {first}"
            )));
        };
        let (penalty, set) = make()?;
        let given = penalty
            .clone()
            .unwrap_or_default()
            .within(set.clone().unwrap_or_default());
        for (block, &size) in (first..).zip(sizes) {
            let blame = |error| Refusal::input(format!("block {}: {error}", base.number(block)));
            given.validate(size as usize).map_err(blame)?;
        }
        for slot in &mut graph.penalties_mut()?[first..first + count] {
            if let Some(penalty) = &penalty {
                slot.0 = penalty.clone();
            }
            if let Some(set) = &set {
                slot.1 = set.clone();
            }
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_elastic_net(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    l1: f64,
    squared_l2: f64,
) -> i32 {
    assign(solver, first, count, || {
        Ok((Some(Penalty::elastic_net(l1, squared_l2)), None))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_l2(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    weight: f64,
) -> i32 {
    assign(solver, first, count, || {
        Ok((Some(Penalty::l2(weight)), None))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_prox(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    penalty: PenaltyFn,
    prox: ProxFn,
    context: *mut c_void,
) -> i32 {
    assign(solver, first, count, || {
        let custom = Custom {
            penalty: required(penalty, "penalty")?,
            prox: required(prox, "prox")?,
            context: Context(context),
        };
        Ok((Some(Penalty::custom(custom)), Some(Set::default())))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_bounds(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    size: i32,
    lower: *const f64,
    upper: *const f64,
) -> i32 {
    assign(solver, first, count, || {
        let size = arrays::size("size", size)?;
        // SAFETY: the header's contract.
        let set = match unsafe { (slice("lower", lower, size)?, slice("upper", upper, size)?) } {
            (&[lower], &[upper]) => Set::interval(lower, upper),
            (lower, upper) => Set::bounds(lower, upper),
        };
        Ok((None, Some(set)))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_graph_set_ball(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    size: i32,
    centre: *const f64,
    radius: f64,
) -> i32 {
    assign(solver, first, count, || {
        // SAFETY: the header's contract.
        let set = match unsafe { slice("centre", centre, arrays::size("size", size)?)? } {
            [] => Set::ball(radius),
            centre => Set::ball_around(centre, radius),
        };
        Ok((None, Some(set)))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_graph_set_simplex(
    solver: Option<&Solver>,
    first: i32,
    count: i32,
    total: f64,
) -> i32 {
    assign(solver, first, count, || {
        Ok((None, Some(Set::simplex(total))))
    })
}
