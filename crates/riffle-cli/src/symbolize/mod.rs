//! `riffle symbolize`: copies a log, and gives each frame in it a function and a source line.

mod files;
mod frame;
mod live;
mod names;

use std::collections::HashMap;
use std::env;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::parent_id;
use std::path::{self, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::ValueHint;

use crate::message::{Failure, Status, say};
use files::Refusal;
pub use files::hex;
pub use frame::{Frame, MARK, Module, printable, unescape};
pub use live::Live;
pub use names::Call;
use names::Names;

/// Tells the library which command to run on its reports; empty for none.
pub const SYMBOLIZER: &str = "RIFFLE_SYMBOLIZER";
/// More places for `--symbols`, separated by colons.
pub const SYMBOLS: &str = "RIFFLE_SYMBOLS";

const AFTER_HELP: &str = "\
Examples:
  riffle symbolize /var/log/riffle.log
  journalctl -u server | riffle symbolize --symbols build/server

Exit status: 0, or 1 if a file was refused because its build ID differs from the log's.";

/// Turn the frames in a log of reports into functions and source lines
///
/// All other lines are copied as they are. Debugging information is taken from the file that a
/// frame names, from /usr/lib/debug and from --symbols, and only if the build ID is the same.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(flatten)]
    symbols: Symbols,

    /// The log [default: standard input]
    #[arg(value_hint = ValueHint::FilePath)]
    log: Option<PathBuf>,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Symbols {
    /// A binary or debug file, or a directory of them, to take symbols from
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    symbols: Vec<PathBuf>,
}

impl Symbols {
    /// These, then the environment's.
    pub fn places(&self) -> Result<Vec<PathBuf>, Failure> {
        let absolute = |place: &PathBuf| {
            let found = place.metadata().and_then(|_| path::absolute(place));
            found.map_err(|error| {
                Failure::new(Status::Usage, format!("--symbols {place:?}: {error}"))
            })
        };
        let mut places = self.symbols.iter().map(absolute).collect::<Result<Vec<_>, _>>()?;
        places.extend(Self::inherited());
        Ok(places)
    }

    pub fn inherited() -> Vec<PathBuf> {
        let inherited = env::var_os(SYMBOLS).unwrap_or_default();
        env::split_paths(&inherited).filter_map(|place| path::absolute(place).ok()).collect()
    }

    pub fn as_variable(&self) -> Result<OsString, Failure> {
        env::join_paths(self.places()?)
            .map_err(|error| Failure::new(Status::Usage, format!("--symbols: {error}")))
    }
}

/// Empty if it is not known.
pub fn own_path() -> PathBuf {
    env::current_exe().unwrap_or_default()
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let log: Box<dyn BufRead> = match args.log.as_ref().filter(|path| path.as_os_str() != "-") {
        Some(path) => match File::open(path) {
            Ok(file) => Box::new(BufReader::new(file)),
            Err(error) => return Err(Failure::new(Status::Usage, format!("{path:?}: {error}"))),
        },
        None => Box::new(io::stdin().lock()),
    };
    let mut symbolizer = Symbolizer { places: args.symbols.places()?, ..Symbolizer::default() };
    let mut out = io::stdout().lock();
    for line in log.split(b'\n') {
        match symbolizer.copy(&line.context("cannot read the log")?, &mut out) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            other => other.context("cannot write to standard output")?,
        }
    }
    let has_refused =
        symbolizer.modules.values().any(|names| matches!(names, Err(Refusal::Differs(_))));
    Ok(if has_refused { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

#[derive(Default)]
struct Symbolizer {
    places: Vec<PathBuf>,
    modules: HashMap<Module, Result<Names, Refusal>>,
}

impl Symbolizer {
    fn copy(&mut self, line: &[u8], out: &mut impl Write) -> io::Result<()> {
        let frame = str::from_utf8(line).ok().and_then(Frame::parse);
        let calls = frame.as_ref().and_then(|frame| {
            let names = self.modules.entry(frame.module.clone()).or_insert_with(|| {
                files::find(&frame.module, &self.places, parent_id())
                    .inspect_err(|refusal| say(refusal))
            });
            Some(names.as_ref().ok()?.calls_at(frame.offset))
        });
        match (frame, calls.as_deref()) {
            (Some(frame), Some(calls @ [_, ..])) => frame.write(calls, out),
            _ => out.write_all(&[line, b"\n"].concat()),
        }
    }
}
