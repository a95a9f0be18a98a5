//! Where a process's options come from.

use crate::options::{Help, Options};
use crate::os;
use crate::report::say;

/// `own` are the program's.
pub fn read(own: &[u8]) -> Options {
    let parse = |sources: &[&[u8]]| Options::parse(sources, &mut |error| say(&error));
    let options = os::environment("RIFFLE_OPTIONS", |set| parse(&[own, set]))
        .unwrap_or_else(|| parse(&[own]));
    if options.help {
        say(&Help(options));
    }
    options
}
