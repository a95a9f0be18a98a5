//! Locks. `protocol` holds every step on which threads can race, in a form that loom can model.

mod lock;
pub mod protocol;
mod shards;

pub use lock::{Guard, Mutex, OsLock, pass_locks, passes_locks};
pub use shards::{Affinity, SHARDS, Shards};

/// What `protocol` is built from; the loom tests supply their own.
mod primitives {
    pub use crate::os::{wait, wake_all, wake_one};
    pub use core::hint::spin_loop;
    pub use core::sync::atomic::{AtomicU32, AtomicUsize};

    /// How often to look at a held lock before sleeping.
    pub const SPINS: u32 = 100;
}
