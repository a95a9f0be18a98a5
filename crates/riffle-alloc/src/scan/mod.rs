//! What the tiers and the scanner share, under the option `scan`.
//!
//! A freed block that has served its delay *waits*. A scan goes over the tiers three times:
//!
//! 1. *Choose*: the blocks that are waiting become its *candidates*. Those freed later wait for the next.
//! 2. *Read*: each word of the process that points into a candidate *pins* it.
//! 3. *Sweep*: the candidates that are not pinned become free, and the others wait again.
//!
//! Freed memory is zero, so nothing need be traced. A missed pointer breaks no correct program: its
//! block is then as safe as without the option.

mod backlog;
mod bitmap;
mod marks;

pub use backlog::Backlog;
pub use bitmap::Bitmap;
pub use marks::Marks;

use core::ops::Range;

/// What a scan has come to so far, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// What it has read, and as much as it could have read in the time of its other work.
    pub work: usize,
    pub pinned: usize,
}

/// What a visit to one of the heap's records counts as.
pub const RECORD_WORK: usize = 256;

/// How far a pass over a tier's arenas has come. Each arena keeps its own place.
#[derive(Clone, Copy, Default)]
pub struct Pass {
    arena: usize,
    has_begun: bool,
}

impl Pass {
    /// Does a piece of it, or says false at its end. `visit` learns the arena and whether to start
    /// it afresh, and says whether there is more in it.
    pub fn advance(
        &mut self,
        arenas: Range<usize>,
        visit: impl FnOnce(usize, bool) -> bool,
    ) -> bool {
        if !arenas.contains(&self.arena) {
            return false;
        }
        self.has_begun = visit(self.arena, !self.has_begun);
        self.arena += usize::from(!self.has_begun);
        true
    }
}
