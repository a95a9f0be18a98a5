//! The malloc family, with glibc's edge cases, for each set of names to export.

use crate::frontend::{self, C};
use core::ptr;
use riffle_alloc::internal::{self, Call, Claim, Site, debugging};

/// What `malloc` promises.
pub const ALIGN: usize = 16;

#[inline(always)]
pub fn malloc(size: usize, site: Site) -> *mut u8 {
    internal::allocate(C, size, ALIGN, Call::Malloc, site)
}

/// A product that overflows becomes a size that fails. Where negative sizes are reported, it is
/// one only if a factor is.
#[inline(always)]
pub fn product(count: usize, size: usize) -> usize {
    count.checked_mul(size).unwrap_or_else(|| {
        core::hint::cold_path();
        if debugging::is_on() { count.max(size).max(isize::MAX as usize) } else { usize::MAX }
    })
}

#[inline(always)]
pub fn calloc(count: usize, size: usize, site: Site) -> *mut u8 {
    internal::allocate(C, product(count, size), ALIGN, Call::Calloc, site)
}

/// An alignment that is no power of two is rounded up to one.
#[inline(never)]
pub fn memalign(align: usize, size: usize, site: Site) -> *mut u8 {
    let Some(align) = align.checked_next_power_of_two() else {
        frontend::invalid_argument();
        return ptr::null_mut();
    };
    internal::allocate(C, size, align.max(ALIGN), Call::AlignedAlloc, site)
}

#[inline(always)]
pub unsafe fn free(block: *mut u8, claim: Claim) {
    if !block.is_null() {
        // SAFETY: the caller gives the block up.
        unsafe { internal::free(C, block, claim) }
    }
}

#[inline(never)]
pub unsafe fn free_sized(block: *mut u8, size: usize) {
    // SAFETY: the caller gives the block up.
    unsafe { free(block, Claim::sized(Call::FreeSized, size)) }
}

/// `site` matters only for a new block: one that is resized keeps its partition.
#[inline(always)]
pub unsafe fn realloc(block: *mut u8, size: usize, site: Site) -> *mut u8 {
    // Interpreters allocate this way, so it must not pay for the stack frame of a resize.
    // SAFETY: the caller gives the block up.
    if block.is_null() { malloc(size, site) } else { unsafe { resize(block, size) } }
}

#[inline(never)]
unsafe fn resize(block: *mut u8, size: usize) -> *mut u8 {
    // SAFETY: the caller gives the block up.
    unsafe {
        if size == 0 {
            free(block, Claim::by(Call::Realloc));
            return ptr::null_mut();
        }
        internal::resize(C, block, size, ALIGN, Claim::by(Call::Realloc))
    }
}

pub unsafe fn usable_size(block: *mut u8) -> usize {
    if block.is_null() {
        return 0;
    }
    // SAFETY: the caller passes a live block.
    unsafe { internal::usable_size(C, block) }
}

/// Exports C functions. Each body passes its caller's promises on to a function here. It does not
/// run when Riffle stands aside, unless the list begins with `always`.
macro_rules! export {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {
        $crate::family::export!(always $(fn $name($($argument: $type),*) $(-> $result)? {
            $crate::frontend::unless_aside!(
                stringify!($name),
                ($($argument: $type),*) -> $crate::family::export!(@result $($result)?),
                $body
            )
        })*);
    };
    (@result) => { () };
    (@result $result:ty) => { $result };
    (always $(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            // Else the compiler may turn a function with the same body into a call of this name,
            // which leads to the program's own definition if it has one.
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            // SAFETY: only a comment.
            unsafe {
                core::arch::asm!(
                    concat!("/* ", stringify!($name), " */"),
                    options(nomem, nostack, preserves_flags)
                )
            };
            #[allow(unused_unsafe, reason = "only some bodies need it")]
            // SAFETY: the C function's contract.
            unsafe { $body }
        }
    )*};
}
pub(crate) use export;
