//! Any other Unix, through its C library.

mod cancel;
pub mod inspect;
mod memory;
mod process;
mod sleep;
mod thread;

pub use super::portable::{PageAligned, is_only_thread};
pub use super::unix::abort;
pub use errno::{errno as last_error, set_errno as set_last_error};
pub use memory::{System, page_size};
pub use process::{append_to_file, entropy, environment, on_fork, parent_process, write_error};
pub use sleep::{wait, wake_all, wake_one};
pub use thread::{
    on_thread_exit, set_thread_word, stop_thread_hooks, thread_id, thread_word, watch_this_thread,
};
