//! The system call instruction.

use core::arch::asm;
use core::ffi::{c_int, c_long};

/// Makes system call `number`; the error is an `errno` value.
///
/// # Safety
/// As the call's manual page says.
pub unsafe fn syscall<const N: usize>(number: c_long, given: [usize; N]) -> Result<usize, c_int> {
    let arg = |index: usize| given.get(index).copied().unwrap_or(0);
    let result: isize;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the kernel's calling convention; the caller answers for the call's effects.
    unsafe {
        asm!("syscall", inlateout("rax") number => result,
            in("rdi") arg(0), in("rsi") arg(1), in("rdx") arg(2),
            in("r10") arg(3), in("r8") arg(4), in("r9") arg(5),
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        asm!("svc 0", in("x8") number, inlateout("x0") arg(0) => result,
            in("x1") arg(1), in("x2") arg(2), in("x3") arg(3),
            in("x4") arg(4), in("x5") arg(5), options(nostack));
    }
    match result {
        -4095..0 => Err(-result as c_int),
        _ => Ok(result as usize),
    }
}
