//! A page source that fails on demand, checks how it is used, and cleans up after a heap.

use super::Faults;
use crate::addr::{Addr, Span};
use crate::os::{self, Access, Advice, Pages, System};
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

struct Books {
    faults: Faults,
    calls: usize,
    mappings: BTreeMap<Addr, usize>,
}

impl Books {
    /// Where parts can be unmapped, neighbours are one mapping, as they are to the kernel.
    fn map(&mut self, mut span: Span) {
        if System.can_remap() {
            span.len += self.mappings.remove(&span.end()).unwrap_or(0);
            let before = self.mappings.range(..span.start).next_back();
            let before = before.map(|(&start, &len)| Span::new(start, len));
            span = before.filter(|it| it.end() == span.start).map_or(span, |it| it.hull(span));
        }
        self.mappings.insert(span.start, span.len);
    }

    /// Where only whole mappings can be unmapped, `span` must be one.
    fn unmap(&mut self, span: Span) {
        let (&start, &len) = self.mappings.range(..=span.start).next_back().expect("it is mapped");
        self.mappings.remove(&start);
        for rest in Span::new(start, len).around(span).into_iter().filter(|rest| !rest.is_empty()) {
            assert!(System.can_remap());
            self.mappings.insert(rest.start, rest.len);
        }
    }
}

pub struct Faulty(Mutex<Books>);

impl Faulty {
    /// Nothing that `user` makes from the pages may outlive the call.
    pub fn lend<R>(faults: Faults, user: impl FnOnce(&'static Self) -> R) -> R {
        let pages = Self(Mutex::new(Books { faults, calls: 0, mappings: BTreeMap::new() }));
        // SAFETY: see above.
        let result = user(unsafe { &*core::ptr::from_ref(&pages) });
        for (&start, &len) in &pages.books().mappings {
            // SAFETY: the heap is gone.
            assert!(unsafe { System.unmap(Span::new(start, len)) });
        }
        result
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().expect("no earlier panic")
    }

    /// Returns how many calls there have been.
    pub fn stop_failing(&self) -> usize {
        let mut books = self.books();
        books.faults.count = 0;
        books.calls
    }

    pub fn mapped(&self) -> usize {
        self.books().mappings.values().sum()
    }

    /// The books, unless this call is to fail. `span` must be whole pages of one mapping.
    fn allow(&self, span: Option<Span>) -> Option<MutexGuard<'_, Books>> {
        let mut books = self.books();
        if let Some(span) = span {
            let (&start, &len) =
                books.mappings.range(..=span.start).next_back().expect("it is mapped");
            assert_eq!(span.overlap(Span::new(start, len)).inner(os::page_size()), span);
        }
        books.calls += 1;
        let fails = (books.calls - 1)
            .checked_sub(books.faults.first)
            .is_some_and(|n| n < books.faults.count);
        (!fails).then_some(books)
    }
}

impl Pages for Faulty {
    fn map(&self, len: usize, align: usize, hint: Addr) -> Option<Addr> {
        assert!(len.is_multiple_of(os::page_size()));
        let mut books = self.allow(None)?;
        System.map(len, align, hint).inspect(|&start| books.map(Span::new(start, len)))
    }

    unsafe fn unmap(&self, span: Span) -> bool {
        self.allow(Some(span)).is_some_and(|mut books| {
            books.unmap(span);
            // SAFETY: the caller's promise, here and below.
            unsafe { System.unmap(span) }
        })
    }

    fn reserve(&self, len: usize, hint: Addr) -> Option<Addr> {
        let mut books = self.allow(None)?;
        System.reserve(len, hint).inspect(|&start| books.map(Span::new(start, len)))
    }

    fn can_remap(&self) -> bool {
        System.can_remap()
    }

    fn is_movable(&self, span: Span) -> bool {
        self.allow(Some(span)).is_some_and(|_books| System.is_movable(span))
    }

    unsafe fn remap(&self, span: Span, len: usize, to: Option<Addr>) -> Option<Addr> {
        let Some(mut books) = self.allow(Some(span)) else {
            // The kernel may fail after it has unmapped the target.
            let target = Span::new(to.filter(|_| self.books().calls.is_multiple_of(2))?, len);
            self.books().unmap(target);
            // SAFETY: as above.
            assert!(unsafe { System.unmap(target) });
            return None;
        };
        // SAFETY: as above.
        let start = unsafe { System.remap(span, len, to) }?;
        books.unmap(span);
        if to.is_none() {
            books.map(Span::new(start, len));
        }
        Some(start)
    }

    unsafe fn purge(&self, span: Span) -> bool {
        let is_allowed = self.allow(Some(span)).is_some();
        // The kernel stops at a locked page, so a failure may have done a part.
        let done = if is_allowed { span } else { span.head(span.len / 2).inner(os::page_size()) };
        // SAFETY: as above.
        (done.is_empty() || unsafe { System.purge(done) }) && is_allowed
    }

    unsafe fn protect(&self, span: Span, access: Access) -> bool {
        // SAFETY: as above.
        self.allow(Some(span)).is_some_and(|_books| unsafe { System.protect(span, access) })
    }

    unsafe fn replace(&self, span: Span, access: Access) -> bool {
        // SAFETY: as above.
        self.allow(Some(span)).is_some_and(|_books| unsafe { System.replace(span, access) })
    }

    unsafe fn mark_guard(&self, span: Span, on: bool) -> bool {
        let books = self.allow(Some(span)).filter(|books| !books.faults.no_guard_markers);
        // SAFETY: as above.
        books.is_some_and(|_books| unsafe { System.mark_guard(span, on) })
    }

    fn advise(&self, span: Span, advice: Advice) -> bool {
        // That advice asks whether the span is mapped.
        let span_if_mapped = Some(span).filter(|_| advice != Advice::Normal);
        self.allow(span_if_mapped).is_some_and(|_books| System.advise(span, advice))
    }
}
