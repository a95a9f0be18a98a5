//! One report at a time. No `Mutex` will do: a thread can be interrupted in its report by the next,
//! and a fork does not wait for one.

use crate::os;
use crate::system::process_number;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};

/// The process that is reporting, or 0. In a forked child, its parent's number is as good as 0.
static PROCESS: AtomicU32 = AtomicU32::new(0);
static THREAD: AtomicUsize = AtomicUsize::new(0);

pub struct Turn {
    /// This thread was reporting already.
    pub is_nested: bool,
    pub has_waited: bool,
}

impl Turn {
    pub fn take() -> Self {
        let process = process_number();
        let mut has_waited = false;
        while PROCESS.swap(process, SeqCst) == process {
            if THREAD.load(SeqCst) == os::thread_id() {
                return Self { is_nested: true, has_waited };
            }
            has_waited = true;
            os::wait(&PROCESS, process);
        }
        THREAD.store(os::thread_id(), SeqCst);
        Self { is_nested: false, has_waited }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !self.is_nested {
            THREAD.store(0, SeqCst);
            PROCESS.store(0, SeqCst);
            os::wake_all(&PROCESS);
        }
    }
}
