//! Copying memory that may be unreadable, or become so.

use super::kernel::{File, Kernel, Means, Unknown};
use crate::addr::{Addr, KIB, Span};
use crate::os::page_size;

pub type Visit<'a> = &'a mut dyn FnMut(Addr, &[usize]);

pub const WORD: usize = size_of::<usize>();
const LEN: usize = 64 * KIB;

#[repr(align(64))]
pub struct Buffer(pub [usize; LEN / WORD]);

/// Copies up to the first unreadable page, and says how many bytes that was.
pub fn copy(kernel: &mut Kernel, from: Addr, into: &mut [u8]) -> Result<usize, Unknown> {
    if kernel.allows(Means::READV) {
        match kernel.read_memory(from.bits(), into) {
            Ok(len) => {
                kernel.charge(len);
                return Ok(len);
            }
            Err(libc::EFAULT) => return Ok(0),
            Err(error) => kernel.give_up(Means::READV, error),
        }
    }
    if kernel.allows(Means::MEM) {
        match kernel.read_at(File::Mem, into, from.bits()) {
            Ok(len) => {
                kernel.charge(2 * len);
                return Ok(len);
            }
            Err(libc::EIO) => return Ok(0),
            Err(error) => kernel.give_up(Means::MEM, error),
        }
    }
    Err(Unknown)
}

impl Buffer {
    /// As much of the front of `span` as fits. If that is not all, it ends with a page.
    pub fn front(span: Span) -> Span {
        Span::between(span.start, (span.start + LEN).align_down(page_size()).min(span.end()))
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the same memory, in which any bytes are valid.
        unsafe { core::slice::from_raw_parts_mut(self.0.as_mut_ptr().cast(), LEN) }
    }

    /// Shows the readable pages of `part`, which is whole words and fits. False if the kernel refused.
    pub fn show(&mut self, kernel: &mut Kernel, part: Span, visit: Visit) -> bool {
        let mut at = part.start;
        while at < part.end() {
            let Ok(len) = copy(kernel, at, &mut self.bytes()[..part.end() - at]) else {
                return false;
            };
            if len < WORD {
                at = (at + 1).align_up(page_size());
            } else {
                visit(at, &self.0[..len / WORD]);
                at = (at + len).align_down(WORD);
            }
        }
        true
    }

    /// As [`Self::show`], asking first which pages are readable.
    ///
    /// # Safety
    /// The kernel can probe, and no page becomes unreadable meanwhile.
    pub unsafe fn show_probed(&mut self, kernel: &mut Kernel, part: Span, visit: Visit) {
        let is_whole = kernel.is_readable(part);
        for piece in part.pieces(if is_whole { LEN } else { page_size() }) {
            if is_whole || kernel.is_readable(piece) {
                // SAFETY: the caller's promise.
                unsafe { self.show_directly(piece, visit) };
            }
        }
    }

    /// # Safety
    /// `part` is readable, is whole words, and fits.
    pub unsafe fn show_directly(&mut self, part: Span, visit: Visit) {
        if part.is_empty() {
            return;
        }
        let words = &mut self.0[..part.len / WORD];
        for (index, word) in words.iter_mut().enumerate() {
            // SAFETY: the caller's promise. Volatile, as other threads may be writing.
            *word = unsafe { part.start.ptr::<usize>().add(index).read_volatile() };
        }
        visit(part.start, words);
    }
}
