//! Whether `delete` is given the alignment that `new` was.
//!
//! A plain `delete` has no time to ask. So an aligned `new` leaves its alignment in the record, an
//! aligned `delete` takes it out, and a free that still finds one there is a plain `delete`.

use super::Guarded;
use super::slots::Slot;
use crate::addr::Addr;
use crate::call::{Call, Family};
use crate::report::{History, Named, Report};
use core::fmt;

struct Given(Option<usize>);

impl fmt::Display for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(align) => write!(f, "alignment {align}"),
            None => f.write_str("no alignment"),
        }
    }
}

impl Guarded {
    pub fn note_aligned_new(&self, at: Addr, align: usize) {
        if let Ok(slot) = self.slot_for(at, None) {
            slot.set_alignment(Some(align));
        }
    }

    /// Comes before the block's free, which reports whatever else is wrong.
    pub fn check_aligned_delete(&self, at: Addr, align: usize, call: Call) {
        if let Ok(slot) = self.slot_for(at, None) {
            self.compare_alignment(slot, Some(align), call);
            slot.set_alignment(None);
        }
    }

    /// A mix-up with `malloc` or `free` is left to `kind_check`.
    #[inline(never)]
    pub(super) fn compare_alignment(&self, slot: Slot, given: Option<usize>, call: Call) {
        if given == slot.alignment() || [slot.family(), call.family()].contains(&Family::Malloc) {
            return;
        }
        let first_line = format_args!(
            "alignment mismatch in {}: {} came from {} with {}, and is freed with {}",
            call.name(),
            Named(slot.block()),
            slot.family().allocator(),
            Given(slot.alignment()),
            Given(given),
        );
        let history = History { freed: None, ..self.history(slot) };
        Report { history, ..Report::new(&first_line) }.warn();
    }
}
