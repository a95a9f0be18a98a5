//! Allocating a small block: draw a slot and a pad, check that the slot is still zero, and make it live.

use super::class::Layout;
use super::slot::{Slot, SlotState};
use super::stack::{Drawn, Stack};
use super::{Bin, OwnCache, Small, ThreadCache};
use crate::addr::{Addr, Span};
use crate::block::{CANARY, PAD_STEP};
use crate::call::Call;
use crate::context::Context;
use crate::os::vector::{is_zero_short, prefetch, touch};
use crate::random::Roll;
use crate::vm::{Partition, Ref};

/// Writes the canary, and then the state.
#[inline(always)]
pub(super) fn make_live(context: &Context, slot: Slot, data: Span, call: Call) -> Addr {
    // SAFETY: the slot has room for the block and a canary.
    unsafe { context.canaries.write(data) };
    slot.write(SlotState::live(data, call.family()));
    data.start
}

/// Where in `slot` a block goes.
#[inline(always)]
fn place(slot: Slot, layout: Layout, size: usize, roll: Roll) -> Span {
    Span::new(slot.at + roll.below(layout.pads.into()).0 * PAD_STEP, size)
}

/// With scans a stack draws by the roll of its last draw's call: see [`Stack::roll_ahead`].
#[inline(always)]
fn roll_for(context: &Context, stack: &Stack, fresh: Roll) -> Roll {
    if context.options.scan { stack.next_roll() } else { fresh }
}

/// Ends a draw by [`roll_for`].
#[inline(always)]
fn take(context: &Context, stack: &Stack, drawn: &Drawn, fresh: Roll) {
    stack.take(drawn);
    if context.options.scan {
        stack.roll_ahead(fresh);
    }
}

/// For a slot that has been drawn.
#[inline(always)]
fn is_clean(context: &Context, slot: Slot, len: usize) -> bool {
    // A new page that is read before it is written takes two faults.
    // SAFETY: nobody else holds the slot.
    unsafe { touch(slot.at + len - 1) };
    slot.is_clean(context, len)
}

impl Small {
    /// None unless the block is small.
    #[inline(always)]
    pub fn bin_for(&self, partition: Partition, size: usize, align: usize) -> Option<Bin> {
        self.classes.fitting(size, align).map(|class| Bin::new(partition, class))
    }

    #[inline(always)]
    pub(super) fn slot_len(&self, bin: Bin) -> usize {
        self.classes.layout(bin.class()).len()
    }

    /// As [`Self::try_allocate`], for the commonest sizes, the usual alignment, and without a call.
    #[inline(always)]
    pub fn try_allocate_short(
        &self,
        context: &Context,
        cache: Ref<ThreadCache>,
        partition: impl FnOnce() -> Partition,
        size: usize,
        call: Call,
    ) -> Option<Addr> {
        let class = self.classes.short(size)?;
        let stack = cache.stack(Bin::new(partition(), class));
        let drawn = stack.draw(cache.allocation_rolls.peek()?)?;
        prefetch(stack.next_in_line(&drawn));
        // SAFETY: a slot of the stack.
        unsafe { is_zero_short(Span::new(drawn.slot.at, stack.layout().len()), size + CANARY) }
            .then_some(())?;
        cache.allocation_rolls.advance();
        stack.take(&drawn);
        Some(make_live(context, drawn.slot, Span::new(drawn.slot.at, size), call))
    }

    /// Allocates from the thread's own stack, if that takes no more than a draw. Else it changes
    /// nothing: a damaged slot is drawn again by [`Self::allocate`], which reports it.
    #[inline(always)]
    pub fn try_allocate(
        context: &Context,
        cache: Ref<ThreadCache>,
        bin: Bin,
        size: usize,
        call: Call,
    ) -> Option<Addr> {
        let stack = cache.stack(bin);
        let fresh = cache.allocation_rolls.peek()?;
        let drawn = stack.draw(roll_for(context, stack, fresh))?;
        is_clean(context, drawn.slot, stack.layout().len()).then_some(())?;
        cache.allocation_rolls.advance();
        take(context, stack, &drawn, fresh);
        let data = place(drawn.slot, stack.layout(), size, drawn.roll);
        Some(make_live(context, drawn.slot, data, call))
    }

    /// As [`Self::try_allocate`], for a thread that is using a shared cache.
    #[inline(never)]
    pub fn try_allocate_shared(
        &self,
        context: &Context,
        own: Ref<ThreadCache>,
        bin: Bin,
        size: usize,
        call: Call,
    ) -> Option<Addr> {
        // A shared cache counts towards no sample.
        (context.options.sample == 0).then_some(())?;
        let allocate = |shared| Self::try_allocate(context, shared, bin, size, call);
        self.with_shared(context, Some(own), allocate)?
    }

    /// `bin` is the one for this size. Also says whether to offer the block to the tracker.
    pub fn allocate(
        &self,
        context: &Context,
        own: OwnCache,
        bin: Bin,
        size: usize,
        call: Call,
    ) -> Option<(Addr, bool)> {
        let (layout, mut is_offered) = (self.classes.layout(bin.class()), false);
        loop {
            let drawn = self.with_stack(context, own, bin, |cache| {
                let one_in = if Some(cache) == own { context.options.sample } else { 0 };
                let (fresh, is_due) = cache.roll_for_allocation(context, one_in);
                is_offered |= is_due;
                let stack = cache.stack(bin);
                let roll = roll_for(context, stack, fresh);
                let drawn = stack.draw(roll).or_else(|| {
                    own.inspect(|own| own.note_slow_call());
                    stack.refill(|room| self.take_slots(context, cache, bin, room));
                    stack.draw_any(roll)
                });
                drawn.inspect(|drawn| take(context, stack, drawn, fresh))
            })??;
            if is_clean(context, drawn.slot, layout.len()) {
                let data = place(drawn.slot, layout, size, drawn.roll);
                return Some((make_live(context, drawn.slot, data, call), is_offered));
            }
            // If this returns, the slot is in no stack and so is retired.
            drawn.slot.damage(layout.len()).inspect(|mistake| mistake.report(call));
        }
    }
}
