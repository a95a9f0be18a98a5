//! A shuffled deck of slots to deal from, and a discard pile: the quarantine of small blocks.
//!
//! ```text
//! deck                                pile
//! | dealt | to deal | passed over |   | oldest ... newest |       |
//!         next      stop          end                     top     limit
//! <----- batch -----><- shuffle - 1 -><---- delay + 2 batch ------>
//! ```
//! Slots leave the pile oldest first, and always leave `delay` behind.
//!
//! Slots from slabs ascend in a few lanes, and each is drawn from a window that slides over
//! them. For the same odds against guessing the next block, that strays half as far as shuffling
//! them in groups does: near enough for the processor to prefetch for the program that walks them.

use super::{Class, Slot};
use crate::addr::Addr;
use crate::options::Options;
use crate::random::Random;
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, compiler_fence};

const FIRST_BATCH: usize = 12;

/// Atomic only so that statistics can read it; only the deck's holder writes.
struct Cursor(AtomicPtr<Slot>);

impl Cursor {
    #[inline(always)]
    fn get(&self) -> *mut Slot {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, to: *mut Slot) {
        self.0.store(to, Relaxed);
    }
}

fn distance(from: *mut Slot, to: *mut Slot) -> usize {
    to.addr().saturating_sub(from.addr()) / size_of::<Slot>()
}

/// Moves slots towards the front, without the `memmove` that another library may have wrapped.
///
/// # Safety
/// `count` slots are at `from`, and `to` has room for them and is not past `from`.
unsafe fn move_down(from: *mut Slot, to: *mut Slot, count: usize) {
    let whole = count / 8 * 8;
    for index in (0..whole).step_by(8) {
        // SAFETY: the caller's promise.
        unsafe { to.add(index).cast::<[Slot; 8]>().copy_from(from.add(index).cast(), 1) };
        compiler_fence(SeqCst);
    }
    for index in whole..count {
        // SAFETY: as above.
        unsafe { to.add(index).copy_from(from.add(index), 1) };
        compiler_fence(SeqCst);
    }
}

/// All zero bytes are a deck that is not open: it deals nothing and takes nothing.
#[repr(C, align(64))]
pub struct Deck {
    next: Cursor,
    /// Null forces a new shuffle. One store then does that, even in a signal handler.
    stop: Cursor,
    top: Cursor,
    limit: Cursor,
    pile: Cursor,
    slots: Cell<*mut Slot>,
    end: Cursor,
    /// Whether `stop` was brought forward to the allocation that is to be sampled.
    stops_at_sample: Cell<bool>,
}

impl Deck {
    /// Enough to spread the cost of a refill. Long slots in waiting crowd the cache.
    fn batch(options: &Options, class: Class) -> usize {
        (if class.slot() <= 256 { 48 } else { 32.min(options.shuffle + 12) })
            .max(options.shuffle / 2)
    }

    /// The most slots that a deck holds.
    pub fn capacity(options: &Options, class: Class) -> usize {
        3 * Self::batch(options, class) + options.shuffle - 1 + options.delay
    }

    pub fn is_open(&self) -> bool {
        !self.limit.get().is_null()
    }

    /// `memory` is asked for the slots' bytes the first time only.
    pub fn open(
        &self,
        options: &Options,
        class: Class,
        memory: impl FnOnce(usize) -> Option<Addr>,
    ) -> Option<()> {
        let capacity = Self::capacity(options, class);
        if self.slots.get().is_null() {
            self.slots.set(memory(capacity * size_of::<Slot>())?.ptr());
        }
        self.pile
            .set(self.slots.get().wrapping_add(Self::batch(options, class) + options.shuffle - 1));
        self.top.set(self.pile.get());
        self.limit.set(self.slots.get().wrapping_add(capacity));
        Some(())
    }

    /// Forgets every slot.
    pub fn close(&self) {
        for cursor in [&self.next, &self.stop, &self.end, &self.top, &self.limit, &self.pile] {
            cursor.set(ptr::null_mut());
        }
    }

    /// The slot to deal, and an address to prefetch: nearly always the next slot's.
    #[inline(always)]
    pub fn peek(&self) -> Option<(Slot, Addr)> {
        let next = self.next.get();
        // SAFETY: `next..end` are slots, and the memory after them is the deck's too.
        (next < self.stop.get()).then(|| unsafe { (next.read(), *next.add(1).cast()) })
    }

    /// Deals the slot that [`Self::peek`] has just shown.
    #[inline(always)]
    pub fn advance(&self) {
        self.next.set(self.next.get().wrapping_add(1));
    }

    /// How many slots it can deal before a refill.
    pub fn to_deal(&self) -> usize {
        distance(self.next.get(), self.stop.get())
    }

    /// Deals only `count` more, so that the allocation after them leaves the fast path.
    pub fn sample_after(&self, count: usize) {
        debug_assert!(count < self.to_deal());
        self.stop.set(self.next.get().wrapping_add(count));
        self.stops_at_sample.set(true);
    }

    /// True once, when the slots of [`Self::sample_after`] have been dealt.
    pub fn has_reached_sample(&self) -> bool {
        self.to_deal() == 0 && self.stops_at_sample.take()
    }

    /// False if the pile is full.
    #[inline(always)]
    pub fn discard(&self, slot: Slot) -> bool {
        let top = self.top.get();
        if top == self.limit.get() {
            return false;
        }
        // SAFETY: below the limit.
        unsafe {
            top.write(slot);
            self.top.set(top.add(1));
        }
        true
    }

    fn discarded(&self) -> usize {
        distance(self.pile.get(), self.top.get())
    }

    /// How many slots it holds; from another thread, a recent guess.
    pub fn len(&self) -> usize {
        self.undealt().len() + self.discarded()
    }

    /// Every slot in it, for its holder.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let pile = ptr::slice_from_raw_parts_mut(self.pile.get(), self.discarded());
        [self.undealt(), pile].into_iter().flat_map(|part| {
            // SAFETY: both are slots, unless empty.
            (0..part.len()).map(move |index| unsafe { part.cast::<Slot>().add(index).read() })
        })
    }

    fn undealt(&self) -> *mut [Slot] {
        ptr::slice_from_raw_parts_mut(self.next.get(), distance(self.next.get(), self.end.get()))
    }

    /// Fills an open deck from its pile, or else with what `fetch` says it wrote, and shuffles it.
    pub fn refill(
        &self,
        options: &Options,
        random: &mut Random,
        fetch: impl FnOnce(&mut [MaybeUninit<Slot>]) -> usize,
    ) {
        let (slots, kept) = (self.slots.get(), self.undealt());
        if kept.len() >= options.shuffle {
            // It was stopped early. In a forked child, moving the slots would cost page faults.
            let count = kept.len() + 1 - options.shuffle;
            // SAFETY: these are slots.
            random.shuffle(unsafe { &mut *kept }, count, options.shuffle);
            self.stop.set(self.next.get().wrapping_add(count));
            return;
        }
        let room = distance(slots, self.pile.get());
        // A deck starts small: most are never dealt to the end.
        let is_first = self.end.get().is_null();
        let wanted =
            if is_first { room.min(options.shuffle + FIRST_BATCH) } else { room - kept.len() };
        let recycle = self.discarded() >= options.delay + wanted;
        // SAFETY: the deck has room up to the pile, and each step writes the slots that it counts.
        let deck = unsafe {
            move_down(kept.cast(), slots, kept.len());
            let room = slots.add(kept.len());
            let added = if recycle {
                self.take_oldest(wanted, |oldest| {
                    move_down(oldest.as_ptr().cast_mut(), room, wanted)
                });
                wanted
            } else {
                fetch(core::slice::from_raw_parts_mut(room.cast(), wanted))
            };
            core::slice::from_raw_parts_mut(slots, kept.len() + added)
        };
        // Short of memory, the last slots are dealt from a window that shrinks.
        let count = deck.len().checked_sub(options.shuffle).map_or(deck.len(), |spare| spare + 1);
        // Discards have no order worth keeping, and their return should be hard to time.
        random.shuffle(deck, count, if recycle { deck.len() } else { options.shuffle });
        self.next.set(slots);
        self.end.set(slots.wrapping_add(deck.len()));
        self.stop.set(slots.wrapping_add(count));
    }

    fn take_oldest(&self, count: usize, take: impl FnOnce(&[Slot])) {
        let (pile, rest) = (self.pile.get(), self.discarded() - count);
        if count > 0 {
            // SAFETY: `pile..top` are slots.
            unsafe {
                take(core::slice::from_raw_parts(pile, count));
                move_down(pile.add(count), pile, rest);
                self.top.set(pile.add(rest));
            }
        }
    }

    /// Makes room in a full pile.
    pub fn spill(&self, options: &Options, take: impl FnOnce(&[Slot])) {
        self.take_oldest((self.discarded() - options.delay) * 3 / 4, take);
    }

    /// Empties the pile of all but its newest `keep` slots.
    pub fn drain_pile(&self, keep: usize, take: impl FnOnce(&[Slot])) {
        self.take_oldest(self.discarded().saturating_sub(keep), take);
    }

    /// Gives up the slots that are yet to be dealt.
    pub fn drain_undealt(&self, take: impl FnOnce(&[Slot])) {
        let undealt = self.undealt();
        if !undealt.is_empty() {
            self.next.set(self.end.get());
            // SAFETY: these are slots.
            take(unsafe { &*undealt });
        }
    }

    /// Makes the next deal refill and shuffle first.
    pub fn forget_order(&self) {
        self.stop.set(ptr::null_mut());
    }
}
