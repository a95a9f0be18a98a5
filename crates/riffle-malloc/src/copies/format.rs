//! Formatting into a block. Only formatting tells how long the text is, so where it might not fit,
//! the call is made with a safe limit instead. A call that fits is formatted once.

use super::check::{Access, Call, UNBOUNDED, errno, set_errno};
use super::variadic::{Arguments, variadic};
use core::ffi::c_int;
use core::ptr::with_exposed_provenance_mut as pointer;
use libc::wchar_t as Wide;
use riffle_alloc::internal::bytes_left;

/// A `va_list`, as it is passed.
type List = *mut Arguments;

/// The extra arguments of a `_chk` form.
#[derive(Clone, Copy)]
struct Fortified {
    flag: c_int,
    /// The target's size as the compiler knew it, in units.
    size: usize,
}

/// What is to be formatted.
struct Job<U> {
    format: *const U,
    arguments: Arguments,
    fortified: Option<Fortified>,
}

impl<U> Job<U> {
    fn plain(format: *const U, arguments: Arguments) -> Self {
        Self { format, arguments, fortified: None }
    }

    fn fortified(format: *const U, arguments: Arguments, flag: c_int, size: usize) -> Self {
        Self { format, arguments, fortified: Some(Fortified { flag, size }) }
    }

    /// Whether the C library would refuse to write that many units.
    fn refuses(&self, units: usize) -> bool {
        self.fortified.is_some_and(|fortified| units > fortified.size)
    }
}

macro_rules! print_with {
    ($unit:ty, $plain:ident, $fortified:ident) => {
        impl Job<$unit> {
            unsafe fn print(&self, to: *mut $unit, limit: usize) -> c_int {
                type Plain = unsafe extern "C" fn(*mut $unit, usize, *const $unit, List) -> c_int;
                type Chk =
                    unsafe extern "C" fn(*mut $unit, usize, c_int, usize, *const $unit, List) -> c_int;
                let arguments = &mut { self.arguments };
                // SAFETY: the caller has room for `limit` units; the rest is the program's word.
                unsafe {
                    match self.fortified {
                        None => next!($plain: Plain)(to, limit, self.format, arguments),
                        Some(Fortified { flag, .. }) => next!($fortified: Chk)(
                            to, limit, flag, limit, self.format, arguments,
                        ),
                    }
                }
            }
        }
    };
}

print_with!(u8, vsnprintf, __vsnprintf_chk);
print_with!(Wide, vswprintf, __vswprintf_chk);

// Each of these gives the call's result, or None if the next definition is still to make the call.

/// Whether the job may read the byte at `to` before it has written anything, as
/// `sprintf(text, "%s...", text)` does. That is undefined, but common, and works in glibc's plain
/// `sprintf` alone: the others first clear that byte. `room` is what its block has left.
unsafe fn may_read_target(job: &Job<u8>, to: *const u8, room: usize) -> bool {
    let leads_to_target =
        |text: *const u8| text <= to && bytes_left(text) == room + (to.addr() - text.addr());
    let (mut next, mut arguments) = (job.format, job.arguments);
    // SAFETY: reads the format up to its NUL, and only the arguments that it names.
    unsafe {
        let mut take = || {
            next = next.add(1);
            next.sub(1).read()
        };
        if leads_to_target(job.format) {
            return true;
        }
        // Only a run of strings can be empty.
        while take() == b'%' {
            loop {
                match take() {
                    b'*' => _ = arguments.next_word(),
                    b's' if leads_to_target(pointer(arguments.next_word())) => return true,
                    b's' => break,
                    byte if b"0123456789.#+- 'hlLjzt".contains(&byte) => {}
                    byte => return !b"diouxXcpaAeEfFgGm%".contains(&byte),
                }
            }
        }
    }
    false
}

#[inline(always)]
unsafe fn unlimited(call: Call, to: *mut u8, job: &Job<u8>) -> Option<c_int> {
    let room = Some(bytes_left(to)).filter(|&room| room != UNBOUNDED)?;
    // SAFETY: the program's call, kept within the block if a limit changes nothing.
    let (result, is_done) = unsafe {
        match job.fortified {
            None if room > 0 && *to != 0 && may_read_target(job, to, room) => {
                type Plain = unsafe extern "C" fn(*mut u8, *const u8, List) -> c_int;
                (next!(vsprintf: Plain)(to, job.format, &mut { job.arguments }), true)
            }
            None => (job.print(to, room), false),
            Some(known) => (job.print(to, room.min(known.size)), false),
        }
    };
    let bytes = usize::try_from(result).map_or(0, |length| length + 1);
    if bytes > room {
        call.report(Access::Write, to, bytes);
    }
    (is_done || (bytes <= room && !job.refuses(bytes))).then_some(result)
}

#[inline(always)]
unsafe fn limited(call: Call, to: *mut u8, limit: usize, job: &Job<u8>) -> Option<c_int> {
    let room = Some(bytes_left(to)).filter(|&room| room < limit && !job.refuses(limit))?;
    // SAFETY: the program's call, kept within the block.
    let result = unsafe { job.print(to, room) };
    match usize::try_from(result) {
        Ok(length) if length >= room => call.report(Access::Write, to, limit.min(length + 1)),
        _ => return Some(result),
    }
    None
}

/// `swprintf` does not say how long a text is that did not fit. It fails, with no `errno` or with
/// `E2BIG`.
#[inline(always)]
unsafe fn limited_wide(call: Call, to: *mut Wide, limit: usize, job: &Job<Wide>) -> Option<c_int> {
    let bytes = Some(bytes_left(to.cast())).filter(|&bytes| bytes != UNBOUNDED)?;
    let room =
        Some(bytes / size_of::<Wide>()).filter(|&room| room < limit && !job.refuses(limit))?;
    let error = errno();
    // For `%m`, `errno` must be the program's during the call.
    // SAFETY: the program's call, kept within the block.
    let result = if room == 0 { -1 } else { unsafe { job.print(to, room) } };
    let fails_anyway = || {
        if errno() != error || error == 0 {
            return !matches!(errno(), 0 | libc::E2BIG);
        }
        // It may have set `errno` to what that was, which only a second try can tell.
        set_errno(0);
        // SAFETY: as above.
        room > 0 && unsafe { job.print(to, room) } < 0 && !matches!(errno(), 0 | libc::E2BIG)
    };
    if result >= 0 || fails_anyway() {
        return Some(result);
    }
    set_errno(error);
    call.report(Access::WriteAtLeast, to.cast(), (room + 1) * size_of::<Wide>());
    None
}

checked! {
    fn [vsprintf] (to: *mut u8, format: *const u8, list: List) -> c_int =>
        |call, next| unlimited(call, to, &Job::plain(format, *list)).unwrap_or_else(next);
    fn [vsnprintf] (to: *mut u8, limit: usize, format: *const u8, list: List) -> c_int =>
        |call, next| limited(call, to, limit, &Job::plain(format, *list)).unwrap_or_else(next);
    fn [vswprintf] (to: *mut Wide, limit: usize, format: *const Wide, list: List) -> c_int =>
        |call, next| limited_wide(call, to, limit, &Job::plain(format, *list)).unwrap_or_else(next);

    fn [__vsprintf_chk]
        (to: *mut u8, flag: c_int, size: usize, format: *const u8, list: List) -> c_int =>
        |call, next| {
            unlimited(call, to, &Job::fortified(format, *list, flag, size)).unwrap_or_else(next)
        };
    fn [__vsnprintf_chk] (to: *mut u8, limit: usize, flag: c_int, size: usize, format: *const u8,
        list: List) -> c_int =>
        |call, next| {
            let job = Job::fortified(format, *list, flag, size);
            limited(call, to, limit, &job).unwrap_or_else(next)
        };
    fn [__vswprintf_chk] (to: *mut Wide, limit: usize, flag: c_int, size: usize, format: *const Wide,
        list: List) -> c_int =>
        |call, next| {
            let job = Job::fortified(format, *list, flag, size);
            limited_wide(call, to, limit, &job).unwrap_or_else(next)
        };
}

variadic! {
    fn sprintf [to, format] =
        |call, list| unlimited(call, pointer(to), &Job::plain(pointer(format), list));
    fn snprintf [to, limit, format] =
        |call, list| limited(call, pointer(to), limit, &Job::plain(pointer(format), list));
    fn swprintf [to, limit, format] =
        |call, list| limited_wide(call, pointer(to), limit, &Job::plain(pointer(format), list));

    fn __sprintf_chk [to, flag, size, format] = |call, list| {
        unlimited(call, pointer(to), &Job::fortified(pointer(format), list, flag as c_int, size))
    };
    fn __snprintf_chk [to, limit, flag, size, format] = |call, list| {
        let job = Job::fortified(pointer(format), list, flag as c_int, size);
        limited(call, pointer(to), limit, &job)
    };
    fn __swprintf_chk [to, limit, flag, size, format] = |call, list| {
        let job = Job::fortified(pointer(format), list, flag as c_int, size);
        limited_wide(call, pointer(to), limit, &job)
    };
}
