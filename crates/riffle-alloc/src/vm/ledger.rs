//! A list of the mappings that hold the heap's own records, which a scan must leave out.

use crate::addr::{Addr, Span};
use crate::sync::protocol;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed, Ordering::Release};

/// It lies at the end of its mapping.
struct Line {
    body: Span,
    next: Addr,
}

/// All zero bytes are an empty list.
pub struct Ledger(AtomicUsize);

impl Ledger {
    /// How much of a body it takes.
    pub const LINE: usize = size_of::<Line>();

    /// # Safety
    /// `body` is never unmapped, and nothing else uses its last [`Self::LINE`] bytes.
    pub unsafe fn enter(&self, body: Span) {
        let line = body.end() - Self::LINE;
        _ = self.0.fetch_update(Release, Relaxed, |next| {
            // SAFETY: the caller's promise.
            unsafe { line.ptr::<Line>().write(Line { body, next: Addr::new(next) }) };
            Some(line.bits())
        });
    }

    pub fn bodies(&self) -> impl Iterator<Item = Span> {
        // SAFETY: null, or a line that `enter` has written.
        let line = |at: Addr| unsafe { at.ptr::<Line>().as_ref() };
        let first = line(Addr::new(protocol::follow(&self.0)));
        core::iter::successors(first, move |it| line(it.next)).map(|it| it.body)
    }
}
