//! Output from a block, and input into one.
//!
//! An input's count is only a limit: a program may give too large a one, and know that less will
//! come. Unless `read_check` forbids that, what counts is how much came.

use super::check::{Access, Call, SMALLEST_PAGE, has_written};
use core::ffi::{c_int, c_void};
use libc::{FILE, off_t, socklen_t};
use riffle_alloc::internal::{bytes_left, checks_read_counts};

/// The room at `to`, if it is less than `count` and the call may be tried all the same.
#[inline(always)]
fn scant_room(call: Call, to: *mut u8, count: usize) -> Option<usize> {
    let room = Some(bytes_left(to)).filter(|&room| room < count)?;
    if checks_read_counts() {
        call.report(Access::WriteUpTo, to, count);
        return None;
    }
    Some(room)
}

/// A smaller count could change a correct call, as one on a device or with `O_DIRECT`. So this
/// stops the program once too much has come, before the call returns.
#[inline(always)]
fn receive(call: Call, to: *mut u8, count: usize, flags: c_int, next: impl Fn() -> isize) -> isize {
    let room = scant_room(call, to, count);
    let result = next();
    // With `MSG_TRUNC` the result is not what was stored.
    if let Some(stored) = usize::try_from(result).ok().filter(|_| flags & libc::MSG_TRUNC == 0) {
        if room.is_some_and(|room| stored > room) {
            call.report(Access::Write, to, stored);
        }
        has_written(to, stored);
    }
    result
}

type ReadStream = unsafe extern "C" fn(*mut u8, usize, usize, *mut FILE) -> usize;

/// A stream's own record is in the heap, so an overflow must not get far. A count that is too large
/// is cut to one byte more than the room: that changes no call whose data fits, and otherwise
/// reaches only the canary.
#[inline(always)]
unsafe fn read_stream(
    call: Call,
    (to, size, count, stream): (*mut u8, usize, usize, *mut FILE),
    read: ReadStream,
    next: impl Fn() -> usize,
) -> usize {
    let wanted = size.saturating_mul(count);
    let Some(room) = scant_room(call, to, wanted) else {
        let items = next();
        has_written(to, items * size);
        return items;
    };
    // SAFETY: the call that was asked for, in two parts.
    unsafe {
        let mut stored = read(to, 1, room + 1, stream);
        if stored > room {
            call.report(Access::WriteAtLeast, to, stored);
            stored += read(to.add(stored), 1, wanted - stored, stream);
        }
        stored / size
    }
}

macro_rules! stream_readers {
    ($($name:ident $fortified:ident),*) => {$(checked! {
        fn [$name] (to: *mut u8, size: usize, count: usize, stream: *mut FILE) -> usize =>
            |call, next| {
                let read = next!($name: ReadStream);
                read_stream(call, (to, size, count, stream), read, next)
            };
        fn [$fortified]
            (to: *mut u8, room: usize, size: usize, count: usize, stream: *mut FILE) -> usize =>
            |call, next| {
                let read = next!($name: ReadStream);
                if size.saturating_mul(count) > room {
                    // The C library refuses this count, whatever would come.
                    scant_room(call, to, size.saturating_mul(count));
                    return next();
                }
                read_stream(call, (to, size, count, stream), read, next)
            };
    })*};
}

stream_readers!(fread __fread_chk, fread_unlocked __fread_unlocked_chk);

/// An unwinder learns whether a page can be read by writing its first byte to a pipe.
fn is_probe(from: *const u8, len: usize) -> bool {
    len == 1 && from.addr().is_multiple_of(SMALLEST_PAGE)
}

checked! {
    fn [write] (file: c_int, from: *const u8, len: usize) -> isize =>
        |call, next| { if !is_probe(from, len) { call.reads(from, len) } next() };
    fn [pwrite, pwrite64] (file: c_int, from: *const u8, len: usize, at: off_t) -> isize =>
        |call, next| { call.reads(from, len); next() };
    fn [send] (socket: c_int, from: *const u8, len: usize, flags: c_int) -> isize =>
        |call, next| { call.reads(from, len); next() };
    fn [sendto] (socket: c_int, from: *const u8, len: usize, flags: c_int, peer: *const c_void,
        peer_len: socklen_t) -> isize =>
        |call, next| { call.reads(from, len); next() };
    fn [fwrite, fwrite_unlocked]
        (from: *const u8, size: usize, count: usize, stream: *mut FILE) -> usize =>
        |call, next| { call.reads(from, size.saturating_mul(count)); next() };

    fn [read] (file: c_int, to: *mut u8, count: usize) -> isize =>
        |call, next| receive(call, to, count, 0, next);
    fn [__read_chk] (file: c_int, to: *mut u8, count: usize, room: usize) -> isize =>
        |call, next| receive(call, to, count, 0, next);
    fn [pread, pread64] (file: c_int, to: *mut u8, count: usize, at: off_t) -> isize =>
        |call, next| receive(call, to, count, 0, next);
    fn [__pread_chk, __pread64_chk]
        (file: c_int, to: *mut u8, count: usize, at: off_t, room: usize) -> isize =>
        |call, next| receive(call, to, count, 0, next);
    fn [recv] (socket: c_int, to: *mut u8, count: usize, flags: c_int) -> isize =>
        |call, next| receive(call, to, count, flags, next);
    fn [__recv_chk] (socket: c_int, to: *mut u8, count: usize, room: usize, flags: c_int) -> isize =>
        |call, next| receive(call, to, count, flags, next);
    fn [recvfrom] (socket: c_int, to: *mut u8, count: usize, flags: c_int, peer: *mut c_void,
        peer_len: *mut socklen_t) -> isize =>
        |call, next| receive(call, to, count, flags, next);
    fn [__recvfrom_chk] (socket: c_int, to: *mut u8, count: usize, room: usize, flags: c_int,
        peer: *mut c_void, peer_len: *mut socklen_t) -> isize =>
        |call, next| receive(call, to, count, flags, next);
}
