//! Making the heap's fork handlers the first on musl's list, for every frontend.
//!
//! The first handlers run last before a fork, so no other can wait, while the heap is locked, for a
//! thread that is waiting for the heap. musl constructs preloaded libraries before all others.

extern "C" fn go_first() {
    if !crate::process::stands_aside() {
        crate::process::watch_forks();
    }
}

/// After libriffle's constructor, which finds out whether Riffle stands aside.
#[used]
#[unsafe(link_section = ".init_array.00001")]
static AT_LOAD: extern "C" fn() = go_first;
