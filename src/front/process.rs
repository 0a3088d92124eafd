//! Exit statuses and signals.

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::{CancelToken, Error, ErrorKind, Result, Status};

/// Runs a program's body. An error is printed, and is status 2 if it lies with the arguments or
/// the input, and 1 otherwise.
pub fn run_main(body: impl FnOnce() -> Result<ExitCode>) -> ExitCode {
    // Caught, the signal of `ulimit -f` becomes an error from `write`, which is then reported.
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    body().unwrap_or_else(|error| {
        if !super::ranks::is_silent() {
            // With standard error closed there is nobody left to tell.
            let _ = writeln!(std::io::stderr(), "error: {error}");
        }
        match error.kind() {
            ErrorKind::InvalidSetting | ErrorKind::InvalidInput | ErrorKind::TooLarge => 2.into(),
            _ => ExitCode::FAILURE,
        }
    })
}

/// An error in the arguments.
pub fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidSetting, message)
}

/// Turns Ctrl-C and SIGTERM into a cancelled solve, so that the model can still be saved.
pub struct Signals {
    cancelled: Arc<AtomicBool>,
    caught: Arc<AtomicUsize>,
}

impl Signals {
    /// Call it after loading: until then there is nothing to save, and a signal may end the
    /// process at once. So does a second Ctrl-C. A second SIGTERM does not, because `timeout` and
    /// batch systems send it to the process and to its group alike.
    pub fn catch() -> Result<Self> {
        let signals = Self {
            cancelled: Arc::default(),
            caught: Arc::default(),
        };
        let register = || -> std::io::Result<()> {
            if std::io::IsTerminal::is_terminal(&std::io::stdin()) {
                flag::register_conditional_shutdown(
                    SIGINT,
                    128 + SIGINT,
                    signals.cancelled.clone(),
                )?;
            }
            for signal in [SIGINT, SIGTERM] {
                flag::register_usize(signal, signals.caught.clone(), signal as usize)?;
                flag::register(signal, signals.cancelled.clone())?;
            }
            Ok(())
        };
        register()
            .map_err(|e| Error::new(ErrorKind::System, format!("cannot catch signals: {e}")))?;
        Ok(signals)
    }

    /// For `Settings::cancel`.
    pub fn token(&self) -> CancelToken {
        self.cancelled.clone().into()
    }

    /// 128 + the signal if one was caught, 1 if the solve diverged, and otherwise 0.
    pub fn exit_code(&self, status: Status) -> ExitCode {
        // Relaxed: the number guards no other data.
        match (self.caught.load(Ordering::Relaxed), status) {
            (0, Status::Diverged) => ExitCode::FAILURE,
            (0, _) => ExitCode::SUCCESS,
            (signal, _) => ExitCode::from(128 + signal as u8),
        }
    }
}
