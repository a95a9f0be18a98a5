//! The C heap, in a form that the optimiser cannot see through.
//!
//! A compiler that recognises `malloc` and `free` may delete a pair of them, or a store before a
//! `free`. So every call goes through an opaque pointer, and every access is volatile.
//!
//! An allocator may hold a freed block back while anything points to it. So a [`Block`] hides its
//! address, and a probe that means to keep a pointer stores one itself.
//!
//! These methods are unsound by design: misusing them is what a probe is for. They are private to
//! probes, and a probe never returns to its caller.

use std::ffi::{CStr, c_void};
use std::hint::black_box;
use std::mem::transmute;

use super::process::{give_up, symbol};

/// Added to an address, it leaves no pointer, and keeps distances as they are.
const DISGUISE: usize = 1 << (usize::BITS - 1);

/// An address and the size that was asked for, whether or not it is still ours.
#[derive(Clone, Copy)]
pub struct Block {
    disguised: usize,
    pub size: usize,
}

type Allocate = unsafe extern "C" fn(usize) -> *mut c_void;

impl Block {
    fn at(start: *mut c_void, size: usize) -> Self {
        if start.is_null() || start == libc::MAP_FAILED {
            give_up();
        }
        Self { disguised: black_box(start.expose_provenance().wrapping_add(DISGUISE)), size }
    }

    /// All such blocks come from one call site: the worst case for a heap that separates sites.
    pub fn new(size: usize) -> Self {
        Self::from_site::<1>(size)
    }

    pub fn from_second_site(size: usize) -> Self {
        Self::from_site::<2>(size)
    }

    #[inline(never)]
    fn from_site<const SITE: u8>(size: usize) -> Self {
        // Functions with the same code would be merged.
        black_box(SITE);
        // SAFETY: `malloc` takes any size.
        Self::at(unsafe { black_box(libc::malloc as Allocate)(size) }, size)
    }

    /// Gets the allocator past what it does only the first time that it meets a size.
    pub fn warm_up(size: usize) {
        Self::new(size).free();
    }

    /// From the C++ `operator new` of this mangled name, if the allocator has one.
    pub fn from_operator(name: &CStr, size: usize) -> Option<Self> {
        // SAFETY: that is the operator's signature, and null becomes `None`.
        let operator = unsafe { transmute::<*mut c_void, Option<Allocate>>(symbol(name)) }?;
        // SAFETY: it takes any size.
        Some(Self::at(unsafe { operator(size) }, size))
    }

    /// Zeroed memory that is not the allocator's, and that forked children share.
    pub fn mapped(size: usize) -> Self {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping, at an address of the kernel's choice.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0) };
        Self::at(start, size)
    }

    pub fn free(self) {
        let free = black_box(libc::free as unsafe extern "C" fn(_));
        // SAFETY: not if the probe means it so; see the module's note.
        unsafe { free(self.pointer()) }
    }

    /// Frees it, and leaves no copy of its address on the stack.
    pub fn free_without_trace(self) {
        self.free();
        wipe_dead_frames();
    }

    /// Calls C++'s sized `operator delete`, if the allocator has one.
    pub fn delete_as(self, size: usize) {
        type Delete = unsafe extern "C" fn(*mut u8, usize);
        // SAFETY: that is the operator's signature, and null becomes `None`.
        let operator = unsafe { transmute::<*mut c_void, Option<Delete>>(symbol(c"_ZdlPvm")) };
        if let Some(operator) = operator {
            // SAFETY: see the module's note.
            unsafe { operator(self.pointer(), size) }
        }
    }

    /// `realloc`; `None` if it refuses.
    pub fn resize(self, size: usize) -> Option<Self> {
        let realloc = black_box(libc::realloc as unsafe extern "C" fn(_, _) -> *mut c_void);
        // SAFETY: see the module's note.
        let start = unsafe { realloc(self.pointer(), size) };
        (!start.is_null()).then(|| Self::at(start, size))
    }

    /// Copies all of `source` here with the process's `memcpy`.
    pub fn copy_from(self, source: Self) {
        let memcpy = black_box(libc::memcpy as unsafe extern "C" fn(_, *const c_void, _) -> _);
        // SAFETY: see the module's note.
        unsafe { memcpy(self.pointer(), source.pointer(), source.size) };
    }

    /// The `size` bytes at `offset` from the start, inside the block or not.
    pub fn part(self, offset: isize, size: usize) -> Self {
        Self { disguised: self.disguised.wrapping_add_signed(offset), size }
    }

    /// The `size` bytes that begin `gap` bytes past the end.
    pub fn beyond(self, gap: usize, size: usize) -> Self {
        self.part((self.size + gap) as isize, size)
    }

    pub fn pointer<T>(self) -> *mut T {
        // Opaque, or the compiler might keep the result for later.
        std::ptr::with_exposed_provenance_mut(black_box(self.disguised).wrapping_sub(DISGUISE))
    }

    pub fn address(self) -> usize {
        self.pointer::<u8>().addr()
    }

    /// The bytes that both blocks cover, if there are any.
    pub fn overlap(self, other: Self) -> Option<Self> {
        let starts_in = |outer: Self, inner: Self| {
            let left = outer.size.saturating_sub(inner.disguised.wrapping_sub(outer.disguised));
            (left > 0).then(|| inner.part(0, left.min(inner.size)))
        };
        starts_in(self, other).or_else(|| starts_in(other, self))
    }

    /// Reads the `index`th `T`.
    pub fn get<T: Copy>(self, index: usize) -> T {
        // SAFETY: see the module's note.
        unsafe { self.pointer::<T>().wrapping_add(index).read_volatile() }
    }

    /// Writes the `index`th `T`.
    pub fn set<T: Copy>(self, index: usize, value: T) {
        let place = self.pointer::<T>().wrapping_add(index);
        // SAFETY: see the module's note.
        unsafe { place.write_volatile(value) }
    }

    /// Changes every byte, in ascending order, whatever it held.
    pub fn damage(self) {
        (0..self.size).for_each(|index| self.set(index, !self.get::<u8>(index)));
    }
}

/// Erases the addresses that earlier calls have left below the caller's frame.
#[inline(never)]
pub fn wipe_dead_frames() {
    black_box(&mut [0_u8; 32 << 10]);
}
