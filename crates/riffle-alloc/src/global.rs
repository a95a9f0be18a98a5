//! The Rust frontend.

use crate::call::{Call, Claim, Site};
use crate::process::{self, Frontend};
use core::alloc::{GlobalAlloc, Layout};

/// The allocator. Every value of this type, and of [`WithOptions`], is the same heap.
///
/// ```
/// #[global_allocator]
/// static A: riffle_alloc::Riffle = riffle_alloc::Riffle;
///
/// fn main() {
///     let block = vec![0_u8; 1 << 20];
///     assert!(riffle_alloc::Riffle::stats().live_bytes >= block.len());
/// }
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Riffle;

/// [`Riffle`] with options of the program's own; see [`Riffle::with_options`].
#[derive(Clone, Copy, Debug)]
pub struct WithOptions(&'static str);

/// How much memory the heap holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// In live blocks, with their canaries and pads.
    pub live_bytes: usize,
    /// The most that was live or waiting in thread caches, to within 128 KiB for each arena.
    pub peak_bytes: usize,
    /// Address space mapped for blocks, which the option `limit` bounds.
    pub mapped_bytes: usize,
    /// The part of that which is in use or kept for reuse, whether or not the program has touched it.
    pub resident_bytes: usize,
    /// How many scans for dangling pointers have ended. It is 0 unless the option `scan` is on.
    pub scans: usize,
    /// How long they took.
    pub scan_microseconds: usize,
    /// In the freed blocks that the last scan found pointers to.
    pub pinned_bytes: usize,
}

impl Riffle {
    /// Riffle with default options, written as for `RIFFLE_OPTIONS`, which overrides them.
    /// Options are read once, by the process's first allocation from Riffle.
    ///
    /// ```
    /// use riffle_alloc::{Riffle, WithOptions};
    ///
    /// #[global_allocator]
    /// static A: WithOptions = Riffle::with_options("profile=strict,limit=64M");
    ///
    /// fn main() {
    ///     assert!(Vec::<u8>::new().try_reserve(100 << 20).is_err());
    /// }
    /// ```
    pub const fn with_options(options: &'static str) -> WithOptions {
        WithOptions(options)
    }

    /// The heap's figures now. It takes each of the heap's locks in turn. Only the compact
    /// profile walks its blocks.
    pub fn stats() -> Stats {
        let figures = process::figures();
        Stats {
            live_bytes: figures.live,
            peak_bytes: figures.peak,
            mapped_bytes: figures.mapped,
            resident_bytes: figures.resident,
            scans: figures.scans,
            scan_microseconds: figures.scan_microseconds,
            pinned_bytes: figures.pinned,
        }
    }

    /// Checks the canary of every live block, and freed memory, as `check_at_exit` does. Damage
    /// is reported like any mistake, so this returns 0 unless `on_mistake=report`, and then how
    /// many blocks were damaged. Other threads may run meanwhile. The freed blocks that they hold
    /// are passed over, as are large ones under `wipe=0`.
    pub fn check() -> usize {
        process::check(Call::Check)
    }

    /// Gives free memory back to the operating system now, and says whether there was any.
    /// No freed block is reused sooner for it.
    pub fn trim() -> bool {
        process::trim()
    }
}

/// Stable Rust tells an allocator nothing of its caller, so the layout stands for the type. What is
/// less aligned than a pointer holds none, and its size is mostly a length that the input chose.
#[inline(always)]
fn site(layout: Layout) -> Site {
    let holds_pointers = layout.align() >= align_of::<usize>();
    Site::of_type(if holds_pointers { layout.size() } else { layout.align() }, holds_pointers)
}

macro_rules! global_allocator {
    ($frontend:ty, |$this:pat_param| $options:expr) => {
        impl Frontend for $frontend {
            const LOADED_AT_START: bool = false;

            fn options(self) -> &'static [u8] {
                let $this = self;
                $options.as_bytes()
            }

            fn has_started(self) {
                riffle_base::if_glibc! { crate::glibc::stand_in_for_registrar(); }
                riffle_base::if_linux! { crate::sandbox::stand_in_for_installers(); }
            }
        }

        // SAFETY: blocks are disjoint and fit their layouts, and nothing in the heap unwinds.
        unsafe impl GlobalAlloc for $frontend {
            #[inline]
            unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
                process::allocate(*self, layout.size(), layout.align(), Call::Alloc, site(layout))
            }

            #[inline]
            unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
                process::allocate(
                    *self,
                    layout.size(),
                    layout.align(),
                    Call::AllocZeroed,
                    site(layout),
                )
            }

            #[inline]
            unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
                let claim = Claim::sized(Call::Dealloc, layout.size());
                // SAFETY: the caller gives the block up.
                unsafe { process::free(*self, block, claim) }
            }

            unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
                let claim = Claim::sized(Call::Realloc, layout.size());
                // SAFETY: the caller gives the block up, and passes its layout.
                unsafe { process::resize(*self, block, size, layout.align(), claim) }
            }
        }
    };
}

global_allocator!(Riffle, |_| "");
global_allocator!(WithOptions, |WithOptions(options)| options);
