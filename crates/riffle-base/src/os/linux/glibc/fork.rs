//! glibc's list of fork handlers.

use crate::os::{ForkHooks, find_object};
use core::ffi::{c_int, c_void};
use core::ptr;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// An argument of `pthread_atfork`.
pub type ForkHandler = Option<extern "C" fn()>;

/// `pthread_atfork` with the library that the handlers belong to. glibc drops them when that is
/// unloaded, and also during exit.
type Registrar =
    unsafe extern "C" fn(ForkHandler, ForkHandler, ForkHandler, *const c_void) -> c_int;

unsafe extern "C" {
    fn __register_atfork(_: ForkHandler, _: ForkHandler, _: ForkHandler, _: *const c_void)
    -> c_int;
    static __dso_handle: c_void;
}

/// The `__register_atfork` that ours stands in front of, or the process's if we were loaded after
/// them all. None in a static program.
pub fn next_registrar() -> Option<Registrar> {
    static FOUND: AtomicUsize = AtomicUsize::new(0);
    if FOUND.load(Relaxed) == 0 {
        let (mut first, mut is_past_ours) = (None, false);
        let next = find_object(|object| {
            if object.is_ours() {
                is_past_ours = true;
                return None;
            }
            let found = object.definition(c"__register_atfork");
            first = first.or(found);
            found.filter(|_| is_past_ours)
        });
        FOUND.store(next.or(first)?, Relaxed);
    }
    // SAFETY: the address of a function of that name.
    unsafe { core::mem::transmute::<usize, Option<Registrar>>(FOUND.load(Relaxed)) }
}

/// Whether this code is in a library that `dlclose` could remove.
pub fn may_be_unloaded() -> bool {
    find_object(|object| object.is_ours().then(|| !object.is_permanent())).unwrap_or(false)
}

/// The hooks stay through exit, unless this code [`may_be_unloaded`]. May allocate: hold no lock.
pub fn on_fork(hooks: ForkHooks) {
    let owner = if may_be_unloaded() { &raw const __dso_handle } else { ptr::null() };
    let register = next_registrar().unwrap_or(__register_atfork);
    // SAFETY: the hooks live as long as their owner.
    unsafe { register(Some(hooks.before), Some(hooks.in_parent), Some(hooks.in_child), owner) };
}

/// From 2.36 on, glibc lets go of the list's lock while each handler runs.
pub fn unlocks_around_fork_handlers() -> bool {
    super::is_at_least(36)
}
