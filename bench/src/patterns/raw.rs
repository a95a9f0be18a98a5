//! A block from the C heap that is touched only where a pattern says so.

use std::ffi::c_void;
use std::hint::black_box;
use std::ops::Range;

pub const PAGE: usize = 4096;

/// Its address is hidden from the optimiser, which would drop unused blocks and dead stores, and
/// turn a `malloc` that is filled with zeroes into `calloc`.
pub struct Raw {
    start: *mut u8,
    size: usize,
}

// SAFETY: the block is ours alone, and any thread may free it.
unsafe impl Send for Raw {}

impl Raw {
    fn checked(start: *mut c_void) -> *mut u8 {
        assert!(!start.is_null(), "out of memory");
        black_box(start.cast())
    }

    /// Always inlined, so that the call site of `malloc` is the caller's own.
    #[inline(always)]
    pub fn new(size: usize) -> Self {
        // SAFETY: `malloc` takes any size.
        Self { start: Self::checked(unsafe { libc::malloc(size) }), size }
    }

    pub fn zeroed(size: usize) -> Self {
        // SAFETY: `calloc` takes any size.
        Self { start: Self::checked(unsafe { libc::calloc(1, size) }), size }
    }

    pub fn aligned(size: usize, alignment: usize) -> Self {
        let mut start = std::ptr::null_mut();
        // SAFETY: `start` is writable, and stays null if the call fails.
        unsafe { libc::posix_memalign(&mut start, alignment, size) };
        Self { start: Self::checked(start), size }
    }

    pub fn resize(&mut self, size: usize) {
        assert!(size > 0);
        // SAFETY: the block is live, and its old address is forgotten.
        self.start = Self::checked(unsafe { libc::realloc(self.start.cast(), size) });
        self.size = size;
    }

    pub fn start(&mut self) -> *mut u8 {
        self.start
    }

    /// Writes `byte` over a part, and returns the part's last byte as read back.
    pub fn fill(&mut self, part: Range<usize>, byte: u8) -> u64 {
        assert!(!part.is_empty() && part.end <= self.size);
        // SAFETY: the part lies in the block, and is written before it is read.
        unsafe {
            self.start.add(part.start).write_bytes(byte, part.len());
            black_box(self.start).add(part.end - 1).read().into()
        }
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        // SAFETY: the block is live, and ours alone.
        unsafe { libc::free(self.start.cast()) }
    }
}
