//! The exports that are passed on. The checked copies, `prctl` and `syscall` always pass theirs on.

use core::ops::Range;

/// Declares the list. A name of the first kind is exported in Clang's three token forms as well.
macro_rules! names {
    ($($api:ident = $usual:ident)*; $($with_tokens:ident)*; $($plain:ident)*) => {
        /// Each export, and the name of the definition that does its work.
        pub const NAMES: &[(&str, &str)] = &[
            $((stringify!($api), stringify!($usual)),)*
            $(
                same(stringify!($with_tokens)),
                same(concat!("__alloc_token_", stringify!($with_tokens))),
                same(concat!("__alloc_token_0_", stringify!($with_tokens))),
                same(concat!("__alloc_token_1_", stringify!($with_tokens))),
            )*
            $(same(stringify!($plain)),)*
        ];

        /// The places of the functions of `riffle.h`.
        #[cfg(checks_copies)]
        pub const API: Range<usize> = 0..[$(stringify!($api)),*].len();
    };
}

const fn same(name: &str) -> (&str, &str) {
    (name, name)
}

names! {
    riffle_malloc = malloc
    riffle_calloc = calloc
    riffle_realloc = realloc
    riffle_aligned_alloc = memalign
    riffle_free = free
    riffle_free_sized = free
    riffle_usable_size = malloc_usable_size;

    malloc calloc realloc reallocarray aligned_alloc memalign posix_memalign valloc pvalloc
    _Znwm _Znam _ZnwmSt11align_val_t _ZnamSt11align_val_t
    _ZnwmRKSt9nothrow_t _ZnamRKSt9nothrow_t
    _ZnwmSt11align_val_tRKSt9nothrow_t _ZnamSt11align_val_tRKSt9nothrow_t;

    free free_sized free_aligned_sized cfree malloc_usable_size
    mallinfo mallinfo2 malloc_trim malloc_stats malloc_info mallopt
    __libc_malloc __libc_calloc __libc_realloc __libc_free __libc_memalign __libc_valloc
    __libc_pvalloc __libc_mallinfo __libc_mallopt __register_atfork popen
    _ZdlPv _ZdaPv _ZdlPvSt11align_val_t _ZdaPvSt11align_val_t
    _ZdlPvm _ZdaPvm _ZdlPvmSt11align_val_t _ZdaPvmSt11align_val_t
    _ZdlPvRKSt9nothrow_t _ZdaPvRKSt9nothrow_t
    _ZdlPvSt11align_val_tRKSt9nothrow_t _ZdaPvSt11align_val_tRKSt9nothrow_t
}

pub const ALL: Range<usize> = 0..NAMES.len();

/// An export's place in [`NAMES`]. One that is missing there does not compile.
pub const fn place_of(export: &str) -> usize {
    let mut place = 0;
    while !NAMES[place].0.eq_ignore_ascii_case(export) {
        place += 1;
    }
    place
}
