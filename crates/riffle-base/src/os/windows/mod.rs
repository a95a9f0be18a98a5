//! Windows 10 and later. Nothing here loads a library or needs the loader's lock, so code that
//! holds that lock may allocate.

pub mod inspect;
mod memory;
mod process;
mod thread;

pub use super::portable::{PageAligned, entropy, is_only_thread};
pub use memory::{System, page_size};
pub use process::{abort, append_to_file, environment, on_fork, parent_process, write_error};
pub use thread::{
    on_thread_exit, set_thread_word, stop_thread_hooks, thread_id, thread_word, wait, wake_all,
    wake_one, watch_this_thread,
};

use windows_sys::Win32::Foundation::{GetLastError, SetLastError};

pub fn last_error() -> u32 {
    // SAFETY: this thread's own.
    unsafe { GetLastError() }
}

pub fn set_last_error(error: u32) {
    // SAFETY: this thread's own.
    unsafe { SetLastError(error) }
}
