//! The checks that a block of any tier passes when it comes back. The heap's records say what an
//! address is; nothing in memory that was handed out is trusted.
//!
//! A report returns only under `on_mistake=report`. A bad pointer or claim is then ignored, and a
//! damaged block stays claimed, which retires it for good.

use super::Header;
use crate::addr::{Addr, Span};
use crate::call::{Call, Claim, Family};
use crate::context::Context;
use crate::os;
use crate::report::Mistake;
use crate::sync::protocol;
use crate::vm::Partition;
use core::sync::atomic::{Ordering::Acquire, fence};

/// Why a block could not be claimed.
#[derive(Clone, Copy)]
pub enum Refusal {
    /// No live block starts at the address. That has yet to be reported.
    NotLive,
    Ignored,
    /// Its data is still there.
    Retired(Span, Partition),
}

/// Says what is wrong with `at`, which starts no live block. `last` is the block nearest to it.
pub fn bad_pointer(at: Addr, last: Option<Span>) -> Mistake {
    match last.filter(|data| data.start <= at) {
        Some(data) if data.start == at => Mistake::AlreadyFreed(data),
        Some(data) => Mistake::Interior(at, data),
        None => Mistake::NotABlock(at),
    }
}

/// For a claim on a live block that is not plainly right, which the options may tolerate.
#[cold]
#[inline(never)]
pub fn check_claim(
    context: &Context,
    block: Span,
    family: Family,
    claim: Claim,
) -> Result<(), Refusal> {
    let options = &context.options;
    let mistake = match claim.size() {
        _ if options.kind_check && family != claim.call.family() => {
            Mistake::WrongFamily(block, family)
        }
        Some(size) if options.size_check && size != block.len => Mistake::WrongSize(block, size),
        _ => return Ok(()),
    };
    mistake.report(claim.call);
    Err(Refusal::Ignored)
}

/// `data` must be or have been a block whose memory is still mapped.
#[inline(always)]
pub fn has_sound_edges(context: &Context, data: Span) -> bool {
    // SAFETY: a block has a canary, and a byte of the heap's before it.
    let (damage, before) =
        unsafe { (context.canaries.damage(data), (data.start - 1).ptr::<u8>().read_volatile()) };
    damage | u64::from(before) == 0
}

/// For a claimed block.
#[inline(always)]
pub fn check_edges(
    context: &Context,
    data: Span,
    partition: Partition,
    call: Call,
) -> Result<(), Refusal> {
    if has_sound_edges(context, data) {
        return Ok(());
    }
    report_edges(context, data, call);
    Err(Refusal::Retired(data, partition))
}

#[cold]
#[inline(never)]
pub fn report_edges(context: &Context, block: Span, call: Call) {
    damaged_edge(context, block).report(call);
}

fn damaged_edge(context: &Context, block: Span) -> Mistake {
    // SAFETY: as in `has_sound_edges`.
    match unsafe { context.canaries.damage(block) } {
        0 => Mistake::Underflow(block),
        damage => Mistake::Overflow {
            block,
            at: block.end() + damage.trailing_zeros() as usize / 8,
            lone_nul: context.canaries.is_lone_nul(damage),
        },
    }
}

/// Damage to the edges of a block that another thread may hold; `live` gives it while it is live.
///
/// A block is not live while the heap changes its edges. But that thread may free it and get it
/// back between two looks, so only damage that is seen again and again counts.
pub fn live_damage(context: &Context, live: impl Fn() -> Option<Span>) -> Option<Mistake> {
    let data = live()?;
    let seems_damaged = |_| {
        let was_live = live() == Some(data);
        fence(Acquire);
        let is_damaged = was_live && !has_sound_edges(context, data);
        fence(Acquire);
        is_damaged && live() == Some(data)
    };
    (0..1000).all(seems_damaged).then(|| damaged_edge(context, data))
}

impl Header {
    /// Checks the block that was seen live at `at` against `claim`, and makes it this thread's.
    #[inline(always)]
    pub fn claim(&self, context: &Context, at: Addr, claim: Claim) -> Result<(), Refusal> {
        if !protocol::claim_block(&self.owner, at.bits(), os::is_only_thread()) {
            return Err(Refusal::NotLive);
        }
        let (data, family) = (self.data(), self.family.get());
        if family != claim.call.family() || claim.size().is_some_and(|size| size != data.len) {
            check_claim(context, data, family, claim).inspect_err(|_| self.unclaim())?;
        }
        check_edges(context, data, self.partition.get(), claim.call)
    }

    /// Gives a claimed block back to the program as it was.
    pub fn unclaim(&self) {
        protocol::publish_block(&self.owner, self.data().start.bits());
    }

    /// Gives a block that this thread holds to the program, with new edges.
    #[inline(always)]
    pub fn publish(&self, context: &Context, call: Call) -> Addr {
        let data = self.data();
        self.family.set(call.family());
        // SAFETY: every block has a pad, and room for its canary.
        unsafe {
            if !context.options.wipe {
                *(data.start - 1).ptr::<u8>() = 0;
            }
            context.canaries.write(data);
        }
        protocol::publish_block(&self.owner, data.start.bits());
        data.start
    }
}
