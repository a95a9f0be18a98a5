//! Look-ups that reach libc without passing us: those of a library opened with `RTLD_DEEPBIND`,
//! and `dlsym` on a library's handle. The entries in libc's symbol table are pointed at our
//! functions, so the loader needs no help, and everything else binds as it would.

use super::popen;
use crate::interpose::bindings::{self, OPERATOR_NAMES, PROCESS, first_definition};
use core::ffi::CStr;
use riffle_alloc::internal::linux::{Object, find_object};
use riffle_alloc::internal::{environment, figures, say};

const NAMES: &[&CStr] = &[
    c"malloc",
    c"calloc",
    c"realloc",
    c"reallocarray",
    c"free",
    c"free_sized",
    c"free_aligned_sized",
    c"cfree",
    c"aligned_alloc",
    c"memalign",
    c"posix_memalign",
    c"valloc",
    c"pvalloc",
    c"malloc_usable_size",
    c"malloc_trim",
    c"malloc_stats",
    c"malloc_info",
    c"mallinfo",
    c"mallinfo2",
    c"mallopt",
    c"__libc_malloc",
    c"__libc_calloc",
    c"__libc_realloc",
    c"__libc_free",
    c"__libc_memalign",
    c"__libc_valloc",
    c"__libc_pvalloc",
    c"__libc_mallinfo",
    c"__libc_mallopt",
    c"popen",
];

/// A C++ library's `new` would reach us as `malloc`, and not match its host's `delete`. An
/// allocator that brings operators of its own is left alone.
fn is_cxx_library(object: &Object<'_>) -> bool {
    object.definition(c"_Znwm").is_some() && object.definition(c"malloc").is_none()
}

pub fn redirect() {
    find_object(|ours| {
        if !ours.is_ours() {
            return None;
        }
        // Not if we came by `dlopen`, or behind another stand-in for glibc's heap.
        if first_definition(c"__libc_malloc").is_some_and(|(_, is_ours)| is_ours) {
            find_object(|object| -> Option<()> {
                let names = match object {
                    _ if object.is_libc() => NAMES,
                    _ if is_cxx_library(&object) && bindings::all_ours() => OPERATOR_NAMES,
                    _ => return None,
                };
                // The exported `popen` would lead a wrapper that comes after us back to itself.
                let replacement = |name: &CStr| match name == c"popen" {
                    true => Some(popen::innermost as *const () as usize),
                    false => ours.definition(name),
                };
                // SAFETY: ours are their replacements; we came with the program; this runs once.
                unsafe { object.redirect(names, &|name, _| replacement(name)) };
                None
            });
        }
        Some(())
    });
}

/// Whether the process's `malloc` leads to Riffle. It may be a wrapper, so only a call can tell.
fn is_served() -> bool {
    let Some((used, false)) = first_definition(c"malloc") else { return true };
    let before = figures().live;
    // Too large for a wrapper to serve from a cache or a start-up buffer.
    let block = (PROCESS.malloc)(1 << 18);
    let is_ours = figures().live > before;
    // SAFETY: the block is from that family, and unused.
    unsafe { (PROCESS.free)(block) };
    // A copy of Riffle that is linked into the program has redirected libc by now.
    is_ours || find_object(|it| it.is_libc().then(|| it.definition(c"malloc"))?) == Some(used)
}

/// `riffle run` has judged the program that it starts, but not those that follow.
pub fn tell_if_bypassed() {
    unsafe extern "C" {
        static program_invocation_name: *const core::ffi::c_char;
    }
    if environment("RIFFLE_RUN", |_| ()).is_some() && !is_served() {
        // SAFETY: libc's C string, which is empty before it is set.
        let name = unsafe { CStr::from_ptr(program_invocation_name) };
        say(&format_args!("warning: {name:?} has its own malloc, so it runs without Riffle"));
    }
}
