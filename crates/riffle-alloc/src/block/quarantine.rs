//! Freed blocks, each waiting for a random number of later frees.

use crate::context::Context;
use crate::vm::{Linked, List, Records, Ref};

/// A wheel with a list for each of the coming frees.
pub struct Quarantine<T: 'static> {
    wheel: &'static mut [List<T>],
    now: usize,
}

impl<T: Linked> Quarantine<T> {
    pub fn new(context: &Context, records: &mut Records) -> Option<Self> {
        let len = context.options.least_wait() + context.options.wait_choices();
        Some(Self { wheel: records.lists(&context.space, len)?, now: 0 })
    }

    fn ahead(&self, frees: usize) -> usize {
        let index = self.now + frees;
        index.checked_sub(self.wheel.len()).unwrap_or(index)
    }

    /// Counts a free, and returns those whose wait it ends.
    pub fn advance(&mut self) -> List<T> {
        self.now = self.ahead(1);
        core::mem::replace(&mut self.wheel[self.now], List::new())
    }

    /// `wait` is one that the options allow. Returns the ticket for [`Self::remove`].
    pub fn admit(&mut self, item: Ref<T>, wait: usize) -> usize {
        let ticket = self.ahead(wait);
        self.wheel[ticket].push_back(item);
        ticket
    }

    pub fn remove(&mut self, item: Ref<T>, ticket: usize) {
        self.wheel[ticket].remove(item);
    }

    #[cfg(any(test, fuzzing))]
    pub fn iter(&self) -> impl Iterator<Item = Ref<T>> {
        self.wheel.iter().flat_map(List::iter)
    }
}
