//! `--json`: a file with one line for each report.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::report::{Frame, Report};
use crate::message::{Failure, Status, json_line, say};
use crate::symbolize::Call;

pub struct Json {
    path: PathBuf,
    /// None once it has failed.
    file: Option<File>,
}

/// One for each call, innermost first.
fn frames_of(frame: &Frame<'_>) -> Vec<Value> {
    let describe = |call: Option<&Call>, is_inlined: bool| {
        let (file, line) = call.and_then(Call::source).unzip();
        json!({
            "function": call.map(|call| &call.function),
            "file": file,
            "line": line,
            "inlined": is_inlined,
            "module": frame.module().map(|path| path.to_string_lossy()),
            "offset": frame.place.as_ref().map(|place| place.offset),
            "build_id": frame.place.as_ref().map(|place| &place.module.build_id),
        })
    };
    let inlined = frame.calls.iter().take(frame.calls.len().saturating_sub(1));
    let inlined = inlined.map(|call| describe(Some(call), true));
    inlined.chain([describe(frame.calls.last(), false)]).collect()
}

fn line_of(report: &Report<'_>) -> String {
    let identity = report.identity.as_ref();
    let stacks = report.stacks().map(|stack| {
        let frames: Vec<_> = stack.frames.iter().flat_map(frames_of).collect();
        json!({ "event": stack.event, "thread": stack.thread, "frames": frames })
    });
    let mut value = json!({
        "kind": report.kind,
        "message": report.message,
        "program": report.program(),
        "process": identity.map(|it| it.process),
        "thread": identity.map(|it| it.thread),
        "stacks": stacks.collect::<Vec<_>>(),
    });
    if let Some(leak) = report.leak() {
        value["bytes"] = leak.bytes.into();
        value["blocks"] = leak.blocks.into();
        value["direct"] = leak.is_direct.into();
    }
    json_line(&value) + "\n"
}

impl Json {
    pub fn create(path: PathBuf) -> Result<Self, Failure> {
        match File::create(&path) {
            Ok(file) => Ok(Self { path, file: Some(file) }),
            Err(error) => Err(Failure::new(Status::Usage, format!("--json {path:?}: {error}"))),
        }
    }

    pub fn write(&mut self, report: &Report<'_>) {
        if let Some(file) = &mut self.file
            && let Err(error) = file.write_all(line_of(report).as_bytes())
        {
            say(format!("--json {:?}: {error}; it lacks the reports from here on", self.path));
            self.file = None;
        }
    }
}
