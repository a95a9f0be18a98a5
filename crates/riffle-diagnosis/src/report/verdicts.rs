//! What `riffle debug` has said of earlier reports, so that a repeat need not ask. All of this is
//! used in a [`Turn`](super::Turn).

use super::collected::{Message, Subject, Verdict};
use super::key::Key;
use super::{Report, Stack};
use crate::addr::{Addr, round_up};
use crate::os::{self, Pages, System};
use crate::system::process_number;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Past this many, a new report asks each time.
const MOST: usize = 4000;

struct Entry {
    key: Key,
    /// Those that the command has not been told of.
    repeats: u64,
    verdict: Verdict,
}

struct Table {
    /// Whose counts these are.
    process: u32,
    len: usize,
    entries: [Entry; MOST],
}

static TABLE: AtomicUsize = AtomicUsize::new(0);

fn with_table<R>(work: impl FnOnce(&mut Table) -> R) -> Option<R> {
    // SAFETY: null or mapped for good, zero is empty, and the caller has the turn.
    let table = unsafe { Addr::new(TABLE.load(Relaxed)).ptr::<Table>().as_mut() }?;
    let process = process_number();
    if core::mem::replace(&mut table.process, process) != process {
        table.entries[..table.len].iter_mut().for_each(|entry| entry.repeats = 0);
    }
    Some(work(table))
}

/// It has every frame, as a suppression can match any.
pub fn key_of(report: &Report<'_>, stack: &Stack) -> Key {
    let events = [&report.history.freed, &report.history.allocated].into_iter().flatten();
    events.fold(Key::of(report).with(stack.frames()), |key, event| key.with(event.stack.frames()))
}

pub fn has_suppressed() -> bool {
    let is_suppressed = |entry: &Entry| entry.verdict == Verdict::Suppressed;
    with_table(|table| table.entries[..table.len].iter().any(is_suppressed)) == Some(true)
}

/// The verdict on a repeat, which is counted.
pub fn recall(key: Key) -> Option<Verdict> {
    with_table(|table| {
        let entry = table.entries[..table.len].iter_mut().find(|entry| entry.key == key)?;
        entry.repeats += 1;
        Some(entry.verdict)
    })?
}

pub fn remember(key: Key, verdict: Verdict) {
    if TABLE.load(Relaxed) == 0 {
        let len = round_up(size_of::<Table>(), os::page_size());
        TABLE.store(System.map(len, os::page_size(), Addr::NULL).map_or(0, Addr::bits), Relaxed);
    }
    with_table(|table| {
        if let Some(entry) = table.entries.get_mut(table.len) {
            *entry = Entry { key, repeats: 0, verdict };
            table.len += 1;
        }
    });
}

pub fn send_counts() {
    with_table(|table| {
        let entries = table.entries[..table.len].iter_mut();
        let mut repeated = entries.filter(|entry| entry.repeats > 0).peekable();
        repeated.peek()?;
        let message = Message::about(Subject::Counts)?;
        for entry in repeated {
            message.add_count(entry.key, core::mem::take(&mut entry.repeats));
        }
        message.finish()
    });
}
