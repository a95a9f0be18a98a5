//! Allocating, resizing and freeing huge blocks.

use super::table::Table;
use super::{Huge, HugeBlock};
use crate::addr::{Addr, KIB, Span};
use crate::block::{CANARY, HUGE_FROM, Request};
use crate::call::Call;
use crate::context::Context;
use crate::os::{self, Advice};
use crate::vm::{HUGE_PAGE, Mapping, Partition, Ref};
use core::sync::atomic::Ordering::Relaxed;

/// Why there is no huge block.
pub enum Declined {
    NoMemory,
    /// There may be no further mapping, so the block should be a large one.
    NoMapping,
}

/// The most that a block may have had written, and still wait in the quarantine: more would hold more
/// memory than moving each is worth. A move costs more with threads, as it interrupts each processor
/// that runs one.
fn most_waiting(context: &Context) -> usize {
    let affordable = context.options.keep / if os::is_only_thread() { 10 } else { 3 };
    (affordable / context.options.mean_wait()).clamp(32 * KIB, 512 * KIB)
}

impl Huge {
    pub fn allocate(
        &self,
        context: &Context,
        request: Request,
        call: Call,
    ) -> Result<Addr, Declined> {
        let (tunables, page) = (&context.tunables, context.space.page);
        loop {
            let mut lock = self.table.lock();
            *lock = lock.take().or_else(|| Table::create(context));
            let table = lock.as_mut().ok_or(Declined::NoMemory)?;
            (table.live() < tunables.mmap_max()).then_some(()).ok_or(Declined::NoMapping)?;
            let kept = table.best_ready(context, request).inspect(|&it| table.take_kept(it));
            let pad = table.draw_pad();
            drop(lock);
            let block = kept.map_or_else(|| self.map(context, request), Ok)?;
            if kept.is_some_and(|block| !block.suits(request, page))
                && !self.relocate(context, block, request.partition, request.huge_len(page))
            {
                self.unmap(context, block);
                continue;
            }
            self.with_table(context, |table| table.usage.used += block.body().len);
            // If this returns, the mapping stays in use and so is retired.
            if block.damage(context).inspect(|mistake| mistake.report(call)).is_some() {
                continue;
            }
            if !block.is_exposed.get() {
                context.retention.note_growth(block.body().len - block.resident());
            }
            let start = block.start_for(request, pad, page).ok_or(Declined::NoMemory)?;
            // SAFETY: this thread's.
            unsafe { block.reopen(context, call.wants_zeroes()) };
            block.header.set_data(Span::new(start, request.size));
            block.header.room_end.set(block.body().end());
            block.header.partition.set(request.partition);
            block.set_written([0, 0]);
            block.is_exposed.set(true);
            block.is_page_aligned.set(request.align >= page);
            block.site_tag.set(request.site_tag);
            block.forks.set(self.forks.load(Relaxed));
            block.may_be_kept.set(tunables.may_keep_mapping(request.room));
            return Ok(block.header.publish(context, call));
        }
    }

    /// A record with a new mapping.
    fn map(&self, context: &Context, request: Request) -> Result<Ref<HugeBlock>, Declined> {
        let space = &context.space;
        let take = || self.with_table(context, |table| table.take_record(context))?;
        let block = (!space.is_out_of_mappings())
            .then(|| take().or_else(|| self.evict(context, Table::oldest).and_then(|_| take())));
        let block = block.flatten().ok_or(Declined::NoMapping)?;
        // Its end falls on the boundary of a huge page, in case the program asks for those.
        let len = request.huge_len(space.page);
        let map = |hint, front| space.map(hint, front, len, request.align);
        let shape = Span::new(Addr::new(len.wrapping_neg()), len);
        let mapping = self.at_new_place(context, request.partition, shape, request.align, map);
        self.with_table(context, |table| match mapping {
            Some(mapping) => {
                block.adopt(mapping);
                self.index.insert(block);
            }
            None => table.return_record(block),
        });
        mapping.map(|_| block).ok_or(Declined::NoMemory)
    }

    /// Has `map` try for a body at a new place in the partition's window. It is as long as `shape`,
    /// and lies as that does among huge pages.
    fn at_new_place(
        &self,
        context: &Context,
        partition: Partition,
        shape: Span,
        align: usize,
        map: impl FnOnce(Addr, usize) -> Option<Mapping>,
    ) -> Option<Mapping> {
        let draw =
            |table: &mut Table| table.draw_place(context, &self.index, partition, shape, align);
        let (place, front) = self.with_table(context, draw)?;
        map(place.start, front).or_else(|| {
            self.with_table(context, |table| table.undraw_place(context, partition, place));
            None
        })
    }

    /// Moves the pages of a block that this thread holds, whose body is plain, to new addresses, as a
    /// body of `len`. On failure it is as it was.
    fn relocate(
        &self,
        context: &Context,
        block: Ref<HugeBlock>,
        partition: Partition,
        len: usize,
    ) -> bool {
        let old = block.mapping.get();
        self.withdraw(context, block);
        // SAFETY: the caller holds the block, and takes its address anew.
        let remap = |hint, front| unsafe { context.space.remap(old, hint, front, len) };
        let new = self.at_new_place(context, partition, Span::new(old.body.start, len), 1, remap);
        new.inspect(|&new| block.follow(new));
        self.with_table(context, |_| self.index.insert(block));
        new.is_some()
    }

    /// Whether a claimed block's body is as the heap mapped it: one piece, all of it writable. A
    /// program may have left a guard page in it, or a lock. Stacks are page-aligned, as a rule.
    fn is_plain(context: &Context, block: Ref<HugeBlock>) -> bool {
        context.space.is_plain(block.mapping.get(), block.is_page_aligned.get())
    }

    /// Whether a kept mapping has resident pages for most of `request`. A copy to those is cheaper
    /// than the page faults of growing, and takes no more memory.
    pub fn has_pages_for(&self, context: &Context, request: Request) -> bool {
        let best =
            self.with_table(context, |table| Some(table.best_ready(context, request)?.resident()));
        best.flatten().is_some_and(|resident| resident >= request.size / 4 * 3)
    }

    /// Gives a claimed block the room of `request` without copying it. False if it is as it was.
    pub fn resize(&self, context: &Context, block: Ref<HugeBlock>, request: Request) -> bool {
        let (space, old) = (&context.space, block.header.data());
        let before = block.body().len;
        // Moved pages keep their offsets, and no more.
        let may_move =
            request.size >= HUGE_FROM && request.align <= space.page && space.can_remap();
        let relocate = |room: usize| {
            let len = (old.start - block.body().start + CANARY).checked_add(room);
            len.and_then(|len| len.checked_next_multiple_of(space.page))
                .is_some_and(|len| self.relocate(context, block, request.partition, len))
        };
        let has_moved = may_move
            && !block.has_huge_pages.get()
            && Self::is_plain(context, block)
            && (relocate(request.room) || (request.room > request.size && relocate(request.size)));
        if has_moved {
            block.may_be_kept.update(|may| may && context.tunables.may_keep_mapping(request.room));
            context.retention.note_growth(block.body().len.saturating_sub(before));
            self.with_table(context, |table| {
                table.recent.note(old);
                table.usage.used = table.usage.used - before + block.body().len;
            });
        }
        has_moved
    }

    /// For a claimed block.
    pub fn free(&self, context: &Context, block: Ref<HugeBlock>) {
        let (data, len, came_with) = (block.header.data(), block.body().len, block.resident());
        let is_kept = self.clear(context, block);
        let mut is_too_many = self.with_table(context, |table| {
            table.usage.used -= len;
            table.note_free(data);
            if is_kept {
                table.usage.cold += block.resident().saturating_sub(came_with);
                table.keep(context, block);
            }
            table.keeps_too_many(context)
        });
        if !is_kept {
            self.unmap(context, block);
        }
        while is_too_many == Some(true) && self.evict(context, Table::oldest).is_some() {
            is_too_many = self.with_table(context, |table| table.keeps_too_many(context));
        }
    }

    /// Clears a freed block, and moves it if it holds much. False if it is better unmapped.
    fn clear(&self, context: &Context, block: Ref<HugeBlock>) -> bool {
        let (retention, options, body) = (&context.retention, &context.options, block.body());
        let is_shared = block.forks.get() != self.forks.load(Relaxed);
        // Asking for huge pages on a part is common, and asking for them on all mends the split.
        let is_mended = || {
            block.has_huge_pages.set(true);
            body.len >= HUGE_PAGE
                && context.space.advise(body, Advice::HugePages)
                && Self::is_plain(context, block)
        };
        if !block.may_be_kept.get() || is_shared || !(Self::is_plain(context, block) || is_mended())
        {
            return false;
        }
        // SAFETY: claimed, and plain.
        let written = unsafe { block.find_written(context) };
        let bytes = written.bytes;
        // It is about to be no part of what is used, which raises the allowance.
        if bytes > retention.allowance_without(body.len, options) {
            retention.note_cold(bytes.saturating_sub(block.resident()), options);
            retention.note_shed(bytes, options);
            return false;
        }
        // Each page that its next owner touched would be a huge one.
        let is_wasteful = block.has_huge_pages.get() && bytes < body.len / 4 * 3;
        // SAFETY: as above.
        if is_wasteful || !unsafe { block.clear(context, written) } {
            return false;
        }
        if bytes <= most_waiting(context) || !context.space.can_remap() {
            return true;
        }
        block.is_exposed.set(false);
        self.relocate(context, block, block.header.partition.get(), body.len)
    }
}
