//! A search for performance cliffs: every size from 1 KiB to 1 GiB, used in many ways, against glibc.

use anyhow::{Context, Result};
use riffle_audit::internal::{Subject, progress_bar};
use serde::Serialize;

use crate::cell::Spread;
use crate::parts::Part;
use crate::patterns::cycle::{Cycle, Life, NANOSECONDS, Request, Touch};
use crate::process;

/// What `--only` calls the whole sweep.
pub const NAME: &str = Part::Sweep.name();
/// A cell that takes more than this many times glibc's time is a cliff.
pub const CLIFF: f64 = 5.0;
/// The first argument of a run of one cell; the line's name and the size follow.
const FLAG: &str = "--sweep-cell";
/// A cell that reads over this is measured three times, so that one outlier is not taken for a cliff.
const SUSPECT: f64 = 4.0;

pub fn sizes() -> impl Iterator<Item = usize> {
    (10..=30).step_by(2).map(|bits| 1 << bits)
}

/// One way of using blocks.
pub struct Line {
    pub name: &'static str,
    pub description: &'static str,
    cycle: Cycle,
}

const fn line(name: &'static str, description: &'static str, cycle: Cycle) -> Line {
    Line { name, description, cycle }
}

#[rustfmt::skip]
pub const LINES: &[Line] = {
    use Life::{Among, Burst};
    use Request::{Aligned, Calloc, Malloc};
    const ENDS: Cycle = Cycle { request: Malloc, touch: Touch::Ends, life: Among(1), threads: 1 };
    const ALL: Cycle = Cycle { touch: Touch::All, ..ENDS };
    &[
        line("sweep-ends", "Ends written", ENDS),
        line("sweep-sparse", "One page in 16 written", Cycle { touch: Touch::Sparse, ..ENDS }),
        line("sweep-quarter", "First quarter written", Cycle { touch: Touch::FirstQuarter, ..ENDS }),
        line("sweep-all", "All written", ALL),
        line("sweep-zeroes", "All filled with zeroes", Cycle { touch: Touch::Zeroes, ..ENDS }),
        line("sweep-either", "Ends or all, at random", Cycle { touch: Touch::Either, ..ENDS }),
        line("sweep-calloc-ends", "calloc, ends written", Cycle { request: Calloc, ..ENDS }),
        line("sweep-calloc-all", "calloc, all written", Cycle { request: Calloc, ..ALL }),
        line("sweep-4k-ends", "Aligned to 4 KiB, ends written", Cycle { request: Aligned(4 << 10), ..ENDS }),
        line("sweep-4k-all", "Aligned to 4 KiB, all written", Cycle { request: Aligned(4 << 10), ..ALL }),
        line("sweep-64k-ends", "Aligned to 64 KiB, ends written", Cycle { request: Aligned(64 << 10), ..ENDS }),
        line("sweep-2m-ends", "Aligned to 2 MiB, ends written", Cycle { request: Aligned(2 << 20), ..ENDS }),
        line("sweep-2m-all", "Aligned to 2 MiB, all written", Cycle { request: Aligned(2 << 20), ..ALL }),
        line("sweep-live-ends", "32 live at a time, ends written", Cycle { life: Among(32), ..ENDS }),
        line("sweep-live-all", "32 live at a time, all written", Cycle { life: Among(32), ..ALL }),
        line("sweep-burst-ends", "Bursts of 32, ends written", Cycle { life: Burst(32), ..ENDS }),
        line("sweep-burst-all", "Bursts of 32, all written", Cycle { life: Burst(32), ..ALL }),
        line("sweep-2-ends", "2 threads, ends written", Cycle { threads: 2, ..ENDS }),
        line("sweep-8-ends", "8 threads, ends written", Cycle { threads: 8, ..ENDS }),
        line("sweep-8-all", "8 threads, all written", Cycle { threads: 8, ..ALL }),
    ]
};

impl Line {
    /// Leaves out what a modest machine cannot hold, and what would take long to write.
    fn covers(&self, size: usize) -> bool {
        let most: u64 = match (self.cycle.touch, self.cycle.request, self.cycle.live_blocks()) {
            (Touch::Ends, ..) => 8 << 30,
            (_, Request::Malloc, 1) => 1 << 30,
            _ => 256 << 20,
        };
        size as u64 * self.cycle.live_blocks() as u64 <= most
    }
}

#[derive(Serialize)]
pub struct Sweep {
    pub allocator: String,
    pub cells: Vec<Cell>,
    /// Each cell that could not be measured, and why.
    pub failures: Vec<String>,
}

#[derive(Serialize)]
pub struct Cell {
    pub line: &'static str,
    pub size: usize,
    pub glibc_ns: f64,
    pub ns: f64,
}

impl Cell {
    pub fn ratio(&self) -> f64 {
        self.ns / self.glibc_ns
    }
}

impl Sweep {
    pub fn run(lines: &[&Line], glibc: &Subject, subject: &Subject) -> Self {
        let places = lines.iter().flat_map(|line| sizes().map(move |size| (line, size)));
        let places: Vec<_> = places.filter(|(line, size)| line.covers(*size)).collect();
        let progress = progress_bar(places.len());
        progress.set_message(NAME);
        let (mut cells, mut failures) = (Vec::new(), Vec::new());
        for (line, size) in places {
            match confirmed(|| Ok([time(line, size, glibc)?, time(line, size, subject)?])) {
                Ok([glibc_ns, ns]) => cells.push(Cell { line: line.name, size, glibc_ns, ns }),
                Err(error) => failures.push(format!("{error:#}")),
            }
            progress.inc(1);
        }
        Self { allocator: subject.name.clone(), cells, failures }
    }

    pub fn worst_first(&self) -> Vec<&Cell> {
        let mut cells: Vec<_> = self.cells.iter().collect();
        cells.sort_by(|a, b| b.ratio().total_cmp(&a.ratio()));
        cells
    }
}

/// The times of glibc and of the other allocator: the medians of three, if the first pair looks like a cliff.
fn confirmed(mut pair: impl FnMut() -> Result<[f64; 2]>) -> Result<[f64; 2]> {
    let first = pair()?;
    if first[1] / first[0] <= SUSPECT {
        return Ok(first);
    }
    let pairs = [first, pair()?, pair()?];
    Ok([0, 1].map(|side| Spread::of(pairs.map(|it| it[side]).into()).median))
}

fn time(line: &Line, size: usize, subject: &Subject) -> Result<f64> {
    let mut command = process::command(std::env::current_exe()?, subject);
    let sample = process::sample(command.args([FLAG, line.name, &size.to_string()]));
    let sample = sample.with_context(|| format!("{} {size} on {}", line.name, subject.name))?;
    Ok(sample.figures[NANOSECONDS])
}

/// If the sweep started this process to run a cell, does that and exits.
pub fn run_if_asked() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, name, size] = &args[..]
        && let Some(line) = LINES.iter().find(|line| flag == FLAG && line.name == name)
        && let Ok(size @ 4..) = size.parse()
    {
        line.cycle.run(size);
        std::process::exit(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cliff_must_show_twice_in_three() {
        let measure = |times: &[f64]| {
            let mut times = times.iter();
            confirmed(|| Ok([1.0, *times.next().unwrap()])).unwrap()[1]
        };
        assert_eq!(measure(&[2.0]), 2.0);
        assert_eq!(measure(&[50.0, 2.0, 3.0]), 3.0);
        assert_eq!(measure(&[50.0, 2.0, 40.0]), 40.0);
    }
}
