//! Where a cache's freed slots wait, whatever their bin.
//!
//! ```text
//! in -> | queue of at least `delay` | -> | pool, of which one leaves at random | -> out
//! ```
//! Each free moves one slot along, so the wait is at least `delay` frees and then geometric. That is
//! done for a batch of frees at a time: a free itself only appends.

use super::Bin;
use super::slot::Slot;
use crate::addr::{Addr, Span};
use crate::options::Options;
use crate::os::AtomicU64;
use crate::random::Roll;
use core::cell::Cell;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

pub const BATCH: usize = 16;

/// Holds a slot or nothing. Its tag is atomic only so that statistics can read it.
#[repr(C)]
pub struct Place {
    at: Cell<Addr>,
    tag: AtomicU64,
}

impl Place {
    pub const fn empty() -> Self {
        Self { at: Cell::new(Addr::NULL), tag: AtomicU64::new(0) }
    }

    #[inline(always)]
    fn read(&self) -> Slot {
        Slot { at: self.at.get(), tag: self.tag.load(Relaxed) }
    }

    #[inline(always)]
    fn set(&self, slot: Slot) {
        self.at.set(slot.at);
        self.tag.store(slot.tag, Relaxed);
    }

    pub fn get(&self) -> Option<Slot> {
        Some(self.read()).filter(|slot| slot.at != Addr::NULL)
    }

    pub fn take(&self) -> Option<Slot> {
        self.get().inspect(|_| self.set(Slot::NONE))
    }

    /// The slot's bin. From another thread, a recent guess.
    pub fn bin(&self) -> Option<Bin> {
        let tag = self.tag.load(Relaxed);
        (tag != 0).then(|| Slot { at: Addr::NULL, tag }.bin())
    }
}

/// ```text
/// | newest |   vacant   | oldest |  pool  |
/// queue    next       stop       pool
/// ```
/// The queue is a ring. A vacant place has a stale copy of a slot.
#[repr(C)]
pub struct Quarantine {
    next: AtomicPtr<Place>,
    stop: AtomicPtr<Place>,
    queue: *mut Place,
    pool: *mut Place,
    pool_len: usize,
}

impl Quarantine {
    fn queue_len(options: &Options) -> usize {
        options.delay.next_multiple_of(BATCH) + BATCH
    }

    /// How many slots it holds when full.
    pub fn capacity(options: &Options) -> usize {
        Self::queue_len(options) + options.choices()
    }

    /// # Safety
    /// `at` is zeroed memory for [`Self::capacity`] places, and outlives this.
    pub unsafe fn new(options: &Options, at: Addr) -> Self {
        let queue = at.ptr::<Place>();
        Self {
            next: AtomicPtr::new(queue),
            stop: AtomicPtr::new(queue.wrapping_add(BATCH)),
            queue,
            pool: queue.wrapping_add(Self::queue_len(options)),
            pool_len: options.choices(),
        }
    }

    /// False if that filled it: then [`Self::advance`] must come before the next.
    #[inline(always)]
    #[must_use]
    pub fn admit(&self, slot: Slot) -> bool {
        let next = self.next.load(Relaxed);
        // SAFETY: a vacant place.
        unsafe { (*next).set(slot) };
        self.next.store(next.wrapping_add(1), Relaxed);
        next.wrapping_add(1) != self.stop.load(Relaxed)
    }

    /// Makes room in a full quarantine, and gives `release` each slot whose wait that ends.
    #[inline(always)]
    pub fn advance(&self, rolls: &[Cell<Roll>; BATCH], mut release: impl FnMut(Slot)) {
        let oldest =
            Some(self.stop.load(Relaxed)).filter(|&it| it != self.pool).unwrap_or(self.queue);
        let (pool, pool_len) = (self.pool, self.pool_len);
        self.next.store(oldest, Relaxed);
        self.stop.store(oldest.wrapping_add(BATCH), Relaxed);
        let mut step = |index: usize| {
            // SAFETY: a place of the queue, which is whole batches, and one of the pool.
            let (served, place) =
                unsafe { (&*oldest.add(index), &*pool.add(rolls[index].get().below(pool_len).0)) };
            let leaving = place.get();
            place.set(served.read());
            leaving.map(&mut release);
        };
        // Unrolled, as the loop's own steps are an eighth of it.
        for first in (0..BATCH).step_by(4) {
            step(first);
            step(first + 1);
            step(first + 2);
            step(first + 3);
        }
    }

    /// Where the older and the newer part of the queue lie, and the pool.
    pub fn spans(&self) -> [Span; 3] {
        let (next, stop) = (self.next.load(Relaxed), self.stop.load(Relaxed));
        let end = self.pool.wrapping_add(self.pool_len);
        [(stop, self.pool), (self.queue, next), (self.pool, end)]
            .map(|(start, end)| Span::between(Addr::of(start), Addr::of(end)))
    }

    fn parts(&self) -> [&[Place]; 3] {
        // SAFETY: see `new`.
        self.spans().map(|span| unsafe {
            core::slice::from_raw_parts(span.start.ptr(), span.len / size_of::<Place>())
        })
    }

    /// The places of the slots that have yet to wait for `delay` frees, oldest first.
    pub fn queue(&self) -> impl Iterator<Item = &Place> {
        let [older, newer, _] = self.parts();
        older.iter().chain(newer)
    }

    pub fn pool(&self) -> &[Place] {
        self.parts()[2]
    }

    pub fn places(&self) -> impl Iterator<Item = &Place> {
        self.queue().chain(self.pool())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Rolls;
    use std::vec::Vec;

    /// Frees the slots numbered up to `frees`. Returns each that left, with the frees by then.
    fn play(delay: usize, frees: usize) -> (Quarantine, Vec<(usize, usize)>) {
        let (options, rolls) = (Options { delay, ..Options::DEFAULT }, Rolls::new([1; 32]));
        let memory = std::vec![0_u128; Quarantine::capacity(&options)].leak();
        // SAFETY: leaked.
        let quarantine = unsafe { Quarantine::new(&options, Addr::of(memory.as_mut_ptr())) };
        let mut left = Vec::new();
        for now in (1..=frees).filter(|&now| !quarantine.admit(Slot::numbered(now))) {
            quarantine.advance(rolls.take(), |slot| left.push((slot.at.bits(), now)));
        }
        (quarantine, left)
    }

    #[test]
    fn a_slot_waits_for_the_delay_and_then_leaves_at_a_random_time() {
        for delay in [1, 32, 1000] {
            let mut waits = [0; 2000];
            play(delay, 64_000).1.iter().for_each(|(number, now)| waits[now - number] += 1);
            let least = waits.iter().position(|&count| count > 0).unwrap();
            assert!((delay..delay + 2 * BATCH).contains(&least), "{least}");
            assert!(waits.iter().all(|&count| count < 64_000 / 32), "{waits:?}");
        }
    }

    #[test]
    fn each_slot_has_left_or_is_in_one_place() {
        for frees in [5, 48, 100, 1007] {
            let (quarantine, left) = play(32, frees);
            let number = |place: &Place| place.get().map(|slot| slot.at.bits());
            let queued: Vec<_> = quarantine.queue().filter_map(number).collect();
            assert!(queued.is_sorted() && queued.len() >= frees.min(32));
            let mut all: Vec<_> = quarantine.pool().iter().filter_map(number).collect();
            all.extend(left.iter().map(|left| left.0));
            all.sort_unstable();
            assert!(all.into_iter().chain(queued).eq(1..=frees));
        }
    }
}
