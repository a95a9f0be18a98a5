//! Addresses that are set aside, and cost memory only where they are used.

use super::{File, syscall};
use crate::addr::{Addr, Span};
use crate::os::linux::memory::{EMULATED_ADDRESSES, advice_is_real};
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

/// Addresses that fault.
pub fn reserve(len: usize) -> Option<Addr> {
    // SAFETY: replaces nothing.
    unsafe { mmap(Span::new(Addr::NULL, len), libc::PROT_NONE, 0) }
}

/// Zeroed pages, most of which will never be touched.
pub fn map_lazily(len: usize) -> Option<Addr> {
    // SAFETY: replaces nothing.
    unsafe { mmap(Span::new(Addr::NULL, len), WRITABLE, 0) }
}

/// Puts zeroed pages, or pages that fault, in place of these. That may split a mapping.
///
/// # Safety
/// They are reserved, and nothing needs their contents.
pub unsafe fn replace(span: Span, is_usable: bool) -> bool {
    let access = if is_usable { WRITABLE } else { libc::PROT_NONE };
    // SAFETY: the caller's promise.
    unsafe { mmap(span, access, libc::MAP_FIXED) }.is_some()
}

/// As [`replace`] for pages of a writable mapping, which stays whole. It takes the guard markers
/// of Linux 6.13.
///
/// # Safety
/// As for [`replace`].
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
