//! The way of a freed large block through the quarantine.

use super::region::Page;
use super::{Extent, Pool, State};
use crate::addr::{MIB, Span};
use crate::context::Context;
use crate::vm::Ref;

/// Past this much address space, waits are cut short.
const MOST_BYTES: usize = 512 * MIB;

impl Pool {
    /// Takes in a block that the program has freed, and wiped but for any `purged` part, and
    /// releases those whose wait this ends.
    pub fn quarantine(&mut self, context: &Context, extent: Ref<Extent>, purged: Option<Span>) {
        self.recent.note(extent.header.data());
        self.count(extent, extent.len().wrapping_neg());
        extent.state.set(State::Quarantined);
        let purged = purged.map_or(Span::EMPTY, |purged| purged.inner(context.space.page));
        if !purged.is_empty() {
            extent.region.mark(purged, Page::Purged);
        }
        self.set_warm(extent, extent.len() - purged.len);
        self.advance(context);
        while self.quarantined > MOST_BYTES {
            self.advance(context);
        }
        self.quarantined += extent.len();
        let wait = context.options.least_wait() + self.random.below(context.options.wait_choices());
        self.quarantine.admit(extent, wait);
    }

    fn advance(&mut self, context: &Context) {
        let mut due = self.quarantine.advance();
        while let Some(extent) = due.pop_front() {
            self.quarantined -= extent.len();
            match context.marks {
                Some(_) => self.waiting.admit(context, extent),
                None => self.release(context, extent),
            }
        }
    }

    /// Ends every block's delay now.
    pub fn end_quarantine(&mut self, context: &Context) {
        while self.quarantined > 0 {
            self.advance(context);
        }
    }
}
