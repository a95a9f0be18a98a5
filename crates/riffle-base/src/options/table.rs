//! Each option's name, values and meaning.

use super::{Name, Options, Profile};
use crate::addr::{KIB, MIB};
use core::fmt;

const PROFILES: [(&str, Profile); 6] = [
    ("fast", Profile::Fast),
    ("default", Profile::Default),
    ("strict", Profile::Strict),
    ("compact", Profile::Compact),
    ("debug", Profile::Debug),
    ("off", Profile::Off),
];

/// The values that an option takes, and where it keeps one.
#[derive(Clone, Copy)]
pub enum Field {
    Profile,
    Seed,
    GuardSizes,
    OnMistake,
    Log,
    Switch(fn(&mut Options) -> &mut bool),
    Count(fn(&mut Options) -> &mut usize, usize, usize),
    /// The bounds are in MiB.
    Bytes(fn(&mut Options) -> &mut usize, usize, usize),
}

pub struct Entry {
    pub name: &'static str,
    pub field: Field,
    pub meaning: &'static str,
}

const ANY: usize = usize::MAX;

const fn entry(name: &'static str, field: Field, meaning: &'static str) -> Entry {
    Entry { name, field, meaning }
}

#[rustfmt::skip]
pub static ENTRIES: [Entry; 29] = [
    entry("profile", Field::Profile, "a preset of the options below"),
    entry("partitions", Field::Count(|o| &mut o.partitions, 1, 64), "how many separate heaps the program's call sites are spread over"),
    entry("shuffle", Field::Count(|o| &mut o.shuffle, 2, 4096), "how many places a new block is drawn from"),
    entry("delay", Field::Count(|o| &mut o.delay, 1, 4096), "the length of the quarantine: how many more frees a freed block waits for"),
    entry("scan", Field::Switch(|o| &mut o.scan), "reuse no freed block until a scan of the process has found no pointer into it; turns wipe on"),
    entry("guard_gap", Field::Bytes(|o| &mut o.guard_gap, 1, 32), "the longest run of small blocks without a guard page"),
    entry("wipe", Field::Switch(|o| &mut o.wipe), "wipe and check freed blocks over 4 KiB, as smaller ones always are"),
    entry("copy_check", Field::Switch(|o| &mut o.copy_check), "stop a memcpy or the like that would pass the end of a block"),
    entry("read_check", Field::Switch(|o| &mut o.read_check), "with copy_check, stop a read, recv or fread whose count exceeds its block, whatever would arrive"),
    entry("size_check", Field::Switch(|o| &mut o.size_check), "stop a sized free with the wrong size"),
    entry("kind_check", Field::Switch(|o| &mut o.kind_check), "stop mix-ups of malloc, new and new[]"),
    entry("nul_check", Field::Switch(|o| &mut o.nul_check), "stop a lone NUL just past a block, instead of absorbing it"),
    entry("isolate_sizes", Field::Switch(|o| &mut o.isolate_sizes), "keep the addresses of small blocks from blocks of another size, unless memory runs out"),
    entry("huge_pages", Field::Switch(|o| &mut o.huge_pages), "ask for transparent huge pages for small blocks"),
    entry("keep", Field::Bytes(|o| &mut o.keep, 0, ANY), "how much freed memory an idle process may keep for reuse"),
    entry("limit", Field::Bytes(|o| &mut o.limit, 1, ANY), "fail allocations that would map more than this"),
    entry("on_mistake", Field::OnMistake, "report carries on after a mistake; for trials, as it WEAKENS protection"),
    entry("log", Field::Log, "where reports go, in place of standard error"),
    entry("check_at_exit", Field::Switch(|o| &mut o.check_at_exit), "look for damage past the end of every block, and in freed memory, at exit"),
    entry("leak_check", Field::Switch(|o| &mut o.leak_check), "at exit, report the blocks that nothing points to; profile=debug gives their stacks"),
    entry("track", Field::Bytes(|o| &mut o.track, 0, ANY), "record the stack of about one allocation in this many bytes, for riffle heap; 0 for none"),
    entry("sample", Field::Count(|o| &mut o.sample, 0, 1_000_000_000), "guard about one allocation in this many, as profile=debug guards all; 0 for none"),
    entry("guard_sizes", Field::GuardSizes, "guard only blocks of these sizes"),
    entry("guard_budget", Field::Bytes(|o| &mut o.guard_budget, 1, ANY), "the most memory in guarded blocks"),
    entry("guard_front", Field::Switch(|o| &mut o.guard_front), "put a guarded block against the guard page before it, not the one after"),
    entry("guard_exact", Field::Switch(|o| &mut o.guard_exact), "give up malloc's alignment, so that a guarded block ends just at its guard page"),
    entry("seed", Field::Seed, "replay a single-threaded layout; UNSAFE, for debugging only"),
    entry("stats", Field::Switch(|o| &mut o.stats), "print a summary at exit"),
    entry("help", Field::Switch(|o| &mut o.help), "print the options in force at the start"),
];

pub fn profile(name: &[u8]) -> Option<Profile> {
    PROFILES.iter().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes())).map(|p| p.1)
}

fn number(digits: &[u8]) -> Option<u64> {
    let (digits, radix) = match digits {
        [b'0', b'x' | b'X', rest @ ..] => (rest, 16),
        _ => (digits, 10),
    };
    u64::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}

fn bytes(text: &[u8]) -> Option<usize> {
    let (digits, unit) =
        text.split_at(text.iter().position(|byte| !byte.is_ascii_digit()).unwrap_or(text.len()));
    let is = |rest: &[u8], word: &[u8]| rest.eq_ignore_ascii_case(word);
    let shift = match unit.trim_ascii() {
        [] | [b'b' | b'B'] => 0,
        [letter, rest @ ..] if rest.is_empty() || is(rest, b"b") || is(rest, b"ib") => {
            10 + 10 * b"kmgt".iter().position(|&known| known == letter.to_ascii_lowercase())?
        }
        _ => return None,
    };
    number(digits)?.checked_mul(1 << shift)?.try_into().ok()
}

/// `N`, or `LEAST-MOST` with either left out.
fn sizes(text: &[u8]) -> Option<(usize, usize)> {
    let Some(dash) = text.iter().position(|&byte| byte == b'-') else {
        return bytes(text).map(|size| (size, size));
    };
    let bound = |text: &[u8], open| if text.is_empty() { Some(open) } else { bytes(text) };
    let (least, most) =
        (bound(text[..dash].trim_ascii(), 0)?, bound(text[dash + 1..].trim_ascii(), ANY)?);
    (least <= most).then_some((least, most))
}

const ON_MISTAKE: [&str; 2] = ["abort", "report"];

fn switch(text: &[u8]) -> Option<bool> {
    let among = |words: [&str; 4]| words.iter().any(|w| text.eq_ignore_ascii_case(w.as_bytes()));
    let on = among(["1", "on", "true", "yes"]);
    (on || among(["0", "off", "false", "no"])).then_some(on)
}

impl Field {
    /// Stores `value`, or changes nothing and returns `None`. A switch alone means on.
    pub fn set(self, options: &mut Options, value: Option<&[u8]>) -> Option<()> {
        match self {
            Self::Profile => options.profile = profile(value?)?,
            Self::Seed => options.seed = Some(number(value?)?),
            Self::GuardSizes => options.guard_sizes = sizes(value?)?,
            Self::OnMistake => {
                let value = value?;
                options.is_trial =
                    ON_MISTAKE.iter().position(|it| value.eq_ignore_ascii_case(it.as_bytes()))?
                        == 1;
            }
            Self::Log => options.log = Name::new(value?)?,
            Self::Switch(field) => *field(options) = value.map_or(Some(true), switch)?,
            Self::Count(field, least, most) => {
                let count = number(value?)?.try_into().ok();
                *field(options) = count.filter(|count| (least..=most).contains(count))?;
            }
            Self::Bytes(field, least, most) => {
                let range = least * MIB..=most.saturating_mul(MIB);
                *field(options) = bytes(value?).filter(|bytes| range.contains(bytes))?;
            }
        }
        Some(())
    }

    fn differs(self, mut one: Options, mut other: Options) -> bool {
        match self {
            Self::Profile => one.profile != other.profile,
            Self::Seed => one.seed != other.seed,
            Self::GuardSizes => one.guard_sizes != other.guard_sizes,
            Self::OnMistake => one.is_trial != other.is_trial,
            Self::Log => one.log != other.log,
            Self::Switch(field) => field(&mut one) != field(&mut other),
            Self::Count(field, ..) | Self::Bytes(field, ..) => field(&mut one) != field(&mut other),
        }
    }

    pub fn show(self, mut options: Options, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Profile => f.write_str(PROFILES[options.profile as usize].0),
            Self::Seed => match options.seed {
                Some(seed) => write!(f, "{seed}"),
                None => f.write_str("(none)"),
            },
            Self::GuardSizes => match options.guard_sizes {
                (least, ANY) => write!(f, "{least}-"),
                (least, most) => write!(f, "{least}-{most}"),
            },
            Self::OnMistake => f.write_str(ON_MISTAKE[usize::from(options.is_trial)]),
            Self::Log => match options.log.as_bytes() {
                [] => f.write_str("(none)"),
                name => write!(f, "{}", name.escape_ascii()),
            },
            Self::Switch(field) => write!(f, "{}", u8::from(*field(&mut options))),
            Self::Count(field, ..) => write!(f, "{}", field(&mut options)),
            Self::Bytes(field, ..) => match *field(&mut options) {
                ANY => f.write_str("(none)"),
                0 => f.write_str("0"),
                bytes if bytes % MIB == 0 => write!(f, "{}M", bytes / MIB),
                bytes if bytes % KIB == 0 => write!(f, "{}K", bytes / KIB),
                bytes => write!(f, "{bytes}"),
            },
        }
    }
}

/// The valid choices.
impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Profile => f.write_str("fast, default, strict, compact, debug or off"),
            Self::Seed => f.write_str("a whole number below 2^64"),
            Self::GuardSizes => f.write_str("a size or a range, such as 24, 100-4K or 1M-"),
            Self::OnMistake => f.write_str("abort or report"),
            Self::Log => f.write_str("a file, syslog or syslog:SOCKET, in up to 255 bytes"),
            Self::Switch(_) => f.write_str("0 or 1"),
            Self::Count(_, least, most) => write!(f, "{least} to {most}"),
            Self::Bytes(_, 0, ANY) => f.write_str("a size, such as 512K or 2G"),
            Self::Bytes(_, least, ANY) => write!(f, "a size from {least}M, such as 512M or 2G"),
            Self::Bytes(_, least, most) => write!(f, "a size from {least}M to {most}M"),
        }
    }
}

/// Every option, with the value that it has here.
pub struct Help(pub Options);

impl fmt::Display for Help {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("options, as in RIFFLE_OPTIONS=profile=strict,limit=512M; the values now:")?;
        ENTRIES.iter().try_for_each(|Entry { name, field, meaning }| {
            write!(f, "\n  {name}=")?;
            field.show(self.0, f)?;
            write!(f, "\n      {meaning} ({field})")
        })
    }
}

/// The profile and the options that differ from its own, as `RIFFLE_OPTIONS` would have them.
pub struct InForce<'a>(pub &'a Options);

impl fmt::Display for InForce<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let preset = Options::of(self.0.profile);
        f.write_str("profile=")?;
        Field::Profile.show(*self.0, f)?;
        for Entry { name, field, .. } in &ENTRIES {
            if field.differs(*self.0, preset) {
                write!(f, ",{name}=")?;
                field.show(*self.0, f)?;
            }
        }
        Ok(())
    }
}
