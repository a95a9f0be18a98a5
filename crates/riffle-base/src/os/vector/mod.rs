//! Wiping memory, checking a wipe and looking for pointers, with the widest vectors that the processor has.

mod lanes;
mod sieve;
#[cfg(target_arch = "x86_64")]
mod x86;
#[cfg(target_arch = "x86_64")]
mod x86_sieve;

use crate::addr::{Addr, Span};
use core::sync::atomic::{Ordering, compiler_fence};
pub use lanes::prefetch;
use lanes::{Baseline, Lane};
pub use sieve::{GRAIN, Sieve, Sifter, best_sifter, words_with};

/// The shortest and the longest span that [`wipe_short`] and [`is_zero_short`] take.
pub const LEAST_SHORT: usize = 32;
pub const SHORT: usize = 256;
/// Four of the vectors that every processor has, and one of the widest.
const LINE: usize = 64;

/// Calls `step` with the offsets of 16-byte lanes that cover a short span from both ends, some of
/// them twice. Sizes vary, so a loop would be mispredicted. `used` is the length before it was rounded
/// up, which the processor may know sooner.
#[inline(always)]
fn short_steps(len: usize, used: usize, mut step: impl FnMut(usize)) {
    debug_assert!((LEAST_SHORT..=SHORT).contains(&len));
    let mut from_each_end = |depth: usize| {
        step(depth);
        step(len - 16 - depth);
    };
    from_each_end(0);
    from_each_end(16);
    if used > 64 {
        from_each_end(32);
        from_each_end(48);
        if used > 128 {
            from_each_end(64);
            from_each_end(80);
            from_each_end(96);
            from_each_end(112);
        }
    }
}

/// # Safety
/// The span is writable, its length is from [`LEAST_SHORT`] to [`SHORT`], and its ends are
/// multiples of 16.
#[inline(always)]
pub unsafe fn wipe_short(span: Span) {
    // SAFETY: inside the span.
    short_steps(span.len, span.len, |offset| unsafe { Baseline::clear(span.start + offset) });
}

/// # Safety
/// As for [`wipe_short`], but the span need only be readable. Its length is `used`, rounded up.
#[inline(always)]
pub unsafe fn is_zero_short(span: Span, used: usize) -> bool {
    // SAFETY: inside the span, and aligned; zero is a value of any vector.
    unsafe {
        let mut sum: Baseline = core::mem::zeroed();
        short_steps(span.len, used, |offset| {
            sum = sum.or((span.start + offset).ptr::<Baseline>().read())
        });
        sum.is_zero()
    }
}

/// # Safety
/// A lane is readable at each offset, and the processor has `L`.
#[inline(always)]
unsafe fn all_zero<L: Lane>(start: Addr, [a, b, c, d]: [usize; 4]) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let first = L::load(start + a).or(L::load(start + b));
        first.or(L::load(start + c).or(L::load(start + d))).is_zero()
    }
}

/// Calls `step` with groups of four lanes that cover a span of at least one, while it says true.
#[inline(always)]
fn cover<L: Lane>(span: Span, step: impl Fn(Addr, [usize; 4]) -> bool) -> bool {
    let lane = size_of::<L>();
    let group = [0, lane, 2 * lane, 3 * lane];
    if span.len <= 4 * lane {
        let last = span.len - lane;
        return step(span.start, [0, lane.min(last), (2 * lane).min(last), last]);
    }
    // Sizes vary, so each further branch here would be mispredicted.
    if span.len <= 8 * lane {
        return step(span.start, group) & step(span.end() - 4 * lane, group);
    }
    if !step(span.start, group) {
        return false;
    }
    let last = span.end() - 4 * lane;
    let mut at = (span.start + 4 * lane).align_down(lane);
    while at < last {
        if !step(at, group) {
            return false;
        }
        at = at + 4 * lane;
    }
    step(last, group)
}

/// # Safety
/// The span is writable and a lane long, and the processor has `L`.
#[inline(always)]
unsafe fn wipe_with<L: Lane>(span: Span) {
    cover::<L>(
        span,
        #[inline(always)]
        |at, offsets| {
            for offset in offsets {
                // SAFETY: `cover` stays inside the span.
                unsafe { L::clear(at + offset) };
            }
            // Keeps the loop from becoming a call to `memset`, which another library may wrap.
            compiler_fence(Ordering::SeqCst);
            true
        },
    );
}

/// # Safety
/// The span is readable and a lane long, and the processor has `L`.
#[inline(always)]
unsafe fn is_zero_with<L: Lane>(span: Span) -> bool {
    cover::<L>(
        span,
        // SAFETY: `cover` stays inside the span.
        #[inline(always)]
        |at, offsets| unsafe { all_zero::<L>(at, offsets) },
    )
}

/// Writes a byte without changing it, in one access, so that a fault there is a fault for writing.
///
/// # Safety
/// The byte is writable, and nobody else's.
#[inline(always)]
pub unsafe fn touch(at: Addr) {
    // SAFETY: the caller's promise.
    unsafe {
        core::cfg_select! {
            // An atomic operation would also be a barrier there.
            target_arch = "x86_64" => {
                core::arch::asm!("or byte ptr [{}], 0", in(reg) at.ptr::<u8>(), options(nostack))
            }
            _ => { _ = core::sync::atomic::AtomicU8::from_ptr(at.ptr()).fetch_or(0, Ordering::Relaxed) }
        }
    }
}

/// The plain version, which also finds the byte to report.
///
/// # Safety
/// The span is readable.
pub unsafe fn first_nonzero(span: Span) -> Option<Addr> {
    // SAFETY: inside the span.
    let is_set = |at: &Addr| unsafe { at.ptr::<u8>().read_volatile() } != 0;
    (0..span.len).map(|offset| span.start + offset).find(is_set)
}

/// The kernels for this processor; each takes spans of at least `LINE` bytes.
#[derive(Clone, Copy)]
pub struct Wiper {
    wipe: unsafe fn(Span),
    is_zero: unsafe fn(Span) -> bool,
}

impl Wiper {
    const BASELINE: Self = Self { wipe: wipe_with::<Baseline>, is_zero: is_zero_with::<Baseline> };

    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(wiper) = x86::wipers().next() {
            return wiper;
        }
        Self::BASELINE
    }

    /// # Safety
    /// The span is writable.
    #[inline(always)]
    pub unsafe fn wipe(&self, span: Span) {
        if span.len >= LINE {
            // SAFETY: long enough, and `best` checked the processor.
            return unsafe { (self.wipe)(span) };
        }
        for offset in 0..span.len {
            // SAFETY: inside the span.
            unsafe { (span.start + offset).ptr::<u8>().write_volatile(0) };
        }
    }

    /// # Safety
    /// The span is readable.
    #[inline(always)]
    pub unsafe fn is_zero(&self, span: Span) -> bool {
        if span.len >= LINE {
            // SAFETY: long enough, and `best` checked the processor.
            return unsafe { (self.is_zero)(span) };
        }
        // SAFETY: the caller's promise.
        unsafe { first_nonzero(span) }.is_none()
    }

    /// Wipes without writing to pages that are zero already, which may have no memory yet.
    ///
    /// # Safety
    /// The span is writable.
    pub unsafe fn wipe_sparse(&self, span: Span) {
        const PAGE: usize = 4096;
        const RUN: usize = 16 * PAGE;
        for run in span.pieces(RUN) {
            // One byte of each page, so that the cache misses overlap.
            // SAFETY: inside the span, here and below.
            let is_dirty = |page: Span| unsafe { page.start.ptr::<u8>().read_volatile() } != 0;
            if run.pieces(PAGE).filter(|&page| !is_dirty(page)).count() == 0 {
                // SAFETY: as above.
                unsafe { self.wipe(run) };
                continue;
            }
            // SAFETY: as above.
            for page in run.pieces(PAGE).filter(|&page| !unsafe { self.is_zero(page) }) {
                // SAFETY: as above.
                unsafe { self.wipe(page) };
            }
        }
    }
}

#[cfg(test)]
mod tests;
