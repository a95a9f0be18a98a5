//! Messages and reports, written without allocating.

mod collected;
mod delivery;
mod details;
mod key;
mod local;
mod mistake;
mod repeats;
mod settings;
mod text;
mod trial;
mod turn;
mod verdicts;

pub use details::{Advice, Event, Frame, History, Stack};
pub use mistake::{Mistake, Named};
pub use settings::{configure, sealed_room};
pub use text::Buffered;

use crate::os;
use crate::sync::pass_locks;
use crate::system::{Registers, write_error};
use collected::{Message, Subject};
use core::fmt::{self, Write};
use delivery::{Maker, Sequel};
use settings::settings;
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
    let answer = Message::start(Subject::Note, message).and_then(Message::finish);
    if local::is_wanted(answer) {
        local::note(message);
    }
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

/// Reports blocks that nothing points to, which came from one place. It never aborts. False if
/// the report is suppressed.
pub fn leak(first_line: &dyn fmt::Display, allocated: Option<&Stack>) -> bool {
    let _turn = Turn::take();
    delivery::write_whole(first_line, &|lines| details::write_leak(allocated, lines))
}

/// Says why there was no search for leaks. What hinders one may keep the note from `riffle debug`
/// too, so this leaves a mark as well.
pub fn missed_leaks(reason: &str) {
    note(&format_args!("leaks were not looked for: {reason}"));
    settings().collector.inspect(|collector| collector.mark(b"missed-leaks"));
}

/// Lets a report that another thread is making run its course, and sums up a trial.
pub fn at_exit() {
    let turn = Turn::take();
    if turn.has_waited && delivery::is_stopping() {
        drop(turn);
        os::abort();
    }
    verdicts::send_counts();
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

    /// Aborts unless `on_mistake=report`, or `riffle debug` suppresses it.
    #[inline(never)]
    pub fn deliver(&self) {
        Self::deliver_from(self.first_line, &|write| write(self));
    }

    /// As [`Self::deliver`], for the report that `make` shows its argument. That runs where there
    /// is room for one, which a signal stack may lack.
    pub fn deliver_from(first_line: &dyn fmt::Display, make: Maker<'_>) {
        if !delivery::write(first_line, make, Sequel::of_mistake()) {
            os::abort();
        }
    }

    /// As [`Self::deliver`], for a caller that holds a lock, which a crash handler may want.
    fn deliver_locked(&self) {
        // SAFETY: called only when an abort is certain.
        let pass = || unsafe { pass_locks(true) };
        if !settings().is_trial && settings().collector.is_none() {
            pass();
        }
        if !self.write(Sequel::of_mistake()) {
            pass();
            os::abort();
        }
    }

    /// For a mistake that working programs make: it never aborts, and each place is reported once.
    #[inline(never)]
    pub fn warn(&self) {
        self.write(Sequel::Warning);
    }

    #[inline(never)]
    fn stop(&self) -> ! {
        self.write(Sequel::Fatal);
        os::abort()
    }

    fn write(&self, sequel: Sequel) -> bool {
        delivery::write(self.first_line, &|write| write(self), sequel)
    }
}
