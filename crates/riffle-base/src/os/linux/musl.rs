//! What musl does differently from glibc.

use crate::os::ForkHooks;

/// musl never unloads a library, so the hooks stay. May allocate: hold no lock.
pub fn on_fork(hooks: ForkHooks) {
    // SAFETY: the hooks live as long as the process.
    unsafe {
        libc::pthread_atfork(Some(hooks.before), Some(hooks.in_parent), Some(hooks.in_child));
    }
}

/// musl counts its threads only in records that are no part of its ABI.
#[inline(always)]
pub fn is_only_thread() -> bool {
    false
}
