//! What this project's other crates need. It is not a stable interface: they pin our version.

pub use crate::beacon::Beacon;
pub use crate::block::Figures;
pub use crate::call::{Call, Claim, Site};
pub use crate::heap::Bounds;
pub use crate::options::{
    Config, Listed, OptionError, Options, Profile, asks_for_trial, listed_options,
};
pub use crate::os::{environment, page_size};
pub use crate::process::{
    Frontend, LONG_WRITE, allocate, bounds, bytes_left, checks_copies, checks_read_counts,
    debugging, expect_snapshot, figures, free, has_cache, note_written, plainly_fits,
    report_access, resize, stands_aside, start, trim, tune, usable_size, write_snapshot,
};
pub use crate::report::{Buffered, fatal, say};
pub use crate::retention::Tuning;
pub use crate::tracking::Sample;

riffle_base::if_glibc! {
    /// What replacing glibc's malloc takes.
    pub mod glibc {
        pub use crate::glibc::{apart_from_forks, register_fork_handlers, serve_libc};
        pub use crate::os::glibc::{ForkHandler, is_at_least};
    }
}

riffle_base::if_linux! {
    /// The loaded objects, and system calls that nothing can wrap.
    pub mod linux {
        pub use crate::os::{PageAligned, forward};
        pub use crate::os::{Name, Object, Symbol, Symbols, dynamic_entries, find_object, syscall};
    }
}

/// The first mistake in a string of options.
pub fn check_options(text: &[u8]) -> Result<(), OptionError<'_>> {
    let mut first = None;
    crate::options::Options::parse(&[text], &mut |error| _ = first.get_or_insert(error));
    first.map_or(Ok(()), Err)
}
