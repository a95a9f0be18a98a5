//! Sleeping on an address, which POSIX has no call for.

use crate::os::portable::quietly;
use core::sync::atomic::AtomicU32;

cfg_if::cfg_if! {
    if #[cfg(any(
        all(target_os = "linux", not(target_arch = "riscv32")),
        target_os = "android"
    ))] {
        fn futex(word: &AtomicU32, operation: core::ffi::c_int, value: u32) {
            let operation = operation | libc::FUTEX_PRIVATE_FLAG;
            let forever = core::ptr::null::<libc::timespec>();
            // SAFETY: the kernel only reads the word.
            unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, forever) };
        }

        fn sleep(word: &AtomicU32, expected: u32) {
            futex(word, libc::FUTEX_WAIT, expected);
        }

        fn wake(word: &AtomicU32, threads: u32) {
            futex(word, libc::FUTEX_WAKE, threads);
        }
    } else {
        /// A sleeper wakes itself and looks again. Unlike a condition variable, that survives a fork.
        fn sleep(word: &AtomicU32, expected: u32) {
            if word.load(core::sync::atomic::Ordering::Relaxed) == expected {
                const MICROSECONDS: u8 = 50;
                // SAFETY: no effects.
                super::cancel::uncancelled(|| unsafe { libc::usleep(MICROSECONDS.into()) });
            }
        }

        fn wake(_: &AtomicU32, _: u32) {}
    }
}

/// Sleeps if `word` holds `expected`. May return early.
pub fn wait(word: &AtomicU32, expected: u32) {
    quietly(|| sleep(word, expected));
}

pub fn wake_one(word: &AtomicU32) {
    quietly(|| wake(word, 1));
}

pub fn wake_all(word: &AtomicU32) {
    quietly(|| wake(word, i32::MAX as u32));
}
