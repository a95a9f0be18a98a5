//! Making the heap's fork handlers the first on musl's list, for every frontend.
//!
//! The first handlers run last before a fork, so no other can wait, while the heap is locked, for a
//! thread that is waiting for the heap. musl constructs preloaded libraries before all others.

extern "C" fn go_first() {
    crate::process::watch_forks();
}

#[used]
#[unsafe(link_section = ".init_array.00000")]
static AT_LOAD: extern "C" fn() = go_first;
