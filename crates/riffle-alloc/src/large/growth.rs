//! Mapping regions, and cutting them into chunks with guards as they come into use.

use super::region::{Page, Region};
use super::{Extent, Pool, State};
use crate::addr::{KIB, MIB, Span, round_up};
use crate::context::Context;
use crate::os::Advice;
use crate::vm::{Entry, GRANULE, Guard, HUGE_PAGE, Partition, Ref, Steps, Urgency};

/// The first regions of all partitions together, which `mlockall` counts against its limit.
const FIRST_REGIONS: usize = MIB;
const USUAL_REGION: usize = 8 * MIB;
const LONGEST_SHARED: usize = 64 * MIB;
/// Programs fill blocks up to this length, but may leave most of a longer one untouched.
const SURELY_FILLED: usize = 40 * KIB;

type Lengths = Steps<12>;

impl Pool {
    /// Adds a region that has a free extent of `len` bytes.
    #[cold]
    pub(super) fn grow(
        &mut self,
        context: &Context,
        partition: Partition,
        len: usize,
    ) -> Option<Ref<Extent>> {
        let (space, options) = (&context.space, &context.options);
        let mapped = self.parts[partition.index()].mapped;
        let prime = options.huge_pages && mapped >= HUGE_PAGE && len <= SURELY_FILLED;
        let has_vacant = self.parts[partition.index()].vacant.front().is_some();
        let region = self.reopen(context, partition, len).or_else(|| {
            let unit = if prime { HUGE_PAGE } else { space.page };
            let most =
                len.saturating_mul(16).clamp(USUAL_REGION, LONGEST_SHARED).max(options.guard_gap);
            let first = (FIRST_REGIONS / options.partitions).clamp(64 * KIB, 256 * KIB);
            let usual = (mapped / 2).clamp(first, most).min(options.limit / 16);
            // A whole number of such blocks leaves no waste, and near a limit fewer may still fit.
            let counts = core::iter::successors(Some((usual / len).max(1)), |&count| {
                (count > 1).then_some(count / 2)
            });
            // Lengths come in steps, so that a block that keeps growing finds its old regions.
            let stepped = (has_vacant && len > usual).then(|| Lengths::len(Lengths::above(len)));
            let mut lens = stepped
                .into_iter()
                .chain(counts.map(|count| count * len))
                .map(|len| round_up(len, unit));
            lens.find_map(|len| self.open(context, partition, len, unit))
        })?;
        self.parts[partition.index()].mapped += region.body().len;
        self.regions.push_back(region);
        let body = region.body();
        context.map.set(region.mapping.get().whole, |_| Entry::FREED);
        // One fault for a huge page costs a quarter of the faults for its parts. The guards split
        // its mapping afterwards, and leave the memory in place.
        if prime && space.advise(body, Advice::HugePages) && space.advise(body, Advice::WillWrite) {
            region.mark(body, Page::Primed);
            // Where no guard splits a huge page, the kernel would later fill in what was purged.
            space.advise(body, Advice::NoHugePages);
        }
        let Some(free) = self.record(context, body, State::Free, region) else {
            self.unmap(context, region);
            return None;
        };
        region.first.set(Some(free));
        self.free_lists(region).insert(free);
        Some(free)
    }

    /// Maps again where the partition had a region before, so that it needs no new addresses.
    fn reopen(
        &mut self,
        context: &Context,
        partition: Partition,
        len: usize,
    ) -> Option<Ref<Region>> {
        let (space, vacant) = (&context.space, &mut self.parts[partition.index()].vacant);
        let region = vacant.iter().find(|region| region.body().len >= len)?;
        let old = region.mapping.get();
        let mapping = space.map(old.whole.start, space.page, old.body.len, 1)?;
        if context.map.cover(space, mapping.whole).is_none() {
            // SAFETY: mapped above, and shown to nobody.
            unsafe { space.unmap(mapping) };
            return None;
        }
        vacant.remove(region);
        region.mapping.set(mapping);
        region.mark(mapping.body, Page::Virgin);
        Some(region)
    }

    fn open(
        &mut self,
        context: &Context,
        partition: Partition,
        len: usize,
        align: usize,
    ) -> Option<Ref<Region>> {
        let space = &context.space;
        let mapping = space.map_region(context.windows.regions, len, align)?;
        let covered = context.map.cover(space, mapping.whole);
        let region =
            covered.and_then(|()| Region::create(space, &mut self.records, mapping, partition));
        if region.is_none() {
            // SAFETY: mapped above, and shown to nobody.
            unsafe { space.unmap(mapping) };
        }
        region
    }

    /// Sees to it that `free`, of which `len` bytes are about to be taken, lies in a chunk no
    /// longer than the option `guard_gap`, or else in one that has room for nothing more.
    #[inline]
    pub(super) fn bound(&mut self, context: &Context, free: Ref<Extent>, len: usize) -> Option<()> {
        let longest = context.options.guard_gap - context.space.page;
        if free.len() <= longest { Some(()) } else { self.cut(context, free, len, longest) }
    }

    #[cold]
    fn cut(&mut self, context: &Context, free: Ref<Extent>, len: usize, most: usize) -> Option<()> {
        let (span, region, page) = (free.span.get(), free.region, context.space.page);
        // What follows must be more than a sliver, and a whole number of such blocks wastes none.
        let drawn = (most - self.random.below(most / 2)).min(span.len - most / 4) / page * page;
        let at = (span.start + (drawn / len).max(1) * len).align_up(page);
        let rest = Span::between(at + page, span.end());
        if rest.len < GRANULE {
            return Some(());
        }
        let guard = self.record(context, Span::new(at, page), State::Guard, region)?;
        let Some(rest) = self.record(context, rest, State::Free, region) else {
            // SAFETY: in no list.
            unsafe { self.records.destroy(&context.space, guard) };
            return None;
        };
        self.free_lists(region).remove(free);
        free.span.set(Span::between(span.start, at));
        rest.join(free.right.get());
        guard.join(Some(rest));
        free.join(Some(guard));
        for part in [free, rest] {
            self.free_lists(region).insert(part);
            self.set_warm(part, region.bytes(part.span.get(), Page::Warm));
        }
        // SAFETY: a guard is never handed out.
        if unsafe { context.space.guard(at, Urgency::BetweenBlocks) } == Some(Guard::Protected) {
            region.note_protected(&guard, true);
        }
        Some(())
    }

    /// Gives the mappings that guards cost back, where markers can take their place.
    pub fn mark_guards(&mut self, context: &Context) {
        for guard in self.extents().filter(|extent| extent.is_protected.get()) {
            // SAFETY: such a guard.
            if unsafe { context.space.mark_instead(guard.span.get()) } {
                guard.region.note_protected(&guard, false);
            }
        }
    }
}
