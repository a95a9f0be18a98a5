//! A stack for reports, as a thread's own may be a signal stack with next to no room.
//!
//! Signals wait while it is in use: the kernel would take the signal stack for vacant, and a
//! collector would scan the wrong one.

use super::Registers;
use super::masks::{bit, change_mask};
use super::modules::Object;
use crate::addr::{Addr, KIB, Span};
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

#[repr(align(16))]
struct Room(UnsafeCell<MaybeUninit<[u8; 64 * KIB]>>);

// SAFETY: one thread uses it at a time, as `on_spare_stack` demands.
unsafe impl Sync for Room {}

static ROOM: Room = Room(UnsafeCell::new(MaybeUninit::uninit()));
/// Where its user has left its own stack, and with what signal mask.
static HOME: AtomicUsize = AtomicUsize::new(0);
static HOME_MASK: AtomicU64 = AtomicU64::new(0);

/// The kernel kills for these if they are blocked.
const UNBLOCKED: u64 = bit(libc::SIGSEGV) | bit(libc::SIGBUS) | bit(libc::SIGSYS);

fn room() -> Span {
    Span::new(Addr::of(ROOM.0.get()), size_of::<Room>())
}

/// Runs `work` below `top`, having stored the stack pointer in `left`.
///
/// # Safety
/// `top` is aligned to 16 bytes, with enough unused room below it.
unsafe fn switch(top: usize, left: &AtomicUsize, mut work: &mut dyn FnMut()) {
    extern "C" fn call(work: &mut &mut dyn FnMut()) {
        work();
    }
    // SAFETY: the caller's promise. The callee keeps the register that holds the old stack pointer.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        core::arch::asm!(
            "mov r12, rsp", "mov [rdx], r12", "mov rsp, rsi", "call {call}", "mov rsp, r12",
            call = sym call, in("rdi") &raw mut work, in("rsi") top, in("rdx") left.as_ptr(),
            out("r12") _, clobber_abi("C"));
        #[cfg(target_arch = "aarch64")]
        core::arch::asm!(
            "mov x20, sp", "str x20, [x2]", "mov sp, x1", "bl {call}", "mov sp, x20",
            call = sym call, in("x0") &raw mut work, in("x1") top, in("x2") left.as_ptr(),
            out("x20") _, clobber_abi("C"));
    }
}

/// Runs `work` there, and gives it the registers from which the thread's own stack can be walked.
///
/// # Safety
/// No other call of this is under way in the process.
#[inline(never)]
pub unsafe fn on_spare_stack(work: &dyn Fn(Option<Registers>)) {
    let here = Registers::here();
    let mask = change_mask(libc::SIG_BLOCK, !UNBLOCKED);
    HOME_MASK.store(mask, Relaxed);
    // SAFETY: the caller's promise.
    unsafe { switch(room().end().bits(), &HOME, &mut || work(Object::own().map(|_| here))) };
    change_mask(libc::SIG_SETMASK, mask);
}

/// Runs `work` on the thread's own stack and under its own mask, so that signals are not held up
/// for as long as it waits.
pub fn on_own_stack(work: &mut dyn FnMut()) {
    let left = AtomicUsize::new(0);
    if !room().contains(Addr::of(&raw const left)) {
        return work();
    }
    let mut unmasked = || {
        let mask = change_mask(libc::SIG_SETMASK, HOME_MASK.load(Relaxed));
        work();
        change_mask(libc::SIG_SETMASK, mask);
    };
    // SAFETY: this thread left its stack there, ready for a call.
    unsafe { switch(HOME.load(Relaxed), &left, &mut unmasked) };
}
