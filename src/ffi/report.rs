//! The report, by key, so that it can grow without changing any layout.

use std::ffi::{CStr, CString, c_char};

use super::arrays::{fill, room, size, text};
use super::boundary::{Out, Outcome, Refusal, required};
use super::codes::{dfx_status_name, status_code};
use super::solver::{Solver, with};
use crate::Report;

/// `dfx_sample`.
#[repr(C)]
pub(super) struct Sample {
    seconds: f64,
    sweeps: i64,
    objective: f64,
    merit: f64,
    optimality: f64,
}

impl From<&crate::Sample> for Sample {
    fn from(sample: &crate::Sample) -> Self {
        Self {
            seconds: sample.seconds,
            sweeps: sample.sweeps.cast_signed(),
            objective: sample.objective,
            merit: sample.merit,
            optimality: sample.optimality,
        }
    }
}

/// A report, with the numbers that its kind of problem adds.
pub(super) struct Findings {
    pub report: Report,
    extras: Vec<(&'static CStr, f64)>,
    warnings: Vec<CString>,
}

impl Findings {
    pub fn with_traffic_of(mut self, rank: usize) -> Self {
        if let Some(own) = self.report.ranks.get(rank) {
            self.extras.extend([
                (c"ranks", self.report.ranks.len() as f64),
                (c"messages", own.messages as f64),
                (c"bytes", own.bytes as f64),
            ]);
        }
        self
    }

    pub fn with_warnings(mut self, warnings: Vec<String>) -> Self {
        let text = |warning: String| CString::new(warning.replace('\0', " ")).unwrap_or_default();
        self.warnings = warnings.into_iter().map(text).collect();
        self
    }

    /// Keys whose value is `None` are left out.
    pub fn new(report: Report, extras: &[(&'static CStr, Option<f64>)]) -> Self {
        let extras = extras
            .iter()
            .filter_map(|&(key, value)| Some((key, value?)));
        let extras = extras.collect();
        Self {
            report,
            extras,
            warnings: Vec::new(),
        }
    }

    fn numbers(&self) -> impl Iterator<Item = (&'static CStr, f64)> {
        let report = &self.report;
        let (seconds, asynchrony) = (&report.seconds, &report.asynchrony);
        let shared = [
            (c"objective", report.objective),
            (c"merit", report.merit),
            (c"optimality", report.optimality),
            (c"tolerance", report.tolerance),
            (c"sweeps", report.sweeps as f64),
            (c"threads", report.threads as f64),
            (c"pinned", report.pinned as f64),
            (c"seconds.setup", seconds.setup),
            (c"seconds.solve", seconds.solve),
            (c"seconds.monitor", seconds.monitor),
            (c"seconds.global_steps", seconds.global_steps),
            (c"seconds.certificates", seconds.certificates),
            (c"asynchrony.blocks", asynchrony.blocks as f64),
            (c"asynchrony.update_bound", asynchrony.update_bound as f64),
            (
                c"asynchrony.max_update_gap",
                asynchrony.max_update_gap as f64,
            ),
            (c"asynchrony.delay_bound", asynchrony.delay_bound as f64),
            (c"asynchrony.max_delay", asynchrony.max_delay as f64),
            (c"asynchrony.wait_share", asynchrony.wait_share),
            (c"asynchrony.global_steps", asynchrony.global_steps as f64),
        ];
        shared.into_iter().chain(self.extras.iter().copied())
    }
}

fn with_findings(solver: Option<&Solver>, body: impl FnOnce(&Findings) -> Outcome) -> i32 {
    with(solver, |state| match &state.findings {
        Some(findings) => body(findings),
        None => Err(Refusal::state(
            "there is no report until a solve returns DFX_OK",
        )),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_report_number(
    solver: Option<&Solver>,
    key: *const c_char,
    value: Out<f64>,
) -> i32 {
    with_findings(solver, |findings| {
        // SAFETY: the header's contract.
        let key = unsafe { text("key", key)? };
        let Some((_, number)) = findings.numbers().find(|(known, _)| *known == key) else {
            let keys: Vec<_> = findings
                .numbers()
                .map(|(key, _)| key.to_string_lossy())
                .collect();
            let message = format!(
                "this report has no number {key:?}; it has {}",
                keys.join(", ")
            );
            return Err(Refusal::input(message));
        };
        required(value, "value")?.write(number);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_report_text(
    solver: Option<&Solver>,
    key: *const c_char,
    text: Out<*const c_char>,
) -> i32 {
    with_findings(solver, |Findings { report, .. }| {
        // SAFETY: the header's contract.
        let key = unsafe { self::text("key", key)? };
        let found = match (key.to_bytes(), report.simd) {
            (b"status", _) => dfx_status_name(status_code(report.status)),
            (b"simd", "avx512") => c"avx512".as_ptr(),
            (b"simd", "avx2") => c"avx2".as_ptr(),
            (b"simd", _) => c"portable".as_ptr(),
            _ => {
                let message = format!("this report has no text {key:?}; it has status and simd");
                return Err(Refusal::input(message));
            }
        };
        required(text, "text")?.write(found);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_report_key(
    solver: Option<&Solver>,
    position: i32,
    key: Out<*const c_char>,
) -> i32 {
    with_findings(solver, |findings| {
        let found = findings.numbers().nth(size("position", position)?);
        required(key, "key")?.write(found.map_or(std::ptr::null(), |(key, _)| key.as_ptr()));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_report_warning(
    solver: Option<&Solver>,
    position: i32,
    text: Out<*const c_char>,
) -> i32 {
    with_findings(solver, |findings| {
        let found = findings.warnings.get(size("position", position)?);
        required(text, "text")?.write(found.map_or(std::ptr::null(), |text| text.as_ptr()));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_report_trace(
    solver: Option<&Solver>,
    capacity: i32,
    samples: *mut Sample,
    count: Out<i32>,
) -> i32 {
    with_findings(solver, |Findings { report, .. }| {
        // SAFETY: the header's contract.
        let samples = unsafe { room("samples", samples, size("capacity", capacity)?)? };
        required(count, "count")?.write(report.trace.len() as i32);
        fill(samples, report.trace.iter().map(Sample::from));
        Ok(())
    })
}
