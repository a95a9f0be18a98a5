//! Messages and reports, written without allocating.

mod details;
mod mistake;
mod repeats;
mod settings;
mod text;
mod turn;

pub use details::{Advice, Event, History, Stack};
pub use mistake::{Mistake, Named};
pub use settings::{configure, sealed_room};
pub use text::Buffered;

use crate::os;
use crate::system::{Registers, on_spare_stack, write_error};
use core::fmt::{self, Write};
use settings::settings;
use text::Lines;
use turn::Turn;

/// One line on standard error.
pub fn say(message: &dyn fmt::Display) {
    let mut line = Buffered::<_, 512>::new(write_error);
    let _ = writeln!(line, "riffle: {message}");
    line.flush();
}

/// One line where reports go.
#[cold]
#[inline(never)]
pub fn note(message: &dyn fmt::Display) {
    let log = |lines: &[u8]| settings().log.write(lines);
    Lines::one_by_one(&log, &mut |lines| lines.add(format_args!("{message}")));
}

/// A report, then an abort whatever the options are.
#[cold]
pub fn fatal(message: &dyn fmt::Display) -> ! {
    Report::new(message).stop()
}

/// Reports a mistake after which the heap cannot go on, even in a trial.
#[cold]
pub fn stop_for_mistake(line: &dyn fmt::Display) -> ! {
    Report { advice: Some(Advice { size: None, flag: None }), ..Report::new(line) }.stop()
}

/// Whether this is `profile=debug`.
#[inline]
pub fn is_debugging() -> bool {
    settings().is_debugging
}

/// Reports blocks that nothing points to, which came from one place. It never aborts.
pub fn leak(first_line: &dyn fmt::Display, allocated: Option<&Stack>) {
    let _turn = Turn::take();
    details::write_leak(first_line, allocated);
}

/// Lets a report that another thread is making run its course, and sums up a trial.
pub fn at_exit() {
    if Turn::take().has_waited && !settings().is_trial {
        os::abort();
    }
    repeats::sum_up();
}

/// All that is said about one mistake.
pub struct Report<'a> {
    pub first_line: &'a dyn fmt::Display,
    /// Of the access that faulted; without them the mistake is in the call under way.
    pub registers: Option<Registers>,
    pub history: History,
    pub advice: Option<Advice>,
    /// Sets it apart from others of its kind that come from the same place.
    pub topic: Option<usize>,
}

impl<'a> Report<'a> {
    pub fn new(first_line: &'a dyn fmt::Display) -> Self {
        Self { first_line, registers: None, history: History::default(), advice: None, topic: None }
    }

    /// Aborts unless `on_mistake=report`.
    #[inline(never)]
    pub fn deliver(&self) {
        Self::deliver_from(self.first_line, &|write| write(self));
    }

    /// As [`Self::deliver`], for the report that `make` shows its argument. That runs where there
    /// is room for one, which a signal stack may lack.
    pub fn deliver_from(first_line: &dyn fmt::Display, make: Maker<'_>) {
        write(first_line, make, settings().is_trial);
        if !settings().is_trial {
            os::abort();
        }
    }

    /// For a mistake that working programs make: it never aborts, and each place is reported once.
    #[inline(never)]
    pub fn warn(&self) {
        write(self.first_line, &|write| write(self), true);
    }

    #[inline(never)]
    fn stop(&self) -> ! {
        write(self.first_line, &|write| write(self), false);
        os::abort()
    }
}

type Maker<'a> = &'a dyn Fn(&dyn Fn(&Report<'_>));

/// Leaves the turn, the stack and the signal mask as they were: a program may survive an abort.
fn write(first_line: &dyn fmt::Display, make: Maker<'_>, is_trial: bool) {
    let turn = Turn::take();
    if turn.is_nested {
        return note(first_line);
    }
    let work = |caller: Option<Registers>| {
        if !is_trial {
            // Out before anything is tried that could fail.
            note(first_line);
        }
        make(&|report| {
            let stack = Stack::of(report.registers.or(caller));
            if !is_trial {
                report.write_details(&stack, None);
            } else if let Some(number) = repeats::count(report, &stack) {
                report.write_details(&stack, Some(number));
            }
        });
    };
    // SAFETY: this thread has the turn, and had not before.
    unsafe { on_spare_stack(&work) };
}
