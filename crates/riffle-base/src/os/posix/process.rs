//! What a process inherits, and where it writes.

use super::cancel::uncancelled;
use super::last_error;
use crate::os::ForkHooks;
use crate::os::portable::{self, quietly, terminated};
use core::ffi::{CStr, c_int};

pub fn entropy() -> [u8; 32] {
    uncancelled(portable::entropy)
}

fn is_privileged() -> bool {
    cfg_if::cfg_if! {
        if #[cfg(target_os = "linux")] {
            // SAFETY: reads the auxiliary vector.
            unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
        } else if #[cfg(any(
            target_vendor = "apple",
            target_os = "dragonfly",
            target_os = "freebsd",
            target_os = "illumos",
            target_os = "netbsd",
            target_os = "openbsd",
            target_os = "solaris"
        ))] {
            unsafe extern "C" {
                safe fn issetugid() -> c_int;
            }
            issetugid() != 0
        } else {
            // SAFETY: no arguments, no effects.
            unsafe { libc::getuid() != libc::geteuid() || libc::getgid() != libc::getegid() }
        }
    }
}

/// Shows `read` the value of an environment variable, unless the process is privileged.
pub fn environment<R>(name: &str, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
    if quietly(is_privileged) {
        return None;
    }
    // SAFETY: a C string.
    let value = unsafe { libc::getenv(terminated(name).as_ptr().cast()) };
    // SAFETY: so is what comes back.
    (!value.is_null()).then(|| read(unsafe { CStr::from_ptr(value) }.to_bytes()))
}

fn write_all(file: c_int, mut bytes: &[u8]) {
    while !bytes.is_empty() {
        // SAFETY: only reads `bytes`.
        match unsafe { libc::write(file, bytes.as_ptr().cast(), bytes.len()) } {
            written @ 1.. => bytes = bytes.get(written as usize..).unwrap_or_default(),
            -1 if last_error().0 == libc::EINTR => {}
            _ => return,
        }
    }
}

pub fn write_error(bytes: &[u8]) {
    quietly(|| uncancelled(|| write_all(libc::STDERR_FILENO, bytes)));
}

/// Appends to a file that exists, and does nothing if that fails.
pub fn append_to_file(path: &CStr, bytes: &[u8]) {
    let flags = libc::O_WRONLY | libc::O_APPEND | libc::O_CLOEXEC | libc::O_NOFOLLOW;
    // SAFETY: a C string.
    if let file @ 0.. = unsafe { libc::open(path.as_ptr(), flags) } {
        write_all(file, bytes);
        // SAFETY: opened above.
        unsafe { libc::close(file) };
    }
}

pub fn parent_process() -> Option<usize> {
    // SAFETY: no arguments, no effects.
    unsafe { libc::getppid() }.try_into().ok()
}

/// May allocate: hold no lock.
pub fn on_fork(hooks: ForkHooks) {
    // SAFETY: libc drops the hooks if this library is unloaded.
    unsafe {
        libc::pthread_atfork(Some(hooks.before), Some(hooks.in_parent), Some(hooks.in_child));
    }
}
