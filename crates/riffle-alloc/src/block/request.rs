//! What a program asks for, and the randomness that the options give it.

use crate::addr::KIB;
use crate::options::Options;
use crate::vm::Partition;

/// From this size a block is huge.
pub const HUGE_FROM: usize = 128 * KIB;
pub const CANARY: usize = 8;
/// Pads are multiples of this, and at least this, so that the byte before a block is its own.
pub const PAD_STEP: usize = 16;

#[derive(Clone, Copy)]
pub struct Request {
    pub size: usize,
    /// At least `size`: what the block can grow to in place.
    pub room: usize,
    pub align: usize,
    pub partition: Partition,
    /// Stands for the call site.
    pub site_tag: u8,
}

impl Request {
    pub fn new(size: usize, align: usize, partition: Partition, site_tag: u8) -> Self {
        Self { size, room: size, align: align.max(PAD_STEP), partition, site_tag }
    }

    /// Sums on a request that is not would overflow.
    pub fn is_possible(&self) -> bool {
        self.room.saturating_add(self.align) <= isize::MAX as usize
    }
}

impl Options {
    /// The fewest frees that a large or huge block stays in quarantine for. All sizes share one
    /// queue, and take much memory, so they wait for fewer than small blocks do.
    pub fn least_wait(&self) -> usize {
        (self.delay / 4).max(self.delay.min(8))
    }

    /// How many different waits such a block may draw.
    pub fn wait_choices(&self) -> usize {
        (3 * self.shuffle).min(256)
    }

    pub fn mean_wait(&self) -> usize {
        self.least_wait() + self.wait_choices() / 2
    }

    /// How many lengths the pad of a large block of `size` may have.
    pub fn pad_choices(&self, size: usize) -> usize {
        (3 * self.shuffle).min(1024).max((size / 1024).min(256))
    }
}
