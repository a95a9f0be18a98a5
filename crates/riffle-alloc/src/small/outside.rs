//! The small tier's figures, for a reader in another process.

use super::class::{CLASSES, Layout};
use super::quarantine::{Place, Quarantine};
use super::slabs::Slabs;
use super::stack::Stack;
use super::{Small, ThreadCache};
use crate::addr::{Addr, Span};
use crate::peek::{Gauge, Gauges, Peek};
use crate::vm::MOST_PARTITIONS;
use core::mem::offset_of;

/// Leads to the slots that caches hold. Counting those as they come and go would slow every call.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct CachedSlots {
    /// The word that holds the newest cache's address, or null.
    newest: Addr,
    layouts: Addr,
}

impl Small {
    pub fn add_gauges(&self, gauges: &mut Gauges) {
        let gauge = |offset| Gauge::in_each(&self.state.arenas.slabs, offset);
        gauges.slabs = gauge(offset_of!(Slabs, bytes));
        gauges.slots_out = gauge(offset_of!(Slabs, out_bytes));
        gauges.slots_scanned = gauge(offset_of!(Slabs, scanned_bytes));
    }

    /// It holds for as long as `self` stays where it is.
    pub fn cached_slots(&self) -> CachedSlots {
        let (newest, layouts) = (&self.state.caches.newest, self.classes.layouts());
        CachedSlots { newest: Addr::of(newest), layouts: Addr::of(layouts) }
    }
}

impl CachedSlots {
    /// Their length.
    pub fn read(self, peek: Peek) -> Option<usize> {
        // SAFETY: integers.
        let layouts = unsafe { peek.value(self.layouts, 0) }?;
        let (mut cache, mut bytes) = (Addr::new(peek.word(self.newest, 0)?), 0_usize);
        while cache != Addr::NULL {
            bytes = bytes.saturating_add(in_stacks(peek, cache)?);
            // SAFETY: integers and raw pointers.
            let quarantine: Quarantine =
                unsafe { peek.value(cache, offset_of!(ThreadCache, quarantine)) }?;
            for places in quarantine.spans() {
                bytes = bytes.saturating_add(in_places(peek, places, &layouts)?);
            }
            cache = Addr::new(peek.word(cache, offset_of!(ThreadCache, older))?);
        }
        Some(bytes)
    }
}

fn in_stacks(peek: Peek, cache: Addr) -> Option<usize> {
    // SAFETY: integers.
    let open: [u64; MOST_PARTITIONS] = unsafe { peek.value(cache, offset_of!(ThreadCache, open)) }?;
    let mut bytes = 0_usize;
    for partition in (0..MOST_PARTITIONS).filter(|&partition| open[partition] != 0) {
        let offset = size_of::<ThreadCache>() + partition * CLASSES * size_of::<Stack>();
        // SAFETY: integers and raw pointers, which `len` does not follow.
        for stack in unsafe { peek.value::<[Stack; CLASSES]>(cache, offset) }? {
            bytes = bytes.saturating_add(stack.len(stack.layout()) * stack.layout().len());
        }
    }
    Some(bytes)
}

fn in_places(peek: Peek, span: Span, layouts: &[Layout; CLASSES]) -> Option<usize> {
    const PIECE: usize = 128;
    let (count, mut bytes) = (span.len / size_of::<Place>(), 0_usize);
    for first in (0..count).step_by(PIECE) {
        let places = &mut [const { Place::empty() }; PIECE][..PIECE.min(count - first)];
        // SAFETY: integers.
        unsafe { peek.fill(span.start, first * size_of::<Place>(), places) }?;
        let lens =
            places.iter().filter_map(Place::bin).map(|bin| layouts[bin.class().index()].len());
        bytes = bytes.saturating_add(lens.sum());
    }
    Some(bytes)
}
