//! The block that holds any address, for checking a copy. This takes no lock and writes nothing
//! that matters, so it is safe in a signal handler.

use super::Heap;
use crate::addr::{Addr, Span};
use crate::block::Header;
use crate::large::Extent;
use crate::small::InSlab;
use crate::vm::Entry;

/// What an address is part of.
#[derive(Clone, Copy)]
pub enum Bounds {
    /// Not the heap's.
    Foreign,
    /// In this live block, or in the canary or padding round it.
    Live(Span),
    /// In no live block. This one was there last, if that is known.
    Freed(Option<Span>),
}

impl Heap {
    /// Whether `len` bytes at `at` are all in one live block; or if `at` is not the heap's, what
    /// `if_foreign` says. It may also be false where finding out would take a call, which would
    /// make every copy save its registers.
    #[inline(always)]
    pub fn plainly_fits(&self, at: Addr, len: usize, if_foreign: impl Fn() -> bool) -> bool {
        let map = &self.context.map;
        let fits_in = |header: &Header| {
            let left = |data: Span| data.len.checked_sub(at.bits().wrapping_sub(data.start.bits()));
            header.live_data().and_then(left).is_some_and(|left| len <= left)
        };
        // The sums below cannot overflow then.
        if len > isize::MAX as usize {
            return false;
        }
        match map.find_near(at) {
            Some(entry) => match InSlab::locate(at, entry) {
                Some(found) => found.fits(len),
                None => Extent::among(at, entry, |before| map.find_near(before))
                    .is_some_and(|extent| fits_in(&extent.header)),
            },
            None if !self.context.space.may_hold(at) => if_foreign(),
            None => self.huge.guess(at).is_some_and(|block| fits_in(&block.header)),
        }
    }

    /// How many bytes from `at` on belong to the live block that holds it: 0 elsewhere in the heap,
    /// and `usize::MAX` outside it.
    #[inline(always)]
    pub fn bytes_left(&self, at: Addr) -> usize {
        let entry = self.context.map.find(at);
        if let Some(found) = entry.and_then(|entry| InSlab::locate(at, entry)) {
            return found.bytes_left();
        }
        match self.bounds_unless_small(at, entry) {
            Bounds::Foreign => usize::MAX,
            Bounds::Live(data) if data.contains(at) => data.end() - at,
            _ => 0,
        }
    }

    /// Notes a long write by the C library, which tells how to clear a huge block.
    pub fn note_written(&self, span: Span) {
        if self.context.space.may_hold(span.start)
            && self.context.map.get(span.start) == Entry::NONE
        {
            self.huge.peek(span.start).inspect(|block| block.note_written(span));
        }
    }

    /// As [`Self::bytes_left`], with the block, for a message.
    pub fn bounds(&self, at: Addr) -> Bounds {
        match self.in_slab(at).map(InSlab::slot) {
            Some(slot) => slot.live_data().map_or(Bounds::Freed(slot.last_data()), Bounds::Live),
            None => self.bounds_unless_small(at, self.context.map.find(at)),
        }
    }

    #[inline(always)]
    fn bounds_unless_small(&self, at: Addr, entry: Option<Entry>) -> Bounds {
        if let Some(entry) = entry {
            // Only its own block's record is steady, so only that may be believed.
            let near = Extent::near(&self.context.map, at, entry);
            let holds = |data: &Span| Span::new(data.start, data.len + 16).contains(at);
            match near.and_then(|extent| extent.header.live_data()).filter(holds) {
                Some(data) => return Bounds::Live(data),
                None if entry == Entry::NONE => {}
                None => {
                    let last = near.map(|extent| extent.header.data());
                    return Bounds::Freed(last.filter(holds));
                }
            }
        }
        // The guard after a huge block's body counts as part of it.
        let before = Addr::new(at.bits().wrapping_sub(self.context.space.page));
        let find = || self.huge.peek(at).or_else(|| self.huge.peek(before));
        match self.context.space.may_hold(at).then(find).flatten() {
            None => Bounds::Foreign,
            Some(block) => match block.header.live_data() {
                Some(data) => Bounds::Live(data),
                None => Bounds::Freed(Some(block.header.data()).filter(|data| data.contains(at))),
            },
        }
    }
}
