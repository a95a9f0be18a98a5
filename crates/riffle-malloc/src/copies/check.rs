//! Comparing an access with its block, and the message.

use core::fmt;
use riffle_alloc::internal::{
    Bounds, LONG_WRITE, bounds, bytes_left, checks_copies, note_written, report_access,
};

/// What [`bytes_left`] says of memory that is not the heap's.
pub const UNBOUNDED: usize = usize::MAX;

pub const SMALLEST_PAGE: usize = 4096;

/// A call of the function of this name.
#[derive(Clone, Copy)]
pub struct Call(pub &'static str);

/// What a call does to memory, and how well its length is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    ReadAtLeast,
    WriteAtLeast,
    /// The count of a `read`, whatever would arrive.
    WriteUpTo,
}

impl Call {
    #[inline(always)]
    pub fn reads<T>(self, from: *const T, count: usize) {
        self.check(Access::Read, from.cast(), count.saturating_mul(size_of::<T>()));
    }

    #[inline(always)]
    pub fn writes<T>(self, to: *mut T, count: usize) {
        let len = count.saturating_mul(size_of::<T>());
        self.check(Access::Write, to.cast(), len);
        has_written(to.cast(), len);
    }

    #[inline(always)]
    pub fn copies<T>(self, to: *mut T, from: *const T, count: usize) {
        self.writes(to, count);
        self.reads(from, count);
    }

    #[inline(always)]
    fn check(self, access: Access, at: *const u8, len: usize) {
        if len > bytes_left(at) && checks_copies() {
            self.report(access, at, len);
        }
    }

    /// Returns only under `on_mistake=report`, with `errno` as it was.
    #[cold]
    #[inline(never)]
    pub fn report(self, access: Access, at: *const u8, len: usize) {
        let bounds = bounds(at);
        let size = match bounds {
            Bounds::Live(block) | Bounds::Freed(Some(block)) => Some(block.len),
            Bounds::Freed(None) | Bounds::Foreign => None,
        };
        let error = errno();
        report_access(&Overrun { call: self, access, at: at.addr(), len, bounds }, at, size);
        set_errno(error);
    }
}

#[inline(always)]
pub fn has_written(to: *const u8, len: usize) {
    if len >= LONG_WRITE {
        note_written(to, len);
    }
}

pub fn errno() -> i32 {
    // SAFETY: this thread's own.
    unsafe { *libc::__errno_location() }
}

pub fn set_errno(error: i32) {
    // SAFETY: this thread's own.
    unsafe { *libc::__errno_location() = error };
}

struct Overrun {
    call: Call,
    access: Access,
    at: usize,
    len: usize,
    bounds: Bounds,
}

impl fmt::Display for Overrun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { call: Call(name), access, at, len, bounds } = *self;
        let is_read = matches!(access, Access::Read | Access::ReadAtLeast);
        let what = match bounds {
            Bounds::Live(block) if at < block.start.bits() => "heap underflow",
            Bounds::Live(_) if is_read => "heap over-read",
            Bounds::Live(_) => "heap overflow",
            Bounds::Freed(Some(_)) => "use after free",
            Bounds::Freed(None) | Bounds::Foreign => "invalid pointer",
        };
        let direction = if is_read { "read" } else { "write" };
        let roughly = match access {
            Access::Read | Access::Write => "",
            Access::ReadAtLeast | Access::WriteAtLeast => "at least ",
            Access::WriteUpTo => "up to ",
        };
        // The program's source says `memcpy`, whatever the compiler made of it.
        let name = name.trim_start_matches('_').trim_end_matches("_chk");
        let bytes = if len == 1 { "byte" } else { "bytes" };
        write!(f, "{what} in {name}: {direction} of {roughly}{len} {bytes} at ")?;
        match bounds {
            Bounds::Live(block) | Bounds::Freed(Some(block)) => {
                let offset = at.wrapping_sub(block.start.bits()) as isize;
                let state = if matches!(bounds, Bounds::Live(_)) { "" } else { "freed " };
                let (start, size) = (block.start, block.len);
                write!(f, "offset {offset} of {state}block {start:?} of {size} bytes")?;
            }
            Bounds::Freed(None) | Bounds::Foreign => {
                write!(f, "{at:#x}, which is in no live block: freed, or never allocated")?;
            }
        }
        f.write_str(if access == Access::WriteUpTo { " (relax with read_check=0)" } else { "" })
    }
}
