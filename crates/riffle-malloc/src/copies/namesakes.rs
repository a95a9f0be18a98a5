//! A library's own function with a checked name and a version of its own, such as `send@MAIL_1`.
//!
//! Our exports have the C library's versions, so a reference to `MAIL_1` passes them by. That
//! leaves references without a version, and builds whose linker could not give us versions.

use super::loaded::{after_us, ours_if_ahead, processor_features};
use super::next::NAMES;
use super::rebind::{rebind, store};
use riffle_alloc::internal::linux::Symbol;

/// Gives each namesake the references that it would have had without us.
pub fn give_way() {
    let Some(ours) = ours_if_ahead() else { return };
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

fn address(symbol: Symbol) -> usize {
    symbol.function(processor_features)
}
