//! The eight bytes after each block.
//!
//! ```text
//! | first | six bytes keyed by the address | 0 |
//! ```
//! `first` is zero, which ends a string and absorbs a stray NUL, unless NULs are to be reported.
//! The last is zero like the rest of the slot, so that the byte before any block is zero.

use crate::addr::{Addr, Span};
use crate::random::Random;

const KEYED: u64 = 0x00ff_ffff_ffff_ff00;

pub struct Canaries {
    keys: [u64; 2],
    /// [`KEYED`], which is an instruction cheaper to load than to spell out.
    keyed: u64,
    first: u64,
}

impl Canaries {
    pub fn new(random: &mut Random, report_nul: bool) -> Self {
        let keys = [random.word(), random.word()];
        // No ASCII character can match it.
        Self { keys, keyed: KEYED, first: if report_nul { random.word() & 0x7e | 0x80 } else { 0 } }
    }

    /// The halves of a product of two secrets, folded. Not a cryptographic function, but no xor
    /// or difference of addresses leads from one canary to another.
    #[inline(always)]
    fn value(&self, at: Addr) -> u64 {
        let [a, b] = self.keys.map(|key| u128::from(key ^ at.bits() as u64));
        let product = a * b;
        ((product as u64 ^ (product >> 64) as u64) & self.keyed | self.first).to_le()
    }

    /// # Safety
    /// `data` has room for a canary, and belongs to the caller.
    #[inline(always)]
    pub unsafe fn write(&self, data: Span) {
        // SAFETY: the caller's promise.
        unsafe { data.end().ptr::<u64>().write_unaligned(self.value(data.end())) }
    }

    /// The bits that have changed, first byte lowest.
    ///
    /// # Safety
    /// `data` was given a canary, and belongs to the caller.
    #[inline(always)]
    pub unsafe fn damage(&self, data: Span) -> u64 {
        // SAFETY: the caller's promise.
        u64::from_le(unsafe { data.end().ptr::<u64>().read_unaligned() } ^ self.value(data.end()))
    }

    pub fn is_lone_nul(&self, damage: u64) -> bool {
        damage == self.first
    }
}
