//! The functions that install a seccomp filter, which a scan must know of beforehand.

use super::stubs::weak_alias;
use crate::frontend::C;
use riffle_alloc::internal::linux::forward;
use riffle_alloc::internal::{self, Frontend};

impl forward::Watcher for C {
    /// An earlier constructor's filter may kill for opening the configuration file.
    fn before_filter() {
        // A sanitizer's runtime may not be ready, and beside one no file is read.
        if !C.is_sanitized() {
            internal::start(C);
        }
    }
}

// Weak, as a program or a static libc may have its own.
weak_alias!("prctl", forward::prctl::<C>);
weak_alias!("syscall", forward::syscall::<C>);
