//! The gate through which every caller's pointer passes. The map says what an address is; nothing
//! in memory that was handed out is trusted.

use super::Heap;
use super::arena::Arena;
use crate::addr::{Addr, Span};
use crate::blocks::{Block, Role};
use crate::call::{Call, Claim, Family};
use crate::ground::Ref;
use crate::os;
use crate::report::Mistake;
use crate::slots::{Card, Class, Slab, SlotState};
use crate::sync::protocol;

/// The start of a slot, and its state a moment ago.
#[derive(Clone, Copy)]
pub struct Slot {
    pub card: Card,
    /// Its slab's, which for a lodger is not its own.
    pub class: Class,
    pub state: SlotState,
}

impl Slot {
    #[inline(always)]
    pub fn data(self) -> Span {
        Span::new(self.card.at, self.state.size())
    }

    /// Whether it is live, no lodger, and just what `claim` says.
    #[inline(always)]
    pub fn is_plainly(self, claim: Claim) -> bool {
        self.state.is_plainly(claim.call.family())
            && claim.size().is_none_or(|size| size == self.state.size())
    }
}

/// A block that was live a moment ago. A huge one has no arena.
#[derive(Clone, Copy)]
pub struct Large {
    pub block: Ref<Block>,
    pub arena: Option<Ref<Arena>>,
}

impl Heap {
    /// None if `at` is in no slab.
    #[inline(always)]
    pub(super) fn slot_at(&self, at: Addr, call: Call) -> Option<Slot> {
        let entry = self.ground.map.get(at);
        let class = Class::from_entry(entry)?;
        // SAFETY: the entry and class of `at`.
        let (card, is_start) = unsafe { Card::locate(at, entry, class) };
        if !is_start {
            self.stop_for_pointer(at, call);
        }
        Some(Slot { card, class, state: card.read() })
    }

    /// Checks a slot against `claim`, and makes it this thread's by changing its state to `new`.
    #[inline(always)]
    pub(super) fn claim_slot(&self, slot: Slot, new: SlotState, claim: Claim) {
        let Slot { card, state, .. } = slot;
        if !slot.is_plainly(claim) {
            core::hint::cold_path();
            if !self.tolerates(state.family(), state.size(), claim) {
                self.stop_for_claim(slot.data(), state.family(), claim);
            }
        }
        if !protocol::claim_slot(&card.state, state.0, new.0, os::is_only_thread()) {
            self.stop_for_pointer(card.at, claim.call);
        }
        self.check_edges(slot.data(), claim.call);
    }

    /// For an address that is in no slab.
    pub(super) fn live_block(&self, at: Addr, call: Call) -> Large {
        let found = match Block::from_entry(self.ground.map.get(at)) {
            Some((block, arena)) => Some(Large { block, arena: self.arena(arena) }),
            None => self.state.huge.find(at).map(|block| Large { block, arena: None }),
        };
        let is_live = |large: &Large| protocol::follow(&large.block.owner) == at.bits();
        found.filter(is_live).unwrap_or_else(|| self.stop_for_pointer(at, call))
    }

    /// Checks a block against `claim`, and makes it this thread's.
    pub(super) fn claim_block(&self, at: Addr, claim: Claim) -> Large {
        let large = self.live_block(at, claim.call);
        if !protocol::claim_block(&large.block.owner, at.bits()) {
            self.stop_for_pointer(at, claim.call);
        }
        let (data, family) = (large.block.data.get(), Some(large.block.family.get()));
        if !self.tolerates(family, data.len, claim) {
            self.stop_for_claim(data, family, claim);
        }
        self.check_edges(data, claim.call);
        large
    }

    #[inline(always)]
    fn tolerates(&self, family: Option<Family>, size: usize, claim: Claim) -> bool {
        let options = &self.ground.options;
        family.is_some_and(|family| family == claim.call.family() || !options.kind_check)
            && claim.size().is_none_or(|claimed| claimed == size || !options.size_check)
    }

    #[inline(always)]
    fn check_edges(&self, data: Span, call: Call) {
        // SAFETY: a claimed block has a canary, and a byte of the heap's before it.
        let (damage, before) =
            unsafe { (self.canaries.damage(data), (data.start - 1).ptr::<u8>().read_volatile()) };
        if damage | u64::from(before) != 0 {
            self.stop_for_edges(data, call);
        }
    }

    #[cold]
    #[inline(never)]
    fn stop_for_edges(&self, block: Span, call: Call) -> ! {
        // SAFETY: as in `check_edges`.
        match unsafe { self.canaries.damage(block) } {
            0 => Mistake::Underflow(block),
            damage => Mistake::Overflow {
                block,
                at: block.end() + damage.trailing_zeros() as usize / 8,
                lone_nul: self.canaries.is_lone_nul(damage),
            },
        }
        .stop(call)
    }

    #[cold]
    #[inline(never)]
    fn stop_for_claim(&self, block: Span, family: Option<Family>, claim: Claim) -> ! {
        match (family, claim.size()) {
            (None, _) => self.stop_for_pointer(block.start, claim.call),
            (Some(_), Some(size)) if self.tolerates(family, size, claim) => {
                Mistake::WrongSize(block, size)
            }
            (Some(family), _) => Mistake::WrongFamily(block, family),
        }
        .stop(claim.call)
    }

    /// Works out what an address is, given that it is not the start of a live block.
    #[cold]
    #[inline(never)]
    pub(super) fn stop_for_pointer(&self, at: Addr, call: Call) -> ! {
        let named = |data: Span| {
            if data.start == at { Mistake::AlreadyFreed(data) } else { Mistake::Interior(at, data) }
        };
        let in_block = |block: Ref<Block>| {
            let data = block.data.get();
            (block.role.get() == Role::Busy && data.start <= at).then_some(data)
        };
        if let Some(slab) = Slab::holding(&self.ground.map, at) {
            let card = slab.card_holding(at);
            let state = card.read();
            // A freed block of no bytes has the state of a slot that was never used.
            let may_have_been_empty =
                state == SlotState::NEW && card.at == at && at != slab.area.start;
            let data = card.last_data().or(may_have_been_empty.then(|| Span::new(at, 0)));
            // Inside a lodger that is not live, `at` may as well be where an earlier block was.
            let is_telling = card.at == at || !state.is_lodger() || state.family().is_some();
            data.filter(|_| is_telling).map_or(Mistake::NotABlock(at), named).stop(call);
        }
        let in_arena = self.arenas().find_map(|arena| {
            let pool = &arena.core.lock().pool;
            let data = in_block(pool.block_at(at)?).or_else(|| pool.recent.find(at));
            Some(data.map_or(Mistake::NotABlock(at), named))
        });
        let mistake = in_arena.unwrap_or_else(|| {
            let huge = self.state.huge.0.lock();
            let live = huge.blocks().find(|block| block.span.get().contains(at)).and_then(in_block);
            live.or_else(|| huge.freed_at(at)).map_or(Mistake::Foreign(at), named)
        });
        mistake.stop(call)
    }
}
