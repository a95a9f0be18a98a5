//! Copies that end at a NUL. A string is never measured past the end of its block.

use super::check::{Access, Call, UNBOUNDED};
use libc::wchar_t as Wide;
use riffle_alloc::internal::bytes_left;

/// The limit of the functions that have none.
const NO_LIMIT: usize = usize::MAX;

/// What a string is made of.
trait Unit: Sized {
    unsafe fn length(string: *const Self) -> usize;
    unsafe fn length_up_to(string: *const Self, limit: usize) -> usize;
}

macro_rules! unit {
    ($type:ty, $length:ident, $length_up_to:ident) => {
        unsafe extern "C" {
            fn $length(string: *const $type) -> usize;
            fn $length_up_to(string: *const $type, limit: usize) -> usize;
        }

        impl Unit for $type {
            unsafe fn length(string: *const Self) -> usize {
                // SAFETY: the caller passes a string.
                unsafe { $length(string) }
            }

            unsafe fn length_up_to(string: *const Self, limit: usize) -> usize {
                // SAFETY: the caller passes a string, or that many units.
                unsafe { $length_up_to(string, limit) }
            }
        }
    };
}

type Byte = core::ffi::c_char;
unit!(Byte, strlen, strnlen);
unit!(Wide, wcslen, wcsnlen);

/// A string in a call, with the bytes from there to the end of its block.
struct Text<U> {
    at: *const U,
    room: usize,
}

impl<U: Unit> Text<U> {
    #[inline(always)]
    fn at(at: *const U) -> Self {
        Self { at, room: bytes_left(at.cast()) }
    }

    fn holds(&self, units: usize) -> bool {
        units.saturating_mul(size_of::<U>()) <= self.room
    }

    /// Its length, or `limit` if that is less. None, after a report, if its block ends first.
    #[inline(always)]
    unsafe fn measure(&self, call: Call, limit: usize) -> Option<usize> {
        // SAFETY: reads no more than the call would.
        unsafe {
            if self.room == UNBOUNDED && limit == NO_LIMIT {
                return Some(U::length(self.at));
            }
            let readable = limit.min(self.room / size_of::<U>());
            let length = U::length_up_to(self.at, readable);
            if length < readable || length == limit {
                return Some(length);
            }
            call.report(Access::ReadAtLeast, self.at.cast(), (length + 1) * size_of::<U>());
        }
        None
    }

    /// Checks a write of `units` that begins `skipped` units in.
    #[inline(always)]
    fn receive(&self, call: Call, skipped: usize, units: usize) {
        if !self.holds(skipped.saturating_add(units)) {
            let bytes = units.saturating_mul(size_of::<U>());
            call.report(Access::Write, self.at.wrapping_add(skipped).cast(), bytes);
        }
    }
}

unsafe fn copies<U: Unit>(call: Call, to: *mut U, from: *const U) {
    let (to, from) = (Text::at(to), Text::at(from));
    if (to.room != UNBOUNDED || from.room != UNBOUNDED)
        // SAFETY: the caller's string.
        && let Some(length) = unsafe { from.measure(call, NO_LIMIT) }
    {
        to.receive(call, 0, length + 1);
    }
}

/// `strncpy` always writes `count` units, but reads only as far as a NUL.
unsafe fn copies_and_pads<U: Unit>(call: Call, to: *mut U, from: *const U, count: usize) {
    Text::at(to).receive(call, 0, count);
    let from = Text::at(from);
    if !from.holds(count) {
        // SAFETY: the caller's string.
        unsafe { from.measure(call, count) };
    }
}

unsafe fn appends<U: Unit>(call: Call, to: *mut U, from: *const U, limit: usize) {
    let (to, from) = (Text::at(to), Text::at(from));
    if limit == 0 || (to.room == UNBOUNDED && from.holds(limit)) {
        return;
    }
    // SAFETY: the caller's strings.
    unsafe {
        if let Some(added) = from.measure(call, limit)
            && to.room != UNBOUNDED
            && let Some(kept) = to.measure(call, NO_LIMIT)
        {
            to.receive(call, kept, added + 1);
        }
    }
}

/// `strlcpy` reads all of its source, and writes only what fits in `size`.
pub unsafe fn copies_within(call: Call, to: *mut Byte, from: *const Byte, size: usize) {
    // SAFETY: the caller's string.
    if let Some(length) = unsafe { Text::at(from).measure(call, NO_LIMIT) } {
        Text::at(to).receive(call, 0, size.min(length + 1));
    }
}

/// `strlcat` writes nothing if there is no NUL within `size`.
pub unsafe fn appends_within(call: Call, to: *mut Byte, from: *const Byte, size: usize) {
    let to = Text::at(to);
    // SAFETY: the caller's strings.
    unsafe {
        if let Some(added) = Text::at(from).measure(call, NO_LIMIT)
            && let Some(kept) = to.measure(call, size)
        {
            to.receive(call, kept, (size - kept).min(added + 1));
        }
    }
}

macro_rules! family {
    ($unit:ty: $($copy:ident)+, $($copy_chk:ident)+, $($pad:ident)+, $($pad_chk:ident)+,
        $cat:ident $cat_chk:ident, $ncat:ident $ncat_chk:ident) => {
        checked! {
            fn [$($copy),+] (to: *mut $unit, from: *const $unit) -> *mut $unit =>
                |call, next| { copies(call, to, from); next() };
            fn [$($copy_chk),+] (to: *mut $unit, from: *const $unit, room: usize) -> *mut $unit =>
                |call, next| { copies(call, to, from); next() };
            fn [$($pad),+] (to: *mut $unit, from: *const $unit, count: usize) -> *mut $unit =>
                |call, next| { copies_and_pads(call, to, from, count); next() };
            fn [$($pad_chk),+]
                (to: *mut $unit, from: *const $unit, count: usize, room: usize) -> *mut $unit =>
                |call, next| { copies_and_pads(call, to, from, count); next() };
            fn [$cat] (to: *mut $unit, from: *const $unit) -> *mut $unit =>
                |call, next| { appends(call, to, from, NO_LIMIT); next() };
            fn [$cat_chk] (to: *mut $unit, from: *const $unit, room: usize) -> *mut $unit =>
                |call, next| { appends(call, to, from, NO_LIMIT); next() };
            fn [$ncat] (to: *mut $unit, from: *const $unit, limit: usize) -> *mut $unit =>
                |call, next| { appends(call, to, from, limit); next() };
            fn [$ncat_chk]
                (to: *mut $unit, from: *const $unit, limit: usize, room: usize) -> *mut $unit =>
                |call, next| { appends(call, to, from, limit); next() };
        }
    };
}

family! { Byte:
    strcpy stpcpy, __strcpy_chk __stpcpy_chk, strncpy stpncpy, __strncpy_chk __stpncpy_chk,
    strcat __strcat_chk, strncat __strncat_chk
}
family! { Wide:
    wcscpy wcpcpy, __wcscpy_chk __wcpcpy_chk, wcsncpy wcpncpy, __wcsncpy_chk __wcpncpy_chk,
    wcscat __wcscat_chk, wcsncat __wcsncat_chk
}
