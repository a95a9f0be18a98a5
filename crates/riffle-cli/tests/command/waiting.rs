//! A program to be examined while it runs.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

/// It has printed its first line, and ends when this is dropped.
pub struct Waiting {
    child: Child,
    pub line: String,
}

impl Waiting {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        Self { child, line }
    }

    pub fn id(&self) -> String {
        self.child.id().to_string()
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        // This closes its standard input first.
        self.child.wait().unwrap();
    }
}
