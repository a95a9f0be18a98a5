//! Pages from `mmap`, using no advice: each system gives that another meaning.

use crate::addr::{Addr, Span};
use crate::os::portable::quietly;
use crate::os::{Access, Pages, abort, write_error};
use core::ffi::c_int;

const READ_WRITE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// The size of a page.
pub fn page_size() -> usize {
    // SAFETY: a name that every system knows.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The system's own pages.
pub struct System;

/// # Safety
/// With `MAP_FIXED`, nothing needs what is at `place`.
unsafe fn mmap(place: Span, flags: c_int) -> Option<Span> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: the caller's promise.
    let at =
        quietly(|| unsafe { libc::mmap(place.start.ptr(), place.len, READ_WRITE, flags, -1, 0) });
    (at != libc::MAP_FAILED).then(|| Span::new(Addr::of(at), place.len))
}

impl Pages for System {
    fn map(&self, len: usize, align: usize, hint: Addr) -> Option<Addr> {
        let roomy = len.checked_add(align.saturating_sub(page_size()))?;
        // SAFETY: without MAP_FIXED no existing mapping is touched.
        let near = |hint| unsafe { mmap(Span::new(hint, roomy), 0) };
        // Some systems look for room only above the hint.
        let roomy = near(hint.align_down(align.max(page_size())))
            .or_else(|| (hint != Addr::NULL).then(|| near(Addr::NULL))?)?;
        let start = roomy.start.align_up(align);
        let spares = [roomy.head(start - roomy.start), Span::between(start + len, roomy.end())];
        for spare in spares.into_iter().filter(|spare| !spare.is_empty()) {
            // SAFETY: mapped just now, and shown to nobody.
            unsafe { self.unmap(spare) };
        }
        Some(start)
    }

    unsafe fn unmap(&self, span: Span) -> bool {
        // SAFETY: the caller's promise.
        quietly(|| unsafe { libc::munmap(span.start.ptr(), span.len) }) == 0
    }

    unsafe fn purge(&self, span: Span) -> bool {
        // These leave the pages unmapped for a moment, while a neighbour's free may read one.
        if cfg!(any(target_os = "illumos", target_os = "solaris")) {
            return false;
        }
        // SAFETY: the caller's promise.
        let replaced = unsafe { mmap(span, libc::MAP_FIXED) }.is_some();
        // POSIX allows a failure to leave a hole, which anything else could then be mapped into.
        // SAFETY: the access that the pages had.
        if !replaced && !unsafe { self.protect(span, Access::ReadWrite) } {
            write_error(b"riffle: the system unmapped pages that it then failed to replace\n");
            abort();
        }
        replaced
    }

    unsafe fn protect(&self, span: Span, access: Access) -> bool {
        let access = match access {
            Access::None => libc::PROT_NONE,
            Access::Read => libc::PROT_READ,
            Access::ReadWrite => READ_WRITE,
        };
        // SAFETY: the caller's promise, as no page reaches outside the span.
        span == span.inner(page_size())
            && quietly(|| unsafe { libc::mprotect(span.start.ptr(), span.len, access) }) == 0
    }
}
