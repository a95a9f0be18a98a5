//! The definitions that do the work: another preloaded library's, or the C library's.
//!
//! They are all found while the loader relocates us. So no call has to wait for one, and the table
//! is read-only afterwards, like the global offset table beside it.

use super::loaded::{Object, processor_features};
use super::names::{CHECKED, USED_INSIDE};
use super::rebind::store;
use super::{allocators, namesakes, recent, sanitizers};
use crate::weak::weak;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use riffle_alloc::internal::linux::{Name, Symbols};

#[unsafe(link_section = ".data.rel.ro.riffle_next")]
static NEXT: [AtomicUsize; CHECKED.len() + 1] = [const { AtomicUsize::new(0) }; _];

/// What the old version of `memcpy` is called here. It has the last place in [`NEXT`].
const OLD_MEMCPY: &str = "_memcpy";

/// The C library's own, in the order of [`USED_INSIDE`].
#[unsafe(link_section = ".data.rel.ro.riffle_next")]
pub static LIBC: [AtomicUsize; USED_INSIDE.len()] = [const { AtomicUsize::new(0) }; _];

pub static NAMES: [Name; CHECKED.len()] = {
    let (mut names, mut index) = ([Name::new(b""); _], 0);
    while index < CHECKED.len() {
        names[index] = Name::new(CHECKED[index].as_bytes());
        index += 1;
    }
    names
};

pub const fn libc_name(name: &str) -> &str {
    if name.eq_ignore_ascii_case(OLD_MEMCPY) { "memcpy" } else { name }
}

pub const fn index_of(name: &str) -> usize {
    if name.eq_ignore_ascii_case(OLD_MEMCPY) {
        return CHECKED.len();
    }
    let mut index = 0;
    while !CHECKED[index].eq_ignore_ascii_case(name) {
        index += 1;
    }
    index
}

/// Null until we are relocated, which is before any copy is checked.
#[inline(always)]
pub fn address(index: usize) -> usize {
    NEXT[index].load(Relaxed)
}

/// Puts `wrapper` before the next definition, which is left in `wrapped`.
///
/// # Safety
/// We are relocated, and `wrapper` does what `wrapped` does.
pub unsafe fn wrap(index: usize, wrapper: usize, wrapped: &AtomicUsize) {
    if address(index) != 0 {
        wrapped.store(address(index), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { store((NEXT[index].as_ptr(), wrapper)) };
    }
}

/// Sends calls to `new` that would go to `old`, if `name` is a checked function's.
///
/// # Safety
/// We are relocated, and both are that function.
pub unsafe fn replace(name: &str, old: usize, new: usize) {
    let index = CHECKED.iter().position(|&checked| checked == name);
    if let Some(index) = index.filter(|&index| address(index) == old) {
        // SAFETY: the caller's promise.
        unsafe { store((NEXT[index].as_ptr(), new)) };
    }
}

/// Calls `visit` with each object that a call would have gone to without us, up to the C library,
/// and says which that is.
#[inline(always)]
fn each_candidate(mut visit: impl FnMut(&Symbols, bool)) {
    let mut is_after_us = false;
    for object in Object::all() {
        let symbols = object.symbols();
        if symbols.is_glibc() {
            return visit(&symbols, true);
        } else if is_after_us {
            visit(&symbols, false);
        }
        is_after_us |= object.is_ours();
    }
}

/// For a call from an IFUNC resolver of a library that the loader relocates before us. No pointer
/// in our data is valid yet.
#[cold]
#[inline(never)]
pub fn find_before_relocation(name: &'static str) -> usize {
    let mut found = None;
    each_candidate(|symbols, is_libc| {
        if is_libc {
            found = symbols.function(Name::new(name.as_bytes()), processor_features);
        }
    });
    found.unwrap_or(0)
}

// Only `build.rs` defines it.
weak!(IS_SHARED_LIBRARY: usize = "riffle_is_shared_library");

pub fn is_shared_library() -> bool {
    IS_SHARED_LIBRARY != 0
}

extern "C" fn find_all() -> usize {
    // GNU ld for aarch64 has the loader call this twice.
    if !is_shared_library() || address(const { index_of("memcpy") }) != 0 {
        return 0;
    }
    sanitizers::give_way();
    if !sanitizers::is_sanitized() {
        // First, as it may move a next definition.
        allocators::take_over();
    }
    each_candidate(|symbols, is_libc| {
        let find = |name| symbols.function(name, processor_features).unwrap_or(0);
        for (slot, &name) in NEXT.iter().zip(&NAMES).filter(|(slot, _)| slot.load(Relaxed) == 0) {
            // A reference to the C library's version passes over any other.
            let mut fitting = symbols.definitions(name).filter(|symbol| !symbol.is_namesake());
            let Some(first) = fitting.next() else { continue };
            let chosen = symbols.default(name).filter(|it| !it.is_namesake()).unwrap_or(first);
            slot.store(chosen.function(processor_features), Relaxed);
        }
        for (slot, name) in LIBC.iter().zip(&USED_INSIDE).filter(|_| is_libc) {
            slot.store(find(Name::new(name.as_bytes())), Relaxed);
        }
    });
    for (index, stand_in) in recent::stand_ins() {
        let _ = NEXT[index].compare_exchange(0, stand_in, Relaxed, Relaxed);
    }
    NEXT[const { index_of(OLD_MEMCPY) }].store(address(const { index_of("memcpy") }), Relaxed);
    namesakes::give_way();
    0
}

// The loader calls an IFUNC's resolver to relocate a pointer to it, after the other relocations.
// Nothing reads this pointer; `build.rs` has the linker keep it.
core::arch::global_asm!(
    ".pushsection .text.riffle_find_all,\"ax\"",
    ".balign 4",
    ".type riffle.resolver, %gnu_indirect_function",
    "riffle.resolver:",
    cfg_select! { target_arch = "x86_64" => { "jmp {}" } _ => { "b {}" } },
    ".section .data.rel.ro.riffle_find_all,\"aw\"",
    ".balign 8",
    ".globl riffle.find_all",
    ".hidden riffle.find_all",
    "riffle.find_all: .dc.a riffle.resolver",
    ".popsection",
    sym find_all,
);
