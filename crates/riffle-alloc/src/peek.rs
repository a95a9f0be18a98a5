//! Reading a heap's records from another process, which takes no lock and may see anything.

use crate::addr::Addr;
use crate::sync::{SHARDS, Shards};
use core::mem::MaybeUninit;

/// Copies bytes of the process, or fails. It must fail in the end: lists may go round in circles.
pub type Copier<'a> = &'a dyn Fn(usize, &mut [u8]) -> Option<()>;

#[derive(Clone, Copy)]
pub struct Peek<'a>(pub Copier<'a>);

impl Peek<'_> {
    /// Fills `values` from `offset` bytes past `at`.
    ///
    /// # Safety
    /// Any bytes are a `T`.
    pub unsafe fn fill<T>(self, at: Addr, offset: usize, values: &mut [T]) -> Option<()> {
        let (start, len) = (values.as_mut_ptr().cast::<u8>(), size_of_val(values));
        // SAFETY: the caller's promise. Zeroing first gives any padding a value.
        let bytes = unsafe {
            start.write_bytes(0, len);
            core::slice::from_raw_parts_mut(start, len)
        };
        self.0(at.bits().checked_add(offset)?, bytes)
    }

    /// # Safety
    /// As for [`Self::fill`].
    pub unsafe fn value<T>(self, at: Addr, offset: usize) -> Option<T> {
        let mut value = MaybeUninit::<T>::uninit();
        // SAFETY: the caller's promise.
        unsafe {
            self.fill(at, offset, core::slice::from_mut(&mut value))?;
            Some(value.assume_init())
        }
    }

    pub fn word(self, at: Addr, offset: usize) -> Option<usize> {
        // SAFETY: an integer.
        unsafe { self.value(at, offset) }
    }
}

/// For reading this process's heap in the same way.
///
/// # Safety
/// Whatever is read through it is mapped, and whole words.
pub unsafe fn own_memory() -> Peek<'static> {
    Peek(&|at, into| {
        for (index, word) in into.as_chunks_mut().0.iter_mut().enumerate() {
            // SAFETY: the caller's promise. Volatile, as other threads may be writing.
            *word =
                unsafe { Addr::new(at).ptr::<usize>().add(index).read_volatile() }.to_ne_bytes();
        }
        Some(())
    })
}

/// Where a figure lies: in one word, or as the sum of a word in each of some records. All zero bytes
/// are a figure of 0.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Gauge {
    /// The word, or the first of `count` pointers to records, any of which may be null.
    first: Addr,
    count: usize,
    stride: usize,
    /// Of the word in a record.
    offset: usize,
}

impl Default for Gauge {
    fn default() -> Self {
        Self::at(Addr::NULL)
    }
}

impl Gauge {
    pub fn at(word: Addr) -> Self {
        Self { first: word, count: 0, stride: 0, offset: 0 }
    }

    pub fn behind<T>(pointer: *const Option<&mut T>, offset: usize) -> Self {
        Self { first: Addr::of(pointer), count: 1, stride: 0, offset }
    }

    pub fn in_each<T>(shards: &Shards<&mut T>, offset: usize) -> Self {
        let [first, second] = [0, 1].map(|number| Addr::of(shards.place(number)));
        Self { first, count: SHARDS, stride: second - first, offset }
    }

    pub fn read(self, peek: Peek) -> Option<usize> {
        match self.count {
            0 if self.first == Addr::NULL => Some(0),
            0 => peek.word(self.first, 0),
            count => (0..count.min(SHARDS)).try_fold(0_usize, |sum, index| {
                match peek.word(self.first, index.checked_mul(self.stride)?)? {
                    0 => Some(sum),
                    record => Some(sum.wrapping_add(peek.word(Addr::new(record), self.offset)?)),
                }
            }),
        }
    }
}

/// What a heap's figures are worked out from. Each part fills in its own.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Gauges {
    pub mapped: Gauge,
    pub metadata: Gauge,
    pub peak: Gauge,
    pub slabs: Gauge,
    pub slots_out: Gauge,
    /// Running totals, of which the difference waits for a scan.
    pub slots_delayed: Gauge,
    pub slots_scanned: Gauge,
    pub large: Gauge,
    pub large_idle: Gauge,
    pub huge: Gauge,
    pub huge_idle: Gauge,
    pub guarded: Gauge,
    pub guarded_peak: Gauge,
    pub scans: Gauge,
    pub scan_nanoseconds: Gauge,
    pub pinned: Gauge,
}
