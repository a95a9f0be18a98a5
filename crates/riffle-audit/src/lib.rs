//! The engine of `riffle audit`: which heap mistakes an allocator stops, and how guessable it is.
//!
//! Each measurement is a *probe*: this executable, run again with the allocator preloaded. A
//! program that audits must therefore call [`probe_if_asked`] first. docs/audit.md has the method.

mod audit;
mod canvas;
mod markdown;
mod outcome;
mod plot;
mod probe;
mod report;
mod subject;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use clap::builder::{PathBufValueParser, TypedValueParser};

pub use probe::probe_if_asked;
use subject::Subject;

/// What the benchmark and the tests share with the command.
#[doc(hidden)]
pub mod internal {
    pub use crate::audit::{SPRAYS, audit, progress_bar};
    pub use crate::canvas::{Anchor, Canvas, colour};
    pub use crate::markdown::{Table, size_label};
    pub use crate::outcome::Outcome;
    pub use crate::report::{Estimate, FIGURES, Guessing, Odds, Report};
    pub use crate::subject::Subject;
}

/// Measure which heap mistakes an allocator stops, and how guessable it is
#[derive(clap::Args, Debug)]
pub struct Args {
    /// Audit Riffle in this profile, on top of any RIFFLE_OPTIONS
    #[arg(long, group = "allocator", value_parser = ["fast", "default", "strict", "compact"])]
    profile: Option<String>,
    /// Audit another allocator, given as a preloadable library
    #[arg(long, group = "allocator", value_name = "OTHER.so")]
    lib: Option<PathBuf>,
    /// Audit the allocator that programs get without LD_PRELOAD
    #[arg(long, group = "allocator")]
    system: bool,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    /// Also draw the results
    #[arg(long, value_name = "FILE.svg", value_parser = svg_path())]
    plot: Option<PathBuf>,
}

/// Parses where a picture is to go, and refuses a name that promises another format.
pub fn svg_path() -> impl TypedValueParser<Value = PathBuf> {
    const OTHERS: [&str; 12] =
        ["png", "jpg", "jpeg", "gif", "webp", "avif", "bmp", "tif", "tiff", "pdf", "eps", "svgz"];
    PathBufValueParser::new().try_map(|path| {
        let extension = path.extension().unwrap_or_default();
        match OTHERS.iter().any(|other| extension.eq_ignore_ascii_case(other)) {
            true => Err(format!("the picture is SVG; name it {:?}", path.with_extension("svg"))),
            false => Ok(path),
        }
    })
}

/// Audits the allocator that `args` names, and prints the results.
///
/// `riffle_library` finds libriffle.so; it is called only if Riffle is the one audited.
pub fn run(
    args: &Args,
    riffle_library: impl FnOnce() -> anyhow::Result<PathBuf>,
) -> anyhow::Result<()> {
    let report = audit::audit(&subject(args, riffle_library)?)?;
    let text = if args.json {
        serde_json::to_string_pretty(&report)?
    } else {
        markdown::describe(&report)
    };
    writeln!(std::io::stdout(), "{text}").context("cannot print the results")?;
    if let Some(path) = &args.plot {
        std::fs::write(path, plot::draw(&report))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn subject(
    args: &Args,
    riffle_library: impl FnOnce() -> anyhow::Result<PathBuf>,
) -> anyhow::Result<Subject> {
    let inherited = std::env::var_os("RIFFLE_OPTIONS")
        .filter(|options| !options.is_empty())
        .map(|options| options.to_string_lossy().into_owned());
    if args.system {
        return Ok(Subject::system("system").with_options(inherited));
    }
    if let Some(library) = &args.lib {
        let name = library.file_name().unwrap_or_default().to_string_lossy();
        return Ok(Subject::preloaded(&name, library)?.with_options(inherited));
    }
    let options = match (inherited, &args.profile) {
        (Some(options), Some(profile)) => {
            Some(format!("{},profile={profile}", options.trim_end_matches([',', ' '])))
        }
        (None, Some(profile)) => Some(format!("profile={profile}")),
        (options, None) => options,
    };
    Ok(Subject::preloaded("Riffle", &riffle_library()?)?.with_options(options))
}
