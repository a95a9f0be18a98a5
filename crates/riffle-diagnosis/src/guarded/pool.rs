//! Choosing a slot, within the budgets, and making its pages usable or not.

use super::Guarded;
use super::slots::{Flag, MOST_CLASSES, Slot, State};
use crate::addr::{KIB, MIB, Span};
use crate::os::{Pages, System};
use crate::random::{Key, Random};
use crate::system::{is_readable, reserved};
use core::fmt;
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;

/// Guard markers take time by the page, so longer slots do better with mappings.
const LONGEST_MARKED: usize = 256 * KIB;
/// Slots under guard markers are mapped and unmapped in chunks of this length.
const CHUNK: usize = 2 * MIB;
/// How many random slots a sample tries.
const TRIES: usize = 16;

#[derive(Clone, Copy, Default)]
struct Class {
    /// The clock by which freed slots age.
    requests: u32,
    live: usize,
    next: usize,
    /// No slot from here on has been used.
    used: usize,
}

/// What changes, under the lock.
pub struct Pool {
    classes: [Class; MOST_CLASSES],
    pub random: Random,
    pub child_key: Key,
    /// In the pages of live blocks.
    pub bytes: usize,
    pub peak: usize,
    /// Live blocks that have a mapping of their own, and runs of chunks.
    mappings: usize,
    chunks: usize,
    has_markers: bool,
    pub has_said_so: bool,
}

/// Why a block gets only the ordinary defences.
#[derive(Clone, Copy)]
pub enum Shortage {
    Memory(usize),
    Mappings(usize),
    Addresses,
}

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory(bytes) => write!(f, "guard_budget={}M is spent", bytes / MIB),
            Self::Mappings(count) => {
                write!(f, "the budget of {count} mappings (see vm.max_map_count) is spent")
            }
            Self::Addresses => f.write_str("the addresses for guarded blocks are spent"),
        }?;
        f.write_str(": blocks that do not fit get the ordinary defences")
    }
}

impl Pool {
    pub fn new(random: Random) -> Self {
        Self {
            classes: Default::default(),
            random,
            child_key: Key::default(),
            bytes: 0,
            peak: 0,
            mappings: 0,
            chunks: 0,
            has_markers: true,
            has_said_so: false,
        }
    }

    pub fn used(&self, class: usize) -> usize {
        self.classes[class].used
    }

    pub fn spend(&mut self, bytes: usize, budget: usize) -> Result<(), Shortage> {
        self.bytes = self
            .bytes
            .checked_add(bytes)
            .filter(|&sum| sum <= budget)
            .ok_or(Shortage::Memory(budget))?;
        self.peak = self.peak.max(self.bytes);
        Ok(())
    }
}

impl Guarded {
    /// Every slot in turn, so that a freed one waits for as long as can be.
    fn next_in_line(&self, class: usize, state: &mut Class) -> Option<usize> {
        if state.next == self.slots.count(class) || state.live >= self.slots.count(class) / 2 {
            self.slots.extend(class);
        }
        let count = self.slots.count(class);
        (state.live < count / 2).then_some(())?;
        let mut indices = (state.next..count).chain(0..state.next);
        let index =
            indices.find(|&index| self.is_ready(class, index, state.requests, count / 2))?;
        state.next = index + 1;
        Some(index)
    }

    /// A slot as the main heap would choose it: at random, after a delay, and among those that no
    /// other partition ever uses.
    fn drawn(&self, class: usize, size: usize, partition: usize, pool: &mut Pool) -> Option<usize> {
        let (share, now) =
            (self.slots.count(class) / self.partitions, pool.classes[class].requests);
        let first = partition % self.partitions * share;
        (0..TRIES).map(|_| first + pool.random.below(share)).find(|&index| {
            let slot = self.slots.get(class, index);
            let is_alike =
                slot.state() == State::Unused || slot.block().len.div_ceil(16) == size.div_ceil(16);
            self.is_ready(class, index, now, self.delay) && (is_alike || !self.isolate_sizes)
        })
    }

    fn is_ready(&self, class: usize, index: usize, now: u32, wait: usize) -> bool {
        let slot = self.slots.get(class, index);
        let age = now.wrapping_sub(slot.record.freed_at.load(Relaxed)) as usize;
        !slot.has(Flag::Retired)
            && (slot.state() == State::Unused || slot.state() == State::Freed && age > wait)
    }

    /// Takes a slot with room for `room` bytes, for a block of `size`. A sample has no shortage to
    /// tell of: it is passed over, which takes no system call that a sandbox could mind.
    pub(super) fn take(
        &self,
        pool: &mut Pool,
        size: usize,
        room: usize,
        partition: usize,
    ) -> Result<Slot, Option<Shortage>> {
        let bytes = size.max(1).next_multiple_of(self.slots.page);
        let if_debugging = |shortage| self.guards_all().then_some(shortage);
        let Some(class) = self.slots.class_for(room) else {
            let is_over = bytes > self.budget;
            return Err(if_debugging(if is_over {
                Shortage::Memory(self.budget)
            } else {
                Shortage::Addresses
            }));
        };
        let state = &mut pool.classes[class];
        state.requests = state.requests.wrapping_add(1);
        if bytes > self.budget - pool.bytes {
            return Err(if_debugging(Shortage::Memory(self.budget)));
        }
        let last = state.next.checked_sub(1);
        let index = match self.guards_all() {
            true => self.next_in_line(class, state),
            false => self.drawn(class, size, partition, pool),
        };
        let index = index.ok_or(if_debugging(Shortage::Addresses))?;
        let slot = self.slots.get(class, index);
        // Samples are too few and far between for chunks.
        if self.guards_all() && slot.span.len <= LONGEST_MARKED {
            last.inspect(|&last| self.release_chunk(pool, self.slots.get(class, last)));
            self.mark_chunk(pool, slot);
        }
        if !slot.has(Flag::Marked) {
            if pool.mappings >= self.most_mappings {
                return Err(if_debugging(Shortage::Mappings(self.most_mappings)));
            }
            pool.mappings += 1;
        }
        pool.spend(bytes, self.budget)?;
        let state = &mut pool.classes[class];
        state.live += 1;
        state.used = state.used.max(index + 1);
        slot.set_state(State::Opening);
        Ok(slot)
    }

    /// The indexes of the slots that share a chunk with `slot`, and their addresses.
    fn chunk(&self, slot: Slot) -> (Range<usize>, Span) {
        let count = CHUNK / slot.span.len;
        let first = self.slots.index_of(slot) / count * count;
        let indexes = first..(first + count).min(self.slots.count(slot.class));
        let start = self.slots.get(slot.class, first).span.start;
        let span = Span::new(start, indexes.len() * slot.span.len);
        (indexes, span)
    }

    /// How many of a chunk's two neighbours are mapped, and so make one mapping with it.
    fn neighbours(&self, class: usize, chunk: &Range<usize>) -> usize {
        let is_marked = |&index: &usize| {
            index < self.slots.count(class) && self.slots.get(class, index).has(Flag::Marked)
        };
        [chunk.start.wrapping_sub(1), chunk.end].into_iter().filter(is_marked).count()
    }

    fn is_idle(&self, class: usize, chunk: &Range<usize>) -> bool {
        // Backwards, as the oldest blocks tend to be freed first.
        !chunk.clone().rev().any(|index| self.slots.get(class, index).is_in_use())
    }

    /// Maps the chunk of `slot` under guard markers, if it can and that leaves the program most of
    /// its addresses.
    fn mark_chunk(&self, pool: &mut Pool, slot: Slot) {
        if slot.has(Flag::Marked) || !pool.has_markers {
            return;
        }
        let (indexes, span) = self.chunk(slot);
        let mappings = pool.mappings + 1 - self.neighbours(slot.class, &indexes);
        if !(mappings <= self.most_mappings
            && self.is_idle(slot.class, &indexes)
            && reserved::has_room_for(3 * (pool.chunks + 1) * CHUNK)
            && reserved::map_at(span))
        {
            return;
        }
        // An emulator may accept markers and ignore them.
        // SAFETY: mapped just now.
        pool.has_markers = unsafe { reserved::mark(span, false) } && !is_readable(span.start);
        if pool.has_markers {
            indexes.for_each(|index| self.slots.get(slot.class, index).set(Flag::Marked));
            (pool.mappings, pool.chunks) = (mappings, pool.chunks + 1);
        } else {
            // SAFETY: as above.
            unsafe { System.unmap(span) };
        }
    }

    /// Unmaps the chunk of `slot` if it has no block, and the line has moved on.
    fn release_chunk(&self, pool: &mut Pool, slot: Slot) {
        if !slot.has(Flag::Marked) {
            return;
        }
        let (indexes, span) = self.chunk(slot);
        let is_current = indexes.contains(&pool.classes[slot.class].next.wrapping_sub(1));
        if is_current || !self.is_idle(slot.class, &indexes) {
            return;
        }
        let mappings = pool.mappings + self.neighbours(slot.class, &indexes) - 1;
        // SAFETY: ours, and no slot in it is in use.
        if mappings <= self.most_mappings && unsafe { System.unmap(span) } {
            indexes.for_each(|index| self.slots.get(slot.class, index).clear(Flag::Marked));
            (pool.mappings, pool.chunks) = (mappings, pool.chunks - 1);
        }
    }

    /// Makes some of a slot's pages usable, and zero.
    ///
    /// # Safety
    /// They are not usable now.
    pub(super) unsafe fn open(&self, slot: Slot, pages: Span) -> bool {
        if !slot.has(Flag::Marked) {
            return reserved::map_at(pages);
        }
        // SAFETY: the caller's promise.
        unsafe { reserved::mark(pages, true) }
    }

    /// Makes a block's pages fault, and puts its slot back.
    ///
    /// # Safety
    /// The slot is the caller's and open, and nothing needs what it holds.
    pub(super) unsafe fn close(&self, slot: Slot) {
        let pages = self.slots.pages(slot);
        // SAFETY: the caller's promise.
        let is_reusable = unsafe {
            if !slot.has(Flag::Marked) {
                System.unmap(pages)
            } else if reserved::mark(pages, false) {
                true
            } else {
                // Markers are refused on pages that the program has locked.
                reserved::seal(pages);
                false
            }
        };
        if !is_reusable {
            slot.set(Flag::Retired);
        }
        self.put_back(slot, State::Freed);
    }

    /// Undoes [`Self::take`], for a slot that is closed.
    pub(super) fn put_back(&self, slot: Slot, then: State) {
        let pool = &mut *self.pool.lock();
        pool.bytes -= self.slots.pages(slot).len;
        pool.mappings -= usize::from(!slot.has(Flag::Marked));
        pool.classes[slot.class].live -= 1;
        slot.record.freed_at.store(pool.classes[slot.class].requests, Relaxed);
        slot.set_state(then);
        self.release_chunk(pool, slot);
    }
}
