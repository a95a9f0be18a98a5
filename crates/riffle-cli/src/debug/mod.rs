//! `riffle debug`: `riffle run` with every block guarded, and with the reports of all the
//! processes collected.

mod bugs;
mod collector;
mod fold;
mod json;
mod kind;
mod listener;
mod message;
mod report;
mod summary;
mod suppressions;

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::ValueHint;
use riffle_alloc::internal::Options;

use crate::message::{Failure, say};
use crate::run::{self, Prepared, Supervisor};
use crate::symbolize;
use collector::{Collector, Style};
use json::Json;
use listener::Listener;
use suppressions::Suppressions;

const AFTER_HELP: &str = "\
Examples:
  riffle debug -- ./server --port 8080
  riffle debug --exact --sizes 24 -- ./parser input.xml
  riffle debug --front --symbols ./debug-files -- ./parser input.xml
  riffle debug --leaks --error-exitcode 9 --suppressions known.supp -- ctest

Without --error-exitcode, the exit status is the program's own, as with `riffle run`. A mistake
ends a process with SIGABRT, unless it is suppressed.";

/// Find the source line of a heap bug, in a program as it is
///
/// Each block gets a guard page, and faults once it is freed, so that an overflow or a use after
/// free stops at its instruction. The report has the stacks of the access, the free and the
/// allocation. Programs that it starts are covered too.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Guard the front of each block, not its end, to catch an access before it
    #[arg(long, conflicts_with = "exact")]
    front: bool,

    /// Give up malloc's alignment, to catch an overflow of even one byte at once
    #[arg(long)]
    exact: bool,

    /// Guard only blocks of this size or in this range, such as 24, 100-4K or 1M-
    #[arg(long, value_name = "RANGE", allow_hyphen_values = true)]
    sizes: Option<String>,

    /// The most memory in guarded blocks; past it, blocks get the ordinary defences [default: 2G]
    #[arg(long, value_name = "SIZE")]
    budget: Option<String>,

    /// Report, as each process exits, the blocks that nothing points to
    #[arg(long)]
    leaks: bool,

    /// Exit with this status if any process had a report that was not suppressed
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    error_exitcode: Option<u8>,

    /// Silence the reports that match a line of this file, such as leak:libfontconfig
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    suppressions: Vec<PathBuf>,

    /// Also write each report to this file, as one line of JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    json: Option<PathBuf>,

    /// Show the frames of interpreters, of libc and of libraries without source lines too
    #[arg(long)]
    all_frames: bool,

    #[command(flatten)]
    symbols: symbolize::Symbols,

    /// Print frames as file and offset, for a program whose sandbox forbids starting another
    #[arg(long, conflicts_with = "symbols")]
    raw: bool,

    #[command(flatten)]
    launch: run::Launch,
}

impl Args {
    fn must_collect(&self) -> bool {
        self.error_exitcode.is_some() || self.json.is_some() || !self.suppressions.is_empty()
    }

    /// Whether this command stays beside the program. A debugger wants it to become the program,
    /// and a sandbox may kill for the calls that send a report.
    fn collects(&self) -> bool {
        self.must_collect() || !self.raw && !is_traced()
    }
}

fn is_traced() -> bool {
    let status = fs::read("/proc/self/status").unwrap_or_default();
    let mut lines = status.split(|&byte| byte == b'\n');
    lines.any(|line| line.strip_prefix(b"TracerPid:").is_some_and(|it| it.trim_ascii() != b"0"))
}

pub fn run(mut args: Args) -> Result<ExitCode, Failure> {
    let (collects, must_collect) = (args.collects(), args.must_collect());
    let suppressions = Suppressions::read(&args.suppressions)?;
    let flags = [
        args.front.then(|| "guard_front".into()),
        args.exact.then(|| "guard_exact".into()),
        args.sizes.map(|sizes| format!("guard_sizes={sizes}")),
        args.budget.map(|budget| format!("guard_budget={budget}")),
        args.leaks.then(|| "leak_check".into()),
    ];
    args.launch.options.splice(..0, flags.into_iter().flatten());
    let symbolizer = if args.raw { PathBuf::new() } else { symbolize::own_path() };
    let (places, symbols) = (args.symbols.places()?, args.symbols.as_variable()?);
    let mut prepared = run::prepare(&run::Args::for_debugging(args.launch))?;
    prepared.command.env(symbolize::SYMBOLIZER, symbolizer).env(symbolize::SYMBOLS, symbols);
    prepared.command.env_remove(listener::VARIABLE);
    if !collects {
        return Err(prepared.exec());
    }

    let json = args.json.map(Json::create).transpose()?;
    let style = match (args.raw, args.all_frames) {
        (true, _) => Style::Raw,
        (false, true) => Style::Whole,
        (false, false) => Style::Folded,
    };
    // Held from here on, so that no signal goes to the second thread, or leaves files behind.
    let supervisor = Supervisor::hold_signals();
    let listener = match Listener::open() {
        // Where sockets are refused, each process can still write its own reports.
        Err(_) if !must_collect => return Err(prepared.exec()),
        opened => opened.context("cannot listen for reports")?,
    };
    let Prepared { program, mut command, options } = prepared;
    command.env(listener::VARIABLE, listener.address());
    let collect = |listener: &Listener| {
        let mut collector = Collector::new(places, suppressions, json, style);
        listener.serve(&mut |message| collector.take(message));
        let mut tally = collector.finish(listener.count_lost());
        tally.missed_leaks |= listener.has_missed_leaks();
        tally
    };
    let supervise = || supervisor.run(command, run::release_pipes);
    let (status, tally) = listener.during(supervise, collect).context("cannot collect reports")?;
    let status = status.map_err(|error| Failure::to_start(&program, &error))?;
    say(tally.summary(&Options::parse(&[options.as_bytes()], &mut |_| {})));
    Ok(match args.error_exitcode {
        Some(code) if tally.has_reports() => ExitCode::from(code),
        _ => run::end_like(status),
    })
}
