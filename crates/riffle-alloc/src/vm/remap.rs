//! Moving pages between mappings without copying them.

use super::{Guard, Mapping, Space, Urgency};
use crate::addr::{Addr, Span};
use crate::os::{Access, Advice};

impl Space {
    /// Whether [`Self::remap`] can ever succeed.
    pub fn can_remap(&self) -> bool {
        self.pages.can_remap()
    }

    /// Whether all of a body can be read and written, and if [`Self::can_remap`], moved. Being
    /// `thorough` takes two more calls, one of them over every page.
    pub fn is_plain(&self, Mapping { body, protected, .. }: Mapping, thorough: bool) -> bool {
        // SAFETY: both only take away what would fault.
        unsafe {
            if !self.can_remap() {
                return self.pages.protect(body, Access::ReadWrite);
            }
            // Markers cannot be seen. A kernel that refuses this has let the program place none.
            thorough.then(|| self.pages.mark_guard(body, false));
        }
        // Short of mappings, a kernel may call anything movable, even a body with its guard.
        let is_sure = || protected == 2 && !self.pages.is_movable(body.head(body.len + self.page));
        self.pages.is_movable(body) && (!(thorough || self.is_out_of_mappings()) || is_sure())
    }

    /// Moves the body's pages to a new mapping, as [`Self::map`] would lay it out, without a copy.
    /// What does not fit in `len` is unmapped. On failure the old one is intact.
    ///
    /// # Safety
    /// The body is plain, and nothing uses the old addresses after a success.
    pub unsafe fn remap(
        &self,
        old: Mapping,
        hint: Addr,
        front: usize,
        len: usize,
    ) -> Option<Mapping> {
        // Given a longer body, the kernel would unmap its rest even if the move then failed.
        let from = old.body.head(old.body.len.min(len));
        let total = self.length_for(front, len, self.page);
        let growth = total.saturating_sub(old.whole.len);
        self.charge(growth)?;
        let mut is_refused = false;
        let moved = self.source().afford(2, Urgency::AroundMapping, || {
            // SAFETY: the caller's promise, here and below.
            let moved = unsafe { self.move_between_guards(from, Span::new(hint, total), front) };
            is_refused = moved.is_none();
            moved
        });
        // SAFETY: as above.
        let grow = || unsafe { self.grow_anywhere(old.body, len) };
        let Some(new) = moved.or_else(|| (is_refused && len > old.body.len).then(grow)?) else {
            self.refund(growth);
            return None;
        };
        // SAFETY: the guards and the rest of the body, but not the hole, which may be another's already.
        unsafe { self.unmap_parts(old.whole.around(from)) };
        self.refund(old.whole.len + growth - new.whole.len);
        self.note_mapped(new.whole);
        self.forget(Mapping { whole: Span::EMPTY, ..old });
        Some(new)
    }

    unsafe fn move_between_guards(&self, from: Span, to: Span, front: usize) -> Option<Mapping> {
        let whole = Span::new(self.pages.reserve(to.len, to.start)?, to.len);
        let body = Span::between(whole.start + front, whole.end() - self.page);
        let mapping = Mapping { whole, body, protected: 2 };
        // SAFETY: the caller's promise, and the reservation is ours.
        unsafe {
            if self.pages.remap(from, body.len, Some(body.start)).is_some() {
                return Some(mapping);
            }
            self.unmap_parts(whole.around(self.hole_in(body)));
        }
        None
    }

    /// Needs address space for the growth alone, but leaves no guard in front.
    unsafe fn grow_anywhere(&self, from: Span, len: usize) -> Option<Mapping> {
        // SAFETY: the caller's promise; the last page is new.
        unsafe {
            let body = Span::new(self.pages.remap(from, len + self.page, None)?, len);
            let guard = self.guard(body.end(), Urgency::AroundMapping);
            let protected = usize::from(guard == Some(Guard::Protected));
            Some(Mapping { whole: Span::new(body.start, len + self.page), body, protected })
        }
    }

    /// The kernel may unmap the target of a move before it fails.
    fn hole_in(&self, target: Span) -> Span {
        if self.pages.advise(target, Advice::Normal) { target.head(0) } else { target }
    }

    unsafe fn unmap_parts(&self, parts: impl IntoIterator<Item = Span>) {
        for part in parts.into_iter().filter(|part| !part.is_empty()) {
            // SAFETY: the caller's promise.
            unsafe { self.pages.unmap(part) };
        }
    }
}
