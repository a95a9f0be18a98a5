//! The functions that install a seccomp filter, which a scan must know of beforehand.

use super::stubs::weak_alias;
use riffle_alloc::internal::linux::forward;

// Weak, as a program or a static libc may have its own.
weak_alias!("prctl", forward::prctl);
weak_alias!("syscall", forward::syscall);
