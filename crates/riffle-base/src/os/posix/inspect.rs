//! Known memory only. POSIX has no way to list memory, nor to read it without the risk of a fault.

use super::page_size;
use crate::addr::{Addr, Span};

const WORD: usize = size_of::<usize>();

pub fn prepare() {}

/// A scan's buffer. All zero bytes are valid.
pub struct Inspector([usize; 512]);

impl Inspector {
    /// One step of a scan.
    pub fn open<R>(&mut self, work: impl FnOnce(&mut Memory<'_>) -> R) -> R {
        work(&mut Memory(self))
    }
}

/// The memory, during one step.
pub struct Memory<'a>(&'a mut Inspector);

impl Memory<'_> {
    pub fn next_root(&mut self, _from: Addr) -> Option<Span> {
        None
    }

    pub fn read(&mut self, span: Span, _visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        span.end()
    }

    /// Reads the pages that a live block shares with its neighbours, which the program has no
    /// right to protect.
    ///
    /// # Safety
    /// The heap keeps those pages mapped and readable meanwhile.
    pub unsafe fn read_block(&mut self, span: Span, visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        let words = span.inner(WORD);
        let head = Span::between(words.start, span.start.align_up(page_size())).overlap(words);
        let tail = Span::between(span.end().align_down(page_size()).max(head.end()), words.end());
        for piece in [head, tail].into_iter().flat_map(|edge| edge.pieces(size_of::<Inspector>())) {
            let copy = &mut self.0.0[..piece.len / WORD];
            for (index, word) in copy.iter_mut().enumerate() {
                // SAFETY: the caller's promise. Volatile, as other threads may be writing.
                *word = unsafe { piece.start.ptr::<usize>().add(index).read_volatile() };
            }
            visit(piece.start, copy);
        }
        span.end()
    }

    pub fn effort(&self) -> usize {
        0
    }

    pub fn is_complete(&self) -> bool {
        false
    }
}
