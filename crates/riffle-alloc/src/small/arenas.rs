//! Each thread draws on the slabs of one arena, so that threads seldom share a cache line or a lock.

use super::class::Class;
use super::slab::Slab;
use super::slabs::{Slabs, Source};
use super::stack::Stack;
use super::{Bin, Slot, Small, ThreadCache};
use crate::addr::Addr;
use crate::context::Context;
use crate::retention::Account;
use crate::sync::{Guard, SHARDS, Shards};
use crate::vm::Ref;
use core::mem::MaybeUninit;

/// All zero bytes are arenas that have not been used.
#[repr(C)]
pub struct Arenas {
    accounts: [Account; SHARDS],
    pub slabs: Shards<&'static mut Slabs>,
}

impl Small {
    /// Runs `change` under the arena's lock. None if there is no memory for a new arena.
    #[inline]
    pub(super) fn with_slabs<R>(
        &self,
        context: &Context,
        arena: usize,
        change: impl FnOnce(&mut Slabs) -> R,
    ) -> Option<R> {
        self.with_locked(context, (self.state.arenas.slabs.lock(arena), arena), change)
    }

    #[inline]
    fn with_locked<R>(
        &self,
        context: &Context,
        (mut lock, arena): (Guard<'_, Option<&'static mut Slabs>>, usize),
        change: impl FnOnce(&mut Slabs) -> R,
    ) -> Option<R> {
        let arenas = &self.state.arenas;
        if lock.is_none() {
            *lock = Slabs::create(context, &self.large, arena);
        }
        let slabs = lock.as_mut()?;
        let result = change(slabs);
        if arenas.accounts[arena].has_drifted(slabs.usage()) {
            self.report(context, slabs);
        }
        Some(result)
    }

    fn report(&self, context: &Context, slabs: &Slabs) {
        let account = &self.state.arenas.accounts[slabs.arena()];
        context.retention.report(account, slabs.usage(), &context.options);
    }

    /// Fills `room` as far as memory allows, and returns how many slots there are. Other arenas may
    /// have some when the OS has no more.
    pub(super) fn take_slots(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        bin: Bin,
        room: &mut [MaybeUninit<Slot>],
    ) -> usize {
        let layout = self.classes.layout(bin.class());
        let source = Source { large: &self.large, affinity: &cache.large_affinity, bin, layout };
        let arenas = &self.state.arenas.slabs;
        let first = match (context.has_reserve(), context.options.scan) {
            // All threads share a reserve.
            (true, _) => (arenas.lock(0), 0),
            // Each arena comes to hold all that one thread frees between two scans, so there are few.
            (_, true) => (arenas.lock_any(&cache.slab_affinity), cache.slab_affinity.get()),
            _ => (arenas.lock(cache.arena.get()), cache.arena.get()),
        };
        let own = first.1;
        let mut take = |locked| {
            self.with_locked(context, locked, |slabs| slabs.take(context, source, room))
                .filter(|&count| count > 0)
        };
        let mut others = arenas.used().filter(|&other| other != own);
        take(first).or_else(|| others.find_map(|it| take((arenas.lock(it), it)))).unwrap_or(0)
    }

    /// Returns slots to their slabs, in whichever arenas those are.
    pub(super) fn put_back(&self, context: &Context, mut slots: &[Slot]) {
        let first_slab = |slots: &[Slot]| Slab::holding(&context.map, slots.first()?.at);
        while let Some(arena) = first_slab(slots).map(|slab| slab.arena) {
            self.with_slabs(context, arena.into(), |slabs| {
                while let Some(slab) = first_slab(slots).filter(|slab| slab.arena == arena) {
                    slots = &slots[slabs.put_back(context, &self.large, slab, slots)..];
                }
            });
        }
    }

    /// Memory for a stack of `class`.
    pub(super) fn take_stack_memory(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        class: Class,
    ) -> Option<Addr> {
        let kept = self.with_slabs(context, cache.arena.get(), |slabs| {
            let first = &mut slabs.spare_stacks[class.index()];
            // SAFETY: `keep_stack_memory` wrote the link.
            (*first != Addr::NULL).then(|| core::mem::replace(first, unsafe { *first.ptr() }))
        });
        let length = Stack::length(self.classes.layout(class));
        kept.flatten().or_else(|| self.large.metadata(context, length))
    }

    /// Keeps the memory of a closed stack for the next of its class.
    pub(super) fn keep_stack_memory(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        class: Class,
        memory: Addr,
    ) {
        self.with_slabs(context, cache.arena.get(), |slabs| {
            // SAFETY: metadata that nothing else uses.
            unsafe {
                *memory.ptr() = core::mem::replace(&mut slabs.spare_stacks[class.index()], memory)
            };
        });
    }

    /// Checks about `bytes` of unused slots for writes, in the arena whose `turn` it is.
    pub(super) fn patrol_slabs(&self, context: &Context, turn: usize, bytes: usize) {
        if let Some(Some(slabs)) = self.state.arenas.slabs.try_lock_in_turn(turn).as_deref_mut() {
            slabs.patrol(context, bytes);
        }
    }

    /// Brings what the policy knows up to date.
    pub fn report_all(&self, context: &Context) {
        self.state.arenas.slabs.each(|slabs| self.report(context, slabs));
    }

    /// Tries to purge `bytes` of the gaps in slabs, in the arena that has the most.
    pub fn shed(&self, context: &Context, bytes: usize) {
        let arenas = &self.state.arenas;
        let arena = arenas.slabs.used().max_by_key(|&arena| arenas.accounts[arena].gaps());
        if let Some(slabs) = arenas.slabs.lock(arena.unwrap_or(0)).as_mut() {
            slabs.shed(context, bytes);
            self.report(context, slabs);
        }
    }

    /// Purges all the gaps that it can, and says whether there were any.
    pub fn trim(&self, context: &Context) -> bool {
        let mut any = false;
        self.state.arenas.slabs.each(|slabs| {
            any |= slabs.shed(context, usize::MAX);
            self.report(context, slabs);
        });
        any
    }

    /// Frees the empty slabs that have been kept.
    pub fn remove_empty_slabs(&self, context: &Context) {
        self.state.arenas.slabs.each(|slabs| slabs.remove_empty(context, &self.large));
    }
}
