//! The setters that every solver has.

use std::ffi::c_void;
use std::time::Duration;

use super::arrays::{size, slice};
use super::boundary::{Outcome, decode, flag};
use super::codes::{DFX_METHOD_PAPER, DFX_METHOD_TUNED};
use super::solver::{ProgressFn, Solver, with};
use crate::{Error, Method, Pinning, Settings};

/// Applies a change, unless the result is invalid.
pub(super) fn revise(
    settings: &mut Settings,
    change: impl FnOnce(&mut Settings) -> Outcome,
) -> Outcome {
    let mut revised = settings.clone();
    change(&mut revised)?;
    revised.validate()?;
    *settings = revised;
    Ok(())
}

fn set<T>(
    solver: Option<&Solver>,
    field: fn(&mut Settings) -> &mut T,
    value: impl FnOnce() -> Outcome<T>,
) -> i32 {
    with(solver, |state| {
        revise(&mut state.settings, |settings| {
            value().map(|value| *field(settings) = value)
        })
    })
}

/// An option that counts something.
pub(super) fn natural<T: TryFrom<i64>>(name: &str, value: impl Into<i64>) -> Outcome<T> {
    let value = value.into();
    T::try_from(value).map_err(|_| Error::setting(name, value, "it must not be negative").into())
}

/// As [`natural`], where zero leaves the choice to the solver.
pub(super) fn automatic_if_zero(name: &str, value: i32) -> Outcome<Option<usize>> {
    Ok(Some(natural(name, value)?).filter(|&value| value > 0))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_tolerance(solver: Option<&Solver>, tolerance: f64) -> i32 {
    set(solver, |s| &mut s.tolerance, || Ok(Some(tolerance)))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_max_sweeps(solver: Option<&Solver>, sweeps: i64) -> i32 {
    set(
        solver,
        |s| &mut s.max_sweeps,
        || natural("sweeps", sweeps).map(Some),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_time_limit(solver: Option<&Solver>, seconds: f64) -> i32 {
    let limit = || match seconds {
        // What is too long for a `Duration` is no limit.
        0.0.. => Ok(Duration::try_from_secs_f64(seconds).ok()),
        _ => Err(Error::setting("the time limit", seconds, "it must be at least 0").into()),
    };
    set(solver, |s| &mut s.time_limit, limit)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_set_progress(
    solver: Option<&Solver>,
    progress: ProgressFn,
    context: *mut c_void,
) -> i32 {
    with(solver, |state| {
        state.progress = (progress, context);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_threads(solver: Option<&Solver>, threads: i32) -> i32 {
    set(
        solver,
        |s| &mut s.threads,
        || automatic_if_zero("threads", threads),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_pinning(solver: Option<&Solver>, enabled: i32) -> i32 {
    let pinning = || match flag("enabled", enabled)? {
        true => Ok(Pinning::Inherited),
        false => Ok(Pinning::Off),
    };
    set(solver, |s| &mut s.pinning, pinning)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_set_cpus(solver: Option<&Solver>, count: i32, cpus: *const i32) -> i32 {
    let pinning = || {
        // SAFETY: the header's contract.
        let cpus = unsafe { slice("cpus", cpus, size("count", count)?)? };
        let cpus = cpus.iter().map(|&cpu| natural("a CPU to pin to", cpu));
        cpus.collect::<Outcome<_>>().map(Pinning::Cpus)
    };
    set(solver, |s| &mut s.pinning, pinning)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_stack_size(solver: Option<&Solver>, bytes: i64) -> i32 {
    let bytes = || Ok(Some(natural("the stack size", bytes)?).filter(|&bytes| bytes > 0));
    set(solver, |s| &mut s.stack_bytes, bytes)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_method(solver: Option<&Solver>, method: i32) -> i32 {
    let methods = [
        (DFX_METHOD_TUNED, Method::Tuned),
        (DFX_METHOD_PAPER, Method::Paper),
    ];
    let method = || decode("method", method, "a DFX_METHOD_ code", &methods);
    set(solver, |s| &mut s.method, method)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_seed(solver: Option<&Solver>, seed: i64) -> i32 {
    set(solver, |s| &mut s.seed, || Ok(seed.cast_unsigned()))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_deterministic(solver: Option<&Solver>, enabled: i32) -> i32 {
    set(
        solver,
        |s| &mut s.deterministic,
        || flag("enabled", enabled),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_update_bound(solver: Option<&Solver>, updates: i64) -> i32 {
    let bound = || natural("the update bound", updates).map(Some);
    set(solver, |s| &mut s.update_bound, bound)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_set_delay_bound(solver: Option<&Solver>, updates: i64) -> i32 {
    let bound = || natural("the delay bound", updates).map(Some);
    set(solver, |s| &mut s.delay_bound, bound)
}
