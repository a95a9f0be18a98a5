//! An extent cut into equal slots.

use super::class::MOST_SLOTS;
use super::lanes::Lanes;
use super::{Bin, Slot};
use crate::addr::{Addr, Span};
use crate::large::Extent;
use crate::vm::{Context, Entry, GRANULE, Linked, Links, Map, Records, Ref};
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::sync::atomic::AtomicU16;

/// A state for each slot follows the record.
///
/// ```text
/// | slot 0 | slot 1 | slot 2 | ... | remainder |
/// ```
/// Slot 0 is never dealt, so that every slot has a zero byte of the slab's own before it.
#[repr(C, align(8))]
pub struct Slab {
    in_bin: Links<Slab>,
    loose: Links<Slab>,
    pub bin: Bin,
    pub area: Span,
    pub extent: Ref<Extent>,
    /// How many of its bytes are purged.
    pub purged: Cell<usize>,
    lanes: Lanes,
    pub capacity: u16,
    /// Slots that are live or in a deck.
    pub out: Cell<u16>,
    /// The largest value if a slot has been taken since.
    pub out_when_purged: Cell<u16>,
    pub arena: u8,
    /// Which list of its bin it is in.
    pub listed: Cell<Option<Warmth>>,
    /// A bit for each slot that is not out, at its turn.
    unused: [Cell<u64>; MOST_SLOTS / 64],
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Warmth {
    Warm,
    /// Most of the room is in purged pages.
    Cold,
}

/// Tags the list of slabs that may have pages to give back.
pub struct Loose;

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

impl Slab {
    /// Cuts up the extent's data, and enters it in the map.
    pub fn create(
        context: &Context,
        records: &mut Records,
        extent: Ref<Extent>,
        bin: Bin,
    ) -> Option<Ref<Self>> {
        let area = extent.header.data();
        let (slots, _) = bin.class().divide(area.len);
        let lanes = Lanes::new(bin.class(), slots);
        let bits = |word: usize| match lanes.turns().saturating_sub(word * 64) {
            64.. => u64::MAX,
            count => (1 << count) - 1,
        };
        let slab = Self {
            in_bin: Links::new(),
            loose: Links::new(),
            bin,
            area,
            extent,
            purged: Cell::new(0),
            lanes,
            capacity: slots as u16 - 1,
            out: Cell::new(0),
            out_when_purged: Cell::new(u16::MAX),
            arena: extent.arena,
            listed: Cell::new(None),
            unused: core::array::from_fn(|word| Cell::new(bits(word))),
        };
        // The last lane may run past the last slot.
        (slots..lanes.turns()).chain([0]).for_each(|number| slab.set_used(number));
        let slab = records.create(&context.space, slab, (slots + 1) * size_of::<AtomicU16>())?;
        let entry = |at: Addr| Entry::slab(slab.extra(), (at - area.start) / GRANULE, bin.index());
        context.map.set(area, entry);
        Some(slab)
    }

    /// The slab that holds `at`, if any.
    pub fn holding(map: &Map, at: Addr) -> Option<Ref<Self>> {
        // SAFETY: a slab's entries point at its states, which follow its record.
        map.get(at).as_slab().map(|(states, ..)| unsafe { Ref::at(states - size_of::<Self>()) })
    }

    pub fn is_listed_loose(&self) -> bool {
        self.loose.is_linked()
    }

    fn unused_word(&self, turn: usize) -> &Cell<u64> {
        &self.unused[turn / 64 % (MOST_SLOTS / 64)]
    }

    pub fn is_unused(&self, number: usize) -> bool {
        let turn = self.lanes.turn(number);
        number <= self.capacity.into() && self.unused_word(turn).get() >> (turn % 64) & 1 == 1
    }

    fn set_used(&self, number: usize) {
        let turn = self.lanes.turn(number);
        self.unused_word(turn).update(|bits| bits & !(1 << (turn % 64)));
    }

    pub fn number_at(&self, at: Addr) -> usize {
        self.bin.class().divide(at - self.area.start).0
    }

    /// How many slots are unused.
    pub fn room(&self) -> usize {
        usize::from(self.capacity - self.out.get())
    }
}

impl Ref<Slab> {
    pub fn slot(self, number: usize) -> Slot {
        debug_assert!(number <= usize::from(self.capacity) + 1);
        // SAFETY: the record has a state for each slot, and for the remainder.
        let state = unsafe { Ref::at(self.extra() + number * size_of::<AtomicU16>()) };
        Slot { at: self.area.start + number * self.bin.class().slot(), state }
    }

    /// Every slot that can be dealt, and whether it is unused.
    pub fn slots(self) -> impl Iterator<Item = (Slot, bool)> {
        (1..=self.capacity.into()).map(move |number| (self.slot(number), self.is_unused(number)))
    }

    /// Takes unused slots in turn, and returns how many.
    pub fn take(self, slots: &mut [MaybeUninit<Slot>]) -> usize {
        let count = slots.len().min(self.room());
        let (first, len, lanes) = (self.slot(0), self.bin.class().slot(), self.lanes);
        let mut slots = &mut slots[..count];
        for (index, word) in self.unused.iter().enumerate() {
            let mut bits = word.get();
            while bits != 0
                && let Some(slot) = slots.split_off_first_mut()
            {
                let number = lanes.slot(index * 64 + bits.trailing_zeros() as usize);
                bits &= bits - 1;
                // SAFETY: as in `slot`, whose loads are kept out of this loop.
                let state =
                    unsafe { Ref::at(first.state.addr() + number * size_of::<AtomicU16>()) };
                slot.write(Slot { at: first.at + number * len, state });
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
        let (area, lanes, states) = (self.area, self.lanes, self.extra());
        let mut count = 0;
        for slot in slots.iter().take_while(|slot| area.contains(slot.at)) {
            let number = (slot.state.addr() - states) / size_of::<AtomicU16>();
            debug_assert!(!self.is_unused(number));
            let turn = lanes.turn(number);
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
        assert!(out == self.out.get().into() && !self.is_unused(0));
        out * self.bin.class().slot()
    }
}
