//! Pages from `mmap`.

use super::syscall::syscall;
use crate::addr::{Addr, Span};
use crate::os::{Access, Advice, Pages};
use core::ffi::c_int;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

const MADV_GUARD_INSTALL: c_int = 102;
const MADV_GUARD_REMOVE: c_int = 103;
/// The most to reserve under an emulator, which spends time and memory on each page of it.
pub const EMULATED_ADDRESSES: usize = 4 << 30;

/// A value alone on its pages, whichever page size this architecture runs with.
#[cfg_attr(target_arch = "x86_64", repr(C, align(4096)))]
#[cfg_attr(target_arch = "aarch64", repr(C, align(65536)))]
pub struct PageAligned<T>(pub T);

/// The size of a page, which on aarch64 is known only at run time.
#[inline]
pub fn page_size() -> usize {
    super::process::auxiliary_value(libc::AT_PAGESZ)
}

/// The system's own pages.
pub struct System;

const READ_WRITE: c_int = libc::PROT_READ | libc::PROT_WRITE;

fn protection(access: Access) -> usize {
    (match access {
        Access::None => libc::PROT_NONE,
        Access::Read => libc::PROT_READ,
        Access::ReadWrite => READ_WRITE,
    }) as usize
}

fn mmap(hint: Addr, len: usize, access: c_int) -> Option<Addr> {
    let access = access as usize;
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
    // SAFETY: without MAP_FIXED no existing mapping is touched.
    let mapped = unsafe { syscall(libc::SYS_mmap, [hint.bits(), len, access, flags, usize::MAX]) };
    mapped.ok().map(Addr::new)
}

/// # Safety
/// The span's contents may be lost if `advice` says so.
unsafe fn madvise(span: Span, advice: c_int) -> bool {
    debug_assert_eq!(span, span.inner(page_size()));
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_madvise, [span.start.bits(), span.len, advice as usize]) }.is_ok()
}

/// # Safety
/// Nothing uses the old addresses after a move, nor what it replaces.
unsafe fn mremap(span: Span, len: usize, flags: c_int, to: Addr) -> Result<Addr, c_int> {
    let arguments = [span.start.bits(), span.len, len, flags as usize, to.bits()];
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_mremap, arguments) }.map(Addr::new)
}

/// Emulators such as qemu-user accept any advice and ignore most. There a guard marker would
/// guard nothing and a purge might zero nothing.
pub fn advice_is_real() -> bool {
    const UNKNOWN: u8 = 2;
    static REAL: AtomicU8 = AtomicU8::new(UNKNOWN);
    if REAL.load(Relaxed) == UNKNOWN {
        let page = Span::new(Addr::of(&REAL), 1).outer(page_size());
        // SAFETY: advice that no kernel knows.
        REAL.store(u8::from(!unsafe { madvise(page, c_int::MAX) }), Relaxed);
    }
    REAL.load(Relaxed) == 1
}

impl Pages for System {
    fn map(&self, len: usize, align: usize, hint: Addr) -> Option<Addr> {
        let first_try = mmap(hint.align_down(align), len, READ_WRITE)?;
        // SAFETY: mapped just now, and shown to nobody.
        let give_back = |span: Span| span.is_empty() || unsafe { self.unmap(span) };
        if first_try.is_aligned(align) {
            return Some(first_try);
        }
        give_back(Span::new(first_try, len));
        let roomy = len.checked_add(align)?;
        let roomy = Span::new(mmap(Addr::NULL, roomy, READ_WRITE)?, roomy);
        // The top end, as mappings grow downwards: neighbours then merge into one.
        let start = (roomy.end() - len).align_down(align);
        give_back(Span::between(roomy.start, start));
        give_back(Span::between(start + len, roomy.end()));
        Some(start)
    }

    unsafe fn unmap(&self, span: Span) -> bool {
        debug_assert_eq!(span, span.inner(page_size()));
        // SAFETY: the caller's promise.
        unsafe { syscall(libc::SYS_munmap, [span.start.bits(), span.len]) }.is_ok()
    }

    fn reserve(&self, len: usize, hint: Addr) -> Option<Addr> {
        (len < EMULATED_ADDRESSES || advice_is_real()).then_some(())?;
        mmap(hint, len, libc::PROT_NONE)
    }

    fn can_remap(&self) -> bool {
        advice_is_real()
    }

    fn is_movable(&self, span: Span) -> bool {
        // SAFETY: it may not move, and the guard keeps it from growing.
        advice_is_real()
            && unsafe { mremap(span, span.len + 1, 0, Addr::NULL) } == Err(libc::ENOMEM)
    }

    unsafe fn remap(&self, span: Span, len: usize, to: Option<Addr>) -> Option<Addr> {
        let flags = libc::MREMAP_MAYMOVE | to.map_or(0, |_| libc::MREMAP_FIXED);
        // SAFETY: the caller's promise.
        unsafe { mremap(span, len, flags, to.unwrap_or(Addr::NULL)) }.ok()
    }

    unsafe fn purge(&self, span: Span) -> bool {
        // SAFETY: the caller's promise.
        advice_is_real() && unsafe { madvise(span, libc::MADV_DONTNEED) }
    }

    unsafe fn protect(&self, span: Span, access: Access) -> bool {
        debug_assert_eq!(span, span.inner(page_size()));
        let arguments = [span.start.bits(), span.len, protection(access)];
        // SAFETY: the caller's promise.
        unsafe { syscall(libc::SYS_mprotect, arguments) }.is_ok()
    }

    /// `mprotect` is no call of glibc's allocator, so filters made for that kill it.
    unsafe fn replace(&self, span: Span, access: Access) -> bool {
        debug_assert_eq!(span, span.inner(page_size()));
        let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED) as usize;
        let arguments = [span.start.bits(), span.len, protection(access), flags, usize::MAX];
        // SAFETY: the caller's promise.
        unsafe { syscall(libc::SYS_mmap, arguments) }.is_ok()
    }

    unsafe fn mark_guard(&self, span: Span, on: bool) -> bool {
        let advice = if on { MADV_GUARD_INSTALL } else { MADV_GUARD_REMOVE };
        // SAFETY: the caller's promise.
        advice_is_real() && unsafe { madvise(span, advice) }
    }

    fn advise(&self, span: Span, advice: Advice) -> bool {
        let advice = match advice {
            Advice::Normal => libc::MADV_NORMAL,
            Advice::HugePages => libc::MADV_HUGEPAGE,
            Advice::NoHugePages => libc::MADV_NOHUGEPAGE,
            Advice::WillWrite => libc::MADV_POPULATE_WRITE,
        };
        // SAFETY: none of these changes any contents.
        unsafe { madvise(span, advice) }
    }
}
