//! `profile=compact`: the whole process on one compact heap.

use crate::addr::Addr;
use crate::block::Figures;
use crate::call::Call;
use crate::compact::{ChaCha, Heap, Misuse, OsPages};
use crate::options::Options;
use crate::random::{Key, Random};
use crate::report::stop_for_mistake;
use crate::sync::Mutex;
use core::alloc::Layout;
use core::ptr::NonNull;

struct State {
    heap: Heap<OsPages, ChaCha>,
    child_key: Key,
}

static STATE: Mutex<State> =
    Mutex::new(State { heap: Heap::new(OsPages::new(), ChaCha::from_os()), child_key: [0; _] });

fn with<T>(
    call: Call,
    operation: impl FnOnce(&mut Heap<OsPages, ChaCha>) -> Result<T, Misuse>,
) -> T {
    let result = operation(&mut STATE.lock().heap);
    result.unwrap_or_else(|misuse| stop_for_mistake(&format_args!("{misuse}, in {}", call.name())))
}

fn block(at: Addr) -> Result<NonNull<u8>, Misuse> {
    NonNull::new(at.ptr()).ok_or(Misuse::InvalidPointer { address: 0 })
}

pub fn start(options: &Options, random: Random) {
    let heap = &mut STATE.lock().heap;
    *heap.random_mut() = ChaCha(Some(random));
    // SAFETY: only a setting changes.
    unsafe { heap.pages_mut() }.limit = options.limit;
}

pub fn allocate(size: usize, align: usize, call: Call) -> Option<Addr> {
    let layout = Layout::from_size_align(size, align).ok()?;
    let block = with(call, |heap| heap.allocate(layout))?;
    if call.wants_zeroes() {
        // SAFETY: allocated just now, at this size.
        unsafe { block.write_bytes(0, size) };
    }
    Some(Addr::of(block.as_ptr()))
}

/// # Safety
/// As for [`Heap::free`], here and below.
pub unsafe fn free(at: Addr, call: Call) {
    // SAFETY: the caller's promise.
    with(call, |heap| unsafe { heap.free(block(at)?) });
}

pub unsafe fn resize(at: Addr, size: usize, align: usize) -> Option<Addr> {
    let layout = Layout::from_size_align(size, align).ok()?;
    // SAFETY: the caller's promise.
    let block = with(Call::Realloc, |heap| unsafe { heap.reallocate(block(at)?, layout) })?;
    Some(Addr::of(block.as_ptr()))
}

pub unsafe fn usable_size(at: Addr) -> usize {
    // SAFETY: the caller's promise.
    with(Call::UsableSize, |heap| unsafe { heap.usable_size(block(at)?) })
}

/// The peak is that of mapped bytes: this heap keeps no count of its own.
pub fn figures() -> Figures {
    with(Call::Sweep, |heap| {
        let OsPages { mapped, peak, .. } = *heap.pages();
        Ok(Figures {
            live: heap.check()?.busy_bytes,
            peak,
            mapped,
            resident: mapped,
            ..Figures::default()
        })
    })
}

/// Checks every control block. Damage always stops the program, so the count is 0.
pub fn check(call: Call) -> usize {
    with(call, |heap| heap.check().map(|_| 0))
}

pub fn trim() -> bool {
    with(Call::Sweep, Heap::trim)
}

pub fn is_locked() -> bool {
    STATE.is_locked()
}

pub fn before_fork() {
    let mut state = STATE.lock();
    state.child_key = state.heap.random_mut().stream().key();
    core::mem::forget(state);
}

/// # Safety
/// This thread called [`before_fork`].
pub unsafe fn after_fork() {
    // SAFETY: the caller's promise.
    unsafe { STATE.force_unlock() };
}

pub fn become_child() {
    let state = &mut *STATE.lock();
    *state.heap.random_mut() = ChaCha(Some(Random::new(state.child_key)));
}
