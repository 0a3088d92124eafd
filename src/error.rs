//! The one error type. How a solve ended is a [`Status`](crate::Status), not an error.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The result of a call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is out of range, or contradicts another.
    InvalidSetting,
    /// The data, or a file holding it, cannot be used.
    InvalidInput,
    /// The problem needs more memory than the process can have.
    TooLarge,
    /// The operating system refused a write or a thread.
    System,
    /// A user's callback failed, panicked or returned a value that is not finite.
    Callback,
    /// A worker panicked, or an invariant of the solver broke.
    Internal,
}

/// A failure, with a message that names the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
        }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Names the setting, its value and the rule that it breaks.
    pub(crate) fn setting(name: &str, value: impl fmt::Display, rule: &str) -> Self {
        Self::new(
            ErrorKind::InvalidSetting,
            format!("{name} is {value}, but {rule}"),
        )
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    /// Turns what `catch_unwind` caught into an error that says `who` panicked.
    pub(crate) fn from_panic(
        kind: ErrorKind,
        who: impl fmt::Display,
        payload: &(dyn std::any::Any + Send),
    ) -> Self {
        let cause = payload
            .downcast_ref::<&str>()
            .copied()
            .or_else(|| payload.downcast_ref::<String>().map(String::as_str))
            .unwrap_or("no message");
        Self::new(kind, format!("{who} panicked: {cause}"))
    }
}

/// Runs `work`, and turns a panic into an error that says `who` panicked.
pub(crate) fn catch_panic<T, E: From<Error>>(
    kind: ErrorKind,
    who: impl fmt::Display,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|payload| Err(Error::from_panic(kind, who, &*payload).into()))
}

/// Refuses a setting that is negative, infinite or NaN.
pub(crate) fn check_not_negative(name: &str, value: f64) -> Result<()> {
    if value.is_finite() && value >= 0.0 {
        return Ok(());
    }
    Err(Error::setting(
        name,
        value,
        "it must be finite and not negative",
    ))
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
