//! Small blocks: slots in slabs, which threads cache.
//!
//! ```text
//!            refill                 draw                   free
//! slabs  ------------>  a stack  ---------->  the program  ----->  the quarantine
//!        <------------  for each bin  <-------------------------   for all bins
//!            spill                   release, after a check
//! ```
//! A *bin* is one size class in one partition. A thread's cache has a stack of free slots for each
//! bin that it uses, and one quarantine. Neither takes a lock. Past the budget for caches, threads
//! share some under a lock. Under the option `scan`, a slot leaves the quarantine only to wait in its slab.
//!
//! Locks are taken in this order: the registry of caches, a shared cache, an arena's slabs, and
//! then those of the large tier, whose extents slabs are made of.

mod allocate;
mod arenas;
mod class;
mod free;
mod interleaving;
mod outside;
mod purge;
mod quarantine;
mod registry;
mod scan;
mod slab;
mod slab_lists;
mod slabs;
mod slot;
mod stack;
mod survey;
mod thread_cache;
mod upkeep;

pub use class::{Bin, LARGEST};
pub use free::Unfinished;
pub use outside::CachedSlots;
pub use slab::InSlab;
pub use slot::Slot;
pub use thread_cache::{OwnCache, ThreadCache};

use crate::large::Large;
use crate::options::Options;
use crate::vm::Ref;
use arenas::Arenas;
use class::Classes;
use registry::Caches;

/// Nothing here changes, so that it can be made read-only.
pub struct Small {
    classes: Classes,
    state: Ref<State>,
    large: Ref<Large>,
}

/// All zero bytes are a tier that has not been used.
#[repr(C)]
pub struct State {
    caches: Caches,
    arenas: Arenas,
}

impl Small {
    pub fn new(options: &Options, state: Ref<State>, large: Ref<Large>) -> Self {
        Self { classes: Classes::new(options), state, large }
    }

    pub fn is_locked(&self) -> bool {
        let State { caches, arenas } = &*self.state;
        caches.registry.is_locked() || caches.shared.is_any_locked() || arenas.slabs.is_any_locked()
    }

    pub fn lock_all(&self) {
        let State { caches, arenas } = &*self.state;
        core::mem::forget(caches.registry.lock());
        caches.shared.lock_all();
        arenas.slabs.lock_all();
    }

    /// # Safety
    /// This thread called [`Self::lock_all`].
    pub unsafe fn unlock_all(&self) {
        let State { caches, arenas } = &*self.state;
        // SAFETY: the caller's promise.
        unsafe {
            arenas.slabs.unlock_all();
            caches.shared.unlock_all();
            caches.registry.force_unlock();
        }
    }
}
