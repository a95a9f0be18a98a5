//! Input and output through a list of buffers.
//!
//! A bad list must give `EFAULT`, and no system call may be added to ask about it. So it is read
//! before the call only where it is sure to be readable, and otherwise once the kernel has read it.

use super::check::{Access, Call, SMALLEST_PAGE, UNBOUNDED, has_written};
use crate::weak::weak;
use core::ffi::c_int;
use core::slice;
use libc::{iovec, msghdr, off_t};
use riffle_alloc::internal::bytes_left;

/// The kernel refuses a longer list unread.
const LONGEST_LIST: usize = 1024;

/// The kernel maps nothing else this near to the top of the first thread's stack.
const FIRST_STACK: usize = 8 << 20;

weak!(STACK_END: Option<&'static usize> = "__libc_stack_end");

/// Whether `count` items at `at` can be read for certain.
#[inline(always)]
fn is_surely_readable<T>(at: *const T, count: usize) -> bool {
    let (at, len) = (at.cast::<u8>(), count * size_of::<T>());
    let here = (&raw const len).addr();
    let top = STACK_END.copied().filter(|top| top.wrapping_sub(here) < FIRST_STACK);
    let top = top.unwrap_or(here) | (SMALLEST_PAGE - 1);
    if (here..=top).contains(&at.addr()) {
        return len <= top - at.addr() + 1;
    }
    // A program may protect the pages that begin within its block.
    let depth = at.addr() % SMALLEST_PAGE;
    (len..UNBOUNDED).contains(&bytes_left(at))
        && depth + len <= SMALLEST_PAGE
        && bytes_left(at.wrapping_sub(depth)) <= depth
}

/// Where a call's buffers are listed.
#[derive(Clone, Copy)]
enum List {
    Plain(*const iovec, c_int),
    Message(*const msghdr),
}

impl List {
    /// Each buffer's start and length. `is_proven` says that the kernel has read them.
    #[inline(always)]
    unsafe fn buffers(
        self,
        is_proven: bool,
    ) -> Option<impl Iterator<Item = (*mut u8, usize)> + Clone> {
        let (first, count) = match self {
            Self::Plain(first, count) => (first, count as usize),
            Self::Message(at) if at.is_aligned() && (is_proven || is_surely_readable(at, 1)) => {
                // SAFETY: it is readable.
                unsafe { ((*at).msg_iov.cast_const(), (*at).msg_iovlen) }
            }
            Self::Message(_) => return None,
        };
        let is_usable = (1..=LONGEST_LIST).contains(&count)
            && first.is_aligned()
            && (is_proven || is_surely_readable(first, count));
        // SAFETY: it is readable.
        let list = is_usable.then(|| unsafe { slice::from_raw_parts(first, count) })?;
        Some(list.iter().map(|buffer| (buffer.iov_base.cast(), buffer.iov_len)))
    }
}

#[inline(always)]
unsafe fn gather(call: Call, list: List, next: impl Fn() -> isize) -> isize {
    // SAFETY: claims nothing.
    if let Some(buffers) = unsafe { list.buffers(false) } {
        buffers.for_each(|(from, len)| call.reads(from, len));
        return next();
    }
    let sent = next();
    if sent > 0 {
        // SAFETY: the kernel has read the list.
        let buffers = unsafe { list.buffers(true) }.into_iter().flatten();
        // By now, the thread that received the data may have freed a buffer.
        for (from, len) in buffers.filter(|&(from, len)| (1..len).contains(&bytes_left(from))) {
            call.report(Access::Read, from, len);
        }
    }
    sent
}

#[inline(always)]
unsafe fn scatter(call: Call, list: List, flags: c_int, next: impl Fn() -> isize) -> isize {
    // SAFETY: claims nothing.
    let early = unsafe { list.buffers(false) };
    // Whether any buffer is longer than its block.
    let is_scant = early.clone().map(|mut buffers| buffers.any(|(to, len)| bytes_left(to) < len));
    let result = next();
    // With `MSG_TRUNC` the result is not what was stored.
    if result <= 0 || flags & libc::MSG_TRUNC != 0 {
        return result;
    }
    let mut left = result as usize;
    // SAFETY: the kernel has read the list.
    for (to, len) in early.or_else(|| unsafe { list.buffers(true) }).into_iter().flatten() {
        let stored = len.min(left);
        left -= stored;
        if is_scant != Some(false) && stored > bytes_left(to) {
            call.report(Access::Write, to, stored);
        }
        has_written(to, stored);
    }
    result
}

checked! {
    fn [writev] (file: c_int, list: *const iovec, count: c_int) -> isize =>
        |call, next| gather(call, List::Plain(list, count), next);
    fn [pwritev, pwritev64] (file: c_int, list: *const iovec, count: c_int, at: off_t) -> isize =>
        |call, next| gather(call, List::Plain(list, count), next);
    fn [pwritev2, pwritev64v2]
        (file: c_int, list: *const iovec, count: c_int, at: off_t, flags: c_int) -> isize =>
        |call, next| gather(call, List::Plain(list, count), next);
    fn [sendmsg] (socket: c_int, message: *const msghdr, flags: c_int) -> isize =>
        |call, next| gather(call, List::Message(message), next);

    fn [readv] (file: c_int, list: *const iovec, count: c_int) -> isize =>
        |call, next| scatter(call, List::Plain(list, count), 0, next);
    fn [preadv, preadv64] (file: c_int, list: *const iovec, count: c_int, at: off_t) -> isize =>
        |call, next| scatter(call, List::Plain(list, count), 0, next);
    fn [preadv2, preadv64v2]
        (file: c_int, list: *const iovec, count: c_int, at: off_t, flags: c_int) -> isize =>
        |call, next| scatter(call, List::Plain(list, count), 0, next);
    fn [recvmsg] (socket: c_int, message: *mut msghdr, flags: c_int) -> isize =>
        |call, next| scatter(call, List::Message(message), flags, next);
}
