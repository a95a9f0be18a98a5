//! The sizes, blocks and pools that patterns are made of.

use fastrand::Rng;

/// Block sizes between two powers of two, each doubling as likely as any other.
#[derive(Clone, Copy)]
pub struct Sizes(pub usize, pub usize);

impl Sizes {
    pub fn draw(self, random: &mut Rng) -> usize {
        let floor = 1 << random.u32(self.0.ilog2()..self.1.ilog2());
        random.usize(floor..2 * floor)
    }
}

/// A new block with every byte written. The byte is never 0, which would turn this into `calloc`.
pub fn filled(size: usize, step: usize) -> Box<[u8]> {
    vec![step as u8 | 1; size].into_boxed_slice()
}

/// Frees a block, and returns what its two ends held.
pub fn consume(block: Box<[u8]>) -> u64 {
    let ends = [block.first(), block.last()].map(|byte| byte.map_or(0, |&byte| u64::from(byte)));
    drop(block);
    ends[0] + ends[1]
}

/// Live blocks that are replaced in random order.
// Aligned so that the pools of different threads share no cache line.
#[repr(align(128))]
pub struct Pool {
    blocks: Vec<Box<[u8]>>,
    sizes: Sizes,
    random: Rng,
}

impl Pool {
    pub fn new(blocks: usize, sizes: Sizes, seed: u64) -> Self {
        Self { blocks: vec![Box::default(); blocks], sizes, random: Rng::with_seed(seed) }
    }

    pub fn churn(&mut self, steps: usize) -> u64 {
        let replace = |step| {
            let place = self.random.usize(..self.blocks.len());
            let checksum = consume(std::mem::take(&mut self.blocks[place]));
            self.blocks[place] = filled(self.sizes.draw(&mut self.random), step);
            checksum
        };
        (0..steps).map(replace).sum()
    }
}
