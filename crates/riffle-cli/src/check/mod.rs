//! `riffle check`: says whether running processes get their `malloc` from Riffle.

mod config;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::ValueHint;
use riffle_alloc::internal::{Beacon, asks_for_trial, check_options};

use crate::message::{Status, say};
use crate::process::{Loaded, Process, options_in_force};

const AFTER_HELP: &str = "\
Examples:
  riffle check 4711
  sudo riffle check $(pidof nginx)
  riffle check --config

Exit status:
  0    every process is on Riffle, or the file has no mistake
  1    one is not, or the file has one
  125  a process or the file named does not exist, or cannot be examined";

/// Say whether running processes are on Riffle and with which options, or check a configuration file
///
/// The processes are neither stopped nor changed. Those of other users need root. For a program
/// that ends at once, run it with RIFFLE_OPTIONS=help instead: on Riffle, it lists the options.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The ID of each process
    #[arg(value_name = "PID", required_unless_present = "config")]
    processes: Vec<u32>,

    /// List the mistakes in a configuration file [default: RIFFLE_CONFIG, or /etc/riffle.conf]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "processes")]
    config: Option<Option<PathBuf>>,
}

pub fn run(args: &Args) -> ExitCode {
    if let Some(named) = &args.config {
        return config::run(named.as_deref());
    }
    let check = |&id: &u32| match Process::open(id) {
        Ok(process) => {
            let (is_on_riffle, verdict) = judge(&process);
            // The status says it too, should nobody be reading.
            let _ = writeln!(io::stdout(), "{id} {:?}: {verdict}", process.name());
            u8::from(!is_on_riffle)
        }
        Err(error) => {
            say(format!("process {id}: {error:#}"));
            Status::OwnFailure as u8
        }
    };
    ExitCode::from(args.processes.iter().map(check).max().unwrap_or(0))
}

fn judge(process: &Process) -> (bool, String) {
    let beacons = process.memory().map(|memory| process.beacons(&memory)).unwrap_or_default();
    let in_force = options_in_force(&beacons);
    let (is_on_riffle, verdict) = judge_malloc(process);
    match in_force {
        Some(options) if !beacons.iter().any(Beacon::is_on) => {
            (false, format!("not on Riffle, which stands aside: {options}"))
        }
        Some(options) if is_on_riffle => (true, format!("{verdict}; in force: {options}")),
        Some(options) => (false, format!("{verdict}; a heap of Riffle's beside it has {options}")),
        None => (is_on_riffle, verdict),
    }
}

fn judge_malloc(process: &Process) -> (bool, String) {
    let on_riffle = |riffle: &Loaded| {
        let options = process.variable("RIFFLE_OPTIONS");
        let options = options.map(|it| {
            let is_void = check_options(it.as_bytes()).is_err() && asks_for_trial(it.as_bytes());
            let remark = if is_void { ", where a mistake cancels on_mistake=report" } else { "" };
            format!(", with RIFFLE_OPTIONS={it:?}{remark}")
        });
        let options = options.unwrap_or_default();
        format!("on Riffle, from {:?}{options}", riffle.name)
    };

    let riffle = process.files().find(|file| file.is_riffle());
    let other = process.files().find(|file| file.is_another_allocator());
    match (process.source_of_malloc(), riffle, other) {
        (Some(source), ..) if source.is_riffle() => (true, on_riffle(source)),
        (Some(source), Some(_), _) if source.is_another_allocator() => {
            let front = &source.name;
            (false, format!("not on Riffle, unless {front:?} passes its calls of malloc on"))
        }
        (Some(source), ..) => {
            (false, format!("not on Riffle: malloc comes from {:?}", source.name))
        }
        // Its memory is closed to us, or it is static, so go by what it has loaded.
        (None, Some(riffle), None) => (true, on_riffle(riffle)),
        (None, Some(_), Some(other)) => {
            let rival = &other.name;
            (false, format!("perhaps not on Riffle: {rival:?} is loaded too; root can tell"))
        }
        (None, None, _) => (false, "not on Riffle, which it has not loaded".into()),
    }
}
