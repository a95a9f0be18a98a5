//! The names that replace the C and C++ libraries'.

pub mod aside;
mod bindings;
mod c;
mod cxx;
mod cxx_runtime;
#[cfg(target_env = "gnu")]
mod glibc;
mod info;
mod sandbox;
mod stubs;
mod tokens;

/// Fits the library into the process, as soon as the heap has started.
pub fn take_over() {
    bindings::look();
    #[cfg(target_env = "gnu")]
    glibc::take_over();
    #[cfg(checks_copies)]
    if riffle_alloc::internal::debugging::is_on() {
        crate::copies::watch_calls();
    }
}

#[cfg(target_env = "gnu")]
pub use glibc::tell_if_bypassed;
