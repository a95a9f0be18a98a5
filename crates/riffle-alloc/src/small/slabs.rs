//! An arena's slabs: made when slots run out, and freed when all of theirs are back.

use super::slab::{Loose, Warmth};
use super::slab_lists::SlabLists;
use super::{Bin, Slab, Slot};
use crate::addr::{KIB, round_up};
use crate::large::Pool;
use crate::os::Advice;
use crate::vm::{Context, Entry, GRANULE, List, Partition, Records, Ref};
use core::mem::MaybeUninit;

/// A bin that decks have drawn on more often than this is likely to use all of a new slab.
const FEW_DRAWS: usize = 3;
/// Backing this much in one call is cheaper than a fault for each page.
const WORTH_A_CALL: usize = 16 * KIB;

pub struct Slabs {
    bins: &'static mut [SlabLists],
    /// The slabs that have had enough slots back for a look at their pages, longest waiting first.
    loose: List<Slab, Loose>,
    /// The length of all slots that are live or in a deck.
    pub out_bytes: usize,
    /// The length of all slabs, less their purged pages.
    pub bytes: usize,
}

impl Slabs {
    pub fn new(context: &Context, records: &mut Records) -> Option<Self> {
        // SAFETY: see `SlabLists`.
        let bins = unsafe { records.array(&context.space, Bin::count(context)) }?;
        Some(Self { bins, loose: List::new(), out_bytes: 0, bytes: 0 })
    }

    /// Resident bytes that hold nothing.
    pub fn gaps(&self) -> usize {
        self.bytes - self.out_bytes
    }

    /// Fills `slots` as far as memory allows, and returns how many there are. New slabs are cut
    /// from the regions of `source`.
    pub fn take(
        &mut self,
        context: &Context,
        pool: &mut Pool,
        (bin, source): (Bin, Partition),
        slots: &mut [MaybeUninit<Slot>],
    ) -> usize {
        let mut count = 0;
        self.bins[bin.index()].draws += 1;
        while count < slots.len() {
            let lists = &self.bins[bin.index()];
            let slab = lists.front(Warmth::Warm).or_else(|| {
                let cold = self.bins[bin.index()].front(Warmth::Cold);
                let new = (cold.is_none() || pool.has_warm_slab(source, bin.class().short_slab()))
                    .then(|| self.add(context, pool, (bin, source), slots.len() - count));
                new.flatten().or(cold)
            });
            let Some(slab) = slab else { break };
            let revived = slab.warm_up();
            if revived >= WORTH_A_CALL {
                context.space.advise(slab.area, Advice::WillWrite);
            }
            self.bytes += revived;
            pool.cold_taken += revived;
            count += slab.take(&mut slots[count..]);
            self.refile(context, slab);
        }
        self.out_bytes += count * bin.class().slot();
        count
    }

    /// A new slab, which is in no list yet. A bin's first is just long enough for `wanted` slots,
    /// and each later one as long as all before it.
    fn add(
        &mut self,
        context: &Context,
        pool: &mut Pool,
        (bin, source): (Bin, Partition),
        wanted: usize,
    ) -> Option<Ref<Slab>> {
        let (class, lists) = (bin.class(), &mut self.bins[bin.index()]);
        let enough = round_up((wanted.max(7) + 1) * class.slot(), GRANULE);
        let most = lists.bytes.max(enough).min(class.longest_slab());
        let (extent, contents) =
            pool.take_slab(context, source, class.short_slab().min(most), most)?;
        let Some(slab) = Slab::create(context, &mut pool.records, extent, bin) else {
            pool.release(context, extent);
            return None;
        };
        if contents.unbacked && lists.draws > FEW_DRAWS && slab.area.len >= WORTH_A_CALL {
            context.space.advise(slab.area, Advice::WillWrite);
        }
        // Otherwise it was wiped when freed, and each slot is checked as it is dealt.
        if !context.options.wipe {
            // SAFETY: the slab's own memory, with no slot out.
            unsafe { context.space.wiper.wipe_sparse(contents.used.overlap(slab.area)) };
        }
        lists.bytes += slab.area.len;
        self.bytes += slab.area.len;
        Some(slab)
    }

    /// Follows a change in `slab`.
    fn refile(&mut self, context: &Context, slab: Ref<Slab>) {
        self.bins[slab.bin.index()].refile(slab);
        self.set_loose(slab, slab.has_loosened(context.space.page));
    }

    fn set_loose(&mut self, slab: Ref<Slab>, is_loose: bool) {
        match (slab.is_listed_loose(), is_loose) {
            (false, true) => self.loose.push_back(slab),
            (true, false) => self.loose.remove(slab),
            _ => {}
        }
    }

    /// Takes back some of the leading slots, the first of which is `slab`'s. Returns how many.
    /// `may_purge` is false where the program has forbidden giving memory back.
    pub fn put_back(
        &mut self,
        context: &Context,
        pool: &mut Pool,
        slab: Ref<Slab>,
        slots: &[Slot],
        may_purge: bool,
    ) -> usize {
        let count = slab.put_back(slots);
        self.out_bytes -= count * slab.bin.class().slot();
        if slab.out.get() == 0 && !context.options.isolate_sizes {
            self.remove(context, pool, slab);
            return count;
        }
        // After frees in random order, a few slots in quarantine can hold on to most slabs.
        if may_purge
            && self.bytes.saturating_sub(context.options.keep / 6) / 4 > self.out_bytes
            && slab.out.get() <= slab.out_when_purged.get() / 2
            && slab.is_sparse(context.space.page)
        {
            self.bytes -= slab.purge(context);
        }
        self.refile(context, slab);
        count
    }

    fn remove(&mut self, context: &Context, pool: &mut Pool, slab: Ref<Slab>) {
        self.set_loose(slab, false);
        let lists = &mut self.bins[slab.bin.index()];
        lists.file(slab, None);
        lists.bytes -= slab.area.len;
        self.bytes -= slab.area.len - slab.purged.get();
        context.map.set(slab.area, |_| Entry::FREED);
        let extent = slab.extent;
        // SAFETY: in no list, and no slot of it is out.
        unsafe { pool.records.destroy(&context.space, slab) };
        pool.release(context, extent);
    }

    /// Frees the empty slabs that `isolate_sizes` has kept.
    pub fn remove_empty(&mut self, context: &Context, pool: &mut Pool) {
        for index in (0..self.bins.len()).filter(|_| context.options.isolate_sizes) {
            while let Some(slab) = { self.bins[index].iter().find(|slab| slab.out.get() == 0) } {
                self.remove(context, pool, slab);
            }
        }
    }

    /// Tries to purge `bytes`, with work in proportion to them. Says whether it purged any.
    pub fn shed(&mut self, context: &Context, bytes: usize) -> bool {
        let before = self.bytes;
        for _ in 0..bytes / KIB {
            let Some(slab) = self.loose.front().filter(|_| before - self.bytes < bytes) else {
                break;
            };
            self.bytes -= slab.purge(context);
            self.refile(context, slab);
        }
        self.bytes < before
    }

    /// Panics unless the counts and lists agree with `all`, which are this arena's slabs.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self, context: &Context, all: &[Ref<Slab>]) {
        let count = |is: &dyn Fn(&Slab) -> bool| all.iter().filter(|slab| is(slab)).count();
        let sum = |of: &dyn Fn(Ref<Slab>) -> usize| all.iter().copied().map(of).sum::<usize>();
        let listed: usize = self.bins.iter().map(SlabLists::check).sum();
        assert_eq!(listed, count(&|slab| slab.room() > 0));
        assert_eq!(self.loose.iter().count(), count(&|slab| slab.has_loosened(context.space.page)));
        assert!(context.options.isolate_sizes || count(&|slab| slab.out.get() == 0) == 0);
        assert_eq!(self.bins.iter().map(|bin| bin.bytes).sum::<usize>(), sum(&|s| s.area.len));
        assert_eq!(self.bytes, sum(&|slab| slab.area.len - slab.purged.get()));
        assert_eq!(self.out_bytes, sum(&|slab| slab.check()));
    }
}
