//! Allocating, growing and freeing large blocks.

use super::{Contents, Extent, Large};
use crate::addr::{Addr, KIB, Span};
use crate::block::{CANARY, HUGE_FROM, PAD_STEP, Request};
use crate::call::Call;
use crate::context::Context;
use crate::os::Advice;
use crate::os::vector::first_nonzero;
use crate::sync::Affinity;
use crate::vm::{Entry, Ref};

/// Up to this length a block is wiped without first looking for untouched pages.
const SURELY_TOUCHED: usize = 32 * KIB;
/// So long a block is here for want of mappings, and may stay mostly untouched.
const OVERSIZED: usize = 2 * HUGE_FROM;

impl Large {
    pub fn allocate(
        &self,
        context: &Context,
        affinity: &Affinity,
        request: Request,
        call: Call,
    ) -> Option<Addr> {
        let source = context.source_for(request.partition);
        loop {
            let (extent, contents) =
                self.take(context, affinity, |pool| pool.take(context, source, request))?;
            extent.enter(&context.map, extent.header.data().start);
            // Else it stays busy, and so is retired.
            if self.prepare(context, extent, contents, call) {
                return Some(extent.header.publish(context, call));
            }
        }
    }

    /// Readies memory that `extent` has just taken. False if that found a write after free.
    fn prepare(
        &self,
        context: &Context,
        extent: Ref<Extent>,
        contents: Contents,
        call: Call,
    ) -> bool {
        let (space, used) = (&context.space, contents.used);
        // SAFETY: taken by this thread.
        unsafe {
            if contents.unbacked && used.len >= OVERSIZED {
                // A write after free is dropped, and not looked for.
                space.purge(used);
            } else if !context.options.wipe {
                if call.wants_zeroes() {
                    space.wiper.wipe_sparse(used.overlap(extent.header.data()));
                }
            } else if !used.is_empty() {
                // Reading would fault on each page, and writing then again.
                if contents.unbacked {
                    space.advise(used, Advice::WillWrite);
                }
                if !space.wiper.is_zero(used) {
                    let at = first_nonzero(used).unwrap_or(used.start);
                    self.with_pool(context, extent.arena.into(), |pool| pool.damage_at(at))
                        .inspect(|mistake| mistake.report(call));
                    return false;
                }
            }
        }
        true
    }

    /// Grows a claimed block's room into a free neighbour.
    pub fn extend(&self, context: &Context, extent: Ref<Extent>, room: usize, call: Call) -> bool {
        let header = &extent.header;
        let end = (header.data().start + room + CANARY).align_up(PAD_STEP);
        let contents = self.with_pool(context, extent.arena.into(), |pool| {
            let more = Span::between(extent.span.get().end(), end).len;
            pool.extend(context, extent, more.max(PAD_STEP))
        });
        // Damaged memory stays in the extent, outside its room.
        let has_grown =
            contents.flatten().is_some_and(|it| self.prepare(context, extent, it, call));
        if has_grown {
            extent.enter(&context.map, header.room_end.replace(end));
        }
        has_grown
    }

    /// Zeroes bytes of a claimed block that the program gives up, ending in its canary. Returns
    /// true if it purged their pages to do so.
    pub fn wipe(context: &Context, span: Span) -> bool {
        let (space, options) = (&context.space, &context.options);
        let purges = span.len >= OVERSIZED && span.len > context.retention.allowance(options) / 8;
        // SAFETY: the caller has claimed the block.
        unsafe {
            if purges {
                space.purge(span);
            } else if !options.wipe {
                space.wiper.wipe(span.tail(CANARY.min(span.len)));
            } else if span.len <= SURELY_TOUCHED {
                space.wiper.wipe(span);
            } else {
                space.wiper.wipe_sparse(span);
            }
        }
        purges
    }

    /// For a claimed block.
    pub fn free(&self, context: &Context, extent: Ref<Extent>) {
        let data = extent.header.data();
        let written = Span::new(data.start, data.len + CANARY);
        let purged = Self::wipe(context, written).then_some(written);
        if purged.is_some() {
            context.retention.note_shed(data.len, &context.options);
        }
        self.with_pool(context, extent.arena.into(), |pool| {
            // Later allocations could not wait for it to leave the quarantine.
            let is_reserve = data.len >= HUGE_FROM
                && context.has_reserve()
                && extent.len() > (pool.block_bytes + pool.slab_bytes) / 2;
            context.map.set(extent.mapped_part(), |_| Entry::FREED);
            match is_reserve {
                true => pool.release(context, extent),
                false => pool.quarantine(context, extent, purged),
            }
        });
    }
}
