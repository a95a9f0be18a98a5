//! Pages, entropy, sleeping, a thread's word and the process's hooks: the only place that names
//! a platform. Each platform module exports the same names.

pub mod diagnosis;
mod pages;
pub mod vector;

#[cfg(unix)]
mod unix;

cfg_if::cfg_if! {
    if #[cfg(all(
        target_os = "linux",
        target_pointer_width = "64",
        any(
            all(target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")),
            all(target_env = "musl", target_arch = "x86_64")
        )
    ))] {
        mod linux;
        use linux::{self as platform, diagnosis as platform_diagnosis};
        pub use linux::{Name, Object, Symbol, Symbols, dynamic_entries, find_object, syscall};
        if_glibc! { pub use linux::glibc; }
    } else if #[cfg(windows)] {
        mod no_diagnosis;
        mod portable;
        mod windows;
        use {no_diagnosis as platform_diagnosis, windows as platform};
    } else {
        mod no_diagnosis;
        mod portable;
        mod posix;
        use {no_diagnosis as platform_diagnosis, posix as platform};
    }
}

#[cfg(target_has_atomic = "64")]
pub use core::sync::atomic::AtomicU64;
#[cfg(not(target_has_atomic = "64"))]
pub use portable_atomic::AtomicU64;

pub use pages::{Access, Advice, Pages};
pub(crate) use platform::at_unload;
#[cfg(windows)]
pub(crate) use platform::tls_callback;
pub use platform::{
    PageAligned, System, abort, append_to_file, entropy, environment, is_only_thread, on_fork,
    on_thread_exit, page_size, parent_process, set_thread_word, stop_thread_hooks, thread_id,
    thread_word, wait, wake_all, wake_one, watch_this_thread, write_error,
};

/// Addresses from a quarter of this range up can be had in any 64-bit process. Apple's systems
/// reserve the lowest 448 GiB.
pub const USABLE_ADDRESS_BITS: u32 = if cfg!(target_os = "macos") { 44 } else { 38 };

/// Where pages are shorter than this, mappings still start only at its multiples.
pub const MAPPING_UNIT: usize = if cfg!(windows) { 64 << 10 } else { 1 };

/// What to run around `fork`, where there is one.
#[cfg_attr(windows, expect(dead_code, reason = "there is no fork"))]
pub struct ForkHooks {
    pub before: extern "C" fn(),
    pub in_parent: extern "C" fn(),
    pub in_child: extern "C" fn(),
}

#[cfg(test)]
mod tests;
