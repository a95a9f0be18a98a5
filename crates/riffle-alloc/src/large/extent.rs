//! An extent: a run of a region's bytes. Its record is the paper's control block.

use super::region::Region;
use crate::addr::{Addr, Span};
use crate::block::Header;
use crate::vm::{Entry, GRANULE, Linked, Links, Map, Partition, Ref};
use core::cell::Cell;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum State {
    Free,
    /// Holds a large block: `| pad | data | canary | zeroes |`.
    Busy,
    Slab,
    Quarantined,
    /// Ends a chunk, as the paper's busy block of size zero does.
    Guard,
}

/// All but the header needs the pool's lock.
#[repr(C)]
pub struct Extent {
    /// First, as a destroyed record reuses the first word, which is not its `owner`.
    pub header: Header,
    pub(super) state: Cell<State>,
    pub(super) arena: u8,
    /// Whether it is a guard that costs mappings.
    pub(super) is_protected: Cell<bool>,
    pub(super) span: Cell<Span>,
    pub(super) region: Ref<Region>,
    pub(super) left: Cell<Option<Ref<Extent>>>,
    pub(super) right: Cell<Option<Ref<Extent>>>,
    /// For a free list or the quarantine.
    queue: Links<Extent>,
    age: Links<Extent>,
    /// About how many bytes of a free or quarantined extent are backed by memory.
    pub(super) warm: Cell<usize>,
}

/// Tags the list of extents that have warm bytes, oldest first.
pub struct Age;

impl Linked for Extent {
    fn links(&self) -> &Links<Self> {
        &self.queue
    }
}

impl Linked<Age> for Extent {
    fn links(&self) -> &Links<Self> {
        &self.age
    }
}

impl Extent {
    pub(super) fn new(span: Span, state: State, region: Ref<Region>, arena: u8) -> Self {
        Self {
            header: Header::new(),
            state: Cell::new(state),
            arena,
            is_protected: Cell::new(false),
            span: Cell::new(span),
            region,
            left: Cell::new(None),
            right: Cell::new(None),
            queue: Links::new(),
            age: Links::new(),
            warm: Cell::new(0),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.span.get().len
    }

    pub(super) fn is_free(&self) -> bool {
        self.state.get() == State::Free
    }

    /// Its bytes and their partition, for one that the caller holds.
    pub fn place(&self) -> (Span, Partition) {
        (self.span.get(), self.region.partition)
    }

    /// What the map leads to a busy extent from: at least a granule, from the data on.
    pub(super) fn mapped_part(&self) -> Span {
        Span::between(self.header.data().start, self.header.room_end.get())
    }

    /// The busy extent that may hold `at`, whose entry is `entry`. A granule's entry is for what
    /// ends it, so the start of a granule may belong to the block of the one before. The choice
    /// reads no record: a neighbour's may be changing.
    #[inline(always)]
    pub fn near(map: &Map, at: Addr, entry: Entry) -> Option<Ref<Self>> {
        Self::among(at, entry, |before| map.find(before))
    }

    /// As [`Self::near`], with another way to `find` the entry of the granule before.
    #[inline(always)]
    pub fn among(
        at: Addr,
        entry: Entry,
        find: impl Fn(Addr) -> Option<Entry>,
    ) -> Option<Ref<Self>> {
        let before = || find(Addr::new(at.bits().wrapping_sub(GRANULE)))?.as_large(GRANULE);
        // SAFETY: only `enter` makes such entries.
        entry.as_large(at.bits() % GRANULE).or_else(before).map(|record| unsafe { Ref::at(record) })
    }
}

impl Ref<Extent> {
    /// Enters the bytes of a busy extent from `from` on in the map.
    pub(super) fn enter(self, map: &Map, from: Addr) {
        let part = self.mapped_part();
        map.set(Span::between(from, part.end()), |granule| {
            Entry::large(self.addr(), Span::between(granule, part.start).len)
        });
    }

    /// Makes `right` the neighbour on the right.
    pub(super) fn join(self, right: Option<Self>) {
        self.right.set(right);
        if let Some(right) = right {
            right.left.set(Some(self));
        }
    }
}
