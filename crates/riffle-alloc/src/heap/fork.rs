//! Keeping the heap whole across a fork, and giving the child randomness of its own.

use super::{Heap, OwnCache};
use crate::tracking::Tracker;
use core::mem::forget;

impl Heap {
    pub fn is_locked(&self) -> bool {
        self.scanner.is_some_and(|scanner| scanner.is_locked())
            || self.small.is_locked()
            || self.large.is_locked()
            || self.huge.is_locked()
            || self.tracker().is_some_and(Tracker::is_locked)
            || self.context.keys.is_locked()
    }

    /// Takes every lock.
    pub fn before_fork(&self) {
        self.scanner.inspect(|scanner| forget(scanner.lock()));
        self.small.lock_all();
        self.large.lock_all();
        self.huge.lock_for_fork();
        self.tracker().inspect(|tracker| tracker.lock_for_fork());
        let mut keys = self.context.keys.lock();
        keys.before_fork();
        forget(keys);
    }

    /// # Safety
    /// This thread called [`Self::before_fork`].
    pub unsafe fn after_fork(&self) {
        // SAFETY: the caller holds each.
        unsafe {
            self.context.keys.force_unlock();
            self.tracker().inspect(|tracker| tracker.unlock());
            self.huge.unlock();
            self.large.unlock_all();
            self.small.unlock_all();
            self.scanner.inspect(|scanner| scanner.unlock());
        }
    }

    /// In the child, while the locks are held. The keys of canaries and partitions must stay, as
    /// blocks live on.
    pub fn become_child(&self, own: OwnCache) {
        let context = &self.context;
        context.keys.lock().become_child();
        self.small.become_child(context, own);
        self.large.become_child(context);
        self.huge.become_child(context);
        self.scanner.inspect(|scanner| scanner.become_child(context));
    }
}
