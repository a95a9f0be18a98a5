//! What is said about a mistake in one of a process's sources of options.

use super::OptionError;
use core::fmt;

/// A mistake, and what comes of it.
pub struct Warning<'a> {
    /// Its number, if the mistake is in the configuration file.
    pub line: Option<usize>,
    pub(super) cancels_trial: bool,
    pub(super) fault: Fault<'a>,
}

pub(super) enum Fault<'a> {
    Option(OptionError<'a>),
    /// Its text is not shown: a file that was named in error may hold secrets.
    Malformed,
    RelativeLog,
    /// Stands for this line and all later ones.
    TooMany,
}

impl fmt::Display for Warning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // First, as the cause may end in a long list.
        if self.cancels_trial {
            f.write_str("on_mistake=report is cancelled, so mistakes will abort: ")?;
        }
        f.write_str(match &self.fault {
            Fault::Option(error) => return error.fmt(f),
            Fault::Malformed => {
                "the line is not PROGRAM: OPTIONS, with one name or absolute path, or * for all; \
                 put an unusual name in quotes"
            }
            Fault::RelativeLog => "in this file, log takes syslog or a path that starts with /",
            Fault::TooMany => "more mistakes from here on: riffle check --config lists them",
        })
    }
}
