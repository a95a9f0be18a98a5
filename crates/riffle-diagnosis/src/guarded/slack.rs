//! The bytes that share a page with a block, where no guard can see a write. Those next to the
//! block hold a keyed pattern, and the rest stay zero.

use crate::addr::{Addr, Span};
use crate::report::Mistake;

const PATTERNED: usize = 32;

pub struct Slack {
    pub keys: [u64; 2],
    /// If not, the byte after a block is zero, as in the main heap's canary.
    pub nul_check: bool,
}

impl Slack {
    /// The patterned addresses round `block`, those after it first, each with its byte.
    fn pattern(&self, block: Span, pages: Span) -> impl Iterator<Item = (Addr, u8)> {
        let [a, b] = self.keys.map(|key| u128::from(key ^ block.start.bits() as u64));
        let bytes = ((a * b) as u64 ^ ((a * b) >> 64) as u64).to_le_bytes();
        let near = Self::near(block, pages);
        let addresses =
            (block.end().bits()..near.end().bits()).chain(near.start.bits()..block.start.bits());
        addresses.map(Addr::new).map(move |at| match at == block.end() && !self.nul_check {
            true => (at, 0),
            // No ASCII character, and no -1, can match it.
            false => (at, bytes[at.bits() % 8] & 0xfe | 0x80),
        })
    }

    fn near(block: Span, pages: Span) -> Span {
        Span::between(block.start - PATTERNED, block.end() + PATTERNED).overlap(pages)
    }

    /// # Safety
    /// `pages` are usable and hold `block`, here and below.
    pub unsafe fn fill(&self, block: Span, pages: Span) {
        // SAFETY: the caller's promise.
        self.pattern(block, pages).for_each(|(at, byte)| unsafe { at.ptr::<u8>().write(byte) });
    }

    /// Makes it all zero.
    pub unsafe fn clear(&self, block: Span, pages: Span) {
        for side in
            [Span::between(pages.start, block.start), Span::between(block.end(), pages.end())]
        {
            // SAFETY: the caller's promise.
            (0..side.len)
                .for_each(|offset| unsafe { (side.start + offset).ptr::<u8>().write_volatile(0) });
        }
    }

    pub unsafe fn damage(&self, block: Span, pages: Span) -> Option<Mistake> {
        // SAFETY: the caller's promise.
        let read = |at: Addr| unsafe { at.ptr::<u8>().read_volatile() };
        let first_used = |span: Span| {
            // SAFETY: the caller's promise.
            let bytes = unsafe { core::slice::from_raw_parts(span.start.ptr::<u8>(), span.len) };
            (bytes.iter().fold(0, |all, byte| all | byte) != 0).then_some(())?;
            Some(span.start + bytes.iter().position(|&byte| byte != 0)?)
        };
        let near = Self::near(block, pages);
        let mut changed = self.pattern(block, pages).filter(|&(at, byte)| read(at) != byte);
        let at = changed.next().map(|(at, _)| at);
        let at = at.or_else(|| first_used(Span::between(near.end(), pages.end())));
        let at = at.or_else(|| first_used(Span::between(pages.start, near.start)))?;
        let lone_nul = at == block.end() && read(at) == 0 && changed.next().is_none();
        Some(if at < block.start {
            Mistake::DamageBefore(block, at)
        } else {
            Mistake::Overflow { block, at, lone_nul }
        })
    }
}
