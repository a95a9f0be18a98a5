//! The line that tells a trial with no mistakes from a program that was never on Riffle.

use super::text::{Lines, Moment};
use crate::system::{self, Log};

/// It has none of the words by which people find and count reports.
#[cold]
#[inline(never)]
pub fn announce(log: &Log) {
    let (program, process) = (system::program().unwrap_or_default(), system::process_number());
    let line = format_args!("trial started: {}, process {process}", program.escape_ascii());
    // Syslog adds the time itself.
    let time = log.is_file().then(system::seconds_since_1970).flatten();
    Lines::one_by_one(&|text| log.inform(text), &mut |lines| match time {
        Some(seconds) => lines.add(format_args!("{line}, at {}", Moment(seconds))),
        None => lines.add(line),
    });
}
