//! Patterns on several threads.

use std::sync::mpsc::sync_channel;
use std::thread;

use fastrand::Rng;

use super::blocks::{Pool, Sizes, consume, filled};

/// One thread allocates, and another frees.
pub fn handoff() -> u64 {
    let (sender, receiver) = sync_channel::<Vec<_>>(8);
    thread::spawn(move || {
        let mut random = Rng::with_seed(6);
        for _ in 0..3000 {
            let batch = (0..1000).map(|step| filled(Sizes(16, 512).draw(&mut random), step));
            sender.send(batch.collect()).expect("the receiver lives");
        }
    });
    receiver.into_iter().flatten().map(consume).sum()
}

/// Generations of short-lived threads, each freeing what the one before left.
pub fn relay() -> u64 {
    let mut pools = pools(3, 10_000);
    (0..12).map(|_| churn_each(&mut pools, 40_000)).sum()
}

/// A fixed amount of work, shared among threads that keep to their own blocks.
pub fn side_by_side(threads: usize) -> u64 {
    churn_each(&mut pools(threads, 500), 1_600_000 / threads)
}

fn pools(count: usize, blocks: usize) -> Vec<Pool> {
    let pool = |seed| Pool::new(blocks, Sizes(16, 1024), seed);
    (0..count as u64).map(pool).collect()
}

pub(super) fn churn_each(pools: &mut [Pool], steps: usize) -> u64 {
    thread::scope(|scope| {
        let pools = pools.iter_mut();
        let threads: Vec<_> = pools.map(|it| scope.spawn(|| it.churn(steps))).collect();
        let checksums = threads.into_iter().map(|thread| thread.join());
        checksums.map(|it| it.expect("churn does not panic")).sum()
    })
}
