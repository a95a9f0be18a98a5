//! The command line.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::documents::{completions, manual};
use crate::message::{Failure, Status, printed, say};
use crate::{check, debug, heap, library, run, symbolize};

const EXAMPLES: &str = "\
Examples:
  riffle run -- python3 app.py
  riffle run --profile strict --stats -- ./server
  riffle check $(pidof nginx)
  riffle heap 4711 --flame heap.svg
  riffle debug -- ./crashing-program
  riffle audit --system";

/// Run programs on Riffle, a randomized, hardened memory allocator
#[derive(Parser)]
#[command(name = "riffle", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Check(check::Args),
    Heap(heap::Args),
    Debug(debug::Args),
    Symbolize(symbolize::Args),
    Audit(riffle_audit::Args),
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
    /// Print a manual page, to be read with `man -l -`
    Man {
        /// The command to describe [default: riffle itself]
        command: Option<String>,
    },
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::run(&args),
        Command::Check(args) => Ok(check::run(&args)),
        Command::Heap(args) => heap::run(&args),
        Command::Debug(args) => debug::run(args),
        Command::Symbolize(args) => symbolize::run(&args),
        Command::Audit(args) => riffle_audit::run(&args, library::locate)
            .map(|()| ExitCode::SUCCESS)
            .map_err(|error| Failure::new(Status::AuditFailed, format!("{error:#}"))),
        Command::Completions { shell } => print_completions(shell),
        Command::Man { command } => print_manual(command.as_deref()),
    };
    outcome.unwrap_or_else(|failure| {
        say(failure.text);
        ExitCode::from(failure.status as u8)
    })
}

fn print_completions(shell: clap_complete::Shell) -> Result<ExitCode, Failure> {
    printed(io::stdout().write_all(&completions::script(shell, Cli::command())))
}

fn print_manual(name: Option<&str>) -> Result<ExitCode, Failure> {
    let mut riffle = Cli::command().disable_help_subcommand(true);
    riffle.build();
    let command = match name {
        None => &riffle,
        Some(name) => riffle.find_subcommand(name).ok_or_else(|| {
            let text = format!("there is no command {name:?}; `riffle --help` lists them");
            Failure::new(Status::Usage, text)
        })?,
    };
    printed(manual::write(command, &riffle, &mut io::stdout()))
}
