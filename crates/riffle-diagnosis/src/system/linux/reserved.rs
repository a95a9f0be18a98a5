//! Addresses for guarded blocks, which count against no limit until they are used.

use super::{File, syscall};
use crate::addr::{Addr, Span};
use crate::os::{EMULATED_ADDRESSES, advice_is_real};
use crate::os::{Pages, System, page_size};
use core::ffi::c_int;

const WRITABLE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// # Safety
/// With `MAP_FIXED`, nothing needs what is in `span`.
unsafe fn mmap(span: Span, access: c_int, flags: c_int) -> Option<Addr> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    let arguments = [span.start.bits(), span.len, access as usize, flags as usize, usize::MAX];
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_mmap, arguments) }.ok().map(Addr::new)
}

/// Addresses that the system hands out last, if ever: from the middle of the address space to below
/// where it loads executables. Nothing keeps a program from asking for them.
pub fn vacant_addresses() -> Option<Span> {
    let page = Span::new(map_lazily(page_size())?, page_size());
    // SAFETY: mapped just now.
    unsafe { System.unmap(page) };
    let stack = Addr::of(&raw const page);
    let middle = 1_usize << page.start.max(stack).bits().ilog2().min(47);
    Some(Span::new(Addr::new(middle), middle / 4))
}

/// Maps zeroed pages just there, unless any is taken.
pub fn map_at(span: Span) -> bool {
    // SAFETY: replaces nothing. Before Linux 4.17 the address is only a hint.
    let Some(start) = (unsafe { mmap(span, WRITABLE, libc::MAP_FIXED_NOREPLACE) }) else {
        return false;
    };
    if start != span.start {
        // SAFETY: mapped just now.
        unsafe { System.unmap(Span::new(start, span.len)) };
    }
    start == span.start
}

/// Whether the process may map that much more. It tries, as a sandbox may kill for `prlimit64`.
pub fn has_room_for(len: usize) -> bool {
    let len = len.next_multiple_of(page_size());
    // SAFETY: replaces nothing, and unmaps only what it has mapped.
    unsafe {
        mmap(Span::new(Addr::NULL, len), libc::PROT_NONE, 0)
            .inspect(|&start| _ = System.unmap(Span::new(start, len)))
            .is_some()
    }
}

/// Zeroed pages, most of which will never be touched.
pub fn map_lazily(len: usize) -> Option<Addr> {
    // SAFETY: replaces nothing.
    unsafe { mmap(Span::new(Addr::NULL, len), WRITABLE, 0) }
}

/// Puts pages that fault in place of these. That may split a mapping.
///
/// # Safety
/// They are the caller's, and nothing needs their contents.
pub unsafe fn seal(span: Span) -> bool {
    // SAFETY: the caller's promise.
    unsafe { mmap(span, libc::PROT_NONE, libc::MAP_FIXED) }.is_some()
}

/// Makes pages of a writable mapping zero, or makes them fault, and leaves the mapping whole. It
/// takes the guard markers of Linux 6.13.
///
/// # Safety
/// As for [`seal`].
pub unsafe fn mark(span: Span, is_usable: bool) -> bool {
    const MADV_GUARD_INSTALL: usize = 102;
    const MADV_GUARD_REMOVE: usize = 103;
    let advice = if is_usable { MADV_GUARD_REMOVE } else { MADV_GUARD_INSTALL };
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_madvise, [span.start.bits(), span.len, advice]) }.is_ok()
}

/// How much address space the process may have.
pub fn most_addresses() -> usize {
    let mut limits = [usize::MAX; 2];
    let arguments = [0, libc::RLIMIT_AS as usize, 0, limits.as_mut_ptr().expose_provenance()];
    // SAFETY: the kernel writes two words.
    let _ = unsafe { syscall(libc::SYS_prlimit64, arguments) };
    if advice_is_real() { limits[0] } else { limits[0].min(4 * EMULATED_ADDRESSES) }
}

/// How many mappings a process may have.
pub fn most_mappings() -> Option<usize> {
    let file = File::open(c"/proc/sys/vm/max_map_count", libc::O_RDONLY).ok()?;
    str::from_utf8(file.read(&mut [0; 24])?.trim_ascii()).ok()?.parse().ok()
}
