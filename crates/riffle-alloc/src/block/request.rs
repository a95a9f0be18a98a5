//! What a program asks for.

use crate::addr::KIB;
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
