//! What needs glibc itself: its list of fork handlers, its version, and its flag for a lone thread.

mod fork;
mod version;

pub use fork::{
    ForkHandler, may_be_unloaded, next_registrar, on_fork, unlocks_around_fork_handlers,
};
pub use version::is_at_least;

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// True only while no other thread can exist.
#[inline(always)]
pub fn is_only_thread() -> bool {
    unsafe extern "C" {
        safe static __libc_single_threaded: AtomicU8;
    }
    __libc_single_threaded.load(Relaxed) != 0
}
