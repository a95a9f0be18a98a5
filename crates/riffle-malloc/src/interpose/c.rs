//! The C library's allocation functions.

use super::bindings::{PROCESS, has_other_malloc};
use crate::caller::export_with_caller;
use crate::family::{self, export};
use crate::frontend::C;
use core::ffi::c_int;
use riffle_alloc::internal::{Call, Claim, Frontend, Site, page_size, stands_aside};

pub unsafe fn posix_memalign(out: *mut *mut u8, align: usize, size: usize, site: Site) -> c_int {
    if !align.is_power_of_two() || align < size_of::<usize>() {
        return libc::EINVAL;
    }
    let block = family::memalign(align, size, site);
    if block.is_null() {
        return libc::ENOMEM;
    }
    // SAFETY: the caller's variable.
    unsafe { *out = block };
    0
}

/// Until 2.38, glibc's is `memalign`.
pub fn aligned_alloc(align: usize, size: usize, site: Site) -> *mut u8 {
    #[cfg(target_env = "gnu")]
    if !align.is_power_of_two() && riffle_alloc::internal::glibc::is_at_least(38) {
        crate::frontend::invalid_argument();
        return core::ptr::null_mut();
    }
    family::memalign(align, size, site)
}

pub fn valloc(size: usize, site: Site) -> *mut u8 {
    family::memalign(page_size(), size, site)
}

pub fn pvalloc(size: usize, site: Site) -> *mut u8 {
    let size = size.checked_next_multiple_of(page_size()).unwrap_or(usize::MAX);
    // musl has no `pvalloc` to pass the call on to.
    if stands_aside() { (PROCESS.valloc)(size) } else { valloc(size, site) }
}

/// A size of zero frees the block on glibc. On musl it leaves one, and programs take null for failure.
#[inline(always)]
pub unsafe fn realloc(block: *mut u8, size: usize, site: Site) -> *mut u8 {
    let least = usize::from(cfg!(target_env = "musl"));
    // SAFETY: the caller gives the block up.
    unsafe { family::realloc(block, size.max(least), site) }
}

pub unsafe fn reallocarray(block: *mut u8, count: usize, size: usize, site: Site) -> *mut u8 {
    // SAFETY: the caller gives the block up.
    unsafe { realloc(block, family::product(count, size), site) }
}

/// For a process with another `malloc`, which seldom has a `reallocarray` to go with it.
pub unsafe fn reallocarray_elsewhere(block: *mut u8, count: usize, size: usize) -> *mut u8 {
    let Some(size) = count.checked_mul(size) else {
        C.out_of_memory();
        return core::ptr::null_mut();
    };
    // SAFETY: the caller gives the block up.
    unsafe { (PROCESS.realloc)(block, size) }
}

unsafe fn free_of_size(block: *mut u8, size: usize) {
    // SAFETY: the caller gives the block up.
    unsafe {
        if has_other_malloc() { (PROCESS.free)(block) } else { family::free_sized(block, size) }
    }
}

export_with_caller! {
    fn malloc(size: usize; caller) -> *mut u8 { family::malloc(size, Site::at(caller)) }
    fn calloc(count: usize, size: usize; caller) -> *mut u8 {
        family::calloc(count, size, Site::at(caller))
    }
    fn realloc(block: *mut u8, size: usize; caller) -> *mut u8 {
        self::realloc(block, size, Site::at(caller))
    }
    fn reallocarray(block: *mut u8, count: usize, size: usize; caller) -> *mut u8 {
        match has_other_malloc() {
            true => reallocarray_elsewhere(block, count, size),
            false => self::reallocarray(block, count, size, Site::at(caller)),
        }
    }
    fn memalign(align: usize, size: usize; caller) -> *mut u8 {
        family::memalign(align, size, Site::at(caller))
    }
    fn aligned_alloc(align: usize, size: usize; caller) -> *mut u8 {
        self::aligned_alloc(align, size, Site::at(caller))
    }
    fn posix_memalign(out: *mut *mut u8, align: usize, size: usize; caller) -> c_int {
        self::posix_memalign(out, align, size, Site::at(caller))
    }
    fn valloc(size: usize; caller) -> *mut u8 { self::valloc(size, Site::at(caller)) }
    fn pvalloc(size: usize; caller) -> *mut u8 { self::pvalloc(size, Site::at(caller)) }
}

export! {
    fn free(block: *mut u8) { family::free(block, Claim::by(Call::Free)) }
    fn free_sized(block: *mut u8, size: usize) { free_of_size(block, size) }
    fn free_aligned_sized(block: *mut u8, _align: usize, size: usize) { free_of_size(block, size) }
    fn malloc_usable_size(block: *mut u8) -> usize { family::usable_size(block) }
}
