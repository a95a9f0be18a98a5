//! The option `track`: the stacks of a sample of the live blocks.
//!
//! The heap *offers* every large and huge block, and one small block in so many. Offers are lined up by
//! their bytes, each *interval* of a line has one point at random, and a block with a point is tracked and
//! weighs an interval. So every byte counts for one on average. That errs less than a draw for each byte
//! would, and least where one caller has a line to itself: so there are many lines.

mod samples;

pub use samples::{Chunks, Sample};

use crate::addr::{Addr, KIB, round_up};
use crate::os::{AtomicU64, inspect};
use crate::random::Random;
use crate::sync::Mutex;
use crate::vm::{Ref, Space};
use core::sync::atomic::Ordering::Relaxed;
use riffle_diagnosis::system::{self, RuleCache};
use samples::Samples;

const LINES: usize = 1024;
/// With fewer offers, they would add more error than the points do.
const RAREST_OFFER: usize = 64;
/// About the longest small block.
const SMALL: usize = 4 * KIB;

#[derive(Clone, Copy)]
pub struct Offer {
    /// No other live block has it.
    pub key: Addr,
    pub size: usize,
    /// One in this many such blocks is offered.
    pub one_in: usize,
    pub site_tag: u8,
}

/// All zero bytes are valid.
#[repr(C)]
struct State {
    samples: Mutex<Samples>,
    /// How many bytes each line has had.
    lines: [AtomicU64; LINES],
    rules: RuleCache,
}

/// Nothing here changes, so that it can be made read-only.
pub struct Tracker {
    interval: usize,
    salt: u64,
    state: Ref<State>,
}

fn mix(word: u64) -> u64 {
    let fold = |word: u64| (word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let word = fold(fold(word));
    word ^ word >> 32
}

/// How many points lie in the `len` bytes at `start` of the line with that `salt`. `len` is less than an
/// interval.
fn points(salt: u64, interval: u64, start: u64, len: u64) -> usize {
    let first = start / interval;
    let point = |number: u64| {
        number.wrapping_mul(interval).wrapping_add(mix(salt.wrapping_add(number)) % interval)
    };
    [first, first.wrapping_add(1)]
        .into_iter()
        .filter(|&it| point(it).wrapping_sub(start) < len)
        .count()
}

impl Tracker {
    /// None if `interval` is 0, or there is no memory.
    #[inline]
    pub fn new(space: &Space, interval: usize, random: &mut Random) -> Option<Self> {
        (interval > 0).then_some(())?;
        let state = space.map_metadata(round_up(size_of::<State>(), space.page))?;
        system::probe_by_advice();
        // SAFETY: zeroed metadata.
        Some(Self { interval, salt: random.word(), state: unsafe { Ref::at(state.start) } })
    }

    pub fn interval(&self) -> usize {
        self.interval
    }

    /// One small block in this many is to be offered, at random.
    #[inline]
    pub fn small_one_in(&self) -> usize {
        (self.interval / SMALL).clamp(1, RAREST_OFFER)
    }

    /// Says whether the block is tracked now. The caller holds no lock.
    #[inline]
    pub fn offer(&self, space: &Space, offer: Offer) -> bool {
        let weight = self.weigh(offer);
        weight > 0 && self.track(space, offer, weight)
    }

    /// How many bytes the block stands for, if it is to be tracked.
    #[inline]
    fn weigh(&self, Offer { size, one_in, site_tag, .. }: Offer) -> usize {
        let bytes = size * one_in;
        if bytes >= self.interval || bytes == 0 {
            return bytes;
        }
        // The depth of the stack tells apart most callers of one wrapper, and is alike in every thread.
        let depth = Addr::of(&raw const bytes).bits() % 4096;
        let line = mix((depth << 16 | usize::from(site_tag) << 8) as u64 | u64::from(size.ilog2()))
            % LINES as u64;
        let start = self.state.lines[line as usize].fetch_add(bytes as u64, Relaxed);
        let count = points(mix(self.salt ^ line), self.interval as u64, start, bytes as u64);
        self.interval.saturating_mul(count)
    }

    #[cold]
    #[inline(never)]
    fn track(&self, space: &Space, Offer { key, size, .. }: Offer, weight: usize) -> bool {
        let mut frames = [Addr::NULL; _];
        if inspect::may_probe() {
            system::walk_stack(None, Some(&self.state.rules), &mut frames);
        }
        self.state.samples.lock().insert(space, key, (size, weight), &frames).is_some()
    }

    /// Does nothing for a block that is not tracked, here and below.
    #[cold]
    #[inline(never)]
    pub fn forget(&self, key: Addr) {
        self.state.samples.lock().remove(key);
    }

    #[cold]
    #[inline(never)]
    pub fn resize(&self, key: Addr, size: usize) {
        self.state.samples.lock().resize(key, size);
    }

    pub fn chunks(&self) -> Chunks {
        Samples::chunks(self.state.samples.data_ptr())
    }

    pub fn is_locked(&self) -> bool {
        self.state.samples.is_locked()
    }

    pub fn lock_for_fork(&self) {
        core::mem::forget(self.state.samples.lock());
    }

    /// # Safety
    /// This thread called [`Self::lock_for_fork`].
    pub unsafe fn unlock(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.state.samples.force_unlock() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_interval_has_one_point_however_it_is_cut() {
        for len in [1, 40, 625] {
            let count: usize = (0..100_000 / len).map(|it| points(7, 1000, it * len, len)).sum();
            assert_eq!(count, 100);
        }
    }

    #[test]
    fn blocks_that_take_turns_in_step_with_the_interval_get_equal_shares() {
        for turn in 0..4 {
            let count: usize =
                (0..10_000).map(|it| points(7, 1000, it * 1000 + turn * 250, 250)).sum();
            assert!((2350..2650).contains(&count), "{count}");
        }
    }
}
