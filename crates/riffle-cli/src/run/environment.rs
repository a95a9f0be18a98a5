//! Merges the command line into the inherited `RIFFLE_OPTIONS` and `LD_PRELOAD`.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::Profile;
use crate::elf::{self, Image};
use crate::message::{Failure, Status};

pub const OPTIONS: &str = "RIFFLE_OPTIONS";

/// The inherited options, then the command line's, which win because they come later.
pub fn options(profile: Option<Profile>, settings: &[String]) -> Result<OsString, Failure> {
    let inherited = env::var_os(OPTIONS).unwrap_or_default();
    check(&inherited, OPTIONS)?;

    let profile = profile
        .and_then(|profile| profile.to_possible_value())
        .map(|value| format!("profile={}", value.get_name()));
    let mut parts = vec![inherited];
    parts.extend(profile.iter().chain(settings).map(OsString::from));
    parts.retain(|part| !part.is_empty());
    let trimmed = parts.iter().map(|part| without_trailing_comma(part));
    let merged = trimmed.collect::<Vec<_>>().join(OsStr::new(","));
    check(&merged, "--option")?;
    Ok(merged)
}

pub fn turn_riffle_off(options: &OsStr) -> bool {
    use riffle_alloc::internal::{Options, Profile};
    Options::parse(&[options.as_bytes()], &mut drop).profile == Profile::Off
}

fn without_trailing_comma(options: &OsStr) -> &OsStr {
    let bytes = options.as_bytes().trim_ascii_end();
    OsStr::from_bytes(bytes.strip_suffix(b",").unwrap_or(bytes))
}

fn check(options: &OsStr, source: &str) -> Result<(), Failure> {
    riffle_alloc::internal::check_options(options.as_bytes())
        .map_err(|error| Failure::new(Status::Usage, format!("{source}: {error}")))
}

/// The entries of `LD_PRELOAD`, less any copy of Riffle: a process needs only one.
pub fn inherited_preloads() -> Vec<PathBuf> {
    let list = env::var_os("LD_PRELOAD").unwrap_or_default();
    list.as_bytes()
        .split(|byte| b" :".contains(byte))
        .filter(|entry| !entry.is_empty())
        .map(|entry| PathBuf::from(OsStr::from_bytes(entry)))
        .filter(|entry| !is_riffle(entry))
        .collect()
}

fn is_riffle(path: &Path) -> bool {
    elf::map(path)
        .is_ok_and(|bytes| Image::parse(&bytes).is_ok_and(|image| image.contains_riffle()))
}

/// Riffle goes first, since the first definition of malloc is the one that is used.
pub fn preload_list(library: &Path, others: &[PathBuf]) -> OsString {
    let mut list = library.as_os_str().to_owned();
    for other in others {
        list.push(":");
        list.push(other);
    }
    list
}
