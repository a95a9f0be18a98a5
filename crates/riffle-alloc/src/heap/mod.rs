//! The main heap: allocate, free, resize.
//!
//! Locks are taken in this order: the registry of thread caches, a shared cache, the creation of an
//! arena, an arena, the table of huge blocks. Only a fork holds two of one kind.

mod arena;
mod bounds;
mod canary;
mod check;
mod fork;
mod huge;
mod huge_mappings;
mod huge_resize;
#[cfg(any(test, fuzzing))]
mod invariants;
mod large;
mod resize;
mod retention;
mod small;
mod stats;
mod thread_caches;
mod trim;
mod tuning;
mod validate;

pub use bounds::Bounds;
pub use stats::{Figures, Piece, Stretch};
pub use tuning::Tuning;

use crate::addr::Addr;
use crate::block::Request;
use crate::call::{Call, Claim, Site};
use crate::huge::{Habits, Index, Table};
use crate::options::Options;
use crate::os::Pages;
use crate::random::Random;
use crate::small::{Bin, Class, ThreadCache};
use crate::sync::Mutex;
use crate::vm::{Context, Map, Partition, Partitions, Ref, Root, Space, Windows};
use arena::Arenas;
use canary::Canaries;
use core::sync::atomic::AtomicUsize;
use retention::Retention;
use thread_caches::Caches;
use tuning::Tunables;

/// The calling thread's own cache, if it has one. Only that thread may pass it.
pub type OwnCache = Option<Ref<ThreadCache>>;

/// Settings and keys. Nothing here changes, so that it can be made read-only.
pub struct Heap {
    canaries: Canaries,
    context: Context,
    state: Ref<State>,
    habits: Ref<Habits>,
    huge_index: Ref<Index>,
}

struct State {
    tunables: Tunables,
    arenas: Arenas,
    caches: Caches,
    /// Made for the first huge block.
    huge: Mutex<Option<&'static mut Table>>,
    /// The idle bytes of that table, as last reported to `retention`.
    huge_idle: AtomicUsize,
    retention: Retention,
}

/// The heap's first metadata. All but `state` starts as zero bytes, and so takes no memory.
#[repr(C)]
struct Base {
    state: State,
    habits: Habits,
    huge_index: Index,
    root: Root,
}

impl Heap {
    pub fn new(pages: &'static dyn Pages, options: Options, mut random: Random) -> Option<Self> {
        let (space, at) = Space::new(pages, &options, size_of::<Base>())?;
        let partitions = Partitions::new(&options, &mut random);
        let chosen = options.seed.is_none().then_some(at);
        let windows = Windows::new(chosen, partitions.count(), space.page, &mut random);
        let canaries = Canaries::new(&mut random, options.nul_check);
        let state = State {
            tunables: Tunables::new(),
            arenas: Arenas::new(Random::new(random.key())),
            caches: Caches::new(random),
            huge: Mutex::new(None),
            huge_idle: AtomicUsize::new(0),
            retention: Retention::default(),
        };
        // SAFETY: zeroed metadata with room for a `Base`.
        unsafe {
            let map =
                Map::new(Ref::at(at + core::mem::offset_of!(Base, root)), windows.regions.start);
            Some(Self {
                canaries,
                context: Context { map, partitions, space, windows, options },
                state: Ref::place(at, state),
                habits: Ref::at(at + core::mem::offset_of!(Base, habits)),
                huge_index: Ref::at(at + core::mem::offset_of!(Base, huge_index)),
            })
        }
    }

    /// The number of the partition that `site` allocates from.
    pub fn partition_of(&self, site: Site) -> usize {
        self.context.partitions.of(site).index()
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
        self.attempt(cache, request, call).or_else(|| self.serve_at_the_limit(cache, request, call))
    }

    #[inline]
    fn attempt(&self, cache: OwnCache, request: Request, call: Call) -> Option<Addr> {
        match Class::aligned(request.size, request.align) {
            Some(class) => {
                self.allocate_small(cache, Bin::new(request.partition, class), request.size, call)
            }
            None if self.is_huge(request) => self.allocate_huge(cache, request, call),
            None => self.allocate_large(cache, request, call),
        }
    }

    /// Gives back what the heap holds, and as a last resort takes another partition's addresses.
    #[cold]
    fn serve_at_the_limit(&self, cache: OwnCache, request: Request, call: Call) -> Option<Addr> {
        let attempt = |partition: Partition| {
            let request = Request { room: request.size, partition, ..request };
            let pooled =
                || self.is_huge(request).then(|| self.allocate_large(cache, request, call))?;
            self.attempt(cache, request, call).or_else(pooled)
        };
        // Other threads may take what has been given back.
        for _ in 0..4 {
            let has_run_out = self.reclaim_for(cache, request.size + request.align);
            let own = attempt(request.partition);
            if own.is_some() || !has_run_out {
                return own;
            }
            let other = self.context.partitions.all().find_map(attempt);
            if other.is_some() || crate::os::is_only_thread() {
                return other;
            }
        }
        None
    }

    /// Reports a mistake unless `at` is a live, undamaged block that matches `claim`.
    ///
    /// # Safety
    /// Nothing uses the block afterwards.
    #[inline(always)]
    pub unsafe fn free(&self, cache: OwnCache, at: Addr, claim: Claim) {
        match self.in_slab(at) {
            Some(found) => self.free_small(cache, found, claim),
            None => self.free_unless_small(at, claim),
        }
    }

    /// As [`Self::free`] for an address in a slab, and else false.
    ///
    /// # Safety
    /// As for [`Self::free`].
    #[inline(always)]
    pub unsafe fn free_if_small(&self, cache: Ref<ThreadCache>, at: Addr, claim: Claim) -> bool {
        let Some(found) = self.in_slab(at) else {
            core::hint::cold_path();
            return false;
        };
        self.free_small(Some(cache), found, claim);
        true
    }

    #[inline(never)]
    fn free_unless_small(&self, at: Addr, claim: Claim) {
        if let Ok(record) = self.claim_record(at, claim) {
            self.free_record(record);
        }
    }

    /// For a claimed block.
    #[inline(always)]
    fn free_record(&self, record: validate::Record) {
        match record {
            validate::Record::Large(extent) => self.free_large(extent),
            validate::Record::Huge(block) => self.free_huge(block),
        }
    }

    /// The size that was asked for. Reports a mistake unless `at` is a live block.
    pub fn size_of(&self, at: Addr) -> usize {
        let data = match self.in_slab(at) {
            Some(found) => found.slot().last_data().filter(|_| found.slot().read().is_live()),
            None => self.live_record(at).map(|record| record.header().data()),
        };
        let size = data.filter(|data| data.start == at).map(|data| data.len);
        size.unwrap_or_else(|| {
            self.report_pointer(at, Call::UsableSize);
            0
        })
    }
}
