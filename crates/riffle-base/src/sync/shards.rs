//! Several of a thing, each behind its own lock, so that threads seldom wait for each other.

use super::lock::{Guard, Mutex};
use super::primitives::{SPINS, spin_loop};
use core::cell::Cell;
use core::mem::forget;
use core::ops::Range;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

pub const SHARDS: usize = 32;

/// The number of the shard that a thread tries first.
pub type Affinity = Cell<usize>;

#[repr(align(64))]
struct Shard<T>(Mutex<Option<T>>);

/// A shard is `None` until its first holder fills it. All zero bytes are valid where `T` is a pointer.
#[repr(C)]
pub struct Shards<T> {
    last_used: AtomicUsize,
    /// For each, one more than the number of the processor that last chose it, or zero.
    homes: [AtomicU32; SHARDS],
    shards: [Shard<T>; SHARDS],
}

impl<T> Shards<T> {
    /// The numbers of those that may have been filled.
    pub fn used(&self) -> Range<usize> {
        0..self.last_used.load(Relaxed) + 1
    }

    fn nth(&self, number: usize) -> &Mutex<Option<T>> {
        &self.shards[number % SHARDS].0
    }

    /// For a reader in another process.
    pub fn place(&self, number: usize) -> *const Option<T> {
        self.nth(number).data_ptr()
    }

    #[inline]
    pub fn lock(&self, number: usize) -> Guard<'_, Option<T>> {
        if number > self.last_used.load(Relaxed) {
            self.last_used.fetch_max(number, Relaxed);
        }
        self.nth(number).lock()
    }

    /// Locks a shard that is free, and leaves its number in `affinity`. Each shard holds memory, so
    /// there are only as many as threads that run at once, however many take turns.
    #[inline]
    pub fn lock_any(&self, affinity: &Affinity) -> Guard<'_, Option<T>> {
        self.nth(affinity.get()).try_lock().unwrap_or_else(|| self.lock_another(affinity))
    }

    #[cold]
    fn lock_another(&self, affinity: &Affinity) -> Guard<'_, Option<T>> {
        // What a shard leads to is in the cache of the processor that has been using it.
        let Some(home) = crate::os::processor().map(|number| number + 1) else {
            return self.lock_free_one(affinity);
        };
        if let Some(own) = self.used().find(|&number| self.homes[number].load(Relaxed) == home) {
            affinity.set(own);
            return self.lock(own);
        }
        let guard = self.lock_free_one(affinity);
        self.homes[affinity.get()].store(home, Relaxed);
        guard
    }

    fn lock_free_one(&self, affinity: &Affinity) -> Guard<'_, Option<T>> {
        let used = self.used();
        for number in used.clone().filter(|&number| number != affinity.get()) {
            if let Some(guard) = self.nth(number).try_lock() {
                affinity.set(number);
                return guard;
            }
        }
        // A lock that stays taken has a holder that is not running, and wants our processor.
        let is_stalled = |&number: &usize| {
            (0..SPINS).inspect(|_| spin_loop()).all(|_| self.nth(number).is_locked())
        };
        let unused = Some(used.end).filter(|&number| number < SHARDS);
        affinity.set(used.clone().find(is_stalled).or(unused).unwrap_or(affinity.get()));
        self.lock(affinity.get())
    }

    /// The shard whose `turn` it is, unless it is locked.
    pub fn try_lock_in_turn(&self, turn: usize) -> Option<Guard<'_, Option<T>>> {
        self.nth(turn % self.used().end).try_lock()
    }

    /// Visits each filled shard under its lock.
    pub fn each(&self, mut visit: impl FnMut(&mut T)) {
        self.used().for_each(|number| _ = self.nth(number).lock().as_mut().map(&mut visit));
    }

    pub fn is_any_locked(&self) -> bool {
        self.used().any(|number| self.nth(number).is_locked())
    }

    pub fn lock_all(&self) {
        self.shards.iter().for_each(|shard| forget(shard.0.lock()));
    }

    /// # Safety
    /// This thread called [`Self::lock_all`].
    pub unsafe fn unlock_all(&self) {
        // SAFETY: the caller's promise.
        self.shards.iter().for_each(|shard| unsafe { shard.0.force_unlock() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shards() -> Shards<u8> {
        let shards = core::array::from_fn(|_| Shard(Mutex::new(None)));
        Shards { last_used: AtomicUsize::new(0), homes: Default::default(), shards }
    }

    #[test]
    fn threads_that_take_turns_share_one_shard() {
        let shards = shards();
        for _ in 0..10 {
            std::thread::scope(|scope| _ = scope.spawn(|| drop(shards.lock_any(&Cell::new(0)))));
        }
        assert_eq!(shards.used(), 0..1);
    }

    #[test]
    fn a_thread_moves_to_a_shard_that_is_free() {
        let (shards, affinity) = (shards(), Cell::new(0));
        *shards.lock(2) = Some(2);
        let _held = [shards.lock(0), shards.lock(1)];
        assert_eq!((*shards.lock_any(&affinity), affinity.get()), (Some(2), 2));
    }
}
