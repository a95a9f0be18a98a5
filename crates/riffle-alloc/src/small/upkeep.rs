//! Looking for writes after free in what caches hold, and emptying caches.
//!
//! A slot is checked when it is drawn, but one in a quiet bin may never be. So every cache's stacks
//! are also inspected in turn, at a pace set by its frees, and a rarer patrol visits quarantines and slabs.

use super::quarantine::Place;
use super::registry::Registry;
use super::slot::{Slot, effort_to_check};
use super::{Bin, OwnCache, Small, ThreadCache};
use crate::call::Call;
use crate::context::Context;
use crate::vm::Ref;

impl Small {
    /// Visits the thread's own cache, a shared and a parked one, and an arena's slabs. Slots that no traffic moves
    /// are thus checked for writes after free, and go back to their slabs in time.
    /// It passes over what is locked: a thread in a steady state should wait for no other.
    pub fn patrol(&self, context: &Context, own: Ref<ThreadCache>, turn: usize, bytes: usize) {
        let caches = &self.state.caches;
        if own.is_sharing() {
            self.evacuate(context, own);
            own.sharing_for.update(|patrols| patrols - 1);
        } else {
            self.patrol_cache(context, own, bytes, true);
        }
        if let Some(&Some(shared)) = caches.shared.try_lock_in_turn(turn).as_deref() {
            self.patrol_cache(context, shared, bytes, false);
        }
        self.patrol_slabs(context, turn, bytes / 4);
        if let Some(Registry { parked, .. }) = caches.registry.try_lock().as_deref()
            && let Some(cache) = parked.iter().nth(turn % parked.iter().count().max(1))
        {
            self.patrol_cache(context, cache, bytes, true);
        }
    }

    /// Checks about `bytes` of the quarantine, and closes a stack if it has not changed since the last
    /// patrol.
    fn patrol_cache(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        mut bytes: usize,
        is_charged: bool,
    ) {
        for place in cache.quarantine.places().skip(cache.next_place.get()) {
            if bytes == 0 {
                break;
            }
            cache.next_place.update(|next| next + 1);
            let Some(slot) = place.get() else { continue };
            bytes = bytes.saturating_sub(effort_to_check(self.slot_len(slot.bin())));
            if !self.is_sound(context, slot) {
                place.take();
            }
        }
        if bytes > 0 {
            cache.next_place.set(0);
        }
        self.inspect_next_stack(context, cache);
        let watched = Bin::at(cache.watched.get());
        let stack = cache.stack(watched);
        if stack.is_open() && stack.fingerprint() == cache.watched_fingerprint.get() {
            self.close_stack(context, cache, watched, is_charged);
        }
        if let Some(next) = cache.next_open_bin(context, &cache.watched) {
            cache.watched_fingerprint.set(cache.stack(next).fingerprint());
        }
    }

    #[inline(never)]
    pub(super) fn inspect_next_stack(&self, context: &Context, cache: Ref<ThreadCache>) {
        let Some(bin) = cache.next_open_bin(context, &cache.last_inspected) else { return };
        let (stack, len) = (cache.stack(bin), self.slot_len(bin));
        cache.note_inspection(stack.slots().len());
        let is_damaged = |slot: &Slot| slot.damage_after_free(context, len).is_some();
        while let Some(index) = stack.slots().iter().position(is_damaged) {
            self.is_sound(context, stack.remove(index));
        }
    }

    /// Reports a write to a slot that nobody holds. In a trial, the caller then retires the slot.
    fn is_sound(&self, context: &Context, slot: Slot) -> bool {
        let damage = slot.damage_after_free(context, self.slot_len(slot.bin()));
        damage.inspect(|mistake| mistake.report_locked(Call::Sweep)).is_none()
    }

    fn end_wait(&self, context: &Context, place: &Place) {
        place.take().inspect(|&slot| self.end_delay(context, slot));
    }

    fn close_stack(&self, context: &Context, cache: Ref<ThreadCache>, bin: Bin, is_charged: bool) {
        let stack = cache.stack(bin);
        self.put_back(context, stack.slots());
        cache.note_open(bin, false);
        self.keep_stack_memory(context, cache, bin.class(), stack.close());
        cache.stack_bytes.update(|bytes| bytes - self.stack_bytes(bin));
        if is_charged {
            self.refund(self.stack_bytes(bin));
        }
    }

    /// Returns to their slabs all the slots of a cache that have served their delay.
    pub(super) fn flush(&self, context: &Context, cache: Ref<ThreadCache>, is_charged: bool) {
        cache.open_bins(context).for_each(|bin| self.close_stack(context, cache, bin, is_charged));
        cache.quarantine.pool().iter().for_each(|place| self.end_wait(context, place));
    }

    /// Flushes every cache that no other thread holds, and if `ends_waits` leaves nothing in them.
    pub fn empty_caches(&self, context: &Context, own: OwnCache, ends_waits: bool) {
        let empty = |cache: Ref<ThreadCache>, is_charged: bool| {
            self.flush(context, cache, is_charged);
            if ends_waits {
                cache.quarantine.queue().for_each(|place| self.end_wait(context, place));
            }
        };
        own.inspect(|&own| empty(own, true));
        let registry = &mut *self.state.caches.registry.lock();
        while let Some(parked) = registry.parked.front() {
            self.unpark(context, registry, parked);
        }
        self.state.caches.shared.each(|shared| empty(*shared, false));
    }
}
