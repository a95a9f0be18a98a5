//! Where a process's options come from.

use crate::options::{Config, Help, Options, Sources};
use crate::os;
use crate::report::say;
use riffle_diagnosis::system::{ConfigFile, is_shared_library};

/// `own` are the program's.
#[inline(never)]
pub fn read(own: &[u8]) -> Options {
    let options = if is_shared_library() {
        os::environment(Config::VARIABLE, |named| with_file(own, Some(named)))
            .unwrap_or_else(|| with_file(own, None))
    } else {
        with_environment(Sources::new(own), b"")
    };
    if options.help {
        say(&Help(options));
    }
    options
}

fn with_file(own: &[u8], named: Option<&[u8]>) -> Options {
    let path = named.unwrap_or(Config::PATH.as_bytes());
    let mut file = if path.is_empty() { Ok(None) } else { ConfigFile::read(named) };
    let contents = match &mut file {
        Ok(file) => file.as_mut().map(ConfigFile::contents).transpose(),
        Err(unfit) => Err(*unfit),
    };
    let mut sources = Sources::new(own);
    match contents {
        Ok(Some(contents)) => (sources.config, sources.program) = contents,
        Ok(None) => {}
        Err(unfit) => say(&format_args!("{} is ignored: {unfit}", path.escape_ascii())),
    }
    with_environment(sources, path)
}

/// `path` is that of the file in `sources`.
fn with_environment(sources: Sources<'_>, path: &[u8]) -> Options {
    let resolve = |environment: &[u8]| {
        Sources { environment, ..sources }.resolve(&mut |warning| match warning.line {
            Some(line) => say(&format_args!("{}:{line}: {warning}", path.escape_ascii())),
            None => say(&warning),
        })
    };
    os::environment("RIFFLE_OPTIONS", resolve).unwrap_or_else(|| resolve(b""))
}
