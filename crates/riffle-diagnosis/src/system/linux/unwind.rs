//! Walking a thread's stack, which needs no frame pointers and survives a stack that is damaged.

use super::auxiliary_value;
use super::modules::Object;
use super::readable::{PAGE, is_readable};
use super::rules::{Base, Rule, RuleCache, rule_for};
use crate::addr::{Addr, MIB, Span};
use core::arch::asm;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Those that lead to a caller.
#[derive(Clone, Copy)]
pub struct Registers {
    /// The instruction that is running, or a byte of the call that is.
    pc: usize,
    sp: usize,
    fp: usize,
    /// The return address, where it has a register and has not been overwritten; else 0.
    lr: usize,
}

impl Registers {
    #[inline(always)]
    pub(super) fn here() -> Self {
        let (pc, sp, fp);
        // SAFETY: only reads registers.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!("mov rcx, rsp", "mov rdx, rbp", "lea rax, [rip - 1]",
                out("rax") pc, out("rcx") sp, out("rdx") fp, options(nomem, preserves_flags));
            #[cfg(target_arch = "aarch64")]
            asm!("mov x1, sp", "mov x2, x29", "adr x0, .",
                out("x0") pc, out("x1") sp, out("x2") fp, options(nomem, preserves_flags));
        }
        Self { pc, sp, fp, lr: 0 }
    }

    #[cfg(target_arch = "x86_64")]
    pub(super) fn of(context: &libc::mcontext_t) -> Self {
        let [pc, sp, fp] = [libc::REG_RIP, libc::REG_RSP, libc::REG_RBP]
            .map(|register| context.gregs[register as usize] as usize);
        Self { pc, sp, fp, lr: 0 }
    }

    #[cfg(target_arch = "aarch64")]
    pub(super) fn of(context: &libc::mcontext_t) -> Self {
        let [pc, sp, fp, lr] =
            [context.pc, context.sp, context.regs[29], context.regs[30]].map(|it| it as usize);
        Self { pc, sp, fp, lr }
    }

    /// Whether the instruction itself may lie in the page of `at`.
    pub fn is_running(self, at: Addr) -> bool {
        at.bits().wrapping_sub(self.pc) < 16
    }

    /// The instruction's address and the stack pointer.
    pub(super) fn place(self) -> (Addr, Addr) {
        (Addr::new(self.pc), Addr::new(self.sp))
    }

    /// Those of the call that has just led here, if it seems that one has.
    pub(super) fn before_call(self) -> Option<Self> {
        let (next, sp) = match cfg!(target_arch = "aarch64") {
            true => (self.lr, self.sp),
            false => (Memory { readable: Span::EMPTY }.word(self.sp, 0)?, self.sp + 8),
        };
        let pc = next.checked_sub(1)?;
        Object::holding(Addr::new(pc)).map(|_| Self { pc, sp, fp: self.fp, lr: 0 })
    }

    /// Those that a signal interrupted, given the frame that its handler returns to.
    fn interrupted(self, stack: &mut Memory) -> Option<Self> {
        let before = if cfg!(target_arch = "aarch64") { size_of::<libc::siginfo_t>() } else { 0 };
        let at =
            self.sp.checked_add(before + core::mem::offset_of!(libc::ucontext_t, uc_mcontext))?;
        stack.word(at, 0)?;
        stack.word(at, size_of::<libc::mcontext_t>() as i32 / 8 - 1)?;
        let context = Addr::new(at).ptr::<libc::mcontext_t>();
        // SAFETY: readable at both ends, and all integers.
        context.is_aligned().then(|| Self::of(unsafe { &*context }))
    }

    fn caller(self, rule: Rule, stack: &mut Memory) -> Option<Self> {
        let from = |base: usize| base.wrapping_add_signed(rule.cfa as isize * 8);
        let cfa = match rule.base {
            Base::None => return None,
            Base::Signal => return self.interrupted(stack),
            Base::StackPointer => from(self.sp),
            Base::FramePointer => from(self.fp),
            Base::Saved => stack.word(self.fp, rule.cfa)?,
        };
        let fp = match rule.frame_pointer {
            _ if rule.base == Base::Saved => stack.word(self.fp, 0)?,
            0 => self.fp,
            place => stack.word(cfa, place.into())?,
        };
        let next = match rule.return_address {
            0 => self.lr,
            place => stack.word(cfa, place.into())?,
        };
        // Pointer authentication signs a return address in its top bits.
        let next = if cfg!(target_arch = "aarch64") { next & ((1 << 48) - 1) } else { next };
        (cfa >= self.sp).then_some(Self { pc: next.checked_sub(1)?, sp: cfa, fp, lr: 0 })
    }
}

/// Reads words that may not be there.
struct Memory {
    readable: Span,
}

impl Memory {
    fn above(sp: Addr) -> Self {
        let top = Addr::new(auxiliary_value(libc::AT_RANDOM));
        // Nothing but the first thread's stack lies so close below those bytes.
        let is_first_stack = sp < top && top - sp < MIB;
        Self { readable: Span::between(sp, if is_first_stack { top } else { sp.align_up(PAGE) }) }
    }

    fn word(&mut self, base: usize, index: i32) -> Option<usize> {
        let at = Addr::new(base.wrapping_add_signed(index as isize * 8));
        at.is_aligned(8).then_some(())?;
        if !self.readable.contains(at) {
            is_readable(at).then_some(())?;
            self.readable = Span::new(at.align_down(PAGE), PAGE);
        }
        // SAFETY: aligned and readable.
        Some(unsafe { at.ptr::<usize>().read_volatile() })
    }
}

/// Whether `object` is the allocator alone, whose frames tell a reader nothing.
fn is_only_ours(object: &Object) -> bool {
    const UNKNOWN: usize = 2;
    static ANSWER: AtomicUsize = AtomicUsize::new(UNKNOWN);
    if !object.contains(Addr::of(walk_stack as *const ())) {
        return false;
    }
    if ANSWER.load(Relaxed) == UNKNOWN {
        ANSWER.store(object.is_libriffle().into(), Relaxed);
    }
    ANSWER.load(Relaxed) == 1
}

/// False where the allocator is linked into the program, and a stack starts inside it.
pub fn hides_own_frames() -> bool {
    Object::own().is_some_and(|object| is_only_ours(&object))
}

/// Fills `frames` with an address in each instruction under way, innermost first, and says how
/// many there are. Starts from the caller unless it is given `registers` of this thread.
#[inline(never)]
pub fn walk_stack(
    registers: Option<Registers>,
    cache: Option<&RuleCache>,
    frames: &mut [Addr],
) -> usize {
    let here = Registers::here();
    let mut stack = Memory::above(Addr::new(here.sp));
    let (mut registers, mut count) = (registers.unwrap_or(here), 0);
    let mut object: Option<Object> = None;
    // Bounded, as a damaged stack can lead round in a circle.
    for _ in 0..2 * frames.len() + 16 {
        let at = Addr::new(registers.pc);
        if !object.as_ref().is_some_and(|object| object.contains(at)) {
            object = Object::holding(at);
        }
        if !object.as_ref().map_or(registers.pc == here.pc, is_only_ours) {
            let Some(frame) = frames.get_mut(count) else { break };
            *frame = at;
            count += 1;
        }
        let rule = object.as_ref().map(|object| rule_for(object, at, cache));
        let Some(caller) = rule.and_then(|rule| registers.caller(rule, &mut stack)) else { break };
        registers = caller;
    }
    count
}
