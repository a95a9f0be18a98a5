//! Making the heap's fork handlers the first on glibc's list, for every frontend.
//!
//! The first handlers run last before a fork and first after it, as glibc's own malloc does. So
//! no other handler can wait, while the heap is locked, for a thread that is waiting for the heap.
//! Other libraries' constructors may run before ours, so we stand in for `__register_atfork`, which
//! every `pthread_atfork` calls, and register ours ahead of the first caller's.

use crate::os::glibc::{self, ForkHandler};
use crate::os::{self, ForkHooks};
use crate::process;
use crate::sync::Mutex;
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

unsafe extern "C" {
    fn _IO_list_lock();
    fn _IO_list_unlock();
    fn _IO_list_resetlock();
    safe fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
}

/// glibc allocates while it holds the lock of its list of handlers, which `fork` takes again after
/// the heap's locks. This keeps registrations and forks apart.
static REGISTERING: Mutex<()> = Mutex::new(());
/// The thread that holds [`REGISTERING`] for its fork.
static FORKER: AtomicUsize = AtomicUsize::new(0);
static SERVES_LIBC: AtomicBool = AtomicBool::new(false);
static HOLDS_STREAMS: AtomicBool = AtomicBool::new(false);
/// How often the lock of the list of streams has been reset, in this process and its ancestors.
static RESETS: AtomicUsize = AtomicUsize::new(0);

/// Says that libc itself allocates from this heap.
pub fn serve_libc() {
    SERVES_LIBC.store(true, Relaxed);
}

/// Runs a function of libc that allocates under a lock which `fork` takes after the handlers.
///
/// The list of streams keeps forks out, since each takes that before the heap. The function must
/// be one that takes the list anyway, and must allocate from this heap alone. A lock of our own
/// would deadlock with a fork from a stream's callback.
pub fn apart_from_forks<R>(call: impl FnOnce() -> R) -> R {
    const CANCEL_DISABLE: c_int = 1;
    if os::is_only_thread() {
        return call();
    }
    go_first();
    // A cancellation would leave the list locked.
    let mut cancellation = 0;
    pthread_setcancelstate(CANCEL_DISABLE, &mut cancellation);
    // SAFETY: released below.
    unsafe { _IO_list_lock() };
    let resets = RESETS.load(Relaxed);
    let result = call();
    // Unless a signal handler has forked meanwhile, and this is the child.
    if RESETS.load(Relaxed) == resets {
        // SAFETY: taken above.
        unsafe { _IO_list_unlock() };
    }
    pthread_setcancelstate(cancellation, &mut 0);
    result
}

/// The body of `__register_atfork`.
///
/// # Safety
/// The handlers live until `owner` is unloaded.
pub unsafe extern "C" fn register_fork_handlers(
    before: ForkHandler,
    in_parent: ForkHandler,
    in_child: ForkHandler,
    owner: *const c_void,
) -> c_int {
    // A static program that can fork has libc's function in place of this.
    let Some(register) = glibc::next_registrar() else { return 0 };
    go_first();
    // An older glibc holds its lock throughout a fork, so waiting for it with ours would deadlock.
    let _apart = glibc::unlocks_around_fork_handlers().then(|| REGISTERING.lock());
    // SAFETY: the caller's promise.
    unsafe { register(before, in_parent, in_child, owner) }
}

/// Gives a Rust program that links this function a weak `__register_atfork`. Unlike a `no_mangle`
/// function it is not exported from a `cdylib`, and cannot clash with a static libc's.
#[inline(never)]
#[allow(named_asm_labels, reason = "`.ifndef` allows for copies")]
pub fn stand_in_for_registrar() {
    // SAFETY: emits no instruction here.
    unsafe {
        core::arch::asm!(
            ".ifndef __register_atfork",
            ".pushsection .text.riffle_register_atfork,\"ax\",%progbits",
            ".balign 4",
            ".weak __register_atfork",
            ".type __register_atfork,%function",
            "__register_atfork:",
            core::cfg_select! { target_arch = "x86_64" => "jmp {}", _ => "b {}" },
            ".popsection",
            ".endif",
            sym register_fork_handlers,
            options(nomem, nostack, preserves_flags),
        );
    }
}

extern "C" fn go_first() {
    static DONE: AtomicBool = AtomicBool::new(false);
    if process::stands_aside() || DONE.swap(true, Relaxed) {
        return;
    }
    // Later, this might be a child in which the loader's lock is held for good.
    glibc::unlocks_around_fork_handlers();
    process::watch_forks();
    if !glibc::may_be_unloaded() {
        os::on_fork(ForkHooks { before: before_heap_is_locked, in_parent, in_child });
    }
}

extern "C" fn before_heap_is_locked() {
    // As in glibc. The one thread may be forking from a signal handler, amid these locks.
    if os::is_only_thread() {
        return;
    }
    // glibc takes the list of streams after all handlers have run, and its holder may be waiting
    // for a thread that is in malloc. So take it before the heap's locks; it is recursive.
    let takes_streams = SERVES_LIBC.load(Relaxed);
    if takes_streams {
        // SAFETY: released in both processes.
        unsafe { _IO_list_lock() };
    }
    core::mem::forget(REGISTERING.lock());
    HOLDS_STREAMS.store(takes_streams, Relaxed);
    FORKER.store(os::thread_id(), Relaxed);
}

fn release(release_streams: unsafe extern "C" fn()) {
    if FORKER.compare_exchange(os::thread_id(), 0, Relaxed, Relaxed).is_err() {
        return;
    }
    let holds_streams = HOLDS_STREAMS.load(Relaxed);
    // SAFETY: this thread took them for its fork.
    unsafe {
        REGISTERING.force_unlock();
        if holds_streams {
            release_streams();
        }
    }
}

extern "C" fn in_parent() {
    release(_IO_list_unlock);
}

extern "C" fn in_child() {
    RESETS.fetch_add(1, Relaxed);
    release(_IO_list_resetlock);
}

/// In a static program, where libc's own function registers, this comes before other constructors.
/// Only libriffle's is earlier, which finds out whether Riffle stands aside.
#[used]
#[unsafe(link_section = ".init_array.00001")]
static AT_LOAD: extern "C" fn() = go_first;

riffle_base::at_unload!(unload);

/// glibc is about to drop our handlers, even if a fork is between two of them.
extern "C" fn unload() {
    if glibc::may_be_unloaded() {
        process::stop_watching_forks();
    }
}
