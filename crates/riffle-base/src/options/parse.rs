//! From `name=value,...` to [`Options`].

use super::table::{self, ENTRIES, Entry, Field};
use super::{Options, Profile};
use core::fmt;

const LONGEST: usize = 1024;

/// Why a string of options was refused.
pub struct OptionError<'a>(Cause<'a>);

enum Cause<'a> {
    TooLong(usize),
    UnknownName(&'a [u8]),
    BadValue(&'static Entry, &'a [u8]),
}

fn items(text: &[u8]) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
    let items = text.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
    items.filter(|item| !item.is_empty()).map(|item| {
        let mut parts = item.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
        (parts.next().unwrap_or_default(), parts.next())
    })
}

fn lookup(name: &[u8]) -> Option<&'static Entry> {
    ENTRIES.iter().find(|entry| name.eq_ignore_ascii_case(entry.name.as_bytes()))
}

impl Options {
    /// Reads `sources` in order, a later value replacing an earlier one, over the last profile
    /// that any of them names.
    ///
    /// Each mistake goes to `complain` and is left out. After one, the last source may only
    /// add protection: half of what somebody meant must not be weaker than none of it.
    pub fn parse<'a>(sources: &[&'a [u8]], complain: &mut dyn FnMut(OptionError<'a>)) -> Self {
        let all =
            || sources.iter().filter(|text| text.len() <= LONGEST).flat_map(|text| items(text));
        let named = all()
            .filter(|(name, _)| lookup(name).is_some_and(|e| matches!(e.field, Field::Profile)))
            .filter_map(|(_, value)| table::profile(value?));
        let mut options = Self::of(named.last().unwrap_or(Profile::Default));
        let mut mistaken = false;
        let mut refuse = |cause| {
            mistaken = true;
            complain(OptionError(cause));
        };
        for text in sources.iter().filter(|text| text.len() > LONGEST) {
            refuse(Cause::TooLong(text.len()));
        }
        for (name, value) in all() {
            match lookup(name) {
                None => refuse(Cause::UnknownName(name)),
                Some(entry) if entry.field.set(&mut options, value).is_none() => {
                    refuse(Cause::BadValue(entry, value.unwrap_or_default()));
                }
                Some(_) => {}
            }
        }
        // Old pointers in freed memory would pass to its next owner, and keep other blocks waiting.
        options.wipe |= options.scan;
        match sources {
            [earlier @ .., _] if mistaken => {
                options.no_weaker_than(&Self::parse(earlier, &mut drop))
            }
            _ => options,
        }
    }

    fn no_weaker_than(self, floor: &Self) -> Self {
        let is_stronger = matches!(self.profile, Profile::Strict | Profile::Debug);
        let guarding = if floor.guards() { floor } else { &self };
        Self {
            profile: if is_stronger && floor.profile != Profile::Debug {
                self.profile
            } else {
                floor.profile
            },
            sample: guarding.sample,
            guard_sizes: guarding.guard_sizes,
            guard_budget: self.guard_budget.max(floor.guard_budget),
            check_at_exit: self.check_at_exit || floor.check_at_exit,
            is_trial: self.is_trial && floor.is_trial,
            partitions: self.partitions.max(floor.partitions),
            copy_check: self.copy_check || floor.copy_check,
            read_check: self.read_check || floor.read_check,
            shuffle: self.shuffle.max(floor.shuffle),
            delay: self.delay.max(floor.delay),
            guard_gap: self.guard_gap.min(floor.guard_gap),
            wipe: self.wipe || floor.wipe,
            scan: self.scan || floor.scan,
            size_check: self.size_check || floor.size_check,
            kind_check: self.kind_check || floor.kind_check,
            nul_check: self.nul_check || floor.nul_check,
            isolate_sizes: self.isolate_sizes || floor.isolate_sizes,
            limit: self.limit.min(floor.limit),
            seed: floor.seed,
            ..self
        }
    }
}

/// Text from outside, cut short and escaped so that it stays on one line.
struct Quoted<'a>(&'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (shown, rest) = self.0.split_at(self.0.len().min(40));
        write!(f, "'{}{}'", shown.escape_ascii(), if rest.is_empty() { "" } else { "..." })
    }
}

impl fmt::Display for OptionError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Cause::TooLong(len) => {
                write!(f, "the options are too long: {len} bytes, and the most is {LONGEST}")
            }
            Cause::BadValue(Entry { name, field, .. }, value) => {
                write!(f, "bad value {} for option {name}: use {field}", Quoted(value))
            }
            Cause::UnknownName(name) => {
                write!(f, "unknown option {}: use one of", Quoted(name))?;
                ENTRIES.iter().try_for_each(|entry| write!(f, " {}", entry.name))
            }
        }
    }
}

impl fmt::Debug for OptionError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
