//! What a process writes itself, to its log or its standard error.

use super::collected::Verdict;
use super::settings;
use super::text::Lines;
use core::fmt;

/// Whether to write what `riffle debug` has given this answer to, or none.
pub fn is_wanted(answer: Option<Verdict>) -> bool {
    match answer {
        None => true,
        Some(Verdict::Taken) => !settings().log.is_standard_error(),
        Some(Verdict::Suppressed) => false,
    }
}

pub fn note(message: &dyn fmt::Display) {
    let log = |lines: &[u8]| settings().log.write(lines);
    Lines::one_by_one(&log, &mut |lines| lines.add(format_args!("{message}")));
}

/// With source lines, if there is a command to find them.
pub fn write(write: &mut dyn FnMut(&mut Lines<'_>)) {
    let settings = settings();
    let send = |lines: &[u8]| {
        let mut log = |lines: &[u8]| settings.log.write(lines);
        if !settings.symbolizer.is_some_and(|it| it.translate(lines, &mut log)) {
            log(lines);
        }
    };
    Lines::together(&send, write);
}
