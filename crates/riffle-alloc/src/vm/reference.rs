//! A pointer to one of the heap's own records.

use crate::addr::Addr;
use core::ops::Deref;
use core::ptr::NonNull;

/// A record of `Records`. Its cells belong to whoever holds the lock of the structure it is in.
/// Chunks are never unmapped, so even a stale `Ref` points at metadata and not at a program's data.
#[repr(transparent)]
pub struct Ref<T>(NonNull<T>);

// SAFETY: see above; what is read without the lock is atomic, or fixed while the reader needs it.
unsafe impl<T> Send for Ref<T> {}
// SAFETY: as for `Send`.
unsafe impl<T> Sync for Ref<T> {}

impl<T> Ref<T> {
    /// # Safety
    /// There is a `T` at `at`, in metadata.
    #[inline(always)]
    pub unsafe fn at(at: Addr) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { NonNull::new_unchecked(at.ptr()) })
    }

    /// # Safety
    /// `at` is unused metadata, with room for a `T`.
    #[inline(always)]
    pub unsafe fn place(at: Addr, value: T) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            at.ptr::<T>().write(value);
            Self::at(at)
        }
    }

    pub fn addr(self) -> Addr {
        Addr::of(self.0.as_ptr())
    }

    /// Where the extra bytes of `Records::create` start.
    pub fn extra(self) -> Addr {
        self.addr() + size_of::<T>()
    }
}

impl<T> Deref for Ref<T> {
    type Target = T;
    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: `Records::destroy` requires that no `Ref` is used afterwards.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Ref<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ref<T> {}

impl<T> PartialEq for Ref<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}
