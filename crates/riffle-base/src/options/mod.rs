//! The settings, and the profiles that preset them.

mod config;
mod listing;
mod parse;
mod pattern;
mod randomness;
mod sources;
mod table;
mod warning;

use crate::addr::MIB;
pub use config::{Config, Unfit};
pub use listing::{Listed, listed_options};
pub use parse::{OptionError, asks_for_trial};
pub use pattern::Program;
pub use sources::Sources;
pub use table::{Help, InForce};
pub use warning::Warning;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Profile {
    Fast,
    Default,
    Strict,
    Compact,
    Debug,
    /// Riffle stands aside.
    Off,
}

/// A name of up to 255 bytes.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Name {
    len: u8,
    bytes: [u8; 255],
}

impl Name {
    const NONE: Self = Self { len: 0, bytes: [0; _] };

    fn new(text: &[u8]) -> Option<Self> {
        let mut name = Self { len: text.len().try_into().ok()?, ..Self::NONE };
        name.bytes[..text.len()].copy_from_slice(text);
        Some(name)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// `table` says what each means.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Options {
    pub profile: Profile,
    pub partitions: usize,
    pub shuffle: usize,
    pub delay: usize,
    pub guard_gap: usize,
    pub wipe: bool,
    pub scan: bool,
    pub copy_check: bool,
    pub read_check: bool,
    pub size_check: bool,
    pub kind_check: bool,
    pub nul_check: bool,
    pub isolate_sizes: bool,
    pub huge_pages: bool,
    pub keep: usize,
    pub limit: usize,
    pub sample: usize,
    /// The least and the most.
    pub guard_sizes: (usize, usize),
    pub guard_budget: usize,
    pub guard_front: bool,
    pub guard_exact: bool,
    pub check_at_exit: bool,
    pub leak_check: bool,
    pub track: usize,
    /// `on_mistake=report`.
    pub is_trial: bool,
    pub log: Name,
    pub seed: Option<u64>,
    pub stats: bool,
    pub help: bool,
}

impl Options {
    pub const DEFAULT: Self = Self {
        profile: Profile::Default,
        partitions: 4,
        shuffle: 20,
        delay: 32,
        guard_gap: MIB,
        wipe: true,
        scan: false,
        copy_check: true,
        read_check: false,
        size_check: true,
        kind_check: false,
        nul_check: false,
        isolate_sizes: false,
        huge_pages: false,
        keep: 40 * MIB,
        limit: usize::MAX,
        sample: 0,
        guard_sizes: (0, usize::MAX),
        guard_budget: 8 * MIB,
        guard_front: false,
        guard_exact: false,
        check_at_exit: false,
        leak_check: false,
        track: 0,
        is_trial: false,
        log: Name::NONE,
        seed: None,
        stats: false,
        help: false,
    };

    pub const fn of(profile: Profile) -> Self {
        let base = Self { profile, ..Self::DEFAULT };
        match profile {
            Profile::Default | Profile::Compact | Profile::Off => base,
            Profile::Fast => Self {
                partitions: 1,
                shuffle: 4,
                delay: 8,
                guard_gap: 16 * MIB,
                wipe: false,
                copy_check: false,
                ..base
            },
            Profile::Strict => Self {
                partitions: 16,
                shuffle: 96,
                delay: 1024,
                scan: true,
                read_check: true,
                kind_check: true,
                nul_check: true,
                isolate_sizes: true,
                check_at_exit: true,
                ..base
            },
            Profile::Debug => {
                Self { nul_check: true, guard_budget: 2048 * MIB, check_at_exit: true, ..base }
            }
        }
    }

    /// Whether any blocks get guard pages of their own.
    #[inline]
    pub fn guards(&self) -> bool {
        self.profile == Profile::Debug || self.sample != 0
    }
}

#[cfg(test)]
mod config_tests;
#[cfg(test)]
mod tests;
