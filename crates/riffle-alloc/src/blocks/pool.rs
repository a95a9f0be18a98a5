//! Split on allocation, merge on free.
//!
//! Invariants: a region's blocks tile it; no two free blocks touch; a block is in a bin exactly
//! when it is free, and in `aging` exactly when `warm > 0`; `idle` is the sum of `warm`.

use super::bins::Bins;
use super::block::Age;
use super::recent::Recent;
use super::region::{Page, Region, Zone};
use super::{Block, Request, Role};
use crate::addr::{Addr, Span, round_up};
use crate::ground::{GRANULE, Ground, List, Ref, Space, Store};
use crate::random::Random;

/// How many freed blocks to look through before settling for page faults.
const RECENT: usize = 64;

/// What newly taken memory may hold.
#[derive(Clone, Copy)]
pub struct Contents {
    /// The part that has been handed out before; the rest is known to be zero.
    pub used: Span,
    /// Whether much of it has no memory behind it.
    pub unbacked: bool,
}

pub struct Pool {
    pub store: Store,
    pub random: Random,
    pub recent: Recent,
    pub(super) bins: &'static mut [Bins; 2],
    pub(super) regions: List<Region>,
    pub(super) aging: List<Block, Age>,
    /// Bytes mapped, for each zone.
    pub(super) mapped: [usize; 2],
    /// Bytes of memory behind free and delayed blocks.
    pub idle: usize,
    /// Bytes that were not warm when taken, since the owner last cleared this.
    pub cold_taken: usize,
}

impl Pool {
    pub fn new(space: &Space, mut store: Store, random: Random) -> Option<Self> {
        let bins = store.permanent(space, size_of::<[Bins; 2]>())?;
        Some(Self {
            recent: Recent::new(space, &mut store)?,
            store,
            random,
            // SAFETY: ours for good, and zero bytes are empty bins.
            bins: unsafe { &mut *bins.ptr() },
            regions: List::new(),
            aging: List::new(),
            mapped: [0; 2],
            idle: 0,
            cold_taken: 0,
        })
    }

    /// Whether this pool has outgrown a small program's needs.
    pub fn is_large(&self) -> bool {
        self.mapped[Zone::Narrow as usize] > super::growth::HUGE_PAGE
    }

    /// Every block, in no order.
    pub fn blocks(&self) -> impl Iterator<Item = Ref<Block>> {
        self.regions.iter().flat_map(Ref::blocks)
    }

    pub fn block_at(&self, at: Addr) -> Option<Ref<Block>> {
        self.regions.iter().find_map(|region| region.block_at(at))
    }

    /// A busy block with its `data` placed.
    pub fn take(&mut self, ground: &Ground, request: Request) -> Option<(Ref<Block>, Contents)> {
        let zone = request.zone(ground);
        let (unit, guard) = match zone {
            Zone::Narrow => (1, 0),
            Zone::Wide => (ground.space.page, ground.space.page),
        };
        let least = round_up(request.least(), unit) + guard;
        let longest_pad = request.longest_pad(ground);
        let free = self
            .find_warm(zone, least)
            .or_else(|| self.find(ground, zone, least, least + longest_pad))?;
        let span = free.span.get();
        let (data, end) = request.place(span.head(span.len - guard), ground, &mut self.random);
        let len = end.align_up(unit) + guard - span.start;
        // What a longer pad might have used stays in the block: a hole is then reused, and
        // checked, as a whole.
        let len = if span.len - len < longest_pad { span.len } else { len };
        let (block, contents) = self.split(ground, free, len, Role::Busy)?;
        block.data.set(data);
        Some((block, contents))
    }

    /// Whether [`Self::take_slab`] would find memory that is mostly resident.
    pub fn has_warm_slab(&mut self, least: usize) -> bool {
        self.find_warm(Zone::Narrow, least + GRANULE).is_some()
    }

    /// A block whose `data` is `least` to `most` bytes of whole granules.
    pub fn take_slab(
        &mut self,
        ground: &Ground,
        least: usize,
        most: usize,
    ) -> Option<(Ref<Block>, Contents)> {
        // A short slab wastes more at its ends, which only saving page faults is worth.
        let free = self
            .find_warm(Zone::Narrow, least + GRANULE)
            .or_else(|| self.bins[Zone::Narrow as usize].find(most / 2 + GRANULE))
            .or_else(|| self.find(ground, Zone::Narrow, least + GRANULE, 0))?;
        let granules = free.span.get().inner(GRANULE);
        let data = granules.head(granules.len.min(most));
        let len = data.end() - free.span.get().start;
        let (block, contents) = self.split(ground, free, len, Role::Slab)?;
        block.data.set(data);
        Some((block, contents))
    }

    /// A close fit if its front is mostly resident, or else a recently freed block whose front is.
    fn find_warm(&mut self, zone: Zone, least: usize) -> Option<Ref<Block>> {
        let is_warm = |free: &Ref<Block>| {
            let front = |region: Ref<Region>| region.bytes(free.span.get().head(least), Page::Warm);
            free.warm.get() == free.len() || free.region.map_or(0, front) >= least / 2
        };
        let fits = |block: &Ref<Block>| {
            block.is_free()
                && block.len() >= least
                && block.region.is_some_and(|region| region.zone == zone)
        };
        let closest = self.bins[zone as usize].find(least)?;
        let recent = self.aging.iter_from_back().take(RECENT).filter(fits);
        core::iter::once(closest).chain(recent).find(is_warm)
    }

    fn find(
        &mut self,
        ground: &Ground,
        zone: Zone,
        least: usize,
        wish: usize,
    ) -> Option<Ref<Block>> {
        self.bins[zone as usize].find(least).or_else(|| {
            self.grow(ground, zone, least.max(wish))?;
            self.bins[zone as usize].find(least)
        })
    }

    /// Makes a block of the first `len` bytes of `free`, or of all of it if little would remain.
    fn split(
        &mut self,
        ground: &Ground,
        free: Ref<Block>,
        len: usize,
        role: Role,
    ) -> Option<(Ref<Block>, Contents)> {
        let region = free.region?;
        let empty = Block::new(free.span.get().head(0), role, free.region);
        let block = self.store.create(&ground.space, empty, 0)?;
        if let Some(left) = free.left.get() {
            left.join(Some(block));
        }
        block.join(Some(free));
        region.busy.update(|count| count + 1);
        Some((block, self.extend(ground, block, len)?))
    }

    /// Lengthens a block by at least `len` bytes of its right neighbour, if that is free.
    pub fn extend(&mut self, ground: &Ground, block: Ref<Block>, len: usize) -> Option<Contents> {
        let free = block.free_neighbour(len)?;
        let (region, span) = (free.region?, free.span.get());
        let taken = if span.len - len < GRANULE { span } else { span.head(len) };
        let contents = self.warm_up(region, taken, free);
        self.bins[region.zone as usize].remove(free);
        if taken == span {
            self.absorb(ground, block, free);
        } else {
            block.span.set(Span::between(block.span.get().start, taken.end()));
            free.span.set(span.tail(span.len - len));
            self.bins[region.zone as usize].insert(free);
        }
        Some(contents)
    }

    /// Accounts for handing out `taken`, the front of `free`.
    fn warm_up(&mut self, region: Ref<Region>, taken: Span, free: Ref<Block>) -> Contents {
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

    pub(super) fn set_warm(&mut self, block: Ref<Block>, warm: usize) {
        let before = block.warm.replace(warm);
        self.idle = self.idle - before + warm;
        match (before, warm) {
            (0, 1..) => self.aging.push_back(block),
            (1.., 0) => self.aging.remove(block),
            _ => {}
        }
    }

    /// Makes `block` the newest in `aging`.
    fn refresh(&mut self, block: Ref<Block>, warm: usize) {
        self.set_warm(block, 0);
        self.set_warm(block, warm);
    }

    /// Merges `right`, which is in no bin, into `left`.
    fn absorb(&mut self, ground: &Ground, left: Ref<Block>, right: Ref<Block>) {
        self.set_warm(right, 0);
        left.span.set(Span::between(left.span.get().start, right.span.get().end()));
        left.join(right.right.get());
        // SAFETY: no list or neighbour holds it any more.
        unsafe { self.store.destroy(&ground.space, right) };
    }

    /// Notes that the program has freed `block`, and whether its pages were purged for that.
    pub fn delay(&mut self, ground: &Ground, block: Ref<Block>, purged: bool) {
        self.recent.note(block.data.get());
        block.role.set(Role::Delayed);
        match block.region {
            Some(region) if purged => {
                region.mark(block.span.get().inner(ground.space.page), Page::Purged)
            }
            _ => self.set_warm(block, block.len()),
        }
    }

    /// Frees `block`, and merges it left, then right.
    pub fn release(&mut self, ground: &Ground, mut block: Ref<Block>) {
        let Some(region) = block.region else { return };
        let whole = block.warm.get() == block.len();
        let mut warm = if whole { block.len() } else { region.bytes(block.span.get(), Page::Warm) };
        if let Some(left) = block.left.get().filter(|left| left.is_free()) {
            self.bins[region.zone as usize].remove(left);
            warm += left.warm.get();
            self.absorb(ground, left, block);
            block = left;
        }
        if let Some(right) = block.right.get().filter(|right| right.is_free()) {
            self.bins[region.zone as usize].remove(right);
            warm += right.warm.get();
            self.absorb(ground, block, right);
        }
        block.role.set(Role::Free);
        self.bins[region.zone as usize].insert(block);
        self.refresh(block, warm);
        self.leave(ground, region, warm);
    }

    /// Leaves a purged block, whose guard could not be lifted, unused for as long as its region.
    pub fn abandon(&mut self, ground: &Ground, block: Ref<Block>) {
        let Some(region) = block.region else { return };
        block.role.set(Role::Guard);
        region.protected.update(|count| count + block.protected());
        self.leave(ground, region, 0);
    }

    /// An empty region with warm bytes waits in `aging`; one without has no reason to stay.
    fn leave(&mut self, ground: &Ground, region: Ref<Region>, warm: usize) {
        region.busy.update(|count| count - 1);
        if region.busy.get() == 0 && warm == 0 {
            self.unmap(ground, region);
        }
    }

    /// Panics unless the invariants hold. Returns how many records the pool has.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self) -> usize {
        let mut mapped = [0; 2];
        for region in self.regions.iter() {
            mapped[region.zone as usize] += region.span.len;
            let (mut end, mut left) = (region.span.start, None::<Ref<Block>>);
            for block in region.blocks() {
                assert!(block.span.get().start == end && block.len() > 0);
                assert!(block.left.get() == left && block.region == Some(region));
                assert!(!(block.is_free() && left.is_some_and(|left| left.is_free())));
                let unused = matches!(block.role.get(), Role::Free | Role::Delayed);
                assert!(block.warm.get() <= if unused { block.len() } else { 0 });
                (end, left) = (block.span.get().end(), Some(block));
            }
            assert_eq!(end, region.span.end());
            let busy =
                region.blocks().filter(|b| !matches!(b.role.get(), Role::Free | Role::Guard));
            assert_eq!(busy.count(), region.busy.get());
        }
        assert_eq!(mapped, self.mapped);
        self.bins.iter().for_each(Bins::check);
        let binned = self.bins.iter().flat_map(Bins::iter).count();
        assert_eq!(binned, self.blocks().filter(|block| block.is_free()).count());
        assert_eq!(self.aging.iter().count(), self.blocks().filter(|b| b.warm.get() > 0).count());
        assert_eq!(self.idle, self.aging.iter().map(|block| block.warm.get()).sum::<usize>());
        self.regions.iter().count() + self.blocks().count()
    }
}
