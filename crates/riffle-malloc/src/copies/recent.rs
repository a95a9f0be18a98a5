//! Functions that only a recent C library has.
//!
//! They are exported in its version alone, and not as the default. So no other reference finds
//! them: not a weak one, nor `dlsym`, nor one to libbsd's.

use super::next::index_of;
use super::strings::{appends_within, copies_within};
use core::ffi::{c_char, c_int};

checked! {
    fn [strlcpy] (to: *mut c_char, from: *const c_char, size: usize) -> usize =>
        |call, next| { copies_within(call, to, from, size); next() };
    fn [__strlcpy_chk] (to: *mut c_char, from: *const c_char, size: usize, room: usize) -> usize =>
        |call, next| { copies_within(call, to, from, size); next() };
    fn [strlcat] (to: *mut c_char, from: *const c_char, size: usize) -> usize =>
        |call, next| { appends_within(call, to, from, size); next() };
    fn [__strlcat_chk] (to: *mut c_char, from: *const c_char, size: usize, room: usize) -> usize =>
        |call, next| { appends_within(call, to, from, size); next() };
    fn [memset_explicit] (to: *mut u8, byte: c_int, len: usize) -> *mut u8 =>
        |call, next| { call.writes(to, len); next() };
    fn [__memset_explicit_chk] (to: *mut u8, byte: c_int, len: usize, room: usize) -> *mut u8 =>
        |call, next| { call.writes(to, len); next() };
}

/// What does the work where the C library is older, and `dlvsym` has found ours all the same.
pub fn stand_ins() -> [(usize, usize); 6] {
    macro_rules! pairs {
        ($($name:ident: $function:expr),*) => {
            [$((const { index_of(stringify!($name)) }, $function as *const () as usize)),*]
        };
    }
    pairs!(strlcpy: copy::<false>, __strlcpy_chk: copy::<true>,
        strlcat: append::<false>, __strlcat_chk: append::<true>,
        memset_explicit: fill::<false>, __memset_explicit_chk: fill::<true>)
}

// Without `FORTIFIED` the caller passes no `room`, which is then an unused register.

fn fortify<const FORTIFIED: bool>(size: usize, room: usize) {
    if FORTIFIED && size > room {
        // SAFETY: has no conditions.
        unsafe { libc::abort() }
    }
}

unsafe extern "C" fn copy<const FORTIFIED: bool>(
    to: *mut c_char,
    from: *const c_char,
    size: usize,
    room: usize,
) -> usize {
    fortify::<FORTIFIED>(size, room);
    // SAFETY: the contract of `strlcpy`.
    unsafe {
        let length = libc::strlen(from);
        if let Some(most) = size.checked_sub(1) {
            to.copy_from(from, length.min(most));
            *to.add(length.min(most)) = 0;
        }
        length
    }
}

unsafe extern "C" fn append<const FORTIFIED: bool>(
    to: *mut c_char,
    from: *const c_char,
    size: usize,
    room: usize,
) -> usize {
    fortify::<FORTIFIED>(size, room);
    // SAFETY: the contract of `strlcat`.
    unsafe {
        let kept = libc::strnlen(to, size);
        kept + copy::<false>(to.add(kept), from, size - kept, 0)
    }
}

unsafe extern "C" fn fill<const FORTIFIED: bool>(
    to: *mut u8,
    byte: c_int,
    len: usize,
    room: usize,
) -> *mut u8 {
    fortify::<FORTIFIED>(len, room);
    // SAFETY: the contract of `memset_explicit`.
    unsafe { to.write_bytes(byte as u8, len) };
    to
}
