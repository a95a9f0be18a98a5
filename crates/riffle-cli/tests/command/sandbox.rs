//! A directory with the command alone in it, as `cargo install` leaves it.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use assert_cmd::assert::Assert;
use assert_cmd::prelude::*;
use tempfile::TempDir;

/// `riffle run` either becomes the program or waits for it. Both must look the same.
pub const BOTH_MODES: [&[&str]; 2] = [&["--"], &["--map", "heap.svg", "--"]];

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        set_mode(sandbox.0.path(), 0o755);
        sandbox.shell(&format!("mkdir bin tmp && cp '{}' bin", env!("CARGO_BIN_EXE_riffle")));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(self.0.path())
            .env_remove("LD_PRELOAD")
            .env_remove("RIFFLE_OPTIONS")
            .env_remove("XDG_RUNTIME_DIR")
            .env("RIFFLE_CONFIG", "")
            .env("HOME", self.path("home"))
            .env("TMPDIR", self.path("tmp"))
            .env("XDG_CACHE_HOME", self.path("cache"));
        command
    }

    pub fn riffle(&self, args: &[&str]) -> Command {
        let mut command = self.command(self.path("bin/riffle"));
        command.args(args);
        command
    }

    pub fn run(&self, args: &[&str]) -> Command {
        self.riffle(&[&["run"], args].concat())
    }

    /// The path of the library that the command preloads.
    pub fn library(&self) -> String {
        stdout(&mut self.run(&["printenv", "LD_PRELOAD"]))
    }

    /// Executables are written through a shell: one that this process had open for writing
    /// while another test forked could not be run.
    pub fn shell(&self, script: &str) -> Assert {
        self.command("sh").args(["-ec", script]).assert().success()
    }

    pub fn script(&self, name: &str, text: &str) {
        self.shell(&format!("printf %s '{text}' > {name}; chmod +x {name}"));
    }

    /// Compiles `programs/SOURCE.c`; the flags name the output.
    pub fn compile(&self, source: &str, flags: &str) {
        let programs = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs");
        self.shell(&format!("cc -w '{programs}/{source}.c' {flags}"));
    }
}

pub fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// What a command that must succeed prints, without the last newline.
pub fn stdout(command: &mut Command) -> String {
    let bytes = command.assert().success().get_output().stdout.clone();
    String::from_utf8(bytes).unwrap().trim_end().to_owned()
}
