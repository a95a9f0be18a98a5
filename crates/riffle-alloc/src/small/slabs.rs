//! An arena's slabs: made when slots run out, and freed when all of theirs are back.

use super::class::{CLASSES, Layout};
use super::slab::{All, Loose, Occupied, Slab, Warmth};
use super::slab_lists::SlabLists;
use super::slot::effort_to_check;
use super::{Bin, Slot};
use crate::addr::{Addr, KIB, Span, round_up};
use crate::call::Call;
use crate::context::Context;
use crate::large::{Large, SlabRequest};
use crate::os::Advice;
use crate::os::vector::prefetch;
use crate::retention::Usage;
use crate::sync::Affinity;
use crate::vm::{Entry, GRANULE, List, Ref};
use core::mem::MaybeUninit;

/// A bin that caches have drawn on more often than this is likely to use all of a new slab.
const FEW_DRAWS: usize = 3;
/// Backing this much in one call is cheaper than a fault for each page.
const WORTH_A_CALL: usize = 16 * KIB;

/// Which slots are wanted, and where a new slab for them comes from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub bin: Bin,
    pub layout: Layout,
    pub large: &'a Large,
    pub affinity: &'a Affinity,
}

pub struct Slabs {
    bins: &'static mut [SlabLists],
    arena: u8,
    /// The patrol visits the front next, once it has made up for the bytes that it checked ahead.
    all: List<Slab, All>,
    patrolled_ahead: usize,
    /// Only under the option `scan`.
    occupied: List<Slab, Occupied>,
    next_scanned: Option<Ref<Slab>>,
    /// The length of all the slots that have ceased to wait for their first scan. It wraps round.
    pub scanned_bytes: usize,
    /// The slabs that have had enough slots back for a look at their pages, longest waiting first.
    loose: List<Slab, Loose>,
    /// The length of all slots that are out.
    pub out_bytes: usize,
    /// The length of all slabs, less their purged pages.
    pub bytes: usize,
    /// For each class, the memory of closed stacks. Each holds the address of the next.
    pub spare_stacks: [Addr; CLASSES],
}

fn keeps_empty_slabs(context: &Context) -> bool {
    context.options.isolate_sizes || context.options.scan
}

impl Slabs {
    #[cold]
    pub fn create(context: &Context, large: &Large, arena: usize) -> Option<&'static mut Self> {
        let count = Bin::count(context);
        let at = large.metadata(context, size_of::<Self>() + count * size_of::<SlabLists>())?;
        // SAFETY: set aside for good, and zeroed: see `SlabLists`.
        unsafe {
            at.ptr::<Self>().write(Self {
                bins: core::slice::from_raw_parts_mut((at + size_of::<Self>()).ptr(), count),
                arena: arena as u8,
                all: List::new(),
                patrolled_ahead: 0,
                occupied: List::new(),
                next_scanned: None,
                scanned_bytes: 0,
                loose: List::new(),
                out_bytes: 0,
                bytes: 0,
                spare_stacks: [Addr::NULL; _],
            });
            Some(&mut *at.ptr())
        }
    }

    pub fn arena(&self) -> usize {
        self.arena.into()
    }

    pub fn all(&self) -> impl Iterator<Item = Ref<Slab>> {
        self.all.iter()
    }

    /// Goes over the slabs that are not empty, which may come and go meanwhile.
    pub fn next_to_scan(&mut self, is_first: bool) -> Option<Ref<Slab>> {
        let slab = if is_first { self.occupied.front() } else { self.next_scanned }?;
        self.next_scanned = self.occupied.after(slab);
        if let Some(next) = self.next_scanned {
            (0..8).for_each(|line| prefetch(next.addr() + 64 * line));
        }
        Some(slab)
    }

    /// Purged pages that come back into use are not told as cold: purging others to make up for
    /// them would go on for ever.
    pub fn usage(&self) -> Usage {
        Usage { used: self.out_bytes, gaps: self.bytes - self.out_bytes, ..Usage::default() }
    }

    /// Fills `slots` as far as memory allows, and returns how many there are.
    pub fn take(
        &mut self,
        context: &Context,
        source: Source,
        slots: &mut [MaybeUninit<Slot>],
    ) -> usize {
        let (bin, mut count) = (source.bin.index(), 0);
        self.bins[bin].draws += 1;
        while count < slots.len() {
            let slab = self.bins[bin].front(Warmth::Warm).or_else(|| {
                let cold = self.bins[bin].front(Warmth::Cold);
                self.add(context, source, slots.len() - count, cold.is_some()).or(cold)
            });
            let Some(slab) = slab else { break };
            let revived = slab.warm_up();
            if revived >= WORTH_A_CALL {
                context.space.advise(slab.area, Advice::WillWrite);
            }
            self.bytes += revived;
            count += slab.take(&mut slots[count..]);
            self.refile(context, slab);
        }
        self.out_bytes += count * source.layout.len();
        count
    }

    /// A new slab, which is in no list of its bin yet. A bin's first is just long enough for `wanted`
    /// slots, and each later one as long as all before it.
    fn add(
        &mut self,
        context: &Context,
        Source { bin, layout, large, affinity }: Source,
        wanted: usize,
        only_if_resident: bool,
    ) -> Option<Ref<Slab>> {
        let (lists, partition) = (&mut self.bins[bin.index()], context.source_for(bin.partition()));
        let enough = round_up((wanted.max(7) + 1) * layout.len(), GRANULE);
        // Between scans a bin uses all the slots that it has.
        let growth =
            if context.options.scan { round_up(lists.bytes / 4, GRANULE) } else { lists.bytes };
        let most = growth.max(enough).min(layout.longest_slab());
        let request = SlabRequest {
            partition,
            least: layout.short_slab().min(most),
            most,
            resident: only_if_resident.then(|| layout.short_slab()),
        };
        let (slab, contents) = large.take_slab(context, affinity, request, |records, extent| {
            Slab::create(context, records, extent, (bin, layout.len()), self.arena)
        })?;
        if contents.unbacked && lists.draws > FEW_DRAWS && slab.area.len >= WORTH_A_CALL {
            context.space.advise(slab.area, Advice::WillWrite);
        }
        // Otherwise it was wiped when freed, and each slot is checked as it is drawn.
        if !context.options.wipe {
            // SAFETY: the slab's own memory, with no slot out.
            unsafe { context.space.wiper.wipe_sparse(contents.used.overlap(slab.area)) };
        }
        lists.bytes += slab.area.len;
        self.bytes += slab.area.len;
        self.all.push_back(slab);
        Some(slab)
    }

    /// Follows a change in `slab`.
    pub fn refile(&mut self, context: &Context, slab: Ref<Slab>) {
        self.bins[slab.bin().index()].refile(slab);
        self.set_loose(slab, slab.has_loosened(context.space.page));
        if context.options.scan {
            self.set_occupied(slab, !slab.is_empty());
        }
    }

    fn set_occupied(&mut self, slab: Ref<Slab>, is_occupied: bool) {
        match (slab.is_listed_occupied(), is_occupied) {
            (false, true) => self.occupied.push_back(slab),
            (true, false) => {
                if self.next_scanned == Some(slab) {
                    self.next_scanned = self.occupied.after(slab);
                }
                self.occupied.remove(slab);
            }
            _ => {}
        }
    }

    fn set_loose(&mut self, slab: Ref<Slab>, is_loose: bool) {
        match (slab.is_listed_loose(), is_loose) {
            (false, true) => self.loose.push_back(slab),
            (true, false) => self.loose.remove(slab),
            _ => {}
        }
    }

    /// Takes back some of the leading slots, the first of which is `slab`'s. Returns how many.
    pub fn put_back(
        &mut self,
        context: &Context,
        large: &Large,
        slab: Ref<Slab>,
        slots: &[Slot],
    ) -> usize {
        let count = slab.put_back(slots);
        self.out_bytes -= count * slab.slot_len();
        self.settle(context, large, slab);
        count
    }

    /// Follows a fall in what `slab` has out.
    pub fn settle(&mut self, context: &Context, large: &Large, slab: Ref<Slab>) {
        // A scan frees at once what is about to be used again.
        let expected = context.retention.between_scans();
        if slab.is_empty()
            && !context.options.isolate_sizes
            && self.bytes - self.out_bytes >= expected
        {
            return self.remove(context, large, slab);
        }
        // After frees in random order, a few slots in quarantine can hold on to most slabs.
        if self.bytes.saturating_sub(context.options.keep / 6 + expected) / 4 > self.out_bytes
            && slab.out.get() <= slab.out_when_purged.get() / 2
            && slab.is_sparse(context.space.page)
            && context.retention.may_give_back()
        {
            self.bytes -= slab.purge(context);
        }
        self.refile(context, slab);
        // With scans, taking turns would have a program cycle through every slab that it ever needed.
        if context.options.scan {
            self.bins[slab.bin().index()].bring_forward(slab);
        }
    }

    fn remove(&mut self, context: &Context, large: &Large, slab: Ref<Slab>) {
        self.set_occupied(slab, false);
        self.all.remove(slab);
        self.set_loose(slab, false);
        let lists = &mut self.bins[slab.bin().index()];
        lists.file(slab, None);
        lists.bytes -= slab.area.len;
        self.bytes -= slab.area.len - slab.purged.get();
        context.map.set(slab.area, |_| Entry::FREED);
        let purged = slab.purged_pages(context.space.page);
        // SAFETY: in no list, and no slot of it is out.
        unsafe { large.release_slab(context, slab.extent, slab, purged) };
    }

    /// Frees the empty slabs that have been kept.
    pub fn remove_empty(&mut self, context: &Context, large: &Large) {
        let mut next = self.all.front().filter(|_| keeps_empty_slabs(context));
        while let Some(slab) = next {
            next = self.all.after(slab);
            if slab.is_empty() {
                self.remove(context, large, slab);
            }
        }
    }

    /// Checks about `bytes` of the slots that have been used and have come back.
    pub fn patrol(&mut self, context: &Context, bytes: usize) {
        let first = self.all.front();
        while self.patrolled_ahead < bytes
            && let Some(slab) = self.all.turn()
        {
            let len = slab.slot_len();
            self.patrolled_ahead += 4 * effort_to_check(0);
            for number in slab.unused_numbers() {
                let slot = slab.slot(number);
                self.patrolled_ahead += effort_to_check(0) / 4;
                if slot.last_data().is_none() || slab.touches_purged(Span::new(slot.at, len)) {
                    continue;
                }
                self.patrolled_ahead += effort_to_check(len);
                if let Some(mistake) = slot.damage_after_free(context, len) {
                    mistake.report_locked(Call::Sweep);
                    slab.retire(number);
                    self.out_bytes += len;
                    self.refile(context, slab);
                }
            }
            self.patrolled_ahead += self.check_waiting(context, slab);
            if self.all.front() == first {
                break;
            }
        }
        self.patrolled_ahead = self.patrolled_ahead.saturating_sub(bytes);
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

    /// Panics unless the counts and lists agree.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self, context: &Context) {
        let all: std::vec::Vec<_> = self.all().collect();
        assert!(all.iter().all(|slab| slab.arena == self.arena));
        let count = |is: &dyn Fn(&Slab) -> bool| all.iter().filter(|slab| is(slab)).count();
        let sum = |of: &dyn Fn(Ref<Slab>) -> usize| all.iter().copied().map(of).sum::<usize>();
        let listed: usize = self.bins.iter().map(SlabLists::check).sum();
        assert_eq!(listed, count(&|slab| slab.room() > 0));
        assert_eq!(self.loose.iter().count(), count(&|slab| slab.has_loosened(context.space.page)));
        assert_eq!(
            self.occupied.iter().count(),
            count(&|it| context.options.scan && !it.is_empty())
        );
        assert!(keeps_empty_slabs(context) || count(&Slab::is_empty) == 0);
        assert_eq!(self.bins.iter().map(|bin| bin.bytes).sum::<usize>(), sum(&|s| s.area.len));
        assert_eq!(self.bytes, sum(&|slab| slab.area.len - slab.purged.get()));
        assert_eq!(self.out_bytes, sum(&|slab| slab.check()));
    }
}
