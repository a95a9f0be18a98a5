//! The addresses that huge blocks have left, to which a program may still point.
//!
//! A partition's mappings go round its window, which takes hundreds of GiB of them. So it is enough to
//! know of each *cell* whether a block has left it since a scan last found no pointer into it.

use crate::addr::{Addr, Span};
use crate::context::Context;
use crate::scan::{Bitmap, Marks};
use crate::vm::{Cells, MOST_CELLS, Partition, Records};
use core::sync::atomic::Ordering::Relaxed;

pub struct Vacated {
    cells: Cells,
    closed: Bitmap<'static>,
    /// Those that no block has left since the scan began.
    candidates: Bitmap<'static>,
    has_candidates: bool,
    /// How many have been closed since a scan last chose any, and how many call for one.
    newly_closed: usize,
    enough: usize,
}

impl Vacated {
    pub fn new(context: &Context, records: &mut Records) -> Option<Self> {
        // SAFETY: zero is a number.
        let mut bitmap =
            || Some(Bitmap(unsafe { records.array(&context.space, MOST_CELLS / 32) }?));
        let cells = context.windows.cells;
        Some(Self {
            cells,
            closed: bitmap()?,
            candidates: bitmap()?,
            has_candidates: false,
            newly_closed: 0,
            enough: cells.of(context.windows.huge(Partition::FIRST))?.len() / 4,
        })
    }

    pub fn note(&mut self, context: &Context, body: Span) {
        let Some(cells) = self.cells.of(body) else { return };
        self.newly_closed += cells.clone().filter(|&it| !self.closed.has_any(it..it + 1)).count();
        self.closed.add_all(cells.clone());
        if self.has_candidates {
            self.candidates.remove_all(cells);
        }
        if self.has_candidates || self.newly_closed >= self.enough {
            context.backlog.hurry();
        }
    }

    /// What lies ahead of a cursor in its cell, unless it is at the start of one. That was open when
    /// the cursor came, and stays so unless a block leaves this very part.
    pub fn rest_of_cell(&self, cursor: Addr) -> Span {
        let is_first = cursor == self.cells.area.start;
        let end =
            if is_first { cursor } else { self.cells.start(self.cells.number(cursor - 1) + 1) };
        Span::between(cursor, end)
    }

    /// The last cell that keeps a mapping from `place`, which lies in the window of `cursor`.
    pub fn obstacle(&self, place: Span, cursor: Addr) -> Option<Span> {
        let ahead = self.rest_of_cell(cursor);
        let start = if ahead.contains(place.start) { ahead.end() } else { place.start };
        let cells = self.cells.of(Span::between(start, place.end()))?;
        let last = cells.rev().find(|&it| self.closed.has_any(it..it + 1))?;
        Some(Span::between(self.cells.start(last), self.cells.start(last + 1)))
    }

    /// Makes candidates of the closed cells, if there are enough. Returns the work.
    pub fn choose(&mut self, marks: &Marks) -> usize {
        if self.newly_closed < self.enough {
            return 0;
        }
        for (candidates, closed) in self.candidates.0.iter().zip(self.closed.0) {
            candidates.store(closed.load(Relaxed), Relaxed);
        }
        (self.has_candidates, self.newly_closed) = (true, 0);
        marks.choose_cells();
        MOST_CELLS
    }

    /// Opens the candidates that are not pinned.
    pub fn sweep(&mut self, marks: &Marks) {
        if core::mem::take(&mut self.has_candidates) {
            let words = self.candidates.0.iter().zip(marks.pinned_cells().0);
            for (closed, (candidates, pinned)) in self.closed.0.iter().zip(words) {
                let opened = candidates.load(Relaxed) & !pinned.load(Relaxed);
                closed.store(closed.load(Relaxed) & !opened, Relaxed);
            }
        }
    }
}
