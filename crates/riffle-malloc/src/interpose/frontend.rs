//! The frontend where `malloc` is replaced.

use crate::interpose::aside;
pub(crate) use crate::interpose::aside::unless_aside;
use crate::weak::weak;
use core::ffi::{CStr, c_char, c_int};
use riffle_alloc::internal::{self, Frontend};

weak!(DEFAULT_OPTIONS: Option<&'static c_char> = "riffle_default_options");

#[derive(Clone, Copy)]
pub struct C;

impl Frontend for C {
    // glibc has spare room for the thread-local word of a library that is opened later after all.
    // musl would refuse to open it.
    const LOADED_AT_START: bool = cfg!(target_env = "gnu");
    const MAY_STAND_ASIDE: bool = true;

    fn options(self) -> &'static [u8] {
        // SAFETY: riffle.h defines it as a string.
        DEFAULT_OPTIONS.map_or(b"", |text| unsafe { CStr::from_ptr(text) }.to_bytes())
    }

    fn out_of_memory(self) {
        set_errno(libc::ENOMEM);
    }

    #[cfg(checks_copies)]
    #[inline(always)]
    fn is_sanitized(self) -> bool {
        crate::copies::is_sanitized()
    }

    fn stand_aside(self) -> bool {
        aside::begin()
    }

    fn has_started(self) {
        if internal::stands_aside() { aside::finish() } else { crate::interpose::take_over() }
    }
}

pub fn invalid_argument() {
    set_errno(libc::EINVAL);
}

fn set_errno(error: c_int) {
    // SAFETY: this thread's own.
    unsafe { *libc::__errno_location() = error };
}

/// Starts before `main` even if nothing has allocated, and so before any sandbox is set up.
extern "C" fn at_load() {
    #[cfg(checks_copies)]
    crate::copies::show_our_name();
    internal::start(C);
    if internal::stands_aside() {
        return;
    }
    internal::expect_snapshot();
    #[cfg(target_env = "gnu")]
    crate::interpose::tell_if_bypassed();
}

extern "C" fn at_exit() {
    internal::write_snapshot();
}

#[used]
#[unsafe(link_section = ".init_array.00000")]
static AT_LOAD: extern "C" fn() = at_load;

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;
