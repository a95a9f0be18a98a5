//! Allocating, resizing and freeing huge blocks, with the ledger kept in step.

use super::Heap;
use crate::addr::{Addr, Span};
use crate::blocks::{Block, Request, VAST};
use crate::call::Call;
use crate::ground::Ref;
use core::sync::atomic::Ordering::Relaxed;

impl Heap {
    pub(super) fn allocate_huge(&self, request: Request, call: Call) -> Option<Addr> {
        let block =
            self.take_huge(0, call, |clean| self.state.huge.map(&self.ground, request, clean))?;
        Some(self.publish(block, call))
    }

    /// Returns the block that holds the data of the claimed `block` now.
    pub(super) fn remap_huge(
        &self,
        block: Ref<Block>,
        request: Request,
        call: Call,
    ) -> Option<Ref<Block>> {
        let space = &self.ground.space;
        // Moved pages keep their offsets, and no more.
        (request.is_possible() && request.align <= space.page).then_some(())?;
        self.take_huge(block.len(), call, |clean| {
            self.state.huge.remap(space, block, request.room, clean)
        })
    }

    fn take_huge(
        &self,
        had: usize,
        call: Call,
        take: impl FnOnce(&mut dyn FnMut(Span)) -> Option<Ref<Block>>,
    ) -> Option<Ref<Block>> {
        let mut warm = 0;
        let block = take(&mut |used| {
            warm = used.len;
            self.clean(used, call);
        })?;
        let ledger = &self.state.ledger;
        ledger.note_used(had, block.len());
        let cold = block.len().saturating_sub(had + warm);
        if block.len() < VAST {
            ledger.note_cold(cold, &self.ground.options);
        }
        self.make_up_for(cold);
        self.tell_stock();
        self.shed();
        Some(block)
    }

    pub(super) fn free_huge(&self, block: Ref<Block>) {
        let (ledger, options) = (&self.state.ledger, &self.ground.options);
        ledger.note_used(block.len(), 0);
        let keep = ledger.allowance(options);
        let dropped = self.state.huge.unmap(&self.ground, block, keep, |kept| self.wipe(kept));
        ledger.note_shed(dropped, options);
        self.tell_stock();
        self.shed();
    }

    pub(super) fn tell_stock(&self) {
        let huge = self.state.huge.0.lock();
        let told = self.state.stock_bytes.swap(huge.stock.bytes, Relaxed);
        self.state.ledger.note_idle(told, huge.stock.bytes);
    }
}
