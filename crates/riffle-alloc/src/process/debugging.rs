//! What a frontend needs for the checks that only `profile=debug` makes.

use super::guarding;
use crate::addr::Addr;
use crate::call::Call;
use crate::heap::Bounds;

pub use crate::report::is_debugging as is_on;
pub use riffle_diagnosis::warnings::{check_size, warn};

/// Notes that an aligned `new` has returned `block`, which may be null.
#[cold]
pub fn note_aligned_new(block: *const u8, align: usize) {
    let at = Addr::of(block);
    guarding::holding(at).inspect(|guarded| guarded.note_aligned_new(at, align));
}

/// Reports an aligned `delete` of a guarded block whose `new` had another alignment, or none.
#[cold]
pub fn check_aligned_delete(block: *const u8, align: usize, call: Call) {
    let at = Addr::of(block);
    guarding::holding(at).inspect(|guarded| guarded.check_aligned_delete(at, align, call));
}

/// The guarded block that is nearest to `at`. All other memory counts as foreign.
pub fn guarded_bounds(at: usize) -> Bounds {
    let at = Addr::new(at);
    guarding::holding(at).map_or(Bounds::Foreign, |guarded| guarding::bounds(guarded, at))
}

/// Whether the page that holds `at` can be read. Makes a system call.
pub fn is_readable(at: usize) -> bool {
    riffle_diagnosis::system::is_readable(Addr::new(at))
}
