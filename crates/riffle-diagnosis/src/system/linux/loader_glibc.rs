//! Asking glibc's loader which file holds an address.

use super::modules::Object;
use crate::addr::Addr;
use crate::os::has_loader;
use core::ffi::{c_char, c_int};
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

// Weak, as it came with glibc 2.35. `dl_iterate_phdr` is no substitute: it takes a lock that
// another thread, or the parent of a forked child, may never give up.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.riffle_find_object,\"aw\"",
    ".balign 8",
    ".weak _dl_find_object, riffle_find_object",
    ".hidden riffle_find_object",
    "riffle_find_object: .quad _dl_find_object",
    ".popsection",
);

unsafe extern "C" {
    safe static riffle_find_object: Option<unsafe extern "C" fn(Addr, *mut Found) -> c_int>;
}

/// The start of `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    path: *const c_char,
}

/// `struct dl_find_object`.
#[repr(C)]
struct Found {
    flags: u64,
    start: Addr,
    end: Addr,
    link_map: *const LinkMap,
    eh_frame_hdr: Addr,
    reserved: [u64; 7],
}

/// Before constructors, a static libc allocates its tables, and faults if it is asked meanwhile.
static HAS_TABLES: AtomicBool = AtomicBool::new(false);

#[used]
#[unsafe(link_section = ".init_array.00000")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        HAS_TABLES.store(true, Relaxed);
    }
    at_load
};

pub fn object_holding(at: Addr) -> Option<Object> {
    (HAS_TABLES.load(Relaxed) || has_loader()).then_some(())?;
    let mut found = MaybeUninit::zeroed();
    // SAFETY: it takes any address. If it returns 0 it has filled the record in, with its own map.
    unsafe {
        (riffle_find_object?(at, found.as_mut_ptr()) == 0).then_some(())?;
        let Found { start, end, link_map, eh_frame_hdr, .. } = found.assume_init();
        let LinkMap { bias, path } = *link_map;
        Some(Object { start, end, bias, path, eh_frame_hdr, record: link_map.addr() })
    }
}
