//! Another allocator that the program is linked with. Our `malloc` and `free` come before its own,
//! so its other standard functions would trade blocks between two heaps.
//!
//! Exporting those names would change every process. Instead, that allocator's definitions are
//! pointed at the C library's, which use the process's `malloc`, or at ours.

use super::check::{errno, set_errno};
use super::loaded::{after_us, ours_if_ahead, processor_features};
use super::next;
use super::rebind::{rebind, store};
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use riffle_alloc::internal::linux::{Name, Symbol, Symbols};

/// The C library's functions that do nothing but fill a block for `free`.
const DUPLICATORS: &[&str] = &["strdup", "__strdup", "strndup", "__strndup", "wcsdup"];

/// Its others that return such a block, or resize one.
#[rustfmt::skip]
const OF_LIBC: &[&str] = &[
    "realpath", "canonicalize_file_name", "get_current_dir_name", "getcwd", "tempnam",
    "getline", "getdelim", "__getdelim", "asprintf", "vasprintf", "__asprintf_chk", "__vasprintf_chk",
];

/// Other systems' names for functions of ours.
const ALIASES: &[(&str, &str)] = &[
    ("malloc_size", "malloc_usable_size"),
    ("vfree", "free"),
    ("__libc_cfree", "free"),
    ("__posix_memalign", "posix_memalign"),
];

unsafe extern "C" fn reallocf(block: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: the caller's block, which a size of zero has freed already.
    unsafe {
        let moved = libc::realloc(block, size);
        if moved.is_null() && size != 0 {
            libc::free(block);
        }
        moved
    }
}

unsafe extern "C" fn reallocarr(block: *mut *mut c_void, count: usize, size: usize) -> c_int {
    let Some(size) = count.checked_mul(size) else { return libc::EOVERFLOW };
    if block.is_null() {
        return libc::EINVAL;
    }
    let error = errno();
    // SAFETY: the caller's pointer to its block.
    let moved = unsafe { libc::realloc(*block, size) };
    set_errno(error);
    if moved.is_null() && size != 0 {
        return libc::ENOMEM;
    }
    // SAFETY: as above.
    unsafe { *block = moved };
    0
}

/// What [`take_over`] has replaced, in its order. There is room for several allocators.
static ORIGINALS: [AtomicUsize; 64] = [const { AtomicUsize::new(0) }; _];

fn named(text: &str) -> Name<'_> {
    Name::new(text.as_bytes())
}

/// This cannot wait for the options: a constructor may call `strdup` before the heap has started.
pub fn take_over() {
    let mut originals = ORIGINALS.iter();
    each_replacement(&mut |theirs, name, new| {
        let Some(change) = theirs.moved_to(new) else { return };
        let old = theirs.function(processor_features);
        originals.next().inspect(|original| original.store(old, Relaxed));
        // SAFETY: the same function, on the heap that the process uses.
        unsafe {
            rebind(old, new, &|reference| reference.is_called(named(name)));
            store(change);
        }
    });
}

/// Undoes [`take_over`], when the options say that we stand aside.
pub fn give_back() {
    let mut originals = ORIGINALS.iter().map(|it| it.load(Relaxed)).filter(|&old| old != 0);
    each_replacement(&mut |theirs, name, new| {
        let Some(change) = theirs.moved_to(new).and_then(|_| theirs.moved_to(originals.next()?))
        else {
            return;
        };
        // SAFETY: what the loader had bound, or would have.
        unsafe {
            store(change);
            if let Some(first) =
                after_us().find_map(|it| it.function(named(name), processor_features))
            {
                rebind(new, first, &|reference| reference.is_called(named(name)));
                next::replace(name, new, first);
            }
        }
    });
}

/// Shows `visit` each definition of another allocator's, its name, and what is to take its place.
fn each_replacement(visit: &mut dyn FnMut(Symbol, &str, usize)) {
    let Some(ours) = ours_if_ahead() else { return };
    let is_allocator =
        |it: &Symbols| it.defines(named("malloc")) && it.defines(named("free")) && !it.is_glibc();
    for allocator in after_us().filter(is_allocator) {
        let Some(libc) = after_us().find(Symbols::is_glibc) else { return };
        let mut replace = |name, new: Option<usize>| {
            let Some(new) = new else { return };
            allocator.definitions(named(name)).for_each(|theirs| visit(theirs, name, new));
        };
        // A library that only passes `malloc` on may wrap those others for ends of its own.
        let is_wrapper =
            ["dlsym", "dlvsym", "__libc_malloc"].into_iter().any(|it| allocator.imports(named(it)));
        for name in DUPLICATORS.iter().chain(OF_LIBC.iter().filter(|_| !is_wrapper)) {
            replace(name, libc.function(named(name), processor_features));
        }
        for (name, usual) in ALIASES {
            replace(name, ours.function(named(usual), processor_features));
        }
        replace("reallocf", Some(reallocf as *const () as usize));
        replace("reallocarr", Some(reallocarr as *const () as usize));
    }
}
