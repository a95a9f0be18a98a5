//! Reading what cannot be read in place, as the program may unmap or protect it at any time.

use super::Parts;
use crate::addr::{Addr, KIB, Span};
use crate::context::Context;
use crate::huge::Huge;
use crate::os::inspect::Memory;
use crate::scan::{Marks, Tally};
use crate::vm::{Entry, GRANULE};

/// This much of the stack is the scanner's own, and holds the addresses of candidates.
const OWN_FRAMES: usize = 2 * KIB;

pub fn pin_from(marks: &Marks, words: &[usize]) -> usize {
    // SAFETY: a slice.
    unsafe { marks.pin_from(Span::new(Addr::of(words.as_ptr()), size_of_val(words))) }
}

pub struct Reader<'a, 'b> {
    pub parts: Parts<'a>,
    pub memory: &'a mut Memory<'b>,
    /// They lie on the stack, above the scanner's own frames.
    pub registers: &'a [usize],
    #[cfg(any(test, fuzzing))]
    pub only_root: Span,
}

impl Reader<'_, '_> {
    /// Reads a front part of `span`, and returns where that ends.
    pub fn read(&mut self, mut span: Span, tally: &mut Tally) -> Addr {
        let top = Addr::of(self.registers.as_ptr());
        let own = Span::between(top - OWN_FRAMES, top);
        if own.contains(span.start) {
            return top.min(span.end());
        } else if span.contains(own.start) {
            span = Span::between(span.start, own.start);
        }
        self.memory.read(span, &mut |_, words| tally.work += pin_from(self.parts.marks, words))
    }

    /// The next of the program's mappings, or an empty span at the end of one of the heap's.
    pub fn next_root(&mut self, from: Addr, tally: &mut Tally) -> Option<Span> {
        #[cfg(any(test, fuzzing))]
        if !self.only_root.is_empty() {
            return Some(self.only_root).filter(|root| from <= root.start);
        }
        let root = self.memory.next_root(from)?;
        Some(programs_part(self.parts.context, self.parts.huge, root, tally))
    }
}

/// The front of a mapping that is the program's, or an empty span at the end of a front that is the heap's.
pub fn programs_part(context: &Context, huge: &Huge, root: Span, tally: &mut Tally) -> Span {
    if let Some(end) = end_of_own(context, huge, root.start, tally) {
        return Span::new(end, 0);
    }
    // Records lie inside a root if their guards are markers, or if it was listed before they came.
    let starts = context.space.metadata_bodies().map(|body| body.start);
    Span::between(
        root.start,
        starts.filter(|&start| start > root.start).fold(root.end(), Addr::min),
    )
}

/// If `at` is in one of the heap's mappings, a later address up to which all is the heap's.
fn end_of_own(context: &Context, huge: &Huge, at: Addr, tally: &mut Tally) -> Option<Addr> {
    // Nothing else fits in a shorter gap between regions.
    const STRIDE: usize = 16 * GRANULE;
    let steps = (0..1024).map(|index| at + index * STRIDE);
    if let Some(last) = steps.take_while(|&at| context.map.get(at) != Entry::NONE).last() {
        tally.work += (last - at) / GRANULE * 4;
        return Some(last + GRANULE);
    }
    let mut metadata = context.space.metadata_bodies().inspect(|_| tally.work += 64);
    huge.end_of_mappings(context, at).or_else(|| metadata.find(|it| it.contains(at)).map(Span::end))
}
