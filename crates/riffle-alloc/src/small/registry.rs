//! Which thread holds which cache, and the budget for what caches hold.
//!
//! A cache is charged for the most that it could hold: each open stack when full, and a quarantine
//! full of the longest slot that it admits. A thread that cannot pay empties its cache, and uses a
//! shared one for a while. Going halves would be slower than either.

use super::quarantine::{Place, Quarantine};
use super::{Bin, OwnCache, Small, ThreadCache};
use crate::addr::{Addr, MIB};
use crate::context::Context;
use crate::os::vector::SHORT;
use crate::sync::{Affinity, Mutex, SHARDS, Shards};
use crate::vm::{List, Ref};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed, Ordering::Release};

/// The most that one thread's stacks may hold while others have caches.
const STACK_BUDGET: usize = 3 * MIB;
/// The budget for all threads pays for this many full caches, up to a ceiling.
const FULL_CACHES: usize = 16;
const CEILING: usize = 192 * MIB;
/// How many patrols a thread shares for, before it tries its own cache again.
const SHARING_PATROLS: usize = 256;
/// Each try leaves slabs in use, which every scan must visit.
const SHARING_WITH_SCANS: usize = 32 * SHARING_PATROLS;
const MOST_PARKED: usize = 8;

/// All zero bytes are an empty registry.
pub struct Registry {
    pub held: List<ThreadCache>,
    /// Those of threads that have exited, as they left them, newest first. The next thread then
    /// starts at full speed, and the slots in quarantine go on waiting.
    pub parked: List<ThreadCache>,
    spare: List<ThreadCache>,
    /// How many held caches draw on each arena.
    threads: [u32; SHARDS],
}

#[repr(C)]
pub struct Caches {
    pub registry: Mutex<Registry>,
    /// For all but the shared caches, in bytes.
    charged: AtomicUsize,
    pub shared: Shards<Ref<ThreadCache>>,
    /// The address of the last cache made, which leads to all the others.
    pub newest: AtomicUsize,
}

impl Small {
    /// A cache for a thread of its own, in the arena with the fewest.
    pub fn open_cache(&self, context: &Context) -> OwnCache {
        let registry = &mut *self.state.caches.registry.lock();
        let arena = (0..SHARDS).min_by_key(|&arena| registry.threads[arena])?;
        let parked = registry.parked.iter().find(|cache| cache.arena.get() == arena);
        let cache = parked
            .inspect(|&cache| registry.parked.remove(cache))
            .or_else(|| registry.spare.pop_front().inspect(|cache| cache.reseed(context)))
            .or_else(|| self.new_cache(context))?;
        cache.arena.set(arena);
        registry.threads[arena] += 1;
        registry.held.push_back(cache);
        Some(cache)
    }

    fn new_cache(&self, context: &Context) -> OwnCache {
        let at = self.large.metadata(context, ThreadCache::length(context))?;
        // SAFETY: set aside just now.
        let cache = unsafe { ThreadCache::place(context, at) };
        _ = self.state.caches.newest.fetch_update(Release, Relaxed, |older| {
            cache.older.set(Addr::new(older));
            Some(at.bits())
        });
        Some(cache)
    }

    /// For a thread that exits.
    pub fn close_cache(&self, context: &Context, cache: Ref<ThreadCache>) {
        let registry = &mut *self.state.caches.registry.lock();
        registry.held.remove(cache);
        registry.threads[cache.arena.get()] -= 1;
        registry.parked.push_front(cache);
        // Parked caches must leave most of the budget to running threads.
        let is_too_much = |parked: &List<ThreadCache>| {
            parked.iter().count() > MOST_PARKED
                || parked.iter().map(|cache| charge_of(context, cache)).sum::<usize>()
                    > self.budget(context) / 4
        };
        while is_too_much(&registry.parked)
            && let Some(oldest) = { registry.parked.iter_from_back().next() }
        {
            self.unpark(context, registry, oldest);
        }
    }

    pub(super) fn unpark(
        &self,
        context: &Context,
        registry: &mut Registry,
        cache: Ref<ThreadCache>,
    ) {
        self.evacuate(context, cache);
        cache.sharing_for.set(0);
        registry.parked.remove(cache);
        registry.spare.push_front(cache);
    }

    /// Empties a thread's cache. Slots that have not served their delay go on waiting, in a shared one.
    pub(super) fn evacuate(&self, context: &Context, cache: Ref<ThreadCache>) {
        if charge_of(context, cache) == 0 {
            return;
        }
        self.flush(context, cache, true);
        for slot in cache.quarantine.queue().filter_map(Place::take) {
            self.discard_shared(context, Some(cache), slot);
        }
        self.refund(charge_of(context, cache));
        cache.longest_admitted.set(0);
        cache.longest_inline.set(0);
    }

    /// In a forked child. Other threads were stopped at any instruction, so the slots in their
    /// caches are lost.
    pub fn become_child(&self, context: &Context, own: OwnCache) {
        let caches = &self.state.caches;
        let registry = &mut *caches.registry.lock();
        while let Some(cache) = { registry.held.iter().find(|&cache| Some(cache) != own) } {
            registry.held.remove(cache);
            registry.threads[cache.arena.get()] -= 1;
        }
        let kept = || own.into_iter().chain(registry.parked.iter());
        caches.charged.store(kept().map(|cache| charge_of(context, cache)).sum(), Relaxed);
        kept().for_each(|cache| cache.reseed(context));
        caches.shared.each(|cache| cache.reseed(context));
    }

    fn budget(&self, context: &Context) -> usize {
        let longest = self.classes.longest();
        (FULL_CACHES * (STACK_BUDGET + Quarantine::capacity(&context.options) * longest))
            .min(CEILING)
    }

    /// `is_within_share` is the limit for one thread. One that is alone has none, as it would hold
    /// as much in a shared cache.
    fn charge(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        bytes: usize,
        is_within_share: bool,
    ) -> bool {
        let (own, budget) = (charge_of(context, cache), self.budget(context));
        // The last quarter is for those that have begun, so that they are seldom turned out.
        let budget = if own == 0 { budget / 4 * 3 } else { budget };
        let charge = |charged: usize| {
            (charged == own || (is_within_share && charged + bytes <= budget))
                .then_some(charged + bytes)
        };
        let is_paid = self.state.caches.charged.fetch_update(Relaxed, Relaxed, charge).is_ok();
        if !is_paid {
            // The patrol evacuates it, once this call is no longer using it.
            cache.sharing_for.set(if context.options.scan {
                SHARING_WITH_SCANS
            } else {
                SHARING_PATROLS
            });
            cache.call_patrol();
        }
        is_paid
    }

    pub(super) fn refund(&self, bytes: usize) {
        let refund = |charged: usize| Some(charged.saturating_sub(bytes));
        _ = self.state.caches.charged.fetch_update(Relaxed, Relaxed, refund);
    }

    /// Whether a thread's own quarantine takes slots of `len` bytes.
    #[inline(always)]
    pub(super) fn admits(&self, context: &Context, cache: Ref<ThreadCache>, len: usize) -> bool {
        len <= cache.longest_admitted.get()
            || (!cache.is_sharing() && self.admit_longer(context, cache, len))
    }

    #[cold]
    fn admit_longer(&self, context: &Context, cache: Ref<ThreadCache>, len: usize) -> bool {
        let more = (len - cache.longest_admitted.get()) * Quarantine::capacity(&context.options);
        let is_paid = self.charge(context, cache, more, true);
        if is_paid {
            cache.longest_admitted.set(len);
            cache.longest_inline.set(len.min(SHORT));
        }
        is_paid
    }

    /// The most that a stack for `bin` holds.
    pub(super) fn stack_bytes(&self, bin: Bin) -> usize {
        let layout = self.classes.layout(bin.class());
        layout.capacity() * layout.len()
    }

    /// Lends `work` a cache whose stack for `bin` is open: the thread's own if the budget allows.
    #[inline]
    pub(super) fn with_stack<R>(
        &self,
        context: &Context,
        own: OwnCache,
        bin: Bin,
        work: impl FnOnce(Ref<ThreadCache>) -> R,
    ) -> Option<R> {
        match own {
            Some(own) if !own.is_sharing() && self.ensure_open(context, own, bin, true) => {
                Some(work(own))
            }
            _ => self.with_shared(context, own, |shared| {
                self.ensure_open(context, shared, bin, false).then(|| work(shared))
            })?,
        }
    }

    /// None if there is no memory for a cache.
    #[inline]
    pub(super) fn with_shared<R>(
        &self,
        context: &Context,
        own: OwnCache,
        work: impl FnOnce(Ref<ThreadCache>) -> R,
    ) -> Option<R> {
        let first = Affinity::new(0);
        let affinity = own.as_ref().map_or(&first, |own| &own.shared_affinity);
        let mut shared = self.state.caches.shared.lock_any(affinity);
        if shared.is_none() {
            *shared = self.new_cache(context).inspect(|cache| cache.arena.set(affinity.get()));
        }
        shared.map(work)
    }

    /// `is_charged` is false for a shared cache.
    #[inline]
    pub(super) fn ensure_open(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        bin: Bin,
        is_charged: bool,
    ) -> bool {
        cache.stack(bin).is_open() || self.open_stack(context, cache, bin, is_charged)
    }

    #[cold]
    fn open_stack(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        bin: Bin,
        is_charged: bool,
    ) -> bool {
        let bytes = self.stack_bytes(bin);
        let is_within_share = cache.stack_bytes.get() + bytes <= STACK_BUDGET;
        if is_charged && !self.charge(context, cache, bytes, is_within_share) {
            return false;
        }
        let Some(memory) = self.take_stack_memory(context, cache, bin.class()) else {
            self.refund(if is_charged { bytes } else { 0 });
            return false;
        };
        let first_roll = context.options.scan.then(|| cache.other_rolls.one());
        // SAFETY: taken for this class.
        unsafe { cache.stack(bin).open(self.classes.layout(bin.class()), memory, first_roll) };
        cache.note_open(bin, true);
        cache.stack_bytes.update(|held| held + bytes);
        true
    }

    /// Panics unless the charges add up.
    #[cfg(any(test, fuzzing))]
    pub(super) fn check_charges(&self, context: &Context) {
        let registry = self.state.caches.registry.lock();
        let caches = || registry.held.iter().chain(registry.parked.iter());
        let charged: usize = caches().map(|cache| charge_of(context, cache)).sum();
        assert_eq!(self.state.caches.charged.load(Relaxed), charged);
        for cache in caches() {
            let stacks = cache.open_bins(context).map(|bin| self.stack_bytes(bin));
            assert_eq!(stacks.sum::<usize>(), cache.stack_bytes.get());
            let mut waiting = cache.quarantine.places().filter_map(|place| place.bin());
            assert!(waiting.all(|bin| self.slot_len(bin) <= cache.longest_admitted.get()));
        }
    }
}

fn charge_of(context: &Context, cache: Ref<ThreadCache>) -> usize {
    cache.stack_bytes.get() + cache.longest_admitted.get() * Quarantine::capacity(&context.options)
}
