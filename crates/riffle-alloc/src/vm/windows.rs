//! Which addresses the heap asks the OS for.
//!
//! ```text
//! | huge blocks of partition 0 | of partition 1 | ... | regions | unused | the OS's own choices
//! ```
//! Nothing is reserved. The OS fills the address space from the top down, terabytes above, so an
//! address that the heap gives back stays unused until its own partition asks for it again.

use super::Partition;
use crate::addr::{Addr, KIB, Span};
use crate::os;
use crate::random::Random;
use core::ops::Range;

/// With so few addresses, a partition's own window would come round at once.
const ARE_SHARED: bool = usize::BITS < 64;

pub const MOST_CELLS: usize = 1 << 18;

/// The windows for huge blocks in equal parts, by which a scan tells what addresses may serve again.
#[derive(Clone, Copy)]
pub struct Cells {
    pub area: Span,
    shift: u32,
}

impl Cells {
    /// For an address of the area.
    pub fn number(self, at: Addr) -> usize {
        (at - self.area.start) >> self.shift
    }

    pub fn start(self, number: usize) -> Addr {
        self.area.start + (number << self.shift)
    }

    /// Those that `span` touches, if any.
    pub fn of(self, span: Span) -> Option<Range<usize>> {
        let span = Some(span.overlap(self.area)).filter(|span| !span.is_empty())?;
        Some(self.number(span.start)..self.number(span.end() - 1) + 1)
    }
}

pub struct Windows {
    first: Span,
    pub cells: Cells,
    pub regions: Span,
}

impl Windows {
    /// `chosen` is an address that the OS chose. With none, the windows are the same in every run.
    pub fn new(chosen: Option<Addr>, partitions: usize, page: usize, random: &mut Random) -> Self {
        let fixed_top = usize::MAX >> (usize::BITS.saturating_sub(os::USABLE_ADDRESS_BITS));
        // Some systems map from the bottom up, which leaves no room below.
        let top = chosen.map_or(fixed_top, |chosen| chosen.bits().max(fixed_top / 2));
        let part = top / 32;
        let count = if ARE_SHARED { 1 } else { partitions };
        // So that a library's address does not give the heap's away.
        let shift = (random.word() % part as u64) as usize;
        let at = |parts: usize| Addr::new(parts * part - shift).align_down(page);
        let first = Span::new(at(26), 4 * part / count / page * page);
        let area = first.head(count * first.len);
        let cell = area.len.div_ceil(MOST_CELLS).next_power_of_two().max(64 * KIB);
        Self {
            first,
            cells: Cells { area, shift: cell.ilog2() },
            regions: Span::between(at(30), at(31)),
        }
    }

    /// Of the window for a partition's huge blocks.
    pub fn number(partition: Partition) -> usize {
        if ARE_SHARED { 0 } else { partition.index() }
    }

    pub fn huge(&self, partition: Partition) -> Span {
        Span::new(self.first.start + Self::number(partition) * self.first.len, self.first.len)
    }
}
