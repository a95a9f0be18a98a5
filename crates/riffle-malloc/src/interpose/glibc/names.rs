//! glibc's second names for its functions. They always mean this heap, so that a program's own
//! `malloc` can wrap them.

use crate::caller::export_with_caller;
use crate::family::{self, export};
use crate::frontend::unless_aside;
use crate::interpose::info::{self, Info};
use crate::interpose::{c, stubs::weak_alias};
use core::ffi::{c_int, c_void};
use riffle_alloc::internal::glibc::{self, ForkHandler};
use riffle_alloc::internal::{Call, Claim, Site};

export_with_caller! {
    fn __libc_malloc(size: usize; caller) -> *mut u8 { family::malloc(size, Site::at(caller)) }
    fn __libc_calloc(count: usize, size: usize; caller) -> *mut u8 {
        family::calloc(count, size, Site::at(caller))
    }
    fn __libc_realloc(block: *mut u8, size: usize; caller) -> *mut u8 {
        family::realloc(block, size, Site::at(caller))
    }
    fn __libc_memalign(align: usize, size: usize; caller) -> *mut u8 {
        family::memalign(align, size, Site::at(caller))
    }
    fn __libc_valloc(size: usize; caller) -> *mut u8 { c::valloc(size, Site::at(caller)) }
    fn __libc_pvalloc(size: usize; caller) -> *mut u8 { c::pvalloc(size, Site::at(caller)) }
}

export! {
    fn __libc_free(block: *mut u8) { free(block) }
    fn __libc_mallinfo() -> Info<c_int> { info::narrow_info() }
    fn __libc_mallopt(parameter: c_int, value: c_int) -> c_int { info::set(parameter, value) }
}

#[inline(never)]
unsafe extern "C" fn free(block: *mut u8) {
    // SAFETY: the caller gives the block up.
    unsafe { family::free(block, Claim::by(Call::Free)) }
}

unsafe extern "C" fn cfree(block: *mut u8) {
    // SAFETY: the caller gives the block up.
    unsafe { unless_aside!("cfree", (block: *mut u8) -> (), { free(block) }) }
}

unsafe extern "C" fn register_fork_handlers(
    before: ForkHandler,
    parent: ForkHandler,
    child: ForkHandler,
    owner: *const c_void,
) -> c_int {
    // SAFETY: the C function's contract.
    unsafe {
        unless_aside!(
            "__register_atfork",
            (before: ForkHandler, parent: ForkHandler, child: ForkHandler, owner: *const c_void) -> c_int,
            { glibc::register_fork_handlers(before, parent, child, owner) }
        )
    }
}

// Weak, as programs have used the first name for their own, and a static libc has the second.
weak_alias!("cfree", cfree);
weak_alias!("__register_atfork", register_fork_handlers);
