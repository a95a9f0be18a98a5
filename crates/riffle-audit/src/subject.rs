//! The allocator under test, and how a process is started on it.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use anyhow::{Context, Result, bail, ensure};

use crate::probe::{self, Request};

/// An allocator, with the settings it runs under.
#[derive(Clone, Debug)]
pub struct Subject {
    /// What reports call it.
    pub name: String,
    pub(crate) options: Option<String>,
    library: Option<PathBuf>,
}

impl Subject {
    /// The allocator that programs get without `LD_PRELOAD`.
    pub fn system(name: &str) -> Self {
        Self { name: name.to_owned(), options: None, library: None }
    }

    /// The allocator in a preloadable library.
    pub fn preloaded(name: &str, library: &Path) -> Result<Self> {
        let library =
            library.canonicalize().with_context(|| format!("cannot find {}", library.display()))?;
        ensure!(
            !library.to_string_lossy().contains([' ', ':']),
            "LD_PRELOAD cannot name a path with a space or a colon: {}",
            library.display()
        );
        Ok(Self { library: Some(library), ..Self::system(name) })
    }

    /// Sets the `RIFFLE_OPTIONS` that its processes see.
    pub fn with_options(self, options: Option<String>) -> Self {
        Self { options, ..self }
    }

    /// The variables that select it; `None` is one that must be unset.
    pub fn environment(&self) -> [(&'static str, Option<&std::ffi::OsStr>); 3] {
        [
            ("LD_PRELOAD", self.library.as_deref().map(AsRef::as_ref)),
            ("RIFFLE_OPTIONS", self.options.as_deref().map(AsRef::as_ref)),
            // Or the machine's configuration file would change what is measured.
            ("RIFFLE_CONFIG", self.library.as_ref().map(|_| "".as_ref())),
        ]
    }

    /// The file that really serves `malloc`; an error unless that is the library asked for.
    ///
    /// The loader only warns of a preload that it cannot use, and carries on with libc's malloc.
    pub fn provider(&self) -> Result<PathBuf> {
        let output = self.probe(&Request::Provider)?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let complaint = complaint.trim();
        let Some(provider) = probe::answer::<PathBuf>(&output) else {
            bail!("a program cannot start on {} ({}) {complaint}", self.name, output.status);
        };
        if let Some(library) = self.library.as_ref().filter(|&asked| *asked != provider) {
            let (library, provider) = (library.display(), provider.display());
            ensure!(complaint.is_empty(), "{library} did not load: {complaint}");
            bail!("{library} does not take over malloc, which still comes from {provider}");
        }
        // Such as a refused option: the figures would not be those that the user asked for.
        if !complaint.is_empty() {
            eprintln!("{complaint}");
        }
        Ok(provider)
    }

    pub(crate) fn probe(&self, request: &Request) -> Result<Output> {
        let mut command = Command::new(std::env::current_exe()?);
        command.env(probe::VARIABLE, serde_json::to_string(request)?);
        for (name, value) in self.environment() {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        // Before exec, since a library can hang or crash in its constructor.
        let confine = || -> io::Result<()> {
            probe::confine();
            Ok(())
        };
        // SAFETY: `confine` makes only async-signal-safe system calls.
        unsafe { command.pre_exec(confine) };
        command.output().context("cannot start a probe")
    }
}
