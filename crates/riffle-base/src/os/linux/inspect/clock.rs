//! The time, for statistics alone. A sandbox may forbid both the system call and the cycle counter.

use super::kernel::Kernel;
use crate::os::find_object;
use core::ffi::c_int;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

type ReadClock = unsafe extern "C" fn(libc::clockid_t, *mut libc::timespec) -> c_int;

/// The kernel's own function, as the C library's may be wrapped.
static IN_VDSO: AtomicUsize = AtomicUsize::new(0);

pub fn prepare() {
    let name = if cfg!(target_arch = "x86_64") {
        c"__vdso_clock_gettime"
    } else {
        c"__kernel_clock_gettime"
    };
    IN_VDSO.store(find_object(|object| object.definition(name)).unwrap_or(0), Relaxed);
}

/// Under a filter this is the coarse clock, which needs neither. Its ticks add up right on average.
pub fn nanoseconds(kernel: &mut Kernel) -> Option<u64> {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: both write only `time`, and `prepare` has found the function.
    let is_read = unsafe {
        if kernel.is_unfiltered() {
            let arguments = [libc::CLOCK_MONOTONIC as usize, (&raw mut time).expose_provenance()];
            kernel.call(libc::SYS_clock_gettime, arguments).is_ok()
        } else {
            let read = core::mem::transmute::<usize, Option<ReadClock>>(IN_VDSO.load(Relaxed))?;
            read(libc::CLOCK_MONOTONIC_COARSE, &mut time) == 0
        }
    };
    is_read.then(|| time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
}
