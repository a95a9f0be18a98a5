//! `on_mistake=report`: each place is reported once, and from then on counted. All of this is
//! used in a [`Turn`](super::Turn).

use super::key::Key;
use super::local::note;
use super::{Report, Stack};
use crate::addr::{Addr, round_up};
use crate::os::{self, Pages, System};
use crate::system::{hides_own_frames, process_number};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const PLACES: usize = 1000;
/// One would take every caller of a wrapper round `free` for the same; all, a recursion for many.
const TELLING_FRAMES: usize = 3;
/// The most that are the allocator's own, where a stack has those.
const OWN_FRAMES: usize = 10;

struct Place {
    key: u64,
    repeats: u64,
    /// The process that reported it, of which this may be a forked child.
    reporter: u32,
}

struct Table {
    /// Whose counts these are.
    process: u32,
    len: usize,
    beyond: u64,
    places: [Place; PLACES],
}

static TABLE: AtomicUsize = AtomicUsize::new(0);

fn with_table<R>(work: impl FnOnce(&mut Table) -> R) -> Option<R> {
    // SAFETY: null or mapped for good, zero is empty, and the caller has the turn.
    let table = unsafe { Addr::new(TABLE.load(Relaxed)).ptr::<Table>().as_mut() }?;
    let process = process_number();
    if core::mem::replace(&mut table.process, process) != process {
        table.places[..table.len].iter_mut().for_each(|place| place.repeats = 0);
        table.beyond = 0;
    }
    Some(work(table))
}

fn tell(index: usize, Place { repeats, reporter, .. }: &Place, when: &str) {
    let (number, times) = (index + 1, if *repeats == 1 { "time" } else { "times" });
    note(&format_args!(
        "report {number} of process {reporter} was repeated {repeats} {times}{when}"
    ));
}

/// The report's number, unless it is a repeat.
pub fn count(report: &Report<'_>, stack: &Stack) -> Option<usize> {
    let own = if report.registers.is_some() || hides_own_frames() { 0 } else { OWN_FRAMES };
    let key = Key::of(report).with(stack.frames().iter().take(own + TELLING_FRAMES));
    if TABLE.load(Relaxed) == 0 {
        let len = round_up(size_of::<Table>(), os::page_size());
        TABLE.store(System.map(len, os::page_size(), Addr::NULL).map_or(0, Addr::bits), Relaxed);
    }
    let counted = with_table(|table| {
        if let Some(index) = table.places[..table.len].iter().position(|place| place.key == key.0) {
            let place = &mut table.places[index];
            place.repeats += 1;
            // A service that is killed never gets to sum up.
            if place.repeats >= 1000 && place.repeats == 10_u64.pow(place.repeats.ilog10()) {
                tell(index, place, " so far");
            }
        } else if let Some(place) = table.places.get_mut(table.len) {
            *place = Place { key: key.0, repeats: 0, reporter: table.process };
            table.len += 1;
            return Some(table.len);
        } else {
            table.beyond += 1;
            if table.beyond == 1 {
                note(&format_args!("{PLACES} places are reported: any others are only counted"));
            }
        }
        None
    });
    counted.unwrap_or(Some(0))
}

pub fn sum_up() {
    with_table(|table| {
        let places = table.places[..table.len].iter().enumerate();
        places
            .filter(|(_, place)| place.repeats > 0)
            .for_each(|(index, place)| tell(index, place, ""));
        if table.beyond > 0 {
            note(&format_args!("{} mistakes in other places were not reported", table.beyond));
        }
    });
}
