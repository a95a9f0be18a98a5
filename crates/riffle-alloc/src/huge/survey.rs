//! Looking at the huge blocks: for figures, pictures, checks and messages.

use super::{Huge, Table};
use crate::addr::Addr;
use crate::block::{Figures, Findings, Piece, Walker, checks};
use crate::context::Context;
use crate::peek::{Gauge, Gauges};
use crate::report::Mistake;
use core::mem::offset_of;

impl Huge {
    pub fn add_figures(&self, figures: &mut Figures) {
        if let Some(table) = self.table.lock().as_ref() {
            (figures.huge, figures.huge_blocks) = (table.usage.used, table.live());
            figures.live += table.usage.used;
            figures.idle += table.usage.idle;
            figures.resident += table.usage.used + table.usage.idle;
        }
    }

    pub fn add_gauges(&self, gauges: &mut Gauges) {
        gauges.huge = Gauge::behind(self.table.data_ptr(), offset_of!(Table, usage.used));
        gauges.huge_idle = Gauge::behind(self.table.data_ptr(), offset_of!(Table, usage.idle));
    }

    /// Visits every mapping, under the table's lock.
    pub fn walk(&self, visit: &mut dyn FnMut(Piece)) {
        let _table = self.table.lock();
        for block in self.index.blocks() {
            let mut walker = Walker { partition: block.header.partition.get(), visit };
            let ([before, after], body) = (block.mapping.get().guards(), block.body());
            walker.all(before, |s| &mut s.guard);
            match block.header.live_data() {
                Some(data) => walker.block(body, data.overlap(body)),
                None if block.ticket.get().is_some() => walker.all(body, |s| &mut s.quarantined),
                None => walker.all(body, |s| &mut s.free),
            }
            walker.all(after, |s| &mut s.guard);
        }
    }

    /// Checks the edges of every live block, and the resident pages of every kept mapping.
    pub fn find_damage(&self, context: &Context, findings: &mut Findings) {
        if let Some(table) = self.table.lock().as_ref() {
            for block in self.index.blocks() {
                findings.add(checks::live_damage(context, || block.header.live_data()));
            }
            table.kept().for_each(|block| findings.add(block.damage(context)));
        }
    }

    /// What is wrong with an address that starts no live block, if the tier knows it.
    pub fn bad_pointer(&self, at: Addr) -> Option<Mistake> {
        let table = self.table.lock();
        let (recent, block) = (table.as_ref()?.recent.find(at), self.index.find(at));
        let live = block.and_then(|block| block.header.live_data());
        let last = block.filter(|block| block.is_exposed.get()).map(|block| block.header.data());
        let data = live.filter(|data| data.start <= at).or(recent).or(last);
        (data.is_some() || block.is_some()).then(|| checks::bad_pointer(at, data))
    }

    /// Panics unless the table and the index agree. Passes each live block to `check_live`.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self, check_live: impl Fn(&crate::block::Header)) {
        let lock = self.table.lock();
        let Some(table) = lock.as_ref() else { return };
        table.check();
        let blocks: std::vec::Vec<_> = self.index.blocks().collect();
        assert!(blocks.is_sorted_by(|a, b| a.body().end() < b.body().start));
        assert!(blocks.iter().all(|&block| self.index.find(block.body().end() - 1) == Some(block)));
        assert_eq!(blocks.len(), table.live() + table.kept().count());
        let live = || blocks.iter().filter(|block| block.header.live_data().is_some());
        assert_eq!(live().inspect(|block| check_live(&block.header)).count(), table.live());
        assert_eq!(live().map(|block| block.body().len).sum::<usize>(), table.usage.used);
    }
}
