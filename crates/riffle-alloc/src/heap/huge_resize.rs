//! Giving a claimed huge block other room without copying it.

use super::Heap;
use crate::addr::Span;
use crate::block::{CANARY, Request};
use crate::huge::{HugeBlock, LEAST, NEVER_KEPT};
use crate::os::Advice;
use crate::vm::{HUGE_PAGE, Ref, STRIDE};

impl Heap {
    /// False if the block is as it was: because it cannot be resized, or if `may_copy`, because a
    /// copy is cheaper.
    pub(super) fn resize_huge(
        &self,
        block: Ref<HugeBlock>,
        request: Request,
        may_copy: bool,
    ) -> bool {
        let grows = request.size > block.header.data().len;
        if request.size < LEAST {
            return false;
        }
        if grows && self.extend_huge(block, request) {
            return true;
        }
        // A copy to resident pages is cheaper than the page faults of growing. A short one is worth
        // it anyway, as it leaves resident pages for the next.
        let is_short = request.size < HUGE_PAGE && self.fills(request);
        if may_copy && grows && (is_short || self.has_warm_pages_for(request)) {
            return false;
        }
        let exact = Request { room: request.size, ..request };
        self.remap_huge(block, request)
            || (request.room > exact.room && self.remap_huge(block, exact))
    }

    /// Grows into the gap that was left after it.
    fn extend_huge(&self, block: Ref<HugeBlock>, request: Request) -> bool {
        let (space, old) = (&self.context.space, block.mapping.get());
        let start = block.header.data().start;
        if Span::between(start, block.growth_end.get()).len.saturating_sub(STRIDE + space.page)
            < request.room + CANARY
        {
            return false;
        }
        let end = (start + request.room + CANARY).align_up(STRIDE);
        self.change_mapping(block, || {
            block.set_end(space.extend(old, end)?);
            let added = Span::between(old.body.end(), end);
            let takes_spares = request.room < NEVER_KEPT && self.has_warm_pages_for(request);
            let filled = if takes_spares { self.fill(block, added) } else { Ok(0) };
            match filled {
                Ok(filled) => {
                    let cold =
                        added.head(added.len - filled).overlap(Span::new(start, request.size));
                    if !cold.is_empty() && self.promises_to_fill(request) {
                        space.advise(cold, Advice::WillWrite);
                    }
                }
                // SAFETY: the hole is in the part that was added.
                Err(hole) => block.set_end(unsafe { space.end_at_hole(block.mapping.get(), hole) }),
            }
            filled.ok()
        })
    }

    /// Cuts its end off, or moves its pages to a longer mapping.
    fn remap_huge(&self, block: Ref<HugeBlock>, request: Request) -> bool {
        let (space, body) = (&self.context.space, block.body());
        let len = (block.header.data().start - body.start + CANARY).checked_add(request.room);
        let len = len.and_then(|len| len.checked_next_multiple_of(space.page));
        // Moved pages keep their offsets, and no more.
        let Some(len) = len.filter(|_| space.can_remap() && request.align <= space.page) else {
            return false;
        };
        self.change_mapping(block, || {
            if len < body.len {
                // SAFETY: claimed, and the caller gives up the rest.
                block.set_end(unsafe { space.shorten(block.mapping.get(), body.start + len) }?);
            } else {
                self.move_whole(block, len, true)?;
            }
            Some(0)
        })
    }

    /// `change` returns how many of the bytes that it added are resident.
    fn change_mapping(
        &self,
        block: Ref<HugeBlock>,
        change: impl FnOnce() -> Option<usize>,
    ) -> bool {
        let (data, before) = (block.header.data(), block.len());
        self.with_table(|table| table.withdraw(block));
        let resident = change();
        self.with_table(|table| {
            if block.header.data() != data {
                table.recent.note(data);
            }
            table.enter(block);
        });
        self.context.retention.note_used(before, block.len());
        block.use_all();
        let may_keep = self.context.tunables.may_keep_mapping(block.body().len);
        block.may_be_kept.update(|may| may && may_keep);
        if let Some(resident) = resident.filter(|_| may_keep) {
            self.note_cold(block.len().saturating_sub(before + resident));
        }
        resident.is_some()
    }
}
