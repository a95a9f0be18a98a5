//! Listing and reading the process's own memory, without faults, for a scan.

pub use super::platform::inspect::*;

/// The caller's callee-saved registers. The others are on its stack.
#[inline(always)]
pub fn registers() -> impl AsRef<[usize]> {
    #[allow(unused_macros, reason = "not every processor has a list below")]
    macro_rules! stored {
        ($count:literal, $($code:literal),+) => {{
            let mut words = [0usize; $count];
            // SAFETY: writes only `words`.
            unsafe {
                core::arch::asm!($($code),+, in(reg) &raw mut words, options(nostack, preserves_flags));
            }
            words
        }};
    }
    core::cfg_select! {
        all(target_arch = "x86_64", target_pointer_width = "64") => {
            // rsi and rdi are saved on Windows alone.
            if cfg!(windows) {
                stored!(8, "mov [{0}], rbx; mov [{0} + 8], rbp; mov [{0} + 16], r12",
                    "mov [{0} + 24], r13; mov [{0} + 32], r14; mov [{0} + 40], r15",
                    "mov [{0} + 48], rsi; mov [{0} + 56], rdi")
            } else {
                stored!(8, "mov [{0}], rbx; mov [{0} + 8], rbp; mov [{0} + 16], r12",
                    "mov [{0} + 24], r13; mov [{0} + 32], r14; mov [{0} + 40], r15")
            }
        }
        target_arch = "x86" => {
            stored!(4, "mov [{0}], ebx; mov [{0} + 4], ebp; mov [{0} + 8], esi; mov [{0} + 12], edi")
        }
        all(target_arch = "aarch64", target_pointer_width = "64") => {
            stored!(11, "stp x19, x20, [{0}]", "stp x21, x22, [{0}, 16]", "stp x23, x24, [{0}, 32]",
                "stp x25, x26, [{0}, 48]", "stp x27, x28, [{0}, 64]", "str x29, [{0}, 80]")
        }
        _ => { [0usize; 0] }
    }
}
