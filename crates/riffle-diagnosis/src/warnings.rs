//! Reports of `profile=debug` that concern no block, and leave the program to its course.

use crate::call::Call;
use crate::report::{Report, is_debugging};
use crate::system::{FatalFault, watch_fatal_faults};
use core::fmt;

/// Reports a mistake in the call under way, once for each place.
#[cold]
#[inline(never)]
pub fn warn(first_line: &dyn fmt::Display) {
    Report::new(first_line).warn();
}

/// Reports a size that can only be a negative number.
#[inline]
pub fn check_size(size: usize, call: Call) {
    #[cold]
    fn report(size: isize, call: Call) {
        warn(&format_args!("negative size in {}: it was given {size}", call.name()));
    }
    if size.cast_signed() < 0 && is_debugging() {
        report(size.cast_signed(), call);
    }
}

/// From now on, under `profile=debug`, a fault is reported before it kills the process.
pub fn report_fatal_faults() {
    if is_debugging() {
        watch_fatal_faults(|fault| {
            Report { registers: Some(fault.registers), ..Report::new(&FirstLine(fault)) }.warn();
        });
    }
}

struct FirstLine<'a>(&'a FatalFault);

impl fmt::Display for FirstLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let FatalFault { signal, act, at, cause, .. } = self.0;
        write!(f, "fatal fault in {act}: {signal}")?;
        at.iter().try_for_each(|at| write!(f, " at {at:?}"))?;
        write!(f, ", {cause}")
    }
}
