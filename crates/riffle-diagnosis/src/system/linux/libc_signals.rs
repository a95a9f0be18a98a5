//! libc's own functions for setting handlers and masks, for use once their names lead to ours.

use core::ffi::{CStr, c_int};
use core::sync::atomic::AtomicUsize;
use libc::{sigaction, sighandler_t, sigset_t};

pub const NAMES: [&CStr; 21] = [
    c"sigaction",
    c"signal",
    c"bsd_signal",
    c"sysv_signal",
    c"__sysv_signal",
    c"sigprocmask",
    c"pthread_sigmask",
    c"ssignal",
    c"sigset",
    c"sigignore",
    c"sighold",
    c"sigblock",
    c"sigsetmask",
    c"sigsuspend",
    c"ppoll",
    c"__ppoll_chk",
    c"pselect",
    c"epoll_pwait",
    c"epoll_pwait2",
    c"pthread_attr_setsigmask_np",
    c"timer_create",
];

/// Zero until [`NAMES`] are replaced.
pub static LIBC: [AtomicUsize; NAMES.len()] = [const { AtomicUsize::new(0) }; _];

pub type SetAction = unsafe extern "C" fn(c_int, *const sigaction, *mut sigaction) -> c_int;
pub type SetHandler = unsafe extern "C" fn(c_int, sighandler_t) -> sighandler_t;
pub type SetMask = unsafe extern "C" fn(c_int, *const sigset_t, *mut sigset_t) -> c_int;

/// musl has no second name for its `sigaction`, and our own reference may have been rebound.
#[cfg(target_env = "musl")]
pub unsafe fn libc_sigaction(signal: c_int, new: *const sigaction, old: *mut sigaction) -> c_int {
    // SAFETY: zero, or libc's function; the caller keeps its contract.
    unsafe {
        let noted = core::mem::transmute::<usize, Option<SetAction>>(
            LIBC[0].load(core::sync::atomic::Ordering::Relaxed),
        );
        noted.unwrap_or(libc::sigaction)(signal, new, old)
    }
}
