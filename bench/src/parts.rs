//! The parts of the results. Each is measured, and rewritten in the docs, on its own.

use crate::jobs::{Group, Job};

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// Real programs, services and the audits: all that the README shows.
    Headline,
    /// Synthetic patterns and hard cases.
    Patterns,
    /// The remaining rows.
    Details,
    Sweep,
    Debugging,
}

impl Part {
    pub const ALL: [Self; 5] =
        [Self::Headline, Self::Patterns, Self::Details, Self::Sweep, Self::Debugging];

    /// What `--only` calls it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Headline => "headline",
            Self::Patterns => "patterns",
            Self::Details => "details",
            Self::Sweep => "sweep",
            Self::Debugging => "debugging",
        }
    }

    pub fn of(job: &Job) -> Self {
        match job.group() {
            Group::Programs | Group::Services => Self::Headline,
            Group::Synthetic | Group::HardCases => Self::Patterns,
            Group::Other => Self::Details,
        }
    }
}
