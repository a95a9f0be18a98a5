//! A shuffled deck to deal from, and a discard pile that delays reuse.
//!
//! ```text
//! cards                               pile
//! | dealt | to deal | passed over |   | oldest ... newest |       |
//!         next      stop          end                     top     limit
//! <----- batch -----><- shuffle - 1 -><---- delay + 2 batch ------>
//! ```
//! Cards leave the pile oldest first, and always leave `delay` behind.
//!
//! Slots from slabs ascend in a few lanes, and each is drawn from a window that slides over
//! them. For the same odds against guessing the next block, that strays half as far as shuffling
//! them in groups does: near enough for the processor to prefetch for the program that walks them.

use super::{Card, Class};
use crate::addr::Addr;
use crate::options::Options;
use crate::random::Random;
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, compiler_fence};

/// Atomic only so that statistics can read it; only the deck's holder writes.
struct Cursor(AtomicPtr<Card>);

impl Cursor {
    #[inline(always)]
    fn get(&self) -> *mut Card {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, to: *mut Card) {
        self.0.store(to, Relaxed);
    }
}

fn distance(from: *mut Card, to: *mut Card) -> usize {
    to.addr().saturating_sub(from.addr()) / size_of::<Card>()
}

/// Moves cards towards the front, without the `memmove` that another library may have wrapped.
///
/// # Safety
/// `count` cards are at `from`, and `to` has room for them and is not past `from`.
unsafe fn move_down(from: *mut Card, to: *mut Card, count: usize) {
    for index in 0..count {
        // SAFETY: the caller's promise.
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
    cards: Cell<*mut Card>,
    end: Cursor,
}

impl Deck {
    /// Enough to spread the cost of a refill. Long slots in waiting crowd the cache.
    fn batch(options: &Options, class: Class) -> usize {
        (if class.slot() <= 256 { 48 } else { 32.min(options.shuffle + 12) })
            .max(options.shuffle / 2)
    }

    /// The most cards that a deck holds.
    pub fn capacity(options: &Options, class: Class) -> usize {
        3 * Self::batch(options, class) + options.shuffle - 1 + options.delay
    }

    pub fn is_open(&self) -> bool {
        !self.limit.get().is_null()
    }

    /// `memory` is asked for the cards' bytes the first time only.
    pub fn open(
        &self,
        options: &Options,
        class: Class,
        memory: impl FnOnce(usize) -> Option<Addr>,
    ) -> Option<()> {
        let capacity = Self::capacity(options, class);
        if self.cards.get().is_null() {
            self.cards.set(memory(capacity * size_of::<Card>())?.ptr());
        }
        self.pile
            .set(self.cards.get().wrapping_add(Self::batch(options, class) + options.shuffle - 1));
        self.top.set(self.pile.get());
        self.limit.set(self.cards.get().wrapping_add(capacity));
        Some(())
    }

    /// Forgets every card.
    pub fn close(&self) {
        for cursor in [&self.next, &self.stop, &self.end, &self.top, &self.limit, &self.pile] {
            cursor.set(ptr::null_mut());
        }
    }

    /// A card, and an address to prefetch: nearly always the next card's.
    #[inline(always)]
    pub fn deal(&self) -> Option<(Card, Addr)> {
        let next = self.next.get();
        if next >= self.stop.get() {
            return None;
        }
        // SAFETY: `next..end` are cards, and the memory after them is the deck's too.
        unsafe {
            self.next.set(next.add(1));
            Some((next.read(), *next.add(1).cast()))
        }
    }

    /// The card that [`Self::deal`] would give.
    #[inline(always)]
    pub fn peek(&self) -> Option<Card> {
        let next = self.next.get();
        // SAFETY: `next..end` are cards.
        (next < self.stop.get()).then(|| unsafe { next.read() })
    }

    /// False if the pile is full.
    #[inline(always)]
    pub fn discard(&self, card: Card) -> bool {
        let top = self.top.get();
        if top == self.limit.get() {
            return false;
        }
        // SAFETY: below the limit.
        unsafe {
            top.write(card);
            self.top.set(top.add(1));
        }
        true
    }

    fn discarded(&self) -> usize {
        distance(self.pile.get(), self.top.get())
    }

    /// How many cards it holds; from another thread, a recent guess.
    pub fn len(&self) -> usize {
        self.undealt().len() + self.discarded()
    }

    fn undealt(&self) -> *mut [Card] {
        ptr::slice_from_raw_parts_mut(self.next.get(), distance(self.next.get(), self.end.get()))
    }

    /// Fills an open deck from its pile, or else with what `fetch` says it wrote, and shuffles it.
    pub fn refill(
        &self,
        options: &Options,
        random: &mut Random,
        fetch: impl FnOnce(&mut [MaybeUninit<Card>]) -> usize,
    ) {
        let (cards, kept) = (self.cards.get(), self.undealt());
        let wanted = distance(cards, self.pile.get()) - kept.len();
        let recycle = self.discarded() >= options.delay + wanted;
        // SAFETY: the deck has room up to the pile, and each step writes the cards that it counts.
        let deck = unsafe {
            move_down(kept.cast(), cards, kept.len());
            let room = cards.add(kept.len());
            let added = if recycle {
                self.take_oldest(wanted, |oldest| {
                    move_down(oldest.as_ptr().cast_mut(), room, wanted)
                });
                wanted
            } else {
                fetch(core::slice::from_raw_parts_mut(room.cast(), wanted))
            };
            core::slice::from_raw_parts_mut(cards, kept.len() + added)
        };
        // Short of memory, the last cards are dealt from a window that shrinks.
        let count = deck.len().checked_sub(options.shuffle).map_or(deck.len(), |spare| spare + 1);
        // Discards have no order worth keeping, and their return should be hard to time.
        random.shuffle(deck, count, if recycle { deck.len() } else { options.shuffle });
        self.next.set(cards);
        self.end.set(cards.wrapping_add(deck.len()));
        self.stop.set(cards.wrapping_add(count));
    }

    fn take_oldest(&self, count: usize, take: impl FnOnce(&[Card])) {
        let (pile, rest) = (self.pile.get(), self.discarded() - count);
        if count > 0 {
            // SAFETY: `pile..top` are cards.
            unsafe {
                take(core::slice::from_raw_parts(pile, count));
                move_down(pile.add(count), pile, rest);
                self.top.set(pile.add(rest));
            }
        }
    }

    /// Makes room in a full pile.
    pub fn spill(&self, options: &Options, take: impl FnOnce(&[Card])) {
        self.take_oldest((self.discarded() - options.delay) * 3 / 4, take);
    }

    /// Empties the pile of all but its newest `keep` cards.
    pub fn drain_pile(&self, keep: usize, take: impl FnOnce(&[Card])) {
        self.take_oldest(self.discarded().saturating_sub(keep), take);
    }

    /// Gives up the cards that are yet to be dealt.
    pub fn drain_undealt(&self, take: impl FnOnce(&[Card])) {
        let undealt = self.undealt();
        if !undealt.is_empty() {
            self.next.set(self.end.get());
            // SAFETY: these are cards.
            take(unsafe { &*undealt });
        }
    }

    /// Makes the next deal refill and shuffle first.
    pub fn forget_order(&self) {
        self.stop.set(ptr::null_mut());
    }
}
