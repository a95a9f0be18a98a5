//! Which processor a thread is on, where that takes no system call.

/// A number for the processor that this thread was on a moment ago.
#[cfg(all(target_arch = "x86_64", any(target_os = "linux", windows)))]
pub fn processor() -> Option<u32> {
    use core::arch::x86_64::__cpuid_count;
    use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
    const UNKNOWN: u8 = 2;
    static HAS_RDPID: AtomicU8 = AtomicU8::new(UNKNOWN);
    if HAS_RDPID.load(Relaxed) == UNKNOWN {
        let has_it = __cpuid_count(0, 0).eax >= 7 && __cpuid_count(7, 0).ecx >> 22 & 1 == 1;
        HAS_RDPID.store(has_it.into(), Relaxed);
    }
    (HAS_RDPID.load(Relaxed) == 1).then(|| {
        let number: u64;
        // SAFETY: the processor has it, and the system cannot forbid it.
        unsafe {
            core::arch::asm!("rdpid {}", out(reg) number, options(nomem, nostack, preserves_flags))
        };
        u32::from(number as u16)
    })
}

#[cfg(not(all(target_arch = "x86_64", any(target_os = "linux", windows))))]
pub fn processor() -> Option<u32> {
    None
}
