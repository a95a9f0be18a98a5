//! Which glibc the process runs on.

use crate::os::find_object;
use core::ffi::{CStr, c_char};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Whether it is 2.`minor` or later. The first call asks the loader: hold no lock.
pub fn is_at_least(minor: u32) -> bool {
    static MINOR: AtomicU32 = AtomicU32::new(0);
    if MINOR.load(Relaxed) == 0 {
        MINOR.store(minor_version().unwrap_or(u32::MAX), Relaxed);
    }
    MINOR.load(Relaxed) >= minor
}

fn minor_version() -> Option<u32> {
    type Version = unsafe extern "C" fn() -> *const c_char;
    // libc's own, as a program may define the name to claim another version.
    let own = find_object(|it| it.is_libc().then(|| it.definition(c"gnu_get_libc_version"))?);
    // SAFETY: the address of that function.
    let own = own.map(|address| unsafe { core::mem::transmute::<usize, Version>(address) });
    // SAFETY: gives a constant string.
    let text = unsafe { CStr::from_ptr(own.unwrap_or(libc::gnu_get_libc_version)()) };
    text.to_str().ok()?.strip_prefix("2.")?.split('.').next()?.parse().ok()
}
