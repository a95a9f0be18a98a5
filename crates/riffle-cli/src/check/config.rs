//! `riffle check --config`: finds the mistakes in a configuration file, as the library reads it.

use std::env;
use std::fs::{File, Metadata};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use riffle_alloc::internal::Config;

use crate::message::{Status, say};

pub fn run(named: Option<&Path>) -> ExitCode {
    let named = named.map(PathBuf::from).or_else(|| match env::var_os(Config::VARIABLE) {
        Some(path) if path.is_empty() => {
            say(format!(
                "warning: {} is empty, so programs started from here read no file",
                Config::VARIABLE
            ));
            None
        }
        path => path.map(PathBuf::from),
    });
    let path = named.as_deref().unwrap_or(Path::new(Config::PATH));
    let name = path.as_os_str().as_encoded_bytes().escape_ascii().to_string();
    match read(path) {
        Ok((text, metadata)) => {
            warn_of_access(&name, &metadata);
            ExitCode::from(u8::from(!judge(&name, &text)))
        }
        Err(error) if named.is_none() && error.kind() == io::ErrorKind::NotFound => {
            print(&format!("{name}: there is none, and none is needed"));
            ExitCode::SUCCESS
        }
        Err(error) => {
            say(format!("{name}: {error}"));
            ExitCode::from(Status::OwnFailure as u8)
        }
    }
}

fn read(path: &Path) -> io::Result<(Vec<u8>, Metadata)> {
    let file =
        File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    let metadata = file.metadata()?;
    // The library takes a device such as /dev/null too.
    if !metadata.is_file() && !metadata.file_type().is_char_device() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut text = Vec::new();
    file.take(Config::LONGEST as u64 + 1).read_to_end(&mut text)?;
    Ok((text, metadata))
}

fn warn_of_access(name: &str, metadata: &Metadata) {
    if !Config::is_roots_alone(metadata.uid(), metadata.mode()) {
        let cause = "it must be root's, and writable by no other";
        say(format!(
            "warning: {name}: setuid and other privileged programs would refuse it: {cause}"
        ));
    }
    if metadata.mode() & 0o004 == 0 {
        say(format!("warning: {name}: other users' programs cannot read it"));
    }
}

/// Says whether all of it is sound.
fn judge(name: &str, text: &[u8]) -> bool {
    let config = match Config::new(text) {
        Ok(config) => config,
        Err(unfit) => {
            print(&format!("{name} is ignored: {unfit}"));
            return false;
        }
    };
    let mut is_sound = true;
    for warning in config.warnings() {
        is_sound = false;
        print(&format!("{name}:{}: {warning}", warning.line.unwrap_or_default()));
    }
    if is_sound {
        let count = config.count_lines();
        print(&format!(
            "{name}: no mistakes in {count} {}",
            if count == 1 { "rule" } else { "rules" }
        ));
    }
    is_sound
}

/// The status says it too, should nobody be reading.
fn print(line: &str) {
    let _ = writeln!(io::stdout(), "{line}");
}
