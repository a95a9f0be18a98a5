//! From `name=value,...` to [`Options`].

use super::pattern::find;
use super::table::{ENTRIES, Entry};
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

/// A name, and what follows its `=`.
type Item<'a> = (&'a [u8], Option<&'a [u8]>);

type Reader<'a> = dyn FnMut(&[u8]) + 'a;

fn items(text: &[u8]) -> impl Iterator<Item = Item<'_>> {
    let items = text.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
    items.filter(|item| !item.is_empty()).map(|item| {
        let mut parts = item.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
        (parts.next().unwrap_or_default(), parts.next())
    })
}

fn lookup(name: &[u8]) -> Option<&'static Entry> {
    ENTRIES.iter().find(|entry| name.eq_ignore_ascii_case(entry.name.as_bytes()))
}

/// `None` if the item is sound.
fn mistake<'a>((name, value): Item<'a>) -> Option<Cause<'a>> {
    let Some(entry) = lookup(name) else { return Some(Cause::UnknownName(name)) };
    let is_taken = entry.field.set(&mut { Options::DEFAULT }, value).is_some();
    (!is_taken).then(|| Cause::BadValue(entry, value.unwrap_or_default()))
}

pub(super) fn mistakes(text: &[u8]) -> impl Iterator<Item = OptionError<'_>> {
    let too_long = (text.len() > LONGEST).then_some(Cause::TooLong(text.len()));
    let read = if too_long.is_some() { b"" } else { text };
    too_long.into_iter().chain(items(read).filter_map(mistake)).map(OptionError)
}

/// Whether its writer seems to want `on_mistake=report`, even if the typo is in those words.
pub fn asks_for_trial(text: &[u8]) -> bool {
    let wish = |item @ (name, value): Item<'_>| {
        let has = |word: &[u8]| {
            [name, value.unwrap_or_default()].iter().any(|it| find(it, word).is_some())
        };
        let is_about_it = match mistake(item) {
            None => name.eq_ignore_ascii_case(b"on_mistake"),
            Some(_) => {
                has(b"mistake") || value.is_some_and(|it| it.eq_ignore_ascii_case(b"report"))
            }
        };
        is_about_it.then(|| !has(b"abort"))
    };
    items(text).filter_map(wish).last() == Some(true)
}

impl Options {
    /// Reads `sources` in order, a later value replacing an earlier one, over the last profile
    /// that any of them names.
    ///
    /// Each mistake goes to `complain` and is left out. After one, the last source may only
    /// add protection: half of what somebody meant must not be weaker than none of it.
    pub fn parse<'a>(sources: &[&'a [u8]], complain: &mut dyn FnMut(OptionError<'a>)) -> Self {
        let mut mistaken = false;
        for error in sources.iter().flat_map(|text| mistakes(text)) {
            mistaken = true;
            complain(error);
        }
        let options = Self::of_texts(sources);
        match sources {
            [earlier @ .., _] if mistaken => {
                options.no_weaker_than(&Self::parse(earlier, &mut drop))
            }
            _ => options,
        }
    }

    pub(super) fn of_texts(texts: &[&[u8]]) -> Self {
        Self::of_each(&|read| texts.iter().for_each(|text| read(text)))
    }

    /// What is sound in the texts that `each` shows its argument, with no regard to the rest.
    pub(super) fn of_each(each: &dyn Fn(&mut Reader<'_>)) -> Self {
        let apply = |options: &mut Self| {
            each(&mut |text| {
                for (name, value) in items(text).filter(|_| text.len() <= LONGEST) {
                    lookup(name).and_then(|entry| entry.field.set(options, value));
                }
            });
        };
        // The first round only finds the profile.
        let mut options = Self::DEFAULT;
        apply(&mut options);
        options = Self::of(options.profile);
        apply(&mut options);
        // Old pointers in freed memory would pass to its next owner, and keep other blocks waiting.
        options.wipe |= options.scan;
        options
    }

    pub(super) fn no_weaker_than(self, floor: &Self) -> Self {
        let profile = match (self.profile, floor.profile) {
            (_, Profile::Debug) => Profile::Debug,
            (own @ (Profile::Strict | Profile::Debug), _) | (own, Profile::Off) => own,
            (_, floors) => floors,
        };
        let guarding = if floor.guards() { floor } else { &self };
        Self {
            profile,
            sample: guarding.sample,
            guard_sizes: guarding.guard_sizes,
            guard_budget: self.guard_budget.max(floor.guard_budget),
            is_trial: self.is_trial && floor.is_trial,
            limit: self.limit.min(floor.limit),
            seed: floor.seed,
            ..self.with_defences_of(floor)
        }
    }

    /// Each defence at the stronger of its two settings.
    pub(super) fn with_defences_of(self, other: &Self) -> Self {
        Self {
            check_at_exit: self.check_at_exit || other.check_at_exit,
            partitions: self.partitions.max(other.partitions),
            copy_check: self.copy_check || other.copy_check,
            read_check: self.read_check || other.read_check,
            shuffle: self.shuffle.max(other.shuffle),
            delay: self.delay.max(other.delay),
            guard_gap: self.guard_gap.min(other.guard_gap),
            wipe: self.wipe || other.wipe,
            scan: self.scan || other.scan,
            size_check: self.size_check || other.size_check,
            kind_check: self.kind_check || other.kind_check,
            nul_check: self.nul_check || other.nul_check,
            isolate_sizes: self.isolate_sizes || other.isolate_sizes,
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
