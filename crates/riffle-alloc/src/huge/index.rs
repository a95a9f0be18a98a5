//! From any address to the huge block that holds it, without a lock. The page map would need an
//! entry for each page of a block, and memory for every address that the heap has moved through.

use super::{HugeBlock, MOST_MAPPINGS};
use crate::addr::{Addr, Span};
use crate::block::HUGE_FROM;
use crate::vm::Ref;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const HINTS: usize = 512;

/// Changes need the table's lock. All zero bytes are an empty index.
#[repr(C)]
pub struct Index {
    /// Counts the starts and the ends of changes.
    version: AtomicUsize,
    len: AtomicUsize,
    /// What was last found near an address.
    hints: [AtomicUsize; HINTS],
    /// By address. It is shifted a word at a time, so even halfway it is in order and lacks nothing.
    sorted: [AtomicUsize; MOST_MAPPINGS],
}

#[inline(always)]
fn record(link: &AtomicUsize) -> Option<Ref<HugeBlock>> {
    let at = Addr::new(link.load(Acquire));
    // SAFETY: a link is null or a record, and records stay records.
    (at != Addr::NULL).then(|| unsafe { Ref::at(at) })
}

impl Index {
    /// May miss a block while other threads keep changing the index, but is never wrong.
    #[inline(always)]
    pub fn find(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        self.guess(at).filter(|block| block.holds(at)).or_else(|| self.search(at))
    }

    /// Often the block that holds `at`, and otherwise any.
    #[inline(always)]
    pub fn guess(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        record(self.hint(at))
    }

    #[inline(always)]
    fn hint(&self, at: Addr) -> &AtomicUsize {
        &self.hints[at.bits() / HUGE_FROM % HINTS]
    }

    fn links(&self) -> &[AtomicUsize] {
        &self.sorted[..self.len.load(Acquire).min(MOST_MAPPINGS)]
    }

    /// How many bodies start at or before `at`.
    fn rank(&self, at: Addr) -> usize {
        self.links().partition_point(|link| record(link).is_some_and(|b| b.shown_start() <= at))
    }

    fn last_from(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        record(self.sorted.get(self.rank(at).checked_sub(1)?)?)
    }

    #[inline(never)]
    fn search(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        // Never waits: the change may be one that this thread's signal handler has interrupted.
        for _ in 0..4 {
            let version = self.version.load(Acquire);
            if let Some(block) = self.last_from(at).filter(|block| block.holds(at)) {
                self.hint(at).store(block.addr().bits(), Release);
                return Some(block);
            }
            if version.is_multiple_of(2) && self.version.load(Acquire) == version {
                break;
            }
        }
        None
    }

    pub(super) fn blocks(&self) -> impl Iterator<Item = Ref<HugeBlock>> {
        self.links().iter().filter_map(record)
    }

    /// Those whose bodies start after `at`, in order.
    pub(super) fn blocks_after(&self, at: Addr) -> impl Iterator<Item = Ref<HugeBlock>> {
        self.links()[self.rank(at)..].iter().filter_map(record)
    }

    /// The last mapping that overlaps `span`.
    pub(super) fn obstacle(&self, span: Span, page: usize) -> Option<Span> {
        let whole = self.last_from(span.end() + page)?.mapping.get().whole;
        (whole.end() > span.start).then_some(whole)
    }

    fn change(&self, edit: impl FnOnce(usize) -> usize) {
        let tick = || self.version.store(self.version.load(Relaxed).wrapping_add(1), Release);
        tick();
        self.len.store(edit(self.len.load(Relaxed)), Release);
        tick();
    }

    fn copy(&self, from: usize, to: usize) {
        self.sorted[to].store(self.sorted[from].load(Relaxed), Release);
    }

    /// There must be room.
    pub(super) fn insert(&self, block: Ref<HugeBlock>) {
        let place = self.rank(block.body().start);
        block.show(true);
        self.change(|len| {
            for index in (place..len).rev() {
                self.copy(index, index + 1);
                self.len.store(len + 1, Release);
            }
            self.sorted[place].store(block.addr().bits(), Release);
            len + 1
        });
    }

    pub(super) fn remove(&self, block: Ref<HugeBlock>) {
        let next = self.rank(block.body().start);
        debug_assert!(record(&self.sorted[next - 1]) == Some(block));
        self.change(|len| {
            (next..len).for_each(|index| self.copy(index, index - 1));
            len - 1
        });
        block.show(false);
    }
}
