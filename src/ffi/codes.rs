//! The header's constants. Their values never change.

use std::ffi::{CStr, c_char};

use crate::Status;

pub(super) const DFX_OK: i32 = 0;
pub(super) const DFX_ERROR_NULL: i32 = 1;
pub(super) const DFX_ERROR_SETTING: i32 = 2;
pub(super) const DFX_ERROR_INPUT: i32 = 3;
pub(super) const DFX_ERROR_STATE: i32 = 4;
pub(super) const DFX_ERROR_BUSY: i32 = 5;
pub(super) const DFX_ERROR_TOO_LARGE: i32 = 6;
pub(super) const DFX_ERROR_SYSTEM: i32 = 7;
pub(super) const DFX_ERROR_CALLBACK: i32 = 8;
pub(super) const DFX_ERROR_INTERNAL: i32 = 9;

pub(super) const DFX_CONVERGED: i32 = 0;
pub(super) const DFX_SWEEP_LIMIT: i32 = 1;
pub(super) const DFX_TIME_LIMIT: i32 = 2;
pub(super) const DFX_INTERRUPTED: i32 = 3;
pub(super) const DFX_DIVERGED: i32 = 4;
pub(super) const DFX_STALLED: i32 = 5;

pub(super) const DFX_F32: i32 = 1;
pub(super) const DFX_F64: i32 = 2;
pub(super) const DFX_I32: i32 = 3;
pub(super) const DFX_I64: i32 = 4;

pub(super) const DFX_KIND_COMPLETION: i32 = 1;
pub(super) const DFX_KIND_REGRESSION: i32 = 2;
pub(super) const DFX_METHOD_TUNED: i32 = 0;
pub(super) const DFX_METHOD_PAPER: i32 = 1;
pub(super) const DFX_WEIGHTING_PLAIN: i32 = 0;
pub(super) const DFX_WEIGHTING_COUNT: i32 = 1;
pub(super) const DFX_WEIGHTING_SQRT: i32 = 2;
pub(super) const DFX_SCALE_NONE: i32 = 0;
pub(super) const DFX_SCALE_AUTO: i32 = 1;
pub(super) const DFX_SCALE_COLUMNS: i32 = 2;
pub(super) const DFX_SCALE_BOTH: i32 = 3;
pub(super) const DFX_COUNTS_AUTO: i32 = 0;
pub(super) const DFX_COUNTS_LINEAR: i32 = 1;
pub(super) const DFX_COUNTS_LOG: i32 = 2;
pub(super) const DFX_COUNTS_BINARY: i32 = 3;
pub(super) const DFX_LOSS_SQUARED: i32 = 0;
pub(super) const DFX_LOSS_LOGISTIC: i32 = 1;
pub(super) const DFX_LOSS_POISSON: i32 = 2;
pub(super) const DFX_LOSS_MULTINOMIAL: i32 = 3;
pub(super) const DFX_PENALTY_L1: i32 = 0;
pub(super) const DFX_PENALTY_MCP: i32 = 1;
pub(super) const DFX_PENALTY_SCAD: i32 = 2;
pub(super) const DFX_SELECT_MIN: i32 = 0;
pub(super) const DFX_SELECT_1SE: i32 = 1;
pub(super) const DFX_MEASURE_LOSS: i32 = 0;
pub(super) const DFX_MEASURE_AUC: i32 = 1;
pub(super) const DFX_SURROGATE_LINEAR: i32 = 0;
pub(super) const DFX_SURROGATE_SECOND_ORDER: i32 = 1;
pub(super) const DFX_SURROGATE_CONVEX: i32 = 2;
pub(super) const DFX_ROBUST_NONE: i32 = 0;
pub(super) const DFX_ROBUST_HUBER: i32 = 1;
pub(super) const DFX_ROBUST_CAUCHY: i32 = 2;

pub(super) fn status_code(status: Status) -> i32 {
    match status {
        Status::Converged => DFX_CONVERGED,
        Status::SweepLimit => DFX_SWEEP_LIMIT,
        Status::TimeLimit => DFX_TIME_LIMIT,
        Status::Interrupted => DFX_INTERRUPTED,
        Status::Diverged => DFX_DIVERGED,
        Status::Stalled => DFX_STALLED,
    }
}

#[unsafe(no_mangle)]
pub(super) extern "C" fn dfx_status_name(status: i32) -> *const c_char {
    let name: &CStr = match status {
        DFX_CONVERGED => c"converged",
        DFX_SWEEP_LIMIT => c"sweep_limit",
        DFX_TIME_LIMIT => c"time_limit",
        DFX_INTERRUPTED => c"interrupted",
        DFX_DIVERGED => c"diverged",
        DFX_STALLED => c"stalled",
        _ => c"unknown",
    };
    name.as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn dfx_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
