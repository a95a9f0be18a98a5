//! A huge block's record, and its place in its mapping.

use crate::addr::{Addr, Span, round_up};
use crate::block::{CANARY, Header, PAD_STEP, Request};
use crate::vm::{Linked, Links, Mapping};
use core::cell::Cell;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub const PAD_CHOICES: usize = 256;

/// Records are reused only as such, so a stale pointer to one may still be read.
pub struct HugeBlock {
    pub header: Header,
    /// The body, for lookups that take no lock. Zero while it may not be the heap's.
    body_start: AtomicUsize,
    body_len: AtomicUsize,
    /// The longest run that the C library's functions have written, from the start of the data. It
    /// only steers, so threads may race on it.
    written: [AtomicUsize; 2],
    pub(super) mapping: Cell<Mapping>,
    /// The pages that the last free left resident, in order. It purged the rest of the body.
    pub(super) kept: Cell<[Span; 2]>,
    /// Whether a dangling pointer may lead here.
    pub(super) is_exposed: Cell<bool>,
    pub(super) may_be_kept: Cell<bool>,
    pub(super) has_huge_pages: Cell<bool>,
    pub(super) is_page_aligned: Cell<bool>,
    pub(super) site_tag: Cell<u8>,
    /// The tier's count of forks when the block was allocated.
    pub(super) forks: Cell<usize>,
    /// While it is in the quarantine.
    pub(super) ticket: Cell<Option<usize>>,
    pub(super) standing: Cell<Standing>,
    queue: Links<HugeBlock>,
    age: Links<HugeBlock>,
    made: Links<HugeBlock>,
}

/// How a kept mapping stands with the scans.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It need wait for none.
    Clear,
    Waiting,
    Candidate,
}

/// Tags the list of all records.
pub struct Made;

impl Linked<Made> for HugeBlock {
    fn links(&self) -> &Links<Self> {
        &self.made
    }
}

/// Tags the list of all kept mappings, oldest first.
pub struct Age;

impl Linked for HugeBlock {
    fn links(&self) -> &Links<Self> {
        &self.queue
    }
}

impl Linked<Age> for HugeBlock {
    fn links(&self) -> &Links<Self> {
        &self.age
    }
}

impl Request {
    /// The length of a body for it. The first page holds no data, so a program that changes the
    /// access of any of its pages splits the mapping, which can be seen.
    pub(super) fn huge_len(&self, page: usize) -> usize {
        let pad = if self.align > page { 0 } else { self.align + PAD_CHOICES * PAD_STEP };
        round_up(page + pad + self.room + CANARY, page)
    }
}

impl HugeBlock {
    pub(super) fn new() -> Self {
        Self {
            header: Header::new(),
            body_start: AtomicUsize::new(0),
            body_len: AtomicUsize::new(0),
            written: [const { AtomicUsize::new(0) }; 2],
            mapping: Cell::new(Mapping::NONE),
            kept: Cell::new([Span::EMPTY; 2]),
            is_exposed: Cell::new(false),
            may_be_kept: Cell::new(false),
            has_huge_pages: Cell::new(false),
            is_page_aligned: Cell::new(false),
            site_tag: Cell::new(0),
            forks: Cell::new(0),
            ticket: Cell::new(None),
            standing: Cell::new(Standing::Clear),
            queue: Links::new(),
            age: Links::new(),
            made: Links::new(),
        }
    }

    /// That of the request which it was allocated for.
    pub fn site_tag(&self) -> u8 {
        self.site_tag.get()
    }

    pub(super) fn body(&self) -> Span {
        self.mapping.get().body
    }

    /// Whether it may hold the program's data. This needs the table's lock.
    pub(super) fn is_in_use(&self) -> bool {
        self.shown_start() != Addr::NULL && !self.age.is_linked()
    }

    /// The part of the body that a block may have.
    pub(super) fn room(&self, page: usize) -> Span {
        self.body().tail(self.body().len - page)
    }

    pub(super) fn show(&self, shown: bool) {
        let body = if shown { self.body() } else { Span::EMPTY };
        if shown {
            self.body_len.store(body.len, Release);
        }
        self.body_start.store(body.start.bits(), Release);
    }

    #[inline(always)]
    pub(super) fn shown_start(&self) -> Addr {
        Addr::new(self.body_start.load(Acquire))
    }

    /// True only if `at` was in its body at some moment of this call.
    #[inline(always)]
    pub(super) fn holds(&self, at: Addr) -> bool {
        let start = self.shown_start();
        Span::new(start, self.body_len.load(Acquire)).contains(at)
            && start != Addr::NULL
            && self.shown_start() == start
    }

    /// Takes a mapping that nothing has touched.
    pub(super) fn adopt(&self, mapping: Mapping) {
        self.mapping.set(mapping);
        self.kept.set([mapping.body.head(0), mapping.body.tail(0)]);
        self.is_exposed.set(false);
        self.has_huge_pages.set(false);
    }

    /// Follows its pages to the start of another body, which may be longer or shorter.
    pub(super) fn follow(&self, to: Mapping) {
        let from = self.mapping.replace(to).body.start;
        let moved = |at: Addr| to.body.start + (at - from).min(to.body.len);
        let data = self.header.data();
        self.header.set_data(Span::new(moved(data.start), data.len));
        self.header.room_end.set(to.body.end());
        self.kept
            .update(|kept| kept.map(|part| Span::between(moved(part.start), moved(part.end()))));
    }

    /// About how many bytes of a kept mapping are backed by memory.
    pub(super) fn resident(&self) -> usize {
        self.kept.get().iter().map(|part| part.len).sum()
    }

    /// Whether a kept mapping can serve `request` where it is.
    pub(super) fn suits(&self, request: Request, page: usize) -> bool {
        let needed = request.huge_len(page);
        self.header.partition.get() == request.partition
            && (needed..=needed + needed / 2).contains(&self.body().len)
            && self.start_for(request, 0, page).is_some()
    }

    /// Where `request` would start behind a pad of `steps`, if the body suits it. It ends near the
    /// guard, which a runaway overflow then meets at once.
    pub(super) fn start_for(&self, request: Request, steps: usize, page: usize) -> Option<Addr> {
        let body = self.body();
        let spare = body.len.checked_sub(page + request.room + CANARY)?;
        let latest = body.start + page + spare;
        let pad = if request.align <= page { spare.min(steps * PAD_STEP) } else { 0 };
        let start = (latest - pad).align_down(request.align);
        (start >= body.start + page && latest - pad - start < page).then_some(start)
    }

    /// Notes that `span` of the live block is being written. Zeroes leave no other trace.
    pub fn note_written(&self, span: Span) {
        let start = span.start.bits().wrapping_sub(self.header.data().start.bits());
        let (end, [old_start, old_end]) = (start.saturating_add(span.len), self.written());
        // A program may write a little itself between two calls.
        let touches =
            start <= old_end.saturating_add(4096) && old_start <= end.saturating_add(4096);
        if touches || span.len > old_end.saturating_sub(old_start) {
            self.set_written(if touches {
                [start.min(old_start), end.max(old_end)]
            } else {
                [start, end]
            });
        }
    }

    pub(super) fn written(&self) -> [usize; 2] {
        self.written.each_ref().map(|offset| offset.load(Relaxed))
    }

    pub(super) fn set_written(&self, offsets: [usize; 2]) {
        self.written.iter().zip(offsets).for_each(|(place, offset)| place.store(offset, Relaxed));
    }
}
