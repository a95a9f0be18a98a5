//! `riffle run`: checks a program, then starts it with the library preloaded.

mod environment;
mod inherited;
mod signals;
mod supervise;

use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::{ValueEnum, ValueHint};
use riffle_alloc::internal::Config;

use crate::inspect::{self, Finding};
use crate::message::{Failure, Status, say};
use crate::report::{Format, Report};
use crate::{library, symbolize};
pub use inherited::release_pipes;
pub use supervise::{Supervisor, end_like};

const AFTER_HELP: &str = "\
Examples:
  riffle run -- python3 app.py
  riffle run --profile strict --option limit=512M -- ./server
  riffle run --stats --map heap.svg -- sqlite3 data.db .dump
  riffle run --option help -- true

Exit status: the program's own, or
  2    the command line or an option is wrong
  125  riffle itself failed
  126  the program cannot be run, or not on Riffle
  127  the program was not found";

/// Run a program on Riffle
///
/// Arguments, streams, signals and the exit status pass through untouched, and programs that it
/// starts inherit Riffle. A program that Riffle cannot protect is refused, with the cause.
#[derive(clap::Args, Default)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The balance of speed and defence
    #[arg(short, long, ignore_case = true)]
    profile: Option<Profile>,

    #[command(flatten)]
    launch: Launch,

    /// Print a summary of the heap on standard error when the program exits
    #[arg(long)]
    stats: bool,

    /// Print the summary as one line of JSON
    #[arg(long, requires = "stats")]
    json: bool,

    /// Draw the heap as it is when the program exits
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath, value_parser = riffle_audit::svg_path())]
    map: Option<PathBuf>,

    /// Warn about a program that Riffle cannot protect, and run it anyway
    #[arg(long)]
    allow_unprotected: bool,
}

// What every command that starts a program takes.
#[derive(clap::Args, Default)]
pub struct Launch {
    /// Set an allocator option, after those in RIFFLE_OPTIONS; `help` lists them
    #[arg(short, long = "option", value_name = "NAME=VALUE")]
    pub options: Vec<String>,

    /// The program, then its arguments
    #[arg(
        value_name = "PROGRAM",
        required = true,
        trailing_var_arg = true,
        value_hint = ValueHint::CommandWithArguments
    )]
    command: Vec<OsString>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Profile {
    /// Less randomness and fewer checks, for speed
    Fast,
    /// The defences that suit most programs
    Default,
    /// The most randomness and checks, at a cost in time and memory
    Strict,
    /// The small first-fit heap, with weaker defences
    Compact,
    /// A guard page for every block, to find a bug; see `riffle debug`
    Debug,
    /// No Riffle: every call goes where it would have gone without it
    Off,
}

impl Args {
    pub fn for_debugging(launch: Launch) -> Self {
        Self { profile: Some(Profile::Debug), launch, ..Self::default() }
    }

    fn wants_report(&self) -> bool {
        self.stats || self.map.is_some()
    }
}

/// A program that has been checked, and is ready to start.
pub struct Prepared {
    pub program: PathBuf,
    pub command: Command,
    /// Its `RIFFLE_OPTIONS`.
    pub options: OsString,
}

impl Prepared {
    /// Returns only if this process cannot become the program.
    pub fn exec(mut self) -> Failure {
        Failure::to_start(&self.program, &self.command.exec())
    }
}

pub fn prepare(args: &Args) -> Result<Prepared, Failure> {
    let options = environment::options(args.profile, &args.launch.options)?;
    let is_off = environment::turn_riffle_off(&options);
    if args.wants_report() && (is_off || args.profile == Some(Profile::Compact)) {
        let name = if is_off { "off" } else { "compact" };
        let text = format!(
            "--stats and --map describe the main heap, which --profile {name} does not use"
        );
        return Err(Failure::new(Status::Usage, text));
    }

    let name = &args.launch.command[0];
    let program = inspect::find_program(name)?;
    let preloads = environment::inherited_preloads();
    let is_preloaded = match is_off {
        // Nothing is to be protected, so nothing is refused.
        true => !matches!(
            inspect::judge_program(&program, library::architecture()?)?,
            Some(Finding::Unprotected(_))
        ),
        false => vet(&program, &preloads, args.allow_unprotected)?,
    };

    let mut command = Command::new(&program);
    command.arg0(name).args(&args.launch.command[1..]);
    if is_preloaded {
        let list = environment::preload_list(&library::locate()?, &preloads);
        // With this set, the library speaks up in any process whose malloc passes it by.
        command.env("LD_PRELOAD", list).env("RIFFLE_RUN", "1");
    }
    if !options.is_empty() {
        command.env(environment::OPTIONS, &options);
    }
    if args.profile == Some(Profile::Debug) {
        command.env(symbolize::SYMBOLIZER, symbolize::own_path());
        // The machine's file is for services: a trial in it would let a test's bug pass.
        command.env(Config::VARIABLE, env::var_os(Config::VARIABLE).unwrap_or_default());
    }
    inherited::pass_on(&mut command);
    Ok(Prepared { program, command, options })
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let prepared = prepare(args)?;
    if !args.wants_report() {
        return Err(prepared.exec());
    }
    let Prepared { program, mut command, .. } = prepared;

    // Held from here on, so that no signal leaves the report's files behind.
    let supervisor = Supervisor::hold_signals();
    let format = if args.json { Format::Json } else { Format::Text };
    let report = Report::prepare(args.stats.then_some(format), args.map.as_deref())?;
    report.request_from(&mut command);
    let status =
        supervisor.run(command, || ()).map_err(|error| Failure::to_start(&program, &error))?;
    if let Err(error) = report.deliver(&args.launch.command[0], status) {
        say(format!("{error:#}"));
    }
    Ok(end_like(status))
}

/// Says what stands in Riffle's way, and returns whether preloading it is of any use.
fn vet(program: &Path, preloads: &[PathBuf], allow_unprotected: bool) -> Result<bool, Failure> {
    let of_program = inspect::judge_program(program, library::architecture()?)?;
    let of_preloads = preloads.iter().filter_map(|path| inspect::judge_preload(path));
    for finding in of_program.into_iter().chain(of_preloads) {
        match finding {
            Finding::Caveat(cause) => say(format!("warning: {cause}")),
            Finding::Unprotected(cause) if allow_unprotected => {
                say(format!("warning: {cause}; running it without Riffle"));
                return Ok(false);
            }
            Finding::Unprotected(cause) => {
                let text = format!("{cause}; --allow-unprotected runs it without Riffle");
                return Err(Failure::new(Status::CannotRun, text));
            }
        }
    }
    Ok(true)
}
