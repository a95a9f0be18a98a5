//! Shortens a stack to the frames that say something about the user's code.

use std::fmt::Write;

use super::report::Frame;
use crate::symbolize::{Call, printable};

/// Files, without `lib` and their versions, whose frames are folded even with source lines.
const SYSTEM: [&str; 6] = ["c", "pthread", "ld-linux-x", "ld-linux-aarch", "ld-musl-x", "riffle"];
const INTERPRETERS: [&str; 9] =
    ["python", "pypy", "ffi", "ruby", "perl", "php", "node", "jvm", "R"];
/// What calls `main`, or a thread's function.
const STARTERS: [&str; 7] =
    ["_start", "__libc_start_", "start_thread", "clone", "clone3", "__clone", "thread_start"];
/// The most frames that libc has below `main`.
const BELOW_MAIN: usize = 3;

fn file_name(frame: &Frame<'_>) -> String {
    let name = frame.module().and_then(|path| path.file_name());
    name.map_or("no file".into(), |name| name.to_string_lossy().into_owned())
}

fn is_in(frame: &Frame<'_>, names: &[&str]) -> bool {
    let name = file_name(frame);
    let name = name.strip_prefix("lib").unwrap_or(&name);
    let stem = name.split(|it: char| it == '.' || it.is_ascii_digit()).next().unwrap_or(name);
    names.contains(&stem.trim_end_matches('-')) && (stem.len() > 1 || name.contains(".so"))
}

/// Whether it is in libc, Rust's `std`, an interpreter, Riffle, or a library without source lines.
pub fn is_runtime(frame: &Frame<'_>) -> bool {
    let is_pythons = frame.module().is_some_and(|it| it.iter().any(|name| name == "lib-dynload"));
    let is_bare_library = !frame.has_line() && file_name(frame).contains(".so");
    let is_std = |call: &Call| call.line.as_ref().is_some_and(|line| line.starts_with("/rustc/"));
    let is_rusts = frame.has_line() && frame.calls.iter().all(is_std);
    is_in(frame, &SYSTEM)
        || is_in(frame, &INTERPRETERS)
        || is_pythons
        || is_bare_library
        || is_rusts
}

/// Without the frames that start every program or thread.
fn without_start<'a, 'b>(frames: &'a [Frame<'b>]) -> &'a [Frame<'b>] {
    let is_starter = |frame: &Frame<'_>| {
        let starts = |name: &str| {
            STARTERS.iter().any(|it| name == *it || it.starts_with("__") && name.starts_with(it))
        };
        frame.function().is_some_and(|name| starts(name) && (name == "_start" || is_runtime(frame)))
    };
    let is_dull = |frame: &Frame<'_>| is_runtime(frame) || !frame.has_line();
    let main = frames.iter().rposition(|frame| frame.function() == Some("main")).filter(|main| {
        frames.len() - main - 1 <= BELOW_MAIN && frames[main + 1..].iter().all(is_dull)
    });
    let last = main.or_else(|| frames.iter().rposition(|frame| !is_starter(frame)));
    &frames[..frames.len().min(last.unwrap_or(0) + 1)]
}

/// The lines of a stack, with one for each run of the runtime's frames.
pub fn folded(frames: &[Frame<'_>]) -> String {
    let frames = without_start(frames);
    let first_users = frames.iter().position(|frame| !is_runtime(frame));
    // It may be the interpreter that is being debugged.
    let first_line = frames.iter().position(|frame| frame.has_line() && !is_in(frame, &SYSTEM));
    let is_shown = |index: usize| {
        // The frame before the user's first is the function that the user called.
        index == 0
            || !is_runtime(&frames[index])
            || Some(index + 1) == first_users
            || Some(index) == first_line
    };
    let marked: Vec<_> = frames.iter().enumerate().map(|(at, it)| (is_shown(at), it)).collect();
    let mut text = String::new();
    for run in marked.chunk_by(|(one, _), (next, _)| !one && !next) {
        if let [(_, frame)] = run {
            text += &frame.text();
            continue;
        }
        let mut files = Vec::new();
        for name in run.iter().map(|(_, frame)| printable(&file_name(frame))) {
            if !files.contains(&name) {
                files.push(name);
            }
        }
        let _ = writeln!(text, "riffle:     ... {} frames in {}", run.len(), files.join(", "));
    }
    text
}
