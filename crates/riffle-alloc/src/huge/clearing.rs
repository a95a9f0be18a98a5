//! Clearing a huge block's pages when it is freed, and readying them for the next.

use super::HugeBlock;
use super::block::LONGEST_PAD;
use crate::addr::{Addr, Span};
use crate::block::{CANARY, PAD_STEP};
use crate::context::Context;
use crate::os::{self, vector::first_nonzero};

/// What to do with a middle that looks unwritten.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Plan {
    Purge,
    Wipe,
    /// Wipe it if it seems resident, as when it was filled with zeroes.
    Test,
}

/// What [`HugeBlock::clear`] found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cleared {
    /// Written all through, and now wiped.
    Full,
    /// Written too far to keep, and left as it is.
    TooFull,
    /// The middle looked unwritten, and was wiped.
    Wiped,
    Purged,
}

impl HugeBlock {
    /// The pages that `data` may touch, whichever its pad.
    fn pages_for(&self, data: Span, page: usize) -> Span {
        let front = (data.start - self.body().start).min(LONGEST_PAD + PAD_STEP);
        let reach = Span::between(data.start - front, data.end() + CANARY + LONGEST_PAD);
        reach.outer(page).overlap(self.body())
    }

    fn kept_parts(&self) -> [Span; 2] {
        match self.purged.get() {
            purged if purged.is_empty() => [self.used.get(), Span::EMPTY],
            purged => self.used.get().around(purged),
        }
    }

    /// Where a kept mapping's resident pages were written after the free.
    pub fn damage(&self, context: &Context) -> Option<Addr> {
        (self.is_exposed.get() && context.options.wipe).then_some(())?;
        let mut parts = self.kept_parts().into_iter();
        // SAFETY: mapped, and nobody's.
        let part = parts.find(|&part| !unsafe { context.space.wiper.is_zero(part) })?;
        // SAFETY: as above.
        unsafe { first_nonzero(part) }
    }

    /// Wipes what a wipe at the free would have.
    ///
    /// # Safety
    /// The caller holds it, and the program does not.
    pub unsafe fn wipe_kept(&self, context: &Context) {
        // SAFETY: the caller's promise.
        self.kept_parts()
            .into_iter()
            .for_each(|part| unsafe { context.space.wiper.wipe_sparse(part) });
    }

    /// Readies the pages for a block from `start` on. A write after free to those that are not
    /// resident is not looked for, but dropped with a second purge.
    ///
    /// # Safety
    /// As for [`Self::wipe_kept`].
    pub unsafe fn open(&self, context: &Context, start: Addr) {
        let (space, before) = (&context.space, self.used.get());
        let pages = self.pages_for(Span::between(start, self.body().end()), space.page);
        self.came_warm.set(self.is_warm());
        self.used.set(match before.is_empty() {
            true if self.has_huge_pages.get() => self.body(),
            true => pages,
            false => before.hull(pages),
        });
        let purged = self.purged.replace(Span::EMPTY);
        let new = if before.is_empty() { [before; 2] } else { self.used.get().around(before) };
        for part in new.into_iter().chain(self.is_exposed.replace(true).then_some(purged)) {
            if !part.is_empty() {
                // SAFETY: the caller's promise.
                unsafe { space.purge(part) };
            }
        }
    }

    /// Notes that the block has grown into the rest of its body.
    pub fn use_all(&self) {
        self.used.update(|used| Span::between(used.start, self.body().end()));
        self.is_exposed.set(true);
    }

    /// Zeroes a freed block. Programs write from one end or both, so each end is wiped up to the
    /// first page that is still zero, and stays resident. The middle is left to `plan`.
    /// Gives up on finding `most` bytes written.
    ///
    /// # Safety
    /// As for [`Self::wipe_kept`].
    pub unsafe fn clear(&self, context: &Context, plan: Plan, most: usize) -> Cleared {
        let (space, page, data) = (&context.space, context.space.page, self.header.data());
        let inner = data.inner(page);
        // SAFETY: the caller's promise, here and below.
        let is_written = |at: Addr| !unsafe { space.wiper.is_zero(Span::new(at, page)) };
        // Where all pages are resident, a wrong guess costs little.
        let step = if self.came_warm.get() && data.len >= 64 * page { 8 * page } else { page };
        let written = |len: usize, page_at: &dyn Fn(usize) -> Addr| {
            let mut depths = (0..len.min(most.saturating_add(step))).step_by(step);
            depths.find(|&depth| !is_written(page_at(depth))).unwrap_or(len)
        };
        let head = written(inner.len, &|depth| inner.start + depth);
        let rest = Span::between(inner.start + head + page, inner.end());
        let tail = written(rest.len, &|depth| rest.end() - page - depth);
        if head + tail > most {
            return Cleared::TooFull;
        }
        let middle = rest.head(rest.len.saturating_sub(tail + page));
        let samples = (1..=5).map(|sample| middle.start + middle.len / 6 * sample);
        // A replay must not depend on the clock.
        // SAFETY: as above.
        let seems_resident =
            |at: &Addr| context.options.seed.is_none() && unsafe { os::seems_resident(*at) };
        let cleared = match plan {
            _ if middle.len < 4 * page => Cleared::Full,
            Plan::Wipe => Cleared::Wiped,
            Plan::Test if samples.filter(seems_resident).count() >= 2 => Cleared::Wiped,
            Plan::Test | Plan::Purge => Cleared::Purged,
        };
        if cleared == Cleared::Wiped && data.len > most {
            return Cleared::TooFull;
        }
        // SAFETY: as above.
        unsafe {
            if cleared == Cleared::Purged {
                self.purge_middle(context, middle);
            }
            if !context.options.wipe {
                space.wiper.wipe(Span::new(data.end(), CANARY));
            } else if head == inner.len && head > 0 {
                space.wiper.wipe(inner);
                self.used
                    .get()
                    .around(inner)
                    .into_iter()
                    .for_each(|rim| space.wiper.wipe_sparse(rim));
            } else {
                self.wipe_kept(context);
            }
        }
        cleared
    }

    /// Also purges what earlier, longer blocks left resident.
    unsafe fn purge_middle(&self, context: &Context, middle: Span) {
        let space = &context.space;
        let (used, needed) = (self.used.get(), self.pages_for(self.header.data(), space.page));
        if used.len > needed.len + 4 * space.page {
            for part in used.around(needed).into_iter().filter(|part| !part.is_empty()) {
                // SAFETY: the caller's promise.
                unsafe { space.purge(part) };
            }
            self.used.set(needed);
        }
        self.purged.set(middle);
        // SAFETY: the caller's promise.
        unsafe { space.purge(middle) };
    }
}
