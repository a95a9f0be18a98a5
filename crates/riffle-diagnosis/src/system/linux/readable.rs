//! Asking whether memory can be read, without reading it.

use super::syscall;
use crate::addr::{Addr, KIB};
use crate::os::{advice_is_real, page_size};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The smallest page that there is.
pub const PAGE: usize = 4 * KIB;

static BY_ADVICE: AtomicBool = AtomicBool::new(false);

/// Linux 5.14 has this advice, and refuses it for a page that cannot be read.
fn can_populate(at: Addr) -> bool {
    const MADV_POPULATE_READ: usize = 22;
    let arguments = [at.align_down(page_size()).bits(), 1, MADV_POPULATE_READ];
    // SAFETY: does no more than a read would.
    unsafe { syscall(libc::SYS_madvise, arguments) }.is_ok()
}

/// From now on, asks with `madvise` where that works: a sandbox that is cut to fit glibc's
/// allocator allows no other way.
pub fn probe_by_advice() {
    BY_ADVICE.store(advice_is_real(), Relaxed);
}

/// Whether the page that holds `at` can be read.
pub fn is_readable(at: Addr) -> bool {
    if BY_ADVICE.load(Relaxed) {
        if can_populate(at) {
            return true;
        }
        if can_populate(Addr::of(&BY_ADVICE)) {
            return false;
        }
        BY_ADVICE.store(false, Relaxed);
    }
    // Whatever lets `abort` work allows this. The kernel reads the new signal mask before it finds
    // that there is no such way to apply it.
    let arguments = [usize::MAX, at.align_down(8).bits(), 0, 8];
    // SAFETY: fails either way.
    at.bits() >= PAGE
        && unsafe { syscall(libc::SYS_rt_sigprocmask, arguments) } == Err(libc::EINVAL)
}
