//! Patterns on one thread. Rust's default allocator passes each request straight to `malloc`.

use std::hint::black_box;
use std::time::Instant;

use fastrand::Rng;

use super::blocks::{Pool, Sizes, consume};
use super::figure::report;

pub fn small() -> u64 {
    Pool::new(3000, Sizes(8, 256), 1).churn(6_000_000)
}

pub fn medium() -> u64 {
    Pool::new(2000, Sizes(1 << 10, 64 << 10), 2).churn(140_000)
}

pub fn large() -> u64 {
    Pool::new(40, Sizes(128 << 10, 4 << 20), 3).churn(1500)
}

/// Buffers that grow by a quarter at a time, in random turns, until each reaches its own length.
pub fn realloc() -> u64 {
    let mut random = Rng::with_seed(4);
    let mut buffers: [(Vec<u8>, usize); 24] = Default::default();
    let grow = |step: usize| {
        let (buffer, goal) = &mut buffers[random.usize(..24)];
        if buffer.len() >= *goal {
            *goal = Sizes(64, 1 << 20).draw(&mut random);
            return consume(std::mem::take(buffer).into_boxed_slice());
        }
        let more = buffer.len() / 4 + 16;
        buffer.reserve_exact(more);
        buffer.resize(buffer.len() + more, step as u8);
        0
    };
    (0..160_000).map(grow).sum()
}

struct Node {
    children: [Option<Box<Node>>; 3],
    weight: u64,
}

impl Node {
    fn grow(levels: u64) -> Option<Box<Self>> {
        let below = levels.checked_sub(1)?;
        Some(Box::new(Self { children: [below; 3].map(Self::grow), weight: levels }))
    }

    fn total(&self) -> u64 {
        let children = self.children.iter().flatten();
        self.weight + children.map(|child| child.total()).sum::<u64>()
    }
}

/// Builds trees and walks them, so that the program pays for any locality that placement lost.
pub fn chase() -> u64 {
    let walk = |tree: Box<Node>| (0..6).map(|_| black_box(&tree).total()).sum::<u64>();
    (0..3).filter_map(|_| Node::grow(13)).map(walk).sum()
}

/// Times each free and malloc pair on its own; reading the clock is included.
pub fn latency() -> u64 {
    const STEPS: usize = 200_000;
    let mut random = Rng::with_seed(5);
    let mut blocks = vec![Vec::<u8>::new(); 10_000];
    let mut nanoseconds = Vec::with_capacity(STEPS);
    for _ in 0..STEPS {
        let size = Sizes(16, 16 << 10).draw(&mut random);
        let place = random.usize(..blocks.len());
        let old = std::mem::take(&mut blocks[place]);
        let start = Instant::now();
        drop(old);
        let new = black_box(Vec::with_capacity(size));
        nanoseconds.push(start.elapsed().as_nanos() as u64);
        blocks[place] = new;
        blocks[place].push(size as u8);
    }
    nanoseconds.sort_unstable();
    for (name, one_in) in [("p50", 2), ("p99", 100), ("p99.9", 1000), ("p99.99", 10_000)] {
        report(name, nanoseconds[STEPS - STEPS / one_in] as f64);
    }
    report("worst", nanoseconds[STEPS - 1] as f64);
    blocks.iter().flatten().map(|&byte| u64::from(byte)).sum()
}
