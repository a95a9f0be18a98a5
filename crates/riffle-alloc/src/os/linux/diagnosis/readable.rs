//! Asking whether memory can be read, without reading it.

use super::syscall;
use crate::addr::{Addr, KIB};

/// The smallest page that there is.
pub const PAGE: usize = 4 * KIB;

/// Whether the page that holds `at` can be read. Asks by a call that every sandbox allows: the
/// kernel reads the new signal mask before it finds that there is no such way to apply it.
pub fn is_readable(at: Addr) -> bool {
    let arguments = [usize::MAX, at.align_down(8).bits(), 0, 8];
    // SAFETY: fails either way.
    at.bits() >= PAGE
        && unsafe { syscall(libc::SYS_rt_sigprocmask, arguments) } == Err(libc::EINVAL)
}
