//! The stacks of allocations and frees. Each is kept once, in a ring that forgets the oldest.

use crate::addr::Addr;
use crate::os::AtomicU64;
use crate::report::{Event, Stack};
use crate::system::{RuleCache, noted_thread_number, reserved};
use core::sync::atomic::Ordering::Relaxed;

/// An event is packed as the stack's position in the ring, and below that its thread.
const THREAD_BITS: u32 = 23;

struct Head {
    rules: RuleCache,
    /// How many words have ever been written.
    end: AtomicU64,
}

pub struct Stacks {
    head: &'static Head,
    /// By hash, where a stack was put last.
    positions: &'static [AtomicU64],
    /// Each stack as its length, then its frames.
    ring: &'static [AtomicU64],
}

impl Stacks {
    /// `words` is a power of two.
    pub fn new(words: usize) -> Option<Self> {
        let positions = words / 32;
        let head = reserved::map_lazily(size_of::<Head>() + (positions + words) * 8)?;
        // SAFETY: mapped for good, all atomics, and zero is empty.
        let (head, all) = unsafe {
            let all =
                core::slice::from_raw_parts((head + size_of::<Head>()).ptr(), positions + words);
            (&*head.ptr(), all)
        };
        let (positions, ring) = all.split_at(positions);
        Some(Self { head, positions, ring })
    }

    #[inline(always)]
    pub fn event_now(&self) -> Event {
        Event { thread: noted_thread_number(), stack: Stack::here(&self.head.rules) }
    }

    fn word(&self, position: u64) -> &AtomicU64 {
        &self.ring[position as usize & (self.ring.len() - 1)]
    }

    fn frames(&self, position: u64) -> impl Iterator<Item = Addr> {
        let len = self.word(position).load(Relaxed).min(Stack::DEPTH as u64);
        (1..=len).map(move |depth| Addr::new(self.word(position + depth).load(Relaxed) as usize))
    }

    /// Only one thread may be here at a time.
    pub fn pack(&self, event: &Event) -> u64 {
        let (frames, hash) = (event.stack.frames(), event.stack.hash());
        let known = &self.positions[(hash >> 32) as usize & (self.positions.len() - 1)];
        let (mut position, end) = (known.load(Relaxed), self.head.end.load(Relaxed));
        // One in the older half is written again, so that it outlasts this block.
        let is_fresh = position < end && end - position < self.ring.len() as u64 / 2;
        if !is_fresh || !self.frames(position).eq(frames.iter().copied()) {
            position = end;
            self.head.end.store(end + 1 + frames.len() as u64, Relaxed);
            let words = [frames.len()].into_iter().chain(frames.iter().map(|frame| frame.bits()));
            (position..)
                .zip(words)
                .for_each(|(at, word)| self.word(at).store(word as u64, Relaxed));
            known.store(position, Relaxed);
        }
        position << THREAD_BITS | u64::from(event.thread & ((1 << THREAD_BITS) - 1))
    }

    /// Its stack is empty if that has been forgotten.
    pub fn unpack(&self, packed: u64) -> Event {
        let position = packed >> THREAD_BITS;
        let is_kept = self.head.end.load(Relaxed).wrapping_sub(position) <= self.ring.len() as u64;
        let stack = Stack::from_frames(self.frames(position).filter(|_| is_kept));
        Event { thread: packed as u32 & ((1 << THREAD_BITS) - 1), stack }
    }
}
