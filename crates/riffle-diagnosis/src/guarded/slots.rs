//! Where guarded blocks lie, and what is known of each.
//!
//! One range is cut into equal areas. Those of class `k` hold slots of `2 << k` pages. A
//! slot's first page is never used, so every block has a guard page on both sides.
//!
//! ```text
//! | guard | slack, block, slack | unused, and as good as a guard | the next slot's guard |
//! ```
//!
//! The range is not reserved, as that would count against `RLIMIT_AS` and `mlockall`, and either may
//! come at any time. It lies where nothing else is likely to, and what is not mapped there faults.

use crate::addr::{Addr, KIB, MIB, Span};
use crate::call::Family;
use crate::os::AtomicU64;
use crate::random::Random;
use crate::system::reserved;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU8, AtomicU32};

pub const MOST_CLASSES: usize = 20;
/// In one class.
const MOST_SLOTS: usize = 1 << 22;
const FAMILY_BITS: u32 = 2;
/// Records are mapped this many at a time, which fills whole pages of any size.
const RECORD_STEP: usize = 64 * KIB / size_of::<Record>();

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Unused,
    /// A thread is allocating it.
    Opening,
    Live,
    /// A thread is freeing it.
    Closing,
    Freed,
}

/// Kept far from the slots. Zero is unused. Faults and checked copies read it without the lock.
pub struct Record {
    /// As `History` has packed them.
    pub allocated: AtomicU64,
    pub freed: AtomicU64,
    size: AtomicU32,
    /// Of the block in its slot.
    offset: AtomicU32,
    /// Its class's count of requests when it was freed.
    pub freed_at: AtomicU32,
    state: AtomicU8,
    /// Above its [`FAMILY_BITS`], 0 or one more than the logarithm of an aligned `new`'s alignment.
    family: AtomicU8,
    flags: AtomicU8,
    /// How often in a row `realloc` has moved it to make it a little longer.
    pub growths: AtomicU8,
}

#[derive(Clone, Copy)]
pub enum Flag {
    /// Never to be used again.
    Retired = 1,
    /// In a writable mapping, and closed by guard markers. Other slots are unmapped when closed.
    Marked = 2,
}

#[derive(Clone, Copy)]
pub struct Slot {
    pub class: usize,
    pub span: Span,
    pub record: &'static Record,
}

impl Slot {
    pub fn state(self) -> State {
        use State::*;
        [Unused, Opening, Live, Closing, Freed][usize::from(self.record.state.load(Acquire))]
    }

    pub fn set_state(self, state: State) {
        self.record.state.store(state as u8, Release);
    }

    pub fn has(self, flag: Flag) -> bool {
        self.record.flags.load(Relaxed) & flag as u8 != 0
    }

    pub fn set(self, flag: Flag) {
        self.record.flags.fetch_or(flag as u8, Relaxed);
    }

    pub fn clear(self, flag: Flag) {
        self.record.flags.fetch_and(!(flag as u8), Relaxed);
    }

    pub fn is_in_use(self) -> bool {
        !matches!(self.state(), State::Unused | State::Freed)
    }

    /// The block that it holds, or held last.
    pub fn block(self) -> Span {
        let Record { size, offset, .. } = self.record;
        Span::new(self.span.start + offset.load(Relaxed) as usize, size.load(Relaxed) as usize)
    }

    pub fn set_block(self, block: Span) {
        self.record.offset.store((block.start - self.span.start) as u32, Relaxed);
        self.record.size.store(block.len as u32, Relaxed);
    }

    pub fn family(self) -> Family {
        let family = self.record.family.load(Relaxed) % (1 << FAMILY_BITS);
        [Family::New, Family::NewArray]
            .into_iter()
            .find(|&it| it as u8 == family)
            .unwrap_or(Family::Malloc)
    }

    pub fn set_family(self, family: Family) {
        self.record.family.store(family as u8, Relaxed);
    }

    /// What an aligned `new` was given. Setting the family forgets it.
    pub fn alignment(self) -> Option<usize> {
        (self.record.family.load(Relaxed) >> FAMILY_BITS).checked_sub(1).map(|shift| 1 << shift)
    }

    pub fn set_alignment(self, align: Option<usize>) {
        let code = align.map_or(0, |align| align.trailing_zeros() as u8 + 1);
        self.record.family.store(code << FAMILY_BITS | self.family() as u8, Relaxed);
    }
}

pub struct Slots {
    pub range: Span,
    pub page: usize,
    pub classes: usize,
    area_shift: u32,
    records: Addr,
    /// How many records come before each class's, and before none.
    firsts: [u32; MOST_CLASSES + 1],
    /// How many slots of each class have a record so far.
    recorded: &'static [AtomicU32; MOST_CLASSES],
}

impl Slots {
    /// Areas are at most `area` long. Only classes with `fewest` slots or more are made. Unless
    /// records are `on_demand`, all are mapped now.
    pub fn place(
        page: usize,
        area: usize,
        fewest: usize,
        on_demand: bool,
        random: &mut Random,
    ) -> Option<Self> {
        let vacant = reserved::vacant_addresses()?;
        let area_shift = area.min(vacant.len / 32).checked_ilog2()?;
        let area = 1_usize << area_shift;
        // Offsets in a slot are kept in 32 bits.
        let longest = (area / fewest).min(1 << 31);
        let classes = ((longest / page).checked_ilog2()? as usize).min(MOST_CLASSES);
        let count = |class: usize| (area / (page << (class + 1))).min(MOST_SLOTS);
        let step = if on_demand { RECORD_STEP } else { 1 };
        let mut firsts = [0; _];
        for class in 0..classes {
            firsts[class + 1] = firsts[class] + count(class).next_multiple_of(step) as u32;
        }
        let records_len = (firsts[classes] as usize * size_of::<Record>()).next_multiple_of(page);
        // The last slot needs a guard after it too.
        let len = area * classes + page;
        // Records that are mapped on demand need vacant addresses as well, well before the slots.
        let before = records_len.next_multiple_of(2 * MIB) + area;
        let places =
            Some(vacant.len.checked_sub(before + len)? / (2 * MIB)).filter(|&it| it > 0)?;
        let start = vacant.start + random.below(places.min(1 << 24)) * (2 * MIB);
        let records = if on_demand { start } else { reserved::map_lazily(records_len)? };
        // SAFETY: mapped for good, and all atomics.
        let recorded: &[AtomicU32; MOST_CLASSES] = unsafe { &*reserved::map_lazily(page)?.ptr() };
        if !on_demand {
            (0..classes).for_each(|class| recorded[class].store(count(class) as u32, Release));
        }
        let range = Span::new(start + before, len);
        Some(Self { range, page, classes, area_shift, records, firsts, recorded })
    }

    /// Gives more of a class's slots a record, if that leaves the program most of its addresses.
    /// Only one thread may be here at a time.
    pub fn extend(&self, class: usize) {
        let count = self.count(class);
        let most = (1_usize << self.area_shift >> self.slot_shift(class)).min(MOST_SLOTS);
        let [held, len] = [count, RECORD_STEP].map(|records| records * size_of::<Record>());
        let start = self.records + self.firsts[class] as usize * size_of::<Record>() + held;
        if count < most
            && reserved::has_room_for(16 * held + len)
            && reserved::map_at(Span::new(start, len))
        {
            self.recorded[class].store((count + RECORD_STEP).min(most) as u32, Release);
        }
    }

    fn slot_shift(&self, class: usize) -> u32 {
        self.page.trailing_zeros() + class as u32 + 1
    }

    /// How many slots it has so far.
    pub fn count(&self, class: usize) -> usize {
        self.recorded[class].load(Acquire) as usize
    }

    /// The first class with room for `len` bytes after its guard page.
    pub fn class_for(&self, len: usize) -> Option<usize> {
        Some((len.div_ceil(self.page).max(1)).ilog2() as usize)
            .filter(|&class| class < self.classes)
    }

    /// `index` is less than the class's count.
    pub fn get(&self, class: usize, index: usize) -> Slot {
        let shift = self.slot_shift(class);
        let start = self.range.start + (class << self.area_shift) + (index << shift);
        let record = self.records + (self.firsts[class] as usize + index) * size_of::<Record>();
        // SAFETY: mapped for good, and all atomics.
        Slot { class, span: Span::new(start, 1 << shift), record: unsafe { &*record.ptr() } }
    }

    pub fn index_of(&self, slot: Slot) -> usize {
        (slot.span.start - self.get(slot.class, 0).span.start) / slot.span.len
    }

    pub fn holding(&self, at: Addr) -> Option<Slot> {
        let offset = at.bits().wrapping_sub(self.range.start.bits());
        let class = Some(offset >> self.area_shift).filter(|&class| class < self.classes)?;
        let index = (offset - (class << self.area_shift)) >> self.slot_shift(class);
        (index < self.count(class)).then(|| self.get(class, index))
    }

    /// The pages of a slot's block. One of no bytes has a page as well.
    pub fn pages(&self, slot: Slot) -> Span {
        let block = slot.block();
        if block.is_empty() {
            Span::new(slot.span.start + self.page, self.page)
        } else {
            block.outer(self.page)
        }
    }

    /// The slot of the block that an access to `at` was most likely meant for.
    pub fn nearest(&self, at: Addr) -> Option<Slot> {
        let own = self.holding(at);
        let before = self.holding(own.map_or(at, |own| own.span.start) - self.page);
        let has_block = |slot: &Slot| !matches!(slot.state(), State::Unused | State::Opening);
        [own, before].into_iter().flatten().filter(has_block).min_by_key(|&slot| {
            let block = slot.block();
            let distance =
                block.start.bits().abs_diff(at.bits()).min(block.end().bits().abs_diff(at.bits()));
            // Missing a block that is freed as well would take two mistakes.
            let doubt = if slot.state() == State::Live { 0 } else { self.page };
            if self.pages(slot).contains(at) { 0 } else { 1 + distance + doubt }
        })
    }
}
