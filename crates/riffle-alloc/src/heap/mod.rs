//! The main heap: it chooses a tier for each call, and shares memory out between them.
//!
//! | Part | Owns | Is asked to |
//! | --- | --- | --- |
//! | [`Small`] | Slabs, threads' caches and their quarantines | Serve up to 4 KiB |
//! | [`Large`] | Regions, their extents and a quarantine | Serve up to 128 KiB, and supply slabs |
//! | [`Huge`] | A mapping for each block, and those kept for reuse | Serve the rest |
//! | [`Scanner`] | The scan under way, if the option `scan` is on | Let blocks go that nothing points to |
//! | [`Retention`] | The count of used and idle memory | Say how much to give back |
//!
//! `Heap` has no changing state of its own, and reaches no part's. This file has the general way of
//! an allocation and a free, and `fast` the short cuts for small blocks.
//!
//! Locks are taken in this order: the scanner's, the small tier's, an arena of the large tier, the table of huge
//! blocks, the tracker's, the keys. Only a fork holds two of one kind.

mod bounds;
mod fast;
mod fork;
mod resize;
mod survey;
mod tracking;
mod upkeep;

pub use crate::small::OwnCache;
pub use bounds::Bounds;

use crate::addr::Addr;
use crate::block::{HUGE_FROM, Header, Refusal, Request};
use crate::call::{Call, Claim, Site};
use crate::canary::Canaries;
use crate::context::Context;
use crate::huge::{Declined, Huge, HugeBlock, LEAST_ALIGNMENT};
use crate::large::{Extent, Large};
use crate::options::Options;
use crate::os::Pages;
use crate::random::{Keys, Random};
use crate::report::Mistake;
use crate::retention::{Retention, Tunables};
use crate::scan::{Backlog, Marks};
use crate::scanner::{Parts, Scanner};
use crate::small::{self, InSlab, Small, ThreadCache};
use crate::sync::{Affinity, Mutex};
use crate::tracking::Tracker;
use crate::vm::{Map, Partition, Partitions, Ref, Root, Space, Windows};
use core::mem::offset_of;

/// Settings and keys. Nothing here changes, so that it can be made read-only.
pub struct Heap {
    context: Context,
    small: Small,
    large: Ref<Large>,
    huge: Ref<Huge>,
    scanner: Option<Ref<Scanner>>,
}

/// The heap's first metadata. What starts as zero bytes takes no memory until it is used.
#[repr(C)]
struct Base {
    keys: Mutex<Keys>,
    tunables: Tunables,
    retention: Retention,
    backlog: Backlog,
    large: Large,
    small: small::State,
    huge: Huge,
    root: Root,
}

/// What follows the [`Base`] under the option `scan`.
#[repr(C)]
struct ForScans {
    scanner: Scanner,
    marks: Marks,
}

/// That of a block which is not small.
#[derive(Clone, Copy)]
enum Record {
    Large(Ref<Extent>),
    Huge(Ref<HugeBlock>),
}

impl Record {
    #[inline(always)]
    fn header(&self) -> &Header {
        match self {
            Self::Large(extent) => &extent.header,
            Self::Huge(block) => &block.header,
        }
    }
}

impl Heap {
    pub fn new(pages: &'static dyn Pages, options: Options, mut random: Random) -> Option<Self> {
        let for_scans = if options.scan { offset_of!(ForScans, marks) + Marks::LENGTH } else { 0 };
        let (space, at) = Space::new(pages, &options, size_of::<Base>() + for_scans)?;
        let for_scans = options.scan.then_some(at + size_of::<Base>());
        let partitions = Partitions::new(&options, &mut random);
        let chosen = options.seed.is_none().then_some(at);
        let windows = Windows::new(chosen, partitions.count(), space.page, &mut random);
        let canaries = Canaries::new(&mut random, options.nul_check);
        let tracker = Tracker::new(&space, options.track, &mut random);
        // SAFETY: zeroed metadata with room for both.
        unsafe {
            let large = Ref::at(at + offset_of!(Base, large));
            let context = Context {
                map: Map::new(Ref::at(at + offset_of!(Base, root)), windows.regions.start),
                keys: Ref::place(at + offset_of!(Base, keys), Mutex::new(Keys::new(random))),
                tunables: Ref::place(at + offset_of!(Base, tunables), Tunables::new()),
                retention: Ref::at(at + offset_of!(Base, retention)),
                backlog: Ref::at(at + offset_of!(Base, backlog)),
                marks: for_scans
                    .map(|at| Marks::place(at + offset_of!(ForScans, marks), windows.cells)),
                tracker,
                canaries,
                partitions,
                space,
                windows,
                options,
            };
            Some(Self {
                scanner: for_scans
                    .map(|at| Ref::<Scanner>::at(at))
                    .inspect(|it| it.start(&context)),
                small: Small::new(&options, Ref::at(at + offset_of!(Base, small)), large),
                huge: Ref::at(at + offset_of!(Base, huge)),
                context,
                large,
            })
        }
    }

    /// The scanner and what it goes over, under the option `scan`.
    #[inline]
    pub fn scanner(&self) -> Option<(Ref<Scanner>, Parts<'_>)> {
        let Self { context, small, large, huge, scanner } = self;
        Some(((*scanner)?, Parts { context, marks: context.marks?, small, large, huge }))
    }

    /// A cache for a thread of its own.
    pub fn open_cache(&self) -> OwnCache {
        self.small.open_cache(&self.context)
    }

    /// For a thread that exits.
    pub fn close_cache(&self, cache: Ref<ThreadCache>) {
        self.small.close_cache(&self.context, cache);
        self.keep_up(None);
    }

    /// The number of the partition that `site` allocates from.
    pub fn partition_of(&self, site: Site) -> usize {
        self.context.partitions.of(site).index()
    }

    /// For an allocation that has left the fast path: true for about one in `sample` of all.
    pub fn is_sample_due(&self, cache: Ref<ThreadCache>) -> bool {
        self.context.options.sample > 0 && cache.is_sample_due(self.context.options.sample)
    }

    /// `align` is a power of two. The memory is zero if `call` wants that.
    pub fn allocate(
        &self,
        cache: OwnCache,
        size: usize,
        align: usize,
        call: Call,
        site: Site,
    ) -> Option<Addr> {
        let partitions = &self.context.partitions;
        self.serve(
            cache,
            Request::new(size, align, partitions.of(site), partitions.tag(site)),
            call,
        )
    }

    /// As [`Self::allocate`], in the partition of that number.
    pub fn allocate_in(
        &self,
        cache: OwnCache,
        size: usize,
        align: usize,
        call: Call,
        partition: usize,
    ) -> Option<Addr> {
        let partition = self.context.partitions.all().nth(partition)?;
        self.serve(cache, Request::new(size, align, partition, 0), call)
    }

    fn serve(&self, cache: OwnCache, request: Request, call: Call) -> Option<Addr> {
        request.is_possible().then_some(())?;
        let at = self.attempt(cache, request, call);
        self.keep_up(cache);
        at.or_else(|| self.serve_at_the_limit(cache, request, call))
    }

    #[inline]
    fn attempt(&self, cache: OwnCache, request: Request, call: Call) -> Option<Addr> {
        let Request { partition, size, align, .. } = request;
        if let Some(bin) = self.small.bin_for(partition, size, align) {
            let (at, is_offered) = self.small.allocate(&self.context, cache, bin, size, call)?;
            if is_offered {
                self.offer_small(at, request);
            }
            return Some(at);
        }
        cache.inspect(|cache| cache.note_slow_call());
        let at = match self
            .is_huge(request)
            .then(|| self.huge.allocate(&self.context, request, call))
        {
            Some(Ok(at)) => at,
            Some(Err(Declined::NoMemory)) => return None,
            Some(Err(Declined::NoMapping)) | None => self.allocate_large(cache, request, call)?,
        };
        if self.context.tracker.is_some() {
            self.offer_record(at, request);
        }
        Some(at)
    }

    /// For a request that is not small.
    #[inline]
    fn is_huge(&self, request: Request) -> bool {
        let tunables = &self.context.tunables;
        (request.room >= HUGE_FROM
            || request.align >= LEAST_ALIGNMENT
            || !tunables.may_keep_mapping(request.size))
            && tunables.mmap_max() > 0
    }

    fn allocate_large(&self, cache: OwnCache, request: Request, call: Call) -> Option<Addr> {
        let first = Affinity::new(0);
        let affinity = cache.as_ref().map_or(&first, |cache| &cache.large_affinity);
        self.large.allocate(&self.context, affinity, request, call)
    }

    /// Gives back what the heap holds. The last resorts are another partition's addresses, and pinned blocks.
    #[cold]
    fn serve_at_the_limit(&self, cache: OwnCache, request: Request, call: Call) -> Option<Addr> {
        let attempt = |partition: Partition| {
            let request = Request { room: request.size, partition, ..request };
            let pooled =
                || self.is_huge(request).then(|| self.allocate_large(cache, request, call))?;
            self.attempt(cache, request, call).or_else(pooled)
        };
        let anywhere = || self.context.partitions.all().find_map(attempt);
        // Other threads may take what has been given back.
        for _ in 0..if crate::os::is_only_thread() { 1 } else { 4 } {
            let has_run_out = self.reclaim_for(cache, request.size + request.align);
            let own = attempt(request.partition);
            if own.is_some() || !has_run_out {
                return own;
            }
            if let Some(other) = anywhere() {
                return Some(other);
            }
        }
        self.reclaim_pinned().then(|| attempt(request.partition).or_else(anywhere))?
    }

    /// Reports a mistake unless `at` is a live, undamaged block that matches `claim`.
    ///
    /// # Safety
    /// Nothing uses the block afterwards.
    #[inline(never)]
    pub unsafe fn free(&self, cache: OwnCache, at: Addr, claim: Claim) {
        match self.in_slab(at) {
            Some(found) => self.small.free(&self.context, cache, found, claim),
            None => _ = self.claim_record(at, claim).map(|record| self.free_record(cache, record)),
        }
        self.keep_up(cache);
    }

    /// For a claimed block.
    #[inline(always)]
    fn free_record(&self, cache: OwnCache, record: Record) {
        cache.inspect(|cache| cache.note_slow_call());
        self.untrack(record.header());
        match record {
            Record::Large(extent) => self.large.free(&self.context, extent),
            Record::Huge(block) => self.huge.free(&self.context, block),
        }
    }

    /// The size that was asked for. Reports a mistake unless `at` is a live block.
    pub fn size_of(&self, at: Addr) -> usize {
        let data = match self.in_slab(at) {
            Some(found) => found.slot().live_data(),
            None => self.live_record(at).map(|record| record.header().data()),
        };
        let size = data.filter(|data| data.start == at).map(|data| data.len);
        size.unwrap_or_else(|| {
            self.report_pointer(at, Call::UsableSize);
            0
        })
    }

    #[inline(always)]
    fn in_slab(&self, at: Addr) -> Option<InSlab> {
        InSlab::locate(at, self.context.map.get(at))
    }

    /// The record of the block that was live at `at` a moment ago, for an address in no slab.
    #[inline(always)]
    fn live_record(&self, at: Addr) -> Option<Record> {
        let map = &self.context.map;
        let is_live = |record: &Record| record.header().is_live_at(at);
        let large = map.find(at).and_then(|entry| Extent::near(map, at, entry));
        let huge = || self.huge.find(at);
        large.map(Record::Large).or_else(|| huge().map(Record::Huge)).filter(is_live)
    }

    /// Checks a block that is not small against `claim`, and makes it this thread's.
    #[inline(always)]
    fn claim_record(&self, at: Addr, claim: Claim) -> Result<Record, Refusal> {
        let claimed = self
            .live_record(at)
            .ok_or(Refusal::NotLive)
            .and_then(|record| record.header().claim(&self.context, at, claim).map(|()| record));
        if let Err(Refusal::NotLive) = claimed {
            self.report_pointer(at, claim.call);
        }
        claimed
    }

    /// Works out what an address is, given that it is not the start of a live block.
    #[cold]
    #[inline(never)]
    fn report_pointer(&self, at: Addr, call: Call) {
        self.in_slab(at)
            .map(InSlab::bad_pointer)
            .or_else(|| self.large.bad_pointer(&self.context, at))
            .or_else(|| self.huge.bad_pointer(at))
            .unwrap_or(Mistake::Foreign(at))
            .report(call);
    }
}
