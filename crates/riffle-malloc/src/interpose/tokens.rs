//! The C functions that Clang calls under `-fsanitize=alloc-token`, with a token for the type
//! that is allocated. Those for `new` are with the other operators.

use super::bindings::{PROCESS, has_other_malloc};
use super::c;
use crate::caller::export_with_caller;
use crate::family;
use core::ffi::c_int;
use riffle_alloc::internal::Site;

/// Clang gives types that hold pointers the upper half of its tokens, and 0 to whatever it cannot
/// infer a type for. Those allocations count as plain data, and their callers tell them apart.
#[inline(always)]
pub fn site(token: usize, caller: usize) -> Site {
    Site::of_type(if token == 0 { caller } else { token }, token > usize::MAX / 2)
}

/// In the fast ABI the token is part of the name. We serve `-falloc-token-max=2`, where it only
/// says whether the type holds pointers.
#[inline(always)]
pub fn fast_site(holds_pointers: bool, caller: usize) -> Site {
    Site::of_type(caller, holds_pointers)
}

/// Exports each function in its three forms. The block will go to the process's `free`, so it
/// comes from `$theirs` if that is not ours.
macro_rules! with_tokens {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty = $ours:path, $theirs:expr;)*) => {$(
        const _: () = {
            #[inline(always)]
            unsafe fn serve($($argument: $type,)* site: Site) -> $result {
                #[allow(unused_unsafe, reason = "only some need it")]
                // SAFETY: the C function's contract.
                unsafe {
                    if has_other_malloc() { $theirs($($argument),*) } else { $ours($($argument,)* site) }
                }
            }

            export_with_caller! {
                fn "__alloc_token_" $name($($argument: $type,)* token: usize; caller) -> $result {
                    serve($($argument,)* site(token, caller))
                }
                fn "__alloc_token_0_" $name($($argument: $type),*; caller) -> $result {
                    serve($($argument,)* fast_site(false, caller))
                }
                fn "__alloc_token_1_" $name($($argument: $type),*; caller) -> $result {
                    serve($($argument,)* fast_site(true, caller))
                }
            }
        };
    )*};
}

with_tokens! {
    fn malloc(size: usize) -> *mut u8 = family::malloc, PROCESS.malloc;
    fn calloc(count: usize, size: usize) -> *mut u8 = family::calloc, PROCESS.calloc;
    fn realloc(block: *mut u8, size: usize) -> *mut u8 = c::realloc, PROCESS.realloc;
    fn reallocarray(block: *mut u8, count: usize, size: usize) -> *mut u8 =
        c::reallocarray, c::reallocarray_elsewhere;
    fn aligned_alloc(align: usize, size: usize) -> *mut u8 = c::aligned_alloc, PROCESS.aligned_alloc;
    fn memalign(align: usize, size: usize) -> *mut u8 = family::memalign, PROCESS.memalign;
    fn posix_memalign(out: *mut *mut u8, align: usize, size: usize) -> c_int =
        c::posix_memalign, PROCESS.posix_memalign;
    fn valloc(size: usize) -> *mut u8 = c::valloc, PROCESS.valloc;
    fn pvalloc(size: usize) -> *mut u8 = c::pvalloc, PROCESS.pvalloc;
}
