//! A block cut into equal slots.

use super::class::MOST_SLOTS;
use super::lanes::Lanes;
use super::shelf::Row;
use super::{Card, Class};
use crate::addr::{Addr, Span};
use crate::blocks::Block;
use crate::ground::{Entry, GRANULE, Ground, Linked, Links, Map, Ref, Store};
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::sync::atomic::AtomicU16;

/// A state for each slot follows the record.
///
/// ```text
/// | slot 0 | slot 1 | slot 2 | ... | remainder |
/// ```
/// Slot 0 is never dealt, so that every slot has a zero byte of the slab's own before it.
// What a search reads comes first, so that passing a slab costs it one cache miss.
#[repr(C)]
pub struct Slab {
    round: Links<Slab>,
    pub class: Class,
    pub capacity: u16,
    /// Slots that are live or in a deck, with those that lodgers cover.
    pub out: Cell<u16>,
    /// No run of unused slots in resident pages is longer.
    pub longest_run: Cell<u16>,
    /// What `out` was when it was last thinned, plus what lodgers have taken since. The largest
    /// value if a slot of its own has been taken since.
    pub thinned_at: Cell<u16>,
    pub lodgers: Cell<u16>,
    pub arena: u8,
    /// Where it is on its shelf, if it is.
    pub row: Cell<Option<Row>>,
    shelf: Links<Slab>,
    pub block: Ref<Block>,
    pub area: Span,
    /// How many of its bytes are purged.
    pub purged: Cell<usize>,
    lanes: Lanes,
    /// A bit for each slot that is not out, at its turn.
    unused: [Cell<u64>; MOST_SLOTS / 64],
}

/// Tags the list of all slabs that have room.
pub struct Round;

impl Linked for Slab {
    fn links(&self) -> &Links<Self> {
        &self.shelf
    }
}

impl Linked<Round> for Slab {
    fn links(&self) -> &Links<Self> {
        &self.round
    }
}

impl Slab {
    /// Cuts up the block's data, and enters it in the map.
    pub fn create(
        ground: &Ground,
        store: &mut Store,
        block: Ref<Block>,
        class: Class,
        arena: u8,
    ) -> Option<Ref<Self>> {
        let area = block.data.get();
        let (slots, _) = class.divide(area.len);
        let lanes = Lanes::new(class, slots);
        let bits = |word: usize| match lanes.turns().saturating_sub(word * 64) {
            64.. => u64::MAX,
            count => (1 << count) - 1,
        };
        let slab = Self {
            shelf: Links::new(),
            round: Links::new(),
            row: Cell::new(None),
            purged: Cell::new(0),
            block,
            area,
            class,
            arena,
            thinned_at: Cell::new(u16::MAX),
            capacity: slots as u16 - 1,
            out: Cell::new(0),
            lodgers: Cell::new(0),
            longest_run: Cell::new(u16::MAX),
            lanes,
            unused: core::array::from_fn(|word| Cell::new(bits(word))),
        };
        // The last lane may run past the last slot.
        (slots..lanes.turns()).chain([0]).for_each(|slot| slab.set_unused(slot, false));
        let states = (class.divide(class.longest_slab()).0 + 1) * size_of::<AtomicU16>();
        let slab = store.create(&ground.space, slab, states)?;
        slab.enter(&ground.map, |granule| Entry::new(slab.extra(), granule, class.tag()));
        Some(slab)
    }

    pub fn enter(&self, map: &Map, entry: impl Fn(u8) -> Entry) {
        for granule in 0..self.area.len / GRANULE {
            map.set(self.area.start + granule * GRANULE, entry(granule as u8));
        }
    }

    /// The slab that holds `at`, if any.
    pub fn holding(map: &Map, at: Addr) -> Option<Ref<Self>> {
        let entry = map.get(at);
        // SAFETY: a slab's entries point at its states, which follow its record.
        Class::from_entry(entry).map(|_| unsafe { Ref::at(entry.record() - size_of::<Self>()) })
    }

    fn unused_word(&self, turn: usize) -> &Cell<u64> {
        &self.unused[turn / 64 % (MOST_SLOTS / 64)]
    }

    pub fn is_unused(&self, slot: usize) -> bool {
        let turn = self.lanes.turn(slot);
        slot <= self.capacity.into() && self.unused_word(turn).get() >> (turn % 64) & 1 == 1
    }

    pub fn set_unused(&self, slot: usize, unused: bool) {
        let turn = self.lanes.turn(slot);
        let bit = 1 << (turn % 64);
        self.unused_word(turn).update(|bits| if unused { bits | bit } else { bits & !bit });
    }

    pub fn slot_at(&self, at: Addr) -> usize {
        self.class.divide(at - self.area.start).0
    }

    /// How many slots are unused.
    pub fn room(&self) -> usize {
        usize::from(self.capacity - self.out.get())
    }
}

impl Ref<Slab> {
    pub fn card(self, slot: usize) -> Card {
        debug_assert!(slot <= usize::from(self.capacity) + 1);
        // SAFETY: the record has a state for each slot, and for the remainder.
        let state = unsafe { Ref::at(self.extra() + slot * size_of::<AtomicU16>()) };
        Card { at: self.area.start + slot * self.class.slot(), state }
    }

    /// Every slot or lodger that can be dealt, with its number and class.
    pub fn cards(self) -> impl Iterator<Item = (usize, Card, Class)> {
        (1..=usize::from(self.capacity))
            .map(move |slot| (slot, self.card(slot)))
            .filter(|(_, card)| card.read().cover().is_none())
            .map(move |(slot, card)| (slot, card, card.lodger().unwrap_or(self.class)))
    }

    /// Takes unused slots in turn, and returns how many.
    pub fn take(self, cards: &mut [MaybeUninit<Card>]) -> usize {
        let count = cards.len().min(self.room());
        let (first, slot_len, lanes) = (self.card(0), self.class.slot(), self.lanes);
        let mut cards = &mut cards[..count];
        for (index, word) in self.unused.iter().enumerate() {
            let mut bits = word.get();
            while bits != 0
                && let Some(card) = cards.split_off_first_mut()
            {
                let slot = lanes.slot(index * 64 + bits.trailing_zeros() as usize);
                bits &= bits - 1;
                // SAFETY: as in `card`, whose loads are kept out of this loop.
                let state = unsafe { Ref::at(first.state.addr() + slot * size_of::<AtomicU16>()) };
                card.write(Card { at: first.at + slot * slot_len, state });
            }
            word.set(bits);
            if cards.is_empty() {
                break;
            }
        }
        self.out.update(|out| out + count as u16);
        count
    }

    /// Takes back some of the leading cards, the first of which is this slab's. Returns how many,
    /// and their class.
    pub fn put_back(self, mut cards: &[Card]) -> (usize, Class) {
        self.longest_run.set(u16::MAX);
        if let (1.., [first, ..]) = (self.lodgers.get(), cards) {
            if let Some(class) = first.lodger() {
                self.evict(first.unmarked(), class);
                return (1, class);
            }
            cards = &cards[..1];
        }
        // Copies, as the compiler cannot tell that the loop leaves the originals alone.
        let (area, lanes, states) = (self.area, self.lanes, self.extra());
        let mut count = 0;
        for card in cards.iter().take_while(|card| area.contains(card.at)) {
            let slot = (card.state.addr() - states) / size_of::<AtomicU16>();
            debug_assert!(!self.is_unused(slot));
            let turn = lanes.turn(slot);
            self.unused_word(turn).update(|bits| bits | 1 << (turn % 64));
            count += 1;
        }
        self.out.update(|out| out - count as u16);
        (count, self.class)
    }

    /// Panics unless its counts, bits and states agree. Returns the length of what is out.
    #[cfg(any(test, fuzzing))]
    pub fn check(self) -> usize {
        let (mut next, mut out, mut bytes, mut lodgers) = (1, 0, 0, 0);
        for (slot, card, class) in self.cards() {
            let width = class.slot().div_ceil(self.class.slot());
            assert_eq!((slot, card.read().is_lodger()), (next, width > 1));
            next += width;
            if self.is_unused(slot) {
                assert!(card.read().family().is_none() && width == 1);
            } else {
                assert!((slot..next).all(|slot| !self.is_unused(slot)));
                (out, bytes) = (out + width, bytes + class.slot());
                lodgers += u16::from(width > 1);
            }
        }
        assert_eq!((next - 1, out), (self.capacity.into(), self.out.get().into()));
        assert!(out > 0 && lodgers == self.lodgers.get() && !self.is_unused(0));
        bytes
    }
}
