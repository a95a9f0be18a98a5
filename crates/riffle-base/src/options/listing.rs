//! The options as the command's manual pages and completions list them.

use super::table::{ENTRIES, Entry};
use super::{Options, Profile};
use core::fmt::{self, Display};

/// One option.
pub struct Listed(&'static Entry);

/// Every option, in the order of `help`.
pub fn listed_options() -> impl Iterator<Item = Listed> {
    ENTRIES.iter().map(Listed)
}

impl Listed {
    /// What stands before the `=`.
    pub fn name(&self) -> &'static str {
        self.0.name
    }

    /// What it does, in one phrase.
    pub fn meaning(&self) -> &'static str {
        self.0.meaning
    }

    /// The values that it takes, in words.
    pub fn values(&self) -> impl Display {
        self.0.field
    }

    /// Its value in `fast`, `default`, `strict` and `debug`.
    pub fn presets(&self) -> [impl Display; 4] {
        let field = self.0.field;
        let show = |profile| fmt::from_fn(move |f| field.show(Options::of(profile), f));
        [Profile::Fast, Profile::Default, Profile::Strict, Profile::Debug].map(show)
    }
}
