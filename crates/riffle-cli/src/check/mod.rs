//! `riffle check`: says whether running processes get their `malloc` from Riffle.

use std::io::{self, Write};
use std::process::ExitCode;

use crate::message::{Status, say};
use crate::process::{Loaded, Process};

const AFTER_HELP: &str = "\
Examples:
  riffle check 4711
  sudo riffle check $(pidof nginx)

Exit status:
  0    every process is on Riffle
  1    one is not
  125  one does not exist, or cannot be examined";

/// Say whether running processes are on Riffle
///
/// The processes are neither stopped nor changed. Those of other users need root. For a program
/// that ends at once, run it with RIFFLE_OPTIONS=help instead: on Riffle, it lists the options.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The ID of each process
    #[arg(value_name = "PID", required = true)]
    processes: Vec<u32>,
}

pub fn run(args: &Args) -> ExitCode {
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
    let on_riffle = |riffle: &Loaded| {
        let options = process.variable("RIFFLE_OPTIONS");
        let options = options.map(|it| format!(", with RIFFLE_OPTIONS={it:?}")).unwrap_or_default();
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
