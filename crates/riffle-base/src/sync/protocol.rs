//! Every step on which threads race, as functions over bare atomics.

use super::primitives::{AtomicU32, AtomicUsize, SPINS, spin_loop, wait, wake_all, wake_one};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

const OPEN: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;
const DONE: u32 = 3;

#[inline]
pub fn try_lock(word: &AtomicU32) -> bool {
    word.compare_exchange(OPEN, HELD, Acquire, Relaxed).is_ok()
}

#[inline]
pub fn is_locked(word: &AtomicU32) -> bool {
    word.load(Relaxed) != OPEN
}

/// Spins briefly, then sleeps.
pub fn lock(word: &AtomicU32) {
    for _ in 0..SPINS {
        if !is_locked(word) && try_lock(word) {
            return;
        }
        spin_loop();
    }
    while word.swap(AWAITED, Acquire) != OPEN {
        wait(word, AWAITED);
    }
}

#[inline]
pub fn unlock(word: &AtomicU32) {
    if word.swap(OPEN, Release) == AWAITED {
        wake_one(word);
    }
}

/// Runs `start` in one caller, and returns in all of them only after it. True where it ran.
#[inline]
pub fn once(word: &AtomicU32, start: impl FnOnce()) -> bool {
    if has_run(word) {
        return false;
    }
    if try_lock(word) {
        start();
        word.store(DONE, Release);
        wake_all(word);
        return true;
    }
    while !has_run(word) {
        wait(word, HELD);
    }
    false
}

#[inline]
pub fn has_run(once: &AtomicU32) -> bool {
    once.load(Acquire) == DONE
}

/// Changes the state of a slot that was `seen` live. Of several threads, one succeeds.
#[inline(always)]
pub fn claim_slot(state: &AtomicU32, seen: u32, new: u32, only_thread: bool) -> bool {
    if only_thread {
        state.store(new, Relaxed);
        return true;
    }
    state.compare_exchange(seen, new, Acquire, Relaxed).is_ok()
}

/// Makes a block live at `address`, with everything written about it so far.
#[inline(always)]
pub fn publish_block(owner: &AtomicUsize, address: usize) {
    owner.store(address, Release);
}

/// Takes the block that was seen live at `address`. Of several threads, one succeeds.
#[inline(always)]
pub fn claim_block(owner: &AtomicUsize, address: usize, only_thread: bool) -> bool {
    if only_thread {
        owner.store(0, Relaxed);
        return true;
    }
    owner.compare_exchange(address, 0, Acquire, Relaxed).is_ok()
}

/// Fills an empty link. False if another thread did first; [`follow`] then sees its work.
#[inline]
pub fn link(link: &AtomicUsize, address: usize) -> bool {
    link.compare_exchange(0, address, AcqRel, Acquire).is_ok()
}

#[inline(always)]
pub fn follow(link: &AtomicUsize) -> usize {
    link.load(Acquire)
}
