//! Huge blocks: each has a mapping of its own, and costs in proportion to the pages that the
//! program wrote.
//!
//! ```text
//! | guard | unused | pad | data | canary | pad | guard |
//! ```
//! A freed one is cleared, and its mapping kept for a later block. If few pages stay behind it, it
//! waits in the quarantine. If many do, waiting would hold too much memory, so they move to addresses
//! that no program has seen: the old ones fault, and the pages serve at once.
//!
//! A body is always one of the kernel's mappings, and moves whole. Whatever fails, or is not as the
//! heap left it, is unmapped. System calls are made outside the table's lock.

mod blocks;
mod clearing;
mod index;
mod record;
mod scan;
mod survey;
mod table;
mod vacated;

pub use blocks::Declined;
pub use record::HugeBlock;
pub use scan::Place;

use crate::addr::{Addr, KIB};
use crate::call::Call;
use crate::context::Context;
use crate::retention::Account;
use crate::sync::Mutex;
use crate::vm::Ref;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use index::Index;
use table::Table;

/// A block with this alignment is huge, whatever its size.
pub const LEAST_ALIGNMENT: usize = 64 * KIB;
/// Each costs up to three of the 65530 mappings that Linux allows. Further blocks are large ones.
const MOST_MAPPINGS: usize = 3072;

/// All zero bytes are a tier that has not been used.
#[repr(C)]
pub struct Huge {
    /// Made for the first block.
    table: Mutex<Option<&'static mut Table>>,
    account: Account,
    /// How many forks the process has been through, as parent or as child.
    forks: AtomicUsize,
    index: Index,
}

impl Huge {
    /// None if there is no table yet.
    fn with_table<R>(&self, context: &Context, change: impl FnOnce(&mut Table) -> R) -> Option<R> {
        let mut lock = self.table.lock();
        let table = lock.as_mut()?;
        let result = change(table);
        if self.account.has_drifted(table.usage) {
            self.report(context, table);
        }
        Some(result)
    }

    fn report(&self, context: &Context, table: &mut Table) {
        context.retention.report(&self.account, table.usage, &context.options);
        table.usage.cold = 0;
    }

    /// The block whose body holds `at`.
    #[inline(always)]
    pub fn find(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        let found = self.index.find(at);
        if found.is_some() {
            return found;
        }
        core::hint::cold_path();
        let _table = self.table.lock();
        self.index.find(at)
    }

    /// As [`Self::find`] without a lock, so it may miss a block while others come and go.
    #[inline(always)]
    pub fn peek(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        self.index.find(at)
    }

    /// Often the block that holds `at`, and otherwise any. It takes no call.
    #[inline(always)]
    pub fn guess(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        self.index.guess(at)
    }

    /// Bytes of memory behind kept mappings, as last reported.
    pub fn idle(&self) -> usize {
        self.account.idle()
    }

    /// Unmaps the oldest kept mappings, until about `bytes` of memory have gone back. Returns how
    /// many did, or None if there was no such mapping.
    pub fn shed(&self, context: &Context, bytes: usize) -> Option<usize> {
        let mut shed = self.evict(context, Table::oldest)?;
        while let Some(more) = (shed < bytes).then(|| self.evict(context, Table::oldest)).flatten()
        {
            shed += more;
        }
        self.with_table(context, |table| self.report(context, table));
        Some(shed)
    }

    /// Unmaps the kept mapping that `choose` finds, and returns how much of it was resident. That ends
    /// no wait early: the addresses are not asked for again.
    fn evict(
        &self,
        context: &Context,
        choose: impl FnOnce(&Table) -> Option<Ref<HugeBlock>>,
    ) -> Option<usize> {
        let block =
            self.with_table(context, |table| choose(table).inspect(|&it| table.take_kept(it)))??;
        // The evidence is about to go.
        block.damage(context).inspect(|mistake| mistake.report(Call::Sweep));
        let resident = block.resident();
        self.unmap(context, block);
        Some(resident)
    }

    /// For a block that this thread holds, and whose addresses it is about to give up.
    fn withdraw(&self, context: &Context, block: Ref<HugeBlock>) {
        self.with_table(context, |table| {
            self.index.remove(block);
            table.vacate(context, block);
        });
    }

    /// For a block that this thread holds, and the program does not.
    fn unmap(&self, context: &Context, block: Ref<HugeBlock>) {
        // First, as the OS may give the addresses to anyone at once.
        self.withdraw(context, block);
        // SAFETY: nobody else holds it. If the OS refuses, only the addresses are lost.
        unsafe {
            if !context.space.unmap(block.mapping.get()) {
                context.space.purge(block.body());
            }
        }
        self.with_table(context, |table| table.return_record(block));
    }

    pub fn is_locked(&self) -> bool {
        self.table.is_locked()
    }

    /// Counts the fork too: afterwards both processes share every page, and writing one would first
    /// copy it.
    pub fn lock_for_fork(&self) {
        core::mem::forget(self.table.lock());
        self.forks.fetch_add(1, Relaxed);
    }

    /// # Safety
    /// This thread called [`Self::lock_for_fork`].
    pub unsafe fn unlock(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.table.force_unlock() };
    }

    /// Gives a forked child randomness and addresses of its own.
    pub fn become_child(&self, context: &Context) {
        self.with_table(context, |table| table.reseed(context));
        // Every child would put its next blocks there, and have to copy their pages too.
        let moved = |table: &Table| table.kept().find(|block| !block.is_exposed.get());
        while self.evict(context, moved).is_some() {}
    }
}
