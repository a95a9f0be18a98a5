//! Linux with glibc on x86-64 and aarch64, or with musl on x86-64. System calls are made directly,
//! so that another preloaded library cannot wrap them and `errno` stays as it was.

pub mod forward;
#[cfg(target_env = "gnu")]
pub mod glibc;
pub mod inspect;
mod memory;
#[cfg(target_env = "musl")]
mod musl;
mod objects;
mod process;
mod symbols;
mod syscall;
mod thread;

pub use super::unix::abort;
#[cfg(target_env = "gnu")]
pub use glibc::{is_only_thread, on_fork};
pub use memory::{EMULATED_ADDRESSES, PageAligned, System, advice_is_real, page_size};
#[cfg(target_env = "musl")]
pub use musl::{is_only_thread, on_fork};
pub use objects::{Object, find_object};
pub use process::{auxiliary_value, entropy, environment, has_loader, parent_process};
pub use symbols::{Name, Symbol, Symbols, dynamic_entries};
pub use syscall::syscall;
pub use thread::{
    on_thread_exit, set_thread_word, stop_thread_hooks, thread_id, thread_word, wait, wake_all,
    wake_one, watch_this_thread,
};
