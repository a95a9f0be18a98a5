//! What `protocol` is built from: loom's atomics, and a futex.

use loom::sync::{Condvar, Mutex};
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

pub use loom::sync::atomic::AtomicUsize;

/// Enough to take the lock both by spinning and after sleeping.
pub const SPINS: u32 = 1;

/// loom's own would always let the holder run on, and so hide the orders in which a thread sleeps.
pub fn spin_loop() {}

/// A word with the queue that the kernel keeps for it. Nobody wakes by chance, so a lost wake-up
/// is a deadlock, which loom reports.
#[derive(Default)]
pub struct AtomicU32 {
    word: loom::sync::atomic::AtomicU32,
    queue: Mutex<()>,
    sleepers: Condvar,
}

impl Deref for AtomicU32 {
    type Target = loom::sync::atomic::AtomicU32;

    fn deref(&self) -> &Self::Target {
        &self.word
    }
}

/// As in the kernel, comparing and falling asleep are one step to whoever wakes.
pub fn wait(word: &AtomicU32, expected: u32) {
    let queue = word.queue.lock().unwrap();
    if word.load(Relaxed) == expected {
        drop(word.sleepers.wait(queue));
    }
}

pub fn wake_one(word: &AtomicU32) {
    let _queue = word.queue.lock().unwrap();
    word.sleepers.notify_one();
}

pub fn wake_all(word: &AtomicU32) {
    let _queue = word.queue.lock().unwrap();
    word.sleepers.notify_all();
}
