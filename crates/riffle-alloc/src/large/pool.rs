//! Split on allocation, merge on free.
//!
//! Invariants: a region's extents tile it; no two free extents touch; an extent is in a free list exactly
//! when it is free, and in `aging` exactly when `warm > 0`; `idle` is the sum of `warm`.

use super::extent::Age;
use super::free_lists::FreeLists;
use super::region::{Page, Region};
use super::scan::Waiting;
use super::{Extent, State};
use crate::addr::{Addr, Span, round_up};
use crate::block::{CANARY, PAD_STEP, Quarantine, Recent, Request};
use crate::context::Context;
use crate::random::Random;
use crate::retention::Usage;
use crate::vm::{GRANULE, List, Partition, Records, Ref};

/// How many freed extents to look through before settling for page faults.
const RECENT: usize = 64;

/// What newly taken memory may hold.
#[derive(Clone, Copy)]
pub struct Contents {
    /// The part that has been handed out before; the rest is known to be zero.
    pub used: Span,
    /// Whether much of it has no memory behind it.
    pub unbacked: bool,
}

/// What a pool has in one partition. All zero bytes are nothing.
pub(super) struct Part {
    free: FreeLists,
    /// Regions that have been unmapped.
    pub vacant: List<Region>,
    pub mapped: usize,
}

pub struct Pool {
    pub records: Records,
    pub random: Random,
    pub recent: Recent,
    arena: u8,
    pub(super) parts: &'static mut [Part],
    pub(super) regions: List<Region>,
    pub(super) aging: List<Extent, Age>,
    pub(super) quarantine: Quarantine<Extent>,
    /// The length of what is in `quarantine`.
    pub quarantined: usize,
    pub(super) waiting: Waiting,
    /// Bytes of memory behind free and quarantined extents.
    pub idle: usize,
    /// Bytes that were not warm when taken, since the owner last cleared this.
    pub(super) cold_taken: usize,
    /// The length of the busy extents, and of those that are slabs.
    pub(super) block_bytes: usize,
    pub(super) slab_bytes: usize,
    /// The extent of `aging` that the patrol checks next, and how much of its end is done.
    pub(super) next_patrolled: Option<Ref<Extent>>,
    pub(super) patrolled_tail: usize,
}

impl Pool {
    /// It lives among its own records.
    #[cold]
    pub(super) fn create(context: &Context, arena: usize) -> Option<&'static mut Self> {
        let mut records = Records::new();
        let at = records.permanent(&context.space, size_of::<Self>())?;
        let pool = Self {
            quarantine: Quarantine::new(context, &mut records)?,
            waiting: Waiting::new(),
            // SAFETY: see `Part`.
            parts: unsafe { records.array(&context.space, context.partitions.count()) }?,
            recent: Recent::new(&context.space, &mut records)?,
            records,
            random: context.new_stream(),
            arena: arena as u8,
            regions: List::new(),
            aging: List::new(),
            quarantined: 0,
            idle: 0,
            cold_taken: 0,
            block_bytes: 0,
            slab_bytes: 0,
            next_patrolled: None,
            patrolled_tail: 0,
        };
        // SAFETY: set aside above, for good.
        unsafe {
            at.ptr::<Self>().write(pool);
            Some(&mut *at.ptr())
        }
    }

    pub(super) fn arena(&self) -> usize {
        self.arena.into()
    }

    pub(super) fn usage(&self) -> Usage {
        let Self { block_bytes: used, idle, quarantined, cold_taken: cold, .. } = *self;
        Usage {
            used,
            idle,
            gaps: 0,
            quarantined: quarantined + self.waiting.unpinned_bytes(),
            cold,
        }
    }

    /// Counts `extent` as longer by `bytes`, which wrap round for shorter.
    pub(super) fn count(&mut self, extent: Ref<Extent>, bytes: usize) {
        let total = match extent.state.get() {
            State::Busy => {
                extent.region.block_bytes.update(|total| total.wrapping_add(bytes));
                &mut self.block_bytes
            }
            State::Slab => &mut self.slab_bytes,
            _ => return,
        };
        *total = total.wrapping_add(bytes);
    }

    pub(super) fn free_lists(&mut self, region: Ref<Region>) -> &mut FreeLists {
        &mut self.parts[region.partition.index()].free
    }

    pub(super) fn record(
        &mut self,
        context: &Context,
        span: Span,
        state: State,
        region: Ref<Region>,
    ) -> Option<Ref<Extent>> {
        self.records.create(&context.space, Extent::new(span, state, region, self.arena), 0)
    }

    /// Every extent, in no order.
    pub fn extents(&self) -> impl Iterator<Item = Ref<Extent>> {
        self.regions.iter().flat_map(Ref::extents)
    }

    /// The guards at the ends of regions, which are no extents, with their partitions.
    pub fn outer_guards(&self) -> impl Iterator<Item = (Span, Partition)> {
        let of = |region: Ref<Region>| region.mapping.get().guards().map(|g| (g, region.partition));
        self.regions.iter().flat_map(of)
    }

    pub fn extent_at(&self, at: Addr) -> Option<Ref<Extent>> {
        self.regions.iter().find_map(|region| region.extent_at(at))
    }

    /// A busy extent of a region of `partition`, with its data behind a random pad. The pad hides a
    /// block's offset, not who its neighbour is.
    pub fn take(
        &mut self,
        context: &Context,
        partition: Partition,
        request: Request,
    ) -> Option<(Ref<Extent>, Contents)> {
        // At least a granule, so that each block has an entry in the map.
        let body = round_up(request.room + CANARY, PAD_STEP).max(GRANULE);
        let least = request.align + body;
        let longest_pad = context.options.pad_choices(request.size) * PAD_STEP;
        let free = self
            .find_warm(partition, least)
            .or_else(|| self.parts[partition.index()].free.find(least))
            .or_else(|| self.grow(context, partition, least + longest_pad))?;
        self.bound(context, free, least + longest_pad)?;
        let span = free.span.get();
        let spare = (span.len - least).min(longest_pad - PAD_STEP);
        let pad = PAD_STEP + self.random.below(spare / PAD_STEP + 1) * PAD_STEP;
        let start = (span.start + pad).align_up(request.align);
        let len = start + body - span.start;
        // What a longer pad might have used stays in the extent: a hole is then reused, and
        // checked, as a whole. So does the rest of a chunk that is too long to share.
        let whole = span.len - len < longest_pad || span.len >= context.options.guard_gap;
        let (extent, contents) =
            self.split(context, free, if whole { span.len } else { len }, State::Busy)?;
        extent.header.set_data(Span::new(start, request.size));
        extent.header.room_end.set(start + body);
        extent.header.partition.set(request.partition);
        Some((extent, contents))
    }

    /// Whether [`Self::take_slab`] would find memory that is mostly resident.
    pub fn has_warm_slab(&mut self, partition: Partition, least: usize) -> bool {
        self.find_warm(partition, least + GRANULE).is_some()
    }

    /// An extent whose data is `least` to `most` bytes of whole granules.
    pub fn take_slab(
        &mut self,
        context: &Context,
        partition: Partition,
        least: usize,
        most: usize,
    ) -> Option<(Ref<Extent>, Contents)> {
        // A short slab wastes more at its ends, which only saving page faults is worth.
        let free = self
            .find_warm(partition, least + GRANULE)
            .or_else(|| self.parts[partition.index()].free.find(least.max(most / 2) + GRANULE))
            .or_else(|| self.parts[partition.index()].free.find(least + GRANULE))
            .or_else(|| self.grow(context, partition, least + GRANULE))?;
        self.bound(context, free, least + GRANULE)?;
        let granules = free.span.get().inner(GRANULE);
        let data = granules.head(granules.len.min(most));
        let len = data.end() - free.span.get().start;
        let (extent, contents) = self.split(context, free, len, State::Slab)?;
        extent.header.set_data(data);
        Some((extent, contents))
    }

    /// A close fit if its front is mostly resident, or else a recently freed extent whose front is.
    fn find_warm(&mut self, partition: Partition, least: usize) -> Option<Ref<Extent>> {
        let is_warm = |free: &Ref<Extent>| {
            free.warm.get() == free.len()
                || free.region.bytes(free.span.get().head(least), Page::Warm) >= least / 2
        };
        let fits = |extent: &Ref<Extent>| {
            extent.is_free() && extent.len() >= least && extent.region.partition == partition
        };
        let closest = self.parts[partition.index()].free.find(least)?;
        let recent = self.aging.iter_from_back().take(RECENT).filter(fits);
        core::iter::once(closest).chain(recent).find(is_warm)
    }

    /// Makes an extent of the first `len` bytes of `free`, or of all of it if little would remain.
    fn split(
        &mut self,
        context: &Context,
        free: Ref<Extent>,
        len: usize,
        state: State,
    ) -> Option<(Ref<Extent>, Contents)> {
        let (region, span) = (free.region, free.span.get());
        if span.len - len < GRANULE {
            let contents = self.warm_up(region, span, free);
            self.free_lists(region).remove(free);
            free.state.set(state);
            self.count(free, span.len);
            region.busy.update(|count| count + 1);
            return Some((free, contents));
        }
        let extent = self.record(context, span.head(0), state, region)?;
        match free.left.get() {
            Some(left) => left.join(Some(extent)),
            None => region.first.set(Some(extent)),
        }
        extent.join(Some(free));
        region.busy.update(|count| count + 1);
        Some((extent, self.extend(context, extent, len)?))
    }

    /// Lengthens an extent by at least `len` bytes of its right neighbour, if that is free.
    pub fn extend(
        &mut self,
        context: &Context,
        extent: Ref<Extent>,
        len: usize,
    ) -> Option<Contents> {
        let free = extent.right.get().filter(|right| right.is_free() && right.len() >= len)?;
        let (region, span) = (free.region, free.span.get());
        let taken = if span.len - len < GRANULE { span } else { span.head(len) };
        let contents = self.warm_up(region, taken, free);
        self.count(extent, taken.len);
        self.free_lists(region).remove(free);
        if taken == span {
            self.absorb(context, extent, free);
        } else {
            extent.span.set(Span::between(extent.span.get().start, taken.end()));
            free.span.set(span.tail(span.len - len));
            self.free_lists(region).insert(free);
        }
        Some(contents)
    }

    /// Accounts for handing out `taken`, the front of `free`.
    fn warm_up(&mut self, region: Ref<Region>, taken: Span, free: Ref<Extent>) -> Contents {
        let pages = region.pages(taken);
        let mut contents = Contents { used: taken, unbacked: false };
        let mut cold = 0;
        if !pages.iter().fold(true, |all, page| all & (page.get() == Page::Warm)) {
            cold = taken.len - region.bytes(taken, Page::Warm);
            let used = region.last_run(taken, |page| matches!(page, Page::Warm | Page::Purged));
            contents.used = Span::between(taken.start, used.map_or(taken.start, Span::end));
            contents.unbacked = cold > region.bytes(taken, Page::Primed) + 2 * GRANULE;
            region.mark(taken, Page::Warm);
        }
        self.cold_taken += cold;
        let left_warm = free.warm.get().saturating_sub(taken.len - cold);
        self.set_warm(free, left_warm.min(free.len() - taken.len));
        contents
    }

    pub(super) fn set_warm(&mut self, extent: Ref<Extent>, warm: usize) {
        let before = extent.warm.replace(warm);
        self.idle = self.idle - before + warm;
        match (before, warm) {
            (0, 1..) => self.aging.push_back(extent),
            (1.., 0) => {
                if self.next_patrolled == Some(extent) {
                    (self.next_patrolled, self.patrolled_tail) = (self.aging.after(extent), 0);
                }
                self.aging.remove(extent);
            }
            _ => {}
        }
    }

    /// Makes `extent` the newest in `aging`.
    fn refresh(&mut self, extent: Ref<Extent>, warm: usize) {
        self.set_warm(extent, 0);
        self.set_warm(extent, warm);
    }

    /// Merges `right`, which is in no free list, into `left`.
    fn absorb(&mut self, context: &Context, left: Ref<Extent>, right: Ref<Extent>) {
        self.set_warm(right, 0);
        if self.waiting.next_read == Some(right) {
            self.waiting.next_read = Some(left);
        }
        left.span.set(Span::between(left.span.get().start, right.span.get().end()));
        left.join(right.right.get());
        // SAFETY: no list or neighbour holds it any more.
        unsafe { self.records.destroy(&context.space, right) };
    }

    /// Frees `extent`, and merges it left, then right.
    pub fn release(&mut self, context: &Context, mut extent: Ref<Extent>) {
        self.count(extent, extent.len().wrapping_neg());
        let region = extent.region;
        let whole = extent.warm.get() == extent.len();
        let mut warm =
            if whole { extent.len() } else { region.bytes(extent.span.get(), Page::Warm) };
        if let Some(left) = extent.left.get().filter(|left| left.is_free()) {
            self.free_lists(region).remove(left);
            warm += left.warm.get();
            self.absorb(context, left, extent);
            extent = left;
        }
        if let Some(right) = extent.right.get().filter(|right| right.is_free()) {
            self.free_lists(region).remove(right);
            warm += right.warm.get();
            self.absorb(context, extent, right);
        }
        extent.state.set(State::Free);
        self.free_lists(region).insert(extent);
        self.refresh(extent, warm);
        region.busy.update(|count| count - 1);
        // An empty region with warm bytes waits in `aging`; one without has no reason to stay.
        if region.busy.get() == 0 && warm == 0 {
            self.unmap(context, region);
        }
    }

    /// Panics unless the invariants hold. Returns how many records the pool has.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self) -> usize {
        let mut mapped = std::vec![0; self.parts.len()];
        for region in self.regions.iter() {
            mapped[region.partition.index()] += region.body().len;
            let (mut end, mut left) = (region.body().start, None::<Ref<Extent>>);
            for extent in region.extents() {
                assert!(extent.span.get().start == end && extent.len() > 0);
                assert!(extent.left.get() == left && extent.region == region);
                assert!(!(extent.is_free() && left.is_some_and(|left| left.is_free())));
                let unused = matches!(extent.state.get(), State::Free | State::Quarantined);
                assert!(extent.warm.get() <= if unused { extent.len() } else { 0 });
                (end, left) = (extent.span.get().end(), Some(extent));
            }
            assert!(end == region.body().end() || region.first.get().is_none());
            let busy =
                region.extents().filter(|b| !matches!(b.state.get(), State::Free | State::Guard));
            assert_eq!(busy.count(), region.busy.get());
        }
        assert!(self.parts.iter().map(|part| part.mapped).eq(mapped));
        self.parts.iter().for_each(|part| part.free.check());
        let is_waiting = |extent: &Ref<Extent>| extent.state.get() == State::Quarantined;
        let waiting = || self.quarantine.iter().chain(self.waiting.iter());
        assert!(waiting().all(|extent| is_waiting(&extent)));
        assert_eq!(waiting().count(), self.extents().filter(is_waiting).count());
        assert_eq!(self.quarantined, self.quarantine.iter().map(|e| e.len()).sum::<usize>());
        let listed = self.parts.iter().flat_map(|part| part.free.iter()).count();
        assert_eq!(listed, self.extents().filter(|extent| extent.is_free()).count());
        assert_eq!(self.aging.iter().count(), self.extents().filter(|b| b.warm.get() > 0).count());
        assert_eq!(self.idle, self.aging.iter().map(|extent| extent.warm.get()).sum::<usize>());
        self.extents().count()
    }
}
