//! Patterns for heaps over a fixed buffer: the compact heap, talc and rlsf, none behind a lock.

use std::alloc::{GlobalAlloc, Layout, System};
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::time::Instant;

use fastrand::Rng;
use riffle_compact::{Buffer, Search};

use super::blocks::{Sizes, consume, filled};
use super::figure::report;

pub const COMPACT_HEAP: &str = "compact heap";
pub const TALC: &str = "talc";

/// An entrant of these patterns.
#[derive(Clone, Copy)]
pub enum Heap {
    Compact,
    /// The compact heap with the paper's search.
    FirstFit,
    Talc,
    Rlsf,
    /// The process's `malloc`, which needs no buffer.
    Malloc,
}

impl Heap {
    pub const OVER_A_BUFFER: [(&str, Self); 4] = [
        (COMPACT_HEAP, Self::Compact),
        (TALC, Self::Talc),
        ("rlsf", Self::Rlsf),
        ("compact heap, first fit", Self::FirstFit),
    ];

    pub fn named(name: &str) -> Self {
        let mut known = Self::OVER_A_BUFFER.into_iter();
        known.find(|it| it.0 == name).map_or(Self::Malloc, |it| it.1)
    }

    fn over(self, bytes: usize) -> Box<dyn Allocator> {
        // Written now, so that no page fault is timed.
        let buffer = || vec![MaybeUninit::new(1u8); bytes].leak();
        let mut random = Rng::with_seed(7);
        let random = move || random.u32(..);
        match self {
            Self::Compact => Box::new(riffle_compact::Heap::new(Buffer::new(buffer()), random)),
            Self::FirstFit => {
                Box::new(riffle_compact::Heap::first_fit(Buffer::new(buffer()), random))
            }
            Self::Talc => {
                let talc = talc::TalcCell::new(talc::source::Manual);
                // SAFETY: the buffer is leaked, and talc's alone.
                unsafe { talc.claim(buffer().as_mut_ptr().cast(), bytes) }.expect("it is large");
                Box::new(Global(talc))
            }
            Self::Rlsf => {
                let mut rlsf = Rlsf::new();
                rlsf.insert_free_block(buffer());
                Box::new(rlsf)
            }
            Self::Malloc => Box::new(Global(System)),
        }
    }
}

type Rlsf = rlsf::Tlsf<'static, u32, u32, 24, 32>;
struct Global<A>(A);
const ALIGN: usize = 8;
const SIZES: Sizes = Sizes(16, 1024);

/// A live block whose first byte has been written.
struct Block(NonNull<u8>, Layout);

trait Allocator {
    /// # Safety
    /// `layout` is not empty.
    unsafe fn get(&mut self, layout: Layout) -> Option<NonNull<u8>>;
    /// # Safety
    /// `block` came from this allocator.
    unsafe fn put(&mut self, block: Block);

    fn allocate(&mut self, size: usize) -> Option<Block> {
        let layout = Layout::from_size_align(size.max(1), ALIGN).ok()?;
        // SAFETY: the layout has at least one byte.
        let start = unsafe { self.get(layout) }?;
        // SAFETY: and so has the block.
        unsafe { start.write(size as u8) };
        Some(Block(start, layout))
    }

    /// Frees a block, and returns its first byte.
    fn release(&mut self, block: Block) -> u64 {
        // SAFETY: a `Block` is live and written; a process has one allocator, so it is this one's.
        unsafe {
            let first = block.0.read();
            self.put(block);
            first.into()
        }
    }

    fn release_all(&mut self, blocks: Vec<Block>) -> u64 {
        blocks.into_iter().map(|block| self.release(block)).sum()
    }
}

impl<R: FnMut() -> u32, S: Search> Allocator for riffle_compact::Heap<Buffer<'static>, R, S> {
    unsafe fn get(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Self::allocate(self, layout).expect("the heap is intact")
    }

    unsafe fn put(&mut self, block: Block) {
        // SAFETY: the caller's promise.
        unsafe { self.free(block.0) }.expect("the heap is intact");
    }
}

impl Allocator for Rlsf {
    unsafe fn get(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Self::allocate(self, layout)
    }

    unsafe fn put(&mut self, block: Block) {
        // SAFETY: the caller's promise.
        unsafe { self.deallocate(block.0, ALIGN) }
    }
}

impl<A: GlobalAlloc> Allocator for Global<A> {
    unsafe fn get(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        NonNull::new(unsafe { self.0.alloc(layout) })
    }

    unsafe fn put(&mut self, block: Block) {
        // SAFETY: the caller's promise.
        unsafe { self.0.dealloc(block.0.as_ptr(), block.1) }
    }
}

/// Replaces `live` blocks in random order.
pub fn churn(heap: Heap, live: usize) -> u64 {
    const STEPS: usize = 200_000;
    let mut heap = heap.over(16 << 20);
    let mut random = Rng::with_seed(8);
    let mut blocks: Vec<Option<Block>> = (0..live).map(|_| None).collect();
    let mut checksum = 0;
    let start = Instant::now();
    for _ in 0..STEPS {
        let place = &mut blocks[random.usize(..live)];
        checksum += place.take().map_or(0, |block| heap.release(block));
        *place = Some(heap.allocate(SIZES.draw(&mut random)).expect("room"));
    }
    report("ns", start.elapsed().as_nanos() as f64 / STEPS as f64);
    checksum
}

/// Allocates three blocks for every two freed; reports how full the buffer is when one fails.
pub fn fill(heap: Heap) -> u64 {
    const BYTES: usize = 1 << 20;
    let mut heap = heap.over(BYTES);
    let mut random = Rng::with_seed(9);
    let mut blocks = Vec::new();
    while let Some(block) = heap.allocate(SIZES.draw(&mut random)) {
        blocks.push(block);
        if random.u32(..3) < 2 {
            heap.release(blocks.swap_remove(random.usize(..blocks.len())));
        }
    }
    let live: usize = blocks.iter().map(|block| block.1.size()).sum();
    report("percent", 100.0 * live as f64 / BYTES as f64);
    // Each heap stops at another point, so there is nothing to compare.
    0
}

/// Times the allocation that follows the freeing of `holes` blocks, all too small for it.
pub fn search(heap: Heap, holes: usize) -> u64 {
    let mut heap = heap.over(32 << 20);
    let mut checksum = 0;
    // The main heap has no buffer that was written beforehand: take its page faults now.
    for _ in 0..5000 {
        let block = heap.allocate(1000).expect("room");
        checksum += heap.release(block);
    }
    let mut nanoseconds = [(); 15].map(|()| {
        let mut small = || heap.allocate(48).expect("room");
        let (freed, mut kept): (Vec<_>, Vec<_>) = (0..holes).map(|_| (small(), small())).unzip();
        checksum += heap.release_all(freed);
        let start = Instant::now();
        let block = heap.allocate(1000);
        let elapsed = start.elapsed();
        kept.push(block.expect("room"));
        checksum += heap.release_all(kept);
        elapsed.as_nanos()
    });
    nanoseconds.sort_unstable();
    report("ns", nanoseconds[nanoseconds.len() / 2] as f64);
    checksum
}

/// Builds up `count` blocks of 16 to 64 bytes with `malloc`, as an interpreter does, and frees them.
pub fn build_up(count: usize) -> u64 {
    let mut random = Rng::with_seed(10);
    let blocks: Vec<_> = (0..count).map(|step| filled(random.usize(16..=64), step)).collect();
    blocks.into_iter().map(consume).sum()
}
