//! Results as Markdown. A section that was not run is left out.

use std::collections::HashSet;

use riffle_audit::internal::{Table, size_label};

use crate::cell::Spread;
use crate::jobs::{Group, Section};
use crate::parts::Part;
use crate::process::{CPU_SECONDS, PEAK_MIB, SECONDS};
use crate::results::Results;
use crate::row::{Measure, Row};
use crate::sweep::{CLIFF, LINES, Sweep};
use crate::{debugging, means};

const FAILED: &str = "failed";

/// The setup, and all that was measured.
pub fn speed(results: &Results) -> String {
    let tables = Part::ALL.into_iter().flat_map(|part| of_part(results, part));
    [setup(results)].into_iter().chain(tables).collect::<Vec<_>>().join("\n")
}

/// A part as docs/measurements.md has it. Parts may come from different runs, so each says what it ran on.
pub fn part(results: &Results, part: Part) -> String {
    let mut sections = of_part(results, part);
    match part {
        Part::Headline => sections.insert(0, setup(results)),
        _ => sections.push(footnote(results)),
    }
    sections.join("\n")
}

fn of_part(results: &Results, part: Part) -> Vec<String> {
    let group = |group, title, about| time_and_memory(results, group, title, about);
    let sections = match part {
        Part::Headline => vec![
            group(Group::Programs, "Programs", "Real programs, unmodified."),
            group(
                Group::Services,
                "Services",
                "Workers that allocate for each request, and keep little.",
            ),
        ],
        Part::Patterns => vec![
            group(
                Group::Synthetic,
                "Synthetic patterns",
                "Loops that do little but allocate, write and free.",
            ),
            group(Group::HardCases, "Hard cases", "Uses that a hardened heap can make very slow."),
        ],
        Part::Details => {
            [copy_check, threads, latency, start_up, compact, search, compact_profile, musl]
                .map(|table| table(results))
                .into()
        }
        Part::Sweep => vec![sweeps(results)],
        Part::Debugging => vec![debugging::table(&results.debugging)],
    };
    sections.into_iter().flatten().collect()
}

fn setup(results: &Results) -> String {
    let mut lines = results.setup.clone();
    lines.push(format!(
        "Runs: {} of each row on every allocator. A time is their least, and +N% is how far their median \
         lies above it. Memory is their median",
        results.runs
    ));
    lines.extend(mishaps(results));
    format!("### Setup\n\n- {}\n", lines.join("\n- "))
}

fn footnote(results: &Results) -> String {
    // The machine, the system and Riffle's version.
    let setup = results.setup.iter().take(3).cloned();
    let lines = setup.chain([format!("Runs: {}", results.runs)]).chain(mishaps(results));
    format!("<sub>{}.</sub>\n", lines.collect::<Vec<_>>().join(". "))
}

fn mishaps(results: &Results) -> impl Iterator<Item = String> {
    let missing = results.missing.iter().map(|it| format!("**Missing:** {it}"));
    let failure = |(row, allocator, cause)| format!("**Failed:** {row} on {allocator}: {cause}");
    let in_sweeps = results.sweeps.iter().flat_map(|sweep| &sweep.failures);
    let in_sweeps = in_sweeps.map(|it| format!("**Failed:** {it}"));
    missing.chain(results.failures().map(failure)).chain(in_sweeps)
}

type Mean = fn(&[&Row], Measure, &str) -> Option<f64>;

/// A table with a column for each entrant of a section.
struct Sheet<'a> {
    rows: Vec<&'a Row>,
    entrants: Vec<&'a str>,
    table: Table,
}

impl<'a> Sheet<'a> {
    fn new(results: &'a Results, section: Section) -> Option<Self> {
        Self::of(results.section(section))
    }

    fn of(rows: Vec<&'a Row>) -> Option<Self> {
        let entrants: Vec<_> = rows.first()?.cells.iter().map(|it| &*it.allocator).collect();
        let table = Table::new("", entrants.iter().map(ToString::to_string));
        Some(Self { rows, entrants, table })
    }

    fn line(&mut self, label: &str, cell: impl Fn(&str) -> Option<String>) {
        let cells = self.entrants.iter().map(|entrant| cell(entrant));
        self.table.row(label, cells.map(|it| it.unwrap_or(FAILED.into())));
    }

    /// A line for each row.
    fn lines(mut self, cell: impl Fn(&Row, &str) -> Option<String>) -> Self {
        for row in self.rows.clone() {
            self.line(row.name, |entrant| cell(row, entrant));
        }
        self
    }

    /// Adds a bold line that sums up the rows.
    fn summed_up(mut self, label: &str, mean: Mean, measure: Measure, decimals: usize) -> Self {
        let rows = self.rows.clone();
        self.line(&format!("**{label}**"), |entrant| {
            Some(format!("**{:.decimals$}**", mean(&rows, measure, entrant)?))
        });
        self
    }

    fn with_mean_and_worst(self, ratio: Measure) -> Self {
        self.summed_up("mean", means::geometric, ratio, 2).summed_up(
            "worst",
            means::worst,
            ratio,
            2,
        )
    }

    fn titled(self, title: &str, caption: &str) -> Option<String> {
        Some(format!("### {title}\n\n{caption}\n\n{}", self.table))
    }
}

/// A time over the baseline's, or for the baseline its own.
fn clock_cell(row: &Row, entrant: &str, clock: &str) -> Option<String> {
    let spread = row.figure(entrant, clock)?;
    let milliseconds = 1000.0 * spread.least;
    let value = match entrant == row.baseline() {
        true if milliseconds < 10.0 => format!("{milliseconds:.2} ms"),
        true => format!("{milliseconds:.0} ms"),
        false => format!("{:.2}", row.ratio(entrant, clock)?),
    };
    Some(value + &spread.margin())
}

fn time_cell(row: &Row, entrant: &str) -> Option<String> {
    clock_cell(row, entrant, SECONDS)
}

fn memory_cell(row: &Row, entrant: &str) -> Option<String> {
    Some(format!("{:.1}", row.peak_mib(entrant)?))
}

fn whole(spread: Spread) -> String {
    format!("{:.0}{}", spread.least, spread.margin())
}

fn times(results: &Results, section: Section) -> Option<Sheet<'_>> {
    Some(Sheet::new(results, section)?.lines(time_cell).with_mean_and_worst(Row::time))
}

fn time_and_memory(results: &Results, group: Group, title: &str, about: &str) -> Option<String> {
    let sheet = || Sheet::of(results.groups(&[group]));
    let time = sheet()?.lines(|row, entrant| clock_cell(row, entrant, CPU_SECONDS));
    let caption = format!("{about} CPU time, times glibc's; the mean is geometric.");
    let time = time.with_mean_and_worst(Row::cpu_time).titled(title, &caption)?;
    let memory = sheet()?.lines(memory_cell).summed_up("mean", means::arithmetic, Row::peak_mib, 1);
    Some(format!("{time}\nPeak resident memory, in MiB.\n\n{}", memory.table))
}

fn sweeps(results: &Results) -> Option<String> {
    let tables: Vec<_> = results.sweeps.iter().map(worst_cells).collect();
    let picture = "![Time by size and by use, times glibc's](sweep.svg)";
    (!tables.is_empty()).then(|| format!("### The sweep\n\n{picture}\n\n{}", tables.join("\n")))
}

fn worst_cells(sweep: &Sweep) -> String {
    let headings = ["size", "glibc, ns", &format!("{}, ns", sweep.allocator), "times glibc's"];
    let mut table = Table::new("The worst lines, at their worst", headings.map(String::from));
    let mut shown = HashSet::new();
    for cell in sweep.worst_first().into_iter().filter(|it| shown.insert(it.line)).take(10) {
        let line = LINES.iter().find(|line| line.name == cell.line).expect("it came from there");
        let [glibc, own] = [cell.glibc_ns, cell.ns].map(|ns| format!("{ns:.0}"));
        let cells = [size_label(cell.size), glibc, own, format!("{:.1}", cell.ratio())];
        table.row(&format!("{} (`{}`)", line.description, line.name), cells);
    }
    let over = || sweep.cells.iter().filter(|cell| cell.ratio() > CLIFF);
    format!(
        "Of {} cells, {} are over {} times glibc's; {} of those lose more than 5 µs a block.\n\n{table}",
        sweep.cells.len(),
        over().count(),
        CLIFF,
        over().filter(|cell| cell.ns - cell.glibc_ns > 5000.0).count()
    )
}

fn copy_check(results: &Results) -> Option<String> {
    let caption =
        "CPU time with the check, times that without, run [side by side](performance.md#method).";
    times(results, Section::CopyCheck)?.titled("The cost of checking copies", caption)
}

fn threads(results: &Results) -> Option<String> {
    let sheet = Sheet::new(results, Section::Threads)?.lines(time_cell);
    sheet.titled("Threads", "Wall time, times glibc's, for the same work in all.")
}

fn latency(results: &Results) -> Option<String> {
    let mut sheet = Sheet::new(results, Section::Latency)?;
    let row = sheet.rows[0];
    let names = row.cells[0].figures.keys();
    for name in names.filter(|name| ![SECONDS, CPU_SECONDS, PEAK_MIB].contains(&name.as_str())) {
        sheet.line(name, |entrant| row.figure(entrant, name).map(whole));
    }
    sheet.titled("Tail latency", "Nanoseconds for one free and one malloc.")
}

fn start_up(results: &Results) -> Option<String> {
    let mut sheet = Sheet::new(results, Section::StartUp)?;
    let row = sheet.rows[0];
    sheet.line("time", |entrant| time_cell(row, entrant));
    sheet.line("peak MiB", |entrant| memory_cell(row, entrant));
    let caption =
        "Running `/bin/true`; time is a multiple of that with an empty library preloaded.";
    sheet.titled("Start-up", caption)
}

fn heap_cell(row: &Row, entrant: &str) -> Option<String> {
    let share = row.figure(entrant, "percent");
    let share = share.map(|it| format!("{:.0}% full", it.median));
    share.or_else(|| row.figure(entrant, "ns").map(whole))
}

fn compact(results: &Results) -> Option<String> {
    let caption = "Nanoseconds for one free and one allocation; then how full a buffer gets.";
    let sheet = Sheet::new(results, Section::Buffer)?.lines(heap_cell);
    sheet.titled("The compact heap", caption)
}

fn search(results: &Results) -> Option<String> {
    let caption = "Nanoseconds for one allocation, reading the clock included.";
    let sheet = Sheet::new(results, Section::Search)?.lines(heap_cell);
    sheet.titled("Search, as free blocks grow", caption)
}

fn compact_profile(results: &Results) -> Option<String> {
    let sheet = Sheet::new(results, Section::CompactProfile)?.lines(time_cell);
    sheet.titled("A program on the compact heap", "Wall time, times glibc's.")
}

fn musl(results: &Results) -> Option<String> {
    times(results, Section::Musl)?
        .titled("On musl", "Wall time, times musl's. Means are geometric.")
}
