//! Looking at the small blocks: for figures, pictures and checks.

use super::slab::Slab;
use super::slot::SlotState;
use super::{Bin, OwnCache, Small, ThreadCache};
use crate::block::{Figures, Findings, Piece, Stretch, Walker, checks};
use crate::context::Context;
use crate::vm::{GRANULE, Ref};

impl Small {
    /// Tells how many slots each cache holds of a bin. Their threads may be changing them.
    fn count_cached(&self, context: &Context, mut count: impl FnMut(Bin, usize)) {
        let mut visit = |cache: Ref<ThreadCache>| {
            for bin in cache.open_bins(context) {
                count(bin, cache.stack(bin).len(self.classes.layout(bin.class())));
            }
            let waiting = cache.quarantine.places().filter_map(|place| place.bin());
            waiting.for_each(|bin| count(bin, 1));
        };
        let registry = self.state.caches.registry.lock();
        registry.held.iter().chain(registry.parked.iter()).for_each(&mut visit);
        self.state.caches.shared.each(|shared| visit(*shared));
    }

    pub fn add_figures(&self, context: &Context, figures: &mut Figures) {
        let (mut cached, mut out, mut scanned) = (0, 0, 0_usize);
        self.count_cached(context, |bin, count| cached += count * self.slot_len(bin));
        self.state.arenas.slabs.each(|slabs| {
            out += slabs.out_bytes;
            scanned = scanned.wrapping_add(slabs.scanned_bytes);
            figures.resident += slabs.bytes;
        });
        let waiting = context.backlog.slots().wrapping_sub(scanned).cast_signed().max(0);
        figures.live += out.saturating_sub(cached + waiting.cast_unsigned());
    }

    /// Visits every slab, under its arena's lock.
    pub fn walk(&self, visit: &mut dyn FnMut(Piece)) {
        self.state.arenas.slabs.each(|slabs| slabs.all().for_each(|slab| walk_slab(slab, visit)));
    }

    /// Checks the edges of every live block, and every freed slot but those in the caches of other
    /// threads, which they may be changing.
    pub fn find_damage(&self, context: &Context, own: OwnCache, findings: &mut Findings) {
        let mut check_cache = |cache: Ref<ThreadCache>| {
            let stacked = cache.open_bins(context).flat_map(|bin| cache.stack(bin).slots());
            let waiting = cache.quarantine.places().filter_map(|place| place.get());
            for slot in stacked.copied().chain(waiting) {
                findings.add(slot.damage_after_free(context, self.slot_len(slot.bin())));
            }
        };
        own.into_iter().for_each(&mut check_cache);
        self.state.caches.registry.lock().parked.iter().for_each(&mut check_cache);
        self.state.caches.shared.each(|shared| check_cache(*shared));
        self.state.arenas.slabs.each(|slabs| {
            for (slot, is_unused) in slabs.all().flat_map(Ref::slots) {
                findings.add(match is_unused || slot.read().has(SlotState::WAITING) {
                    true => slot.damage_after_free(context, self.slot_len(slot.bin())),
                    false => checks::live_damage(context, || slot.live_data()),
                });
            }
        });
    }

    /// Panics unless the invariants hold, and `slots out = live + in caches + waiting`. Returns how
    /// many slabs there are.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self, context: &Context) -> usize {
        self.check_charges(context);
        let mut cached = std::vec![0; Bin::count(context)];
        self.count_cached(context, |bin, count| cached[bin.index()] += count);
        let (mut missing, mut count) = (std::vec![0; Bin::count(context)], 0);
        self.state.arenas.slabs.each(|slabs| {
            slabs.check(context);
            count += slabs.all().count();
            for (slot, is_unused) in slabs.all().flat_map(Ref::slots) {
                let is_known = slot.read().is_live() || slot.read().has(SlotState::WAITING);
                assert!(!(is_unused && is_known));
                missing[slot.bin().index()] += usize::from(!is_unused && !is_known);
            }
        });
        assert_eq!(missing, cached);
        count
    }
}

fn walk_slab(slab: Ref<Slab>, visit: &mut dyn FnMut(Piece)) {
    let ((span, partition), len) = (slab.extent.place(), slab.slot_len());
    let mut walker = Walker { partition, visit };
    let mut start = span.start;
    let mut stretch = Stretch { pad: slab.slot(1).at - start, ..Stretch::default() };
    for (slot, is_unused) in slab.slots() {
        if slot.at - start >= GRANULE {
            walker.stretch(start, core::mem::take(&mut stretch));
            start = slot.at;
        }
        if let Some(data) = slot.live_data() {
            (walker.visit)(Piece::Live(data));
            stretch.busy += data.len;
            stretch.pad += len - data.len;
        } else if is_unused || slot.last_data().is_none() {
            stretch.free += len;
        } else {
            stretch.quarantined += len;
        }
    }
    stretch.pad += span.end() - slab.slot(usize::from(slab.capacity) + 1).at;
    walker.stretch(start, stretch);
}
