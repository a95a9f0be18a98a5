//! Giving the memory of free and quarantined extents back to the OS.

use super::region::{Page, Region};
use super::{Extent, Pool, State};
use crate::addr::{Addr, Span};
use crate::call::Call;
use crate::context::Context;
use crate::os::vector::first_nonzero;
use crate::report::Mistake;
use crate::vm::{Entry, Ref};

impl Ref<Extent> {
    /// Its runs of pages in one state, from the last.
    fn runs(self, mut rest: Span, page: Page) -> impl Iterator<Item = Span> {
        core::iter::from_fn(move || {
            let run = (!rest.is_empty()).then(|| self.region.last_run(rest, |is| is == page))??;
            rest = Span::between(rest.start, run.start);
            Some(run)
        })
    }
}

impl Pool {
    /// Gives back about `bytes`, from the extents that have been unused the longest. Returns how
    /// many it did.
    pub fn shed(&mut self, context: &Context, bytes: usize) -> usize {
        let before = self.idle;
        let goal = before.saturating_sub(bytes);
        while let Some(extent) = self.aging.front().filter(|_| self.idle > goal) {
            let (region, excess) = (extent.region, self.idle - goal);
            let warm = || region.extents().map(|extent| extent.warm.get()).sum::<usize>();
            if !(region.busy.get() == 0 && warm() <= excess && self.unmap(context, region)) {
                self.purge(context, extent, excess);
            }
        }
        before - self.idle
    }

    /// Gives back all that it can.
    pub fn trim(&mut self, context: &Context) {
        self.shed(context, usize::MAX);
        if !context.options.huge_pages {
            return;
        }
        for extent in self.extents().filter(|extent| extent.is_free()) {
            for run in extent.runs(extent.span.get().inner(context.space.page), Page::Primed) {
                // SAFETY: part of a free extent.
                unsafe { context.space.purge(run) };
                extent.region.mark(run, Page::Virgin);
            }
        }
    }

    /// Tries again with the empty regions that the OS once refused to unmap.
    pub fn unmap_empty(&mut self, context: &Context) {
        for _ in 0..self.regions.iter().count() {
            if let Some(region) = self.regions.turn().filter(|region| region.busy.get() == 0) {
                self.unmap(context, region);
            }
        }
    }

    /// Purges about `bytes` from the end of `extent`, whose front would be reused first.
    fn purge(&mut self, context: &Context, extent: Ref<Extent>, bytes: usize) {
        let page = context.space.page;
        let mut purged = 0;
        while let Some(run) = extent.runs(extent.span.get().inner(page), Page::Warm).next() {
            if purged >= bytes {
                return self.set_warm(extent, extent.warm.get().saturating_sub(purged).max(1));
            }
            let run = run.tail(run.len.min(bytes - purged)).outer(page);
            self.sweep(context, run);
            // SAFETY: part of an extent that nobody holds.
            unsafe { context.space.purge(run) };
            extent.region.mark(run, Page::Purged);
            purged += run.len;
        }
        self.set_warm(extent, 0);
    }

    /// Checks about `bytes` of freed memory, going round all of it in time. Without this, a write
    /// after free would be missed in a partition that nothing allocates from any more.
    pub(super) fn patrol(&mut self, context: &Context, mut bytes: usize) {
        self.next_patrolled = self.next_patrolled.or(self.aging.front());
        while let Some(extent) = self.next_patrolled.filter(|_| bytes > 0) {
            let rest = extent.span.get().head(extent.len().saturating_sub(self.patrolled_tail));
            let Some(run) = extent.runs(rest, Page::Warm).next() else {
                (self.next_patrolled, self.patrolled_tail) = (self.aging.after(extent), 0);
                continue;
            };
            let run = run.tail(run.len.min(bytes));
            if let Some(mistake) = self.damage_in(context, run) {
                mistake.report_locked(Call::Sweep);
                // SAFETY: nobody holds it. A trial goes on, and should hear of this once.
                unsafe { context.space.wiper.wipe_sparse(run) };
            }
            self.patrolled_tail = extent.span.get().end() - run.start;
            bytes -= run.len;
        }
    }

    /// Looks for a write after free in memory that is about to lose the evidence.
    fn sweep(&self, context: &Context, span: Span) {
        if let Some(mistake) = self.damage_in(context, span) {
            mistake.report_locked(Call::Sweep);
        }
    }

    fn damage_in(&self, context: &Context, span: Span) -> Option<Mistake> {
        // SAFETY: part of an extent that nobody holds.
        (context.options.wipe && !unsafe { context.space.wiper.is_zero(span) }).then(|| {
            // SAFETY: as above.
            self.damage_at(unsafe { first_nonzero(span) }.unwrap_or(span.start))
        })
    }

    /// Describes a byte of freed memory that is not zero.
    pub fn damage_at(&self, at: Addr) -> Mistake {
        Mistake::WriteAfterFree { block: self.recent.find(at), at }
    }

    /// A write after free in a free or quarantined extent. One to a purged page is not looked for.
    pub fn damage_of(&self, context: &Context, extent: Ref<Extent>) -> Option<Mistake> {
        matches!(extent.state.get(), State::Free | State::Quarantined).then_some(())?;
        extent.runs(extent.span.get(), Page::Warm).find_map(|run| self.damage_in(context, run))
    }

    /// Unmaps a region that has no busy extent. On failure it stays usable.
    pub(super) fn unmap(&mut self, context: &Context, region: Ref<Region>) -> bool {
        if let Some(mistake) = region.extents().find_map(|extent| self.damage_of(context, extent)) {
            mistake.report_locked(Call::Sweep);
        }
        // First, as the OS may give the addresses to anyone at once.
        context.map.clear(&context.space, region.mapping.get().whole);
        // SAFETY: nobody holds any of it.
        if !unsafe { context.space.unmap(region.mapping.get()) } {
            context.map.set(region.mapping.get().whole, |_| Entry::FREED);
            return false;
        }
        if self.waiting.next_read.is_some_and(|extent| extent.region == region) {
            self.waiting.next_read = self.first_extent_after(region);
        }
        // `extents` reads each link before it yields the extent.
        for extent in region.extents() {
            if extent.is_free() {
                self.free_lists(region).remove(extent);
                self.set_warm(extent, 0);
            }
            // SAFETY: in no list any more.
            unsafe { self.records.destroy(&context.space, extent) };
        }
        region.first.set(None);
        self.regions.remove(region);
        let part = &mut self.parts[region.partition.index()];
        part.mapped -= region.body().len;
        part.vacant.push_front(region);
        true
    }
}
