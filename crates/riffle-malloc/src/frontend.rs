//! The frontend where `malloc` is not replaced.

use core::ffi::{CStr, c_char, c_int};
use riffle_alloc::internal::Frontend;

#[derive(Clone, Copy)]
pub struct C;

impl Frontend for C {
    const LOADED_AT_START: bool = false;

    fn options(self) -> &'static [u8] {
        // SAFETY: riffle.h defines it as a string.
        default_options().map_or(b"", |text| unsafe { CStr::from_ptr(text) }.to_bytes())
    }

    fn out_of_memory(self) {
        set_errno(libc::ENOMEM);
    }
}

/// There is no next definition here to pass a call on to.
macro_rules! unless_aside {
    ($name:expr, $parameters:tt -> $result:ty, $body:block) => {
        $body
    };
}
pub(crate) use unless_aside;

pub fn invalid_argument() {
    set_errno(libc::EINVAL);
}

#[cfg(unix)]
fn set_errno(error: c_int) {
    errno::set_errno(errno::Errno(error));
}

/// The C runtime's, and not the system's last error.
#[cfg(windows)]
fn set_errno(error: c_int) {
    unsafe extern "C" {
        safe fn _errno() -> *mut c_int;
    }
    // SAFETY: this thread's own.
    unsafe { *_errno() = error };
}

#[cfg(windows)]
fn default_options() -> Option<*const c_char> {
    use windows_sys::Win32::Foundation::{GetLastError, SetLastError};
    use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
    // SAFETY: looks a C string up among the executable's exports.
    unsafe {
        let error = GetLastError();
        let executable = GetModuleHandleW(core::ptr::null());
        let found = GetProcAddress(executable, c"riffle_default_options".as_ptr().cast());
        SetLastError(error);
        found.map(|text| text as *const c_char)
    }
}

// An ELF executable exports the symbol only if a library refers to it.
#[cfg(weak_references)]
crate::weak::weak!(DEFAULT_OPTIONS: Option<&'static c_char> = "riffle_default_options");

#[cfg(weak_references)]
fn default_options() -> Option<*const c_char> {
    DEFAULT_OPTIONS.map(core::ptr::from_ref)
}

#[cfg(all(unix, not(weak_references)))]
fn default_options() -> Option<*const c_char> {
    // SAFETY: looks a C string up.
    let found = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"riffle_default_options".as_ptr()) };
    (!found.is_null()).then_some(found.cast_const().cast())
}
