//! A scan's candidates, by address, and which of them are pinned.
//!
//! Regions lie close together, so their candidates are bits, one for each 16 bytes. Huge blocks lie
//! terabytes apart, so theirs are a sorted table. Only the scanner chooses and sweeps, but any thread
//! may pin. One that is late can do no more than keep a block waiting.

use super::Bitmap;
use crate::addr::{Addr, KIB, MIB, Span, round_up};
use crate::os;
use crate::os::vector::{GRAIN, Sieve, Sifter, best_sifter};
use crate::vm::{Cells, MOST_CELLS, Space};
use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, fence};

/// The bytes of addresses that a byte of a bitmap stands for.
const SCALE: usize = 8 * GRAIN;
const FIRST_BITMAP: usize = 4 * MIB / SCALE;
/// Up to this length a bitmap is wiped after a scan, and keeps its memory.
const KEPT_BITMAP: usize = 4 * MIB;
const TRACT: usize = 16 * KIB;
const MOST_HUGE: usize = 1024;
/// What a word that passes the sieve counts as.
const CATCH_WORK: usize = 64;

/// A span that one thread changes while others read it.
struct SharedSpan([AtomicUsize; 2]);

impl SharedSpan {
    #[inline]
    fn get(&self) -> Span {
        Span::between(Addr::new(self.0[0].load(Relaxed)), Addr::new(self.0[1].load(Relaxed)))
    }

    #[inline]
    fn set(&self, span: Span) {
        self.0[0].store(span.start.bits(), Relaxed);
        self.0[1].store(span.end().bits(), Relaxed);
    }

    #[inline]
    fn cover(&self, span: Span) {
        // Its start lies on stacks, and must pin nothing.
        let span = Span::between(span.start - 1, span.end());
        self.set(Some(self.get()).filter(|it| !it.is_empty()).map_or(span, |it| it.hull(span)));
    }
}

/// The first bitmaps follow it.
#[repr(C, align(64))]
pub struct Marks {
    sifter: Sifter,
    cells: Cells,
    /// Whether words are being read.
    is_open: AtomicBool,
    /// The address of two bitmaps, of candidates and of pins, plus the logarithm of each one's length.
    bitmaps: AtomicUsize,
    /// These hold all the candidates in regions, and all the others.
    in_regions: SharedSpan,
    elsewhere: SharedSpan,
    /// The same pins by [`TRACT`], which spares most looks at them.
    pinned_tracts: [AtomicU32; 1024],
    wants_cells: AtomicBool,
    huge_count: AtomicUsize,
    huge: [(SharedSpan, AtomicBool); MOST_HUGE],
    /// The cells that any word points into.
    pinned_cells: [AtomicU32; MOST_CELLS / 32],
}

fn grains(span: Span) -> Range<usize> {
    span.start.bits() / GRAIN..span.end().bits().div_ceil(GRAIN)
}

impl Marks {
    pub const LENGTH: usize = size_of::<Self>() + 2 * FIRST_BITMAP;

    /// # Safety
    /// `at` is zeroed metadata of [`Self::LENGTH`], aligned for this.
    pub unsafe fn place(at: Addr, cells: Cells) -> &'static Self {
        let marks = at.ptr::<Self>();
        // SAFETY: zero bytes are valid for the rest.
        let marks = unsafe {
            (&raw mut (*marks).sifter).write(best_sifter());
            (&raw mut (*marks).cells).write(cells);
            &*marks
        };
        marks.set_bitmaps(at + size_of::<Self>(), FIRST_BITMAP);
        marks
    }

    fn set_bitmaps(&self, at: Addr, len: usize) {
        self.bitmaps.store(at.bits() + len.ilog2() as usize, Release);
    }

    #[inline]
    fn bitmap_spans(&self) -> [Span; 2] {
        let word = self.bitmaps.load(Acquire);
        let first = Span::new(Addr::new(word).align_down(64), 1 << (word % 64));
        [first, Span::new(first.end(), first.len)]
    }

    #[inline]
    fn bitmaps(&self) -> [Bitmap<'_>; 2] {
        // SAFETY: metadata, which is never unmapped.
        let words =
            |span: Span| unsafe { core::slice::from_raw_parts(span.start.ptr(), span.len / 4) };
        self.bitmap_spans().map(words).map(Bitmap)
    }

    /// Before a scan, makes the bitmaps as long as the regions need. If they are too short, addresses
    /// share bits, and so more blocks are pinned.
    pub fn fit(&self, space: &Space) {
        let ([old, _], len) =
            (self.bitmap_spans(), (space.region_reach() / SCALE).next_power_of_two());
        if len > old.len
            && let Some(new) = space.map_metadata(round_up(2 * len, space.page))
        {
            self.set_bitmaps(new.start, len);
            // SAFETY: zero already.
            unsafe { space.purge(old.head(2 * old.len)) };
        }
    }

    /// Makes candidates of the blocks in `span`, which lies in a region.
    #[inline]
    pub fn choose(&self, span: Span) {
        self.bitmaps()[0].add_all(grains(span));
        self.in_regions.cover(span);
    }

    /// Makes a huge block a candidate, if there is room. They come in address order.
    pub fn choose_huge(&self, body: Span) -> bool {
        let count = self.huge_count.load(Relaxed);
        let Some((span, is_pinned)) = self.huge.get(count) else { return false };
        span.set(body);
        is_pinned.store(false, Relaxed);
        self.huge_count.store(count + 1, Relaxed);
        self.elsewhere.cover(body);
        true
    }

    /// Makes candidates of all the cells.
    pub fn choose_cells(&self) {
        self.wants_cells.store(true, Relaxed);
        self.elsewhere.cover(self.cells.area);
    }

    /// Begins or ends the reading of words.
    pub fn set_open(&self, is_open: bool) {
        self.is_open.store(is_open, SeqCst);
        fence(SeqCst);
    }

    /// Pins the candidates that the aligned words of `span` point into. Returns the work.
    ///
    /// # Safety
    /// The span is readable.
    #[inline]
    pub unsafe fn pin_from(&self, span: Span) -> usize {
        let ([candidates, pins], mut work) = (self.bitmaps(), span.len);
        let sieve =
            Sieve { fine: self.in_regions.get(), bits: candidates.0, coarse: self.elsewhere.get() };
        let mut pin = |at: Addr| {
            work += CATCH_WORK;
            if sieve.has_bit_for(at) {
                pins.add(at.bits() / GRAIN);
                Bitmap(&self.pinned_tracts).add(at.bits() / TRACT);
            }
            if sieve.coarse.contains(at) {
                self.pin_elsewhere(at);
            }
        };
        // SAFETY: the caller's promise.
        unsafe { (self.sifter)(&sieve, span.inner(size_of::<usize>()), &mut pin) };
        work
    }

    fn pin_elsewhere(&self, at: Addr) {
        self.huge_pin(at).inspect(|is_pinned| is_pinned.store(true, Relaxed));
        if self.wants_cells.load(Relaxed) && self.cells.area.contains(at) {
            self.pinned_cells().add(self.cells.number(at));
        }
    }

    fn huge_pin(&self, at: Addr) -> Option<&AtomicBool> {
        let huge = &self.huge[..self.huge_count.load(Relaxed).min(MOST_HUGE)];
        let (span, is_pinned) = huge.get(huge.partition_point(|it| it.0.get().end() <= at))?;
        span.get().contains(at).then_some(is_pinned)
    }

    /// For the copy that `realloc` has just made, before it wipes the original. A scan may have passed
    /// the new place, and not yet have reached the old.
    ///
    /// # Safety
    /// The span is readable.
    #[inline(never)]
    pub unsafe fn note_copy(&self, copy: Span) {
        // A scan that opens after this reads the copy.
        if !os::is_only_thread() {
            fence(SeqCst);
        }
        if self.is_open.load(Acquire) {
            // SAFETY: the caller's promise.
            unsafe { self.pin_from(copy) };
            fence(Release);
        }
    }

    /// Whether any candidate in `span`, which lies in a region, is pinned.
    #[inline]
    pub fn is_pinned(&self, span: Span) -> bool {
        let tracts = span.start.bits() / TRACT..span.end().bits().div_ceil(TRACT);
        Bitmap(&self.pinned_tracts).has_any(tracts) && self.bitmaps()[1].has_any(grains(span))
    }

    pub fn is_huge_pinned(&self, body: Span) -> bool {
        self.huge_pin(body.start).is_none_or(|is_pinned| is_pinned.load(Relaxed))
    }

    pub fn pinned_cells(&self) -> Bitmap<'_> {
        Bitmap(&self.pinned_cells)
    }

    /// Forgets the scan. Returns the work.
    pub fn clear(&self, space: &Space) -> usize {
        let [candidates, pins] = self.bitmap_spans();
        if !self.in_regions.get().is_empty() {
            // SAFETY: the bitmaps' own memory.
            unsafe {
                if candidates.len > KEPT_BITMAP {
                    space.purge(candidates.hull(pins));
                } else {
                    space.wiper.wipe(candidates);
                    space.wiper.wipe_sparse(pins);
                }
            }
            self.pinned_tracts.iter().for_each(|word| word.store(0, Relaxed));
        }
        if self.wants_cells.swap(false, Relaxed) {
            self.pinned_cells().remove_all(0..MOST_CELLS);
        }
        self.in_regions.set(Span::EMPTY);
        self.elsewhere.set(Span::EMPTY);
        self.huge_count.store(0, Relaxed);
        candidates.len
    }
}
