//! What every call returns, and the wall that no panic crosses.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use ibf_transform::kernel::float_mode::Standard;
use ibf_transform::{Cause, Error, FileError};

/// How a call ended. Later releases may add kinds of failure.
#[repr(C)]
#[allow(clippy::enum_variant_names, reason = "C has no namespaces")]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    /// It succeeded.
    IbfOk = 0,
    /// An argument, the points, the kernel or an option cannot be used.
    IbfInvalid = 1,
    /// The memory budget is too small.
    IbfMemory = 2,
    /// A result is too large for its type.
    IbfOverflow = 3,
    /// A build or a solve did not reach its tolerance.
    IbfAccuracy = 4,
    /// A callback returned a value other than 0.
    IbfCallback = 5,
    /// A file cannot be read or written.
    IbfFile = 6,
    /// A fault in the library, or threads could not be started.
    IbfInternal = 7,
}

#[derive(Debug)]
pub(crate) struct Failure(pub(crate) Status, pub(crate) String);

impl Failure {
    pub(crate) fn invalid(message: impl ToString) -> Self {
        Self(Status::IbfInvalid, message.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.cause() {
            Cause::Input => Status::IbfInvalid,
            Cause::Memory => Status::IbfMemory,
            Cause::Overflow => Status::IbfOverflow,
            Cause::Accuracy => Status::IbfAccuracy,
            _ => Status::IbfInternal,
        };
        Self(status, error.to_string())
    }
}

impl Failure {
    pub(crate) fn of_file(path: &str, error: FileError) -> Self {
        match error {
            FileError::Build(error) => error.into(),
            error => Self(Status::IbfFile, format!("{path}: {error}")),
        }
    }
}

thread_local!(static MESSAGE: RefCell<CString> = RefCell::default());

/// Runs the body of a function.
pub(crate) fn guarded(body: impl FnOnce() -> Result<(), Failure>) -> Status {
    let _mode = Standard::enter();
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(Failure(
            Status::IbfInternal,
            format!("a fault in ibf, which is worth reporting: {}", text.unwrap_or("a panic")),
        ))
    });
    let Failure(status, message) = outcome.err().unwrap_or(Failure(Status::IbfOk, String::new()));
    // While a thread ends, its message may be gone.
    _ = MESSAGE.try_with(|kept| kept.replace(text(&message)));
    status
}

pub(crate) fn text(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// Why the last call on this thread that returns a status failed; empty if it succeeded. The text lasts until
/// the next such call on this thread.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The version of the library, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn ibf_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status() {
        let message = || MESSAGE.with_borrow(|message| message.to_string_lossy().into_owned());
        assert_eq!(guarded(|| panic!("out of\0tape")), Status::IbfInternal);
        assert!(message().ends_with("out of tape"));
        assert_eq!((guarded(|| Ok(())), message()), (Status::IbfOk, String::new()));
    }
}
