//! The other ways into glibc's heap, and the settings that it takes from the environment.

mod lookups;
mod names;
mod popen;
mod tunables;

pub use lookups::tell_if_bypassed;

pub fn take_over() {
    riffle_alloc::internal::glibc::serve_libc();
    // Later, this might be a child in which the loader's lock is held for good.
    popen::next();
    lookups::redirect();
    tunables::apply();
}
