//! What the Windows and POSIX layers share.

use super::platform::{last_error, set_last_error};
use super::{abort, write_error};

/// A value alone on its pages, unless they are larger than is usual: `protect` then refuses it.
#[cfg_attr(any(windows, target_arch = "x86", target_arch = "x86_64"), repr(C, align(4096)))]
#[cfg_attr(not(any(windows, target_arch = "x86", target_arch = "x86_64")), repr(C, align(16384)))]
pub struct PageAligned<T>(pub T);

/// Leaves `errno`, or Windows' last error, as it was: programs allocate between a call that fails
/// and asking why.
#[inline]
pub fn quietly<R>(calls: impl FnOnce() -> R) -> R {
    let error = last_error();
    let result = calls();
    set_last_error(error);
    result
}

/// A secret key. Called once, at start-up.
pub fn entropy() -> [u8; 32] {
    let mut key = [0; 32];
    if quietly(|| getrandom::fill(&mut key)).is_err() {
        write_error(b"riffle: the system gives no random bytes\n");
        abort();
    }
    key
}

/// The name of one of our environment variables, as a C string.
pub fn terminated(name: &str) -> [u8; 32] {
    let mut bytes = [0; 32];
    bytes[..31][..name.len()].copy_from_slice(name.as_bytes());
    bytes
}

/// These systems do not say.
#[inline]
pub fn is_only_thread() -> bool {
    false
}
