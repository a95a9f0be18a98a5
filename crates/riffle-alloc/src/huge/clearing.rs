//! Clearing a huge block's pages when it is freed, and readying them for the next.
//!
//! Pages that the program wrote are wiped and stay resident, as faulting them in again would cost ten
//! times as much. The rest are purged unread. Both leave zeroes, so a wrong choice costs only time.

use super::HugeBlock;
use crate::addr::{Addr, Span};
use crate::block::{CANARY, PAD_STEP};
use crate::context::Context;
use crate::os::inspect::Memory;
use crate::os::vector::first_nonzero;
use crate::report::Mistake;

/// Purging fewer pages than this is not worth a system call.
const FEW_PAGES: usize = 4;

/// The pages of a freed block to keep.
pub struct Written {
    parts: [Span; 2],
    /// How much of that the program seems to have written.
    pub bytes: usize,
}

/// How far a program has written, given whether it wrote the page at each depth. The first page that
/// is still zero ends it. Past `known`, the steps grow with the depth.
fn depth_written(
    known: usize,
    len: usize,
    page: usize,
    is_written: impl Fn(usize) -> bool,
) -> usize {
    let mut depth = known;
    while depth < len && is_written(depth) {
        depth += (depth / 32 / page).max(1) * page;
    }
    depth.min(len)
}

impl HugeBlock {
    /// Programs write from one end or both. What they filled with zeroes is seen only if the C
    /// library wrote it.
    ///
    /// # Safety
    /// The caller has claimed the block, and all of its body can be read and written.
    pub(super) unsafe fn find_written(&self, context: &Context) -> Written {
        let (space, page, data) = (&context.space, context.space.page, self.header.data());
        let (body, inner) = (self.room(page), data.inner(page));
        // SAFETY: the caller's promise.
        let is_written = |at: Addr| !unsafe { space.wiper.is_zero(Span::new(at, page)) };
        let [from, to] = self.written().map(|offset| data.start + offset.min(data.len));
        let noted = Span::between(from, to).outer(page).overlap(inner);
        // A run counts from the start, if that at most doubles it.
        let known =
            Some(Span::between(inner.start, noted.end()).len).filter(|&it| it <= 2 * noted.len);
        let head =
            depth_written(known.unwrap_or(0), inner.len, page, |at| is_written(inner.start + at));
        // The zero page that ends each run has been read, and stays so that the next read is cheap.
        let rest = Span::between(inner.start + head + page, inner.end());
        let tail = depth_written(0, rest.len, page, |depth| is_written(rest.end() - page - depth));
        let mut middle = rest.head(rest.len.saturating_sub(tail + page));
        // Rows or arrays with gaps between them show in samples. A sample of a page that has no memory
        // costs a fault, so a block that came without gets one at some frees: its pad is random.
        let (pages, pad) = (middle.len / page, data.start.bits() / PAD_STEP % 2048);
        let sample = |index: usize| {
            is_written(middle.start + (index * 159 + pad) % 256 * pages / 256 * page)
        };
        let is_worth_it = pages >= FEW_PAGES
            && (self.resident() >= middle.len || (pad.is_multiple_of(8) && sample(pad / 8)));
        let hits = (0..16).filter(|&index| is_worth_it && sample(index)).count();
        let sampled = if hits >= 4 { core::mem::take(&mut middle.len) / 16 * hits } else { 0 };
        let mut all = Span::between(data.start, data.end() + CANARY).outer(page);
        if middle.len < FEW_PAGES * page {
            // What a longer block has left resident may serve such a one again.
            all = self.kept.get().into_iter().filter(|part| !part.is_empty()).fold(all, Span::hull);
        }
        for margin in body.around(all).into_iter().filter(|margin| margin.len < FEW_PAGES * page) {
            all = all.hull(margin);
        }
        let middle = if middle.len < FEW_PAGES * page { all.tail(0) } else { middle };
        Written { parts: all.around(middle), bytes: head + tail + sampled }
    }

    /// Leaves nothing of a freed block. False if the OS would not purge, as for locked memory.
    ///
    /// # Safety
    /// As for [`Self::find_written`].
    pub(super) unsafe fn clear(&self, context: &Context, written: Written) -> bool {
        let (wiper, data) = (&context.space.wiper, self.header.data());
        self.kept.set(written.parts);
        let inner = data.inner(context.space.page);
        // SAFETY: the caller's promise.
        unsafe {
            if !self.gaps(context).all(|gap| context.space.try_purge(gap)) {
                return false;
            } else if !context.options.wipe {
                wiper.wipe(Span::new(data.end(), CANARY));
            } else if written.bytes == inner.len && !inner.is_empty() {
                wiper.wipe(inner);
                written.parts[0].around(inner).into_iter().for_each(|rim| wiper.wipe_sparse(rim));
            } else {
                self.wipe_kept(context);
            }
        }
        true
    }

    /// Readies a kept mapping for a block. A write after free to a page that was purged is not looked
    /// for, but dropped with a second purge.
    ///
    /// # Safety
    /// The caller holds it, and the program does not.
    pub(super) unsafe fn reopen(&self, context: &Context, wants_zeroes: bool) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.is_exposed.get() {
                self.gaps(context).for_each(|gap| context.space.purge(gap));
            }
            if wants_zeroes && !context.options.wipe {
                self.wipe_kept(context);
            }
        }
    }

    /// The parts of the body that are not kept.
    fn gaps(&self, context: &Context) -> impl Iterator<Item = Span> {
        let ([head, tail], body) = (self.kept.get(), self.room(context.space.page));
        let ends = [(body.start, head.start), (head.end(), tail.start), (tail.end(), body.end())];
        ends.map(|(start, end)| Span::between(start, end)).into_iter().filter(|gap| !gap.is_empty())
    }

    unsafe fn wipe_kept(&self, context: &Context) {
        for part in self.kept.get() {
            // SAFETY: the caller's promise.
            unsafe { context.space.wiper.wipe_sparse(part) };
        }
    }

    /// A write to a kept mapping's resident pages, since the free.
    pub(super) fn damage(&self, context: &Context) -> Option<Mistake> {
        (self.is_exposed.get() && context.options.wipe).then_some(())?;
        let mut parts = self.kept.get().into_iter();
        // SAFETY: mapped, and nobody's.
        let at = unsafe { first_nonzero(parts.find(|&part| !context.space.wiper.is_zero(part))?) }?;
        Some(self.damage_at(at))
    }

    /// A write to a kept mapping's purged pages. `memory` passes over those that nothing has touched.
    pub(super) fn damage_in_gaps(&self, context: &Context, memory: &mut Memory) -> Option<Mistake> {
        self.is_exposed.get().then_some(())?;
        let mut found = None;
        for mut gap in self.gaps(context) {
            while found.is_none() && !gap.is_empty() {
                let reached = memory.read(gap, &mut |start, words| {
                    let copy = Span::new(Addr::of(words.as_ptr()), size_of_val(words));
                    // SAFETY: a slice.
                    let at = unsafe { first_nonzero(copy) };
                    found = found.or(at.map(|at| start + (at - copy.start)));
                });
                gap = Span::between(reached, gap.end());
            }
        }
        found.map(|at| self.damage_at(at))
    }

    fn damage_at(&self, at: Addr) -> Mistake {
        let block = Some(self.header.data()).filter(|data| data.contains(at));
        Mistake::WriteAfterFree { block, at }
    }
}
