//! A slot's address and its state, as decks hold them.

use super::{Bin, LARGEST};
use crate::addr::{Addr, Span};
use crate::call::Family;
use crate::vm::{Entry, GRANULE, Ref};
use core::sync::atomic::AtomicU16;
use core::sync::atomic::Ordering::{Relaxed, Release};

/// `requested size << 3 | has been used << 2 | family`. Family zero means not live; the size stays,
/// for messages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SlotState(pub u16);

const USED: u16 = 4;
const _: () = assert!(LARGEST << 3 < 1 << 16);

impl SlotState {
    #[inline(always)]
    pub fn live(size: usize, family: Family) -> Self {
        Self((size as u16) << 3 | USED | family as u16)
    }

    #[inline(always)]
    pub fn freed(self) -> Self {
        Self(self.0 & !3)
    }

    #[inline(always)]
    pub fn size(self) -> usize {
        usize::from(self.0 >> 3)
    }

    #[inline(always)]
    pub fn is_live(self) -> bool {
        self.0 & 3 != 0
    }

    #[inline(always)]
    pub fn is(self, family: Family) -> bool {
        self.0 & 3 == family as u16
    }

    /// None unless live.
    pub fn family(self) -> Option<Family> {
        [Family::Malloc, Family::New, Family::NewArray].into_iter().find(|&family| self.is(family))
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Slot {
    pub at: Addr,
    pub state: Ref<AtomicU16>,
}

/// Where an address lies in a slab.
#[derive(Clone, Copy)]
pub struct InSlab {
    pub bin: Bin,
    state: Ref<AtomicU16>,
    at: Addr,
    /// From the start of the slab.
    offset: usize,
    number: usize,
    pub is_slot_start: bool,
}

impl InSlab {
    /// The entry of each granule of a slab holds its bin, the granule's number, and where the
    /// slots' states are. `entry` must be the map's for `at`.
    #[inline(always)]
    pub fn locate(at: Addr, entry: Entry) -> Option<Self> {
        let (states, granule, bin) = entry.as_slab()?;
        let (bin, offset) = (Bin::at(bin), granule | (at.bits() % GRANULE));
        let (number, is_slot_start) = bin.class().divide(offset);
        // SAFETY: a slab has a state for every offset in it.
        let state = unsafe { Ref::at(states + number * size_of::<AtomicU16>()) };
        Some(Self { bin, state, at, offset, number, is_slot_start })
    }

    /// How far into its slot the address is.
    #[inline(always)]
    pub fn depth(self) -> usize {
        self.offset - self.number * self.bin.class().slot()
    }

    #[inline(always)]
    pub fn slot(self) -> Slot {
        Slot { at: self.at - self.depth(), state: self.state }
    }

    /// As [`Self::slot`], given [`Self::is_slot_start`].
    #[inline(always)]
    pub fn slot_here(self) -> Slot {
        Slot { at: self.at, state: self.state }
    }
}

impl Slot {
    /// The block that is here or was last.
    pub fn last_data(self) -> Option<Span> {
        let state = self.read();
        (state.0 & USED != 0).then(|| Span::new(self.at, state.size()))
    }

    #[inline(always)]
    pub fn read(self) -> SlotState {
        SlotState(self.state.load(Relaxed))
    }

    /// After the canary, for a check by another thread.
    #[inline(always)]
    pub fn write(self, state: SlotState) {
        self.state.store(state.0, Release);
    }
}
