//! What happens at a thread's exit, at a fork, and at the end.

use super::start::{
    Engine, engine, guarded, is_trial, wants_check_at_exit, wants_leak_check, wants_stats,
};
use super::{check, compact, figures, leaks, thread};
use crate::call::Call;
use crate::guarded::Guarded;
use crate::os::{self, ForkHooks};
use crate::report::{self, say};
use crate::sync::{Mutex, pass_locks, passes_locks};
use core::ffi::c_void;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

struct Forks {
    are_watched: bool,
    /// The engine whose locks the fork under way has taken.
    locked: Engine,
    guarded: Option<&'static Guarded>,
    had_threads: bool,
}

/// Held across each fork, before any other lock.
static FORKS: Mutex<Forks> = Mutex::new(Forks {
    are_watched: true,
    locked: Engine::None,
    guarded: None,
    had_threads: false,
});

/// This process is the child of one that had threads.
static HAS_LOST_THREADS: AtomicBool = AtomicBool::new(false);

/// Registers the fork handlers, unless that has been done. May allocate.
pub fn watch_forks() {
    static DONE: AtomicBool = AtomicBool::new(false);
    if !DONE.swap(true, Relaxed) {
        os::on_fork(ForkHooks { before: before_fork, in_parent, in_child });
    }
}

riffle_base::if_glibc! {
    /// Waits for a fork that is under way, and takes no locks for later ones.
    pub fn stop_watching_forks() {
        FORKS.lock().are_watched = false;
    }
}

/// Runs `work` so that no child sees it half done, once forks are watched.
pub fn between_forks<R>(work: impl FnOnce() -> R) -> R {
    let _no_fork = FORKS.lock();
    work()
}

/// May allocate.
pub fn watch_threads() {
    os::on_thread_exit(thread_exits);
}

extern "C" fn thread_exits(_: *mut c_void) {
    if let Engine::Main(heap) = engine() {
        thread::exit(heap);
    }
}

extern "C" fn before_fork() {
    let is_locked = || match engine() {
        Engine::Main(heap) => heap.is_locked(),
        Engine::Compact | Engine::None => compact::is_locked(),
    };
    // A signal handler has interrupted the heap. Both processes can only carry on where it was.
    if os::is_only_thread()
        && (FORKS.is_locked() || is_locked() || guarded().is_some_and(Guarded::is_locked))
    {
        return;
    }
    let mut forks = FORKS.lock();
    if !forks.are_watched {
        return;
    }
    forks.locked = engine();
    forks.had_threads = !os::is_only_thread();
    forks.guarded = guarded().inspect(|guarded| guarded.before_fork());
    match forks.locked {
        Engine::Main(heap) => heap.before_fork(),
        Engine::Compact | Engine::None => compact::before_fork(),
    }
    core::mem::forget(forks);
    // SAFETY: it holds them all.
    unsafe { pass_locks(true) };
}

/// `repair` runs while the locks are still held.
fn after_fork(repair: impl FnOnce(Engine)) {
    if !passes_locks() {
        return;
    }
    let Forks { locked, guarded, .. } = *FORKS.lock();
    repair(locked);
    // SAFETY: `before_fork` ran on this thread.
    unsafe {
        pass_locks(false);
        guarded.inspect(|guarded| guarded.after_fork());
        match locked {
            Engine::Main(heap) => heap.after_fork(),
            Engine::Compact | Engine::None => compact::after_fork(),
        }
        FORKS.force_unlock();
    }
}

/// Does nothing if a signal handler has interrupted the heap.
fn with_all_locks(work: &mut dyn FnMut()) {
    before_fork();
    after_fork(|_| work());
}

extern "C" fn in_parent() {
    after_fork(|_| ());
}

/// An earlier handler may have started a thread. It waits at the locks, and so is not taken for
/// one of the parent's.
extern "C" fn in_child() {
    after_fork(|engine| {
        HAS_LOST_THREADS.fetch_or(FORKS.lock().had_threads, Relaxed);
        guarded().inspect(|guarded| guarded.become_child());
        match engine {
            Engine::Main(heap) => heap.become_child(thread::own_cache()),
            Engine::Compact | Engine::None => compact::become_child(),
        }
    });
}

riffle_base::at_unload!(unload);

/// The heap stays usable: other threads and later exit handlers still allocate.
extern "C" fn unload() {
    os::stop_thread_hooks();
    if wants_check_at_exit() {
        check(Call::Exit);
    }
    if wants_leak_check() {
        leaks::report_all(with_all_locks, HAS_LOST_THREADS.load(Relaxed));
    }
    if is_trial() || guarded().is_some() {
        report::at_exit();
    }
    if guarded().is_some() {
        riffle_diagnosis::system::release_faults();
    }
    if wants_stats() {
        say(&figures());
    }
}
