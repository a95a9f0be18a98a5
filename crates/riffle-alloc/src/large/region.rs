//! One mapping, cut into extents, and what is known about each of its pages.
//!
//! ```text
//! | guard | chunk of extents | guard | chunk of extents | guard | not yet cut | guard |
//! ```

use super::Extent;
use crate::addr::{Addr, Span};
use crate::vm::{Linked, Links, Mapping, Partition, Records, Ref, Space};
use core::cell::Cell;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
pub enum Page {
    /// Never handed out, so no pointer to it can dangle.
    Virgin = 0,
    /// Virgin, and backed by memory ahead of need.
    Primed,
    /// Handed out, and presumably backed by memory.
    Warm,
    /// Handed out once, and its memory given back since.
    Purged,
}

/// A [`Page`] for each page follows the record, which outlives the mapping: the addresses stay
/// with their partition.
pub struct Region {
    links: Links<Region>,
    pub mapping: Cell<Mapping>,
    pub partition: Partition,
    page_shift: u32,
    pub first: Cell<Option<Ref<Extent>>>,
    /// How many extents are neither free nor guards.
    pub busy: Cell<usize>,
    /// The length of those that hold a block.
    pub block_bytes: Cell<usize>,
}

impl Region {
    pub fn create(
        space: &Space,
        records: &mut Records,
        mapping: Mapping,
        partition: Partition,
    ) -> Option<Ref<Self>> {
        let region = Self {
            links: Links::new(),
            mapping: Cell::new(mapping),
            partition,
            page_shift: space.page.ilog2(),
            first: Cell::new(None),
            busy: Cell::new(0),
            block_bytes: Cell::new(0),
        };
        let at = records.permanent(space, size_of::<Self>() + mapping.body.len / space.page)?;
        // SAFETY: set aside just now.
        Some(unsafe { Ref::place(at, region) })
    }

    pub fn body(&self) -> Span {
        self.mapping.get().body
    }

    /// Notes that `guard` has come to cost mappings, or no longer does.
    pub fn note_protected(&self, guard: &Extent, is_protected: bool) {
        let others =
            self.mapping.get().protected - usize::from(guard.is_protected.replace(is_protected));
        self.mapping
            .update(|mapping| Mapping { protected: others + usize::from(is_protected), ..mapping });
    }
}

impl Linked for Region {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Ref<Region> {
    /// The state of every page that `span` touches.
    pub fn pages(&self, span: Span) -> &[Cell<Page>] {
        debug_assert_eq!(span.overlap(self.body()), span);
        let span = span.outer(1 << self.page_shift);
        let first = self.extra() + ((span.start - self.body().start) >> self.page_shift);
        // SAFETY: the record has a byte for each page of the region, and zero is `Virgin`.
        unsafe { core::slice::from_raw_parts(first.ptr(), span.len >> self.page_shift) }
    }

    pub fn mark(self, span: Span, page: Page) {
        self.pages(span).iter().for_each(|state| state.set(page));
    }

    /// About how many bytes of `span` are in pages of one state.
    pub fn bytes(self, span: Span, page: Page) -> usize {
        let count = self.pages(span).iter().filter(|state| state.get() == page).count();
        (count << self.page_shift).min(span.len)
    }

    /// The part of `span` in its last run of pages whose state is `wanted`.
    pub fn last_run(self, span: Span, wanted: impl Fn(Page) -> bool) -> Option<Span> {
        let pages = self.pages(span);
        let last = pages.iter().rposition(|state| wanted(state.get()))?;
        let before = pages[..last].iter().rposition(|state| !wanted(state.get()));
        let at =
            |index: usize| span.start.align_down(1 << self.page_shift) + (index << self.page_shift);
        let run =
            Span::between(at(before.map_or(0, |index| index + 1)), at(last + 1)).overlap(span);
        (!run.is_empty()).then_some(run)
    }

    /// In address order.
    pub fn extents(self) -> impl Iterator<Item = Ref<Extent>> {
        core::iter::successors(self.first.get(), |extent| extent.right.get())
    }

    pub fn extent_at(self, at: Addr) -> Option<Ref<Extent>> {
        self.body()
            .contains(at)
            .then(|| self.extents().find(|extent| extent.span.get().contains(at)))?
    }
}
