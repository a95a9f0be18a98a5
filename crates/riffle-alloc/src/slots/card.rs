//! A slot, as decks pass it round.

use super::{CLASSES, Class, LARGEST};
use crate::addr::{Addr, Span};
use crate::call::Family;
use crate::ground::{Entry, GRANULE, Ref};
use core::sync::atomic::{AtomicU16, Ordering::Relaxed};

/// `requested size << 3 | is a lodger << 2 | family`. Family zero means not live; the size stays,
/// for messages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SlotState(pub u16);

const LODGER: u16 = 4;
/// Sizes from here on stand for classes.
const COVERED: usize = 8000;
const _: () = assert!(LARGEST < COVERED && (COVERED + CLASSES) << 3 < 1 << 16);

impl SlotState {
    pub const NEW: Self = Self(0);
    /// A lodger covered it, so the size of its last block is lost.
    pub const UNCOVERED: Self = Self(((COVERED + CLASSES) as u16) << 3);

    #[inline(always)]
    pub fn live(size: usize, family: Family) -> Self {
        Self((size as u16) << 3 | family as u16)
    }

    #[inline(always)]
    pub fn lodger_if(self, is_lodger: bool) -> Self {
        Self(self.0 | (u16::from(is_lodger) * LODGER))
    }

    #[inline(always)]
    pub fn freed(self) -> Self {
        Self(self.0 & !3)
    }

    pub fn evicted(self) -> Self {
        Self(self.0 & !LODGER)
    }

    /// For each of a lodger's slots but the first.
    pub fn covered_by(class: Class) -> Self {
        Self(((COVERED + class.index()) as u16) << 3)
    }

    /// The class of the lodger that starts in an earlier slot and covers this one.
    pub fn cover(self) -> Option<Class> {
        Class::at(self.size().wrapping_sub(COVERED))
    }

    #[inline(always)]
    pub fn is_lodger(self) -> bool {
        self.0 & LODGER != 0
    }

    #[inline(always)]
    pub fn size(self) -> usize {
        usize::from(self.0 >> 3)
    }

    #[inline(always)]
    fn is(self, family: Family) -> bool {
        self.0 & 3 == family as u16
    }

    /// Whether it is live, of `family`, and no lodger.
    #[inline(always)]
    pub fn is_plainly(self, family: Family) -> bool {
        self.0 & (LODGER | 3) == family as u16
    }

    /// None unless live.
    pub fn family(self) -> Option<Family> {
        [Family::Malloc, Family::New, Family::NewArray].into_iter().find(|&family| self.is(family))
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Card {
    pub at: Addr,
    pub state: Ref<AtomicU16>,
}

impl Card {
    /// The card for `at`, and whether `at` is the start of its slot. The entry of each granule of
    /// a slab holds its class, the granule's number, and where the slots' states are.
    ///
    /// # Safety
    /// `entry` is the map's for `at`, and `class` is the entry's.
    #[inline(always)]
    pub unsafe fn locate(at: Addr, entry: Entry, class: Class) -> (Self, bool) {
        let (slot, is_start) = class.divide(entry.index() * GRANULE + at.bits() % GRANULE);
        // SAFETY: a slab has a state for every offset in it.
        let state = unsafe { Ref::at(entry.record() + slot * size_of::<AtomicU16>()) };
        (Self { at, state }, is_start)
    }

    /// A lodger's card, as a deck holds it: `at` is one too high, so that dealing need not wait for
    /// the state to load.
    pub fn marked(self) -> Self {
        Self { at: self.at + 1, ..self }
    }

    #[inline(always)]
    pub fn is_marked(self) -> bool {
        !self.at.is_aligned(2)
    }

    #[inline(always)]
    pub fn unmarked(self) -> Self {
        Self { at: self.at.align_down(2), ..self }
    }

    /// Its class, if it is a lodger.
    #[inline(always)]
    pub fn lodger(self) -> Option<Class> {
        self.read().is_lodger().then_some(())?;
        // SAFETY: a lodger has a second slot, and so a second state.
        let second = unsafe { Ref::<AtomicU16>::at(self.state.addr() + size_of::<AtomicU16>()) };
        SlotState(second.load(Relaxed)).cover()
    }

    /// The block that is here or was last, for messages.
    pub fn last_data(self) -> Option<Span> {
        let state = self.read();
        let is_known = ![SlotState::NEW, SlotState::UNCOVERED].contains(&state.evicted());
        is_known.then(|| Span::new(self.at, state.size()))
    }

    #[inline(always)]
    pub fn read(self) -> SlotState {
        SlotState(self.state.load(Relaxed))
    }

    #[inline(always)]
    pub fn write(self, state: SlotState) {
        self.state.store(state.0, Relaxed);
    }
}
