//! `--stats` and `--map`: asks the library for a snapshot of the heap at exit, and presents it.

mod grid;
mod map;
mod snapshot;
mod stats;

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command, ExitStatus};

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

use crate::holders::{Holders, Place};
use crate::symbolize::{Live, Symbols};
use snapshot::Snapshot;

#[derive(Clone, Copy)]
pub enum Format {
    Text,
    Json,
}

pub struct Report {
    snapshot: NamedTempFile,
    stats: Option<Format>,
    map: Option<PathBuf>,
}

impl Report {
    /// Fails now, rather than after a long run, if the files cannot be written.
    pub fn prepare(stats: Option<Format>, map: Option<&Path>) -> Result<Self> {
        if let Some(path) = map {
            check_writable(path).with_context(|| cannot_write(path))?;
        }
        let snapshot = NamedTempFile::with_prefix("riffle-snapshot-")
            .context("cannot create a temporary file; set TMPDIR")?;
        let map = map.map(Path::to_owned);
        Ok(Self { snapshot, stats, map })
    }

    pub fn request_from(&self, command: &mut Command) {
        let mut request = OsString::from(format!("{}:", process::id()));
        request.push(self.snapshot.path());
        command.env("RIFFLE_SNAPSHOT", request);
    }

    pub fn deliver(self, program: &OsStr, status: ExitStatus) -> Result<()> {
        if let Some(signal) = status.signal() {
            bail!("no heap report: the program was killed by signal {signal}");
        }
        if self.snapshot.as_file().metadata()?.len() == 0 {
            bail!(
                "no heap report: the program left through _exit (as some shells do), changed \
                 its user or root directory, or did not end on Riffle's main heap, as with \
                 profile=off in the configuration file"
            );
        }
        let snapshot = Snapshot::read(BufReader::new(&self.snapshot))
            .context("no heap report: the program's snapshot is damaged")?;
        let name = printable(program);
        if let Some(format) = self.stats {
            let holders = holders(&snapshot);
            let summary = match format {
                Format::Text => stats::text(&name, &snapshot, holders.as_ref()),
                Format::Json => stats::json(&name, &snapshot, holders.as_ref()),
            };
            // The map is worth having even if nobody reads standard error.
            let _ = writeln!(io::stderr(), "{summary}");
        }
        if let Some(path) = &self.map {
            let picture = map::draw(&name, &snapshot).to_string();
            fs::write(path, picture + "\n").with_context(|| cannot_write(path))?;
        }
        Ok(())
    }
}

/// None unless blocks were tracked.
fn holders(snapshot: &Snapshot) -> Option<Holders> {
    let mut names = Live::new(Symbols::inherited());
    let place_of = |address| {
        let (module, offset) = snapshot.frames.get(&address)?;
        // The program has ended, and was started in this process's directory.
        let calls = names.calls_at((module, *offset), process::id(), None);
        Some(Place { module: module.clone(), offset: *offset, calls })
    };
    (snapshot.track > 0).then(|| snapshot.stacks.named(snapshot.track, place_of))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write the map to {path:?}")
}

/// Leaves an existing file as it is, and no new one.
fn check_writable(path: &Path) -> io::Result<()> {
    match File::create_new(path) {
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            File::options().write(true).open(path).map(drop)
        }
        Err(error) => Err(error),
    }
}

/// Replaces what a terminal would obey or XML forbids.
fn printable(name: &OsStr) -> String {
    let is_unfit = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    name.to_string_lossy().replace(is_unfit, "\u{fffd}")
}
