//! Address space: mappings within the limit, and guard pages within their budget.

use super::ledger::Ledger;
use crate::addr::{Addr, MIB, Span, round_up};
use crate::options::Options;
use crate::os::vector::Wiper;
use crate::os::{self, Access, Advice, Pages};
use crate::peek::{Gauge, Gauges};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub const HUGE_PAGE: usize = 2 * MIB;
/// A guard made by a change of access costs up to two of the 65530 mappings that Linux allows.
const MOST_PROTECTED: usize = 16384;
/// Joins that count for good once the OS has refused a guard: the program has used the rest.
const OUT_OF_MAPPINGS: usize = 1 << 30;

/// How a page was made to fault. A marker costs no mapping, but lies in one that the kernel lists
/// as readable, which debuggers, checkpointers and `mlockall` trip over. So it is the second choice.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Guard {
    Protected,
    Marked,
}

/// Which guards to do without first, as the budget runs out. The value is the share in quarters.
#[derive(Clone, Copy)]
pub enum Urgency {
    BetweenBlocks = 2,
    AroundMapping = 3,
    AroundMetadata = 4,
}

/// `| guard | body | guard |`
#[derive(Clone, Copy)]
pub struct Mapping {
    pub whole: Span,
    pub body: Span,
    /// How many [`Guard::Protected`] go with it.
    pub protected: usize,
}

impl Mapping {
    pub const NONE: Self = Self { whole: Span::EMPTY, body: Span::EMPTY, protected: 0 };

    pub fn guards(&self) -> [Span; 2] {
        self.whole.around(self.body)
    }
}

/// All zero bytes are a valid start.
struct Tally {
    mapped: AtomicUsize,
    metadata: AtomicUsize,
    protected: AtomicUsize,
    /// How much of the window for regions has been asked for.
    region_cursor: AtomicUsize,
    /// All that has ever been mapped for the program lies from `!not_lowest` up to `highest`.
    not_lowest: AtomicUsize,
    highest: AtomicUsize,
    ledger: Ledger,
}

/// The OS's pages, and the count that keeps guards within their budget.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pages: &'static dyn Pages,
    page: usize,
    protected: &'a AtomicUsize,
}

impl Source<'_> {
    /// Has `protect` make `count` guards, if the budget allows.
    pub(super) fn afford<T>(
        self,
        count: usize,
        urgency: Urgency,
        protect: impl FnOnce() -> Option<T>,
    ) -> Option<T> {
        let spent = self.protected.fetch_add(count, Relaxed);
        let made = (spent < MOST_PROTECTED / 4 * urgency as usize).then(protect).flatten();
        if made.is_none() {
            self.protected.fetch_sub(count, Relaxed);
        }
        made
    }

    /// Makes all of `span` fault, or past the budget only its `page`.
    unsafe fn guard(self, span: Span, page: Addr, urgency: Urgency) -> Option<Guard> {
        let page = Span::new(page, self.page);
        let protect = || {
            // SAFETY: the caller's promise, here and below.
            let is_protected = unsafe { self.pages.replace(span, Access::None) };
            if !is_protected {
                self.protected.fetch_or(OUT_OF_MAPPINGS, Relaxed);
            }
            is_protected.then_some(())
        };
        let protected = self.afford(1, urgency, protect).map(|()| Guard::Protected);
        // SAFETY: as above.
        protected.or_else(|| unsafe { self.pages.mark_guard(page, true) }.then_some(Guard::Marked))
    }

    /// The body starts at least `front` bytes in, and a page before a multiple of `align`.
    fn map(
        self,
        hint: Addr,
        total: usize,
        (front, len, align): (usize, usize, usize),
        urgency: Urgency,
    ) -> Option<Mapping> {
        // Writable at first: limits on data and commit do not count what replaces a reservation.
        let whole = Span::new(self.pages.map(total, self.page, hint)?, total);
        let body = Span::new((whole.start + front + self.page).align_up(align) - self.page, len);
        let mut mapping = Mapping { whole, body, protected: 0 };
        for (span, page) in mapping.guards().into_iter().zip([body.start - self.page, body.end()]) {
            // SAFETY: outside the body.
            let guard = unsafe { self.guard(span, page, urgency) };
            mapping.protected += usize::from(guard == Some(Guard::Protected));
        }
        Some(mapping)
    }

    fn map_metadata(self, len: usize) -> Option<Mapping> {
        let layout = (self.page, len, self.page);
        self.map(Addr::NULL, len + 2 * self.page, layout, Urgency::AroundMetadata)
    }
}

pub struct Space {
    pub wiper: Wiper,
    pub page: usize,
    pub(super) pages: &'static dyn Pages,
    tally: &'static Tally,
    limit: usize,
    /// What each mapping of metadata has at its end for the ledger: nothing, unless scans need one.
    line: usize,
}

impl Space {
    /// Also returns `extra` zeroed bytes of metadata, which spares start-up a mapping.
    pub fn new(pages: &'static dyn Pages, options: &Options, extra: usize) -> Option<(Self, Addr)> {
        const TALLY: usize = round_up(size_of::<Tally>(), 64);
        let page = os::page_size();
        let source = Source { pages, page, protected: &AtomicUsize::new(0) };
        let line = if options.scan || options.leak_check { Ledger::LINE } else { 0 };
        let mapping = source.map_metadata(round_up(TALLY + extra + line, page))?;
        // SAFETY: zeroed, and never unmapped.
        let tally: &Tally = unsafe { &*mapping.body.start.ptr() };
        tally.protected.store(mapping.protected, Relaxed);
        let space = Self { wiper: Wiper::best(), page, pages, tally, limit: options.limit, line };
        space.note_metadata(mapping);
        Some((space, mapping.body.start + TALLY))
    }

    pub(super) fn source(&self) -> Source<'_> {
        Source { pages: self.pages, page: self.page, protected: &self.tally.protected }
    }

    /// Bytes mapped for the program, which the limit applies to.
    pub fn mapped(&self) -> usize {
        self.tally.mapped.load(Relaxed)
    }

    pub fn metadata(&self) -> usize {
        self.tally.metadata.load(Relaxed)
    }

    pub fn add_gauges(&self, gauges: &mut Gauges) {
        gauges.mapped = Gauge::at(Addr::of(&self.tally.mapped));
        gauges.metadata = Gauge::at(Addr::of(&self.tally.metadata));
    }

    /// Zeroed memory between guards, never given back. `len` is whole pages.
    pub fn map_metadata(&self, len: usize) -> Option<Span> {
        let mapping = self.source().map_metadata(round_up(len + self.line, self.page))?;
        self.note_metadata(mapping);
        Some(mapping.body.head(len))
    }

    fn note_metadata(&self, mapping: Mapping) {
        self.tally.metadata.fetch_add(mapping.whole.len, Relaxed);
        if self.line > 0 {
            // SAFETY: it was mapped with room for that.
            unsafe { self.tally.ledger.enter(mapping.body) };
        }
    }

    /// Every mapping of metadata, under the options `scan` and `leak_check`.
    pub fn metadata_bodies(&self) -> impl Iterator<Item = Span> {
        self.tally.ledger.bodies()
    }

    /// About how far apart the addresses of regions lie, unless most of those are unmapped.
    pub fn region_reach(&self) -> usize {
        self.tally.region_cursor.load(Relaxed).min(self.mapped().saturating_mul(4))
    }

    pub(super) fn charge(&self, len: usize) -> Option<()> {
        let within_limit = |now: usize| now.checked_add(len).filter(|&sum| sum <= self.limit);
        self.tally.mapped.fetch_update(Relaxed, Relaxed, within_limit).ok().map(drop)
    }

    pub(super) fn refund(&self, len: usize) {
        self.tally.mapped.fetch_sub(len, Relaxed);
    }

    /// The address space that [`Self::map`] takes.
    pub fn length_for(&self, front: usize, len: usize, align: usize) -> usize {
        len.saturating_add(front).saturating_add(align.max(self.page))
    }

    /// `len` bytes behind a guard of at least `front`, all whole pages, at `hint` if that is free.
    /// The second page of the body is a multiple of `align`.
    pub fn map(&self, hint: Addr, front: usize, len: usize, align: usize) -> Option<Mapping> {
        let total = self.length_for(front, len, align);
        self.charge(total)?;
        let layout = (front, len, align.max(self.page));
        let mapping = self.source().map(hint, total, layout, Urgency::AroundMapping);
        if mapping.is_none() {
            self.refund(total);
        }
        mapping.inspect(|mapping| self.note_mapped(mapping.whole))
    }

    pub(super) fn note_mapped(&self, span: Span) {
        self.tally.not_lowest.fetch_max(!span.start.bits(), Relaxed);
        self.tally.highest.fetch_max(span.end().bits(), Relaxed);
    }

    /// False for most addresses that are not the heap's: the stack, libraries and the program.
    #[inline(always)]
    pub fn may_hold(&self, at: Addr) -> bool {
        at.bits() < self.tally.highest.load(Relaxed)
            && at.bits() >= !self.tally.not_lowest.load(Relaxed)
    }

    /// Maps a body at addresses of `window` that no region has had, at a multiple of `align` if
    /// the OS agrees.
    pub fn map_region(&self, window: Span, len: usize, align: usize) -> Option<Mapping> {
        let (page, cursor) = (self.page, &self.tally.region_cursor);
        let step = round_up(self.length_for(align, len, page), os::MAPPING_UNIT).min(window.len);
        let taken = cursor.fetch_add(step, Relaxed);
        let hint = (window.start + taken % window.len + page).align_up(align) - page;
        let mapping = self.map(hint, page, len, page);
        if mapping.is_none() {
            _ = cursor.compare_exchange(taken.wrapping_add(step), taken, Relaxed, Relaxed);
        }
        mapping
    }

    /// # Safety
    /// Nothing uses the mapping any more.
    pub unsafe fn unmap(&self, mapping: Mapping) -> bool {
        // SAFETY: the caller's promise.
        let unmapped = unsafe { self.pages.unmap(mapping.whole) };
        if unmapped {
            self.forget(mapping);
        }
        unmapped
    }

    /// Takes a mapping that is gone off the counts.
    pub(super) fn forget(&self, mapping: Mapping) {
        self.refund(mapping.whole.len);
        self.tally.protected.fetch_sub(mapping.protected, Relaxed);
    }

    /// Whether mappings of these lengths would succeed now, all at once.
    pub fn could_map(&self, lens: &[usize]) -> bool {
        let [len, rest @ ..] = lens else { return true };
        self.map(Addr::NULL, self.page, round_up(*len, self.page), 1).is_some_and(|probe| {
            let all = self.could_map(rest);
            // SAFETY: mapped just now.
            unsafe { self.unmap(probe) };
            all
        })
    }

    /// Zeroes `span`, giving back the memory of its whole pages unless they are locked.
    ///
    /// # Safety
    /// The span is writable, and nothing needs its contents.
    pub unsafe fn purge(&self, span: Span) {
        let pages = span.inner(self.page);
        // SAFETY: the caller's promise.
        unsafe {
            if pages.is_empty() || !self.pages.purge(pages) {
                return self.wiper.wipe_sparse(span);
            }
            span.around(pages).into_iter().for_each(|edge| self.wiper.wipe_sparse(edge));
        }
    }

    /// As [`Self::purge`] for whole pages, but false where that would wipe them.
    ///
    /// # Safety
    /// As there.
    pub unsafe fn try_purge(&self, pages: Span) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.pages.purge(pages) }
    }

    pub fn advise(&self, span: Span, advice: Advice) -> bool {
        self.pages.advise(span.outer(self.page), advice)
    }

    pub fn is_out_of_mappings(&self) -> bool {
        self.tally.protected.load(Relaxed) >= OUT_OF_MAPPINGS
    }

    /// Turns a protected guard into a marked one, which frees mappings.
    ///
    /// # Safety
    /// The page is such a guard.
    pub unsafe fn mark_instead(&self, page: Span) -> bool {
        // In this order, or the kernel would not merge it with its neighbours. With no mapping to
        // spare, it refuses to replace a page.
        // SAFETY: the caller's promise.
        let is_marked = unsafe {
            (self.pages.replace(page, Access::ReadWrite)
                || self.pages.protect(page, Access::ReadWrite))
                && (self.pages.mark_guard(page, true) || !self.pages.replace(page, Access::None))
        };
        self.tally.protected.fetch_sub(is_marked.into(), Relaxed);
        is_marked
    }

    /// Makes one page fault, if the OS allows.
    ///
    /// # Safety
    /// Nothing uses the page.
    pub unsafe fn guard(&self, page: Addr, urgency: Urgency) -> Option<Guard> {
        // SAFETY: the caller's promise.
        unsafe { self.source().guard(Span::new(page, self.page), page, urgency) }
    }
}
