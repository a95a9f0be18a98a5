//! The process's one allocator, which every frontend calls.

mod aside;
mod compact;
pub mod debugging;
mod guarding;
mod hooks;
mod leaks;
mod options;
mod snapshot;
mod start;
mod thread;

riffle_base::if_glibc! { pub use hooks::stop_watching_forks; }
riffle_base::if_linux! { pub use hooks::watch_forks; }
pub use snapshot::{expect_snapshot, write_snapshot};
pub use start::{checks_copies, checks_read_counts, stands_aside};

use crate::addr::{Addr, Span};
use crate::block::Figures;
use crate::call::{Call, Claim, Site};
use crate::heap::Bounds;
use crate::report::{Advice, Report};
use crate::retention::Tuning;
use core::{fmt, ptr};
use start::{Engine, engine, guarded, main_heap};

/// What differs between the frontends.
pub trait Frontend: Copy {
    /// Whether this code is loaded with the program, never by a later `dlopen`.
    const LOADED_AT_START: bool;

    /// Whether [`Self::stand_aside`] can succeed.
    const MAY_STAND_ASIDE: bool = false;

    /// The program's own options, which the environment's override.
    fn options(self) -> &'static [u8];

    /// Called when an allocation fails.
    fn out_of_memory(self) {}

    /// Whether it has stood aside already, for a sanitizer.
    fn is_sanitized(self) -> bool {
        false
    }

    /// Sends all calls to another allocator from now on, if there is one. It must not allocate.
    fn stand_aside(self) -> bool {
        false
    }

    /// Called once, before the first allocation is served or passed on. It may allocate.
    fn has_started(self) {}
}

/// Whether this thread has a cache, which proves that the heap serves. It costs nothing before a
/// call of [`allocate`] or [`free`], which make the same test.
#[inline(always)]
pub fn has_cache<F: Frontend>() -> bool {
    thread::cache::<F>().is_some()
}

/// Starts the allocator, unless it has started.
#[inline(always)]
pub fn start(frontend: impl Frontend) -> Engine {
    start::started().unwrap_or_else(|| start_slowly(frontend))
}

#[cold]
#[inline(never)]
fn start_slowly<F: Frontend>(frontend: F) -> Engine {
    // Only with no other thread to fork meanwhile can this wait until the options are known.
    if !F::MAY_STAND_ASIDE || !crate::os::is_only_thread() {
        hooks::watch_forks();
    }
    if hooks::between_forks(|| start::start_once(frontend)) {
        if !stands_aside() {
            hooks::watch_forks();
            hooks::watch_threads();
        }
        if start::will_inspect() {
            crate::os::inspect::prepare();
        }
        frontend.has_started();
        if guarded().is_some() {
            riffle_diagnosis::warnings::report_fatal_faults();
            riffle_diagnosis::system::stay_first_for_faults();
        }
    }
    engine()
}

fn or_null(frontend: impl Frontend, block: Option<Addr>) -> *mut u8 {
    block.map(Addr::ptr).unwrap_or_else(|| {
        frontend.out_of_memory();
        ptr::null_mut()
    })
}

/// Null if there is no memory. `align` is a power of two; the memory is zero if `call` wants that.
#[inline(always)]
pub fn allocate<F: Frontend>(
    frontend: F,
    size: usize,
    align: usize,
    call: Call,
    site: Site,
) -> *mut u8 {
    if let Some(cache) = thread::cache::<F>()
        // SAFETY: only the main heap gives a thread a cache.
        && let Some(at) = unsafe { main_heap() }.try_allocate_short(cache, size, align, call, site)
    {
        return at.ptr();
    }
    allocate_longer(size, align, call, site, frontend)
}

#[inline(never)]
fn allocate_longer<F: Frontend>(
    size: usize,
    align: usize,
    call: Call,
    site: Site,
    frontend: F,
) -> *mut u8 {
    // SAFETY: as in `allocate`.
    let ready = thread::cache::<F>()
        .and_then(|cache| unsafe { main_heap() }.try_allocate(cache, size, align, call, site));
    ready.map_or_else(|| allocate_slowly(size, align, call, site, frontend), Addr::ptr)
}

#[inline(never)]
fn allocate_slowly<F: Frontend>(
    size: usize,
    align: usize,
    call: Call,
    site: Site,
    frontend: F,
) -> *mut u8 {
    let engine = start(frontend);
    if let Some(guarded) = guarded() {
        return or_null(
            frontend,
            guarding::allocate::<F>(guarded, engine, size, align, call, site),
        );
    }
    let block = match engine {
        Engine::Main(heap) => {
            heap.allocate(thread::cache_or_ask::<F>(heap), size, align, call, site)
        }
        Engine::Compact => compact::allocate(size, align, call),
        Engine::None => None,
    };
    or_null(frontend, block)
}

/// Stops the program unless `block` is live and matches `claim`.
///
/// # Safety
/// Nothing uses the block afterwards.
#[inline(always)]
pub unsafe fn free<F: Frontend>(frontend: F, block: *mut u8, claim: Claim) {
    let at = Addr::of(block);
    if let Some(cache) = thread::cache::<F>()
        // SAFETY: the caller's promise; only the main heap gives a thread a cache.
        && unsafe { main_heap().free_if_small(cache, at, claim) }
    {
        return;
    }
    // SAFETY: the caller's promise.
    unsafe { free_slowly(at, claim, frontend) }
}

#[inline(never)]
unsafe fn free_slowly<F: Frontend>(at: Addr, claim: Claim, frontend: F) {
    let engine = start(frontend);
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(guarded) = guarded() {
            return guarding::free::<F>(guarded, engine, at, claim);
        }
        match engine {
            Engine::Main(heap) => heap.free(thread::cache_or_ask::<F>(heap), at, claim),
            Engine::Compact | Engine::None => compact::free(at, claim.call),
        }
    }
}

/// Stops the program as [`free`] does. Null if there is no memory; the block is then as it was.
///
/// # Safety
/// After a success nothing uses the old pointer. `align` is no more than the block was given.
#[inline(always)]
pub unsafe fn resize<F: Frontend>(
    frontend: F,
    block: *mut u8,
    size: usize,
    align: usize,
    claim: Claim,
) -> *mut u8 {
    let at = Addr::of(block);
    if let Some(cache) = thread::cache::<F>()
        // SAFETY: the caller's promise; only the main heap gives a thread a cache.
        && let Some(resized) = unsafe { main_heap().resize_if_small(cache, at, size, align, claim) }
    {
        return or_null(frontend, resized);
    }
    // SAFETY: the caller's promise.
    unsafe { resize_slowly(at, size, align, claim, frontend) }
}

#[inline(never)]
unsafe fn resize_slowly<F: Frontend>(
    at: Addr,
    size: usize,
    align: usize,
    claim: Claim,
    frontend: F,
) -> *mut u8 {
    let engine = start(frontend);
    // SAFETY: the caller's promise.
    let resized = unsafe {
        if let Some(guarded) = guarded() {
            return or_null(
                frontend,
                guarding::resize::<F>(guarded, engine, at, size, align, claim),
            );
        }
        match engine {
            Engine::Main(heap) => {
                heap.resize(thread::cache_or_ask::<F>(heap), at, size, align, claim)
            }
            Engine::Compact | Engine::None => compact::resize(at, size, align),
        }
    };
    or_null(frontend, resized)
}

/// How many bytes of a live block the program may use.
///
/// # Safety
/// In the compact profile, `block` must be readable, and the 32 bytes before it.
pub unsafe fn usable_size(frontend: impl Frontend, block: *mut u8) -> usize {
    if let Some(guarded) = guarding::holding(Addr::of(block)) {
        return guarded.size_of(Addr::of(block), Call::UsableSize, None).unwrap_or(0);
    }
    match start(frontend) {
        Engine::Main(heap) => heap.size_of(Addr::of(block)),
        // SAFETY: the caller's promise.
        Engine::Compact | Engine::None => unsafe { compact::usable_size(Addr::of(block)) },
    }
}

/// All zero before the first allocation.
pub fn figures() -> Figures {
    let figures = match engine() {
        Engine::Main(heap) => heap.figures(),
        Engine::Compact => compact::figures(),
        Engine::None => Figures::default(),
    };
    guarded().map_or(figures, |guarded| guarding::add_figures(guarded, figures))
}

/// Checks every live block's canary and all freed memory. Each damaged block is reported as a
/// mistake, so the count that this returns is 0 unless `on_mistake=report`.
pub fn check(call: Call) -> usize {
    let in_heap = match engine() {
        Engine::Main(heap) => heap.check_all(thread::own_cache(), call),
        Engine::Compact => compact::check(call),
        Engine::None => 0,
    };
    in_heap + guarded().map_or(0, |guarded| guarded.check_all(call))
}

/// Gives free memory back to the OS, and says whether there was any.
pub fn trim() -> bool {
    match engine() {
        Engine::Main(heap) => heap.trim(thread::own_cache()),
        Engine::Compact => compact::trim(),
        Engine::None => false,
    }
}

/// Heeds a setting of `mallopt`.
pub fn tune(frontend: impl Frontend, tuning: Tuning) {
    if let Engine::Main(heap) = start(frontend) {
        heap.tune(tuning);
    }
}

/// A quick test, for when [`checks_copies`]: true only if `len` is at most [`bytes_left`], and
/// nearly always then.
///
/// # Safety
/// [`checks_copies`] has said so.
#[inline(always)]
pub unsafe fn plainly_fits(at: *const u8, len: usize) -> bool {
    let at = Addr::of(at);
    // SAFETY: only the main heap checks copies.
    unsafe { main_heap().plainly_fits(at, len, || !start::guarded_range().contains(at)) }
}

/// How many bytes from `at` on belong to the live block that holds it: 0 elsewhere in the heap,
/// and `usize::MAX` outside it. Takes no lock, and is safe at any time.
#[inline(never)]
pub fn bytes_left(at: *const u8) -> usize {
    let at = Addr::of(at);
    let left = match engine() {
        Engine::Main(heap) => heap.bytes_left(at),
        Engine::Compact | Engine::None => usize::MAX,
    };
    match left {
        usize::MAX => guarding::holding(at).map_or(left, |guarded| guarded.bytes_left(at)),
        _ => left,
    }
}

/// From this length, a write by the C library is worth [`note_written`].
pub const LONG_WRITE: usize = 4096;

/// Tells the heap of a long write, which may leave only zeroes. Safe at any time.
#[inline(never)]
pub fn note_written(at: *const u8, len: usize) {
    if let Engine::Main(heap) = engine() {
        heap.note_written(Span::new(Addr::of(at), len));
    }
}

/// As [`bytes_left`], with the block, for a message.
pub fn bounds(at: *const u8) -> Bounds {
    if let Some(guarded) = guarding::holding(Addr::of(at)) {
        return guarding::bounds(guarded, Addr::of(at));
    }
    match engine() {
        Engine::Main(heap) => heap.bounds(Addr::of(at)),
        Engine::Compact | Engine::None => Bounds::Foreign,
    }
}

/// Reports a mistaken access to `at`, with a block of `size` bytes if that is known. Aborts unless
/// `on_mistake=report`.
#[cold]
#[inline(never)]
pub fn report_access(line: &dyn fmt::Display, at: *const u8, size: Option<usize>) {
    let history = guarding::holding(Addr::of(at)).map(|guarded| guarded.history_at(Addr::of(at)));
    let advice = Some(Advice { size, flag: None });
    Report { advice, history: history.unwrap_or_default(), ..Report::new(line) }.deliver();
}
