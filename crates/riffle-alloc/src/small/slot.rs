//! A slot as caches hold it, and its state, which lies out of line.

use super::Bin;
use crate::addr::{Addr, Span};
use crate::block::PAD_STEP;
use crate::call::Family;
use crate::context::Context;
use crate::os::vector::{SHORT, first_nonzero, is_zero_short, wipe_short};
use crate::report::Mistake;
use crate::vm::Ref;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Relaxed, Release};

/// ```text
/// | requested size: 13 | has been used: 1 | family: 2 | the low bits of the block's address: 16 |
/// ```
/// A free clears the family and flips the address's top bit, so that no address in the slot seems
/// to lie in the block. The rest stays, for messages. The address's lowest bits, which are zero while
/// the block is live, then tell a scan how the slot stands. A live block that is *tracked* has "has been
/// used" clear, which sends its free down the slow path at no cost to any other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SlotState(pub u32);

const FLIPPED: u32 = 1 << 15;
const FAMILY: u32 = 3 << 16;
const USED: u32 = 1 << 18;
const SIZE_SHIFT: u32 = 19;

impl SlotState {
    /// `realloc` has the block, which still holds the program's data.
    pub const CLAIMED: u32 = 1;
    /// It has left the quarantine, and waits for a scan.
    pub const WAITING: u32 = 2;
    /// It waits, and a scan has found a pointer to it.
    pub const PINNED: u32 = 4;
    /// Any of these bits says that the slot holds the program's data.
    pub const IN_USE: u32 = FAMILY | Self::CLAIMED;

    #[inline(always)]
    pub fn has(self, bits: u32) -> bool {
        self.0 & bits != 0
    }

    /// For a freed block: with these of the bits for a scan, and no others.
    #[inline(always)]
    pub fn standing(self, bits: u32) -> Self {
        Self(self.0 & !(PAD_STEP as u32 - 1) | bits)
    }

    #[inline(always)]
    fn identity(start: Addr, family: Family) -> u32 {
        u32::from(start.bits() as u16) | (family as u32) << 16
    }

    #[inline(always)]
    pub fn live(data: Span, family: Family) -> Self {
        Self((data.len as u32) << SIZE_SHIFT | USED | Self::identity(data.start, family))
    }

    /// For a live block of `family`.
    #[inline(always)]
    pub fn freed(self, family: Family) -> Self {
        Self(self.0 ^ (FLIPPED | (family as u32) << 16))
    }

    #[inline(always)]
    pub fn size(self) -> usize {
        (self.0 >> SIZE_SHIFT) as usize
    }

    #[inline(always)]
    pub fn is_live(self) -> bool {
        self.0 & FAMILY != 0
    }

    /// Whether a live block of `family` that is not tracked starts at `at`, which is in the slot.
    #[inline(always)]
    pub fn starts_at(self, at: Addr, family: Family) -> bool {
        self.0 & (2 * USED - 1) == USED | Self::identity(at, family)
    }

    /// For a live block, here and below.
    #[inline(always)]
    pub fn is_tracked(self) -> bool {
        !self.has(USED)
    }

    pub fn tracked(self) -> Self {
        Self(self.0 & !USED)
    }

    #[inline(always)]
    pub fn untracked(self) -> Self {
        Self(self.0 | USED)
    }

    /// The family of the live block that starts at `at`, if one does.
    pub fn family_at(self, at: Addr) -> Option<Family> {
        let families = [Family::Malloc, Family::New, Family::NewArray];
        families.into_iter().find(|&family| self.untracked().starts_at(at, family))
    }

    /// How far into the live block an address of the slot is; past any size if it is not in it.
    #[inline(always)]
    pub fn depth(self, at: Addr) -> usize {
        (at.bits() as u16).wrapping_sub(self.0 as u16).into()
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Slot {
    /// Where the slot starts, which is before its block's pad.
    pub at: Addr,
    /// `the state's address << 16 | bin`
    pub(super) tag: u64,
}

impl Slot {
    pub(super) const NONE: Self = Self { at: Addr::NULL, tag: 0 };

    #[inline(always)]
    pub(super) fn new(at: Addr, state: Ref<AtomicU32>, bin: Bin) -> Self {
        Self { at, tag: (state.addr().bits() as u64) << 16 | bin.index() as u64 }
    }

    /// The slot `count` further on in its slab, where each is `len` bytes.
    #[inline(always)]
    pub(super) fn further(self, count: usize, len: usize) -> Self {
        let states = (count * size_of::<AtomicU32>()) as u64;
        Self { at: self.at + count * len, tag: self.tag + (states << 16) }
    }

    #[inline(always)]
    pub(super) fn bin(self) -> Bin {
        Bin::at((self.tag as u16).into())
    }

    #[inline(always)]
    pub(super) fn state(self) -> Ref<AtomicU32> {
        // SAFETY: see `new`.
        unsafe { Ref::at(Addr::new((self.tag >> 16) as usize)) }
    }

    #[inline(always)]
    pub(super) fn read(self) -> SlotState {
        SlotState(self.state().load(Relaxed))
    }

    /// After the canary, for a check by another thread.
    #[inline(always)]
    pub(super) fn write(self, state: SlotState) {
        self.state().store(state.0, Release);
    }

    /// For a freed slot that the caller holds.
    #[inline(always)]
    pub(super) fn set_standing(self, bits: u32) {
        self.write(self.read().standing(bits));
    }

    /// For a live block that the program has yet to get.
    pub fn mark_tracked(self) {
        self.write(self.read().tracked());
    }

    /// The block that is here or was last.
    pub fn last_data(self) -> Option<Span> {
        self.data_in(self.read())
    }

    pub fn live_data(self) -> Option<Span> {
        self.data_in(Some(self.read()).filter(|state| state.is_live())?)
    }

    fn data_in(self, state: SlotState) -> Option<Span> {
        let pad = state.standing(0).0.wrapping_sub(self.at.bits() as u32) % FLIPPED;
        state.has(USED | FAMILY).then(|| Span::new(self.at + pad as usize, state.size()))
    }

    /// # Safety
    /// The slot is `len` bytes, and the caller has claimed it.
    #[inline(always)]
    pub(super) unsafe fn wipe(self, context: &Context, len: usize) {
        let span = Span::new(self.at, len);
        // SAFETY: the caller's promise.
        unsafe { if len <= SHORT { wipe_short(span) } else { context.space.wiper.wipe(span) } }
    }

    /// Whether a slot of `len` bytes that nobody holds is still zero.
    #[inline(always)]
    pub(super) fn is_clean(self, context: &Context, len: usize) -> bool {
        let span = Span::new(self.at, len);
        // SAFETY: a slot of a slab.
        unsafe {
            if len <= SHORT { is_zero_short(span, len) } else { context.space.wiper.is_zero(span) }
        }
    }

    /// As [`Self::damage`], but leaves alone a slot that has never been used: reading it would only
    /// fault its pages in.
    #[inline(always)]
    pub(super) fn damage_after_free(self, context: &Context, len: usize) -> Option<Mistake> {
        (self.read().0 & USED != 0 && !self.is_clean(context, len)).then(|| self.damage(len))?
    }

    /// A write to a slot of `len` bytes that nobody holds.
    #[cold]
    pub(super) fn damage(self, len: usize) -> Option<Mistake> {
        // SAFETY: a slot of a slab.
        unsafe { first_nonzero(Span::new(self.at, len)) }.map(|at| self.damage_at(at))
    }

    /// An earlier block, or one behind another pad, may have been where the last was not.
    pub(super) fn damage_at(self, at: Addr) -> Mistake {
        Mistake::WriteAfterFree { block: self.last_data().filter(|data| data.start <= at), at }
    }

    /// A slot at a made-up address, for testing what only moves slots about.
    #[cfg(test)]
    pub(super) fn numbered(number: usize) -> Self {
        Self { at: Addr::new(number), tag: number as u64 }
    }
}

/// What checking a slot of `len` bytes counts as: a short one still takes a cache line.
pub fn effort_to_check(len: usize) -> usize {
    len.max(64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_addresses_of_a_live_block_lie_in_it() {
        // Also where the low bits of the address come round inside the slot.
        for slot in [0x10000, 0x17f00, 0x1ff00].map(|at| Span::new(Addr::new(at), 5000)) {
            let data = Span::new(slot.start + 208, 4000);
            let live = SlotState::live(data, Family::New);
            let freed = live.freed(Family::New);
            for at in (0..slot.len).map(|offset| slot.start + offset) {
                assert_eq!(live.depth(at) < live.size(), data.contains(at));
                assert_eq!(live.family_at(at), (at == data.start).then_some(Family::New));
                assert_eq!(live.tracked().family_at(at), live.family_at(at));
                assert!(!live.tracked().starts_at(at, Family::New));
                assert!(freed.depth(at) > freed.size() && freed.family_at(at).is_none());
            }
            let slot = Slot { at: slot.start, tag: 0 };
            assert_eq!([live, live.tracked(), freed].map(|it| slot.data_in(it)), [Some(data); 3]);
        }
    }
}
