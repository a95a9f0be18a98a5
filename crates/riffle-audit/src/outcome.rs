//! How one mistake fared.

use serde::{Deserialize, Serialize};

/// What came of a mistake, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// The process was ended after the mistake.
    Stopped,
    /// The process went on, but the mistake gained nothing.
    Harmless,
    /// The mistake went through.
    Missed,
    /// The probe died before its mistake or ran out of time, or a correct program cannot run.
    Failed,
}

impl Outcome {
    pub(crate) fn counts(self) -> bool {
        self <= Self::Harmless
    }

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Stopped => "stopped",
            Self::Harmless => "harmless",
            Self::Missed => "MISSED",
            Self::Failed => "FAILED",
        }
    }
}
