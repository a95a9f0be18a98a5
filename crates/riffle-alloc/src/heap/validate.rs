//! The checks that every caller's pointer passes. The heap's records say what an address is;
//! nothing in memory that was handed out is trusted.
//!
//! A report returns only under `on_mistake=report`. A bad pointer or claim is then ignored, and a
//! damaged block stays claimed, which retires it for good.

use super::Heap;
use crate::addr::{Addr, Span};
use crate::block::Header;
use crate::call::{Call, Claim, Family};
use crate::huge::HugeBlock;
use crate::large::{Extent, State};
use crate::os::{self, vector::prefetch};
use crate::report::Mistake;
use crate::small::{InSlab, Slot, SlotState};
use crate::sync::protocol;
use crate::vm::{Partition, Ref};

/// A collector frees blocks in about the order it got them, or the reverse. The shuffle hides that
/// from the processor's prefetcher, so each free looks this far ahead both ways.
const SWEEP_AHEAD: usize = 768;

/// Why a block could not be claimed. It has been reported.
#[derive(Clone, Copy)]
pub enum Refusal {
    Ignored,
    /// Its data is still there.
    Retired(Span, Partition),
}

/// That of a block which is not small.
#[derive(Clone, Copy)]
pub enum Record {
    Large(Ref<Extent>),
    Huge(Ref<HugeBlock>),
}

impl Record {
    #[inline(always)]
    pub fn header(&self) -> &Header {
        match self {
            Self::Large(extent) => &extent.header,
            Self::Huge(block) => &block.header,
        }
    }
}

/// Whether a slot in `state` is live, and just what `claim` says.
#[inline(always)]
pub fn is_plainly(state: SlotState, claim: Claim) -> bool {
    state.is(claim.call.family()) && claim.size().is_none_or(|size| size == state.size())
}

impl Heap {
    #[inline(always)]
    pub(super) fn in_slab(&self, at: Addr) -> Option<InSlab> {
        InSlab::locate(at, self.context.map.get(at))
    }

    /// Checks a slot against `claim`, and makes it this thread's by marking it freed. Returns the
    /// state that it had.
    #[inline(always)]
    pub(super) fn claim_slot(&self, found: InSlab, claim: Claim) -> Result<SlotState, Refusal> {
        let slot = found.slot_here();
        let state = slot.read();
        let data = Span::new(slot.at, state.size());
        if !(found.is_slot_start && is_plainly(state, claim)) {
            self.check_claim(data, state.family().filter(|_| found.is_slot_start), claim)?;
        }
        if !self.mark_freed(slot, state) {
            return Err(self.report_pointer(slot.at, claim.call));
        }
        self.check_edges(data, found.bin.partition(), claim.call).map(|()| state)
    }

    /// Of several threads that saw `state`, one succeeds.
    #[inline(always)]
    pub(super) fn mark_freed(&self, slot: Slot, state: SlotState) -> bool {
        let is_alone = os::is_only_thread();
        // With threads, this may take a line from the processor that is using it.
        if is_alone {
            prefetch(slot.at + SWEEP_AHEAD);
            prefetch(slot.at - SWEEP_AHEAD);
        }
        protocol::claim_slot(&slot.state, state.0, state.freed().0, is_alone)
    }

    /// The record of the block that was live at `at` a moment ago, for an address in no slab.
    #[inline(always)]
    pub(super) fn live_record(&self, at: Addr) -> Option<Record> {
        let map = &self.context.map;
        let is_live = |record: &Record| protocol::follow(&record.header().owner) == at.bits();
        let large = map.find(at).and_then(|entry| Extent::near(map, at, entry));
        let huge = || self.huge_index.find(at).or_else(|| self.find_huge_locked(at));
        large.map(Record::Large).or_else(|| huge().map(Record::Huge)).filter(is_live)
    }

    #[cold]
    fn find_huge_locked(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        let _table = self.state.huge.lock();
        self.huge_index.find(at)
    }

    /// Checks a block that is not small against `claim`, and makes it this thread's.
    #[inline(always)]
    pub(super) fn claim_record(&self, at: Addr, claim: Claim) -> Result<Record, Refusal> {
        let is_claimed = |record: &Record| {
            protocol::claim_block(&record.header().owner, at.bits(), os::is_only_thread())
        };
        let Some(record) = self.live_record(at).filter(is_claimed) else {
            return Err(self.report_pointer(at, claim.call));
        };
        let header = record.header();
        let (data, family) = (header.data(), header.family.get());
        if family != claim.call.family() || claim.size().is_some_and(|size| size != data.len) {
            let give_back = |_: &Refusal| protocol::publish_block(&header.owner, at.bits());
            self.check_claim(data, Some(family), claim).inspect_err(give_back)?;
        }
        self.check_edges(data, header.partition.get(), claim.call).map(|()| record)
    }

    /// For a claim that is not plainly right. `family` is None unless the block is live.
    #[cold]
    #[inline(never)]
    fn check_claim(
        &self,
        block: Span,
        family: Option<Family>,
        claim: Claim,
    ) -> Result<(), Refusal> {
        let options = &self.context.options;
        let mistake = match (family, claim.size()) {
            (None, _) => return Err(self.report_pointer(block.start, claim.call)),
            (Some(family), _) if options.kind_check && family != claim.call.family() => {
                Mistake::WrongFamily(block, family)
            }
            (_, Some(size)) if options.size_check && size != block.len => {
                Mistake::WrongSize(block, size)
            }
            _ => return Ok(()),
        };
        mistake.report(claim.call);
        Err(Refusal::Ignored)
    }

    /// `data` must be or have been a block whose memory is still mapped.
    #[inline(always)]
    pub(super) fn has_sound_edges(&self, data: Span) -> bool {
        // SAFETY: a block has a canary, and a byte of the heap's before it.
        let (damage, before) =
            unsafe { (self.canaries.damage(data), (data.start - 1).ptr::<u8>().read_volatile()) };
        damage | u64::from(before) == 0
    }

    #[inline(always)]
    fn check_edges(&self, data: Span, partition: Partition, call: Call) -> Result<(), Refusal> {
        if self.has_sound_edges(data) {
            return Ok(());
        }
        self.report_edges(data, call);
        Err(Refusal::Retired(data, partition))
    }

    #[cold]
    #[inline(never)]
    pub(super) fn report_edges(&self, block: Span, call: Call) {
        self.damaged_edge(block).report(call);
    }

    pub(super) fn damaged_edge(&self, block: Span) -> Mistake {
        // SAFETY: as in `has_sound_edges`.
        match unsafe { self.canaries.damage(block) } {
            0 => Mistake::Underflow(block),
            damage => Mistake::Overflow {
                block,
                at: block.end() + damage.trailing_zeros() as usize / 8,
                lone_nul: self.canaries.is_lone_nul(damage),
            },
        }
    }

    /// Works out what an address is, given that it is not the start of a live block.
    #[cold]
    #[inline(never)]
    pub(super) fn report_pointer(&self, at: Addr, call: Call) -> Refusal {
        let named = |data: Option<Span>| match data.filter(|data| data.start <= at) {
            Some(data) if data.start == at => Mistake::AlreadyFreed(data),
            Some(data) => Mistake::Interior(at, data),
            None => Mistake::NotABlock(at),
        };
        let in_slab = self.in_slab(at).map(|found| named(found.slot().last_data()));
        let in_arena = || {
            self.arenas().find_map(|arena| {
                let pool = &arena.state.lock().pool;
                let extent = pool.extent_at(at)?;
                let busy = (extent.state.get() == State::Busy).then(|| extent.header.data());
                Some(named(busy.filter(|data| data.start <= at).or_else(|| pool.recent.find(at))))
            })
        };
        let in_huge = || {
            let table = self.state.huge.lock();
            let (recent, block) = (table.as_ref()?.recent.find(at), self.huge_index.find(at));
            let live = block.and_then(|block| block.header.live_data());
            let last =
                block.filter(|block| block.is_exposed.get()).map(|block| block.header.data());
            let data = live.filter(|data| data.start <= at).or(recent).or(last);
            (data.is_some() || block.is_some()).then(|| named(data))
        };
        in_slab.or_else(in_arena).or_else(in_huge).unwrap_or(Mistake::Foreign(at)).report(call);
        Refusal::Ignored
    }
}
