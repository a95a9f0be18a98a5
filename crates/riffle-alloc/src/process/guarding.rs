//! Which blocks are guarded, and how one passes between the guarded blocks and the heap. Only the
//! slow paths come here, and only with `profile=debug` or `sample`.

use super::start::{Engine, guarded};
use super::{Frontend, compact, thread};
use crate::addr::{Addr, Span};
use crate::block::Figures;
use crate::call::{Call, Claim, Family, Site};
use crate::guarded::{Found, Guarded, Request};
use crate::heap::{Bounds, Heap, OwnCache};
use crate::tracking::Offer;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use riffle_diagnosis::warnings::check_size;

/// What `malloc` promises.
const USUAL_ALIGN: usize = 16;

/// With every block to be guarded no thread gets a cache, and so every call takes the slow path.
fn cache<F: Frontend>(guarded: &Guarded, heap: &Heap) -> OwnCache {
    if guarded.guards_all() { None } else { thread::cache_or_ask::<F>(heap) }
}

/// Counts down for the compact heap, and for threads that have no cache to count in. A race can
/// only shift a sample.
fn is_shared_sample_due(guarded: &Guarded) -> bool {
    static LEFT: AtomicUsize = AtomicUsize::new(0);
    let left =
        Some(LEFT.load(Relaxed)).filter(|&left| left > 0).unwrap_or_else(|| guarded.draw_gap());
    LEFT.store(left - 1, Relaxed);
    left == 1
}

#[inline(never)]
pub fn allocate<F: Frontend>(
    guarded: &Guarded,
    engine: Engine,
    size: usize,
    align: usize,
    call: Call,
    site: Site,
) -> Option<Addr> {
    // A `new` that fails comes here again, so it sees to this itself.
    if call.family() == Family::Malloc {
        check_size(size, call);
    }
    let is_align_explicit =
        align > USUAL_ALIGN || matches!(call, Call::AlignedAlloc | Call::Alloc | Call::AllocZeroed);
    let request = Request { size, align, is_align_explicit, call, partition: 0 };
    let Engine::Main(heap) = engine else {
        let unguarded = || compact::allocate(size, align, call);
        let is_due = guarded.guards_all() || is_shared_sample_due(guarded);
        return if is_due { guarded.allocate_or(request, unguarded) } else { unguarded() };
    };
    let cache = cache::<F>(guarded, heap);
    let unguarded = || heap.allocate(cache, size, align, call, site);
    let is_due = match cache {
        Some(cache) => heap.is_sample_due(cache),
        None => guarded.guards_all() || is_shared_sample_due(guarded),
    };
    if !is_due {
        return unguarded();
    }
    let at =
        guarded.allocate_or(Request { partition: heap.partition_of(site), ..request }, unguarded);
    at.inspect(|&at| track(guarded, engine, at, size))
}

/// Offers a block to the tracker if it is guarded. The heap offers the others.
fn track(guarded: &Guarded, engine: Engine, at: Addr, size: usize) {
    if let (Engine::Main(heap), true) = (engine, guarded.holds(at)) {
        heap.offer(Offer { key: at, size, one_in: 1, site_tag: 0 });
    }
}

/// For a guarded block.
fn untrack(engine: Engine, at: Addr) {
    if let Engine::Main(heap) = engine {
        heap.tracker().inspect(|tracker| tracker.forget(at));
    }
}

/// # Safety
/// As for [`super::free`].
#[inline(never)]
pub unsafe fn free<F: Frontend>(guarded: &Guarded, engine: Engine, at: Addr, claim: Claim) {
    // SAFETY: the caller's promise.
    unsafe {
        match engine {
            _ if guarded.holds(at) => {
                untrack(engine, at);
                guarded.free(at, claim);
            }
            Engine::Main(heap) => heap.free(cache::<F>(guarded, heap), at, claim),
            Engine::Compact | Engine::None => compact::free(at, claim.call),
        }
    }
}

/// # Safety
/// As for [`super::resize`].
#[inline(never)]
pub unsafe fn resize<F: Frontend>(
    guarded: &Guarded,
    engine: Engine,
    at: Addr,
    size: usize,
    align: usize,
    claim: Claim,
) -> Option<Addr> {
    check_size(size, claim.call);
    // Only Rust says what size the block had.
    let request = Request {
        size,
        align,
        is_align_explicit: claim.size().is_some(),
        call: claim.call,
        partition: 0,
    };
    // SAFETY: the caller's promise; both blocks are live, and at least `len` long.
    unsafe {
        if guarded.holds(at) {
            let len = guarded.size_of(at, claim.call, Some(claim))?.min(size);
            if guarded.grow(at, size).is_some() {
                untrack(engine, at);
                track(guarded, engine, at, size);
                return Some(at);
            }
            let partition = guarded.partition_at(at);
            let to = guarded.allocate_or(Request { partition, ..request }, || match engine {
                Engine::Main(heap) => {
                    heap.allocate_in(cache::<F>(guarded, heap), size, align, claim.call, partition)
                }
                Engine::Compact | Engine::None => compact::allocate(size, align, claim.call),
            })?;
            match engine {
                Engine::Main(heap) => heap.copy(Span::new(at, len), to, size),
                Engine::Compact | Engine::None => to.ptr::<u8>().copy_from(at.ptr(), len),
            }
            guarded.note_move(at, to);
            untrack(engine, at);
            track(guarded, engine, to, size);
            guarded.free(at, claim);
            return Some(to);
        }
        let Engine::Main(heap) = engine else { return compact::resize(at, size, align) };
        let resized = heap.resize(cache::<F>(guarded, heap), at, size, align, claim)?;
        if !guarded.guards_all() {
            return Some(resized);
        }
        // It may have come into the range of sizes, or of the budget.
        let to = guarded.allocate_or(request, || Some(resized))?;
        if to != resized {
            heap.copy(Span::new(resized, size), to, size);
            heap.free(None, resized, Claim::by(claim.call));
            track(guarded, engine, to, size);
        }
        Some(to)
    }
}

/// The guarded blocks, if `at` is among them.
#[inline(always)]
pub fn holding(at: Addr) -> Option<&'static Guarded> {
    guarded().filter(|guarded| guarded.holds(at))
}

pub fn bounds(guarded: &Guarded, at: Addr) -> Bounds {
    match guarded.find(at) {
        Some(Found { block, is_live: true }) => Bounds::Live(block),
        found => Bounds::Freed(found.map(|found| found.block)),
    }
}

/// The two peaks need not have come together.
pub fn add_figures(guarded: &Guarded, figures: Figures) -> Figures {
    let (bytes, peak) = guarded.bytes();
    let Figures { live, mapped, resident, .. } = figures;
    Figures {
        live: live + bytes,
        peak: figures.peak + peak,
        mapped: mapped + bytes,
        resident: resident + bytes,
        ..figures
    }
}
