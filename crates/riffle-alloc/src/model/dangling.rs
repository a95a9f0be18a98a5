//! The model's dangling pointers: under the option `scan`, no block may be handed out while one points to it.

use super::Model;
use crate::addr::{Addr, Span};
use crate::heap::Heap;
use std::boxed::Box;
use std::sync::Once;

const ROOTS: usize = 16;

/// A pointer to this block, which has been freed.
#[derive(Clone, Copy)]
pub struct Dangling(Span);

/// What stands for the rest of the process.
pub struct Roots {
    words: Box<[Addr; ROOTS]>,
    pointers: [Option<Dangling>; ROOTS],
    /// Whether this platform's scans read everything.
    are_found: bool,
}

impl Roots {
    pub fn of(heap: &Heap) -> Self {
        static PREPARED: Once = Once::new();
        let words = Box::new([Addr::NULL; ROOTS]);
        let are_found = heap.scanner().is_some_and(|(scanner, _)| {
            PREPARED.call_once(crate::os::inspect::prepare);
            scanner.lock().confine_to(Span::new(Addr::of(words.as_ptr()), size_of_val(&*words)))
        });
        Self { words, pointers: [None; _], are_found }
    }
}

impl Model {
    /// Leaves a pointer into a block that has just been freed, or just past it: in a root, in a live
    /// block or nowhere, as `choice` has it.
    pub(super) fn leave_pointer(&mut self, freed: Span, choice: usize) {
        if self.heap.scanner().is_none() {
            return;
        }
        let at = freed.start + [0, freed.len / 2, freed.len][choice % 3];
        let holder = self.live.iter_mut().nth(choice / 12 % 64);
        match (choice / 3 % 4, holder.filter(|(_, shadow)| shadow.size >= size_of::<Addr>())) {
            (0, _) => {
                let root = choice / 12 % ROOTS;
                (self.roots.words[root], self.roots.pointers[root]) = (at, Some(Dangling(freed)));
            }
            (1, Some((holder, shadow))) => {
                // SAFETY: the first word of a live block.
                unsafe { holder.ptr::<Addr>().write(at) };
                shadow.pointer = Some(Dangling(freed));
                self.holders.insert(*holder);
            }
            _ => {}
        }
    }

    /// For a block that has just been handed out. When memory runs out, pinned blocks may serve.
    pub(super) fn check_unpinned(&mut self, block: Span) {
        if self.roots.are_found && !self.may_fail {
            self.holders.retain(|at| self.live.get(at).is_some_and(|it| it.pointer.is_some()));
            let in_blocks = self.holders.iter().map(|at| self.live[at].pointer);
            for Dangling(freed) in self.roots.pointers.into_iter().chain(in_blocks).flatten() {
                assert!(
                    block.end() < freed.start || freed.end() < block.start,
                    "{block:?} {freed:?}"
                );
            }
        }
    }

    /// A part of a scan, so that any call may come in the middle of one.
    pub(super) fn scan(&self, work: usize) {
        self.heap.scanner().inspect(|(scanner, parts)| scanner.lock().step(*parts, work));
    }
}
