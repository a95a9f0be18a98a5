//! Giving back the pages of a slab that hold only unused or pinned slots.

use super::slab::Slab;
use super::slot::SlotState;
use crate::addr::{Addr, Span};
use crate::call::Call;
use crate::context::Context;
use crate::os::vector::first_nonzero;
use crate::vm::{GRANULE, Ref};

impl Slab {
    /// The bits of `purged_granules` for whole granules.
    fn granules(&self, span: Span) -> u64 {
        u64::MAX >> (64 - span.len / GRANULE) << ((span.start - self.area.start) / GRANULE)
    }

    pub fn touches_purged(&self, span: Span) -> bool {
        self.purged.get() > 0
            && self.purged_granules.get() & self.granules(span.outer(GRANULE)) != 0
    }

    pub fn purged_pages(&self, page: usize) -> impl Iterator<Item = Span> {
        let pages = if self.purged.get() > 0 { self.area.inner(page) } else { Span::EMPTY };
        pages.pieces(page).filter(|&page| self.touches_purged(page))
    }

    /// Whether enough slots have come back for a look at its pages to be worthwhile.
    pub fn has_loosened(&self, page: usize) -> bool {
        let (out, len) = (self.out.get(), self.slot_len());
        let since = self.out_when_purged.get().min(self.capacity).saturating_sub(out);
        since > 0 && (out == 0 || (since >= out / 8 && usize::from(since) * len >= page))
    }

    /// Whether at least about half of its pages hold nothing.
    pub fn is_sparse(&self, page: usize) -> bool {
        usize::from(self.out.get()) * 2 * page <= self.area.len
    }
}

impl Ref<Slab> {
    /// Whether `span` touches no slot that is out.
    fn is_clear(self, span: Span) -> bool {
        let last = self.number_at(span.end() - 1).min(self.capacity.into());
        let is_pinned =
            |number| self.pinned.get() > 0 && self.slot(number).read().has(SlotState::PINNED);
        (self.number_at(span.start).max(1)..=last).all(|it| self.is_unused(it) || is_pinned(it))
    }

    /// Returns how many bytes it purged.
    pub fn purge(self, context: &Context) -> usize {
        self.out_when_purged.set(self.out.get());
        let mut purged = 0;
        let page = context.space.page;
        let pages = self.area.inner(page);
        // Checking a page that is purged already would fault it in.
        let is_clear = |at: Addr| {
            let page = Span::new(at, page);
            at < pages.end() && !self.touches_purged(page) && self.is_clear(page)
        };
        let mut at = pages.start;
        while at < pages.end() {
            let mut run = Span::new(at, 0);
            while is_clear(run.end()) {
                run.len += page;
            }
            if !run.is_empty() {
                self.purge_run(context, run);
            }
            purged += run.len;
            at = run.end() + page;
        }
        self.purged.update(|before| before + purged);
        purged
    }

    /// For a slab whose slots are about to be taken. Returns how many of its bytes were purged.
    pub fn warm_up(self) -> usize {
        self.out_when_purged.set(u16::MAX);
        self.purged_granules.set(0);
        self.purged.take()
    }

    /// `run` holds no slot that is out, which stays so while the arena is locked.
    fn purge_run(self, context: &Context, run: Span) {
        // SAFETY: nobody holds any of it.
        let damage = unsafe { (!context.space.wiper.is_zero(run)).then(|| first_nonzero(run)) };
        if let Some(at) = damage.flatten() {
            self.slot(self.number_at(at)).damage_at(at).report_locked(Call::Sweep);
        }
        // SAFETY: as above.
        unsafe { context.space.purge(run) };
        self.purged_granules.update(|purged| purged | self.granules(run));
    }
}
