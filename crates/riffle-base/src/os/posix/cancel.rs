//! Keeping `pthread_cancel` from ending a thread inside the allocator.

/// For calls that are cancellation points.
#[cfg(not(target_os = "android"))]
pub fn uncancelled<R>(calls: impl FnOnce() -> R) -> R {
    use core::ffi::c_int;
    unsafe extern "C" {
        safe fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
    }
    const DISABLE: c_int = if cfg!(target_vendor = "apple") { 0 } else { 1 };
    let mut state = 0;
    pthread_setcancelstate(DISABLE, &mut state);
    let result = calls();
    pthread_setcancelstate(state, &mut 0);
    result
}

/// Android has no cancellation.
#[cfg(target_os = "android")]
pub fn uncancelled<R>(calls: impl FnOnce() -> R) -> R {
    calls()
}
