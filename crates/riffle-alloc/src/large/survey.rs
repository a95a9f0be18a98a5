//! Looking at the large blocks: for figures, pictures, checks and messages.

use super::{Large, Pool, State};
use crate::addr::Addr;
use crate::block::{Figures, Findings, Piece, Walker, checks};
use crate::context::Context;
use crate::peek::{Gauge, Gauges};
use crate::report::Mistake;
use core::mem::offset_of;

impl Large {
    pub fn add_figures(&self, figures: &mut Figures) {
        self.arenas.each(|pool| {
            figures.live += pool.block_bytes;
            figures.idle += pool.idle;
            figures.resident += pool.block_bytes + pool.idle;
        });
    }

    pub fn add_gauges(&self, gauges: &mut Gauges) {
        gauges.large = Gauge::in_each(&self.arenas, offset_of!(Pool, block_bytes));
        gauges.large_idle = Gauge::in_each(&self.arenas, offset_of!(Pool, idle));
    }

    /// Visits all but slabs, under the arenas' locks.
    pub fn walk(&self, visit: &mut dyn FnMut(Piece)) {
        self.arenas.each(|pool| {
            for (guard, partition) in pool.outer_guards() {
                Walker { partition, visit }.all(guard, |s| &mut s.guard);
            }
            for extent in pool.extents() {
                let span = extent.span.get();
                let mut walker = Walker { partition: extent.region.partition, visit };
                match extent.state.get() {
                    State::Free => walker.all(span, |s| &mut s.free),
                    State::Quarantined => walker.all(span, |s| &mut s.quarantined),
                    State::Guard => walker.all(span, |s| &mut s.guard),
                    State::Busy => walker.block(span, extent.header.data()),
                    State::Slab => {}
                }
            }
        });
    }

    /// Checks the edges of every live block, and all freed memory.
    pub fn find_damage(&self, context: &Context, findings: &mut Findings) {
        self.arenas.each(|pool| {
            for extent in pool.extents() {
                findings.add(match extent.state.get() {
                    State::Busy => checks::live_damage(context, || extent.header.live_data()),
                    _ => pool.damage_of(context, extent),
                });
            }
        });
    }

    /// What is wrong with an address that starts no live block, if it lies in a region.
    pub fn bad_pointer(&self, context: &Context, at: Addr) -> Option<Mistake> {
        self.arenas.used().find_map(|arena| {
            self.with_pool(context, arena, |pool| {
                let extent = pool.extent_at(at)?;
                let busy = (extent.state.get() == State::Busy).then(|| extent.header.data());
                let last = busy.filter(|data| data.start <= at).or_else(|| pool.recent.find(at));
                Some(checks::bad_pointer(at, last))
            })?
        })
    }

    /// Panics unless each pool's invariants hold, and `records = extents + slabs`. Passes each live
    /// block to `check_live`, and returns how many slabs there are.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self, check_live: impl Fn(&crate::block::Header)) -> usize {
        let mut slabs = 0;
        self.arenas.each(|pool| {
            let of = |is| pool.extents().filter(move |extent| extent.state.get() == is);
            slabs += of(State::Slab).count();
            assert_eq!(pool.records.count, pool.check() + of(State::Slab).count());
            assert_eq!(pool.block_bytes, of(State::Busy).map(|it| it.len()).sum::<usize>());
            assert_eq!(pool.slab_bytes, of(State::Slab).map(|it| it.len()).sum::<usize>());
            for extent in of(State::Busy) {
                let (span, part) = (extent.span.get(), extent.mapped_part());
                assert!(span.start < part.start && part.end() <= span.end());
                check_live(&extent.header);
            }
        });
        slabs
    }
}
