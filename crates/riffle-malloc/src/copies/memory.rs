//! Copies and fills of a given length.

use super::check::{Access, Call};
use core::ffi::c_int;
use libc::wchar_t as Wide;
use riffle_alloc::internal::{bytes_left, plainly_fits};

/// `memccpy` ends after the first `last`.
unsafe fn copies_until(call: Call, to: *mut u8, from: *const u8, last: c_int, limit: usize) {
    let readable = bytes_left(from).min(limit);
    // SAFETY: the caller's bytes, as far as `memccpy` would read them.
    let found = unsafe { libc::memchr(from.cast(), last, readable) };
    if !found.is_null() {
        call.writes(to, found.addr() - from.addr() + 1);
    } else if readable < limit {
        call.report(Access::ReadAtLeast, from, readable + 1);
    } else {
        call.writes(to, limit);
    }
}

// Programs built before glibc 2.14 may give `memcpy` overlapping ranges. They get `_memcpy`, which
// never reports that. It calls the default version too, on x86-64 the same routine as `memmove`.
checked! {
    fn [memcpy, _memcpy, memmove, mempcpy] (to: *mut u8, from: *const u8, len: usize) -> *mut u8,
        for len unless plainly_fits(to, len) && plainly_fits(from, len) =>
        |call, next| { call.copies(to, from, len); next() };
    fn [__memcpy_chk, __memmove_chk, __mempcpy_chk]
        (to: *mut u8, from: *const u8, len: usize, room: usize) -> *mut u8,
        for len unless plainly_fits(to, len) && plainly_fits(from, len) =>
        |call, next| { call.copies(to, from, len); next() };
    fn [wmemcpy, wmemmove, wmempcpy] (to: *mut Wide, from: *const Wide, len: usize) -> *mut Wide =>
        |call, next| { call.copies(to, from, len); next() };
    fn [__wmemcpy_chk, __wmemmove_chk, __wmempcpy_chk]
        (to: *mut Wide, from: *const Wide, len: usize, room: usize) -> *mut Wide =>
        |call, next| { call.copies(to, from, len); next() };
    fn [bcopy] (from: *const u8, to: *mut u8, len: usize) -> () =>
        |call, next| { call.copies(to, from, len); next() };
    fn [memccpy] (to: *mut u8, from: *const u8, last: c_int, limit: usize) -> *mut u8 =>
        |call, next| { copies_until(call, to, from, last, limit); next() };

    fn [memset] (to: *mut u8, byte: c_int, len: usize) -> *mut u8,
        for len unless plainly_fits(to, len) =>
        |call, next| { call.writes(to, len); next() };
    fn [__memset_chk] (to: *mut u8, byte: c_int, len: usize, room: usize) -> *mut u8,
        for len unless plainly_fits(to, len) =>
        |call, next| { call.writes(to, len); next() };
    fn [wmemset] (to: *mut Wide, unit: Wide, len: usize) -> *mut Wide =>
        |call, next| { call.writes(to, len); next() };
    fn [__wmemset_chk] (to: *mut Wide, unit: Wide, len: usize, room: usize) -> *mut Wide =>
        |call, next| { call.writes(to, len); next() };
    fn [bzero, explicit_bzero] (to: *mut u8, len: usize) -> () =>
        |call, next| { call.writes(to, len); next() };
    fn [__explicit_bzero_chk] (to: *mut u8, len: usize, room: usize) -> () =>
        |call, next| { call.writes(to, len); next() };
}
