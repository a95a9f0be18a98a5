//! Standing aside, for `profile=off` or a sanitizer: each export jumps to the next definition.
//!
//! No thread then has a cache, and no operator counts as ours, so the fast paths need not ask. An
//! export that nothing else defines is served by the process's `malloc` and `free`.

mod names;

use super::bindings::{self, OPERATOR_NAMES};
use crate::frontend::C;
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use names::NAMES;
pub use names::place_of;
use riffle_alloc::internal::linux::{Name, PageAligned, Symbol, Symbols, find_object, syscall};
use riffle_alloc::internal::{self, Frontend};

/// Filled in, sealed and read only when we stand aside.
static NEXT: PageAligned<[AtomicUsize; NAMES.len()]> =
    PageAligned([const { AtomicUsize::new(0) }; _]);

/// The body of the export `$name`: `$body`, unless the call is to be passed on. `$is_on` is a test
/// that the body would make anyway, and that holds only if Riffle is on. `$held` is its result.
macro_rules! unless_aside {
    ($name:expr, ($($argument:ident: $type:ty),* $(; $caller:ident)?) -> $result:ty, $body:block) => {
        $crate::interpose::aside::unless_aside!(
            $name, ($($argument: $type),* $(; $caller)?) -> $result, $body,
            _held = riffle_alloc::internal::has_cache::<$crate::frontend::C>()
        )
    };
    ($name:expr, ($($argument:ident: $type:ty),* $(; $caller:ident)?) -> $result:ty, $body:block,
        $held:ident = $is_on:expr) => {{
        // Its call of the next definition becomes a jump, so that one sees the program as its caller.
        #[cold]
        #[inline(never)]
        unsafe extern "C" fn ask($($argument: $type,)* $($caller: usize)?) -> $result {
            use $crate::interpose::aside::{next, place_of};
            type Function = unsafe extern "C" fn($($type),*) -> $result;
            let $held = false;
            // SAFETY: the C function's contract, and the address of such a function or null.
            unsafe {
                match core::mem::transmute::<usize, Option<Function>>(next(const { place_of($name) })) {
                    Some(theirs) => theirs($($argument),*),
                    None => $body,
                }
            }
        }
        let $held = $is_on;
        if $held $body else { ask($($argument,)* $($caller)?) }
    }};
}
pub(crate) use unless_aside;

/// Where a call of the export at `place` is to go, or null if it is ours to serve.
pub extern "C" fn next(place: usize) -> usize {
    // A sanitizer allocates while it starts, when the C library's functions may not be called.
    let stands_aside = C.is_sanitized() || {
        internal::start(C);
        internal::stands_aside()
    };
    NEXT.0.get(place).filter(|_| stands_aside).map_or(0, |slot| slot.load(Relaxed))
}

/// Takes an object's definitions for those of `places` that have none yet.
fn take_from(object: &Symbols, places: Range<usize>) {
    for place in places.filter(|&place| NEXT.0[place].load(Relaxed) == 0) {
        let text = NAMES[place].1;
        let name = Name::new(text.as_bytes());
        // A reference to the C library's version passes over any other.
        let fits = |it: &Symbol| !it.is_namesake() || matches!(text.as_bytes(), [b'_', b'Z', ..]);
        let found = object.default(name).into_iter().chain(object.definitions(name)).find(fits);
        let features =
            cfg_select! { checks_copies => crate::copies::processor_features, _ => || 0 };
        NEXT.0[place].store(found.map_or(0, |it| it.function(features)), Relaxed);
    }
}

/// Finds the next definitions. False if there is no other `malloc`, as in a static program.
pub fn begin() -> bool {
    let mut is_after_us = false;
    // The C library may come before us, if we were linked after it or opened later.
    let mut visit = |object: &Symbols, is_ours: bool, is_libc: bool| {
        if is_after_us || is_libc {
            take_from(object, names::ALL);
        }
        is_after_us |= is_ours;
    };
    cfg_select! {
        checks_copies => {
            for object in crate::copies::Object::all() {
                visit(&object.symbols(), object.is_ours(), object.symbols().is_glibc());
            }
        }
        _ => {
            find_object(|object| -> Option<()> {
                visit(object.table(), object.is_ours(), object.is_libc() && !object.is_ours());
                None
            });
        }
    }
    if NEXT.0[const { place_of("malloc") }].load(Relaxed) == 0 {
        return false;
    }
    bindings::take_none_for_ours();
    let pages = [(&raw const NEXT).addr(), size_of_val(&NEXT), libc::PROT_READ as usize];
    // SAFETY: the table is alone on its pages, and nothing writes it again.
    let _ = unsafe { syscall(libc::SYS_mprotect, pages) };
    true
}

/// As [`begin`]. The runtime may come before us, and its `free` must take `riffle_malloc`'s blocks.
#[cfg(checks_copies)]
pub fn begin_for(sanitizer: &Symbols) {
    take_from(sanitizer, names::API);
    begin();
}

/// What is left to do once the C library may be called.
pub fn finish() {
    #[cfg(checks_copies)]
    crate::copies::give_back();
    if next(const { place_of("_Znwm") }) == 0 {
        withdraw_operators();
    }
}

/// A C++ library that is opened later may bring operators for itself alone, and only the loader
/// knows whose calls go to which. So ours leave our symbol table, unless the program may need them.
fn withdraw_operators() {
    let soname = c"libriffle.so.0";
    let is_wanted = find_object(|object| object.needed().find(|&it| it == soname).map(drop));
    // Behind the C library we were opened later, and nobody's look-up finds ours first.
    find_object(|object| {
        if is_wanted.is_none() && object.is_ours() && object.soname() == Some(soname) {
            // SAFETY: this runs once.
            unsafe { object.withdraw(OPERATOR_NAMES) };
        }
        object.is_libc().then_some(())
    });
}
