//! The ways in for a thread that has a cache. Each is inlined, and ends by jumping to its rare cases.

use super::Heap;
use crate::addr::{Addr, Span};
use crate::block::{PAD_STEP, checks};
use crate::call::{Call, Claim, Site};
use crate::small::{Slot, Small, ThreadCache, Unfinished};
use crate::vm::Ref;

impl Heap {
    /// As [`Self::try_allocate`], for the commonest sizes and without a call.
    #[inline(always)]
    pub fn try_allocate_short(
        &self,
        cache: Ref<ThreadCache>,
        size: usize,
        align: usize,
        call: Call,
        site: Site,
    ) -> Option<Addr> {
        (align <= PAD_STEP).then_some(())?;
        let partition = || self.context.partitions.of(site);
        self.small.try_allocate_short(&self.context, cache, partition, size, call)
    }

    /// A small block, if the thread's cache has one ready.
    #[inline(always)]
    pub fn try_allocate(
        &self,
        cache: Ref<ThreadCache>,
        size: usize,
        align: usize,
        call: Call,
        site: Site,
    ) -> Option<Addr> {
        let bin = self.small.bin_for(self.context.partitions.of(site), size, align)?;
        if cache.is_sharing() {
            return self.small.try_allocate_shared(&self.context, cache, bin, size, call);
        }
        Small::try_allocate(&self.context, cache, bin, size, call)
    }

    /// As [`Self::free`] for an address in a slab, and else false.
    ///
    /// # Safety
    /// As for [`Self::free`].
    #[inline(always)]
    pub unsafe fn free_if_small(&self, cache: Ref<ThreadCache>, at: Addr, claim: Claim) -> bool {
        let Some(found) = self.in_slab(at) else {
            core::hint::cold_path();
            return false;
        };
        match Small::try_free(&self.context, cache, found, claim) {
            Ok(()) => {}
            // SAFETY: the caller's promise.
            Err(Unfinished::Free) => unsafe { self.free(Some(cache), at, claim) },
            Err(Unfinished::Report(block)) => self.report_edges(block, claim.call),
            Err(Unfinished::Discard(slot)) => self.discard(slot, cache),
            Err(Unfinished::Release) => self.release(cache),
        }
        true
    }

    #[inline(always)]
    fn report_edges(&self, block: Span, call: Call) {
        checks::report_edges(&self.context, block, call);
    }

    #[inline(never)]
    fn discard(&self, slot: Slot, cache: Ref<ThreadCache>) {
        self.small.discard(&self.context, Some(cache), slot);
        self.keep_up(Some(cache));
    }

    #[inline(never)]
    fn release(&self, cache: Ref<ThreadCache>) {
        self.small.release(&self.context, cache, true);
        self.keep_up(Some(cache));
    }
}
