//! Freeing a small block: claim it, check its edges, wipe it and put it in the quarantine. The slot
//! whose delay that ends goes back on its stack, or waits for a scan.

use super::allocate::make_live;
use super::slot::{Slot, SlotState};
use super::{InSlab, OwnCache, Small, ThreadCache};
use crate::addr::{Addr, Span};
use crate::block::{CANARY, Refusal, checks};
use crate::call::{Call, Claim};
use crate::context::Context;
use crate::os;
use crate::os::vector::{prefetch, wipe_short};
use crate::sync::protocol;
use crate::vm::{Partition, Ref};

/// A collector frees blocks in about the order it got them, or the reverse. Random placement hides
/// that from the processor's prefetcher, so each free looks this far ahead both ways.
const SWEEP_AHEAD: usize = 768;

/// What [`Small::try_free`] has left to do. Each step is a call, so the fast path ends by jumping
/// to it and saves no registers.
pub enum Unfinished {
    /// Everything: [`Small::free`].
    Free,
    /// The block is claimed, and its edges are damaged.
    Report(Span),
    /// [`Small::discard`] for the claimed slot.
    Discard(Slot),
    /// [`Small::release`], as the quarantine is full.
    Release,
}

/// A live block that this thread has made its own.
#[derive(Clone, Copy)]
pub struct Claimed {
    slot: Slot,
    pub data: Span,
    /// The most that it can grow to in place.
    pub room: usize,
    state: SlotState,
}

impl Claimed {
    pub fn partition(self) -> Partition {
        self.slot.bin().partition()
    }

    /// For a block whose data is no longer needed.
    #[inline(always)]
    pub fn into_slot(self, context: &Context) -> Slot {
        if self.state.is_tracked() {
            context.tracker.as_ref().inspect(|tracker| tracker.forget(self.data.start));
        }
        self.slot.set_standing(0);
        self.slot
    }

    /// Gives it back to the program as it was.
    pub fn unclaim(self) {
        self.slot.write(self.state);
    }

    /// Gives it back to the program with another size, which it has room for.
    #[inline(always)]
    pub fn resize(self, context: &Context, size: usize, call: Call) -> Addr {
        let data = self.data;
        // SAFETY: claimed, and the slot has room for either size and a canary.
        unsafe {
            data.end().ptr::<[u8; CANARY]>().write([0; CANARY]);
            if size < data.len {
                context.space.wiper.wipe(Span::between(data.start + size, data.end()));
            }
        }
        make_live(context, self.slot, data.head(size), call);
        if self.state.is_tracked() {
            self.slot.mark_tracked();
            context.tracker.as_ref().inspect(|tracker| tracker.resize(data.start, size));
        }
        data.start
    }
}

/// Whether a slot in `state` has just the live block that `claim` says is at `at`.
#[inline(always)]
fn is_plainly(state: SlotState, at: Addr, claim: Claim) -> bool {
    state.starts_at(at, claim.call.family()) && claim.size().is_none_or(|size| size == state.size())
}

/// Of several threads that saw `state`, one succeeds.
#[inline(always)]
fn mark_freed(found: InSlab, state: SlotState, freed: SlotState) -> bool {
    let is_alone = os::is_only_thread();
    // With threads, this may take a line from the processor that is using it.
    if is_alone {
        prefetch(found.at + SWEEP_AHEAD);
        prefetch(found.at - SWEEP_AHEAD);
    }
    protocol::claim_slot(&found.state(), state.0, freed.0, is_alone)
}

impl Small {
    /// Frees the block as far as that takes no call.
    #[inline(always)]
    pub fn try_free(
        context: &Context,
        cache: Ref<ThreadCache>,
        found: InSlab,
        claim: Claim,
    ) -> Result<(), Unfinished> {
        let state = found.read();
        if !is_plainly(state, found.at, claim)
            || !mark_freed(found, state, state.freed(claim.call.family()))
        {
            return Err(Unfinished::Free);
        }
        let (slot, len, data) = (found.slot(), found.slot_len(), Span::new(found.at, state.size()));
        if !checks::has_sound_edges(context, data) {
            return Err(Unfinished::Report(data));
        }
        if len > cache.longest_inline.get() {
            return Err(Unfinished::Discard(slot));
        }
        // SAFETY: claimed, and short.
        unsafe { wipe_short(Span::new(slot.at, len)) };
        if cache.quarantine.admit(slot) { Ok(()) } else { Err(Unfinished::Release) }
    }

    /// Reports a mistake unless a live, undamaged block starts at the address and matches `claim`.
    pub fn free(&self, context: &Context, own: OwnCache, found: InSlab, claim: Claim) {
        if let Ok(claimed) = Self::claim(context, found, claim) {
            self.discard(context, own, claimed.into_slot(context));
        }
    }

    /// Checks a block as [`Self::free`] does, and makes it this thread's.
    #[inline(always)]
    pub fn claim(context: &Context, found: InSlab, claim: Claim) -> Result<Claimed, Refusal> {
        let (state, slot) = (found.read(), found.slot());
        let (data, mut family) = (Span::new(found.at, state.size()), claim.call.family());
        if !is_plainly(state, found.at, claim) {
            family = state
                .family_at(found.at)
                .ok_or_else(|| refuse(found.slot(), found.at, claim.call))?;
            checks::check_claim(context, data, family, claim)?;
        }
        let claimed = SlotState(state.untracked().freed(family).0 | SlotState::CLAIMED);
        if !mark_freed(found, state, claimed) {
            return Err(refuse(found.slot(), found.at, claim.call));
        }
        checks::check_edges(context, data, slot.bin().partition(), claim.call)?;
        Ok(Claimed { slot, data, room: slot.at + found.slot_len() - data.start - CANARY, state })
    }

    /// Wipes a claimed slot, and puts it in a quarantine.
    #[inline(always)]
    pub fn discard(&self, context: &Context, own: OwnCache, slot: Slot) {
        let len = self.slot_len(slot.bin());
        // SAFETY: claimed.
        unsafe { slot.wipe(context, len) };
        match own {
            Some(own) if self.admits(context, own, len) => {
                if !own.quarantine.admit(slot) {
                    self.release(context, own, true);
                }
            }
            _ => self.discard_shared(context, own, slot),
        }
    }

    /// Puts a wiped slot in a shared quarantine, or with no memory even for that, ends its delay.
    #[inline(never)]
    pub(super) fn discard_shared(&self, context: &Context, own: OwnCache, slot: Slot) {
        let admit = |shared: Ref<ThreadCache>| {
            if !shared.quarantine.admit(slot) {
                own.inspect(|own| own.note_slow_call());
                self.release(context, shared, false);
            }
        };
        self.with_shared(context, own, admit).unwrap_or_else(|| self.end_delay(context, slot));
    }

    /// Makes room in the full quarantine of `cache`. `is_charged` is false for a shared one.
    #[inline(never)]
    pub fn release(&self, context: &Context, cache: Ref<ThreadCache>, is_charged: bool) {
        if context.marks.is_some() {
            self.release_to_scan(context, cache);
        } else {
            cache.quarantine.advance(cache.other_rolls.take(), |slot| {
                if !cache.stack(slot.bin()).push(slot) {
                    self.release_slowly(context, cache, is_charged, slot);
                }
            });
        }
        cache.note_slow_call();
        if cache.is_inspection_due() {
            self.inspect_next_stack(context, cache);
        }
    }

    #[inline(never)]
    fn release_to_scan(&self, context: &Context, cache: Ref<ThreadCache>) {
        let mut bytes = 0;
        cache.quarantine.advance(cache.other_rolls.take(), |slot| {
            bytes += self.slot_len(slot.bin());
            slot.set_standing(SlotState::WAITING);
        });
        context.backlog.add_slots(bytes);
    }

    /// For a freed slot that leaves a quarantine for no stack.
    pub(super) fn end_delay(&self, context: &Context, slot: Slot) {
        if context.marks.is_none() {
            return self.put_back(context, &[slot]);
        }
        context.backlog.add_slots(self.slot_len(slot.bin()));
        slot.set_standing(SlotState::WAITING);
    }

    #[cold]
    #[inline(never)]
    fn release_slowly(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        is_charged: bool,
        slot: Slot,
    ) {
        if !self.ensure_open(context, cache, slot.bin(), is_charged) {
            return self.put_back(context, &[slot]);
        }
        let stack = cache.stack(slot.bin());
        while !stack.push(slot) {
            stack.spill(|coldest| self.put_back(context, coldest));
        }
    }
}

#[cold]
#[inline(never)]
fn refuse(slot: Slot, at: Addr, call: Call) -> Refusal {
    checks::bad_pointer(at, slot.last_data()).report(call);
    Refusal::Ignored
}
