//! Benchmarks Riffle's profiles against other allocators. docs/performance.md has the method, and
//! docs/measurements.md the workloads.

mod audits;
mod cell;
mod chart;
mod checkout;
mod debugging;
mod docs;
mod field;
mod heat_map;
mod jobs;
mod means;
mod parts;
mod patterns;
mod process;
mod race;
mod results;
mod row;
mod setup;
mod summary;
mod sweep;
mod tables;
mod targets;

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use riffle_audit::internal::audit;

use field::{DEFAULT, Field, PROFILES};
use jobs::Section;
use parts::Part;
use results::Results;
use sweep::Sweep;

/// What `--only` calls the audits.
const AUDIT: &str = "audit";

/// Benchmark Riffle against other allocators; print Markdown, and write JSON and pictures to target/bench
#[derive(Parser)]
struct Args {
    /// How many times each allocator runs each row
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Run only these rows, tables or parts
    #[arg(long, value_name = "ROW,...", value_delimiter = ',', value_parser = row_names())]
    only: Vec<String>,
    #[command(flatten)]
    field: field::Choice,
    /// Rewrite the figures and pictures in the README and docs/; with --only, those of the parts named
    #[arg(long, conflicts_with = "allocators")]
    update_docs: bool,
}

impl Args {
    /// Whether something that goes by any of these names is to be run.
    fn wants(&self, names: &[&str]) -> bool {
        self.only.is_empty() || self.only.iter().any(|only| names.contains(&only.as_str()))
    }

    /// Less than a whole part would leave holes in the docs.
    fn check_whole_parts(&self) -> Result<()> {
        let parts = Part::ALL.map(Part::name);
        let whole = self.only.iter().all(|only| parts.contains(&only.as_str()));
        ensure!(whole, "with --update-docs, --only takes whole parts: {}", parts.join(", "));
        Ok(())
    }
}

fn row_names() -> PossibleValuesParser {
    let rows = jobs::ALL.iter().flat_map(|job| [job.name.to_owned(), job.section.name()]);
    let others =
        sweep::LINES.iter().map(|line| line.name).chain(Part::ALL.map(Part::name)).chain([AUDIT]);
    PossibleValuesParser::new(rows.chain(others.map(String::from)).collect::<BTreeSet<_>>())
}

fn main() -> Result<()> {
    riffle_audit::probe_if_asked();
    jobs::run_if_asked();
    sweep::run_if_asked();
    let mut args = Args::parse();
    let sweeps_only =
        !args.only.is_empty() && args.only.iter().all(|it| it.starts_with(sweep::NAME));
    if sweeps_only && args.field.allocators.is_empty() {
        // No peer is needed, so none is built.
        args.field.allocators.push("default".into());
    }
    if cfg!(debug_assertions) {
        anyhow::bail!("the patterns must be optimised: cargo run --release -p riffle-bench");
    }
    if args.update_docs {
        args.check_whole_parts()?;
        docs::check()?;
    }

    let executable = std::env::current_exe()?;
    let target = executable.ancestors().nth(2).context("no target/")?;
    let results =
        measure(&args, &Field::prepare(target, &args.field)?, &target.join("bench/inputs"))?;

    println!("{}\n{}", audits::tables(&results), tables::speed(&results));
    save(&target.join("bench"), &results)?;
    ensure!(!results.riffle_failed(), "Riffle failed a row");
    if args.update_docs {
        for part in Part::ALL.into_iter().filter(|part| args.wants(&[part.name()])) {
            docs::update(&results, part)?;
        }
    }
    Ok(())
}

fn measure(args: &Args, field: &Field, inputs: &Path) -> Result<Results> {
    let start = Instant::now();
    let announce = |step: &str| eprintln!("[{} s] {step}", start.elapsed().as_secs());
    let mut results = Results {
        setup: setup::describe(field),
        runs: args.runs,
        missing: field.missing.clone(),
        ..Results::default()
    };
    let for_this_libc =
        |job: &&jobs::Job| (job.section == Section::Musl) == cfg!(target_env = "musl");
    for job in jobs::ALL
        .iter()
        .filter(for_this_libc)
        .filter(|job| args.wants(&[job.name, &job.section.name(), Part::of(job).name()]))
    {
        announce(job.name);
        results.rows.push(race::run(job, field, args.runs));
    }

    let lines = sweep::LINES.iter().filter(|line| args.wants(&[line.name, sweep::NAME]));
    let lines: Vec<_> = lines.collect();
    let swept: &[_] = if args.field.allocators.is_empty() { &[DEFAULT] } else { &PROFILES };
    for subject in swept.iter().flat_map(|name| field.named(name)).filter(|_| !lines.is_empty()) {
        announce(&format!("sweep: {}", subject.name));
        results.sweeps.push(Sweep::run(&lines, &field.allocators[0], subject));
    }

    if args.wants(&[Part::Debugging.name()]) {
        announce(Part::Debugging.name());
        results.debugging = debugging::measure(field, inputs, args.runs)?;
    }

    for subject in field.allocators.iter().filter(|_| args.wants(&[AUDIT, Part::Headline.name()])) {
        announce(&format!("audit: {}", subject.name));
        results.audits.push(audit(subject)?);
    }
    announce("measured");
    Ok(results)
}

fn save(directory: &Path, results: &Results) -> Result<()> {
    std::fs::create_dir_all(directory)?;
    let json = serde_json::json!({ "results": results, "targets": targets::check(results) });
    docs::write(&directory.join("results.json"), &serde_json::to_string_pretty(&json)?)?;
    for (_, name, picture) in docs::pictures(results) {
        let path = directory.join(name);
        match picture {
            Some(picture) => docs::write(&path, &picture)?,
            // An earlier run's picture must not pass for this one's.
            None => _ = std::fs::remove_file(&path),
        }
    }
    Ok(())
}
