//! Runs a program on an allocator and judges how it ended.

use std::fmt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};

use crate::build;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

const SIGABRT: i32 = 6;
const SIGSEGV: i32 = 11;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Allocator<'a> {
    /// No preload: glibc, unless the program has linked another.
    Own,
    /// Riffle, preloaded, with these `RIFFLE_OPTIONS`.
    Riffle(&'a str),
}

pub const GLIBC: Allocator = Allocator::Own;
pub const FAST: Allocator = Allocator::Riffle("profile=fast");
pub const DEFAULT: Allocator = Allocator::Riffle("");
pub const STRICT: Allocator = Allocator::Riffle("profile=strict");
pub const COMPACT: Allocator = Allocator::Riffle("profile=compact");
pub const DEBUG: Allocator = Allocator::Riffle("profile=debug");
/// With every block tracked.
pub const TRACKING: Allocator = Allocator::Riffle("track=1");
pub const PROFILES: [Allocator; 3] = [FAST, DEFAULT, STRICT];
/// The profiles, with fast told to wipe large blocks as well as small ones.
pub const WIPING: [Allocator; 3] = [Allocator::Riffle("profile=fast,wipe=1"), DEFAULT, STRICT];
/// Passing under glibc as well shows that the case is a correct program.
pub const GLIBC_AND_PROFILES: [Allocator; 4] = [GLIBC, FAST, DEFAULT, STRICT];

/// A command line that can be run on any allocator.
#[derive(Clone)]
pub struct Run {
    words: Vec<String>,
    environment: Vec<(&'static str, String)>,
    preload: Option<String>,
}

impl build::Program {
    /// A run of one case; the words after its name are its arguments.
    pub fn case(&self, words: impl AsRef<str>) -> Run {
        Run::new(&self.path).args(words.as_ref().split_whitespace())
    }
}

impl Run {
    pub fn new(program: &str) -> Self {
        Self { words: vec![program.into()], environment: Vec::new(), preload: None }
    }

    pub fn args(mut self, words: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.words.extend(words.into_iter().map(Into::into));
        self
    }

    pub fn env(mut self, name: &'static str, value: &str) -> Self {
        self.environment.push((name, value.into()));
        self
    }

    /// Preloads these in place of Riffle alone.
    pub fn preloading(mut self, libraries: &[&str]) -> Self {
        self.preload = Some(libraries.join(":"));
        self
    }

    /// Starts the program through a case of `confine.c`.
    pub fn confined(self, restriction: impl AsRef<str>) -> Self {
        let launcher = build::program("confine.c").case(restriction);
        Self { words: [launcher.words, self.words].concat(), ..self }
    }

    pub fn on(&self, allocator: Allocator) -> Outcome {
        let runner = build::setting("RIFFLE_TEST_RUNNER", "");
        let words = [&runner[..], &self.words].concat();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        command.env_remove("LD_PRELOAD").env_remove("RIFFLE_OPTIONS");
        // The machine may have an /etc/riffle.conf.
        command.env("RIFFLE_CONFIG", "");
        // Reports must not depend on whether the command is installed.
        command.env("RIFFLE_SYMBOLIZER", "");
        if let Allocator::Riffle(options) = allocator {
            let preload = self.preload.clone().unwrap_or_else(build::shared_library);
            if runner.is_empty() {
                command.env("LD_PRELOAD", preload);
            } else {
                command.env("QEMU_SET_ENV", format!("LD_PRELOAD={preload}"));
            }
            if !options.is_empty() {
                command.env("RIFFLE_OPTIONS", options);
            }
        }
        command.envs(self.environment.iter().cloned());
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        Outcome {
            command: format!("{command:?}"),
            status: output.status,
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr)
                .split_inclusive('\n')
                .filter(|line| !line.starts_with("qemu: uncaught target signal"))
                .collect(),
        }
    }

    #[track_caller]
    pub fn passes_on<'a>(&self, allocators: impl IntoIterator<Item = Allocator<'a>>) {
        for allocator in allocators {
            let mut outcome = self.on(allocator);
            // Emulators and kernels before 6.13 can guard fewer blocks, and one line says so.
            let is_notice = |text: &str| text.ends_with("the ordinary defences\n");
            if allocator == DEBUG && outcome.headlines().len() == 1 && is_notice(&outcome.stderr) {
                outcome.stderr.clear();
            }
            outcome.passes();
        }
    }

    #[track_caller]
    pub fn matches_glibc_on<'a>(&self, allocators: impl IntoIterator<Item = Allocator<'a>>) {
        let expected = self.on(GLIBC);
        assert!(!expected.passes().is_empty(), "no output: {expected}");
        for allocator in allocators {
            assert_eq!(self.on(allocator).passes(), expected.stdout, "{allocator:?}");
        }
    }
}

pub struct Outcome {
    command: String,
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Requires success and an empty stderr, where the loader would tell of a failed preload.
    #[track_caller]
    pub fn passes(&self) -> &str {
        assert!(self.status.success() && self.stderr.is_empty(), "{self}");
        &self.stdout
    }

    #[track_caller]
    pub fn numbers(&self) -> Vec<i64> {
        let lines = self.passes().lines();
        lines.map(|line| line.parse().unwrap()).collect()
    }

    /// The lines of stderr, without the indented ones that continue a report.
    pub fn headlines(&self) -> Vec<&str> {
        self.stderr.lines().filter(|line| !line.starts_with("riffle:   ")).collect()
    }

    /// Requires that stderr is one message of Riffle's, with all these phrases in its first line.
    #[track_caller]
    pub fn says(&self, phrases: &[&str]) {
        let [line] = self.headlines()[..] else { panic!("not one message: {self}") };
        assert!(line.starts_with("riffle: ") && self.stderr.ends_with('\n'), "{self}");
        let line = format!("{line}\n");
        for phrase in phrases {
            assert!(line.contains(phrase), "{phrase:?} is missing: {self}");
        }
    }

    /// Requires SIGABRT after a line with these phrases, and the address that the program printed.
    #[track_caller]
    pub fn stops(&self, phrases: &[&str]) {
        assert_eq!(self.status.signal(), Some(SIGABRT), "{self}");
        self.says(&[phrases, &[&self.stdout]].concat());
    }

    /// Whether the program touched memory that is inaccessible.
    pub fn faulted(&self) -> bool {
        self.status.signal() == Some(SIGSEGV)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { command, status, stdout, stderr } = self;
        write!(formatter, "{command}\n{status}\nstdout: {stdout:.300}\nstderr: {stderr:.6000}")
    }
}
