//! New mappings for huge blocks, and moving pages into them. A mapping is out of the index while
//! any of its addresses may stop being the heap's.

use super::Heap;
use crate::addr::{Addr, Span};
use crate::block::Request;
use crate::huge::{HugeBlock, LEAST, Shape, Table};
use crate::os::Advice;
use crate::vm::{HUGE_PAGE, Mapping, Partition, Ref, STRIDE};

impl Heap {
    /// Has `map` try for a body at a new place in the partition's window. Also returns how far it
    /// may grow.
    fn at_new_place(
        &self,
        partition: Partition,
        shape: Shape,
        map: impl FnOnce(Addr, usize) -> Option<Mapping>,
    ) -> Option<(Mapping, Addr)> {
        let context = &self.context;
        let (hint, front) = self.with_table(|table| table.draw_place(context, partition, shape))?;
        let len = context.space.length_for(front, shape.len, shape.align).saturating_add(shape.gap);
        let place = Span::new(hint, len);
        let Some(mapping) = map(hint, front) else {
            self.with_table(|table| table.undraw_place(context, partition, place));
            return None;
        };
        Some((mapping, if mapping.whole.start == hint { place.end() } else { Addr::NULL }))
    }

    fn new_mapping(&self, partition: Partition, shape: Shape) -> Option<(Mapping, Addr)> {
        let map = |hint, front| self.context.space.map(hint, front, shape.len, shape.align);
        self.at_new_place(partition, shape, map)
    }

    /// Gives a new record a mapping, or else gives it back. A block that is likely to be filled
    /// gets the resident pages that kept mappings have to spare, and the rest at once, as huge pages.
    pub(super) fn map_huge(&self, block: Ref<HugeBlock>, request: Request) -> Option<()> {
        let space = &self.context.space;
        let (len, align) = (request.huge_len(space.page), request.align);
        let takes_spares = len >= STRIDE && align <= space.page && self.has_warm_pages_for(request);
        let will_be_full = self.promises_to_fill(request);
        let takes_huge_pages = will_be_full && len >= HUGE_PAGE;
        let adopt = |len: usize| {
            let shape = Shape { len, align, huge_page_at: len, gap: 0 }.growing(request.grows);
            block.adopt(self.new_mapping(request.partition, shape)?);
            takes_huge_pages.then(|| block.ask_for_huge_pages(space));
            Some(())
        };
        let rounded = len.next_multiple_of(if len >= HUGE_PAGE { HUGE_PAGE } else { STRIDE });
        let is_made = (takes_spares || (takes_huge_pages && align <= space.page))
            && adopt(rounded).is_some()
            && (!takes_spares || self.fill_new(block));
        let mapped = is_made.then_some(()).or_else(|| adopt(request.new_huge_len(space.page)));
        if mapped.is_some() && will_be_full {
            let body = block.body();
            let data = body.tail(len).head(request.size);
            let cold = body.head(body.len - block.resident()).overlap(data);
            // One call is cheaper than a fault for each page.
            (!cold.is_empty()).then(|| space.advise(cold, Advice::WillWrite));
        }
        self.with_table(|table| match mapped {
            Some(()) => table.enter(block),
            None => table.return_record(block),
        });
        mapped
    }

    /// On failure the mapping is gone.
    fn fill_new(&self, block: Ref<HugeBlock>) -> bool {
        let filled = self.fill(block, block.body());
        match filled {
            Ok(0) => {}
            Ok(filled) => block.note_filled(filled),
            // SAFETY: this thread holds it, and the program does not.
            Err(hole) => unsafe { self.context.space.unmap_around(block.mapping.get(), hole) },
        }
        filled.is_ok()
    }

    /// Moves spare pages into an unused part of a block, from its end, and returns how many bytes.
    /// The error is a hole that a failed move has left there.
    pub(super) fn fill(&self, block: Ref<HugeBlock>, part: Span) -> Result<usize, Span> {
        let (space, mut empty) = (&self.context.space, part);
        // Huge pages stay whole only where both ends are aligned.
        for unit in [HUGE_PAGE, STRIDE] {
            let take = |table: &mut Table| table.donor(unit).inspect(|&donor| table.evict(donor));
            while empty.len >= unit
                && empty.end().is_aligned(unit)
                && let Some(donor) = self.with_table(take).flatten()
            {
                let spare = donor.spare_pages();
                let given = spare.tail(spare.len.min(empty.len) / unit * unit);
                // SAFETY: this thread holds both.
                let moved = unsafe { space.move_strides(given, empty.end() - given.len) };
                if let Err((moved, hole)) = moved {
                    self.discard_around(donor, given.head(moved));
                    return if hole.is_empty() { Ok(part.len - empty.len) } else { Err(hole) };
                }
                empty.len -= given.len;
                block.has_huge_pages.update(|has| has || donor.has_huge_pages.get());
                self.keep_rest(donor, given);
            }
        }
        Ok(part.len - empty.len)
    }

    /// Keeps what lies before `hole`, if that is worth a mapping.
    fn keep_rest(&self, donor: Ref<HugeBlock>, hole: Span) {
        if hole.start - donor.body().start < LEAST {
            return self.discard_around(donor, hole);
        }
        // SAFETY: this thread holds it.
        donor.set_end(unsafe { self.context.space.end_at_hole(donor.mapping.get(), hole) });
        match donor.mapping.get().guards()[1].is_empty() {
            true => self.unmap_huge(donor),
            false => self.keep_moved(donor),
        }
    }

    /// For a cleared block that is out of the index.
    pub(super) fn move_and_keep(&self, block: Ref<HugeBlock>) {
        let (space, body) = (&self.context.space, block.body());
        if body.len <= HUGE_PAGE && self.move_whole(block, body.len, false).is_some() {
            return self.keep_moved(block);
        }
        let shape = Shape::like(body, body.len);
        let Some(new) = self.new_mapping(block.header.partition.get(), shape) else {
            return self.unmap_huge(block);
        };
        // SAFETY: this thread holds both.
        unsafe {
            if let Err((moved, hole)) = space.move_strides(body, new.0.body.start) {
                space.unmap_around(new.0, hole);
                return self.discard_around(block, body.head(moved));
            }
            space.unmap_around(block.mapping.get(), body);
        }
        block.follow(new);
        self.keep_moved(block);
    }

    fn keep_moved(&self, block: Ref<HugeBlock>) {
        self.with_table(|table| {
            table.enter(block);
            table.keep(&self.context, block);
        });
    }

    fn discard_around(&self, block: Ref<HugeBlock>, hole: Span) {
        // SAFETY: this thread holds it, and the program does not.
        unsafe { self.context.space.unmap_around(block.mapping.get(), hole) };
        self.with_table(|table| table.return_record(block));
    }

    /// Moves a block's pages to new addresses in one piece, as a body of `len`.
    pub(super) fn move_whole(&self, block: Ref<HugeBlock>, len: usize, grows: bool) -> Option<()> {
        let (space, shape) = (&self.context.space, Shape::like(block.body(), len).growing(grows));
        // SAFETY: the caller holds the block, and takes its address anew.
        let remap = |hint, front| unsafe { space.remap(block.mapping.get(), hint, front, len) };
        self.at_new_place(block.header.partition.get(), shape, remap).map(|to| block.follow(to))
    }
}
