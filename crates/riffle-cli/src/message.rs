//! What the command says for itself, and the statuses that it fails with.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use serde_json::Value;

/// Prints one line on standard error. A broken stream must not change the exit status.
pub fn say(text: impl Display) {
    let _ = io::stderr().write_all(format!("riffle: {text}\n").as_bytes());
}

/// The outcome of a command whose work was to write to standard output.
pub fn printed(result: io::Result<()>) -> Result<ExitCode, Failure> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        other => other.context("cannot write to standard output")?,
    }
    Ok(ExitCode::SUCCESS)
}

pub fn json_line(value: &Value) -> String {
    // JSON allows these as they are, but a terminal obeys some, and readers end a line at others.
    let mut line = String::new();
    for it in value.to_string().chars() {
        if it.is_control() || matches!(it, '\u{2028}' | '\u{2029}') {
            line += &format!("\\u{:04x}", u32::from(it));
        } else {
            line.push(it);
        }
    }
    line
}

/// Exit statuses, as shells and `env` use them.
#[derive(Clone, Copy)]
pub enum Status {
    AuditFailed = 1,
    Usage = 2,
    OwnFailure = 125,
    CannotRun = 126,
    NotFound = 127,
}

pub struct Failure {
    pub status: Status,
    pub text: String,
}

impl Failure {
    pub fn new(status: Status, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { status, text }
    }

    pub fn to_start(program: &Path, error: &io::Error) -> Self {
        let status = match error.kind() {
            io::ErrorKind::NotFound => Status::NotFound,
            _ => Status::CannotRun,
        };
        Self::new(status, format!("{program:?}: {error}"))
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::new(Status::OwnFailure, format!("{error:#}"))
    }
}
