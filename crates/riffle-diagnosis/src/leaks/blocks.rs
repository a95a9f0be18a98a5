//! The live blocks, and which of them can be reached.

use super::read_all;
use super::scratch::Scratch;
use crate::addr::{Addr, Span};
use crate::os::inspect::Memory;
use crate::os::page_size;
use crate::system::is_readable;

const WORD: usize = size_of::<usize>();

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Reach {
    Unknown = 0,
    /// Lost, and no other lost block points to it but those that it leads to.
    Direct,
    /// Lost with another block.
    Indirect,
    Reachable,
}

/// All zero bytes are valid.
#[derive(Clone, Copy)]
pub struct Block {
    pub span: Span,
    /// As `Guarded` has packed it, if `has_origin`.
    origin: u64,
    has_origin: bool,
    pub reach: Reach,
    /// One more than the index of the next block whose words are still to be read, or zero.
    next_unread: usize,
}

impl Block {
    pub fn new(span: Span, origin: Option<u64>) -> Self {
        let (has_origin, origin) = (origin.is_some(), origin.unwrap_or(0));
        Self { span, origin, has_origin, reach: Reach::Unknown, next_unread: 0 }
    }

    pub fn origin(&self) -> Option<u64> {
        self.has_origin.then_some(self.origin)
    }
}

pub struct Blocks {
    /// By address.
    all: Scratch<Block>,
    /// As `Block::next_unread`.
    first_unread: usize,
    /// What the blocks that are being found count as.
    finding: Reach,
}

impl Blocks {
    /// `each` visits the same blocks whenever it is called.
    pub fn new(each: impl Fn(&mut dyn FnMut(Block))) -> Option<Self> {
        let mut count = 0;
        each(&mut |_| count += 1);
        // SAFETY: see `Block`.
        let mut all = unsafe { Scratch::<Block>::new(count) }?;
        let mut places = all.iter_mut();
        each(&mut |block| _ = places.next().map(|place| *place = block));
        all.sort_unstable_by_key(|block| block.span.start);
        Some(Self { all, first_unread: 0, finding: Reach::Reachable })
    }

    pub fn span(&self) -> Span {
        self.all.span()
    }

    /// Notes the blocks that these words point into, or just past.
    pub fn reach_from(&mut self, words: &[usize]) {
        let Some((first, last)) = self.all.first().zip(self.all.last()) else { return };
        let range = first.span.start..=last.span.end();
        for at in words.iter().map(|&word| Addr::new(word)).filter(|at| range.contains(at)) {
            let index = self.all.partition_point(|block| block.span.start <= at) - 1;
            let block = &mut self.all[index];
            if at <= block.span.end() && block.reach <= Reach::Direct {
                // What a direct leak leads to has been found already.
                if core::mem::replace(&mut block.reach, self.finding) == Reach::Unknown {
                    block.next_unread = core::mem::replace(&mut self.first_unread, index + 1);
                }
            }
        }
    }

    fn read(&mut self, memory: &mut Memory<'_>, span: Span) {
        let page = page_size();
        let may_be_protected = span.len >= page || span.start.is_aligned(page);
        if may_be_protected && span.start.is_aligned(WORD) {
            return read_all(memory, span, &mut |_, words| self.reach_from(words));
        }
        if may_be_protected && !span.pieces(page).all(|piece| is_readable(piece.start)) {
            return;
        }
        // Under `guard_exact` a block's words are aligned only to its start.
        for at in (0..span.len / WORD).map(|index| span.start + index * WORD) {
            // SAFETY: in a live block, and no other thread runs.
            self.reach_from(&[unsafe { at.ptr::<usize>().read_unaligned() }]);
        }
    }

    fn read_unread(&mut self, memory: &mut Memory<'_>) {
        while let Some(index) = self.first_unread.checked_sub(1) {
            self.first_unread = self.all[index].next_unread;
            self.read(memory, self.all[index].span);
        }
    }

    /// After the roots: finds all that they lead to, and tells the direct leaks from the rest. A ring of
    /// lost blocks has one that is direct.
    pub fn trace(&mut self, memory: &mut Memory<'_>) {
        self.read_unread(memory);
        self.finding = Reach::Indirect;
        for index in 0..self.all.len() {
            if self.all[index].reach == Reach::Unknown {
                self.all[index].reach = Reach::Indirect;
                self.read(memory, self.all[index].span);
                self.read_unread(memory);
                self.all[index].reach = Reach::Direct;
            }
        }
    }

    /// Those that were not reached.
    pub fn lost(&self) -> impl Iterator<Item = &Block> + Clone {
        self.all.iter().filter(|block| block.reach != Reach::Reachable)
    }
}
