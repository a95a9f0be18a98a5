//! Looking at the whole heap: quick figures, a walk over everything in it, and checks.

use super::{Heap, OwnCache};
use crate::addr::Span;
use crate::block::{Figures, Findings, Piece};
use crate::call::Call;
use crate::peek::Gauges;
use crate::scan::Tally;
use crate::scanner;
use crate::small::CachedSlots;

impl Heap {
    pub fn figures(&self) -> Figures {
        let (context, space) = (&self.context, &self.context.space);
        let mut figures =
            Figures { mapped: space.mapped(), metadata: space.metadata(), ..Figures::default() };
        self.small.add_figures(context, &mut figures);
        self.large.add_figures(&mut figures);
        self.huge.add_figures(&mut figures);
        self.scanner.inspect(|scanner| scanner.add_figures(&mut figures));
        figures.peak = context.retention.peak().max(figures.live);
        figures
    }

    /// Where another process finds what [`Self::figures`] adds up.
    pub fn gauges(&self) -> (Gauges, CachedSlots) {
        let (context, mut gauges) = (&self.context, Gauges::default());
        context.space.add_gauges(&mut gauges);
        context.retention.add_gauges(&mut gauges);
        context.backlog.add_gauges(&mut gauges);
        self.small.add_gauges(&mut gauges);
        self.large.add_gauges(&mut gauges);
        self.huge.add_gauges(&mut gauges);
        self.scanner.inspect(|scanner| scanner.add_gauges(&mut gauges));
        (gauges, self.small.cached_slots())
    }

    /// Visits everything. `visit` runs under the heap's locks.
    pub fn walk(&self, visit: &mut dyn FnMut(Piece)) {
        self.small.walk(visit);
        self.large.walk(visit);
        self.huge.walk(visit);
    }

    /// The front of a mapping that is the program's, or an empty span at the end of one that is the heap's.
    pub fn programs_part(&self, mapping: Span) -> Span {
        scanner::programs_part(&self.context, &self.huge, mapping, &mut Tally::default())
    }

    /// Checks every live canary and all freed memory, while other threads may be running. Reports the
    /// damage that it finds, and returns how many blocks have any.
    pub fn check_all(&self, cache: OwnCache, call: Call) -> usize {
        let (context, mut findings) = (&self.context, Findings::default());
        self.small.find_damage(context, cache, &mut findings);
        self.large.find_damage(context, &mut findings);
        self.huge.find_damage(context, &mut findings);
        findings.report(call)
    }

    /// Panics unless every tier's invariants hold. No thread may be changing the heap.
    #[cfg(any(test, fuzzing))]
    pub fn check_invariants(&self) {
        let check_live = |header: &crate::block::Header| {
            let data = header.data();
            assert_eq!(header.live_data(), Some(data));
            assert!(data.len <= header.room());
            assert!(crate::block::checks::has_sound_edges(&self.context, data));
            assert!(matches!(self.bounds(data.end()), super::Bounds::Live(it) if it == data));
        };
        assert_eq!(self.small.check(&self.context), self.large.check(check_live));
        self.huge.check(check_live);
    }
}
