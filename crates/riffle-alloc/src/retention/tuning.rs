//! What a program can set with `mallopt`.

use crate::addr::MIB;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A mapping for a block of this size or more is never kept.
const NEVER_KEPT: usize = 32 * MIB;

/// What a program can set with `mallopt`.
#[derive(Clone, Copy)]
pub enum Tuning {
    /// `M_TRIM_THRESHOLD`; `usize::MAX` forbids giving memory back.
    TrimThreshold(usize),
    /// `M_MMAP_THRESHOLD`.
    MmapThreshold(usize),
    /// `M_MMAP_MAX`.
    MmapMax(usize),
}

pub struct Tunables {
    /// From this size a block has a mapping that ends with it.
    mmap_threshold: AtomicUsize,
    /// The most live huge blocks.
    mmap_max: AtomicUsize,
}

impl Tunables {
    pub fn new() -> Self {
        Self {
            mmap_threshold: AtomicUsize::new(NEVER_KEPT),
            mmap_max: AtomicUsize::new(usize::MAX),
        }
    }

    pub fn set_mmap_threshold(&self, size: usize) {
        self.mmap_threshold.store(size.min(NEVER_KEPT), Relaxed);
    }

    pub fn may_keep_mapping(&self, size: usize) -> bool {
        size < self.mmap_threshold.load(Relaxed)
    }

    pub fn set_mmap_max(&self, count: usize) {
        self.mmap_max.store(count, Relaxed);
    }

    pub fn mmap_max(&self) -> usize {
        self.mmap_max.load(Relaxed)
    }
}
