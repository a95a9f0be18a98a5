//! `riffle heap`: a running process's figures, and who holds its memory.

use std::collections::HashMap;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueHint;
use riffle_alloc::internal::{Beacon, Figures};
use serde_json::json;

use crate::holders::{self, Holders, Place, Stacks};
use crate::message::{Failure, json_line, printed};
use crate::process::{Loaded, Memory, Process, options_in_force};
use crate::symbolize::{Live, Symbols};
use crate::units::{bytes, heap_rows, row};

const AFTER_HELP: &str = "\
Examples:
  riffle heap 4711
  sudo riffle heap $(pgrep -n nginx) --flame heap.svg
  riffle heap 4711 --pprof heap.pb.gz && go tool pprof -top heap.pb.gz

Exit status: 0, or 125 if the heap cannot be read or a file cannot be written.";

/// Show a running process's heap, and who holds its memory
///
/// The process is neither stopped nor changed. Reading its memory takes the rights of a debugger,
/// which often means root. Holders are known if it was started with an option such as track=512K.
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Print one line of JSON
    #[arg(long)]
    json: bool,

    /// Write the holders as a profile for `go tool pprof`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pprof: Option<PathBuf>,

    /// Draw the holders as a flame graph, in SVG
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    flame: Option<PathBuf>,

    #[command(flatten)]
    symbols: Symbols,

    /// The ID of the process
    #[arg(value_name = "PID")]
    process: u32,
}

struct Reading {
    program: String,
    options: String,
    figures: Figures,
    /// None unless blocks are tracked.
    holders: Option<Holders>,
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let (id, names) = (args.process, Live::new(args.symbols.places()?));
    let reading = read(id, names).with_context(|| format!("process {id}"))?;
    write_files(args, &reading)?;
    let text = if args.json { reading.json(id) } else { reading.text(id) };
    printed(writeln!(io::stdout(), "{text}"))
}

fn write_files(args: &Args, Reading { program, holders, .. }: &Reading) -> Result<()> {
    type Format = fn(&Holders, &str) -> Result<Vec<u8>>;
    for (path, format) in [(&args.pprof, holders::pprof as Format), (&args.flame, holders::flame)] {
        let Some(path) = path else { continue };
        let holders = holders.as_ref().with_context(|| {
            format!(
                "process {} tracks no blocks: start it with the option track=512K",
                args.process
            )
        })?;
        fs::write(path, format(holders, program)?)
            .with_context(|| format!("cannot write {path:?}"))?;
    }
    Ok(())
}

/// The process's heaps, if all can be read.
fn heaps(process: &Process, memory: &Memory) -> Result<Vec<Beacon>> {
    const OURS: &str = env!("CARGO_PKG_VERSION");
    let beacons = process.beacons(memory);
    if let Some(other) = beacons.iter().find(|beacon| !beacon.is_of_this_version()) {
        let version = other.version().escape_ascii();
        bail!(
            "its heap is of another version or build of Riffle ({version}; this is {OURS}): use the command that came with its library"
        );
    }
    let Some(options) = options_in_force(&beacons) else {
        ensure!(process.files().any(Loaded::is_riffle), "it is not on Riffle");
        bail!(
            "its Riffle has yet to start, or is of an older version than {OURS}, whose heap cannot be read from outside"
        );
    };
    let heaps: Vec<_> = beacons.into_iter().filter(Beacon::has_heap).collect();
    ensure!(!heaps.is_empty(), "it does not use Riffle's main heap: it has {options}");
    Ok(heaps)
}

fn read(id: u32, mut names: Live) -> Result<Reading> {
    const DAMAGED: &str = "its heap cannot be read: it has ended, or the records are damaged";
    let process = Process::open(id)?;
    let memory = match process.memory() {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            bail!("only root may read its memory")
        }
        other => other?,
    };
    let copy = |at, into: &mut [u8]| memory.copy(at, into);
    let heaps = heaps(&process, &memory)?;
    let (mut figures, mut stacks) = (Figures::default(), Stacks::default());
    for heap in &heaps {
        add(&mut figures, heap.figures(&copy).context(DAMAGED)?);
        let mut note = |sample: &riffle_alloc::internal::Sample| {
            let frames = sample.frames().map(|frame| frame as u64).collect();
            stacks.add(frames, sample.bytes() as u64, sample.size() as u64);
        };
        heap.each_sample(&copy, &mut note).context(DAMAGED)?;
    }

    let mut modules = HashMap::new();
    let place_of = |address: u64| {
        let file = process.files().find(|file| file.addresses.contains(&address))?;
        let (module, bias) = modules.entry(file.addresses.start).or_insert_with(|| file.module());
        let offset = address.wrapping_sub(*bias);
        let calls = names.calls_at((module, offset), id, file.copy.as_deref());
        Some(Place { module: module.clone(), offset, calls })
    };
    let interval = heaps.iter().map(Beacon::interval).max().filter(|&interval| interval > 0);
    let holders = interval.map(|interval| stacks.named(interval as u64, place_of));
    let options = options_in_force(&heaps).unwrap_or_default();
    Ok(Reading { program: process.name(), options, figures, holders })
}

fn add(sum: &mut Figures, part: Figures) {
    for (sum, part) in [
        (&mut sum.live, part.live),
        (&mut sum.peak, part.peak),
        (&mut sum.mapped, part.mapped),
        (&mut sum.resident, part.resident),
        (&mut sum.metadata, part.metadata),
        (&mut sum.scans, part.scans),
        (&mut sum.scan_microseconds, part.scan_microseconds),
        (&mut sum.pinned, part.pinned),
    ] {
        *sum = sum.saturating_add(part);
    }
}

impl Reading {
    fn text(&self, id: u32) -> String {
        let Figures { live, peak, resident, mapped, scans, scan_microseconds, pinned, .. } =
            self.figures;
        let mut lines = vec![
            format!("{id} {:?}: {}", self.program, self.options),
            row("live", &bytes(live as u64), "held by the program, with canaries and rounding"),
        ];
        let wide = |figures: [usize; 3]| figures.map(|figure| figure as u64);
        lines.extend(heap_rows(
            wide([peak, resident, mapped]),
            wide([scans, scan_microseconds, pinned]),
        ));
        lines.push(match &self.holders {
            Some(holders) => holders.text(),
            None => "To see who holds it, start the program with the option track=512K.".into(),
        });
        lines.join("\n")
    }

    fn json(&self, id: u32) -> String {
        let figures = &self.figures;
        let value = json!({
            "process": id,
            "program": self.program,
            "options": self.options,
            "live_bytes": figures.live,
            "peak_bytes": figures.peak,
            "mapped_bytes": figures.mapped,
            "resident_bytes": figures.resident,
            "metadata_bytes": figures.metadata,
            "scans": figures.scans,
            "scan_microseconds": figures.scan_microseconds,
            "pinned_bytes": figures.pinned,
        });
        match &self.holders {
            Some(holders) => holders.json_line(value),
            None => json_line(&value),
        }
    }
}
