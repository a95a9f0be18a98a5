//! An extent cut into equal slots.

use super::class::MOST_SLOTS;
use super::interleaving::Interleaving;
use super::slot::SlotState;
use super::{Bin, Slot};
use crate::addr::{Addr, Span};
use crate::block::checks;
use crate::context::Context;
use crate::large::Extent;
use crate::report::Mistake;
use crate::vm::{Entry, Linked, Links, Map, Records, Ref};
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub const CACHE_LINE: usize = 64;
/// A scan looks at the states of this many slots at once.
pub const GROUP: usize = 32;
/// The last run may run a few turns past the last slot.
const WORDS: usize = (MOST_SLOTS + 4).div_ceil(64);

/// A state for each slot follows the record, and under the option `scan` a bit for each candidate.
///
/// ```text
/// | slot 0 | slot 1 | slot 2 | ... | remainder |
/// ```
/// Slot 0 is never used, so that every slot has a zero byte of the slab's own before it. Only its
/// last cache line lies in the slab, or as much as keeps each slot as aligned as its length.
#[repr(C, align(8))]
pub struct Slab {
    // What never changes comes first, on a cache line that every free and checked copy reads.
    /// Where slot 0 would start.
    origin: Addr,
    /// `2^32 / slot_len`, rounded up.
    reciprocal: usize,
    slot_len: u16,
    bin: u16,
    pub capacity: u16,
    pub arena: u8,
    pub area: Span,
    pub extent: Ref<Extent>,
    order: Interleaving,
    all: Links<Slab>,
    in_bin: Links<Slab>,
    loose: Links<Slab>,
    occupied: Links<Slab>,
    /// A bit for each granule that is purged, and their length.
    pub purged_granules: Cell<u64>,
    pub purged: Cell<usize>,
    /// Slots that are live, in a cache, or waiting for their first scan.
    pub out: Cell<u16>,
    /// Those that a scan has found a pointer to. They are not out, as their pages may be purged.
    pub pinned: Cell<u16>,
    /// The largest value if a slot has been taken since.
    pub out_when_purged: Cell<u16>,
    /// Which list of its bin it is in.
    pub listed: Cell<Option<Warmth>>,
    /// A bit for each slot that is not out, at its turn.
    unused: [Cell<u64>; WORDS],
}

/// An address in a slab.
#[derive(Clone, Copy)]
pub struct InSlab {
    pub at: Addr,
    slab: Ref<Slab>,
    number: usize,
}

impl InSlab {
    /// `entry` must be the map's for `at`.
    #[inline(always)]
    pub fn locate(at: Addr, entry: Entry) -> Option<Self> {
        // SAFETY: a slab's entries point at its record.
        let slab = unsafe { Ref::<Slab>::at(entry.as_slab()?) };
        // A stale pointer may race with its slab's end. Then it must not lead far from the record.
        Some(Self { at, slab, number: slab.number_at(at) % MOST_SLOTS.next_power_of_two() })
    }

    #[inline(always)]
    pub fn slot(self) -> Slot {
        self.slab.slot(self.number)
    }

    #[inline(always)]
    pub(super) fn slot_len(self) -> usize {
        self.slab.slot_len()
    }

    #[inline(always)]
    pub(super) fn state(self) -> Ref<AtomicU32> {
        self.slab.state(self.number)
    }

    #[inline(always)]
    pub(super) fn read(self) -> SlotState {
        SlotState(self.state().load(Relaxed))
    }

    /// What is wrong with the address, given that no live block starts there.
    pub fn bad_pointer(self) -> Mistake {
        checks::bad_pointer(self.at, self.slot().last_data())
    }

    /// How many bytes from the address on belong to a live block.
    #[inline(always)]
    pub fn bytes_left(self) -> usize {
        let state = self.read();
        state.size().saturating_sub(state.depth(self.at))
    }

    /// Whether [`Self::bytes_left`] is at least `len`, which is from 1 to `isize::MAX`.
    #[inline(always)]
    pub fn fits(self, len: usize) -> bool {
        let state = self.read();
        state.depth(self.at) + len <= state.size()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Warmth {
    Warm,
    /// Most of the room is in purged pages.
    Cold,
}

/// Tags the list of slabs that may have pages to give back.
pub struct Loose;

/// Tags the list of all an arena's slabs.
pub struct All;

impl Linked<All> for Slab {
    fn links(&self) -> &Links<Self> {
        &self.all
    }
}

/// Tags the list of slabs that are not empty, which scans go over.
pub struct Occupied;

impl Linked<Occupied> for Slab {
    fn links(&self) -> &Links<Self> {
        &self.occupied
    }
}

impl Linked for Slab {
    fn links(&self) -> &Links<Self> {
        &self.in_bin
    }
}

impl Linked<Loose> for Slab {
    fn links(&self) -> &Links<Self> {
        &self.loose
    }
}

/// Their numbers, lowest first.
#[inline]
pub fn set_bits(bits: u64) -> impl Iterator<Item = usize> {
    core::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
        .take_while(|&bits| bits != 0)
        .map(|bits| bits.trailing_zeros() as usize)
}

impl Slab {
    /// Cuts the extent's data into slots of `len` bytes, and enters it in the map.
    pub fn create(
        context: &Context,
        records: &mut Records,
        extent: Ref<Extent>,
        (bin, len): (Bin, usize),
        arena: u8,
    ) -> Option<Ref<Self>> {
        let area = extent.header.data();
        let origin = area.start - len.saturating_sub(CACHE_LINE.max(1 << len.trailing_zeros()));
        let slots = (area.end() - origin) / len;
        let order = Interleaving::new(len, slots);
        let bits = |word: usize| match order.turns().saturating_sub(word * 64) {
            64.. => u64::MAX,
            count => (1 << count) - 1,
        };
        let slab = Self {
            origin,
            reciprocal: (1_u64 << 32).div_ceil(len as u64) as usize,
            slot_len: len as u16,
            bin: bin.index() as u16,
            capacity: slots as u16 - 1,
            arena,
            area,
            extent,
            order,
            all: Links::new(),
            in_bin: Links::new(),
            loose: Links::new(),
            occupied: Links::new(),
            purged_granules: Cell::new(0),
            purged: Cell::new(0),
            out: Cell::new(0),
            pinned: Cell::new(0),
            out_when_purged: Cell::new(u16::MAX),
            listed: Cell::new(None),
            unused: core::array::from_fn(|word| Cell::new(bits(word))),
        };
        (slots..order.turns()).chain([0]).for_each(|number| slab.set_used(number));
        let words = if context.marks.is_some() { slab.groups() * (GROUP + 1) } else { slots + 1 };
        let slab = records.create(&context.space, slab, words * size_of::<AtomicU32>())?;
        context.map.set(area, |_| Entry::slab(slab.addr()));
        Some(slab)
    }

    /// The slab that holds `at`, if any.
    pub fn holding(map: &Map, at: Addr) -> Option<Ref<Self>> {
        InSlab::locate(at, map.get(at)).map(|found| found.slab)
    }

    #[inline(always)]
    pub fn bin(&self) -> Bin {
        Bin::at(self.bin.into())
    }

    #[inline(always)]
    pub fn slot_len(&self) -> usize {
        self.slot_len.into()
    }

    pub fn is_listed_loose(&self) -> bool {
        self.loose.is_linked()
    }

    pub fn is_listed_occupied(&self) -> bool {
        self.occupied.is_linked()
    }

    fn unused_word(&self, turn: usize) -> &Cell<u64> {
        &self.unused[(turn / 64).min(WORDS - 1)]
    }

    pub fn is_unused(&self, number: usize) -> bool {
        let turn = self.order.turn(number);
        number <= self.capacity.into() && self.unused_word(turn).get() >> (turn % 64) & 1 == 1
    }

    fn set_used(&self, number: usize) {
        let turn = self.order.turn(number);
        self.unused_word(turn).update(|bits| bits & !(1 << (turn % 64)));
    }

    #[inline(always)]
    pub fn set_unused(&self, number: usize) {
        let turn = self.order.turn(number);
        self.unused_word(turn).update(|bits| bits | 1 << (turn % 64));
    }

    /// Takes an unused slot out for good.
    pub fn retire(&self, number: usize) {
        self.set_used(number);
        self.out.update(|out| out + 1);
    }

    pub fn unused_numbers(&self) -> impl Iterator<Item = usize> {
        let words = self.unused.iter().take(if self.room() > 0 { WORDS } else { 0 });
        words.enumerate().flat_map(move |(index, word)| {
            set_bits(word.get()).map(move |bit| self.order.slot(index * 64 + bit))
        })
    }

    /// Exact, as a slab's length times a slot's is below 2^32.
    #[inline(always)]
    pub fn number_at(&self, at: Addr) -> usize {
        let offset = at.bits().wrapping_sub(self.origin.bits()) as u64;
        (offset.wrapping_mul(self.reciprocal as u64) >> 32) as usize
    }

    /// How many slots are unused.
    pub fn room(&self) -> usize {
        usize::from(self.capacity - self.out.get() - self.pinned.get())
    }

    pub fn is_empty(&self) -> bool {
        self.room() == self.capacity.into()
    }

    fn groups(&self) -> usize {
        (usize::from(self.capacity) + 2).div_ceil(GROUP)
    }
}

impl Ref<Slab> {
    #[inline(always)]
    fn state(self, number: usize) -> Ref<AtomicU32> {
        // SAFETY: the record has a state for each slot, and for the remainder.
        unsafe { Ref::at(self.extra() + number * size_of::<AtomicU32>()) }
    }

    #[inline(always)]
    pub fn slot(self, number: usize) -> Slot {
        Slot::new(self.origin + number * self.slot_len(), self.state(number), self.bin())
    }

    /// For each group of slots, the first one's number, their states, and the bits of the candidates.
    ///
    /// # Safety
    /// The option `scan` is on.
    pub unsafe fn each_group(
        &self,
    ) -> impl Iterator<Item = (usize, &[AtomicU32; GROUP], &Cell<u32>)> {
        let (states, count) = (self.extra().ptr::<[AtomicU32; GROUP]>(), self.groups());
        // SAFETY: `create` has made room for both.
        (0..count).map(move |index| unsafe {
            (index * GROUP, &*states.add(index), &*states.add(count).cast::<Cell<u32>>().add(index))
        })
    }

    /// Every slot that can be used, and whether it is unused.
    pub fn slots(self) -> impl Iterator<Item = (Slot, bool)> {
        (1..=self.capacity.into()).map(move |number| (self.slot(number), self.is_unused(number)))
    }

    /// Takes unused slots in turn, and returns how many.
    pub fn take(self, slots: &mut [MaybeUninit<Slot>]) -> usize {
        let count = slots.len().min(self.room());
        let (first, len, order) = (self.slot(0), self.slot_len(), self.order);
        let mut slots = &mut slots[..count];
        for (index, word) in self.unused.iter().enumerate() {
            let mut bits = word.get();
            while bits != 0
                && let Some(slot) = slots.split_off_first_mut()
            {
                let number = order.slot(index * 64 + bits.trailing_zeros() as usize);
                bits &= bits - 1;
                // As `slot`, whose loads are kept out of this loop.
                slot.write(first.further(number, len));
            }
            word.set(bits);
            if slots.is_empty() {
                break;
            }
        }
        self.out.update(|out| out + count as u16);
        count
    }

    /// Takes back the leading slots that are its own, and returns how many.
    pub fn put_back(self, slots: &[Slot]) -> usize {
        // Copies, as the compiler cannot tell that the loop leaves the originals alone.
        let (area, order, states) = (self.area, self.order, self.extra());
        let mut count = 0;
        for slot in slots.iter().take_while(|slot| area.contains(slot.at)) {
            let number = (slot.state().addr() - states) / size_of::<AtomicU32>();
            debug_assert!(!self.is_unused(number));
            let turn = order.turn(number);
            self.unused_word(turn).update(|bits| bits | 1 << (turn % 64));
            count += 1;
        }
        self.out.update(|out| out - count as u16);
        count
    }

    /// Panics unless its counts, bits and states agree. Returns the length of what is out.
    #[cfg(any(test, fuzzing))]
    pub fn check(self) -> usize {
        assert!(self.slots().all(|(slot, is_unused)| !(is_unused && slot.read().is_live())));
        let out = self.slots().filter(|(_, is_unused)| !is_unused).count();
        let pinned = self.slots().filter(|(slot, _)| slot.read().has(SlotState::PINNED)).count();
        let out = out - pinned;
        assert!(out == self.out.get().into() && pinned == self.pinned.get().into());
        assert!(!self.is_unused(0));
        out * self.slot_len()
    }
}
