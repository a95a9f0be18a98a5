//! The pattern of the sweep: allocate, touch and free blocks of one size, over and over.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::figure::report;
use super::raw::{PAGE, Raw};

/// The figure that a run reports: wall time over the number of blocks, all threads' together.
pub const NANOSECONDS: &str = "ns";
/// The warm-up and the timing each last until there have been this many blocks, within these times.
const BLOCKS: usize = 48;
const SHORTEST: Duration = Duration::from_millis(15);
const LONGEST: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub struct Cycle {
    pub request: Request,
    pub touch: Touch,
    pub life: Life,
    pub threads: usize,
}

#[derive(Clone, Copy)]
pub enum Request {
    Malloc,
    Calloc,
    Aligned(usize),
}

#[derive(Clone, Copy)]
pub enum Touch {
    /// The first and the last byte.
    Ends,
    /// One byte in every sixteenth page.
    Sparse,
    FirstQuarter,
    All,
    /// Every byte, with zeroes.
    Zeroes,
    /// `Ends` or `All`, at random.
    Either,
}

#[derive(Clone, Copy)]
pub enum Life {
    /// This many blocks live, and each new one replaces one at random.
    Among(usize),
    /// This many blocks are allocated, and then all are freed.
    Burst(usize),
}

impl Touch {
    fn apply(self, block: &mut Raw, size: usize, random: &mut Rng) {
        match self {
            Self::Ends => [0, size - 1].into_iter().for_each(|at| _ = block.fill(at..at + 1, 1)),
            Self::Sparse => {
                (0..size).step_by(16 * PAGE).for_each(|at| _ = block.fill(at..at + 1, 1))
            }
            Self::FirstQuarter => _ = block.fill(0..size / 4, 1),
            Self::All => _ = block.fill(0..size, 1),
            Self::Zeroes => _ = block.fill(0..size, 0),
            Self::Either if random.bool() => Self::Ends.apply(block, size, random),
            Self::Either => Self::All.apply(block, size, random),
        }
    }
}

impl Cycle {
    /// The most blocks that live at once.
    pub fn live_blocks(self) -> usize {
        let (Life::Among(count) | Life::Burst(count)) = self.life;
        count * self.threads
    }

    pub fn run(self, size: usize) {
        let start = Barrier::new(self.threads);
        // One thread means a process that never had a second, which allocators can tell.
        let spells: Vec<_> = thread::scope(|scope| {
            let spawn = |_| scope.spawn(|| self.on_this_thread(size, &start));
            let others: Vec<_> = (1..self.threads).map(spawn).collect();
            let own = self.on_this_thread(size, &start);
            let others = others.into_iter().map(|it| it.join().expect("it does not panic"));
            others.chain([own]).collect()
        });
        let first = spells.iter().map(|it| it.start).min().expect("there is a thread");
        let last = spells.iter().map(|it| it.end).max().expect("there is a thread");
        let blocks: usize = spells.iter().map(|it| it.blocks).sum();
        report(NANOSECONDS, (last - first).as_nanos() as f64 / blocks as f64);
    }

    fn on_this_thread(self, size: usize, start: &Barrier) -> Spell {
        let mut random = Rng::with_seed(16);
        let mut live = Vec::with_capacity(self.live_blocks());
        // Enough work between readings of the clock to hide their cost.
        let batch = match self.life {
            Life::Among(_) => ((256 << 10) / size).max(1),
            Life::Burst(count) => count,
        };
        let mut step = || {
            if matches!(self.life, Life::Among(count) if live.len() == count) {
                live.swap_remove(random.usize(..live.len()));
            }
            let mut block = match self.request {
                Request::Malloc => Raw::new(size),
                Request::Calloc => Raw::zeroed(size),
                Request::Aligned(alignment) => Raw::aligned(size, alignment),
            };
            self.touch.apply(&mut block, size, &mut random);
            live.push(block);
            if matches!(self.life, Life::Burst(count) if live.len() == count) {
                live.clear();
            }
        };
        Spell::of(batch, BLOCKS + 2 * self.live_blocks() / self.threads, &mut step);
        start.wait();
        Spell::of(batch, BLOCKS, &mut step)
    }
}

/// A stretch of work on one thread.
struct Spell {
    start: Instant,
    end: Instant,
    blocks: usize,
}

impl Spell {
    fn of(batch: usize, wanted: usize, step: &mut impl FnMut()) -> Self {
        let (start, mut blocks) = (Instant::now(), 0);
        loop {
            (0..batch).for_each(|_| step());
            blocks += batch;
            let end = Instant::now();
            if end - start >= if blocks < wanted { LONGEST } else { SHORTEST } {
                return Self { start, end, blocks };
            }
        }
    }
}
