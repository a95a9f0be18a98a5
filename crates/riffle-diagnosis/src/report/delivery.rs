//! The course of a report: to `riffle debug` if that is listening, and otherwise to the log.

use super::collected::{self, Message, Subject, Verdict};
use super::text::Lines;
use super::{Report, Stack, Turn, local, repeats, settings, verdicts};
use crate::system::{Registers, on_spare_stack};
use core::cell::Cell;
use core::fmt;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub type Maker<'a> = &'a dyn Fn(&dyn Fn(&Report<'_>));

/// What follows a report.
#[derive(Clone, Copy, PartialEq)]
pub enum Sequel {
    /// An abort, come what may.
    Fatal,
    /// An abort, unless the report is suppressed.
    Abort,
    /// Nothing, because of `on_mistake=report`.
    Trial,
    /// Nothing, whatever the options are.
    Warning,
}

impl Sequel {
    pub fn of_mistake() -> Self {
        if settings().is_trial { Self::Trial } else { Self::Abort }
    }

    fn stops(self) -> bool {
        matches!(self, Self::Fatal | Self::Abort)
    }
}

static IS_STOPPING: AtomicBool = AtomicBool::new(false);

/// Whether a report has been made that an abort follows.
pub fn is_stopping() -> bool {
    IS_STOPPING.load(Relaxed)
}

/// Says whether the program may go on. Leaves the turn, the stack and the signal mask as they
/// were: a program may survive an abort.
pub fn write(first_line: &dyn fmt::Display, make: Maker<'_>, sequel: Sequel) -> bool {
    let turn = Turn::take();
    // One report within another has no stack to be suppressed by.
    let sequel = if turn.is_nested && sequel.stops() { Sequel::Fatal } else { sequel };
    let delivery = Delivery {
        first_line,
        sequel,
        message: Cell::new(None),
        is_heard_of: Cell::new(false),
        is_begun_locally: Cell::new(false),
        may_go_on: Cell::new(!sequel.stops()),
    };
    if turn.is_nested {
        delivery.begin();
        if local::is_wanted(delivery.message.take().and_then(Message::finish)) {
            delivery.begin_locally();
        }
        return delivery.may_go_on.get();
    }
    let work = |caller: Option<Registers>| {
        // Out before anything is tried that could fail, unless it may be a suppressed one again.
        if sequel == Sequel::Fatal || sequel == Sequel::Abort && !verdicts::has_suppressed() {
            delivery.begin();
        }
        make(&|report| delivery.complete(report, &Stack::of(report.registers.or(caller))));
        if !delivery.may_go_on.get() {
            IS_STOPPING.store(true, Relaxed);
            verdicts::send_counts();
        }
    };
    // SAFETY: this thread has the turn, and had not before.
    unsafe { on_spare_stack(&work) };
    delivery.may_go_on.get()
}

/// For a report that has no repeats, and no sequel. False if it is suppressed.
pub fn write_whole(first_line: &dyn fmt::Display, details: &dyn Fn(&mut Lines<'_>)) -> bool {
    let message = Message::start(Subject::Report, first_line);
    match &message {
        Some(message) => message.add(&mut |lines| details(lines)),
        None => collected::count_as_lost(),
    }
    let answer = message.and_then(Message::finish);
    if local::is_wanted(answer) {
        local::write(&mut |lines| {
            lines.add(format_args!("{first_line}"));
            details(lines);
        });
    }
    answer != Some(Verdict::Suppressed)
}

struct Delivery<'a> {
    first_line: &'a dyn fmt::Display,
    sequel: Sequel,
    message: Cell<Option<Message>>,
    /// The command will count it, though it may not have answered.
    is_heard_of: Cell<bool>,
    is_begun_locally: Cell<bool>,
    may_go_on: Cell<bool>,
}

impl Delivery<'_> {
    fn start_message(&self) -> Option<Message> {
        let subject = if self.sequel == Sequel::Fatal { Subject::Fatal } else { Subject::Report };
        Message::start(subject, self.first_line).inspect(|_| self.is_heard_of.set(true))
    }

    fn begin(&self) {
        match self.start_message() {
            None => self.begin_locally(),
            message => self.message.set(message),
        }
    }

    fn begin_locally(&self) {
        if !self.is_begun_locally.replace(true) {
            local::note(self.first_line);
            self.have_counted();
        }
    }

    fn have_counted(&self) {
        if !self.is_heard_of.get() {
            collected::count_as_lost();
        }
    }

    fn complete(&self, report: &Report<'_>, stack: &Stack) {
        let asks = settings().collector.is_some() && !self.is_begun_locally.get();
        let answer = asks.then(|| self.ask(report, stack)).flatten();
        if answer == Some(Verdict::Suppressed) && self.sequel == Sequel::Abort {
            self.may_go_on.set(true);
        }
        if local::is_wanted(answer) {
            self.complete_locally(report, stack);
        }
    }

    fn ask(&self, report: &Report<'_>, stack: &Stack) -> Option<Verdict> {
        let (key, message) = (verdicts::key_of(report, stack), self.message.take());
        if message.is_none()
            && let Some(verdict) = verdicts::recall(key)
        {
            self.is_heard_of.set(true);
            return Some(verdict);
        }
        let message = message.or_else(|| self.start_message())?;
        message.add_count(key, 0);
        message.add(&mut |lines| {
            report.write_details(stack, lines);
            if self.sequel == Sequel::Trial {
                lines.add(format_args!("  carrying on (on_mistake=report)"));
            }
        });
        message.finish().inspect(|&verdict| verdicts::remember(key, verdict))
    }

    fn complete_locally(&self, report: &Report<'_>, stack: &Stack) {
        if self.sequel.stops() {
            self.begin_locally();
            local::write(&mut |lines| report.write_details(stack, lines));
        } else if let Some(number) = repeats::count(report, stack) {
            self.have_counted();
            let is_trial = self.sequel == Sequel::Trial;
            let why = if is_trial { "carrying on (on_mistake=report): " } else { "" };
            local::write(&mut |lines| {
                lines.add(format_args!("{}", self.first_line));
                report.write_details(stack, lines);
                lines.add(format_args!("  {why}this is report {number}"));
            });
        }
    }
}
