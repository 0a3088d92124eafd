//! What every solve shares: its settings, Ctrl-C, and its report.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use dasyflexa::{Report, Settings};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::Result;

/// How long a signal may wait for its handler.
const POLL: Duration = Duration::from_millis(50);
/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

/// `dasyflexa._solving.Run`.
#[derive(FromPyObject)]
pub struct Run {
    threads: Option<usize>,
    tolerance: Option<f64>,
    max_sweeps: Option<u64>,
    time_limit: Option<f64>,
    seed: Option<u64>,
}

impl Run {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.threads = self.threads;
        settings.tolerance = self.tolerance;
        settings.max_sweeps = self.max_sweeps;
        // A limit that no `Duration` can hold is as good as none.
        settings.time_limit = (self.time_limit).and_then(|s| Duration::try_from_secs_f64(s).ok());
        settings.seed = self.seed.unwrap_or_default();
        settings.deterministic = self.seed.is_some();
        settings
    }

    /// Runs `work` without the interpreter's lock. If a signal's handler raises, as Ctrl-C's does,
    /// the solve is cancelled and that exception is the result.
    ///
    /// Python runs the handlers only on its main thread, so the solve gets another.
    pub fn solve<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Settings) -> dasyflexa::Result<T> + Send,
    ) -> Result<T> {
        let settings = &self.settings();
        py.detach(|| {
            thread::scope(|scope| {
                let (running, ended) = mpsc::channel::<()>();
                let builder = thread::Builder::new().stack_size(STACK_BYTES);
                let solving = builder.spawn_scoped(scope, move || {
                    let _dropped_at_the_end = running;
                    work(settings)
                });
                let solving = solving.map_err(PyErr::from)?;
                let mut raised = Ok(());
                while raised.is_ok() && ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                    // An interpreter that is shutting down has no use for the answer either.
                    match Python::try_attach(|py| py.check_signals()) {
                        Some(checked) => raised = checked,
                        None => break,
                    }
                }
                settings.cancel.cancel();
                let outcome = solving.join();
                raised?;
                Ok(outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
            })
        })
    }
}

/// The keys of the programs' JSON report.
pub fn report_dict<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyDict>> {
    let (seconds, asynchrony) = (&report.seconds, &report.asynchrony);
    let seconds = dict!(py; seconds: setup, solve, monitor, global_steps, certificates);
    let asynchrony = dict!(py; asynchrony: blocks, update_bound, max_update_gap, delay_bound, max_delay, wait_share, global_steps);
    let all =
        dict!(py; report: objective, merit, optimality, tolerance, sweeps, threads, pinned, simd);
    all.set_item("status", report.status.name())?;
    all.set_item("seconds", seconds)?;
    all.set_item("asynchrony", asynchrony)?;
    Ok(all)
}

/// A dictionary of some fields of a struct, under their own names.
macro_rules! dict {
    ($py:expr; $from:ident: $($field:ident),*) => {{
        let dict = pyo3::types::PyDict::new($py);
        $(dict.set_item(stringify!($field), $from.$field)?;)*
        dict
    }};
}
pub(crate) use dict;
