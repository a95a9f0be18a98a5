//! Changing a block's size: in place where that wastes little, else by moving it. The block is
//! claimed throughout, and keeps its partition.

use super::{Heap, OwnCache, Record};
use crate::addr::{Addr, Span};
use crate::block::{CANARY, Header, Refusal, Request};
use crate::call::{Call, Claim};
use crate::large::Large;
use crate::scanner::Scanner;
use crate::small::{InSlab, LARGEST, Small, ThreadCache};
use crate::vm::{Partition, Ref};

/// Whether `room` bytes are enough for `size`, and not too many.
fn suits(room: usize, size: usize) -> bool {
    size <= room && room <= 2 * size + 16
}

/// Growth by up to a half gets room for another such step, which amortises its copies and system
/// calls. A program that doubles its blocks has done that itself.
fn request_for(old: usize, size: usize, align: usize, partition: Partition, tag: u8) -> Request {
    let creeping = size > LARGEST && (old..=old.saturating_add(old / 2)).contains(&size);
    let exact = Request::new(size, align, partition, tag);
    let roomy = Request { room: size.saturating_add(size / 2), ..exact };
    if creeping && roomy.is_possible() { roomy } else { exact }
}

impl Heap {
    /// Copies as much of a block as fits in a new one of `size` bytes at `to`.
    ///
    /// # Safety
    /// Both are the caller's.
    #[inline(always)]
    pub unsafe fn copy(&self, from: Span, to: Addr, size: usize) {
        let copy = Span::new(to, from.len.min(size));
        // SAFETY: the caller's promise.
        unsafe {
            to.ptr::<u8>().copy_from_nonoverlapping(from.start.ptr(), copy.len);
            self.context.marks.inspect(|marks| marks.note_copy(copy));
        }
    }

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
            None => match self.claim_record(at, claim) {
                Ok(record) => Ok(self.resize_claimed(cache, record, size, align, claim.call)),
                Err(refusal) => Err(refusal),
            },
        };
        resized.unwrap_or_else(|refusal| self.rescue(cache, refusal, size, align, claim.call))
    }

    /// As [`Self::resize`] for an address in a slab, and else None.
    ///
    /// # Safety
    /// As for [`Self::resize`].
    #[inline(always)]
    pub unsafe fn resize_if_small(
        &self,
        cache: Ref<ThreadCache>,
        at: Addr,
        size: usize,
        align: usize,
        claim: Claim,
    ) -> Option<Option<Addr>> {
        let resized = self.resize_small(Some(cache), self.in_slab(at)?, size, align, claim);
        Some(resized.unwrap_or_else(|it| self.rescue(Some(cache), it, size, align, claim.call)))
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
        moved.inspect(|&moved| unsafe { self.copy(data, moved, size) })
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
        let (context, call) = (&self.context, claim.call);
        let block = Small::claim(context, found, claim)?;
        if !suits(block.room, size) {
            let partition = block.partition();
            let ready = cache
                .zip(self.small.bin_for(partition, size, align))
                .and_then(|(cache, bin)| Small::try_allocate(context, cache, bin, size, call));
            let request =
                || request_for(block.data.len, size, align, partition, partition.index() as u8);
            if let Some(moved) = ready.or_else(|| self.serve(cache, request(), call)) {
                // SAFETY: one is claimed, and the other new.
                unsafe { self.copy(block.data, moved, size) };
                self.small.discard(context, cache, block.into_slot(context));
                self.keep_up(cache);
                return Ok(Some(moved));
            }
            if size > block.room {
                block.unclaim();
                return Ok(None);
            }
        }
        Ok(Some(block.resize(context, size, call)))
    }

    #[inline(always)]
    fn resize_claimed(
        &self,
        cache: OwnCache,
        record: Record,
        size: usize,
        align: usize,
        call: Call,
    ) -> Option<Addr> {
        let (header, data) = (record.header(), record.header().data());
        if size < data.len || size > header.room() {
            return self.resize_record(cache, record, size, align, call);
        }
        // SAFETY: claimed.
        unsafe { data.end().ptr::<[u8; CANARY]>().write([0; CANARY]) };
        Some(self.publish_resized(header, size, call))
    }

    /// Gives a claimed block, whose bytes past `size` are zero, back to the program.
    #[inline(always)]
    fn publish_resized(&self, header: &Header, size: usize, call: Call) -> Addr {
        header.set_data(Span::new(header.data().start, size));
        self.track_resize(header, size);
        header.publish(&self.context, call)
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
        let (context, header) = (&self.context, record.header());
        let (data, room, partition) = (header.data(), header.room(), header.partition.get());
        let tag = match record {
            Record::Huge(block) => block.site_tag(),
            Record::Large(_) => partition.index() as u8,
        };
        let request = request_for(data.len, size, align, partition, tag);
        if !suits(room, size) {
            let in_place = || match record {
                _ if !request.is_possible() => false,
                Record::Large(extent) => {
                    size > room
                        && !self.is_huge(request)
                        && self.large.extend(context, extent, request.room, call)
                }
                Record::Huge(block) => {
                    // A scan would miss pages that are on the move.
                    let _no_scan = self.scanner.as_deref().map(Scanner::lock);
                    self.huge.resize(context, block, request)
                }
            };
            let prefers_copy = matches!(record, Record::Huge(_))
                && size > room
                && request.is_possible()
                && self.huge.has_pages_for(context, request);
            if prefers_copy || !in_place() {
                if let Some(moved) = self.serve(cache, request, call) {
                    // SAFETY: one is claimed, and the other new.
                    unsafe { self.copy(data, moved, size) };
                    self.note_written(Span::new(moved, data.len.min(size)));
                    self.free_record(cache, record);
                    self.keep_up(cache);
                    return Some(moved);
                }
                // Memory has been given back since the first try.
                if size > room && !in_place() {
                    header.unclaim();
                    return None;
                }
            }
            self.keep_up(cache);
        }
        let start = header.data().start;
        let end = start + header.room().min(data.len) + CANARY;
        let given_up = Span::between(start + size.min(data.len), end);
        match record {
            Record::Large(_) => _ = Large::wipe(&self.context, given_up),
            // SAFETY: claimed.
            Record::Huge(_) => unsafe { self.context.space.purge(given_up) },
        }
        let at = self.publish_resized(header, size, call);
        // Or a block that began small would be as unlikely to be tracked, however far it grew.
        if context.tracker.is_some() && header.room() != room {
            self.untrack(header);
            self.offer_record(at, request);
        }
        Some(at)
    }
}
