//! What no single tier can see to: giving memory back, and patrolling freed memory for writes.

use super::{Heap, OwnCache};
use crate::addr::KIB;
use crate::retention::Tuning;
use crate::small::ThreadCache;
use crate::sync::SHARDS;
use crate::vm::Ref;

/// Emptying the caches costs each stack a refill, so a trim waits until use has fallen by this much.
const WORTH_EMPTYING_CACHES: usize = 256 * KIB;
/// How much freed memory a patrol checks in each place that it visits. Long runs are quicker.
const PATROLLED: usize = 32 * KIB;

impl Heap {
    /// Ends each call that may have left the fast paths. No lock is held.
    #[inline(always)]
    pub(super) fn keep_up(&self, cache: OwnCache) {
        if let Some(cache) = cache.filter(|cache| cache.is_patrol_due()) {
            self.patrol(cache);
        }
        if self.context.retention.is_unsettled() {
            self.settle();
        }
    }

    #[cold]
    #[inline(never)]
    fn patrol(&self, cache: Ref<ThreadCache>) {
        let turn = cache.start_patrol();
        self.small.patrol(&self.context, cache, turn, PATROLLED);
        self.large.patrol(&self.context, turn, 2 * PATROLLED);
    }

    #[cold]
    #[inline(never)]
    fn settle(&self) {
        self.make_up_for(self.context.retention.settle());
        self.shed();
    }

    /// Gives back what is idle past the allowance. It takes from whichever has the most, as an
    /// arena's threads may be asleep or gone.
    fn shed(&self) {
        let (retention, options) = (&self.context.retention, &self.context.options);
        for _ in 0..=SHARDS {
            let excess @ 1.. = retention.excess(options) else {
                return;
            };
            let (arena, idle) = self.large.most_idle();
            let shed = match idle > self.huge.idle() {
                true => self.large.shed(&self.context, arena, excess),
                false => self.huge.shed(&self.context, excess).unwrap_or(0),
            };
            retention.note_shed(shed, options);
        }
    }

    /// After `cold` bytes were taken that were not resident, purges slabs if that made a new peak.
    fn make_up_for(&self, cold: usize) {
        let context = &self.context;
        let excess = context.retention.excess_gaps(&context.options).min(cold.saturating_mul(2));
        if excess > 0 {
            self.small.shed(context, excess);
        }
    }

    pub fn tune(&self, tuning: Tuning) {
        let context = &self.context;
        match tuning {
            Tuning::TrimThreshold(bytes) => context.retention.fix_allowance(bytes),
            Tuning::MmapThreshold(size) => context.tunables.set_mmap_threshold(size),
            Tuning::MmapMax(count) => context.tunables.set_mmap_max(count),
        }
        self.shed();
    }

    /// Gives back the memory that it can without cutting any wait short. Says if there was any.
    pub fn trim(&self, cache: OwnCache) -> bool {
        let context = &self.context;
        self.small.report_all(context);
        self.large.report_all(context);
        let empties_caches = context.retention.fall_since_trim() >= WORTH_EMPTYING_CACHES;
        if empties_caches {
            self.small.empty_caches(context, cache, false);
        }
        let any = self.give_back();
        if empties_caches {
            context.retention.note_trim();
        }
        any
    }

    /// Ends every wait too, and lets go of all the address space that it can.
    pub fn drain(&self, cache: OwnCache) {
        self.small.empty_caches(&self.context, cache, true);
        self.small.remove_empty_slabs(&self.context);
        self.large.drain(&self.context);
        self.give_back();
    }

    /// After a failure to allocate `len` bytes. Says whether memory has run out: a hopeless request
    /// must not be a way to end waits.
    #[cold]
    pub(super) fn reclaim_for(&self, cache: OwnCache, len: usize) -> bool {
        let space = &self.context.space;
        let beyond_ours = len.saturating_sub(space.mapped());
        // If both halves fit, it was refused for its size and not for what we hold.
        let could_help = || space.could_map(&[beyond_ours]) && !space.could_map(&[len / 2 + 1; 2]);
        let has_run_out = beyond_ours == 0 || could_help();
        if has_run_out {
            self.drain(cache);
        }
        has_run_out
    }

    fn give_back(&self) -> bool {
        let context = &self.context;
        self.small.trim(context)
            | self.large.trim(context)
            | self.huge.shed(context, usize::MAX).is_some()
    }
}
