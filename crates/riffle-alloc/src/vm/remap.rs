//! Moving pages between mappings without copying them.

use super::{Guard, HUGE_PAGE, Mapping, Space, Urgency};
use crate::addr::{Addr, KIB, Span};
use crate::os::{Access, Advice};

/// Mappings are split only at multiples of this, so that they never crumble.
pub const STRIDE: usize = 512 * KIB;

impl Space {
    /// Whether [`Self::remap`] can ever succeed.
    pub fn can_remap(&self) -> bool {
        self.pages.can_remap()
    }

    /// Moves the body's pages to a new mapping, as [`Self::map`] would lay it out, without a copy.
    /// On failure the old one is intact.
    ///
    /// # Safety
    /// Nothing uses the old addresses after a success.
    pub unsafe fn remap(
        &self,
        old: Mapping,
        hint: Addr,
        front: usize,
        len: usize,
    ) -> Option<Mapping> {
        // The kernel would unmap the rest of a longer body even if the move then failed.
        debug_assert!(len >= old.body.len);
        self.pages.is_movable(old.body).then_some(())?;
        let total = self.length_for(front, len, self.page);
        let growth = total.saturating_sub(old.whole.len);
        self.charge(growth)?;
        let mut is_refused = false;
        let moved = self.source().afford(2, Urgency::AroundMapping, || {
            // SAFETY: the caller's promise, here and below.
            let moved =
                unsafe { self.move_between_guards(old.body, Span::new(hint, total), front) };
            is_refused = moved.is_none();
            moved
        });
        // SAFETY: as above.
        let grow = || unsafe { self.grow_anywhere(old.body, len) };
        let Some(new) = moved.or_else(|| (is_refused && len > old.body.len).then(grow)?) else {
            self.refund(growth);
            return None;
        };
        // SAFETY: they guard nothing any more.
        unsafe { self.unmap_parts(old.guards()) };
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

    /// Moves pages over others, a few strides at a time. They may lie in several of the kernel's
    /// mappings, and where it merges pages a signal restarts a move, so a long one may never end.
    /// A failure gives how many bytes it moved, and the hole that it may have left at `to`.
    ///
    /// # Safety
    /// Both lie in bodies that the caller holds, and nothing needs what is at `to`.
    pub unsafe fn move_strides(&self, from: Span, to: Addr) -> Result<(), (usize, Span)> {
        let mut rest = from;
        while !rest.is_empty() {
            let moved = from.len - rest.len;
            let up_to = |unit: usize| ((rest.start + 1).align_up(unit) - rest.start).min(rest.len);
            let longest = if rest.len <= HUGE_PAGE { rest.len } else { up_to(HUGE_PAGE) };
            let mut runs = [longest, up_to(STRIDE)].map(|len| rest.head(len)).into_iter();
            let Some(run) = runs.find(|&run| self.pages.is_movable(run)) else {
                return Err((moved, Span::new(to, 0)));
            };
            // SAFETY: the caller's promise.
            if unsafe { self.pages.remap(run, run.len, Some(to + moved)) }.is_none() {
                return Err((moved, self.hole_in(Span::new(to + moved, run.len))));
            }
            rest = rest.tail(rest.len - run.len);
        }
        Ok(())
    }

    /// Lengthens a body up to `end`, if the addresses after its guard are free.
    pub fn extend(&self, old: Mapping, end: Addr) -> Option<Mapping> {
        let more = Span::between(old.body.end(), end);
        (old.protected == 2 && old.guards()[1].len == self.page).then_some(())?;
        self.charge(more.len)?;
        let added = self.pages.reserve(more.len, old.whole.end()).map(|at| Span::new(at, more.len));
        // SAFETY: the old guard and what was reserved just now hold nothing.
        unsafe {
            let is_adjacent = added.is_some_and(|added| added.start == old.whole.end());
            if is_adjacent && self.pages.protect(more, Access::ReadWrite) {
                let whole = Span::new(old.whole.start, old.whole.len + more.len);
                self.note_mapped(whole);
                return Some(Mapping { whole, body: Span::between(old.body.start, end), ..old });
            }
            // The kernel may have opened the old guard before it failed.
            if is_adjacent {
                self.pages.protect(more, Access::None);
            }
            self.unmap_parts(added);
        }
        self.refund(more.len);
        None
    }

    /// Ends a mapping early, with a new guard at `end`. On failure it is as it was.
    ///
    /// # Safety
    /// The caller holds the mapping, and nothing needs what is from `end` on.
    pub unsafe fn shorten(&self, old: Mapping, end: Addr) -> Option<Mapping> {
        // SAFETY: the caller's promise.
        unsafe {
            (old.protected == 2 && self.pages.protect(Span::new(end, self.page), Access::None))
                .then_some(())?;
            Some(self.cut_off(old, Span::new(end, self.page), end + self.page))
        }
    }

    /// Makes `guard` the end of a mapping, and unmaps the rest from `rest` on.
    unsafe fn cut_off(&self, old: Mapping, guard: Span, rest: Addr) -> Mapping {
        // SAFETY: the caller's promise.
        unsafe { self.unmap_parts([Span::between(rest, old.whole.end())]) };
        let whole = Span::between(old.whole.start, guard.end());
        self.refund(old.whole.len - whole.len);
        Mapping { whole, body: Span::between(old.body.start, guard.start), ..old }
    }

    /// Ends a mapping at a hole in its body, with a guard unless the hole has been taken.
    ///
    /// # Safety
    /// The caller holds the mapping, and nothing needs what is after the hole.
    pub unsafe fn end_at_hole(&self, old: Mapping, hole: Span) -> Mapping {
        let guard = self.pages.reserve(self.page, hole.start).map(|at| Span::new(at, self.page));
        let (kept, misplaced) = match guard {
            Some(guard) if guard.start == hole.start => (guard, None),
            _ => (hole.head(0), guard),
        };
        // SAFETY: the caller's promise, and the guard is ours.
        unsafe {
            self.unmap_parts(misplaced);
            self.cut_off(old, kept, hole.end())
        }
    }

    /// The kernel may unmap the target of a move before it fails.
    fn hole_in(&self, target: Span) -> Span {
        if self.pages.advise(target, Advice::Normal) { target.head(0) } else { target }
    }

    /// Unmaps all of a mapping but a hole, which another thread may have mapped already.
    ///
    /// # Safety
    /// Nothing uses the mapping any more.
    pub unsafe fn unmap_around(&self, mapping: Mapping, hole: Span) {
        // SAFETY: the caller's promise.
        unsafe { self.unmap_parts(mapping.whole.around(hole)) };
        self.forget(mapping);
    }

    unsafe fn unmap_parts(&self, parts: impl IntoIterator<Item = Span>) {
        for part in parts.into_iter().filter(|part| !part.is_empty()) {
            // SAFETY: the caller's promise.
            unsafe { self.pages.unmap(part) };
        }
    }
}
