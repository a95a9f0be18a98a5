//! What becomes of each message: it is suppressed, counted as a repeat, or shown.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};
use std::path::PathBuf;

use super::bugs::Bugs;
use super::fold;
use super::json::Json;
use super::message::{Message, Subject, Verdict};
use super::report::{Frame, Part, Report};
use super::summary::{Tally, counted};
use super::suppressions::Suppressions;
use crate::message::say;
use crate::symbolize::{Live, printable};

/// How stacks are shown.
#[derive(Clone, Copy)]
pub enum Style {
    Folded,
    Whole,
    Raw,
}

pub struct Collector {
    names: Live,
    suppressions: Suppressions,
    json: Option<Json>,
    style: Style,
    bugs: Bugs,
    /// By the library's name for a report, its bug; none if it was suppressed.
    fates: HashMap<u64, Option<usize>>,
    notes: HashSet<String>,
    tally: Tally,
}

fn line(text: &str) -> String {
    printable(text) + "\n"
}

/// A broken stream must not change the exit status.
fn show(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

impl Style {
    fn text(self, report: &Report<'_>) -> String {
        let frames = |frames: &[Frame<'_>]| match self {
            Self::Folded => fold::folded(frames),
            Self::Whole => frames.iter().map(Frame::text).collect(),
            Self::Raw => frames.iter().map(|frame| line(frame.raw)).collect(),
        };
        let parts = report.parts.iter().map(|part| match part {
            Part::Line(text) => line(text),
            Part::Stack(stack) => line(stack.heading) + &frames(&stack.frames),
        });
        parts.collect()
    }
}

impl Collector {
    pub fn new(
        places: Vec<PathBuf>,
        suppressions: Suppressions,
        json: Option<Json>,
        style: Style,
    ) -> Self {
        Self {
            names: Live::new(places),
            suppressions,
            json,
            style,
            bugs: Bugs::default(),
            fates: HashMap::new(),
            notes: HashSet::new(),
            tally: Tally::default(),
        }
    }

    pub fn take(&mut self, message: Message<'_>) -> Verdict {
        match message.subject {
            Subject::Report | Subject::Fatal => return self.take_report(&message),
            Subject::Note => message.lines.iter().for_each(|note| self.take_note(note)),
            Subject::Counts => {
                for (key, repeats) in message.counts {
                    match self.fates.get(&key) {
                        Some(&Some(bug)) => self.bugs.all[bug].repeats += repeats,
                        Some(None) => self.tally.suppressed += repeats,
                        None => {}
                    }
                }
            }
        }
        Verdict::Taken
    }

    /// Every process of a run may have the same to say.
    fn take_note(&mut self, note: &str) {
        if self.notes.insert(note.into()) {
            self.tally.heed(note);
            show(&line(note));
        }
    }

    fn take_report(&mut self, message: &Message<'_>) -> Verdict {
        let report = Report::parse(&message.lines, &mut |it| self.names.calls(it, message.sender));
        let Some(report) = report else { return Verdict::Taken };
        let is_covered = self.suppressions.cover(&report);
        let fate = if is_covered && !matches!(message.subject, Subject::Fatal) {
            self.tally.suppressed += 1;
            None
        } else {
            self.tally.leaked_bytes += report.leak().map_or(0, |leak| leak.bytes);
            let (bug, is_first) = self.bugs.count(&report, message.sender);
            if is_first {
                self.publish(&report, message, is_covered);
            }
            Some(bug)
        };
        self.fates.extend(message.counts.iter().map(|&(key, _)| (key, fate)));
        fate.map_or(Verdict::Suppressed, |_| Verdict::Taken)
    }

    fn publish(&mut self, report: &Report<'_>, message: &Message<'_>, is_covered: bool) {
        let mut text = self.style.text(report);
        if !message.is_whole {
            text += &format!("riffle:   process {} did not finish this report\n", message.sender);
        }
        if is_covered {
            text += "riffle:   not suppressed, as the process cannot carry on\n";
        }
        show(&text);
        if let Some(json) = &mut self.json {
            json.write(report);
        }
    }

    pub fn finish(self, lost: u64) -> Tally {
        let bugs = &self.bugs.all;
        for bug in bugs.iter().filter(|bug| bug.repeats > 0) {
            say(format!("repeated {}: {}", counted(bug.repeats, "time"), bug.title));
        }
        let repeats = bugs.iter().map(|bug| bug.repeats).sum();
        Tally { reports: bugs.len() as u64, lost, repeats, ..self.tally }
    }
}
