//! From any address at all to what the heap knows about it, without touching that address.
//!
//! ```text
//! near[(address - start) / 4 KiB]                                     the first regions
//! root[zone % 2048] -> leaf { zone, next leaf, entry per 4 KiB }      any other zone of 128 MiB
//! ```
//! Regions are mapped one after another, so the whole heap of most programs is near, and a lookup is
//! one load. Two zones share a root link only if they are 256 GiB apart.

use super::{Ref, Space};
use crate::addr::{Addr, Span, round_up};
use crate::os::AtomicU64;
use crate::sync::protocol;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

/// What one entry describes, whatever the page size.
pub const GRANULE: usize = 4096;
const ZONE: usize = 1 << 27;
const LINKS: usize = 2048;
/// Its entries take 1 MiB of address space, which is too little for a huge page.
const NEAR: usize = if usize::BITS < 64 { ZONE } else { 4 * ZONE };

/// What a granule holds. Records are 8-aligned and have 48-bit addresses, as no OS maps higher
/// unless asked to.
///
/// ```text
/// slab    | 0 | record: 45                                    | 1 0 0 |
/// large   | record: 45 | 0 | start in the granule / 16: 8 | 0   0 0 1 |
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Entry(u64);

impl Entry {
    /// In no region.
    pub const NONE: Self = Self(0);
    /// In a region or its guards, but in no block or slab.
    pub const FREED: Self = Self(2);

    const LARGE: usize = 1;
    const SLAB: usize = 4;

    pub fn slab(record: Addr) -> Self {
        debug_assert!(record.is_aligned(8));
        Self((record.bits() + Self::SLAB) as u64)
    }

    /// For a large block that holds the granule from `offset` to its end.
    pub fn large(record: Addr, offset: usize) -> Self {
        debug_assert!(offset < GRANULE && offset.is_multiple_of(16));
        Self((record.bits() as u64) << 16 | (offset | Self::LARGE) as u64)
    }

    /// The slab's record.
    #[inline(always)]
    pub fn as_slab(self) -> Option<Addr> {
        let low = self.0 as usize;
        (low & Self::SLAB != 0).then(|| Addr::new(low - Self::SLAB))
    }

    /// The record, if its block has started by `offset` in the granule.
    #[inline(always)]
    pub fn as_large(self, offset: usize) -> Option<Addr> {
        let low = self.0 as usize;
        (low & Self::LARGE != 0 && low & (GRANULE - 16) <= offset)
            .then(|| Addr::new((self.0 >> 16) as usize))
    }
}

#[repr(C)]
struct Leaf {
    zone: AtomicUsize,
    next: AtomicUsize,
    entries: [AtomicU64; ZONE / GRANULE],
}

impl Leaf {
    #[inline(always)]
    fn behind(link: &AtomicUsize) -> Option<&'static Self> {
        // SAFETY: a link is null or a leaf, and leaves are never unmapped.
        unsafe { Addr::new(protocol::follow(link)).ptr::<Self>().as_ref() }
    }
}

/// All zero bytes are an empty root.
#[repr(C)]
pub struct Root {
    near: [AtomicU64; NEAR / GRANULE],
    links: [AtomicUsize; LINKS],
}

/// Entries are relaxed: a program that passes a pointer between threads orders them itself.
pub struct Map {
    root: Ref<Root>,
    near_start: Addr,
}

impl Map {
    /// `regions` is where the first will be asked for.
    pub fn new(root: Ref<Root>, regions: Addr) -> Self {
        Self { root, near_start: regions.align_down(ZONE) }
    }

    /// The leaf for `at`, or else the empty link where it would go.
    #[inline(always)]
    fn leaf(&self, at: Addr) -> Result<&'static Leaf, &AtomicUsize> {
        let zone = at.bits() / ZONE;
        let mut link = &self.root.links[zone % LINKS];
        loop {
            let leaf = Leaf::behind(link).ok_or(link)?;
            if leaf.zone.load(Relaxed) == zone {
                return Ok(leaf);
            }
            link = &leaf.next;
        }
    }

    /// The entries from that of `at` to the end of its table.
    #[inline(always)]
    fn entries_from(&self, at: Addr) -> Option<&[AtomicU64]> {
        let offset = at.bits().wrapping_sub(self.near_start.bits());
        if offset < NEAR {
            return Some(&self.root.near[offset / GRANULE..]);
        }
        Some(&self.leaf(at).ok()?.entries[at.bits() % ZONE / GRANULE..])
    }

    /// The entries of whole granules that have been covered, a table at a time.
    #[inline]
    fn entries(&self, mut span: Span) -> impl Iterator<Item = &[AtomicU64]> {
        core::iter::from_fn(move || {
            let entries = (!span.is_empty()).then(|| self.entries_from(span.start))??;
            let count = entries.len().min(span.len / GRANULE);
            span = span.tail(span.len - count * GRANULE);
            Some(&entries[..count])
        })
    }

    /// None unless `at` is near the first regions.
    #[inline(always)]
    pub fn find_near(&self, at: Addr) -> Option<Entry> {
        let index = at.bits().wrapping_sub(self.near_start.bits()) / GRANULE;
        self.root.near.get(index).map(|entry| Entry(entry.load(Relaxed)))
    }

    /// None where the heap has never had a region nearby.
    #[inline(always)]
    pub fn find(&self, at: Addr) -> Option<Entry> {
        self.find_near(at).or_else(|| {
            core::hint::cold_path();
            Some(Entry(self.leaf(at).ok()?.entries[at.bits() % ZONE / GRANULE].load(Relaxed)))
        })
    }

    #[inline(always)]
    pub fn get(&self, at: Addr) -> Entry {
        self.find(at).unwrap_or(Entry::NONE)
    }

    /// Sets the entry of each granule whose last byte is in `span`, which must have been covered.
    /// `entry` gets the granule's address.
    #[inline]
    pub fn set(&self, span: Span, entry: impl Fn(Addr) -> Entry) {
        let (mut at, end) = (span.start.align_down(GRANULE), span.end().align_down(GRANULE));
        for entries in self.entries(Span::between(at, end)) {
            for place in entries {
                place.store(entry(at).0, Relaxed);
                at = at + GRANULE;
            }
        }
        debug_assert!(at >= end);
    }

    /// Forgets `span`, and gives back the memory of its entries.
    pub fn clear(&self, space: &Space, span: Span) {
        for entries in self.entries(span) {
            // SAFETY: zero bytes are no entry, and none of these is in use.
            unsafe { space.purge(Span::new(Addr::of(entries.as_ptr()), size_of_val(entries))) };
        }
    }

    /// Makes the leaves for `span`.
    pub fn cover(&self, space: &Space, span: Span) -> Option<()> {
        let mut spare = None;
        for part in span.pieces(ZONE).filter(|part| self.entries_from(part.start).is_none()) {
            while let Err(link) = self.leaf(part.start) {
                let len = round_up(size_of::<Leaf>(), space.page);
                let at = spare.take().or_else(|| Some(space.map_metadata(len)?.start))?;
                // SAFETY: zeroed memory is a leaf.
                unsafe { Ref::<Leaf>::at(at) }.zone.store(part.start.bits() / ZONE, Relaxed);
                // A lost race wastes at most one untouched leaf.
                spare = (!protocol::link(link, at.bits())).then_some(at);
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::Options;

    #[test]
    fn a_span_may_cross_either_end_of_what_is_near() {
        let (space, root) =
            Space::new(&crate::os::System, &Options::DEFAULT, size_of::<Root>()).unwrap();
        let near = Span::new(Addr::new(8 * ZONE), NEAR);
        // SAFETY: zeroed, and long enough.
        let map = Map::new(unsafe { Ref::at(root) }, near.start + 5 * GRANULE);
        let entry = |at: Addr| Entry::large(at, 0);
        for edge in [near.start, near.end(), near.end() + ZONE] {
            let span = Span::new(edge - 3 * GRANULE, 5 * GRANULE);
            let granules = || Span::new(span.start - GRANULE, 7 * GRANULE).pieces(GRANULE);
            map.cover(&space, span).unwrap();
            map.set(span, entry);
            for granule in granules() {
                let expected =
                    if span.contains(granule.start) { entry(granule.start) } else { Entry::NONE };
                assert_eq!([map.get(granule.start), map.get(granule.end() - 1)], [expected; 2]);
            }
            map.clear(&space, span);
            assert!(granules().all(|granule| map.find(granule.start) == Some(Entry::NONE)));
        }
        assert_eq!(map.find(near.end() + 3 * ZONE), None);
    }
}
