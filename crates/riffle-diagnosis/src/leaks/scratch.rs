//! Memory for the search, which may not allocate.

use crate::addr::{Addr, Span, round_up};
use crate::os::{self, Pages, System};
use core::ops::{Deref, DerefMut};

/// An array in a mapping of its own.
pub struct Scratch<T> {
    items: *mut [T],
}

impl<T> Scratch<T> {
    /// # Safety
    /// Zero bytes are a `T`.
    pub unsafe fn new(count: usize) -> Option<Self> {
        let start = System.map(Self::len_of(count), os::page_size(), Addr::NULL)?;
        Some(Self { items: core::ptr::slice_from_raw_parts_mut(start.ptr(), count) })
    }

    fn len_of(count: usize) -> usize {
        round_up((count * size_of::<T>()).max(1), os::page_size())
    }

    pub fn span(&self) -> Span {
        Span::new(Addr::of(self.items.cast::<T>()), Self::len_of(self.items.len()))
    }
}

impl<T> Deref for Scratch<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: see `new`.
        unsafe { &*self.items }
    }
}

impl<T> DerefMut for Scratch<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: see `new`.
        unsafe { &mut *self.items }
    }
}

impl<T> Drop for Scratch<T> {
    fn drop(&mut self) {
        // SAFETY: ours.
        unsafe { System.unmap(self.span()) };
    }
}
