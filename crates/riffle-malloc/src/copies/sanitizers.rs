//! Recognising a sanitizer that has an allocator. That is done while the loader relocates us, since
//! its runtime starts before any constructor, and wraps the functions that our own start calls.

use super::loaded::Object;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use riffle_alloc::internal::linux::{Name, Symbols};

const STARTERS: [&str; 5] =
    ["__asan_init", "__hwasan_init", "__lsan_init", "__msan_init", "__tsan_init"];

#[unsafe(link_section = ".data.rel.ro.riffle_next")]
static IS_PRESENT: AtomicBool = AtomicBool::new(false);

/// The loader's name for us, while it is hidden.
static OUR_NAME: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
pub fn is_sanitized() -> bool {
    IS_PRESENT.load(Relaxed)
}

fn defines(object: &Symbols, name: &str) -> bool {
    object.defines(Name::new(name.as_bytes()))
}

fn is_runtime(object: &Symbols, is_program: bool) -> bool {
    let has = |name| defines(object, name);
    // GCC's static runtimes export only the C library's names. An allocator that has one of that
    // library's second names has the others too.
    let has_their_shape = || has("pthread_create") && has("sigaction") && !has("__libc_malloc");
    has("__libc_memalign")
        && has("malloc")
        && (STARTERS.into_iter().any(has) || is_program && has_their_shape())
}

/// Stands aside if a runtime comes before the C library, where alone it would serve `malloc`.
pub fn give_way() {
    let others = Object::all().enumerate().filter(|(_, object)| !object.is_ours());
    let mut ahead = others.map(|(at, it)| (at, it.symbols())).take_while(|(_, it)| !it.is_glibc());
    let Some((at, runtime)) = ahead.find(|(at, it)| is_runtime(it, *at == 0)) else { return };
    crate::interpose::aside::begin_for(&runtime);
    IS_PRESENT.store(true, Relaxed);
    // AddressSanitizer refuses to start behind a library, unless that has no name. Its option for
    // this will not do: the program and the user have the last word on those.
    if defines(&runtime, "__asan_init")
        && let Some(ours) = Object::all().take(at).find(|object| object.is_ours())
    {
        OUR_NAME.store(ours.name.swap(c"".as_ptr().expose_provenance(), Relaxed), Relaxed);
    }
}

/// Called from our constructor, which runs after the runtime's.
pub fn show_our_name() {
    let name = OUR_NAME.swap(0, Relaxed);
    if name != 0 {
        Object::all().find(|it| it.is_ours()).inspect(|ours| ours.name.store(name, Relaxed));
    }
}
