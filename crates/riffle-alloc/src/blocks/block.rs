//! The control block.

use super::region::{Page, Region, Zone};
use crate::addr::{Addr, Span};
use crate::call::Family;
use crate::ground::{Entry, Guard, Linked, Links, Ref};
use core::cell::Cell;
use core::sync::atomic::AtomicUsize;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Role {
    Free,
    Busy,
    Slab,
    /// Freed, and waiting in the quarantine.
    Delayed,
    /// Ends a chunk, as the paper's busy block of size zero does.
    Guard,
}

/// Describes `span`, and lies far from it. When busy:
///
/// ```text
/// | pad | data | canary | zeroes | guard page, in the wide zone and if huge |
/// ```
///
/// The thread that has claimed `owner` may change `data`, `family` and the guards; all else
/// needs the pool's lock.
#[repr(C)]
pub struct Block {
    pub span: Cell<Span>,
    /// `data.start` while the program holds it, else zero. Not the first field, which a destroyed
    /// record reuses.
    pub owner: AtomicUsize,
    pub data: Cell<Span>,
    /// None for a huge block, which is a mapping of its own.
    pub region: Option<Ref<Region>>,
    pub left: Cell<Option<Ref<Block>>>,
    pub right: Cell<Option<Ref<Block>>>,
    /// For a bin, the quarantine, or the table of huge blocks.
    queue: Links<Block>,
    age: Links<Block>,
    /// About how many bytes of a free or delayed block are backed by memory.
    pub warm: Cell<usize>,
    /// How many bytes of a huge block lie beyond its end guard.
    pub slack: Cell<usize>,
    pub role: Cell<Role>,
    pub family: Cell<Family>,
    pub front_guard: Cell<Option<Guard>>,
    pub end_guard: Cell<Option<Guard>>,
}

/// Tags the list of blocks that have warm bytes, oldest first.
pub struct Age;

impl Linked for Block {
    fn links(&self) -> &Links<Self> {
        &self.queue
    }
}

impl Linked<Age> for Block {
    fn links(&self) -> &Links<Self> {
        &self.age
    }
}

/// Marks a block's entry in the map; a slab's tags are its size classes, plus one.
const TAG: u8 = u8::MAX;

impl Block {
    pub fn new(span: Span, role: Role, region: Option<Ref<Region>>) -> Self {
        Self {
            span: Cell::new(span),
            owner: AtomicUsize::new(0),
            data: Cell::new(Span::EMPTY),
            region,
            left: Cell::new(None),
            right: Cell::new(None),
            queue: Links::new(),
            age: Links::new(),
            warm: Cell::new(0),
            slack: Cell::new(0),
            role: Cell::new(role),
            family: Cell::new(Family::Malloc),
            front_guard: Cell::new(None),
            end_guard: Cell::new(None),
        }
    }

    pub fn len(&self) -> usize {
        self.span.get().len
    }

    pub fn is_free(&self) -> bool {
        self.role.get() == Role::Free
    }

    /// The block on the right, if that is free and at least `len` long.
    pub fn free_neighbour(&self, len: usize) -> Option<Ref<Self>> {
        self.right.get().filter(|right| right.is_free() && right.len() >= len)
    }

    /// Whether the last page is set aside for a guard while the block is busy.
    pub fn ends_in_guard(&self) -> bool {
        self.region.is_none_or(|region| region.zone == Zone::Wide)
    }

    /// Where the data and its canary must end.
    pub fn room_end(&self, page: usize) -> Addr {
        self.span.get().end() - self.slack.get() - if self.ends_in_guard() { page } else { 0 }
    }

    /// How many of its guards count against the budget of mappings.
    pub fn protected(&self) -> usize {
        let guards = [self.front_guard.get(), self.end_guard.get()];
        guards.iter().filter(|&&guard| guard == Some(Guard::Protected)).count()
    }

    /// Notes that pages of a busy block have been purged, or else may be in use again.
    pub fn note_purged(&self, pages: Span, purged: bool) {
        self.region
            .inspect(|region| region.mark(pages, if purged { Page::Purged } else { Page::Warm }));
    }

    /// The part of `span` in its last run of purged pages.
    pub fn last_purged(&self, span: Span) -> Option<Span> {
        self.region?.last_run(span, |page| page == Page::Purged)
    }

    /// The block and the number of its arena, if the entry is a block's.
    pub fn from_entry(entry: Entry) -> Option<(Ref<Self>, usize)> {
        // SAFETY: only `entry` uses this tag.
        (entry.tag() == TAG).then(|| (unsafe { Ref::at(entry.record()) }, entry.index()))
    }
}

impl Ref<Block> {
    pub fn entry(self, arena: u8) -> Entry {
        Entry::new(self.addr(), arena, TAG)
    }

    /// Makes `right` the neighbour on the right.
    pub fn join(self, right: Option<Self>) {
        self.right.set(right);
        if let Some(right) = right {
            right.left.set(Some(self));
        }
    }
}
