//! A thread's signal mask, as the kernel has it: one word.

use super::syscall;
use core::ffi::c_int;

pub const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// Returns the mask as it was.
pub fn change_mask(how: c_int, set: u64) -> u64 {
    let mut old = 0_u64;
    let (set, place) = ((&raw const set).expose_provenance(), (&raw mut old).expose_provenance());
    // SAFETY: the kernel reads one word and writes another.
    let _ = unsafe { syscall(libc::SYS_rt_sigprocmask, [how as usize, set, place, 8]) };
    old
}

/// The blocked signals that wait for this thread or its process.
pub fn pending() -> u64 {
    let mut set = 0_u64;
    // SAFETY: the kernel writes one word.
    let _ = unsafe { syscall(libc::SYS_rt_sigpending, [(&raw mut set).expose_provenance(), 8]) };
    set
}

/// Takes a blocked `signal`, the thread's before the process's, waiting for up to `seconds`.
pub fn take_signal(signal: c_int, seconds: u64) -> Option<libc::siginfo_t> {
    let (set, patience) = (bit(signal), [seconds, 0]);
    // SAFETY: all integers. The kernel reads the set and the timespec, and writes `info`.
    unsafe {
        let mut info: libc::siginfo_t = core::mem::zeroed();
        let arguments = [
            (&raw const set).expose_provenance(),
            (&raw mut info).expose_provenance(),
            patience.as_ptr().expose_provenance(),
            8,
        ];
        loop {
            match syscall(libc::SYS_rt_sigtimedwait, arguments) {
                Err(libc::EINTR) => {}
                result => return result.ok().map(|_| info),
            }
        }
    }
}

/// Sends this thread `signal`, with `info` where the system allows that.
pub fn send_to_self(signal: c_int, info: Option<&libc::siginfo_t>) {
    let [process, thread, signal] =
        [super::process_number() as usize, super::thread_number() as usize, signal as usize];
    let is_queued = info.is_some_and(|info| {
        let info = core::ptr::from_ref(info).expose_provenance();
        // SAFETY: the kernel only reads `info`.
        unsafe { syscall(libc::SYS_rt_tgsigqueueinfo, [process, thread, signal, info]) }.is_ok()
    });
    if !is_queued {
        // SAFETY: takes no pointers.
        let _ = unsafe { syscall(libc::SYS_tgkill, [process, thread, signal]) };
    }
}
