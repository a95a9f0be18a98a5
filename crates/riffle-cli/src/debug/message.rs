//! What a process says to the command. The library's side of this is its `report/collected.rs`.

pub enum Subject {
    Note,
    Report,
    /// A report that cannot be suppressed, as its process cannot go on.
    Fatal,
    Counts,
}

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Verdict {
    Taken = b't',
    Suppressed = b's',
}

pub struct Message<'a> {
    pub subject: Subject,
    pub sender: u32,
    /// As they would be in a log.
    pub lines: Vec<&'a str>,
    /// The library's name for a report, and how often that has come again.
    pub counts: Vec<(u64, u64)>,
    /// If not, the process died while it wrote this, or outlived the run.
    pub is_whole: bool,
}

impl<'a> Message<'a> {
    /// `text` is what follows the secret.
    pub fn parse(text: &'a str, sender: u32) -> Option<Self> {
        let (subject, rest) = text.strip_prefix('\n')?.split_once('\n')?;
        let subject = match subject {
            "note" => Subject::Note,
            "report" => Subject::Report,
            "fatal" => Subject::Fatal,
            "counts" => Subject::Counts,
            _ => return None,
        };
        let count = |line: &str| {
            let (key, repeats) = line.strip_prefix("key ")?.split_once(' ')?;
            key.parse().ok().zip(repeats.parse().ok())
        };
        let lines = rest.trim_end_matches('\0').split('\n');
        Some(Self {
            subject,
            sender,
            counts: lines.clone().filter_map(count).collect(),
            lines: lines.filter(|line| line.starts_with("riffle: ")).collect(),
            is_whole: rest.ends_with('\0'),
        })
    }
}
