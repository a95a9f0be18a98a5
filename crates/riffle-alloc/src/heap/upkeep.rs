//! What no single tier can see to: giving memory back, scanning, and patrolling freed memory for writes.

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
/// When memory has run out, pinned blocks may keep up to this share of the heap from the program.
const MOST_PINNED_SHARE: usize = 16;

impl Heap {
    /// Ends each call that may have left the fast paths. No lock is held.
    #[inline(always)]
    pub(super) fn keep_up(&self, cache: OwnCache) {
        if let Some(cache) = cache.filter(|cache| cache.is_patrol_due()) {
            self.patrol(cache);
        }
        if self.scanner.is_some() && self.context.backlog.overdue().is_some() {
            self.scan();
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
    fn scan(&self) {
        self.scanner().inspect(|(scanner, parts)| scanner.keep_pace(*parts));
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
        self.scanner().inspect(|(scanner, parts)| scanner.trim(*parts));
        let any = self.give_back();
        if empties_caches {
            context.retention.note_trim();
        }
        any
    }

    /// Ends every delay too, and lets go of all the address space that it can. Pinned blocks stay.
    pub fn drain(&self, cache: OwnCache) {
        self.small.empty_caches(&self.context, cache, true);
        self.large.end_delays(&self.context);
        self.scanner().inspect(|(scanner, parts)| scanner.catch_up(*parts));
        self.let_go();
    }

    fn let_go(&self) {
        self.small.remove_empty_slabs(&self.context);
        self.large.drain(&self.context);
        self.give_back();
    }

    /// After a drain has not helped. A correct program may keep pointers to much that it has freed, and
    /// must not run out for that. But filling the heap must be no way to get at one block.
    #[cold]
    pub(super) fn reclaim_pinned(&self) -> bool {
        let least = self.context.space.mapped() / MOST_PINNED_SHARE;
        let gives_up = self.scanner().is_some_and(|(scanner, parts)| scanner.give_up(parts, least));
        if gives_up {
            self.let_go();
        }
        gives_up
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
