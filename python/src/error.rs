//! The solver's errors as Python's exceptions.

use dasyflexa::ErrorKind;
use numpy::AsSliceError;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub type Result<T> = std::result::Result<T, Exception>;

/// Lets `?` take the errors of the solver and of Python alike.
pub struct Exception(PyErr);

impl From<dasyflexa::Error> for Exception {
    fn from(error: dasyflexa::Error) -> Self {
        let message = error.to_string();
        Self(match error.kind() {
            ErrorKind::InvalidSetting | ErrorKind::InvalidInput => PyValueError::new_err(message),
            ErrorKind::TooLarge => PyMemoryError::new_err(message),
            ErrorKind::System => PyOSError::new_err(message),
            _ => PyRuntimeError::new_err(message),
        })
    }
}

impl From<PyErr> for Exception {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<AsSliceError> for Exception {
    fn from(error: AsSliceError) -> Self {
        Self(error.into())
    }
}

impl From<Exception> for PyErr {
    fn from(exception: Exception) -> Self {
        exception.0
    }
}

/// The one of `all` that is called `given`.
pub fn named<T: Copy>(given: &str, all: &[T], name: fn(T) -> &'static str) -> Result<T> {
    let found = all.iter().copied().find(|&known| name(known) == given);
    Ok(found.ok_or_else(|| PyValueError::new_err(format!("'{given}' is unknown")))?)
}
