//! A library's own function with a checked name, such as `send@MAIL_1`.
//!
//! Our exports have the C library's versions, so a reference to `MAIL_1` passes them by. That
//! leaves references without a version, and builds whose linker could not give us versions.

use super::loaded::{after_us, ours_if_ahead, processor_features};
use super::next::NAMES;
use super::rebind::{rebind, store};
use riffle_alloc::internal::linux::{Name, Symbol, Symbols};

/// Names that ISO C leaves to programs, so that a function may have one and other parameters.
#[rustfmt::skip]
const UNRESERVED: &[&str] = &[
    "write", "pwrite", "writev", "pwritev", "send", "sendto", "sendmsg",
    "read", "pread", "readv", "preadv", "recv", "recvfrom", "recvmsg",
    "readlink", "readlinkat", "getcwd",
];

/// Gives each namesake the references that it would have had without us.
pub fn give_way() {
    let Some(ours) = ours_if_ahead() else { return };
    if cfg!(versioned_exports) {
        give_way_to_unversioned(ours);
    }
    let rivals = after_us().take_while(|it| !cfg!(versioned_exports) || !it.is_glibc());
    for rival in rivals.filter(|it| it.has_versions() && !it.is_glibc()) {
        for &name in &NAMES {
            // Only references to the C library's version find an old export.
            if cfg!(versioned_exports) && ours.default(name).is_none() {
                continue;
            }
            for namesake in rival.definitions(name).filter(Symbol::is_namesake) {
                let first = after_us().find_map(|object| object.default(name));
                let is_first = first.is_some_and(|first| first.has_version_of(&namesake));
                if cfg!(versioned_exports) && !is_first {
                    continue;
                }
                let is_meant = |reference: &Symbol| {
                    reference.is_called(name)
                        && (reference.has_version_of(&namesake)
                            || is_first && !reference.is_versioned())
                };
                for export in ours.definitions(name) {
                    // SAFETY: what the loader would have bound, and will from now on.
                    unsafe {
                        rebind(address(export), address(namesake), &is_meant);
                        export.made_old().and_then(|change| store(change));
                    }
                }
            }
        }
    }
}

/// A definition without a version may be a wrapper of the C library's function, or another function.
fn give_way_to_unversioned(ours: Symbols) {
    for rival in after_us().take_while(|it| !it.is_glibc()) {
        for &name in &NAMES {
            let Some(theirs) = rival.default(name).filter(|it| !it.is_versioned()) else {
                continue;
            };
            let Some(export) = ours.default(name) else { continue };
            let is_first =
                || after_us().find_map(|it| it.default(name)).map(address) == Some(address(theirs));
            if rival.imports(Name::new(b"dlvsym")) {
                // A wrapper that asks for the C library's version would find ours, which calls it.
                for change in ours.definitions(name).filter_map(|it| it.made_unversioned()) {
                    // SAFETY: references of any version still find it.
                    unsafe { store(change) };
                }
            } else if UNRESERVED.iter().any(|it| theirs.is_called(Name::new(it.as_bytes())))
                && is_first()
            {
                let is_meant = |it: &Symbol| it.is_called(name) && !it.is_versioned();
                // SAFETY: what the loader would have bound, and will from now on.
                unsafe {
                    rebind(address(export), address(theirs), &is_meant);
                    export.made_old().and_then(|change| store(change));
                }
            }
        }
    }
}

fn address(symbol: Symbol) -> usize {
    symbol.function(processor_features)
}
