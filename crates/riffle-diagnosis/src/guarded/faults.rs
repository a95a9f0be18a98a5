//! What a fault among the guarded blocks means.

use super::slots::{Flag, Slot, State};
use super::{Found, Guarded};
use crate::addr::Span;
use crate::os::{Pages, System};
use crate::report::{Named, Report};
use crate::system::{Fault, is_readable, reserved};
use core::fmt;

struct FirstLine<'a>(&'a Fault, &'a Guarded);

impl fmt::Display for FirstLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (at, access) = (self.0.at, if self.0.is_write { "write" } else { "read" });
        let Some(Found { block, is_live }) = self.1.find(at) else {
            return write!(f, "wild access in a {access}: {at:?} is near no block");
        };
        let what = match is_live {
            false => "use after free",
            true if at < block.start => "heap underflow",
            true => "heap overflow",
        };
        let offset = at.bits().wrapping_sub(block.start.bits()) as isize;
        write!(f, "{what} in a {access}: {at:?} is at offset {offset} of {}", Named(block))?;
        match at.bits().checked_sub(block.end().bits()) {
            _ if !is_live => f.write_str(", which is free"),
            None => Ok(()),
            Some(0) => f.write_str(", just past its end"),
            Some(bytes) => write!(f, ", {bytes} past its end"),
        }
    }
}

impl Guarded {
    /// Reports a fault if it is ours, and aborts; in a trial, lets the access go to a page that no
    /// block will ever have. False if it is not ours.
    pub fn explain(&self, fault: &Fault) -> bool {
        let at = fault.at;
        let slot = self.slots.holding(at);
        // A block's own pages fault only if the program has protected them, or runs them.
        let is_own_doing = slot
            .is_some_and(|slot| slot.state() == State::Live && self.slots.pages(slot).contains(at));
        // Any other page that is protected belongs to someone else's mapping.
        let is_mapped_by_us = |slot: Slot| slot.has(Flag::Marked) || slot.has(Flag::Retired);
        let is_foreign = fault.is_forbidden && !slot.is_some_and(is_mapped_by_us);
        if !self.range().contains(at) || is_own_doing || is_foreign {
            return false;
        }
        let first_line = FirstLine(fault, self);
        Report::deliver_from(&first_line, &|write| {
            let (registers, history) = (Some(fault.registers), self.history_at(at));
            write(&Report { registers, history, ..Report::new(&first_line) });
        });

        [slot, self.slots.nearest(at)]
            .into_iter()
            .flatten()
            .for_each(|slot| slot.set(Flag::Retired));
        let page = Span::new(at.align_down(self.slots.page), self.slots.page);
        // SAFETY: no block has the page, and none will. It is sealed, unmapped or under a marker.
        unsafe {
            if fault.is_forbidden {
                System.unmap(page);
            }
            if !reserved::map_at(page) && slot.is_some_and(|slot| slot.has(Flag::Marked)) {
                reserved::mark(page, true);
                // Its chunk may have been unmapped meanwhile.
                reserved::map_at(page);
            }
        }
        // Running it would fault for ever.
        is_readable(at) && !fault.registers.is_running(at)
    }
}
