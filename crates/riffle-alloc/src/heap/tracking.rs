//! Offering blocks to the [`Tracker`], and marking those that it takes.
//!
//! It knows a small block by its address, and any other by its header's, which `mremap` does not move.

use super::Heap;
use crate::addr::Addr;
use crate::block::{Header, Request};
use crate::tracking::{Offer, Tracker};

impl Heap {
    pub fn tracker(&self) -> Option<&Tracker> {
        self.context.tracker.as_ref()
    }

    /// Says whether the block is tracked now.
    pub fn offer(&self, offer: Offer) -> bool {
        self.tracker().is_some_and(|tracker| tracker.offer(&self.context.space, offer))
    }

    /// For a block that the program has yet to get, here and below.
    #[inline(never)]
    pub(super) fn offer_small(&self, at: Addr, Request { size, site_tag, .. }: Request) {
        let one_in = self.tracker().map_or(1, Tracker::small_one_in);
        if self.offer(Offer { key: at, size, one_in, site_tag }) {
            self.in_slab(at).inspect(|found| found.slot().mark_tracked());
        }
    }

    #[inline(never)]
    pub(super) fn offer_record(&self, at: Addr, Request { size, site_tag, .. }: Request) {
        if let Some(record) = self.live_record(at) {
            let (header, key) = (record.header(), Addr::of(record.header()));
            header.is_tracked.set(self.offer(Offer { key, size, one_in: 1, site_tag }));
        }
    }

    /// For a block that this thread holds, here and below.
    #[inline(always)]
    pub(super) fn untrack(&self, header: &Header) {
        if header.is_tracked.get() {
            header.is_tracked.set(false);
            self.tracker().inspect(|tracker| tracker.forget(Addr::of(header)));
        }
    }

    #[inline(always)]
    pub(super) fn track_resize(&self, header: &Header, size: usize) {
        if header.is_tracked.get() {
            self.tracker().inspect(|tracker| tracker.resize(Addr::of(header), size));
        }
    }
}
