//! The memory calls that the heap makes, behind a trait so that tests can fail each of them.

use crate::addr::{Addr, Span};

/// What a page may be used for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Access {
    None,
    Read,
    ReadWrite,
}

/// A hint that changes no contents, and that the system is free to refuse.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Advice {
    /// Succeeds exactly if every page is mapped.
    Normal,
    HugePages,
    NoHugePages,
    WillWrite,
}

/// A source of pages. Spans are whole pages of one mapping, and any call may fail.
pub trait Pages: Sync {
    /// Maps zeroed, writable pages at a multiple of `align`, near `hint` if that is not null.
    fn map(&self, len: usize, align: usize, hint: Addr) -> Option<Addr>;

    /// Gives back a whole mapping.
    ///
    /// # Safety
    /// Nothing uses the span any more.
    unsafe fn unmap(&self, span: Span) -> bool;

    /// Gives back some pages of a mapping, each of them once.
    ///
    /// # Safety
    /// As for [`Self::unmap`].
    unsafe fn unmap_part(&self, span: Span) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.unmap(span) }
    }

    /// As [`Self::map`], for pages that fault.
    fn reserve(&self, _len: usize, _hint: Addr) -> Option<Addr> {
        None
    }

    /// Whether [`Self::remap`] can ever succeed. If so, any pages of a mapping can be unmapped.
    fn can_remap(&self) -> bool {
        false
    }

    /// Whether `span`, which a guard follows, is in one piece. A program's `madvise` or `mlock` on
    /// a part splits it.
    fn is_movable(&self, _span: Span) -> bool {
        false
    }

    /// Moves pages without copying them, as `len` bytes, over `to` or else anywhere. Their old
    /// addresses are then unmapped. On failure they are intact, but `to` may be unmapped.
    ///
    /// # Safety
    /// Nothing uses the old addresses after a success, nor what is at `to`.
    unsafe fn remap(&self, _span: Span, _len: usize, _to: Option<Addr>) -> Option<Addr> {
        None
    }

    /// Drops the pages' memory. They stay usable, and read as zero.
    ///
    /// # Safety
    /// Nothing needs the contents.
    unsafe fn purge(&self, span: Span) -> bool;

    /// Changes the pages' access, which may split their mapping.
    ///
    /// # Safety
    /// Nothing makes an access that this forbids.
    unsafe fn protect(&self, span: Span, access: Access) -> bool;

    /// As [`Self::protect`], for pages whose contents nothing needs. A sandbox that allows any
    /// allocator's calls allows this.
    ///
    /// # Safety
    /// As for both that and [`Self::purge`].
    unsafe fn replace(&self, span: Span, access: Access) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.protect(span, access) }
    }

    /// Makes pages fault without splitting their mapping (`on`), or undoes that.
    ///
    /// # Safety
    /// Nothing uses the pages or needs their contents.
    unsafe fn mark_guard(&self, _span: Span, _on: bool) -> bool {
        false
    }

    fn advise(&self, _span: Span, _advice: Advice) -> bool {
        false
    }
}
