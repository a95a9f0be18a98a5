//! Tells the first report of a bug from its repeats.

use std::collections::HashMap;

use super::fold::is_runtime;
use super::kind;
use super::report::{Frame, Report};
use crate::symbolize::printable;

/// One would take every caller of a wrapper round `free` for the same; all, a recursion for many.
const TELLING_FRAMES: usize = 3;

/// Reports that have one of these in common are of one bug.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Trait {
    /// What happened, and the frames where it did.
    Place(String, Vec<String>),
    /// A function that uses a freed block.
    Use { process: u32, block: String, function: String },
}

pub struct Bug {
    /// Its kind and place, in a few words.
    pub title: String,
    pub repeats: u64,
}

#[derive(Default)]
pub struct Bugs {
    pub all: Vec<Bug>,
    by_trait: HashMap<Trait, usize>,
}

/// The same in every process, and for every path to the file.
fn name_of(frame: &Frame<'_>) -> String {
    let Some(place) = &frame.place else { return String::new() };
    let file = place.module.build_id.clone();
    format!("{}+{}", file.unwrap_or_else(|| place.module.path.display().to_string()), place.offset)
}

/// The runtime's innermost frames, and the first few of the user's.
fn telling(frames: &[Frame<'_>]) -> impl Iterator<Item = String> {
    let runtime = frames.iter().take_while(|frame| is_runtime(frame)).count();
    frames.iter().take(runtime + TELLING_FRAMES).map(name_of)
}

fn culprit<'a>(report: &'a Report<'_>) -> Option<&'a Frame<'a>> {
    let frames = &report.stacks().next()?.frames;
    frames.iter().find(|frame| !is_runtime(frame)).or(frames.first())
}

fn what<'a>(report: &Report<'a>) -> &'a str {
    report.message.split(':').next().unwrap_or_default()
}

fn place_of(report: &Report<'_>) -> Trait {
    let Some(first) = report.stacks().next().filter(|stack| !stack.frames.is_empty()) else {
        return Trait::Place(
            report.message.into(),
            Vec::from_iter(report.program().map(Into::into)),
        );
    };
    if let Some(leak) = report.leak() {
        let what = format!("{} {}", kind::LEAK, leak.is_direct);
        return Trait::Place(what, first.frames.iter().map(name_of).collect());
    }
    let mut place: Vec<_> = telling(&first.frames).collect();
    // Damage is noticed in one place, wherever it was done: the block tells more.
    if let Some((block, _)) = report.message.split_once(" is damaged") {
        match report.stacks().find(|stack| stack.event == "allocated") {
            Some(stack) => place.extend(telling(&stack.frames)),
            None => place.extend(block.rsplit_once(" of ").map(|(_, size)| size.into())),
        }
    }
    Trait::Place(what(report).into(), place)
}

fn use_of(report: &Report<'_>, process: u32) -> Option<Trait> {
    (report.kind == kind::USE_AFTER_FREE).then_some(())?;
    let block = report.message.split_once("block 0x")?.1.split(' ').next()?.into();
    Some(Trait::Use { process, block, function: culprit(report)?.function()?.into() })
}

fn title_of(report: &Report<'_>) -> String {
    let call = culprit(report).and_then(|frame| frame.calls.first());
    let place = call.map(|call| match &call.line {
        Some(line) => format!(", {} at {line}", call.function),
        None => format!(", {}", call.function),
    });
    printable(&format!("{}{}", what(report), place.unwrap_or_default()))
}

impl Bugs {
    /// Counts a report of `process`. Returns its bug's index, and whether it is the first.
    pub fn count(&mut self, report: &Report<'_>, process: u32) -> (usize, bool) {
        let traits: Vec<_> =
            [place_of(report)].into_iter().chain(use_of(report, process)).collect();
        let known = traits.iter().find_map(|it| self.by_trait.get(it)).copied();
        let index = known.unwrap_or(self.all.len());
        match known {
            Some(_) => self.all[index].repeats += 1,
            None => self.all.push(Bug { title: title_of(report), repeats: 0 }),
        }
        for it in traits {
            self.by_trait.entry(it).or_insert(index);
        }
        (index, known.is_none())
    }
}
