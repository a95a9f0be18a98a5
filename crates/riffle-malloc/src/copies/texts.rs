//! Lines, paths and dates: text of a length that only the call can tell, under a limit that may be
//! generous.

use super::check::{Access, Call, errno};
use core::ffi::{c_char, c_int, c_void};
use core::ptr::null_mut;
use libc::FILE;
use riffle_alloc::internal::bytes_left;

/// Reads as much of a line as fits, and then one byte aside to see if that was all. `get` is the
/// function, given a target, how far that is into the caller's, and a limit.
#[inline(always)]
unsafe fn read_line(
    call: Call,
    (to, limit, stream): (*mut u8, c_int, *mut FILE),
    get: impl Fn(*mut u8, usize, usize) -> *mut u8,
    next: impl Fn() -> *mut u8,
) -> *mut u8 {
    let limit = usize::try_from(limit).unwrap_or(0);
    let room = bytes_left(to);
    if limit <= room {
        return next();
    }
    if limit == 1 {
        call.writes(to, 1);
        return next();
    }
    let kept = room.saturating_sub(1);
    // SAFETY: stays within the block until a report has let the call go on as asked.
    unsafe {
        if kept > 0 {
            // A line may hold NULs, so only the last byte can tell whether the block was filled.
            let last = to.add(kept);
            let before = last.replace(1);
            let line = get(to, 0, room);
            if *last != 0 {
                *last = before;
                return line;
            } else if line.is_null() || *last.sub(1) == b'\n' {
                return line;
            }
        }
        let mut more = [0; 2];
        if get(more.as_mut_ptr(), 0, 2).is_null() {
            let is_line = kept > 0 && (libc::feof(stream) != 0 || errno() == libc::EAGAIN);
            return if is_line { to } else { null_mut() };
        }
        call.report(Access::WriteAtLeast, to, kept + 2);
        to.add(kept).cast::<[u8; 2]>().write(more);
        if more[0] != b'\n' && limit > kept + 2 {
            get(to.add(kept + 1), kept + 1, limit - kept - 1);
        }
    }
    to
}

macro_rules! line_readers {
    ($($name:ident $fortified:ident),*) => {$(checked! {
        fn [$name] (to: *mut u8, limit: c_int, stream: *mut FILE) -> *mut u8 =>
            |call, next| {
                let get = |to, _, limit| next!($name: Function)(to, limit as c_int, stream);
                read_line(call, (to, limit, stream), get, next)
            };
        fn [$fortified] (to: *mut u8, room: usize, limit: c_int, stream: *mut FILE) -> *mut u8 =>
            |call, next| {
                if room <= bytes_left(to) {
                    // The C library's own check keeps the line within the block.
                    return next();
                }
                let get = |to, skipped, limit| {
                    next!($fortified: Function)(to, room.saturating_sub(skipped), limit as c_int, stream)
                };
                read_line(call, (to, limit, stream), get, next)
            };
    })*};
}

line_readers!(fgets __fgets_chk, fgets_unlocked __fgets_unlocked_chk);

/// Makes the call once and as asked, and stops the program if `stored` finds that it went too far.
#[inline(always)]
fn stores<R: Copy>(
    call: Call,
    (to, limit): (*mut c_char, usize),
    next: impl Fn() -> R,
    stored: impl Fn(R) -> usize,
) -> R {
    let room = bytes_left(to.cast());
    let result = next();
    if room < limit && stored(result) > room {
        call.report(Access::Write, to.cast(), stored(result));
    }
    result
}

fn link_size(result: isize) -> usize {
    result.try_into().unwrap_or(0)
}

fn path_size(path: *mut c_char) -> usize {
    // SAFETY: the string that `getcwd` has returned.
    if path.is_null() { 0 } else { 1 + unsafe { libc::strlen(path) } }
}

checked! {
    fn [readlink] (path: *const c_char, to: *mut c_char, limit: usize) -> isize =>
        |call, next| stores(call, (to, limit), next, link_size);
    fn [__readlink_chk] (path: *const c_char, to: *mut c_char, limit: usize, room: usize) -> isize =>
        |call, next| stores(call, (to, limit), next, link_size);
    fn [readlinkat] (from: c_int, path: *const c_char, to: *mut c_char, limit: usize) -> isize =>
        |call, next| stores(call, (to, limit), next, link_size);
    fn [__readlinkat_chk]
        (from: c_int, path: *const c_char, to: *mut c_char, limit: usize, room: usize) -> isize =>
        |call, next| stores(call, (to, limit), next, link_size);
    fn [getcwd] (to: *mut c_char, limit: usize) -> *mut c_char =>
        |call, next| stores(call, (to, limit), next, path_size);
    fn [__getcwd_chk] (to: *mut c_char, limit: usize, room: usize) -> *mut c_char =>
        |call, next| stores(call, (to, limit), next, path_size);
    fn [strftime] (to: *mut c_char, limit: usize, format: *const c_char, time: *const c_void) -> usize =>
        |call, next| stores(call, (to, limit), next, |length| length + usize::from(length > 0));
}
