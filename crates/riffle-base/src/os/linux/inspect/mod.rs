//! The process's own memory, by whichever means the kernel has and a sandbox allows.

mod clock;
mod copy;
mod filter;
mod kernel;
mod known;
mod mappings;
mod residency;
mod sandbox;
#[cfg(test)]
mod tests;

pub use sandbox::{Filter, may_probe, notice_filter, prepare};

use crate::addr::{Addr, KIB, MIB, Span};
use crate::os::{self, page_size};
use copy::{Buffer, Visit, WORD};
use kernel::{Kernel, Means};
use known::Known;
use mappings::Mappings;
use residency::Residency;

/// The longest span that is read whole when nothing tells which pages are in use.
const READ_WHOLE: usize = MIB;
/// In a longer one, this much that is all zero is taken for the end of what is in use.
const ZERO_RUN: usize = 16 * KIB;

/// The most that one call shows without a copy.
const IN_PLACE: usize = 256 * KIB;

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
    /// pointers, or an empty span on the way there. `from` ascends within a scan, and null starts a
    /// new one.
    pub fn next_root(&mut self, from: Addr) -> Option<Span> {
        let Inspector { buffer, mappings, residency, has_gaps, .. } = &mut *self.inspector;
        if from == Addr::NULL {
            mappings.forget();
            *has_gaps = false;
        }
        let listed = mappings.next(&mut self.kernel, buffer.bytes(), from);
        let root = listed.unwrap_or_else(|_| {
            *has_gaps = true;
            self.known.next_root(&mut self.kernel, from)
        });
        residency.root = root?.outer(page_size());
        root.map(|root| Span::between(root.start.max(from), root.end()))
    }

    /// Shows `visit` the aligned words of a front part of `span`, but for pages that are unreadable
    /// or not in use, and returns where that part ends. Never faults.
    pub fn read(&mut self, span: Span, visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        let words = span.inner(WORD);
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

    /// If false, [`Self::read`] passes over all but the roots that it knows.
    pub fn reads_anywhere(&mut self) -> bool {
        self.kernel.can_copy() || os::is_only_thread() && self.kernel.can_probe()
    }

    /// A clock's reading, for statistics alone.
    pub fn nanoseconds(&mut self) -> Option<u64> {
        clock::nanoseconds(&mut self.kernel)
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
        // Asking takes a tenth of the time of copying, but holds only if no other thread can protect it.
        let part =
            Span::between(run.start, (run.start + IN_PLACE).align_down(page_size())).overlap(run);
        if !part.is_empty()
            && os::is_only_thread()
            && self.kernel.can_probe()
            && self.kernel.is_readable(part)
        {
            // SAFETY: readable whole words, which nothing changes meanwhile.
            visit(part.start, unsafe {
                core::slice::from_raw_parts(part.start.ptr(), part.len / WORD)
            });
            return part.end();
        }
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
