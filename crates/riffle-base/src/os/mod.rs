//! Pages, entropy, sleeping, a thread's word and the process's hooks: what differs between
//! platforms. Each platform module exports the same names, but for those listed here with it.

pub mod inspect;
mod pages;
mod processor;
pub mod vector;

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

crate::if_linux! {
    mod linux;
    use linux as platform;
    pub use linux::{EMULATED_ADDRESSES, advice_is_real, auxiliary_value, forward, has_loader, syscall};
    pub use linux::{Name, Object, Symbol, Symbols, dynamic_entries, find_object};
}
crate::if_glibc! { pub use linux::glibc; }
crate::unless_linux! {
    mod portable;
    #[cfg(unix)]
    mod posix;
    #[cfg(unix)]
    use posix as platform;
    #[cfg(windows)]
    use windows as platform;
    // On Linux a write must leave the stack for reports, so riffle-diagnosis has these.
    pub use platform::{append_to_file, write_error};
}

// For rustfmt, which does not look into macros.
#[cfg(false)]
mod linux;
#[cfg(false)]
mod portable;
#[cfg(false)]
mod posix;

#[cfg(target_has_atomic = "64")]
pub use core::sync::atomic::AtomicU64;
#[cfg(not(target_has_atomic = "64"))]
pub use portable_atomic::AtomicU64;

pub use pages::{Access, Advice, Pages};
pub use platform::{
    PageAligned, System, abort, entropy, environment, is_only_thread, on_fork, on_thread_exit,
    page_size, parent_process, set_thread_word, stop_thread_hooks, thread_id, thread_word, wait,
    wake_all, wake_one, watch_this_thread,
};
pub use processor::processor;

/// Addresses from a quarter of this range up can be had in any 64-bit process. Apple's systems
/// reserve the lowest 448 GiB.
pub const USABLE_ADDRESS_BITS: u32 = if cfg!(target_os = "macos") { 44 } else { 38 };

/// Where pages are shorter than this, mappings still start only at its multiples.
pub const MAPPING_UNIT: usize = if cfg!(windows) { 64 << 10 } else { 1 };

/// What to run around `fork`, where there is one.
pub struct ForkHooks {
    pub before: extern "C" fn(),
    pub in_parent: extern "C" fn(),
    pub in_child: extern "C" fn(),
}

#[cfg(test)]
mod tests;
