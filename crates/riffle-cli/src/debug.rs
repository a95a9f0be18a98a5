//! `riffle debug`: `riffle run` with every block guarded.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::message::Failure;
use crate::{run, symbolize};

const AFTER_HELP: &str = "\
Examples:
  riffle debug -- ./server --port 8080
  riffle debug --exact --sizes 24 -- ./parser input.xml
  riffle debug --front --symbols ./debug-files -- ./parser input.xml

The exit status is the program's own, as with `riffle run`. A mistake ends it with SIGABRT.";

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

    #[command(flatten)]
    symbols: symbolize::Symbols,

    /// Print frames as file and offset, for a program whose sandbox forbids starting another
    #[arg(long, conflicts_with = "symbols")]
    raw: bool,

    #[command(flatten)]
    launch: run::Launch,
}

pub fn run(mut args: Args) -> Result<ExitCode, Failure> {
    let flags = [
        args.front.then(|| "guard_front".into()),
        args.exact.then(|| "guard_exact".into()),
        args.sizes.map(|sizes| format!("guard_sizes={sizes}")),
        args.budget.map(|budget| format!("guard_budget={budget}")),
    ];
    args.launch.options.splice(..0, flags.into_iter().flatten());
    let symbolizer = if args.raw { PathBuf::new() } else { symbolize::own_path() };
    let environment = [
        (symbolize::SYMBOLIZER, symbolizer.into()),
        (symbolize::SYMBOLS, args.symbols.as_variable()?),
    ];
    run::run(&run::Args::for_debugging(args.launch), &environment)
}
