//! How much has begun to wait, which sets the pace of scans.

use crate::addr::Addr;
use crate::peek::{Gauge, Gauges};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Running totals in bytes, which wrap round. All zero bytes are valid.
#[repr(C, align(64))]
pub struct Backlog {
    slots: AtomicUsize,
    blocks: AtomicUsize,
    /// The total at which the scanner's next step falls due.
    due_at: AtomicUsize,
}

impl Backlog {
    #[inline]
    pub fn add_slots(&self, bytes: usize) {
        self.slots.fetch_add(bytes, Relaxed);
    }

    /// For a large or a huge block.
    pub fn add_block(&self, bytes: usize) {
        // More would make nothing come sooner, and might wrap round.
        self.blocks.fetch_add(bytes.min(usize::MAX / 16), Relaxed);
    }

    pub fn slots(&self) -> usize {
        self.slots.load(Relaxed)
    }

    pub fn add_gauges(&self, gauges: &mut Gauges) {
        gauges.slots_delayed = Gauge::at(Addr::of(&self.slots));
    }

    #[inline]
    pub fn total(&self) -> usize {
        self.slots().wrapping_add(self.blocks.load(Relaxed))
    }

    /// How far the total is past the point at which a step fell due, if one has.
    #[inline]
    pub fn overdue(&self) -> Option<usize> {
        usize::try_from(self.total().wrapping_sub(self.due_at.load(Relaxed)).cast_signed()).ok()
    }

    pub fn fall_due_at(&self, total: usize) {
        self.due_at.store(total, Relaxed);
    }

    /// Makes a step due now.
    pub fn hurry(&self) {
        self.fall_due_at(self.total());
    }
}
