//! Writing without raising a signal in the program.

use super::masks::{bit, change_mask, pending, send_to_self, take_signal};
use super::spare_stack::on_own_stack;
use super::syscall;
use core::ffi::{CStr, c_int};
use libc::{SIGPIPE, SIGTTOU, SIGXFSZ};

/// Those that come with an error. SIGTTOU is not sent at all while it is blocked.
const RAISED: u64 = bit(SIGPIPE) | bit(SIGXFSZ);

/// Whether one of `events` comes to pass in time, or the descriptor is broken.
pub fn is_ready_within(file: usize, events: i16, seconds: u64) -> bool {
    let mut wanted = libc::pollfd { fd: file as c_int, events, revents: 0 };
    let mut patience = [seconds, 0];
    let arguments =
        [(&raw mut wanted).expose_provenance(), 1, patience.as_mut_ptr().expose_provenance()];
    loop {
        // SAFETY: the kernel updates both, the timespec with the time that is left.
        match unsafe { syscall(libc::SYS_ppoll, arguments) } {
            Err(libc::EINTR) => {}
            result => return result == Ok(1),
        }
    }
}

fn write_plainly(file: usize, mut bytes: &[u8]) -> Result<(), c_int> {
    while !bytes.is_empty() {
        let arguments = [file, bytes.as_ptr().expose_provenance(), bytes.len()];
        // SAFETY: the kernel only reads `bytes`.
        match unsafe { syscall(libc::SYS_write, arguments) } {
            Ok(0) => return Err(libc::EIO),
            Ok(written) => bytes = bytes.get(written..).unwrap_or_default(),
            Err(libc::EINTR) => {}
            Err(libc::EAGAIN) if is_ready_within(file, libc::POLLOUT, 1) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Takes back the `signal` that a write has raised. If one was waiting for this thread, the two
/// have merged, and that one is put back.
#[inline(never)]
fn take_back(signal: c_int, were_pending: u64) {
    if let Some(info) = take_signal(signal, 0)
        && were_pending & bit(signal) != 0
        && (info.si_code != libc::SI_USER || pending() & bit(signal) == 0)
    {
        send_to_self(signal, Some(&info));
    }
}

/// Says whether all of it was written.
pub fn write_all(file: usize, bytes: &[u8]) -> bool {
    let mut result = Ok(());
    on_own_stack(&mut || {
        let mask = change_mask(libc::SIG_BLOCK, RAISED | bit(SIGTTOU));
        // Only what was blocked can be pending, which as a rule spares a sandbox the call.
        let were_pending = if mask & RAISED == 0 { 0 } else { pending() };
        result = write_plainly(file, bytes);
        match result {
            Err(libc::EPIPE) => take_back(SIGPIPE, were_pending),
            Err(libc::EFBIG) => take_back(SIGXFSZ, were_pending),
            _ => {}
        }
        change_mask(libc::SIG_SETMASK, mask);
    });
    result.is_ok()
}

pub fn write_error(bytes: &[u8]) {
    write_all(libc::STDERR_FILENO as usize, bytes);
}

/// Appends to a file that exists, and does nothing if that fails.
pub fn append_to_file(path: &CStr, bytes: &[u8]) {
    let flags = libc::O_WRONLY | libc::O_APPEND | libc::O_CLOEXEC | libc::O_NOFOLLOW;
    let arguments = [libc::AT_FDCWD as usize, path.as_ptr().expose_provenance(), flags as usize];
    // SAFETY: the kernel only reads `path`.
    if let Ok(file) = unsafe { syscall(libc::SYS_openat, arguments) } {
        write_all(file, bytes);
        // SAFETY: opened above.
        let _ = unsafe { syscall(libc::SYS_close, [file]) };
    }
}
