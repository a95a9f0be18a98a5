//! The process's own memory, by whichever means the kernel has and a sandbox allows.

mod copy;
mod filter;
mod kernel;
mod known;
mod mappings;
mod residency;
mod sandbox;
#[cfg(test)]
mod tests;

pub use sandbox::{Filter, notice_filter, prepare};

use super::page_size;
use crate::addr::{Addr, KIB, MIB, Span};
use copy::{Buffer, Visit};
use kernel::{Kernel, Means};
use known::Known;
use mappings::Mappings;
use residency::Residency;

/// The longest span that is read whole when nothing tells which pages are in use.
const READ_WHOLE: usize = MIB;
/// In a longer one, this much that is all zero is taken for the end of what is in use.
const ZERO_RUN: usize = 16 * KIB;

/// A scan's buffers. All zero bytes are valid.
pub struct Inspector {
    buffer: Buffer,
    mappings: Mappings,
    residency: Residency,
    /// What has failed for a reason that will not pass.
    missing: Means,
    has_gaps: bool,
}

impl Inspector {
    /// One step of a scan. No descriptor outlives it. The caller serialises calls and keeps forks out.
    pub fn open<R>(&mut self, work: impl FnOnce(&mut Memory<'_>) -> R) -> R {
        let _running = sandbox::Running::begin();
        self.open_with(sandbox::allowed(), work)
    }

    fn open_with<R>(&mut self, means: Means, work: impl FnOnce(&mut Memory<'_>) -> R) -> R {
        self.residency.forget();
        let kernel = Kernel::new(means, self.missing);
        let mut memory = Memory { kernel, known: Known::here(), inspector: self };
        let result = work(&mut memory);
        memory.inspector.missing = memory.kernel.missing();
        result
    }
}

/// The memory, during one step.
pub struct Memory<'a> {
    kernel: Kernel,
    known: Known,
    inspector: &'a mut Inspector,
}

impl Memory<'_> {
    /// The part from `from` on of the lowest mapping that ends after it and may hold the program's
    /// pointers. `from` ascends within a scan, and null starts a new one.
    pub fn next_root(&mut self, from: Addr) -> Option<Span> {
        let Inspector { buffer, mappings, has_gaps, .. } = &mut *self.inspector;
        if from == Addr::NULL {
            mappings.forget();
            *has_gaps = false;
        }
        let listed = mappings.next(&mut self.kernel, buffer.bytes(), from);
        let root = listed.unwrap_or_else(|_| {
            *has_gaps = true;
            self.known.next_root(&mut self.kernel, from)
        });
        root.map(|root| Span::between(root.start.max(from), root.end()))
    }

    /// Shows `visit` the aligned words of a front part of `span`, but for pages that are unreadable
    /// or not in use, and returns where that part ends. Never faults.
    pub fn read(&mut self, span: Span, visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        let words = span.inner(size_of::<usize>());
        if words.is_empty() {
            return span.end();
        }
        let reached = if self.kernel.can_copy() {
            self.read_in_use(words, visit)
        } else {
            self.inspector.has_gaps = true;
            self.read_known(words, visit)
        };
        if reached >= words.end() { span.end() } else { reached }
    }

    /// [`Self::read`] for the rest of a live block, or of a run of them. Where nothing else can be
    /// read safely, this still reads the pages that it shares with its neighbours, which the
    /// program has no right to protect.
    ///
    /// # Safety
    /// The heap keeps those pages mapped and readable meanwhile. The span starts where the block
    /// does, or where the last call got to.
    pub unsafe fn read_block(&mut self, span: Span, visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        if self.kernel.can_copy() || self.known.can_read(&mut self.kernel, span) {
            return self.read(span, visit);
        }
        self.inspector.has_gaps = true;
        let words = span.inner(size_of::<usize>());
        let head = Span::between(words.start, span.start.align_up(page_size())).overlap(words);
        let tail = Span::between(span.end().align_down(page_size()).max(head.end()), words.end());
        for edge in [head, tail] {
            // SAFETY: the caller's promise.
            unsafe { self.inspector.buffer.show_directly(edge, visit) };
        }
        span.end()
    }

    /// What this step's system calls have cost, as the bytes that could have been scanned instead.
    pub fn effort(&self) -> usize {
        self.kernel.effort()
    }

    /// Whether this scan has so far been able to list and read everything.
    pub fn is_complete(&self) -> bool {
        !self.inspector.has_gaps && self.kernel.allows(Means::TEXT)
    }

    fn read_in_use(&mut self, span: Span, visit: Visit) -> Addr {
        let Inspector { buffer, residency, has_gaps, .. } = &mut *self.inspector;
        let Ok(run) = residency.first_run(&mut self.kernel, buffer, span) else {
            *has_gaps |= span.len > READ_WHOLE;
            return self.read_ends(span, visit);
        };
        let part = Buffer::front(run);
        *has_gaps |= !buffer.show(&mut self.kernel, part, visit);
        part.end()
    }

    fn read_known(&mut self, span: Span, visit: Visit) -> Addr {
        if let Some(frames) = self.known.frames_in(span) {
            let part = Buffer::front(frames);
            // SAFETY: the frames of our callers.
            unsafe { self.inspector.buffer.show_directly(part, visit) };
            part.end()
        } else if self.known.can_read(&mut self.kernel, span) {
            self.read_ends(span, visit)
        } else {
            span.end()
        }
    }

    /// Reads a short span whole, and a long one from each end as far as it seems to be in use.
    fn read_ends(&mut self, span: Span, visit: Visit) -> Addr {
        if span.len <= READ_WHOLE {
            let part = Buffer::front(span);
            self.holds_anything(part, visit);
            return part.end();
        }
        let run = ZERO_RUN.max(page_size());
        let head = Span::between(span.start, (span.start + run).align_down(page_size()));
        if self.holds_anything(head, visit) {
            return head.end();
        }
        let mut rest = Span::between(head.end(), span.end()).overlap(span.tail(READ_WHOLE));
        while !rest.is_empty() {
            let part = rest.tail(run.min(rest.len));
            if !self.holds_anything(part, visit) {
                break;
            }
            rest.len -= part.len;
        }
        span.end()
    }

    /// Shows `part`, and says whether any of its words is not zero.
    fn holds_anything(&mut self, part: Span, visit: Visit) -> bool {
        let mut found = false;
        let visit: Visit = &mut |at, words| {
            found = found || words.iter().any(|&word| word != 0);
            visit(at, words);
        };
        let Inspector { buffer, has_gaps, .. } = &mut *self.inspector;
        if self.kernel.can_copy() {
            *has_gaps |= !buffer.show(&mut self.kernel, part, visit);
        } else if self.known.can_read(&mut self.kernel, part) {
            // SAFETY: no other thread takes it away.
            unsafe { buffer.show_probed(&mut self.kernel, part, visit) };
        }
        found
    }
}
