//! Giving back the pages of a slab that hold only unused slots.

use super::Slab;
use crate::addr::{Addr, Span};
use crate::ground::{Ground, Ref};
use crate::os::vector::first_nonzero;
use crate::report::Mistake;

impl Slab {
    /// Whether `span` touches no slot that is out.
    fn is_clear(&self, span: Span) -> bool {
        let last = self.slot_at(span.end() - 1).min(self.capacity.into());
        (self.slot_at(span.start).max(1)..=last).all(|slot| self.is_unused(slot))
    }

    /// Whether enough slots have come back for a look at its pages to be worthwhile.
    pub fn has_loosened(&self, page: usize) -> bool {
        let since = self.thinned_at.get().min(self.capacity).saturating_sub(self.out.get());
        since >= self.out.get() / 4 && usize::from(since) * self.class.slot() >= page
    }

    /// Whether at least about half of its pages hold nothing.
    pub fn is_sparse(&self, page: usize) -> bool {
        usize::from(self.out.get()) * 2 * page <= self.area.len
    }
}

impl Ref<Slab> {
    /// Returns how many bytes it purged.
    pub fn thin(self, ground: &Ground) -> usize {
        self.thinned_at.set(self.out.get());
        let mut purged = 0;
        let page = ground.space.page;
        let pages = self.area.inner(page);
        // Checking a page that is purged already would fault it in.
        let is_clear = |at: Addr| {
            let page = Span::new(at, page);
            at < pages.end() && self.block.last_purged(page).is_none() && self.is_clear(page)
        };
        let mut at = pages.start;
        while at < pages.end() {
            let mut run = Span::new(at, 0);
            while is_clear(run.end()) {
                run.len += page;
            }
            self.purge(ground, run);
            purged += run.len;
            at = run.end() + page;
        }
        self.purged.update(|before| before + purged);
        purged
    }

    /// For a slab whose slots are about to be taken. Returns how many of its bytes were purged.
    pub fn warm_up(self) -> usize {
        self.thinned_at.set(u16::MAX);
        if self.purged.get() > 0 {
            self.block.note_purged(self.area, false);
            self.longest_run.set(u16::MAX);
        }
        self.purged.take()
    }

    /// `run` holds only unused slots, which stay so while the arena is locked.
    fn purge(self, ground: &Ground, run: Span) {
        // SAFETY: nobody holds any of it.
        let damage = unsafe { (!ground.space.wiper.is_zero(run)).then(|| first_nonzero(run)) };
        if let Some(at) = damage.flatten() {
            let block = self.card_holding(at).last_data();
            Mistake::WriteAfterFree { block, at }.stop_sweep();
        }
        // SAFETY: as above.
        unsafe { ground.space.purge(run) };
        self.block.note_purged(run, true);
    }
}
