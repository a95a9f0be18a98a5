//! Looking at the whole heap: quick figures, a walk over everything in it, and checks.

use super::{Heap, OwnCache};
use crate::block::{Figures, Findings, Piece, Walker, checks};
use crate::call::Call;

impl Heap {
    pub fn figures(&self) -> Figures {
        let (context, space) = (&self.context, &self.context.space);
        let mut figures =
            Figures { mapped: space.mapped(), metadata: space.metadata(), ..Figures::default() };
        self.small.add_figures(context, &mut figures);
        self.large.add_figures(&mut figures);
        self.with_table(|table| {
            let live = self.huge_index.blocks().filter(|block| block.header.live_data().is_some());
            figures.huge = live.map(|block| block.body().len).sum();
            figures.huge_blocks = table.live();
            figures.live += figures.huge;
            figures.idle += table.idle;
            figures.resident += figures.huge + table.idle;
        });
        figures.peak = context.retention.peak().max(figures.live);
        figures
    }

    /// Visits everything. `visit` runs under the heap's locks.
    pub fn walk(&self, visit: &mut dyn FnMut(Piece)) {
        self.small.walk(visit);
        self.large.walk(visit);
        self.with_table(|_| {
            for block in self.huge_index.blocks() {
                let mut walker = Walker { partition: block.header.partition.get(), visit };
                let [before, after] = block.mapping.get().guards();
                walker.all(before, |s| &mut s.guard);
                match block.header.live_data() {
                    Some(data) => walker.block(block.body(), data.overlap(block.body())),
                    None if block.is_quarantined() => {
                        walker.all(block.body(), |s| &mut s.quarantined)
                    }
                    None => walker.all(block.body(), |s| &mut s.free),
                }
                walker.all(after, |s| &mut s.guard);
            }
        });
    }

    /// Checks every live canary and all freed memory, while other threads may be running. Reports the
    /// damage that it finds, and returns how many blocks have any.
    pub fn check_all(&self, cache: OwnCache, call: Call) -> usize {
        let (context, mut findings) = (&self.context, Findings::default());
        self.small.find_damage(context, cache, &mut findings);
        self.large.find_damage(context, &mut findings);
        self.with_table(|table| {
            for block in self.huge_index.blocks() {
                findings.add(checks::live_damage(context, || block.header.live_data()));
            }
            for block in table.kept() {
                findings.add(block.damage(context).map(|at| self.huge_damage(block, at)));
            }
        });
        findings.report(call)
    }

    /// Panics unless every tier's invariants hold. No thread may be changing the heap.
    #[cfg(any(test, fuzzing))]
    pub fn check_invariants(&self) {
        let check_live = |header: &crate::block::Header| {
            let data = header.data();
            assert_eq!(header.live_data(), Some(data));
            assert!(data.end() + crate::block::CANARY <= header.room_end.get());
            assert!(checks::has_sound_edges(&self.context, data));
            assert!(matches!(self.bounds(data.end()), super::Bounds::Live(it) if it == data));
        };
        assert_eq!(self.small.check(&self.context), self.large.check(check_live));
        self.with_table(|table| {
            table.check();
            let live = self.huge_index.blocks().filter(|block| block.header.live_data().is_some());
            assert_eq!(live.inspect(|block| check_live(&block.header)).count(), table.live());
        });
    }
}
