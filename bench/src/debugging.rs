//! What finding a bug costs: `profile=debug` against valgrind, and `sample` and `track` against none.

use std::fmt::Write;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use riffle_audit::internal::{Subject, Table};
use serde::Serialize;

use crate::cell::Cell;
use crate::field::{DEFAULT, Field, GLIBC};
use crate::process::{self, SECONDS};
use crate::race::{interleave, side_by_side};

const DEBUG: &str = "riffle debug";
const VALGRIND: &str = "valgrind";
const SAMPLE: &str = "sample=5000";
const TRACK: &str = "track=512K";
const UNTRACKED: &str = "track=0";

/// `INPUTS` is the directory that `write_inputs` fills.
const PROGRAMS: [(&str, &[&str]); 5] = [
    ("sqlite", &["sqlite3", "-bail", ":memory:", ".read messages.sql"]),
    ("jq", &["jq", "-n", "-f", "events.jq"]),
    ("git", &["git", "--git-dir=INPUTS/history", "log", "--patch", "main"]),
    ("xz", &["xz", "--stdout", "INPUTS/commits"]),
    ("rsvg-convert", &["rsvg-convert", "INPUTS/picture.svg"]),
];

#[derive(Serialize)]
pub struct Line {
    name: &'static str,
    cells: Vec<Cell>,
}

impl Line {
    fn seconds(&self, entrant: &str) -> Option<f64> {
        let cell = self.cells.iter().find(|cell| cell.allocator == entrant)?;
        Some(cell.figures.get(SECONDS)?.least)
    }

    fn ratio(&self, entrant: &str, baseline: &str) -> Option<f64> {
        Some(self.seconds(entrant)? / self.seconds(baseline)?)
    }
}

/// A history of 300 commits, as a stream and as a repository, and a picture of 1000 shapes.
fn write_inputs(directory: &Path) -> Result<()> {
    fs::create_dir_all(directory)?;
    let mut commits = String::new();
    for commit in 0..300_u64 {
        let line = |row: u64| {
            format!("row {row} is {}\n", (row * 7919 + commit / (1 + row % 40)) % 10_007)
        };
        let text: String = (0..300).map(line).collect();
        writeln!(commits, "commit refs/heads/main\ncommitter Bench <> {commit} +0000\ndata 0")?;
        writeln!(commits, "M 644 inline file{}\ndata {}\n{text}", commit % 10, text.len())?;
    }
    fs::write(directory.join("commits"), commits)?;
    let git = || {
        let mut git = Command::new("git");
        git.env("PATH", process::PATH).arg("--git-dir").arg(directory.join("history"));
        git
    };
    ensure!(git().args(["init", "--quiet", "--bare"]).status()?.success(), "git init failed");
    let commits = File::open(directory.join("commits"))?;
    let imported = git().args(["fast-import", "--quiet", "--force"]).stdin(commits).status()?;
    ensure!(imported.success(), "git fast-import failed");

    let mut picture =
        String::from(r#"<svg xmlns="http://www.w3.org/2000/svg" width="800" height="600">"#);
    for shape in 0..1000_u32 {
        let (x, y, radius, colour) =
            (shape * 37 % 800, shape * 91 % 600, 5 + shape % 40, shape * 17 % 4096);
        write!(
            picture,
            r##"<circle cx="{x}" cy="{y}" r="{radius}" fill="#{colour:03x}" fill-opacity="0.6"/>"##
        )?;
    }
    Ok(fs::write(directory.join("picture.svg"), picture + "</svg>")?)
}

pub fn measure(field: &Field, inputs: &Path, runs: u16) -> Result<Vec<Line>> {
    write_inputs(inputs)?;
    let sampling = [field.riffle(DEFAULT, "sample=0"), field.riffle(SAMPLE, SAMPLE)];
    let tracking = [UNTRACKED, TRACK].map(|options| field.riffle(options, options));
    let slow =
        [Subject::system(GLIBC), field.riffle(DEBUG, "profile=debug"), Subject::system(VALGRIND)];
    let lines = PROGRAMS.map(|(name, words)| {
        let sample = |entrant: &Subject| {
            // Riffle does not look for uses of undefined values, so valgrind is spared that.
            let valgrind = [VALGRIND, "--quiet", "--undef-value-errors=no", "--leak-check=no"];
            let words = valgrind.iter().filter(|_| entrant.name == VALGRIND).chain(words);
            let mut words = words.map(|word| word.replace("INPUTS", &inputs.to_string_lossy()));
            process::sample(process::command(words.next().unwrap_or_default(), entrant).args(words))
        };
        let mut cells = interleave(&slow, runs.div_ceil(2), sample);
        cells.extend(side_by_side(&sampling, runs, sample));
        cells.extend(side_by_side(&tracking, runs, sample));
        Line { name, cells }
    });
    Ok(lines.into())
}

pub fn table(lines: &[Line]) -> Option<String> {
    const COLUMNS: [(&str, &str); 5] = [
        (DEBUG, GLIBC),
        (VALGRIND, GLIBC),
        (VALGRIND, DEBUG),
        (SAMPLE, DEFAULT),
        (TRACK, UNTRACKED),
    ];
    lines.first()?;
    let shown = |ratio: Option<f64>| ratio.map_or("failed".into(), |ratio| format!("{ratio:.2}"));
    let headings = COLUMNS.map(|(entrant, baseline)| format!("{entrant} / {baseline}"));
    let mut table = Table::new("", [GLIBC.to_owned()].into_iter().chain(headings));
    for line in lines {
        let own =
            line.seconds(GLIBC).map_or("failed".into(), |it| format!("{:.0} ms", 1000.0 * it));
        let ratios = COLUMNS.map(|(entrant, baseline)| shown(line.ratio(entrant, baseline)));
        table.row(line.name, [own].into_iter().chain(ratios));
    }
    let means = COLUMNS.map(|(entrant, baseline)| {
        let logs: Option<f64> =
            lines.iter().map(|it| Some(it.ratio(entrant, baseline)?.ln())).sum();
        format!("**{}**", shown(logs.map(|logs| (logs / lines.len() as f64).exp())))
    });
    table.row("**mean**", [String::new()].into_iter().chain(means));
    let failures = lines.iter().flat_map(|line| {
        line.cells.iter().filter_map(|cell| {
            Some(format!(
                "\n**Failed:** {} on {}: {}\n",
                line.name,
                cell.allocator,
                cell.failure.as_ref()?
            ))
        })
    });
    Some(format!(
        "### Finding a bug\n\n\
         Ratios of wall time, over half as many runs; valgrind runs without its checks of undefined values \
         and leaks. The last two columns are CPU time, run [side by side](performance.md#method).\n\n{table}{}",
        failures.collect::<String>()
    ))
}
