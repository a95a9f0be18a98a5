//! Allocating and freeing small blocks. The inlined parts are the fast path; each ends by jumping
//! to its rare cases, so that it saves no registers for them.

use super::arena::ArenaState;
use super::validate::is_plainly;
use super::{Heap, OwnCache};
use crate::addr::{Addr, Span};
use crate::call::{Call, Claim, Site};
use crate::os::vector::{first_nonzero, is_zero_short, touch, wipe_short};
use crate::random::Random;
use crate::report::Mistake;
use crate::small::{Bin, Class, Deck, InSlab, Slab, Slot, SlotState, ThreadCache};
use crate::vm::Ref;
use core::mem::MaybeUninit;
use core::num::NonZero;

impl Heap {
    /// As [`Self::deal`], for the commonest sizes and without a call.
    #[inline(always)]
    pub fn deal_short(
        &self,
        cache: Ref<ThreadCache>,
        size: usize,
        align: usize,
        call: Call,
        site: Site,
    ) -> Option<Addr> {
        let class = Class::short(size, align)?;
        let len = class.short_slot()?;
        let deck = cache.deck(Bin::new(self.context.partitions.of(site), class));
        let (slot, next) = deck.peek()?;
        // A damaged slot stays, for the slower path to find and report.
        // SAFETY: a slot of the deck.
        unsafe { is_zero_short(Span::new(slot.at, len), next) }.then_some(())?;
        deck.advance();
        Some(self.make_live(slot, size, call))
    }

    /// A slot from the thread's own deck, if that has one.
    #[inline(always)]
    pub fn deal(
        &self,
        cache: Ref<ThreadCache>,
        size: usize,
        align: usize,
        call: Call,
        site: Site,
    ) -> Option<Addr> {
        let bin = Bin::new(self.context.partitions.of(site), Class::aligned(size, align)?);
        self.deal_from(cache, bin, size, call)
    }

    #[inline(always)]
    pub(super) fn deal_from(
        &self,
        cache: Ref<ThreadCache>,
        bin: Bin,
        size: usize,
        call: Call,
    ) -> Option<Addr> {
        let deck = cache.deck(bin);
        let (slot, next) = deck.peek()?;
        deck.advance();
        match self.is_clean(slot, bin.class(), next) {
            true => Some(self.make_live(slot, size, call)),
            false => self.deal_again(slot, size, call),
        }
    }

    /// Reports a write to a slot that has been dealt. If that returns, the slot is in no deck, and
    /// so is retired.
    #[cold]
    #[inline(never)]
    fn deal_again(&self, damaged: Slot, size: usize, call: Call) -> Option<Addr> {
        let bin = self.in_slab(damaged.at)?.bin;
        damage_in(damaged, bin.class()).inspect(|mistake| mistake.report(call));
        self.allocate_small(None, bin, size, call)
    }

    /// Whether a slot that is about to be dealt is still zero.
    #[inline(always)]
    fn is_clean(&self, slot: Slot, class: Class, next: Addr) -> bool {
        let span = Span::new(slot.at, class.slot());
        // SAFETY: nobody holds the slot.
        unsafe {
            // A new page that is read before it is written takes two faults.
            touch(span.end() - 1);
            self.context.space.wiper.is_zero_before(span, next)
        }
    }

    pub(super) fn allocate_small(
        &self,
        cache: OwnCache,
        bin: Bin,
        size: usize,
        call: Call,
    ) -> Option<Addr> {
        loop {
            let (slot, next) = self.with_deck(cache, bin, |held| {
                let deck = held.deck(bin);
                let refills = deck.to_deal() == 0;
                if refills {
                    self.refill(held, bin);
                }
                let dealt = deck.peek().inspect(|_| deck.advance());
                if refills && self.context.options.sample > 0 && Some(held) == cache {
                    held.with_random(|random| self.plan_sample(deck, random));
                }
                dealt
            })??;
            if self.is_clean(slot, bin.class(), next) {
                return Some(self.make_live(slot, size, call));
            }
            // If this returns, the slot is in no deck and so is retired.
            damage_in(slot, bin.class()).inspect(|mistake| mistake.report(call));
        }
    }

    fn refill(&self, cache: Ref<ThreadCache>, bin: Bin) {
        let source = self.source_for(bin.partition());
        let fetch = |slots: &mut [MaybeUninit<Slot>]| {
            let take = |arena: &mut ArenaState| {
                NonZero::new(arena.slabs.take(&self.context, &mut arena.pool, (bin, source), slots))
            };
            self.take_from(cache.arena, take).map_or(0, NonZero::get)
        };
        cache.with_random(|random| cache.deck(bin).refill(&self.context.options, random, fetch));
    }

    /// Gives each slot that the deck can deal its chance to be sampled, so that the fast path need
    /// count nothing.
    fn plan_sample(&self, deck: &Deck, random: &mut Random) {
        let (one_in, count) = (self.context.options.sample, deck.to_deal());
        let first = match one_in >= 16 * count {
            true => Some(random.below(one_in)).filter(|&first| first < count),
            false => (0..count).find(|_| random.below(one_in) == 0),
        };
        first.inspect(|&first| deck.sample_after(first));
    }

    /// For an allocation that has left the fast path: true for about one in `sample` of all.
    pub fn is_sample_due(&self, cache: OwnCache, size: usize, align: usize, site: Site) -> bool {
        let (Some(cache), one_in @ 1..) = (cache, self.context.options.sample) else {
            return false;
        };
        let bin = |class| Bin::new(self.context.partitions.of(site), class);
        Class::aligned(size, align).is_some_and(|class| cache.deck(bin(class)).has_reached_sample())
            || cache.with_random(|random| random.below(one_in) == 0)
    }

    #[inline(always)]
    pub(super) fn make_live(&self, slot: Slot, size: usize, call: Call) -> Addr {
        // SAFETY: the slot's class has room for `size` and a canary.
        unsafe { self.canaries.write(Span::new(slot.at, size)) };
        slot.write(SlotState::live(size, call.family()));
        slot.at
    }

    #[inline(always)]
    pub(super) fn free_small(&self, cache: OwnCache, found: InSlab, claim: Claim) {
        let slot = found.slot_here();
        if !found.is_slot_start {
            return self.free_unusual(cache, slot.at, claim);
        }
        let state = slot.read();
        if !is_plainly(state, claim) || !self.mark_freed(slot, state) {
            return self.free_unusual(cache, slot.at, claim);
        }
        let data = Span::new(slot.at, state.size());
        if !self.has_sound_edges(data) {
            return self.report_edges(data, claim.call);
        }
        self.wipe_and_discard(cache, slot, found.bin);
    }

    /// A mistake, which the options may tolerate.
    #[cold]
    #[inline(never)]
    fn free_unusual(&self, cache: OwnCache, at: Addr, claim: Claim) {
        let Some(found) = self.in_slab(at) else {
            self.report_pointer(at, claim.call);
            return;
        };
        if self.claim_slot(found, claim).is_ok() {
            self.wipe_and_discard(cache, found.slot_here(), found.bin);
        }
    }

    /// For a claimed slot.
    #[inline(always)]
    pub(super) fn wipe_and_discard(&self, cache: OwnCache, slot: Slot, bin: Bin) {
        let Some(len) = bin.class().short_slot() else {
            return self.discard_long(cache, slot, bin);
        };
        // SAFETY: claimed.
        unsafe { wipe_short(Span::new(slot.at, len)) };
        self.discard(cache, slot, bin);
    }

    #[inline(never)]
    fn discard_long(&self, cache: OwnCache, slot: Slot, bin: Bin) {
        // SAFETY: claimed.
        unsafe { self.context.space.wiper.wipe(Span::new(slot.at, bin.class().slot())) };
        self.discard(cache, slot, bin);
    }

    #[inline(always)]
    fn discard(&self, cache: OwnCache, slot: Slot, bin: Bin) {
        if !cache.is_some_and(|cache| cache.deck(bin).discard(slot)) {
            self.discard_slowly(cache, slot, bin);
        }
    }

    #[cold]
    #[inline(never)]
    fn discard_slowly(&self, cache: OwnCache, slot: Slot, bin: Bin) {
        let discarded = self.with_deck(cache, bin, |cache| self.discard_all(cache, bin, &[slot]));
        // No memory even for a pile.
        if discarded.is_none() {
            self.put_back(&[slot]);
        }
    }

    /// The deck must be open.
    pub(super) fn discard_all(&self, cache: Ref<ThreadCache>, bin: Bin, slots: &[Slot]) {
        let deck = cache.deck(bin);
        for &slot in slots {
            while !deck.discard(slot) {
                deck.spill(&self.context.options, |oldest| self.put_back(oldest));
            }
        }
    }

    /// Returns slots to their slabs, in whichever arenas those are.
    pub(super) fn put_back(&self, mut slots: &[Slot]) {
        let first_slab = |slots: &[Slot]| Slab::holding(&self.context.map, slots.first()?.at);
        let may_purge = self.state.retention.may_give_back();
        while let Some(number) = first_slab(slots).map(|slab| slab.arena)
            && let Some(arena) = self.arena(number.into())
        {
            self.with_arena(arena, |ArenaState { slabs, pool, .. }| {
                while let Some(slab) = first_slab(slots).filter(|slab| slab.arena == number) {
                    slots = &slots[slabs.put_back(&self.context, pool, slab, slots, may_purge)..];
                }
            });
        }
    }
}

/// A write to a slot that nobody holds. One that has never been live lies where another block was.
#[cold]
pub(super) fn damage_in(slot: Slot, class: Class) -> Option<Mistake> {
    // SAFETY: a slot of a slab.
    let at = unsafe { first_nonzero(Span::new(slot.at, class.slot())) }?;
    Some(Mistake::WriteAfterFree { block: slot.last_data(), at })
}
