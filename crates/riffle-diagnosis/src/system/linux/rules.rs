//! How to get from a frame to its caller, as `.eh_frame` tells it, boiled down to a word.

use super::modules::Object;
use crate::addr::Addr;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, NativeEndian, Register, RegisterRule,
    UnwindContext, UnwindContextStorage, UnwindSection, UnwindTableRow,
};

cfg_if::cfg_if! {
    if #[cfg(target_arch = "x86_64")] {
        const SP: Register = gimli::X86_64::RSP;
        const FP: Register = gimli::X86_64::RBP;
        const RA: Register = gimli::X86_64::RA;
        const VENDOR: gimli::Vendor = gimli::Vendor::Default;
        const SAVED_REGISTERS: usize = 10;
    } else {
        const SP: Register = gimli::AArch64::SP;
        const FP: Register = gimli::AArch64::X29;
        const RA: Register = gimli::AArch64::X30;
        const VENDOR: gimli::Vendor = gimli::Vendor::AArch64;
        const SAVED_REGISTERS: usize = 24;
    }
}

/// Small, as it lies on whatever stack the program has given its thread or its signal handler.
struct OnStack;

impl UnwindContextStorage<usize> for OnStack {
    type Rules = [(Register, RegisterRule<usize>); SAVED_REGISTERS];
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

/// Where a frame's canonical frame address (CFA), the caller's stack pointer, is measured from.
#[derive(Clone, Copy, PartialEq)]
pub enum Base {
    /// There is no caller, or no telling.
    None,
    StackPointer,
    FramePointer,
    /// The function has realigned its stack, and keeps the CFA at an offset from the frame pointer.
    Saved,
    /// The kernel made this frame for a signal handler.
    Signal,
}

#[derive(Clone, Copy)]
pub struct Rule {
    pub base: Base,
    /// In words from the base.
    pub cfa: i32,
    /// In words from the CFA; 0 if it is still in its register.
    pub frame_pointer: i16,
    /// Likewise.
    pub return_address: i16,
}

impl Rule {
    const NONE: Self = Self { base: Base::None, cfa: 0, frame_pointer: 0, return_address: 0 };

    fn pack(self) -> u64 {
        let offsets = u64::from(self.frame_pointer as u16) << 16;
        let offsets = offsets | u64::from(self.return_address as u16);
        offsets << 32 | u64::from((self.cfa << 3) as u32) | self.base as u64
    }

    fn unpack(word: u64) -> Self {
        use Base::*;
        let bases = [None, StackPointer, FramePointer, Saved, Signal, None, None, None];
        Self {
            base: bases[word as usize & 7],
            cfa: word as i32 >> 3,
            frame_pointer: (word >> 48) as i16,
            return_address: (word >> 32) as i16,
        }
    }

    #[inline(never)]
    fn read(object: &Object, at: Addr) -> Option<Self> {
        let at = at.bits() as u64;
        let bases = BaseAddresses::default().set_eh_frame_hdr(object.eh_frame_hdr.bits() as u64);
        let header = EhFrameHdr::new(object.bytes_from(object.eh_frame_hdr)?, NativeEndian);
        let header = header.parse(&bases, 8).ok()?;
        let start = header.eh_frame_ptr().direct().ok()?;
        let bases = bases.set_eh_frame(start);
        let mut frames = EhFrame::new(object.bytes_from(Addr::new(start as usize))?, NativeEndian);
        frames.set_vendor(VENDOR);
        let entry = header.table()?.fde_for_address(&frames, &bases, at, EhFrame::cie_from_offset);
        let entry = entry.ok()?;
        if entry.is_signal_trampoline() {
            return Some(Self { base: Base::Signal, ..Self::NONE });
        }
        let mut context = UnwindContext::<_, OnStack>::new_in();
        let row = entry.unwind_info_for_address(&frames, &bases, &mut context, at).ok()?;
        let (base, cfa) = match *row.cfa() {
            CfaRule::RegisterAndOffset { register: SP, offset } => (Base::StackPointer, offset),
            CfaRule::RegisterAndOffset { register: FP, offset } => (Base::FramePointer, offset),
            CfaRule::RegisterAndOffset { .. } => return None,
            CfaRule::Expression(expression) => match *expression.get(&frames).ok()?.0 {
                // DW_OP_breg6 with an offset of seven bits, and DW_OP_deref.
                [0x76, offset @ ..0x80, 0x06] => (Base::Saved, i64::from((offset << 1) as i8 >> 1)),
                _ => return None,
            },
        };
        let place = |register| match row.register(register) {
            None | Some(RegisterRule::SameValue) => Some(0),
            Some(RegisterRule::Offset(offset)) => i16::try_from(offset / 8).ok(),
            Some(_) => None,
        };
        let (frame_pointer, return_address) = (place(FP).unwrap_or(0), place(RA)?);
        Some(Self { base, cfa: i32::try_from(cfa).ok()? / 8, frame_pointer, return_address })
    }
}

/// Rules that have been read already. All zero is empty. Each is kept beside its key xor itself,
/// so that an entry which two threads have torn matches nothing.
#[repr(align(64))]
pub struct RuleCache([[[AtomicU64; 2]; Self::WAYS]; 1 << Self::BITS]);

impl RuleCache {
    const BITS: u32 = 12;
    /// Reading a rule takes a dozen system calls, so busy frames must not evict each other.
    const WAYS: usize = 4;

    #[inline(always)]
    fn get_or(&self, key: u64, read: impl FnOnce() -> Rule) -> Rule {
        let set = &self.0[(key >> (64 - Self::BITS)) as usize];
        for [check, packed] in set {
            let word = packed.load(Relaxed);
            if check.load(Relaxed) ^ word == key {
                return Rule::unpack(word);
            }
        }
        let rule = read();
        // Each entry moves one down, and the oldest is lost.
        let mut entry = [key ^ rule.pack(), rule.pack()];
        for [check, packed] in set {
            entry = [check.swap(entry[0], Relaxed), packed.swap(entry[1], Relaxed)];
        }
        rule
    }
}

/// The rule for the instruction at `at`, which is in `object`.
pub fn rule_for(object: &Object, at: Addr, cache: Option<&RuleCache>) -> Rule {
    let read = || Rule::read(object, at).unwrap_or(Rule::NONE);
    let Some(cache) = cache else { return read() };
    let key = (at.bits() ^ object.stamp().rotate_left(29)) as u64;
    cache.get_or(key.wrapping_mul(0x9e37_79b9_7f4a_7c15), read)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_that_share_a_set_are_each_read_once() {
        static CACHE: RuleCache =
            RuleCache([const { [const { [const { AtomicU64::new(0) }; _] }; _] }; _]);
        let mut reads = 0;
        for key in (1..=4).cycle().take(40) {
            let rule = CACHE.get_or(key, || {
                reads += 1;
                Rule { cfa: key as i32, ..Rule::NONE }
            });
            assert_eq!(rule.cfa, key as i32);
        }
        assert_eq!(reads, 4);
    }
}
