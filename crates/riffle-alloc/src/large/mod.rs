//! Large blocks, and the extents that slabs are made of: the paper's split and merge, with control
//! blocks out of line.
//!
//! An *arena* is a `Pool` behind a lock. Every pass over a block's bytes is made outside it.

mod blocks;
mod extent;
mod free_lists;
mod growth;
mod pool;
mod purge;
mod quarantine;
mod region;
mod scan;
mod slabs;
mod survey;

pub use extent::Extent;
pub use slabs::SlabRequest;

use crate::addr::Addr;
use crate::context::Context;
use crate::retention::Account;
use crate::sync::{Affinity, SHARDS, Shards};
use extent::State;
use pool::{Contents, Pool};

/// All zero bytes are a tier that has not been used.
#[repr(C)]
pub struct Large {
    accounts: [Account; SHARDS],
    arenas: Shards<&'static mut Pool>,
}

impl Large {
    /// Tries an arena that is free, then the others, which may have room when the OS has none.
    #[inline]
    fn take<T>(
        &self,
        context: &Context,
        affinity: &Affinity,
        mut take: impl FnMut(&mut Pool) -> Option<T>,
    ) -> Option<T> {
        // All threads share a reserve.
        let (mut arena, own) = match context.has_reserve() {
            true => (self.arenas.lock(0), 0),
            false => (self.arenas.lock_any(affinity), affinity.get()),
        };
        if arena.is_none() {
            *arena = Pool::create(context, own);
        }
        let taken = arena.as_mut().and_then(|pool| self.change(context, pool, &mut take));
        drop(arena);
        let mut others = self.arenas.used().filter(|&other| other != own);
        taken.or_else(|| others.find_map(|other| self.with_pool(context, other, &mut take)?))
    }

    /// None if there is no such arena.
    #[inline]
    fn with_pool<R>(
        &self,
        context: &Context,
        arena: usize,
        change: impl FnOnce(&mut Pool) -> R,
    ) -> Option<R> {
        self.arenas.lock(arena).as_mut().map(|pool| self.change(context, pool, change))
    }

    #[inline]
    fn change<R>(
        &self,
        context: &Context,
        pool: &mut Pool,
        change: impl FnOnce(&mut Pool) -> R,
    ) -> R {
        let result = change(pool);
        if self.accounts[pool.arena()].has_drifted(pool.usage()) {
            self.report(context, pool);
        }
        result
    }

    fn report(&self, context: &Context, pool: &mut Pool) {
        context.retention.report(&self.accounts[pool.arena()], pool.usage(), &context.options);
        pool.cold_taken = 0;
    }

    /// Zeroed memory for the heap's own use, never given back.
    pub fn metadata(&self, context: &Context, len: usize) -> Option<Addr> {
        self.take(context, &Affinity::new(0), |pool| pool.records.permanent(&context.space, len))
    }

    /// Brings what the policy knows up to date.
    pub fn report_all(&self, context: &Context) {
        self.arenas.each(|pool| self.report(context, pool));
    }

    /// The arena with the most idle memory, and how much that is.
    pub fn most_idle(&self) -> (usize, usize) {
        let idle = self.arenas.used().map(|arena| (arena, self.accounts[arena].idle()));
        idle.max_by_key(|&(_, idle)| idle).unwrap_or_default()
    }

    /// Gives back about `bytes` of an arena's idle memory, and returns how many it did.
    pub fn shed(&self, context: &Context, arena: usize, bytes: usize) -> usize {
        let shed = |pool: &mut Pool| {
            let shed = pool.shed(context, bytes);
            self.report(context, pool);
            shed
        };
        self.with_pool(context, arena, shed).unwrap_or(0)
    }

    /// Gives back all idle memory, and says whether there was any.
    pub fn trim(&self, context: &Context) -> bool {
        let mut any = false;
        self.arenas.each(|pool| {
            any |= pool.idle > 0;
            pool.trim(context);
            self.report(context, pool);
        });
        any
    }

    pub fn end_delays(&self, context: &Context) {
        self.arenas.each(|pool| pool.end_quarantine(context));
    }

    /// Lets go of all the address space and mappings that it can.
    pub fn drain(&self, context: &Context) {
        self.arenas.each(|pool| {
            pool.unmap_empty(context);
            if context.space.is_out_of_mappings() {
                pool.mark_guards(context);
            }
        });
    }

    /// Checks about `bytes` of freed memory for writes, in the arena whose `turn` it is.
    pub fn patrol(&self, context: &Context, turn: usize, bytes: usize) {
        if context.options.wipe
            && let Some(Some(pool)) = self.arenas.try_lock_in_turn(turn).as_deref_mut()
        {
            pool.patrol(context, bytes);
        }
    }

    pub fn is_locked(&self) -> bool {
        self.arenas.is_any_locked()
    }

    pub fn lock_all(&self) {
        self.arenas.lock_all();
    }

    /// # Safety
    /// This thread called [`Self::lock_all`].
    pub unsafe fn unlock_all(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.arenas.unlock_all() };
    }

    /// Gives a forked child randomness of its own.
    pub fn become_child(&self, context: &Context) {
        self.arenas.each(|pool| pool.random = context.new_stream());
    }
}
