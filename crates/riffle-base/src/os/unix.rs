//! What every Unix does in the same way.

pub fn abort() -> ! {
    // SAFETY: always allowed, and does not allocate.
    unsafe { libc::abort() }
}

/// Has a function run at exit, or when this library is unloaded.
#[macro_export]
macro_rules! at_unload {
    ($hook:path) => {
        #[used]
        #[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".fini_array"))]
        #[cfg_attr(
            target_vendor = "apple",
            unsafe(link_section = "__DATA,__mod_term_func,mod_term_funcs")
        )]
        static AT_UNLOAD: extern "C" fn() = $hook;
    };
}
