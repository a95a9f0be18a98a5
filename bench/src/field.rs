//! The allocators that are compared, and how each is built or fetched.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::PossibleValuesParser;
use riffle_audit::internal::Subject;

use crate::checkout::ROOT;

pub const GLIBC: &str = "glibc";
pub const FAST: &str = "Riffle fast";
pub const DEFAULT: &str = "Riffle default";
pub const STRICT: &str = "Riffle strict";
pub const COMPACT: &str = "Riffle compact";
pub const PROFILES: [&str; 3] = [FAST, DEFAULT, STRICT];
pub const HARDENED_MALLOC: &str = "hardened_malloc";
pub const HARDENED_PEERS: [&str; 4] =
    [HARDENED_MALLOC, "Scudo", "mimalloc secure", "snmalloc checks"];
const PLAIN_PEERS: [&str; 2] = ["mimalloc", "jemalloc"];
pub const EMPTY: &str = "empty";
pub const UNCHECKED: &str = "copy_check=0";

/// What `--allocators` and `get-peer` call an allocator.
fn short_name(name: &str) -> String {
    name.trim_start_matches("Riffle ").to_lowercase().replace(' ', "-")
}

fn short_names() -> PossibleValuesParser {
    let names = PROFILES.into_iter().chain(HARDENED_PEERS).chain(PLAIN_PEERS);
    PossibleValuesParser::new(names.map(short_name))
}

// The flags that select allocators.
#[derive(clap::Args)]
pub struct Choice {
    /// Run only these beside glibc
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = short_names())]
    pub allocators: Vec<String>,
    /// Measure this build of Riffle, instead of building one
    #[arg(long, value_name = "libriffle.so")]
    library: Option<PathBuf>,
    /// Build and keep the peers here, instead of in target/bench/peers
    #[arg(long, value_name = "DIRECTORY")]
    peers: Option<PathBuf>,
}

pub struct Field {
    /// glibc, the profiles, and the peers that could be had.
    pub allocators: Vec<Subject>,
    riffle: Subject,
    /// A library with nothing in it.
    pub empty: Subject,
    /// Each peer's name and package.
    pub versions: Vec<String>,
    /// Each absent peer's name, and why.
    pub missing: Vec<String>,
}

impl Field {
    /// Builds Riffle and the peers under `target`, and checks that each takes over `malloc`.
    pub fn prepare(target: &Path, choice: &Choice) -> Result<Self> {
        let directory = choice.peers.clone().unwrap_or(target.join("bench/peers"));
        fs::create_dir_all(&directory)?;
        let library = choice.library.clone().map_or_else(|| build_riffle(target), Ok)?;
        let mut field = Self {
            allocators: vec![Subject::system(if cfg!(target_env = "musl") {
                "musl"
            } else {
                GLIBC
            })],
            riffle: Subject::preloaded("Riffle", &library)?,
            empty: get_peer(EMPTY, &directory)?.0,
            versions: Vec::new(),
            missing: Vec::new(),
        };
        let chosen = |name: &&str| {
            choice.allocators.is_empty() || choice.allocators.contains(&short_name(name))
        };

        for name in PROFILES.into_iter().filter(chosen) {
            let riffle = field.riffle(name, &format!("profile={}", short_name(name)));
            riffle.provider()?;
            field.allocators.push(riffle);
        }

        for name in HARDENED_PEERS.into_iter().chain(PLAIN_PEERS).filter(chosen) {
            eprintln!("peer: {name}");
            match get_peer(name, &directory).and_then(|peer| peer.0.provider().map(|_| peer)) {
                Ok((peer, version)) => {
                    field.allocators.push(peer);
                    field.versions.push(format!("{name}: {version}"));
                }
                Err(error) => {
                    eprintln!("MISSING {name}: {error:#}");
                    field.missing.push(format!("{name}: {error:#}"));
                }
            }
        }
        Ok(field)
    }

    /// Riffle with these options.
    pub fn riffle(&self, name: &str, options: &str) -> Subject {
        let mut riffle = self.riffle.clone().with_options(Some(options.to_owned()));
        name.clone_into(&mut riffle.name);
        riffle
    }

    pub fn named(&self, name: &str) -> impl Iterator<Item = &Subject> {
        self.allocators.iter().filter(move |it| it.name == name)
    }
}

fn build_riffle(target: &Path) -> Result<PathBuf> {
    let status = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "-p", "riffle-malloc", "--target-dir"])
        .arg(target)
        .current_dir(ROOT)
        .status()
        .context("cannot run cargo")?;
    ensure!(status.success(), "libriffle.so did not build");
    Ok(target.join("release/libriffle.so"))
}

/// The peer, and the package it came from.
fn get_peer(name: &str, directory: &Path) -> Result<(Subject, String)> {
    let stem = short_name(name);
    let file = |extension| directory.join(&stem).with_extension(extension);
    let log = File::create(file("log"))?;
    let status = Command::new(Path::new(ROOT).join("bench/get-peer"))
        .arg(&stem)
        .arg(directory)
        .stdout(log.try_clone()?)
        .stderr(log)
        .status()?;
    if !status.success() {
        let log = fs::read_to_string(file("log"))?;
        let cause = log.lines().last().unwrap_or_default();
        bail!("{cause} (see {stem}.log among the peers)");
    }
    let version = fs::read_to_string(file("version"))?.trim().to_owned();
    Ok((Subject::preloaded(name, &file("so"))?, version))
}
