//! Results as Markdown. A section that was not run is left out.

use std::collections::HashSet;

use riffle_audit::internal::{Table, size_label};

use crate::cell::Spread;
use crate::field::{DEFAULT, HARDENED_MALLOC, STRICT};
use crate::jobs::Section;
use crate::process::{CPU_SECONDS, PEAK_MIB, SECONDS};
use crate::race::allowance;
use crate::results::Results;
use crate::row::{MEMORY_FLOOR_MIB, Ratio, Row};
use crate::sweep::{LINES, Sweep};
use crate::{debugging, targets};

const FAILED: &str = "failed";

pub fn speed(results: &Results) -> String {
    let sections = [
        Some(setup(results)),
        time(results),
        habits(results),
        sweeps(results),
        memory(results),
        copy_check(results),
        threads(results),
        latency(results),
        start_up(results),
        compact(results),
        search(results),
        compact_profile(results),
        musl(results),
        debugging::table(&results.debugging),
        Some(verdicts(results)),
    ];
    let sections: Vec<_> = sections.into_iter().flatten().collect();
    sections.join("\n")
}

fn setup(results: &Results) -> String {
    let mut lines = results.setup.clone();
    let runs = results.runs;
    let [peer, profile, own] =
        [HARDENED_MALLOC, STRICT, DEFAULT].map(|it| allowance(it) * f64::from(runs));
    lines.push(format!(
        "Runs: {runs}, but a row is not repeated once a peer has had {peer:.1} s of it, `fast` or `strict` \
         {profile:.1} s, or any other {own:.0} s. A figure is their median; ± is half their range, if there were several"
    ));
    lines.extend(results.missing.iter().map(|it| format!("**Missing:** {it}")));
    let failure = |(row, allocator, cause)| format!("**Failed:** {row} on {allocator}: {cause}");
    lines.extend(results.failures().map(failure));
    let in_sweeps = results.sweeps.iter().flat_map(|sweep| &sweep.failures);
    lines.extend(in_sweeps.map(|it| format!("**Failed:** {it}")));
    format!("### Setup\n\n- {}\n", lines.join("\n- "))
}

/// A table with a column for each entrant of a section.
struct Sheet<'a> {
    rows: Vec<&'a Row>,
    entrants: Vec<&'a str>,
    table: Table,
}

impl<'a> Sheet<'a> {
    fn new(results: &'a Results, section: Section) -> Option<Self> {
        Self::of(results.section(section).collect())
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

    /// Adds the mean and the worst of a section's ratios, if it was run.
    fn summed_up(mut self, results: &Results, section: Section, ratio: Ratio, of: &str) -> Self {
        let bold = |ratio: Option<f64>| Some(format!("**{:.2}**", ratio?));
        if results.section(section).next().is_some() {
            self.line(&format!("**mean{of}**"), |it| bold(results.geomean(&[section], ratio, it)));
            self.line(&format!("**worst{of}**"), |it| bold(results.worst(&[section], ratio, it)));
        }
        self
    }

    fn titled(self, title: &str, caption: &str) -> Option<String> {
        Some(format!("### {title}\n\n{caption}\n\n{}", self.table))
    }
}

/// A time over the baseline's, or for the baseline its own.
fn time_cell(row: &Row, entrant: &str) -> Option<String> {
    let spread = row.figure(entrant, SECONDS)?;
    let milliseconds = 1000.0 * spread.median;
    let value = match entrant == row.baseline() {
        true if milliseconds < 10.0 => format!("{milliseconds:.2} ms"),
        true => format!("{milliseconds:.0} ms"),
        false => format!("{:.2}", row.time(entrant)?),
    };
    Some(value + &spread.margin())
}

fn whole(spread: Spread) -> String {
    format!("{:.0}{}", spread.median, spread.margin())
}

fn times(results: &Results, section: Section) -> Option<Sheet<'_>> {
    Some(Sheet::new(results, section)?.lines(time_cell).summed_up(results, section, Row::time, ""))
}

fn time(results: &Results) -> Option<String> {
    times(results, Section::Main)?.titled("Time", "Wall time, times glibc's. Means are geometric.")
}

fn habits(results: &Results) -> Option<String> {
    let caption = "Wall time, times glibc's, for uses that a hardened heap can make very slow.";
    times(results, Section::Habits)?.titled("Habits", caption)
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
    let over = || sweep.cells.iter().filter(|cell| cell.ratio() > targets::CLIFF);
    format!(
        "Of {} cells, {} are over {} times glibc's; {} of those lose more than 5 µs a block.\n\n{table}",
        sweep.cells.len(),
        over().count(),
        targets::CLIFF,
        over().filter(|cell| cell.ns - cell.glibc_ns > 5000.0).count()
    )
}

fn memory(results: &Results) -> Option<String> {
    let peak =
        |row: &Row, entrant: &str| Some(format!("{:.0}", row.figure(entrant, PEAK_MIB)?.median));
    let rows = results.section(Section::Main).chain(results.section(Section::Habits));
    let sheet = Sheet::of(rows.collect())?.lines(peak);
    let sheet = sheet.summed_up(results, Section::Main, Row::memory, ", first table");
    let sheet = sheet.summed_up(results, Section::Habits, Row::memory, ", habits");
    let caption = format!(
        "Peak resident MiB. The bold lines are times glibc's, with {MEMORY_FLOOR_MIB} MiB added to both sides."
    );
    sheet.titled("Memory", &caption)
}

fn copy_check(results: &Results) -> Option<String> {
    let caption = "CPU time with the check, times that without, run [side by side](#method).";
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
    sheet.line("peak MiB", |entrant| Some(format!("{:.1}", row.figure(entrant, PEAK_MIB)?.median)));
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

fn verdicts(results: &Results) -> String {
    let decisive = targets::is_decisive(results);
    let mut table = Table::new("Target", ["measured", "limit", "verdict"].map(String::from));
    let number = |value: Option<f64>| value.map_or("-".into(), |it| format!("{it:.2}"));
    for target in targets::check(results).into_iter().filter(|it| it.measured.is_some() || decisive)
    {
        let verdict = match target.met {
            Some(true) => "met",
            Some(false) => "**missed**",
            None => "not measured",
        };
        let cells = [number(target.measured), number(target.limit), verdict.into()];
        table.row(target.name, cells);
    }
    let caveat = match decisive {
        true => "",
        false => "This run had too few rows or runs to decide them.\n\n",
    };
    format!("### Targets\n\n{caveat}{table}")
}
