//! The one kind of lock.

use super::protocol;
use crate::os;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use lock_api::{GuardNoSend, RawMutex};

pub type Mutex<T> = lock_api::Mutex<HeapLock, T>;
pub type Guard<'a, T> = lock_api::MutexGuard<'a, HeapLock, T>;

/// A lock that spins briefly and then sleeps in the OS, and never allocates.
pub struct OsLock(AtomicU32);

// SAFETY: `protocol` lets one thread in at a time.
unsafe impl RawMutex for OsLock {
    const INIT: Self = Self(AtomicU32::new(0));
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            protocol::lock(&self.0);
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        protocol::try_lock(&self.0)
    }

    #[inline]
    unsafe fn unlock(&self) {
        protocol::unlock(&self.0);
    }
}

static PASSING: AtomicUsize = AtomicUsize::new(0);

/// Lets this thread through every `HeapLock`, or no longer.
///
/// # Safety
/// While on, this thread holds them all already, or is about to abort.
pub unsafe fn pass_locks(on: bool) {
    PASSING.store(if on { os::thread_id() } else { 0 }, Relaxed);
}

#[inline]
pub fn passes_locks() -> bool {
    let passing = PASSING.load(Relaxed);
    passing != 0 && passing == os::thread_id()
}

/// An [`OsLock`] that one thread may pass through. Other libraries' fork handlers run while it holds
/// them all, a crash handler may run while it holds one, and both may allocate.
pub struct HeapLock(OsLock);

// SAFETY: see `pass_locks`.
unsafe impl RawMutex for HeapLock {
    const INIT: Self = Self(OsLock::INIT);
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        if !passes_locks() {
            self.0.lock();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        passes_locks() || self.0.try_lock()
    }

    #[inline]
    fn is_locked(&self) -> bool {
        !passes_locks() && protocol::is_locked(&self.0.0)
    }

    #[inline]
    unsafe fn unlock(&self) {
        if !passes_locks() {
            // SAFETY: the caller's promise.
            unsafe { self.0.unlock() };
        }
    }
}
