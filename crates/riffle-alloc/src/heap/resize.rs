//! Changing a block's size: in place where that wastes little, else by moving it. The block is
//! claimed throughout, and keeps its partition.

use super::validate::{Record, Refusal};
use super::{Heap, OwnCache};
use crate::addr::{Addr, Span};
use crate::block::{CANARY, Header, PAD_STEP, Request};
use crate::call::{Call, Claim};
use crate::large::Extent;
use crate::small::{Bin, Class, InSlab, LARGEST};
use crate::vm::{Partition, Ref, STRIDE};

/// Whether `room` bytes are enough for `size`, and not too many.
fn suits(room: usize, size: usize) -> bool {
    size <= room && room <= 2 * size + 16
}

/// Growth by up to a half gets room for another such step, which amortises its copies and system
/// calls. A program that doubles its blocks has done that itself.
fn request_for(old: usize, size: usize, align: usize, partition: Partition, tag: u8) -> Request {
    let creeping = size > LARGEST && (old..=old.saturating_add(old / 2)).contains(&size);
    let exact = Request {
        grows: size > old && size >= STRIDE,
        ..Request::new(size, align, partition, tag)
    };
    let roomy = Request { room: size.saturating_add(size / 2), ..exact };
    if creeping && roomy.is_possible() { roomy } else { exact }
}

/// # Safety
/// `to` is a new block of `size` bytes, and `from` is claimed.
#[inline(always)]
unsafe fn copy(from: Span, to: Addr, size: usize) {
    // SAFETY: the caller's promise.
    unsafe { to.ptr::<u8>().copy_from_nonoverlapping(from.start.ptr(), from.len.min(size)) }
}

impl Heap {
    /// Reports a mistake as [`Self::free`] does. On failure the block is as it was.
    ///
    /// # Safety
    /// After a success nothing uses the block through `at`.
    #[inline(always)]
    pub unsafe fn resize(
        &self,
        cache: OwnCache,
        at: Addr,
        size: usize,
        align: usize,
        claim: Claim,
    ) -> Option<Addr> {
        let resized = match self.in_slab(at) {
            Some(found) => self.resize_small(cache, found, size, align, claim),
            None => self.claim_record(at, claim).map(|record| {
                let header = record.header();
                let old = header.data().len;
                if size >= old && size <= header.room_end.get() - at - CANARY {
                    // SAFETY: claimed.
                    unsafe { (at + old).ptr::<[u8; CANARY]>().write([0; CANARY]) };
                    return Some(self.settle(header, size, claim.call));
                }
                self.resize_record(cache, record, size, align, claim.call)
            }),
        };
        resized.unwrap_or_else(|refusal| self.rescue(cache, refusal, size, align, claim.call))
    }

    /// Copies a retired block, so that the program can carry on.
    #[cold]
    fn rescue(
        &self,
        cache: OwnCache,
        refusal: Refusal,
        size: usize,
        align: usize,
        call: Call,
    ) -> Option<Addr> {
        let Refusal::Retired(data, partition) = refusal else { return None };
        let moved = self.serve(cache, Request::new(size, align, partition, 0), call);
        // SAFETY: a retired block stays claimed.
        moved.inspect(|&moved| unsafe { copy(data, moved, size) })
    }

    #[inline(always)]
    fn resize_small(
        &self,
        cache: OwnCache,
        found: InSlab,
        size: usize,
        align: usize,
        claim: Claim,
    ) -> Result<Option<Addr>, Refusal> {
        let state = self.claim_slot(found, claim)?;
        let (slot, old, call) = (found.slot_here(), state.size(), claim.call);
        let (room, partition) = (found.bin.class().slot() - CANARY, found.bin.partition());
        if !suits(room, size) {
            let dealt = cache.zip(Class::aligned(size, align)).and_then(|(cache, class)| {
                self.deal_from(cache, Bin::new(partition, class), size, call)
            });
            let request = || request_for(old, size, align, partition, partition.index() as u8);
            if let Some(moved) = dealt.or_else(|| self.serve(cache, request(), call)) {
                // SAFETY: as `copy` asks.
                unsafe { copy(Span::new(slot.at, old), moved, size) };
                self.wipe_and_discard(cache, slot, found.bin);
                return Ok(Some(moved));
            }
            if size > room {
                slot.write(state);
                return Ok(None);
            }
        }
        // SAFETY: claimed, and the slot has room for either size and a canary.
        unsafe {
            (slot.at + old).ptr::<[u8; CANARY]>().write([0; CANARY]);
            self.context.space.wiper.wipe(Span::between(slot.at + size, slot.at + old));
        }
        Ok(Some(self.make_live(slot, size, call)))
    }

    /// Gives a claimed block, whose bytes past `size` are zero, back to the program.
    #[inline(always)]
    fn settle(&self, header: &Header, size: usize, call: Call) -> Addr {
        header.set_data(Span::new(header.data().start, size));
        self.publish(header, call)
    }

    /// For a claimed block that shrinks, or outgrows its room.
    #[inline(never)]
    fn resize_record(
        &self,
        cache: OwnCache,
        record: Record,
        size: usize,
        align: usize,
        call: Call,
    ) -> Option<Addr> {
        let header = record.header();
        let (data, partition) = (header.data(), header.partition.get());
        let room = header.room_end.get() - data.start - CANARY;
        let tag = match record {
            Record::Huge(block) => block.site_tag.get(),
            Record::Large(_) => partition.index() as u8,
        };
        let request = request_for(data.len, size, align, partition, tag);
        if !suits(room, size) {
            let in_place = |may_copy: bool| match record {
                _ if !request.is_possible() => false,
                Record::Large(extent) => size > room && self.extend(extent, request, call),
                Record::Huge(block) => self.resize_huge(block, request, may_copy),
            };
            if !in_place(true) {
                if let Some(moved) = self.serve(cache, request, call) {
                    // SAFETY: as `copy` asks.
                    unsafe { copy(data, moved, size) };
                    self.free_record(record);
                    return Some(moved);
                }
                if size > room && !in_place(false) {
                    crate::sync::protocol::publish_block(&header.owner, data.start.bits());
                    return None;
                }
            }
        }
        let start = header.data().start;
        let end = header.room_end.get().min(start + data.len + CANARY);
        let given_up = Span::between(start + size.min(data.len), end);
        match record {
            Record::Large(_) => _ = self.wipe(given_up),
            // SAFETY: claimed.
            Record::Huge(_) => unsafe { self.context.space.purge(given_up) },
        }
        Some(self.settle(header, size, call))
    }

    /// Grows a claimed block into a free neighbour.
    fn extend(&self, extent: Ref<Extent>, request: Request, call: Call) -> bool {
        let (header, context) = (&extent.header, &self.context);
        let Some(arena) = self.arena(extent.arena.into()).filter(|_| !self.is_huge(request)) else {
            return false;
        };
        let end = (header.data().start + request.room + CANARY).align_up(PAD_STEP);
        let contents = self.with_arena(arena, |arena| {
            let before = extent.len();
            let more = Span::between(extent.span.get().end(), end).len;
            let contents = arena.pool.extend(context, extent, more.max(PAD_STEP));
            arena.large_bytes += extent.len() - before;
            contents
        });
        // Damaged memory stays in the extent, outside its room.
        let has_grown = contents.is_some_and(|contents| self.prepare(extent, contents, call));
        if has_grown {
            extent.enter(&context.map, header.room_end.replace(end));
        }
        has_grown
    }
}
