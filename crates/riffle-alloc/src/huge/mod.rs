//! Huge blocks: each has a mapping of its own, and costs in proportion to the pages that the
//! program touched.
//!
//! ```text
//! | guard | unused | pad | data | canary | pad | guard |
//! ```
//! A freed one is cleared, and its mapping kept for a later block of its partition. If few pages
//! stay behind it, it waits in the quarantine. If many do, waiting would hold too much memory, so
//! they move to addresses that no program has seen: the old ones fault, and the pages serve at once.

mod block;
mod clearing;
mod habits;
mod index;
mod table;

pub use block::HugeBlock;
pub use clearing::{Cleared, Plan};
pub use habits::{Habit, Habits};
pub use index::Index;
pub use table::{Shape, Table};

use crate::addr::KIB;
pub use crate::block::HUGE_FROM as LEAST;
pub use crate::retention::NEVER_KEPT;

/// So is one with this alignment.
pub const LEAST_ALIGNMENT: usize = 64 * KIB;
/// Each costs up to three of the 65530 mappings that Linux allows. Further blocks are large ones.
pub const MOST_MAPPINGS: usize = 3072;
