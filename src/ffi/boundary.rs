//! What every call does on its way in and out: no panic, message or floating-point state escapes.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::panic;
use std::sync::Once;

use super::codes::*;
use super::environment::DefaultModes;
use crate::error::catch_panic;
use crate::{Error, ErrorKind};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
    static IS_IN_CALL: Cell<bool> = const { Cell::new(false) };
}

/// Why a call was refused.
pub(super) struct Refusal {
    pub code: i32,
    pub message: String,
}

pub(super) type Outcome<T = ()> = Result<T, Refusal>;

/// Where the caller wants one result.
pub(super) type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

impl Refusal {
    pub fn new(code: i32, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { code, message }
    }

    pub fn null(name: &str) -> Self {
        Self::new(DFX_ERROR_NULL, format!("{name} is a null pointer"))
    }

    pub fn input(message: impl Into<String>) -> Self {
        Self::new(DFX_ERROR_INPUT, message)
    }

    pub fn state(message: impl Into<String>) -> Self {
        Self::new(DFX_ERROR_STATE, message)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let code = match error.kind() {
            ErrorKind::InvalidSetting => DFX_ERROR_SETTING,
            ErrorKind::InvalidInput => DFX_ERROR_INPUT,
            ErrorKind::TooLarge => DFX_ERROR_TOO_LARGE,
            ErrorKind::System => DFX_ERROR_SYSTEM,
            ErrorKind::Callback => DFX_ERROR_CALLBACK,
            ErrorKind::Internal => DFX_ERROR_INTERNAL,
        };
        Self::new(code, error.to_string())
    }
}

/// So that one rank's refusal can reach the others.
impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let kind = match refusal.code {
            DFX_ERROR_INPUT => ErrorKind::InvalidInput,
            DFX_ERROR_TOO_LARGE => ErrorKind::TooLarge,
            DFX_ERROR_SYSTEM => ErrorKind::System,
            DFX_ERROR_CALLBACK => ErrorKind::Callback,
            DFX_ERROR_INTERNAL => ErrorKind::Internal,
            _ => ErrorKind::InvalidSetting,
        };
        Self::new(kind, refusal.message)
    }
}

pub(super) fn required<T>(pointer: Option<T>, name: &str) -> Outcome<T> {
    pointer.ok_or_else(|| Refusal::null(name))
}

/// What `code` stands for. `family` names the constants that it should be one of.
pub(super) fn decode<T: Copy>(
    name: &str,
    code: i32,
    family: &str,
    choices: &[(i32, T)],
) -> Outcome<T> {
    match choices.iter().find(|(known, _)| *known == code) {
        Some(&(_, choice)) => Ok(choice),
        None => Err(Error::setting(name, code, &format!("it must be {family}")).into()),
    }
}

pub(super) fn flag(name: &str, code: i32) -> Outcome<bool> {
    decode(name, code, "0 or 1", &[(0, false), (1, true)])
}

/// Runs the body of an exported function, and turns its outcome into a code and a message.
pub(super) fn call(body: impl FnOnce() -> Outcome) -> i32 {
    let mut body = Some(body);
    call_erased(&mut || body.take().map_or(Ok(()), |body| body()))
}

// Not inlined, so that no arithmetic of the body moves across the change of environment.
#[inline(never)]
fn call_erased(body: &mut dyn FnMut() -> Outcome) -> i32 {
    silence_panics();
    let _environment = DefaultModes::enter();
    let was_in_call = IS_IN_CALL.replace(true);
    let outcome = catch_panic(ErrorKind::Internal, "the library", body);
    IS_IN_CALL.set(was_in_call);
    let Err(Refusal { code, message }) = outcome else {
        return DFX_OK;
    };
    let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
    // A thread that is exiting may have lost its storage, and still gets the code.
    let _ = LAST_ERROR.try_with(|last| last.replace(message));
    code
}

/// Our panics come back as error messages, so they are not printed as well. Any other Rust code
/// that shares this standard library keeps its hook.
fn silence_panics() {
    static ONCE: Once = Once::new();
    if std::thread::panicking() {
        return;
    }
    ONCE.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let thread = std::thread::current();
            let is_worker = thread.name().is_some_and(|name| name.starts_with("dfx-"));
            if !(is_worker || IS_IN_CALL.get()) {
                previous(info);
            }
        }));
    });
}

#[unsafe(no_mangle)]
extern "C" fn dfx_last_error() -> *const c_char {
    let message = LAST_ERROR.try_with(|last| last.borrow().as_ptr());
    message.unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(call(|| panic!("broken\0invariant")), DFX_ERROR_INTERNAL);
        let message = LAST_ERROR.with_borrow(CString::clone);
        assert_eq!(&*message, c"the library panicked: broken invariant");
        assert!(!IS_IN_CALL.get());
    }
}
