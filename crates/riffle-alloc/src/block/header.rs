//! The part of a record that describes the program's block. It lies far from the block.

use super::CANARY;
use crate::addr::{Addr, Span};
use crate::call::Family;
use crate::sync::protocol;
use crate::vm::Partition;
use core::cell::Cell;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Whoever has claimed the block may change it. Anyone may read its atomics.
#[repr(C)]
pub struct Header {
    start: AtomicUsize,
    size: AtomicUsize,
    /// `start` while the program holds the block, else zero.
    pub(super) owner: AtomicUsize,
    /// Where the data and its canary must end.
    pub room_end: Cell<Addr>,
    pub(super) family: Cell<Family>,
    pub partition: Cell<Partition>,
    pub is_tracked: Cell<bool>,
}

impl Header {
    pub fn new() -> Self {
        Self {
            start: AtomicUsize::new(0),
            size: AtomicUsize::new(0),
            owner: AtomicUsize::new(0),
            room_end: Cell::new(Addr::NULL),
            family: Cell::new(Family::Malloc),
            partition: Cell::new(Partition::FIRST),
            is_tracked: Cell::new(false),
        }
    }

    /// The block as the program asked for it, now or last.
    #[inline(always)]
    pub fn data(&self) -> Span {
        Span::new(Addr::new(self.start.load(Relaxed)), self.size.load(Relaxed))
    }

    #[inline(always)]
    pub fn set_data(&self, data: Span) {
        self.start.store(data.start.bits(), Relaxed);
        self.size.store(data.len, Relaxed);
    }

    /// The most that a claimed block can grow to in place.
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.room_end.get() - self.data().start - CANARY
    }

    #[inline(always)]
    pub fn is_live_at(&self, at: Addr) -> bool {
        protocol::follow(&self.owner) == at.bits()
    }

    #[inline(always)]
    pub fn live_data(&self) -> Option<Span> {
        let start = Addr::new(protocol::follow(&self.owner));
        (start != Addr::NULL).then(|| Span::new(start, self.size.load(Relaxed)))
    }
}
