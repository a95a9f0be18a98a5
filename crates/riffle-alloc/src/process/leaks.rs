//! The option `leak_check`: what the search for leaks is told of the process's heap.

use super::start::{Engine, engine, guarded};
use crate::addr::Span;
use crate::block::Piece;
use crate::heap::Heap;
use crate::report::note;
use riffle_diagnosis::leaks::{self, Process};

impl leaks::Heap for Heap {
    fn each_block(&self, visit: &mut dyn FnMut(Span)) {
        self.walk(&mut |piece| {
            if let Piece::Live(block) = piece {
                visit(block);
            }
        });
    }

    fn programs_part(&self, mapping: Span) -> Span {
        self.programs_part(mapping)
    }
}

/// The arguments are as in [`Process`].
pub fn report_all(hold_still: fn(&mut dyn FnMut()), has_lost_threads: bool) {
    match engine() {
        Engine::Main(heap) => {
            leaks::report_all(Process { heap, guarded: guarded(), hold_still, has_lost_threads })
        }
        _ => note(&"leaks were not looked for: that takes the main heap"),
    }
}
