//! What a process inherits, and its ways out.

use super::{System, page_size};
use crate::addr::{Addr, Span, round_up};
use crate::os::portable::{quietly, terminated};
use crate::os::{ForkHooks, Pages};
use core::ffi::CStr;
use core::ptr;
use windows_sys::Win32::Foundation::{NTSTATUS, STATUS_FAIL_FAST_EXCEPTION};
use windows_sys::Win32::Storage::FileSystem::WriteFile;
use windows_sys::Win32::System::Console::{GetStdHandle, STD_ERROR_HANDLE};
use windows_sys::Win32::System::Diagnostics::Debug::RaiseFailFastException;
use windows_sys::Win32::System::Environment::GetEnvironmentVariableA;
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

/// Shows `read` the value of an environment variable.
pub fn environment<R>(name: &str, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
    let name = terminated(name);
    // The value's length if it fits, or else the room that it needs; zero if there is none.
    let copy_to = |room: Span| {
        // SAFETY: `name` is a C string, and `room` is ours.
        quietly(|| unsafe {
            GetEnvironmentVariableA(name.as_ptr(), room.start.ptr(), room.len as u32)
        }) as usize
    };
    let len @ 1.. = round_up(copy_to(Span::EMPTY), page_size()) else {
        return None;
    };
    let room = Span::new(System.map(len, page_size(), Addr::NULL)?, len);
    let len = copy_to(room);
    // SAFETY: mapped above, and `read` cannot keep the slice.
    unsafe {
        let value = (len < room.len).then(|| core::slice::from_raw_parts(room.start.ptr(), len));
        let result = value.map(read);
        System.unmap(room);
        result
    }
}

pub fn write_error(mut bytes: &[u8]) {
    quietly(|| {
        while !bytes.is_empty() {
            let (len, mut written) = (bytes.len().try_into().unwrap_or(u32::MAX), 0);
            // SAFETY: only reads `bytes`. Without a standard error the call fails.
            unsafe {
                let file = GetStdHandle(STD_ERROR_HANDLE);
                WriteFile(file, bytes.as_ptr(), len, &mut written, ptr::null_mut());
            }
            if written == 0 {
                return;
            }
            bytes = bytes.get(written as usize..).unwrap_or_default();
        }
    });
}

/// Only `riffle run` asks for a file, and it needs a preloaded library.
pub fn append_to_file(_: &CStr, _: &[u8]) {}

/// See [`append_to_file`].
pub fn parent_process() -> Option<usize> {
    None
}

/// Runs none of the program's handlers, but a debugger or the error reporter gets the process.
pub fn abort() -> ! {
    // SAFETY: both records are optional.
    unsafe { RaiseFailFastException(ptr::null(), ptr::null(), 0) };
    terminate(STATUS_FAIL_FAST_EXCEPTION)
}

pub fn terminate(status: NTSTATUS) -> ! {
    loop {
        // SAFETY: always allowed.
        unsafe { TerminateProcess(GetCurrentProcess(), status as u32) };
    }
}

/// There is no fork.
pub fn on_fork(_: ForkHooks) {}
